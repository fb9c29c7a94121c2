"""The compiled loops over packs. Arrays of packs come as flat doubles; `limbs` is as in `load`."""

import numpy as np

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
def sum_products(
    terms: tuple[Integers, Floats, Integers, Integers],
    a: tuple[Floats, Floats],
    b: tuple[Floats, Floats],
    out: tuple[Floats, Floats],
    limbs: Limbs,
) -> None:
    """out[r] = Σ weights[t] a[left[t]] b[right[t]] over row r, for (real, imaginary) pairs."""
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

    Four (i, j) at a time are copied to `scratch`, where they stay in the cache for every row.
    """
    starts, columns, used = pattern
    outer, length, inner = shape
    fibres = np.int64(outer * inner)
    for first in range(0, fibres, 4):
        for n in range(4):
            fibre = min(first + n, fibres - 1)
            origin = fibre // inner * length * inner + fibre % inner
            for column in range(len(used)):
                store(scratch, 4 * column + n, load(dense, origin + used[column] * inner, limbs))
        for row in range(len(starts) - 1):
            a = b = c = d = zero(limbs)
            for t in range(starts[row], starts[row + 1]):
                value, at = load(values, t, value_limbs), 4 * columns[t]
                a = plus_product((a, value, load(scratch, at, limbs)))
                b = plus_product((b, value, load(scratch, at + 1, limbs)))
                c = plus_product((c, value, load(scratch, at + 2, limbs)))
                d = plus_product((d, value, load(scratch, at + 3, limbs)))
            # Past the last fibre these repeat it.
            at, last = row * fibres + first, (row + 1) * fibres - 1
            store(out, at, normalised((a,)))
            store(out, min(at + 1, last), normalised((b,)))
            store(out, min(at + 2, last), normalised((c,)))
            store(out, min(at + 3, last), normalised((d,)))
