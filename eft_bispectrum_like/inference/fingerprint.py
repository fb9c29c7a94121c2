"""A line of text by which a chain knows the likelihood that began it."""

import hashlib
import re
import warnings
from math import isclose

import numpy as np

from ..cosmology.linear import LINEAR_K, LinearInputs
from ..survey import flat_fiducial
from ..survey.impurities import impurities_of
from .analysis import Analysis
from .modelling import AnalysisModel

_PATTERN = re.compile(r"data=(?P<data>\w+) lnL=(?P<lnL>-?[\d.]+)")
# Single-precision sums in the loops differ between machines by less than this.
_RELATIVE, _ABSOLUTE = 2e-6, 2e-3
_DIGEST_LENGTH = 12  # hexadecimal digits: short to read, and too many to agree by chance


def _probe(redshift: float) -> LinearInputs:
    """A plausible cosmology that needs no Boltzmann code. Changing it stops every old chain.

    Its numbers mean nothing more. It has wiggles, and distances that differ from a usual fiducial
    cosmology's, so that ln L feels the resummation and the Alcock-Paczynski effect.
    """
    k = LINEAR_K
    matter = 1 / (1 + 2.2 / (1 + redshift) ** 3)  # Ω_m(z)
    wiggles = 1 + 0.05 * np.sin(100 * k) * np.exp(-((k / 0.25) ** 2) - (0.02 / k) ** 2)
    fiducial = flat_fiducial(0.31, redshift) if redshift else None
    return LinearInputs(
        k=k,
        power=3.6e6 / (1 + redshift) ** 1.3 * k / (1 + (k / 0.018) ** 2) ** 1.24 * wiggles,
        growth_rate=matter**0.55,
        hubble=1.01 * fiducial.hubble if fiducial else 1.0,
        distance=1.02 * fiducial.distance if fiducial else 0.0,
        sound_horizon=100.0,
        primordial=2.1e-9 * (k / 0.074) ** -0.035,
    )


def fingerprint(analysis: Analysis, model: AnalysisModel) -> str:
    """A digest of the data, and ln L at a fixed spectrum and point.

    ln L feels the covariance, the windows, the priors and any change to the model, with no list
    of them to keep up.
    """
    parts = []
    for selection in analysis.selections.values():
        parts += [selection.values, np.array([*impurities_of(selection.setup).values()])]
    data = np.hstack(parts)
    digest = hashlib.sha256(data.astype("<f4").tobytes()).hexdigest()[:_DIGEST_LENGTH]
    point = {
        name: parameter.start + parameter.step for name, parameter in analysis.parameters.items()
    }
    with warnings.catch_warnings(action="ignore"):
        templates = model.templates({z: _probe(z) for z in analysis.redshifts})
    return f"data={digest} lnL={analysis.log_likelihood(templates, point):.4f}"


def what_changed(recorded: str, now: str) -> str | None:
    """How the likelihood with the fingerprint `now` differs from the one `recorded`, if it does."""
    old = _PATTERN.search(recorded)
    new = _PATTERN.search(now)
    if not (old and new):
        return "it was begun by version 0.1, whose model and defaults have since been corrected"
    if old["data"] != new["data"]:
        return "the data have changed since it was begun, or their `redshift_error` or `purity`"
    if not isclose(float(old["lnL"]), float(new["lnL"]), rel_tol=_RELATIVE, abs_tol=_ABSOLUTE):
        return (
            f"ln L at a test point was {old['lnL']} and is now {new['lnL']}, so the covariance, a"
            " window, an option or the release of this package has changed since it was begun"
        )
    return None
