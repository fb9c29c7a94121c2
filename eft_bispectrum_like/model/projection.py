"""The coefficients of a spectrum on the basis, with a warning if the basis cannot follow it."""

import warnings
from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from ..engine.basis import Basis
from ..errors import AccuracyWarning


class Projector:
    """Projects spectra on one basis. It warns once, at the first bad fit."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        # Between the points of the fit too, where a sharp feature could hide.
        self._k = np.r_[basis.fit_k, np.geomspace(basis.fit_k[0], basis.fit_k[-1], 400)]
        self._functions = basis(self._k)
        log_q, step = np.linspace(-14, 22, 1201, retstep=True)
        self._everywhere = basis(np.exp(log_q))
        self._measure = np.exp(3 * log_q) * step / (2 * np.pi**2)
        self._warned = False

    def __call__(self, power: Callable[[Floats], Floats]) -> Floats:
        """α, in the units of `power`."""
        values = power(self._k)
        alpha = self.basis.project(values[: self.basis.fit_points])[0]
        residual = np.abs(self._functions @ alpha / values - 1)
        if residual.max() > self.basis.tolerance and not self._warned:
            self._warned = True
            warnings.warn(
                f"The {self.basis.name!r} basis fits this linear spectrum badly: the residual"
                f" reaches {residual.max():.1%} at k = {self._k[residual.argmax()]:.3g} h/Mpc,"
                f" past the expected {self.basis.tolerance:.1%}. The loops miss that structure."
                " Try `basis: bao`, or a list of functions that can follow it. (In a chain this is"
                " said once, and may concern a rejected point far in the tails.)",
                AccuracyWarning,
                stacklevel=2,
            )
        return alpha

    def moment(self, alpha: Floats, power: int) -> float:
        """∫ d³q/(2π)³ P_fit(q)^power for power 2 or 3: the size of the loops' low-k limits."""
        fit = self._everywhere @ alpha
        return float((self._measure * fit) @ fit ** (power - 1))
