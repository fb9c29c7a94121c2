"""A sample's covariance from a formula."""

from dataclasses import replace

from scipy import sparse

from ...errors import InputError
from ..measurements import Multipoles
from ..sample import Sample
from .gaussian import gaussian_covariance, interpolated


def with_formula(sample: Sample, multipoles: Multipoles | None) -> Sample:
    """See `Sample.with_gaussian_covariance`."""
    where = f"Sample {sample.name!r}: a Gaussian covariance"
    if sample.volume is None:
        raise InputError(f"{where} needs `volume` or `box_size`.")
    if multipoles is None:
        if sample.power is None:
            raise InputError(f"{where} needs the power spectrum. Add `power`.")
        noise = 1 / sample.density if sample.power.shot_noise else 0.0
        multipoles = interpolated(sample.power.bins, sample.power.values, noise)
        if not sample.redshift_space:
            multipoles = {0: multipoles[0]}
    covariance = gaussian_covariance(
        sample.power.bins if sample.power else None,
        sample.bispectrum.bins if sample.bispectrum else None,
        multipoles=multipoles,
        volume=sample.volume,
        density=sample.density,
    )
    if sample.bao:
        own = sample.covariance[sample.rows["BAO"], sample.rows["BAO"]]
        covariance = sparse.csr_array(sparse.block_diag([covariance, own]))
    return replace(sample, covariance=covariance, mocks=None)
