"""What a catalogue gets wrong: errors in its redshifts, and interlopers."""

from .._options import number, refusal

IMPURITIES = {"redshift_error": 0.0, "purity": 1.0}
"""The keys of a sample, and their values for a perfect catalogue."""
SPEED_OF_LIGHT = 299_792.458  # km/s
# Photometric redshifts reach 0.05, and a velocity in km/s is above 1.
_LARGEST_REDSHIFT_ERROR = 0.1


def checked_redshift_error(value: object, where: str) -> float:
    """σ_z/(1 + z), from 0 up. `where` names the key or flag in a message."""
    error = number(value, where, least=0)
    if error > _LARGEST_REDSHIFT_ERROR:
        raise refusal(
            value,
            where,
            f"sigma_z/(1 + z), which has no unit and is at most {_LARGEST_REDSHIFT_ERROR}. "
            f"An error of {error:g} km/s is {error / SPEED_OF_LIGHT:.3g}",
        )
    return error


def checked_purity(value: object, where: str) -> float:
    """The fraction of a catalogue that is not interlopers. `where` is as above."""
    purity = number(value, where, above=0)
    if purity > 1:
        raise refusal(
            value,
            where,
            "the fraction of the catalogue that is not interlopers: above 0 and at most 1, "
            "not a percentage",
        )
    return purity


def impurities_of(sample: object) -> dict[str, float]:
    """Those of the `IMPURITIES` in which a `Sample` or a `Setup` is not perfect."""
    values = {key: getattr(sample, key) for key in IMPURITIES}
    return {key: value for key, value in values.items() if value != IMPURITIES[key]}
