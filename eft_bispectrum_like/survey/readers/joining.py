"""One measurement from a list of files, such as one for each multipole."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ...errors import InputError
from ..bins import check_bins, join_bins, row_keys
from ..measurements import Measurement
from .notes import left_out
from .source import Reading


def _conventions(reading: Reading) -> dict[str, object]:
    part = reading.measurement
    return {
        "basis": part.bins.sides,
        "units": reading.unit,
        "shot noise": part.shot_noise,
        "weights": part.weights is None,
    }


def check_alike(
    readings: Sequence[Reading], names: Sequence[object], where: str, conventions: Iterable[str]
) -> None:
    """Refuse files or blocks, called `names`, that differ in any of these `_conventions`."""
    first = _conventions(readings[0])
    for reading, name in zip(readings, names, strict=True):
        if reading.covariance is not None:
            raise InputError(
                f"{where}: {name} has a covariance of its own, so it cannot be one of a list. "
                "Give it alone."
            )
        for convention in conventions:
            if _conventions(reading)[convention] != first[convention]:
                raise InputError(
                    f"{where}: {names[0]} and {name} differ in their {convention}. List only "
                    "files that agree in it."
                )


def _check_multipoles(readings: Sequence[Reading], paths: Sequence[Path], where: str) -> None:
    """Refuse two files that were read as the same multipole, over the same k."""
    for i, j in combinations(range(len(readings)), 2):
        first, second = readings[i].measurement.bins, readings[j].measurement.bins
        if len({*first.ell.tolist(), *second.ell.tolist()}) > 1:
            continue
        # The mean k of two multipoles need not be equal to the last digit.
        overlap = max(first.centre.min(), second.centre.min()) < min(
            first.centre.max(), second.centre.max()
        )
        shares_a_bin = not set(row_keys(first)).isdisjoint(row_keys(second))
        unnamed = readings[i].monopole_assumed or readings[j].monopole_assumed
        if shares_a_bin or (unnamed and overlap and first.sides == 1):
            letter = first.label(0)[0]
            raise InputError(
                f"{where}: {paths[i]} and {paths[j]} both read as {first.label(first.ell[0])}, at "
                "the same k. A file's name is never taken for its multipole: give one for each "
                f"file, as in `multipoles: [0, 2]`, or name it in a header, as {letter}2."
            )


def _joined_mean_k(parts: Sequence[Measurement]) -> Floats | None:
    if all(part.mean_k is None for part in parts):
        return None
    return np.vstack(
        [np.full(p.bins.lower.shape, np.nan) if p.mean_k is None else p.mean_k for p in parts]
    )


def _joined_weights(parts: Sequence[Measurement]) -> Floats | None:
    if all(part.weights is None for part in parts):
        return None
    return np.concatenate([np.ones(len(p.bins)) if p.weights is None else p.weights for p in parts])


def stacked(parts: Sequence[Measurement], names: Sequence[object]) -> tuple[Measurement, list[str]]:
    """The rows of all the `parts`, which are called `names`, with no window; and any notes."""
    bins = join_bins([part.bins for part in parts])
    origin = np.repeat(np.arange(len(parts)), [len(part.bins) for part in parts])
    check_bins(bins, lambda row: str(names[origin[row]]))
    modes = [part.modes for part in parts if part.modes is not None]
    places: list[str] = []
    for part, name in zip(parts, names, strict=True):
        places += part.places or [str(name)] * len(part.bins)
    measurement = replace(
        parts[0],
        bins=bins,
        values=np.concatenate([part.values for part in parts]),
        weights=_joined_weights(parts),
        window=None,
        modes=np.concatenate(modes) if len(modes) == len(parts) else None,
        mean_k=_joined_mean_k(parts),
        places=tuple(places),
    )
    if 0 < len(modes) < len(parts):
        return measurement, [left_out("the numbers of modes", "only some of the files have them")]
    return measurement, []


def with_stated_facts(readings: Sequence[Reading], where: str) -> Reading:
    """The first of the `readings`, with the redshift and the density that any of them states."""
    redshifts = {reading.redshift for reading in readings} - {None}
    if len(redshifts) > 1:
        raise InputError(f"{where}: the files state different redshifts. List those of one sample.")
    return replace(
        readings[0],
        redshift=redshifts.pop() if redshifts else None,
        density=next((reading.density for reading in readings if reading.density), None),
    )


def joined(readings: Sequence[Reading], paths: Sequence[Path], where: str) -> Reading:
    """The rows of all the `readings`, one file after another."""
    for reading, path in zip(readings, paths, strict=True):
        if reading.measurement.window is not None:
            raise InputError(
                f"{where}: {path} has a window of its own, so it cannot be one of a list of files. "
                "Give it alone."
            )
    check_alike(readings, paths, where, ("basis", "units", "shot noise", "weights"))
    _check_multipoles(readings, paths, where)
    measurement, of_joining = stacked([reading.measurement for reading in readings], paths)
    # The first note of each file names it. The others mostly repeat.
    notes = [reading.notes[0] for reading in readings]
    notes += [note for reading in readings for note in reading.notes[1:]]
    notes = list(dict.fromkeys(notes + of_joining))
    return replace(with_stated_facts(readings, where), measurement=measurement, notes=tuple(notes))
