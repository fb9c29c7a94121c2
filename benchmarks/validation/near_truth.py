"""Quick fits of data whose true cosmology is known, at many cuts.

The templates are computed at a few cosmologies about the truth, and taken as a parabola along each
parameter. A fit is the maximum of the likelihood times the likelihood's own priors, over the
cosmology and all nuisance parameters, so it has no shift from prior volume.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from eft_bispectrum_like import Analysis, LinearInputs, run_class
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.inference.mock_correction import precision_factor
from eft_bispectrum_like.inference.nuisance import Nuisance
from eft_bispectrum_like.inference.priors import TYPICAL_B1
from eft_bispectrum_like.model.spectrum import Spectrum
from eft_bispectrum_like.model.templates import Powers
from eft_bispectrum_like.survey import Selection
from eft_bispectrum_like.survey.bins import ROUNDING

STEPS = {"omega_cdm": 0.03, "h": 0.015, "A_s": 0.1}
"""In the logarithm of each parameter: about two errors."""
_DERIVED = ("sigma8", "h", "omega_cdm", "Omega_m")
_NEUTRINO_DENSITY = 1 / 93.14  # ω_ν for each eV

Cuts = Mapping[str, float]
"""k_max by label. A label that is not named is left out."""


def power_to(k_max: float) -> dict[str, float]:
    """The cuts of P0, P2 and P4."""
    return dict.fromkeys(("P0", "P2", "P4"), k_max)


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
    """ln of each of `_DERIVED`."""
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
    """By name, the `shifts` from the truth and the `errors`. Both are relative, but for an fNL.

    `noise` is that of each shift, if the data are a mean of realisations that were given too.
    """

    shifts: dict[str, float]
    errors: dict[str, float]
    noise: dict[str, float]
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
        ((sample, self.selection),) = analysis.selections.items()
        model = analysis.model(**theory)

        def solve(changes: Mapping[str, float]) -> tuple[Floats, Floats]:
            moved = {**cosmology, **changes}
            linear = linear_inputs(moved, analysis.redshifts)
            templates = model.templates(linear)[sample].templates
            self.monomials = templates.monomials
            return templates.values, np.r_[_logarithms(moved, linear[0.0]), templates.sigma8]

        templates, numbers = solve({})
        ends = [
            [solve({name: cosmology[name] * np.exp(sign * step)}) for sign in (1, -1)]
            for name, step in STEPS.items()
        ]
        self.templates = _Parabola(templates, [[end[0] for end in pair] for pair in ends])
        self.numbers = _Parabola(numbers, [[end[1] for end in pair] for pair in ends])

    def rows(self, cuts: Cuts, *, diagonal: bool = False) -> np.ndarray:
        """Which rows of the selection pass `cuts`; and have k1 = k2, for the `diagonal`."""
        k = self.selection.k
        k_max = np.array([cuts.get(label, 0.0) for label in self.selection.labels])
        passes = k.max(axis=1) <= k_max * (1 + ROUNDING)
        return passes & np.isclose(k[:, 0], k[:, 1]) if diagonal else passes

    def fit(
        self,
        rows: np.ndarray,
        *,
        fnl: Collection[str] = (),
        data: Selection | None = None,
        realisations: Sequence[Floats] = (),
        priors: Mapping[str, object] | None = None,
    ) -> Result:
        """The fit of some `rows`, with the names in `fnl` varied too.

        `data` in the same bins, and the option `priors`, stand in for those of the analysis. The
        `realisations` are vectors whose mean is the data.
        """
        options = replace(self.analysis.options, priors=priors or self.analysis.options.priors)
        setup = self.selection.setup
        nuisance = Nuisance([setup], options, [setup.name])
        problem = _Problem(self, nuisance, data or self.selection, rows, fnl)
        solution = least_squares(problem.residuals, problem.start, x_scale="jac")
        covariance = np.linalg.inv(solution.jac.T @ solution.jac)

        count = len(STEPS)
        u = solution.x[:count]
        gradients = self.numbers.slopes + 2 * u[:, None] * self.numbers.bends
        unit = np.eye(len(solution.x))
        slopes = dict(zip(_DERIVED, gradients.T @ unit[:count], strict=False))
        shifts = dict(zip(_DERIVED, self.numbers(u) - self.numbers.centre, strict=False))
        for name in fnl:
            slopes[name] = unit[count + problem.names.index(name)]
            shifts[name] = slopes[name] @ solution.x
        errors = {name: np.sqrt(slope @ covariance @ slope) for name, slope in slopes.items()}

        noise = {}
        if len(realisations) > 1:
            gaps = [problem.solve_linear(solution.x, vector)[0] for vector in realisations]
            steps = np.array(gaps) @ solution.jac @ covariance  # to first order
            for name, slope in slopes.items():
                noise[name] = np.std(steps @ slope, ddof=1) / np.sqrt(len(realisations))
        residuals, best = problem.solve_linear(solution.x, problem.values)
        points = int(rows.sum())
        chi2 = float(np.sum(residuals[:points] ** 2))
        return Result(shifts, errors, noise, best, chi2, points)


class _Problem:
    """The least squares of one fit. A point is the steps u, and then the parameters in `names`."""

    def __init__(
        self,
        model: NearTruth,
        nuisance: Nuisance,
        data: Selection,
        rows: np.ndarray,
        fnl: Collection[str],
    ) -> None:
        self._model, self._nuisance, self._rows = model, nuisance, rows
        self._sample = model.selection.setup.name
        counted = nuisance.counted(self._sample)
        factor = precision_factor("percival", data.mocks, int(rows.sum()), counted)
        root = np.linalg.cholesky(data.covariance[np.ix_(rows, rows)] / factor)
        self._whiten = solve_triangular(root, np.eye(len(root)), lower=True).T
        self.values = data.values

        self._linear = nuisance.linear[self._sample]
        self._powers = Powers(model.monomials)
        self._has_linear = np.array(
            [[name in monomial for monomial in model.monomials] for name in self._linear]
        )
        self.names = [*map(str, nuisance.sampled), *fnl]
        self.start = np.zeros(len(STEPS) + len(self.names))
        self.start[len(STEPS)] = TYPICAL_B1  # which comes first

    def solve_linear(self, point: Floats, measured: Floats) -> tuple[Floats, dict[str, float]]:
        """The residuals of the `measured` vector and of the priors, and the nuisance parameters."""
        nuisance, sample = self._nuisance, self._sample
        u = point[: len(STEPS)]
        free = dict(zip(self.names, point[len(STEPS) :], strict=True))
        values = nuisance.values(sample, dict.fromkeys(nuisance.parameters, 0.0) | free)
        amplitude = nuisance.amplitude(sample, self._model.numbers(u)[-1])
        means, widths = nuisance.linear_prior(sample, values["b1"], amplitude)

        monomials = self._powers(values | dict.fromkeys(self._linear, 1.0))
        templates = self._model.templates(u)[:, self._rows]
        without_linear = (monomials * ~self._has_linear.any(axis=0)) @ templates @ self._whiten
        slopes = (monomials * self._has_linear) @ templates @ self._whiten
        gap = measured[self._rows] @ self._whiten - without_linear - means @ slopes
        slopes *= widths[:, None]
        pulls = np.linalg.solve(slopes @ slopes.T + np.eye(len(slopes)), slopes @ gap)

        bias_pulls = []
        for name, rule in nuisance.sampled.items():
            if not rule.bounds:
                mean = rule.mean + rule.slope * (values["b1"] * amplitude - 1)
                bias_pulls.append((values[name.base] * amplitude**rule.order - mean) / rule.width)
        best = values | dict(zip(self._linear, means + widths * pulls, strict=True))
        return np.r_[gap - pulls @ slopes, pulls, bias_pulls], best

    def residuals(self, point: Floats) -> Floats:
        return self.solve_linear(point, self.values)[0]
