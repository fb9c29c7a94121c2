"""A sample's covariance from a formula: `gaussian` or `analytic`."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ...errors import InputError
from ..bins import centres_close
from ..matrices import Factored, Matrix, block_diagonal
from ..measurements import Measurement, Multipoles
from ..sample import Sample
from .analytic import shell_factor
from .gaussian import gaussian_covariance
from .power import interpolated, without_scatter
from .smooth import fit_bispectrum


def _measured_multipoles(sample: Sample, smooth: bool, where: str) -> Multipoles:
    if sample.power is None:
        raise InputError(f"{where} needs the power spectrum. Add `power`.")
    bins = sample.power.bins
    values = sample.power.values - (bins.ell == 0) * sample.power.shot_noise / sample.density
    if smooth:
        values = without_scatter(bins, values, sample.density)
    # The third side of a Sugiyama bin reaches k1 + k2, where P is seldom measured.
    reach = 2 if sample.bispectrum and sample.bispectrum.bins.sides == 2 else 1
    multipoles = interpolated(bins, values, reach)
    return multipoles if sample.redshift_space else {0: multipoles[0]}


def _true_scatter(
    sample: Sample, part: Measurement, signal: Floats, variances: Floats, factor: Floats
) -> Floats:
    """See `Sample.true_scatter`."""
    k = part.bins.centre.max(axis=1)
    rows = np.flatnonzero(
        (part.bins.ell == 0) & (centres_close(part.bins) | sample.keep_partly_closed)
    )
    rows = rows[np.argsort(k[rows], kind="stable")]
    weights = (signal / variances)[rows]
    excess = (np.cumsum(weights[:, None] * factor[rows], axis=0) ** 2).sum(axis=1)
    ratio = np.sqrt(1 + excess / np.cumsum(weights * signal[rows]).clip(1e-300))
    return np.c_[k[rows], ratio][np.diff(k[rows], append=np.inf) > 1e-9]


def with_formula(
    sample: Sample, formula: str, multipoles: Multipoles | None = None, *, check: bool = True
) -> Sample:
    """See `Sample.with_analytic_covariance`. With `check`, "gaussian" fills `true_scatter`."""
    where = f"Sample {sample.name!r}: `covariance: {formula}`"
    if sample.volume is None:
        raise InputError(f"{where} needs `volume` or `box_size`.")
    if multipoles is None:
        multipoles = _measured_multipoles(sample, formula == "analytic", where)
    power, part, rows = sample.power.bins if sample.power else None, sample.bispectrum, sample.rows
    gaussian = gaussian_covariance(
        power,
        part.bins if part else None,
        multipoles=multipoles,
        volume=sample.volume,
        density=sample.density,
    )
    covariance: Matrix = gaussian
    scatter = None
    if part and (check or formula == "analytic"):
        variances = gaussian.diagonal()[rows["B"]]
        model, signal = fit_bispectrum(
            part,
            variances,
            multipoles,
            density=sample.density,
            redshift_space=sample.redshift_space,
        )
        factor = shell_factor(power, part, model, sample.volume)
        if formula == "analytic":
            alone = [sparse.csr_array((rows["P"].stop,) * 2), gaussian[rows["B"], rows["B"]]]
            covariance = Factored(sparse.csr_array(sparse.block_diag(alone)), factor)
        else:
            scatter = _true_scatter(sample, part, signal, variances, factor[rows["B"]])
    if sample.bao:
        covariance = block_diagonal(covariance, sample.covariance_of(rows["BAO"]))
    return replace(sample, covariance=covariance, mocks=None, true_scatter=scatter)
