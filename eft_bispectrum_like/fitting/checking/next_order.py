"""How far the terms that the model lacks would move the results, sized by the fitted counterterms.

The counterterms of order k² measure a velocity dispersion σ². With y = Σ (k_i μ_i)²/2 over the
legs, which is (k μ)² for P, they are the first term of

    X = F(y) X_tree = (1 − σ² y + …) X_tree.

The rest of F depends on who moves. It is largest if a few satellites carry all of the dispersion:

    F(y) = [1 − φ + φ / (1 + σ² y / 2φ)]².

The model has [1 + (a² − σ²) y] D(y) in place of F, where D is its damping of length a, and further
powers of y whose coefficients are held by priors. So data that followed F would be fitted with a
shift, which `shifts` finds. See docs/checking.md.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import eval_legendre

from ..._arrays import Floats
from ...kernels.counterterms import COUNTERTERMS, power_response
from ...kernels.declaration import P
from ...kernels.published import PUBLISHED
from ...model.attenuation import Attenuation, Role
from ...model.estimators.quadrature import even_rule
from ...survey.statistics import Statistic
from .flags import MARGIN, Flag, cut_flags, main_causes, safe_cuts
from .linear_fit import Cuts, FittedSample, LinearFit

SATELLITE_SHARE = 0.2
"""φ. Halo models of red galaxies, emission-line galaxies and quasars give 0.05 to 0.3."""
_LARGEST_SHIFT = 1.0  # in the errors of a result

_USUAL_REACH = {"P": 0.2}  # h/Mpc: up to here a fit finds the counterterms, even if it is off

_POWERS_OF_Y = {"ctilde": 2, "ctilde6": 3, "cfog4": 2}
"""Each of these counterterms adds −(f² y)ⁿ D X_tree: the first two to P, and the last to B."""
_OF_STATISTIC = {Statistic.POWER: ("ctilde", "ctilde6"), Statistic.BISPECTRUM: ("cfog4",)}
# A term in y² takes most from near the line of sight. For one and for two powers of y, these are
# the μ² of Gauss's rule for the quadrupole's weight, μ⁶ dμ.
_NODES = {1: (0.78,), 2: (0.50, 0.89)}
_COUNTERTERMS = COUNTERTERMS | PUBLISHED
_ISOTROPIC = ("c0", "cs0")  # in either preset, the counterterm that has no μ


class Scales(NamedTuple):
    """P's counterterms of order k², as −(`isotropic` + `dispersion` μ²) k² times its tree term.

    Both are in (Mpc/h)², and hold across the line of sight, where Z1 = b1.
    """

    isotropic: float
    dispersion: float


def scales_of(sample: FittedSample, values: Mapping[str, float]) -> Scales:
    """From the `values` of the sample's parameters, whichever preset they are of."""
    if "b1" not in values:  # BAO alone
        return Scales(0.0, 0.0)
    b1, f = values["b1"], sample.growth_rate
    declared = sample.analysis.options.settings.declared(P)
    values = {**values, **dict.fromkeys(_POWERS_OF_Y, 0.0), "f": f, "length2": 1.0}
    mu, weight = even_rule(4)
    z1 = b1 + f * mu**2
    response = -power_response(1.0, mu, declared).evaluate(values)  # over k² P_lin
    across = -float(power_response(1.0, 0.0, declared).evaluate(values))
    # The data fix the quadrupole best, so σ² is matched to that of what depends on μ.
    quadrupole = weight * eval_legendre(2, mu)
    directed = response - across * z1 / b1
    of_unit_dispersion = b1 * z1 * mu**2
    dispersion = (quadrupole @ directed) / (quadrupole @ of_unit_dispersion)
    return Scales(across / b1**2, float(dispersion) if f else 0.0)


def _missing_damping(y: Floats, dispersion: float, damping: float) -> Floats:
    """F less what the model has of it, over D: the missing part, as a multiple of D X_tree."""
    of_satellites = 1 / (1 + dispersion * y / (2 * SATELLITE_SHARE))
    whole = (1 - SATELLITE_SHARE + SATELLITE_SHARE * of_satellites) ** 2
    model = Attenuation(damping=damping).power_weight(Role.CORRECTION, np.sqrt(y))
    return whole / model - 1 - (damping**2 - dispersion) * y


def _largest_y(sample: FittedSample) -> Floats:
    """(points,): about each point's y when its longest side lies along the line of sight."""
    k1, k2, k3 = sample.selection.k.T
    # A Sugiyama multipole is a mean over the third side, which it gives as 0.
    return np.where(k3 > 0, np.maximum.reduce([k1, k2, k3]) ** 2, k1**2 + k2**2)


def missing_terms(sample: FittedSample, values: Mapping[str, float]) -> Floats:
    """(points,): data that follow F, less the model with these `values` of its parameters.

    The model's own terms in y² and y³ have been through the bins and the window. So at each point
    the missing part is written as a sum of those, which agrees with it at the `_NODES`.
    """
    scales = scales_of(sample, values)
    largest_y = _largest_y(sample)
    statistics = np.array([Statistic.of(label) for label in sample.selection.labels])
    missing = np.zeros(len(largest_y))
    for statistic, bases in _OF_STATISTIC.items():
        points = statistics == statistic
        present = [base for base in bases if base in sample.terms]
        if not (present and points.any()):
            continue
        powers = np.array([_POWERS_OF_Y[base] for base in present])
        y = largest_y[points, None] * _NODES[len(present)]  # (points, nodes)
        at_nodes = _missing_damping(y, abs(scales.dispersion), sample.selection.setup.damping)
        per_unit = -((sample.growth_rate**2 * y[..., None]) ** powers)  # (points, nodes, terms)
        wanted = np.linalg.solve(per_unit, at_nodes[..., None])[..., 0]
        for base, coefficient in zip(present, wanted.T, strict=True):
            missing[points] += (coefficient - values[base]) * sample.terms[base][points]

    # A counterterm −ε X_tree that has no μ is taken to begin exp(−ε), so ε²/2 is missing.
    epsilon = scales.isotropic * largest_y
    for base in _ISOTROPIC:
        if base in sample.terms:
            missing -= values[base] * sample.terms[base] * epsilon / 2
    return missing


