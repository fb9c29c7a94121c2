"""Unbinned multipoles of P and B, diagram by diagram, for any linear spectrum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import eval_legendre

from .._arrays import Floats, Integers
from ..cosmology.linear import K_RANGE, LinearInputs
from ..engine.basis import get_basis
from ..errors import InputError, reject_unknown
from ..kernels import counterterms
from ..kernels.diagrams import DIAGRAMS
from ..kernels.operators import BIASES
from ..kernels.terms import Terms
from ..kernels.tree import tree_bispectrum, z1
from ..survey.measurements import Bins
from ..tables.binned import outer_products
from ..tables.coordinates import products
from ..tables.cubature import closed, closes
from ..tables.tensors import tensor_maker
from .averaging import multipole_weights, shell_points, triangle_points
from .binned_terms import CYCLIC
from .bispectrum_loop import low_k_terms
from .power_loop import LOOP_ELLS, power_low_k_limit
from .projection import Projector
from .spectrum import Spectrum

_ELLS = np.array([0, 2, 4])
_RESPONSE = tuple(counterterms.COUNTERTERMS)


@dataclass(frozen=True)
class Prediction:
    """Multipoles 0, 2 and 4 at one wavenumber or triangle, in (Mpc/h)³ or (Mpc/h)⁶.

    `total` is the sum of the `diagrams` and any counterterms, less the loops' low-k limits.
    """

    k: tuple[float, ...]
    total: Floats
    diagrams: dict[str, Floats]


class _Predictor:
    def __init__(
        self, spectrum: Spectrum, projector: Projector, values: Mapping[str, float]
    ) -> None:
        self._spectrum, self._projector = spectrum, projector
        self._values = {**values, "f": spectrum.growth_rate, "length2": 1.0}

    def _loops(self, sides: Floats, ells: Integers, alphas: Floats) -> dict[str, Floats]:
        """By diagram, (alphas, ells, slots) at the biases."""
        maker = tensor_maker(self._projector.basis, len(sides), tuple(map(int, ells)))
        loops = {}
        for name, tensor in maker(sides).values.items():
            contracted = (tensor @ products(alphas, DIAGRAMS[name].inner).T).transpose(2, 3, 0, 1)
            terms = Terms(dict(zip(maker.monomials[name], contracted, strict=True)))
            loops[name] = terms.evaluate(self._values)
        return loops

    def power(self, sides: Floats) -> Prediction:
        spectrum, projector = self._spectrum, self._projector
        k, mu, weight = shell_points(np.array([sides, sides]), 1, None)
        average = multipole_weights(_ELLS, mu, weight)
        versions = (lambda k: spectrum.split(k)[0], spectrum.total)
        alphas = np.array([projector(power) for power in versions])
        damping = np.exp(-spectrum.damping_exponent(k, mu))
        mixture = np.array([1 - damping, damping])
        outside = {"22": 1, "13": np.array([power(k) for power in versions])}
        tree = (z1(mu) * z1(mu)).evaluate(self._values) * spectrum.beside_loop(k, mu, mu)
        diagrams: dict[str, Floats] = {"tree": average @ tree}
        for name, loop in self._loops(sides, LOOP_ELLS, alphas).items():
            at_mu = loop[..., 0] @ eval_legendre(LOOP_ELLS[:, None], mu)
            diagrams[name] = average @ (at_mu * mixture * outside[name]).sum(axis=0)
        moments = np.array([projector.moment(alpha, 2) for alpha in alphas]) @ mixture
        rest = counterterms.power_response(k, mu) * spectrum.damped(k, mu)
        rest = (rest - power_low_k_limit() * moments).evaluate(self._values)
        return Prediction(tuple(sides.tolist()), sum(diagrams.values(), average @ rest), diagrams)

    def bispectrum(self, sides: Floats) -> Prediction:
        spectrum, projector = self._spectrum, self._projector
        k, mu, weight = triangle_points(np.array([sides, sides]), 1, 24, None)
        average = multipole_weights(_ELLS, mu[:, 0], weight)

        def two_legs(kernel: Any, power: Floats) -> Floats:
            return average @ sum(
                kernel(k.T[order], mu.T[order]).evaluate(self._values) * power[:, order[:2]].prod(1)
                for order in np.array(CYCLIC)
            )

        diagrams = {"tree": two_legs(tree_bispectrum, spectrum.beside_loop(k, mu, None))}
        alpha = projector(spectrum.damped)
        for name, loop in self._loops(sides, _ELLS, alpha[None]).items():
            diagrams[name] = loop[0] @ outer_products(name, spectrum.damped(sides)[:, None])[:, 0]
        rest = two_legs(counterterms.bispectrum_response, spectrum.damped(k, mu))
        for name, limit in low_k_terms(Bins(_ELLS, *2 * [np.tile(sides, (3, 1))])).items():
            terms = Terms(dict(zip(limit.monomials, limit([spectrum])[0], strict=True)))
            rest -= terms.evaluate(self._values) * projector.moment(alpha, DIAGRAMS[name].inner)
        return Prediction(tuple(sides.tolist()), sum(diagrams.values(), rest), diagrams)


def _checked_sides(given: Any, count: int, linear: LinearInputs) -> Floats:
    sides = np.atleast_1d(np.asarray(given, dtype=float))
    if sides.shape != (count,) or not np.all((sides >= K_RANGE[0]) & (sides <= K_RANGE[1])):
        what = "one wavenumber" if count == 1 else "three sides"
        raise InputError(f"k = {given}: give {what} from {K_RANGE[0]} to {K_RANGE[1]} h/Mpc.")
    if count == 3 and not closes(sides):
        raise InputError(
            f"The sides {sides.tolist()} do not close: the longest must not exceed the other two."
        )
    linear.require(sides)
    return closed(sides) if count == 3 else sides


def predict(
    linear: LinearInputs,
    parameters: Mapping[str, float] | None = None,
    *,
    k: Sequence[float] = (),
    triangles: Sequence[Sequence[float]] = (),
    resummation: bool = True,
    basis: Any = "paper",
) -> dict[str, list[Prediction]]:
    """{"P": one `Prediction` for each of `k`, "B": one for each of `triangles`}, in h/Mpc.

    `parameters` are biases and counterterms; b1 is 1 and the rest are 0 unless given.
    The multipoles of B refer to the first side. There is no AP effect and no noise.
    """
    values = {"b1": 1.0, **(parameters or {})}
    reject_unknown(values, BIASES + _RESPONSE, "Parameters")
    for name, value in values.items():
        if not np.isfinite(value):
            raise InputError(f"Parameter {name} is {value}; give a finite number.")
    shells = [_checked_sides(each, 1, linear) for each in k]
    shapes = [_checked_sides(each, 3, linear) for each in triangles]
    spectrum = Spectrum(linear, resummation=resummation)
    predictor = _Predictor(spectrum, Projector(get_basis(basis)), values)
    return {"P": [*map(predictor.power, shells)], "B": [*map(predictor.bispectrum, shapes)]}
