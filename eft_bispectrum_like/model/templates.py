"""Templates: the prediction as a polynomial in the nuisance parameters."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._compiled import compiled
from ..kernels.terms import Monomial, Terms


@dataclass(frozen=True, eq=False)
class Templates:
    """The theory vector of one sample, Σ_m monomial_m × values[m].

    Attributes
    ----------
    values : (monomials, rows) for the rows of P and then of B.
    sigma8 : the linear amplitude at the sample's redshift, as the survey sees it.
    """

    monomials: tuple[Monomial, ...]
    values: Floats
    sigma8: float

    def __call__(self, parameters: Mapping[str, float]) -> Floats:
        """The (rows,) theory vector. A parameter that is not given is zero."""
        return Terms(dict(zip(self.monomials, self.values, strict=True))).evaluate(parameters)


@compiled
def _monomials(values: Any, factors: Any) -> Any:
    out = np.ones(factors.shape[1])
    for place in range(len(factors)):
        for n in range(len(out)):
            out[n] *= values[factors[place, n]]
    return out


class Powers:
    """Evaluates many monomials at once."""

    def __init__(self, monomials: Sequence[Monomial]) -> None:
        self.names = sorted({name for monomial in monomials for name in monomial})
        width = max(map(len, monomials), default=0)
        padded = [[*map(self.names.index, m), *[-1] * (width - len(m))] for m in monomials]
        self._factors = np.array(padded, dtype=int).reshape(len(monomials), width).T.copy()

    def __call__(self, values: Mapping[str, float]) -> Floats:
        return _monomials(np.array([*map(values.__getitem__, self.names), 1.0]), self._factors)


@compiled(fastmath={"contract"})
def sparse_product(count: int, rows: Any, columns: Any, weights: Any, given: Any) -> Any:
    """(count, n): the matrix with `weights` at (`rows`, `columns`), times the (m, n) `given`."""
    out = np.zeros((count, given.shape[1]))
    for entry in range(len(weights)):
        row, column, weight = rows[entry], columns[entry], weights[entry]
        for n in range(given.shape[1]):
            out[row, n] += weight * given[column, n]
    return out


class Reduction:
    """Puts numbers into the `known` symbols of fixed monomials, and gathers what is left.

    `replacements` are applied first; a symbol replaced by zero removes its monomials.
    """

    def __init__(
        self,
        monomials: Sequence[Monomial],
        known: Collection[str],
        replacements: Mapping[str, Any] | None = None,
    ) -> None:
        entries = [
            (
                tuple(name for name in result if name not in known),
                tuple(name for name in result if name in known),
                column,
                factor,
            )
            for column, monomial in enumerate(monomials)
            for result, factor in Terms({monomial: 1}).substitute(replacements or {}).parts.items()
            if factor
        ]
        self.monomials = tuple(sorted({entry[0] for entry in entries}))
        self._powers = Powers([entry[1] for entry in entries])
        row = {monomial: n for n, monomial in enumerate(self.monomials)}
        self._rows = np.array([row[entry[0]] for entry in entries], dtype=int)
        self._columns = np.array([entry[2] for entry in entries], dtype=int)
        self._factors = np.array([entry[3] for entry in entries], dtype=float)

    def __call__(self, values: Mapping[str, float], coefficients: Floats) -> Floats:
        """The (monomials left, n) coefficients, from the (monomials given, n) ones."""
        weights, given = self._factors * self._powers(values), np.ascontiguousarray(coefficients)
        return sparse_product(len(self.monomials), self._rows, self._columns, weights, given)
