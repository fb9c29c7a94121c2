"""Quick fits of data whose true cosmology is known, at many cuts.

The templates are computed at a few cosmologies about the truth, and taken as a parabola along each
parameter. A fit is the maximum of the likelihood times the likelihood's own priors, over the
cosmology and all nuisance parameters, so it has no shift from prior volume.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from eft_bispectrum_like import Analysis, LinearInputs, run_class
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like._names import ParameterName
from eft_bispectrum_like.inference.mock_correction import precision_factor
from eft_bispectrum_like.model.spectrum import Spectrum
from eft_bispectrum_like.model.templates import Powers

STEPS = {"omega_cdm": 0.03, "h": 0.015, "A_s": 0.1}
"""In the logarithm of each parameter: about two errors."""
_NEUTRINO_DENSITY = 1 / 93.14  # ω_ν for each eV

Cuts = Mapping[str, float]
"""k_max by label. A label that is not named is left out."""


@cache
def _solved(
    cosmology: tuple[tuple[str, float], ...], redshifts: tuple[float, ...]
) -> dict[float, LinearInputs]:
    return run_class(dict(cosmology), (0.0, *redshifts), primordial=True)


def linear_inputs(
    cosmology: Mapping[str, float], redshifts: tuple[float, ...]
) -> dict[float, LinearInputs]:
    """At z = 0 and at the `redshifts`. Each cosmology is solved once."""
    return _solved(tuple(cosmology.items()), redshifts)


def _logarithms(cosmology: Mapping[str, float], today: LinearInputs) -> Floats:
    """ln of σ8, h, ω_cdm and Ω_m."""
    neutrinos = cosmology.get("m_ncdm", 0.0) * _NEUTRINO_DENSITY
    omega_m = (cosmology["omega_cdm"] + cosmology["omega_b"] + neutrinos) / cosmology["h"] ** 2
    return np.log([Spectrum(today).sigma8, cosmology["h"], cosmology["omega_cdm"], omega_m])


class _Parabola:
    """An array as a function of the steps u from the truth, from its values at 0 and at ±1."""

    def __init__(self, centre: Floats, ends: list[list[Floats]]) -> None:
        up, down = np.swapaxes(np.array(ends), 0, 1)
        self.centre, self.slopes, self.bends = centre, (up - down) / 2, (up + down) / 2 - centre

    def __call__(self, u: Floats) -> Floats:
        return self.centre + np.tensordot(u, self.slopes, 1) + np.tensordot(u**2, self.bends, 1)


@dataclass(frozen=True)
class Result:
    """By name, the `shifts` from the truth and the `errors`. Both are relative, but for an fNL."""

    shifts: dict[str, float]
    errors: dict[str, float]
    best: dict[str, float]
    chi2: float
    points: int

    def pulls(self, *names: str) -> str:
        """The shifts in units of the errors."""
        return ", ".join(f"{self.shifts[name] / self.errors[name]:+.2f}" for name in names)


class NearTruth:
    """One sample's `analysis` about its true `cosmology`. `theory` are its model's options."""

    def __init__(
        self, analysis: Analysis, cosmology: Mapping[str, float], **theory: object
    ) -> None:
        self.analysis = analysis
        ((self._sample, self.selection),) = analysis.selections.items()
        model = analysis.model(**theory)

        def solve(changes: Mapping[str, float]) -> tuple[Floats, Floats]:
            moved = {**cosmology, **changes}
            linear = linear_inputs(moved, analysis.redshifts)
            templates = model.templates(linear)[self._sample].templates
            self._monomials = templates.monomials
            return templates.values, np.r_[_logarithms(moved, linear[0.0]), templates.sigma8]

        templates, numbers = solve({})
        ends = [
            [solve({name: cosmology[name] * np.exp(sign * step)}) for sign in (1, -1)]
            for name, step in STEPS.items()
        ]
        self._templates = _Parabola(templates, [[end[0] for end in pair] for pair in ends])
        self._numbers = _Parabola(numbers, [[end[1] for end in pair] for pair in ends])

    def fit(
        self,
        cuts: Cuts,
        *,
        fnl: Collection[str] = (),
        data: Floats | None = None,
        covariance: Floats | None = None,
    ) -> Result:
        """The fit within `cuts`, with the names in `fnl` varied too.

        `data` and `covariance` stand in for those of the analysis's selection.
        """
        selection, nuisance, sample = self.selection, self.analysis.nuisance, self._sample
        k_max = np.array([cuts.get(label, 0.0) for label in selection.labels])
        rows = selection.k.max(axis=1) <= k_max * (1 + 1e-6)
        covariance = selection.covariance if covariance is None else covariance
        factor = precision_factor("percival", selection.mocks, rows.sum(), nuisance.counted(sample))
        root = np.linalg.cholesky(covariance[np.ix_(rows, rows)] / factor)
        whiten = solve_triangular(root, np.eye(len(root)), lower=True).T
        measured = (selection.values if data is None else data)[rows] @ whiten

        linear = nuisance.linear[sample]
        powers = Powers(self._monomials)
        has_linear = np.array(
            [[name in monomial for monomial in self._monomials] for name in linear]
        )
        biases = {name: nuisance.rule(name) for name in nuisance.sampled}
        names = [*map(str, biases), *fnl]

        def residuals(point: Floats) -> tuple[Floats, dict[str, float]]:
            """Of the data and then of the priors, with the linear parameters at their best."""
            u, free = point[: len(STEPS)], dict(zip(names, point[len(STEPS) :], strict=True))
            values = nuisance.values(sample, dict.fromkeys(self.analysis.parameters, 0.0) | free)
            amplitude = nuisance.amplitude(sample, self._numbers(u)[-1])
            means, widths = nuisance.linear_prior(sample, values["b1"], amplitude)
            monomials = powers(values | dict.fromkeys(linear, 1.0))
            templates = self._templates(u)[:, rows]
            fixed = (monomials * ~has_linear.any(axis=0)) @ templates @ whiten
            slopes = (monomials * has_linear) @ templates @ whiten
            gap = measured - fixed - means @ slopes
            slopes *= widths[:, None]
            pulls = np.linalg.solve(slopes @ slopes.T + np.eye(len(linear)), slopes @ gap)
            of_biases = [
                _pull(name, free[str(name)], values["b1"], amplitude, self.analysis)
                for name, rule in biases.items()
                if not rule.bounds
            ]
            best = values | dict(zip(linear, means + widths * pulls, strict=True))
            return np.r_[gap - pulls @ slopes, pulls, of_biases], best

        start = [0.0] * len(STEPS) + [2.0 if name.startswith("b1") else 0.0 for name in names]
        solution = least_squares(lambda point: residuals(point)[0], start, x_scale="jac")
        posterior = np.linalg.inv(solution.jac.T @ solution.jac)

        u = solution.x[: len(STEPS)]
        gradients = (self._numbers.slopes + 2 * u[:, None] * self._numbers.bends)[:, :-1]
        variances = np.diag(gradients.T @ posterior[: len(STEPS), : len(STEPS)] @ gradients)
        derived = ("sigma8", "h", "omega_cdm", "Omega_m")
        shifts = dict(zip(derived, self._numbers(u) - self._numbers.centre, strict=False))
        errors = dict(zip(derived, np.sqrt(variances), strict=True))
        for name in fnl:
            place = len(STEPS) + names.index(name)
            shifts[name], errors[name] = solution.x[place], np.sqrt(posterior[place, place])
        gaps, best = residuals(solution.x)
        return Result(shifts, errors, best, float(np.sum(gaps[: rows.sum()] ** 2)), int(rows.sum()))


def _pull(
    name: ParameterName, value: float, b1: float, amplitude: float, analysis: Analysis
) -> float:
    """How many widths a sampled bias lies from the mean of its rescaled prior."""
    rule = analysis.nuisance.rule(name)
    mean = rule.mean + rule.slope * (b1 * amplitude - 1)
    return (value * amplitude**rule.order - mean) / rule.width
