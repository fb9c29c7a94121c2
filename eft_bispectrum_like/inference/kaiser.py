"""Kaiser's P of a sample's galaxies, which is all that a covariance needs of them."""

from functools import partial

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import eval_legendre

from .._arrays import Floats
from ..cosmology.linear import LinearInputs
from ..model.spectrum import Spectrum
from ..survey import Sample
from ..survey.bins import MULTIPOLES
from ..survey.measurements import Multipoles

# Exact for Kaiser's P, and good to 1e-6 until a redshift error has k σ_r = 10.
_MU, _MU_WEIGHTS = leggauss(48)


def kaiser_multipoles(sample: Sample, linear: LinearInputs, b1: float) -> Multipoles:
    """Those of P(k, μ) = purity² exp(−k² μ² σ_r²) (b1 + f μ²)² P_lin(k)."""
    part = sample.power or sample.bispectrum
    assert part is not None
    _, fiducial = sample.frame(part)
    spectrum = Spectrum(linear, fiducial=fiducial, redshift_space=sample.redshift_space)
    kaiser = (b1 + spectrum.growth_rate * _MU**2) ** 2
    sigma_r = sample.smearing(part)

    def multipole(ell: int, k: Floats) -> Floats:
        smearing = np.exp(-((k[..., None] * _MU * sigma_r) ** 2))
        projection = (2 * ell + 1) / 2 * _MU_WEIGHTS * eval_legendre(ell, _MU)
        return sample.purity**2 * (smearing * kaiser) @ projection * spectrum.total(k)

    return {ell: partial(multipole, ell) for ell in MULTIPOLES}
