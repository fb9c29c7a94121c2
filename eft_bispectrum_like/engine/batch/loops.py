"""The compiled loops over packs. Arrays of packs come as flat doubles; `limbs` is as in `load`."""

from ..._arrays import Floats, Integers
from ..._compiled import compiled
from .packs import (
    LANES,
    add,
    divide,
    load,
    multiply,
    normalised,
    plus_product,
    store,
    subtract,
    zero,
)

Limbs = tuple[int, ...]
Parts = tuple[Floats, Floats]
"""Real and imaginary."""
ADD, SUBTRACT, MULTIPLY, DIVIDE = range(4)


@compiled
def elementwise(operation: int, a: Floats, b: Floats, out: Floats, limbs: Limbs) -> None:
    """out = a ∘ b. An operand that is shorter than `out` is a single pack."""
    a_step, b_step = len(a) == len(out), len(b) == len(out)
    for n in range(len(out) // (LANES * len(limbs))):
        pair = load(a, n * a_step, limbs), load(b, n * b_step, limbs)
        if operation == ADD:
            result = add(pair)
        elif operation == SUBTRACT:
            result = subtract(pair)
        elif operation == MULTIPLY:
            result = multiply(pair)
        else:
            result = divide(pair)
        store(out, n, normalised((result,)))


@compiled
def complex_product(a: Parts, b: Parts, out: Parts, limbs: Limbs) -> None:
    """out = a b, with operands as in `elementwise`."""
    a_step, b_step = len(a[0]) == len(out[0]), len(b[0]) == len(out[0])
    for n in range(len(out[0]) // (LANES * len(limbs))):
        x, y = load(a[0], n * a_step, limbs), load(a[1], n * a_step, limbs)
        u, v = load(b[0], n * b_step, limbs), load(b[1], n * b_step, limbs)
        store(out[0], n, normalised((subtract((multiply((x, u)), multiply((y, v)))),)))
        store(out[1], n, normalised((plus_product((multiply((x, v)), y, u)),)))


@compiled
def sum_products(
    terms: tuple[Integers, Floats, Integers, Integers],
    a: Parts,
    b: Parts,
    out: Parts,
    limbs: Limbs,
) -> None:
    """out[r] = Σ weights[t] a[left[t]] b[right[t]] over row r."""
    starts, weights, left, right = terms
    for row in range(len(starts) - 1):
        real = imag = crossed = zero(limbs)
        for t in range(starts[row], starts[row + 1]):
            x, y = load(a[0], left[t], limbs), load(a[1], left[t], limbs)
            if weights[t] != 1:
                weight = load(weights, t, ())
                x, y = multiply((weight, x)), multiply((weight, y))
            u, v = load(b[0], right[t], limbs), load(b[1], right[t], limbs)
            real, crossed = plus_product((real, x, u)), plus_product((crossed, y, v))
            imag = plus_product((plus_product((imag, x, v)), y, u))
        store(out[0], row, normalised((subtract((real, crossed)),)))
        store(out[1], row, normalised((imag,)))


@compiled
def contract(
    pattern: tuple[Integers, Integers, Integers],
    values: Floats,
    value_limbs: Limbs,
    dense: Floats,
    shape: tuple[int, int, int],
    out: Floats,
    scratch: Floats,
    limbs: Limbs,
) -> None:
    """out[r, i, j] = Σ values[t] dense[i, used[columns[t]], j] over row r; `dense` has `shape`.

    As many (i, j) as fit are copied to `scratch`, where they stay in the cache for every row.
    """
    starts, columns, used = pattern
    outer, length, inner = shape
    fibres, width = outer * inner, len(used)
    room = len(scratch) // (4 * width * LANES * len(limbs))
    for first in range(0, fibres, 4 * room):
        groups = min(room, (fibres - first + 3) // 4)
        for n in range(4 * groups):
            fibre = min(first + n, fibres - 1)  # the last one fills up its group
            origin, target = fibre // inner * length * inner + fibre % inner, n // 4 * 4 * width
            for column in range(width):
                pack = load(dense, origin + used[column] * inner, limbs)
                store(scratch, target + 4 * column + n % 4, pack)
        for row in range(len(starts) - 1):
            for group in range(groups):
                a = b = c = d = zero(limbs)
                for t in range(starts[row], starts[row + 1]):
                    value, at = load(values, t, value_limbs), 4 * (group * width + columns[t])
                    a = plus_product((a, value, load(scratch, at, limbs)))
                    b = plus_product((b, value, load(scratch, at + 1, limbs)))
                    c = plus_product((c, value, load(scratch, at + 2, limbs)))
                    d = plus_product((d, value, load(scratch, at + 3, limbs)))
                at, last = row * fibres + first + 4 * group, (row + 1) * fibres - 1
                store(out, at, normalised((a,)))
                store(out, min(at + 1, last), normalised((b,)))
                store(out, min(at + 2, last), normalised((c,)))
                store(out, min(at + 3, last), normalised((d,)))
