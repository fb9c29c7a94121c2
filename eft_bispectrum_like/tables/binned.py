"""Tensors averaged over bins: what a table holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ..engine.basis import Basis
from ..kernels.diagrams import DIAGRAMS
from ..kernels.terms import Monomial
from .coordinates import to_orthonormal
from .cubature import side_weights, triangle_nodes
from .tensors import tensor_maker

NODES_PER_SIDE = 2
"""Gauss nodes in a side's bin: for the average, and to interpolate the spectra outside the loop."""


@dataclass(frozen=True, kw_only=True)
class Table:
    """The loops of some bins.

    Attributes
    ----------
    edges : (bins, 2, sides) lower and upper edges in h/Mpc; `sides` is 1 for P and 3 for B.
    tensors : by diagram, (bins, ells, outer, monomials, entries) in float32. `entries` contracts
        with the orthonormal coefficients, and `outer` with the spectra as in `outer_products`.
    error : (bins,) estimated relative rounding error of the engine.
    nodes : (n, 2 + sides) bin index, weight and sides of the points that were averaged.
    """

    ells: tuple[int, ...]
    edges: Floats
    tensors: dict[str, Floats]
    monomials: dict[str, tuple[Monomial, ...]]
    error: Floats
    nodes: Floats


def outer_products(name: str, values: Floats) -> Floats:
    """(…, slots, m): for each slot of a diagram of B, the products of its outer sides' `values`.

    `values` has shape (…, 3, nodes), and m is nodes to the power of the number of outer spectra.
    """
    diagram, batch = DIAGRAMS[name], values.shape[:-2]
    slots = np.arange(3 if diagram.outer else 1)
    result = np.ones((*batch, len(slots), 1))
    for side in diagram.outer:
        factor = values[..., (slots + side) % 3, :]
        result = np.einsum("...a,...b->...ab", result, factor).reshape(*batch, len(slots), -1)
    return result


def node_weights(name: str, edges: Floats, sides: Floats) -> Floats:
    """(slots, m): how the tensor at `sides` is shared among the outer nodes of the bin `edges`."""
    if len(sides) == 1:
        return np.ones((1, 1))
    return outer_products(name, side_weights(edges[0], edges[1], NODES_PER_SIDE, sides))


def compute_table(basis: Basis, ells: Sequence[int], edges: Floats) -> Table:
    """Run the engine on the bins `edges`. Those of P are single wavenumbers."""
    maker = tensor_maker(basis, edges.shape[-1], tuple(ells))
    tensors: dict[str, list[Floats]] = {name: [] for name in maker.monomials}
    errors, nodes = np.zeros(len(edges)), []
    rules = [triangle_nodes(a, b, NODES_PER_SIDE) if len(a) == 3 else ([a], [1]) for a, b in edges]
    points = maker.each(np.concatenate([sides for sides, _ in rules]))
    for index, rule in enumerate(rules):
        totals: dict[str, Floats] = dict.fromkeys(tensors, np.zeros(()))
        for sides, weight in zip(*rule, strict=True):
            point = next(points)
            errors[index] = max(errors[index], point.error)
            nodes.append([index, weight, *sides])
            for name, tensor in point.values.items():
                shares = weight * node_weights(name, edges[index], sides)
                totals[name] = totals[name] + tensor[:, :, None] * shares[:, :, None, None]
        for name, total in totals.items():
            total = total.reshape(len(ells), -1, *total.shape[-2:])
            tensors[name].append(to_orthonormal(total, basis, DIAGRAMS[name].inner))
    return Table(
        ells=tuple(ells),
        edges=edges,
        tensors={name: np.array(rows, dtype=np.float32) for name, rows in tensors.items()},
        monomials=maker.monomials,
        error=errors,
        nodes=np.array(nodes),
    )