class NextOrder:
    """The shifts that the `missing_terms` of each sample would give a `fit`.

    They are sized by the counterterms at its maximum, or at a (u,) `step` from there.
    """

    def __init__(self, fit: LinearFit, step: Floats | None = None) -> None:
        self._fit = fit
        pulls = fit.pulls
        changes = np.zeros(len(pulls.values)) if step is None else pulls.slopes @ step
        self._values = {}
        self._missing = {}
        self._prior_slopes = {}
        for name, sample in fit.samples.items():
            values = dict(sample.values)
            own_pulls = np.zeros(len(changes))
            for n, (base, _) in enumerate(pulls.names):
                if pulls.samples[n] == name and base in _COUNTERTERMS:
                    values[base] += changes[n] * sample.rules[base].width
                    own_pulls[n] = pulls.values[n] + changes[n]
            self._values[name] = values
            self._missing[name] = missing_terms(sample, values)
            # These would be the true counterterms, from which their priors pull a fit away.
            self._prior_slopes[name] = -pulls.slopes.T @ pulls.precision @ own_pulls

    def shifts(self, cuts: Cuts) -> dict[str, Floats]:
        """By sample, its (results,) share of the shifts at these `cuts`, in the errors there."""
        solution = self._fit.solve(cuts)
        shifts: dict[str, Floats] = {}
        for name, missing in self._missing.items():
            shift = solution.to_data[name] @ missing + solution.to_prior @ self._prior_slopes[name]
            shifts[name] = shift / solution.errors
        return shifts

    def size(self, cuts: Cuts) -> float:
        """The largest shift of any result at these `cuts`, in its error."""
        return float(_sizes(self.shifts(cuts)).max(initial=0))

    def _is_safe(self, cuts: Cuts) -> bool:
        """With the counterterms as they are, and as those `cuts` would find them."""
        refitted = NextOrder(self._fit, self._fit.solve(cuts).step)
        return max(self.size(cuts), refitted.size(cuts)) < MARGIN * _LARGEST_SHIFT

    def _finding(self, name: str, shifts: Mapping[str, Floats], worst: int) -> str:
        """A flag's words: the sample's counterterms as lengths, and the `worst` result's shift."""
        sample = self._fit.samples[name]
        scales = scales_of(sample, self._values[name])
        sizes = [f"{abs(scales.isotropic) ** 0.5:.1f} Mpc/h in every direction"]
        if sample.growth_rate:
            sizes.insert(0, f"{abs(scales.dispersion) ** 0.5:.1f} Mpc/h along the line of sight")
        finding = (
            f"{name} is cut beyond the reach of the expansion. Its counterterms have lengths of"
            f" {' and '.join(sizes)}, and the terms that would follow them can move"
            f" {self._fit.results.names[worst]} by {shifts[name][worst]:+.1f}σ"
        )
        if len(shifts) > 1:
            total = sum(shift[worst] for shift in shifts.values())
            finding += f", and those of all samples by {total:+.1f}σ"
        if sample.growth_rate and not sample.selection.setup.damping:
            return f"{finding}. It is not damped: the option `damping` would allow higher cuts."
        return f"{finding}."

    def flags(self) -> list[Flag]:
        """For the samples that cause a shift of over `_LARGEST_SHIFT`, if there is one."""
        shifts = self.shifts({})
        sizes = _sizes(shifts)
        if sizes.max(initial=0) <= _LARGEST_SHIFT:
            return []
        worst = int(sizes.argmax())
        shares = {name: abs(shift[worst]) for name, shift in shifts.items()}
        causes = main_causes(shares)
        search = partial(safe_cuts, self._fit, is_safe=self._is_safe)
        cuts = search(causes)
        if cuts is None:  # the small shares may add up to too much
            cuts = search([name for name, share in shares.items() if share > 0])
        findings = {name: self._finding(name, shifts, worst) for name in cuts or causes}
        return cut_flags(self._fit, "expansion", findings, cuts)


def next_order_of(fit: LinearFit) -> NextOrder:
    """Sized by the fit's counterterms, or by those within `_USUAL_REACH` if that gives more.

    Far beyond its reach a fit can find small counterterms, which mean nothing.
    """
    within_reach = fit.solve(dict.fromkeys(fit.samples, _USUAL_REACH))
    both = (NextOrder(fit), NextOrder(fit, within_reach.step))
    return max(both, key=lambda order: order.size({}))


def _sizes(shifts: Mapping[str, Floats]) -> Floats:
    """(results,): that of all samples, or of one if it is larger: signs are unsure."""
    by_sample = np.array(list(shifts.values()))
    return np.maximum(np.abs(by_sample.sum(axis=0)), np.abs(by_sample).max(axis=0))
