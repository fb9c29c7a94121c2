"""C: a covariance of a sample's points that has no noise, to weigh them by.

It is the analytic one for typical galaxies. The mocks then set the few things that they measure
well: the trend of the variances, and the strength of the correlations. That stands in for the
survey's volume, its window and its true bias.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ...errors import InputError
from ...model.typical import typical_cosmology, typical_galaxies
from ...survey import Bins, Measurement, Sample, Selection
from ...survey.bins import COMPARED_DECIMALS, edge_keys, order_sides
from ...survey.matrices import dense, transformed
from ...survey.sample import with_formula
from ...survey.statistics import Statistic
from ..kaiser import kaiser_multipoles

_ANY_VOLUME = 1e9  # (Mpc/h)³. It only scales the formula, and the mocks set the scale.
# Some share of each variance is always taken as independent. The formula may be singular without.
_STRONGEST_CORRELATION = 0.99
_FEWEST_FOR_TREND = 12  # points of one label: three for each term of the trend
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RoughCovariance:
    """The `matrix` (points, points), and the `optimism` that comes of fitting it to the mocks.

    In its units the mocks themselves scatter less than other data do, by the share `optimism`.
    """

    matrix: Floats
    optimism: float = 0.0


def _in_shells(bins: Bins, least_gap: float) -> Bins:
    """Effective k as shells. Two that follow one another by less than `least_gap` share one."""
    k, index = np.unique(bins.centre.round(COMPARED_DECIMALS), return_inverse=True)
    shell = np.append(0, np.cumsum(np.diff(k) >= least_gap))
    middles = np.bincount(shell, k) / np.bincount(shell)
    inner = (middles[1:] + middles[:-1]) / 2
    edges = np.r_[max(2 * middles[0] - inner[0], 0), inner, 2 * middles[-1] - inner[-1]]
    of_side = shell[index].reshape(bins.lower.shape)
    return order_sides(Bins(bins.ell, edges[of_side], edges[of_side + 1]))


def _with_edges(bins: Bins) -> Bins:
    """The `bins` themselves; or for effective k, the widest shells that keep the rows apart."""
    if (bins.lower < bins.upper).all():
        return bins
    gaps = np.diff(np.unique(bins.centre.round(COMPARED_DECIMALS)))
    for gap in np.unique(gaps)[::-1]:
        shells = _in_shells(bins, gap)
        if len(set(zip(shells.ell.tolist(), edge_keys(shells), strict=True))) == len(bins):
            return shells
    return bins


def _formula(sample: Sample, mixing: sparse.csr_array, typical: Floats) -> Floats:
    """(points, points): the analytic covariance where the model is `typical`, and 0 for BAO."""
    # The formula wants B in the measured bins, only for a smooth fit. So each takes its point's.
    is_part_of = (mixing != 0).astype(float).T
    is_used = is_part_of.sum(axis=1) > 0
    is_used[sample.rows[Statistic.BAO]] = False
    values = is_part_of @ typical

    parts = {}
    for statistic, part in sample.measurements.items():
        span = sample.rows[statistic]
        rows = np.flatnonzero(is_used[span])
        if len(rows):
            bins = _with_edges(part.bins.take(rows))
            noise = part.shot_noise
            parts[statistic] = Measurement(bins=bins, values=values[span][rows], shot_noise=noise)
    if not parts:
        return np.zeros((len(typical), len(typical)))
    box = replace(
        sample,
        power=parts.get(Statistic.POWER),
        bispectrum=parts.get(Statistic.BISPECTRUM),
        bao=None,
        covariance=np.ones(is_used.sum()),
        volume=sample.volume or _ANY_VOLUME,
    )
    b1 = typical_galaxies(sample.redshift)["b1"]
    multipoles = kaiser_multipoles(box, typical_cosmology(sample.redshift), b1)
    with np.errstate(divide="ignore", invalid="ignore"):
        box = with_formula(box, "analytic", multipoles, check=False)
    formula = dense(transformed(box.covariance, mixing[:, is_used]))
    if not np.isfinite(formula).all():
        raise InputError("The analytic covariance finds a bin with no modes. Check the edges.")
    return formula


def _trend(k: Floats, y: Floats) -> Floats:
    """The fit to `y` (points,) of a few smooth terms in the longest and shortest of `k`."""
    longest = np.log(k.max(axis=1))
    shortest = np.log(np.where(k > 0, k, np.inf).min(axis=1))
    terms = np.column_stack([np.ones(len(k)), longest, longest**2, shortest])
    coefficients, *_ = np.linalg.lstsq(terms, y)
    return terms @ coefficients


def _variances(selection: Selection, formula: Floats) -> tuple[Floats, float]:
    """The mocks' variances (points,) without most of their noise, and the `optimism` of the rest.

    The logarithm of their ratio to the `formula`'s is a trend and a scatter. Of that scatter we
    keep the share that the mocks' own noise does not explain.
    """
    assert selection.mocks is not None
    noise = 2 / (selection.mocks - 1)  # the variance of the logarithm of an estimated variance
    variances = selection.covariance.diagonal().copy()
    kept_shares = np.ones(len(variances))
    labels = np.array(selection.labels)
    for label in set(selection.labels):
        rows = (labels == label) & (formula > 0)
        if rows.sum() < _FEWEST_FOR_TREND:
            continue
        log_ratio = np.log(variances[rows] / formula[rows])
        scatter = log_ratio - _trend(selection.k[rows], log_ratio)
        kept_shares[rows] = 1 - noise / max(np.mean(scatter**2), noise)
        variances[rows] *= np.exp(-(1 - kept_shares[rows]) * scatter)
    return variances, noise * kept_shares.mean()


def _off_diagonal_correlation(covariance: Floats) -> Floats:
    """The correlation matrix less its diagonal. A row with no variance has no correlation."""
    variances = covariance.diagonal()
    errors = np.sqrt(np.where(variances > 0, variances, np.inf))
    correlation = covariance / np.outer(errors, errors)
    np.fill_diagonal(correlation, 0)
    return correlation


def rough_covariance(sample: Sample, selection: Selection, typical: Floats) -> RoughCovariance:
    """C for a `selection` from a `sample` with mocks. `typical` (points,) is a typical model."""
    assert selection.mixing is not None
    try:
        formula = _formula(sample, selection.mixing, typical)
    except InputError as error:
        _log.warning(
            "%s: `compress` weighs the points by their variances alone. The errors are still right,"
            " but may be some 15%% wider than they need be. %s",
            sample.name,
            error,
        )
        formula = np.zeros_like(selection.covariance)
    variances, optimism = _variances(selection, formula.diagonal())

    correlation = _off_diagonal_correlation(formula)
    if correlation.any():
        of_mocks = _off_diagonal_correlation(selection.covariance)
        strength = np.vdot(correlation, of_mocks) / np.vdot(correlation, correlation)
        correlation *= np.clip(strength, 0, _STRONGEST_CORRELATION)
    np.fill_diagonal(correlation, 1)
    errors = np.sqrt(variances)
    return RoughCovariance(correlation * np.outer(errors, errors), optimism)
