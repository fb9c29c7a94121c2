"""The covariance of a tracer's P and B from a formula: `gaussian`, `leading` or `analytic`.

    gaussian:  C = [[G_P, 0], [0, G_B]]
    leading:   C = [[0, 0], [0, G_B]] + U Uᵀ
    analytic:  C = [[0, 0], [0, G_B]] + (U L)(U L)ᵀ + W Wᵀ

G is the covariance of a Gaussian field (gaussian.py). U is the response of each row to the scatter
of the power in each shell (analytic.py), and U Uᵀ includes G_P. Both need P(k, μ) (power.py), and
U also a smooth B (smooth.py). L and W come from trispectrum.py. See docs/covariance.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ...errors import InputError
from ..bins import Bins, distinct_shells, longest_side
from ..data_warning import warn
from ..matrices import Factored, Matrix, sparse_blocks, transformed
from ..measurements import Measurement, Multipoles
from ..merging import only_merges
from ..statistics import Statistic
from .analytic import Responses, bispectrum_responses, degrees_for, power_responses, shell_factor
from .gaussian import of_gaussian_field
from .power import STRONGEST_DAMPING, Power, interpolated, without_scatter
from .smooth import fit_bispectrum
from .trispectrum import AcrossSides
from .true_scatter import true_scatter
from .typical import typical_tracer

# Shells that share less than this part of their width are taken to have rounded edges.
_LEAST_OVERLAP = 0.1


@dataclass(frozen=True)
class Tracer:
    """What the formulas need of a sample beside its measurements. `Sample` describes each."""

    density: float
    volume: float
    redshift_space: bool
    keep_partly_closed: bool
    redshift: float
    smearing: float
    purity: float


def _measured(part: Measurement) -> Floats:
    """The values, with NaN where nothing was measured."""
    return np.where(part.zero_mode, np.nan, part.values)


def _measured_multipoles(
    power: Measurement, bispectrum: Measurement | None, tracer: Tracer, *, smooth: bool
) -> Multipoles:
    """The measured P as functions of k, without its shot noise."""
    values = _measured(power)
    if power.shot_noise:
        values[power.bins.ell == 0] -= 1 / tracer.density
    if smooth:
        values = without_scatter(power.bins, values, tracer.density)
    # The third side of a Sugiyama bin reaches k1 + k2, where P is seldom measured.
    reach = 2 if bispectrum and bispectrum.bins.sides == 2 else 1
    multipoles = interpolated(power.bins, values, reach)
    return multipoles if tracer.redshift_space else {0: multipoles[0]}


def _as_counted(part: Measurement) -> tuple[Measurement, sparse.csr_array]:
    """The measurement in the bins whose modes it holds, and the matrix that merges them.

    These are its own bins, unless its window only merges smaller ones.
    """
    if not (part.window and only_merges(part)):
        return replace(part, values=_measured(part)), sparse.eye_array(len(part.bins), format="csr")
    used = np.flatnonzero(part.window.matrix.any(axis=0))
    merging = part.window.matrix[:, used]
    # A small bin takes the value of its wide one. Only a smooth fit to them is used.
    wide_row = (merging != 0).argmax(axis=0)
    values = _measured(part)[wide_row]
    small = Measurement(bins=part.window.bins.take(used), values=values, shot_noise=part.shot_noise)
    return small, sparse.csr_array(merging)


def _warn_of_overlap(bins: Bins, where: str) -> None:
    """The formulas take different shells as independent, which they are not if they share modes."""
    if bins.sides == 2:  # Sugiyama rows are correlated by the triangles that they share
        return
    edges, _ = distinct_shells(bins)
    lower, upper = edges.T
    overlap = upper[:-1] - lower[1:]
    overlaps = overlap > _LEAST_OVERLAP * (upper - lower)[:-1]
    if overlaps.any():
        first = np.argmax(overlaps)
        warn(
            f"{where} takes the bins as independent, but that from k = {lower[first]:.6g} to "
            f"{upper[first]:.6g} overlaps the next, from {lower[first + 1]:.6g}. So it counts "
            "their modes twice. Check the edges, or give a covariance from mocks."
        )


def _observed_power(
    measurements: Mapping[Statistic, Measurement],
    tracer: Tracer,
    multipoles: Multipoles | None,
    formula: str,
    where: str,
) -> Power:
    """P(k, μ), from the given `multipoles` or else from the measured ones."""
    power = measurements.get(Statistic.POWER)
    k_measured = np.inf
    if multipoles is None:
        if power is None:
            raise InputError(f"{where} needs the power spectrum. Add `power`.")
        bispectrum = measurements.get(Statistic.BISPECTRUM)
        multipoles = _measured_multipoles(power, bispectrum, tracer, smooth=formula != "gaussian")
        k_measured = float(power.bins.upper[power.bins.ell == 0].max())
    bins = [part.bins for part in measurements.values()]
    return Power(
        multipoles=multipoles,
        density=tracer.density,
        k_range=(float(bins[0].centre.min()), min(float(bins[0].upper.max()), k_measured)),
        k_shape=float(bins[-1].upper.max()),
        smearing=tracer.smearing,
        purity=tracer.purity,
        k_measured=k_measured,
    )


def _warn_of_strong_damping(bins: Bins, smearing: float, where: str) -> None:
    k_max = longest_side(bins)
    if k_max * smearing > 2 * STRONGEST_DAMPING:
        warn(
            f"{where} does not resolve the few modes that `redshift_error` leaves past k = "
            f"{2 * STRONGEST_DAMPING / smearing:.3g}, and the bins reach {k_max:.3g}. Fit only "
            "below that, or give a covariance from mocks."
        )


def _in_counted_bins(
    counted: Mapping[Statistic, Measurement],
    tracer: Tracer,
    power: Power,
    formula: str,
    check: bool,
) -> tuple[Matrix, Floats | None]:
    """`formula_covariance` for measurements without windows."""
    bins = {statistic: part.bins for statistic, part in counted.items()}
    power_bins = bins.get(Statistic.POWER)
    bispectrum = counted.get(Statistic.BISPECTRUM)
    gaussian = of_gaussian_field(power_bins, bins.get(Statistic.BISPECTRUM), power, tracer.volume)
    needs_shells = formula == "analytic" or (bispectrum and (formula == "leading" or check))
    if not needs_shells:
        return gaussian, None

    typical = None
    if formula == "analytic":
        typical = typical_tracer(power, tracer.redshift, tracer.redshift_space)
    degrees = degrees_for(power, max(map(longest_side, bins.values())))
    of_u = [power_responses(power_bins, power, degrees)] if power_bins else []
    of_w: list[Responses] = []
    size = gaussian.shape[0]
    split = len(power_bins) if power_bins else 0  # the first row of B
    variances = gaussian.diagonal()[split:]
    if bispectrum:
        smooth, signal = fit_bispectrum(bispectrum, variances, power, tracer.redshift_space)
        across = AcrossSides.of(typical, bispectrum.bins) if typical else None
        of_b, of_w = bispectrum_responses(
            bispectrum, smooth, across, first_row=split, degrees=degrees
        )
        of_u += of_b
    factor = shell_factor(of_u, size, tracer.volume, following=typical)
    if of_w:
        factor = np.hstack([factor, shell_factor(of_w, size, tracer.volume)])

    if bispectrum and formula == "gaussian":
        keep = tracer.keep_partly_closed
        return gaussian, true_scatter(bispectrum, signal, variances, factor[split:], keep)
    only_bispectrum = sparse_blocks([sparse.csr_array((split, split)), gaussian[split:, split:]])
    return Factored(only_bispectrum, factor), None


def formula_covariance(
    measurements: Mapping[Statistic, Measurement],
    tracer: Tracer,
    multipoles: Multipoles | None,
    *,
    formula: str,
    check: bool,
    where: str,
) -> tuple[Matrix, Floats | None]:
    """The covariance of the rows of P, then B; and `Sample.true_scatter`, or None.

    `multipoles` stand for the measured P, if they are given. With `check` it warns of bins that
    overlap, and a Gaussian covariance of B comes with its true scatter. `where` starts a message.
    """
    power = _observed_power(measurements, tracer, multipoles, formula, where)
    counted = {}
    mergings = []
    for statistic, part in measurements.items():
        counted[statistic], merging = _as_counted(part)
        mergings.append(merging)
    covariance, scatter = _in_counted_bins(counted, tracer, power, formula, check)
    if check:
        for part in counted.values():
            _warn_of_overlap(part.bins, where)
            _warn_of_strong_damping(part.bins, tracer.smearing, where)
    return transformed(covariance, sparse_blocks(mergings)), scatter
