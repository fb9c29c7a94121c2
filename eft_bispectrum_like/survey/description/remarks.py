"""The notes on a sample: where its keys and its files differ, and which rows no fit will use."""

import numpy as np

from ..bins import centres_close, is_isotropic
from ..readers.notes import assumed, left_out
from ..readers.options import Options
from ..readers.source import Reading
from ..sample import Sample

# Numbers that agree this well are one number, printed with fewer digits.
_SAME = 1e-3


def _differs(used: float, in_file: float) -> bool:
    return abs(used - in_file) > _SAME * abs(in_file)


def _on_keys(sample: Sample, options: Options, readings: dict[str, Reading]) -> list[str]:
    """The keys that override a file, stand in for what it lacks, or have no effect."""
    notes = []
    for (key, reading), part in zip(readings.items(), sample.measurements.values(), strict=True):
        redshift, fiducial = sample.frame(part)
        if reading.redshift is not None and _differs(redshift, reading.redshift):
            notes.append(f"{key}: `redshift` overrides the file's {reading.redshift:g}")
        if reading.fiducial and (fiducial or "none") != reading.fiducial:
            notes.append(f"{key}: `fiducial` overrides the file's")
        if reading.density and "density" not in options:
            notes.append(assumed("density = 1/(the shot noise of P0)", "else give `density`"))
        elif reading.density and _differs(sample.density, reading.density):
            notes.append(f"`density` overrides 1/(the shot noise of P0) = {reading.density:.4g}")
    # A window's input may be in 1/Mpc, though the data are not.
    files = [file for reading in readings.values() for file in reading.as_listed]
    converts = any(file.unit != 1 or file.options.has_window for file in files)
    if "h" in options and not converts:
        notes.append("`h` is not used, as k is taken in h/Mpc; else give `k_unit: 1/Mpc`")
    return notes


def _on_rows(sample: Sample) -> list[str]:
    """The rows that no cut can take."""
    notes = []
    for part in sample.measurements.values():
        bins = part.bins
        anisotropic = [bins.label(ell) for ell in np.unique(bins.ell) if not is_isotropic(ell)]
        if anisotropic and not sample.redshift_space:
            notes.append(left_out(anisotropic, "the sample is in real space"))
        unclosed = int((~centres_close(bins)).sum())
        if unclosed and not sample.keep_partly_closed:
            what = f"{unclosed} rows of B, which `keep_partly_closed: true` keeps"
            notes.append(left_out(what, "the centres of their sides do not close"))
    return notes


def remarks(sample: Sample, options: Options, readings: dict[str, Reading]) -> tuple[str, ...]:
    """For the `sample` that its `options` and the `readings` of its files have made."""
    return (*_on_keys(sample, options, readings), *_on_rows(sample))
