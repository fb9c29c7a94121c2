"""The basis of each statistic: the one named, or the smallest that the data's errors allow."""

import logging
from collections.abc import Callable, Mapping

from ..engine.basis import Basis, get_basis
from ..model.basis_error import mimicked
from ..model.survey_model import SurveyModel
from ..model.typical import typical_galaxies
from .marginal import SampleLikelihood
from .nuisance import Nuisance

MOST_DELTA_CHI2 = 0.05
_CANDIDATES = {"P": ("bao",), "B": ("paper", "bao3", "bao")}
_CALIBRATION = {"P": 1, "B": 4}
"""The estimate leaves out the loops' other uses of the residual, which in B double the error."""
_log = logging.getLogger(__name__)


def basis_error_meter(
    plain: SurveyModel, likelihoods: Mapping[str, SampleLikelihood], nuisance: Nuisance
) -> Callable[[str, Basis], float]:
    """(statistic, basis) → about the Δχ² of that basis, with the linear parameters marginalised.

    It takes typical galaxies and a typical cosmology, so only the data's errors enter.
    """
    setups = {name: own.selection.setup for name, own in likelihoods.items()}
    redshifts = {z for setup in setups.values() for z in setup.redshifts}
    exact = plain.templates({z: mimicked(z, None) for z in redshifts})

    def measure(letter: str, basis: Basis) -> float:
        rough, total = plain.templates({z: mimicked(z, basis) for z in redshifts}), 0.0
        for name, likelihood in likelihoods.items():
            values = typical_galaxies(setups[name].redshift)
            rows = [
                label[0] in {"P": "PQ", "B": "B"}[letter] for label in likelihood.selection.labels
            ]
            shift = (rough[name](values) - exact[name](values)) * rows
            widths = nuisance.linear_prior(name, values["b1"], 1.0)[1]
            total += likelihood.distance(shift, exact[name], values, widths)
        return total * _CALIBRATION[letter]

    return measure


def smallest_bases(named: Mapping[str, Basis | None]) -> dict[str, Basis]:
    """What `choose_bases` gives for large errors."""
    return {letter: named[letter] or get_basis(own[0]) for letter, own in _CANDIDATES.items()}


def choose_bases(
    named: Mapping[str, Basis | None], used: list[str], error: Callable[[str, Basis], float]
) -> dict[str, Basis]:
    """The basis of "P" and of "B". Only the statistics whose loops are `used` are judged."""
    chosen = {}
    for letter, names in _CANDIDATES.items():
        given = named[letter]
        for basis in [given] if given else map(get_basis, names):
            chosen[letter], size = basis, error(letter, basis) if letter in used else 0.0
            if size <= MOST_DELTA_CHI2:
                break
        if letter not in used:
            continue
        text = f"The loops of {letter} take the basis {basis.name}, which costs Δχ² ≈ {size:.2g}"
        # The estimate is rough. With no finer basis to take, only a clear excess asks for cuts.
        finest = basis.name == names[-1]
        if size <= (limit := MOST_DELTA_CHI2 * (2 if finest else 1)):
            _log.info("%s.", text)
        else:
            remedy = "Lower the cuts" if finest else "Remove the option `basis`"
            _log.warning("%s: too coarse for these data (over %g). %s.", text, limit, remedy)
    return chosen
