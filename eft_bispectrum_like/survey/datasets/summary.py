"""What was read from a dataset or a single file, and how it was understood, as text."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from ..._arrays import Integers
from ..bao import Bao
from ..bins import (
    COMPARED_DECIMALS,
    SIDES_BY_LENGTH,
    Bins,
    centres_close,
    format_k,
    row_order,
    side_ranks,
)
from ..covariance.true_scatter import why_gaussian_fails
from ..cuts import zero_mode_notes
from ..impurities import SPEED_OF_LIGHT
from ..measurements import Fiducial, Measurement, statistic_of
from ..plausibility import warn_of_measurement_units
from ..public.install import PUBLIC_DATASETS
from ..readers.formats import format_of
from ..readers.formats.lsstypes import is_lsstypes
from ..readers.source import FileOptions, Reading, Source
from ..readers.stored import is_dataset_file
from ..sample import Dataset, Sample
from ..statistics import Statistic
from .description import load_dataset, shipped_datasets


def _sides(bins: Bins) -> str:
    """The sides to which these multipoles of triangles refer. Each row has its own side first."""
    first, second, third = bins.centre.round(COMPARED_DECIMALS).T
    is_about = {
        "longest": first >= second,
        "middle": (first <= second) & (first >= third),
        "shortest": first <= third,
    }
    for side, rows in is_about.items():
        if rows.all():
            return f"the {side} side"
    counts = zip(SIDES_BY_LENGTH, np.bincount(side_ranks(bins.centre), minlength=3), strict=True)
    listed = ", ".join(f"{side} {count}" for side, count in counts if count)
    return f"the sides: {listed} (a tie counts as the longer)"


def _multipole(part: Measurement, rows: Integers, every_row: bool, unit: str) -> list[str]:
    """The lines on these `rows` of one multipole: a heading, and its first and last values."""
    bins = part.bins.take(rows)
    values = part.values[rows]
    heading = (
        f"{bins.label(bins.ell[0])}: {len(bins)} bins, "
        f"k from {bins.centre.min():.6g} to {bins.centre.max():.6g} {unit}"
    )
    if unclosed := np.count_nonzero(~centres_close(bins)):
        heading += f", {unclosed} with centres that do not close"
    if empty := np.count_nonzero(np.isnan(values)):
        heading += f", {empty} without a value"
    if bins.sides == 3 and bins.ell[0]:
        heading += f", about {_sides(bins)}"
    shown = range(len(bins)) if every_row else sorted({0, len(bins) - 1})
    centre = bins.centre
    return [heading] + [f"  k = {format_k(centre[row])}: {values[row]:.7g}" for row in shown]


def _measurement(part: Measurement, every_row: bool, unit: str = "h/Mpc") -> list[str]:
    """The lines on each multipole, and on the weights, window and modes. `unit` is that of k."""
    statistic = statistic_of(part.bins)
    order = row_order(part.bins)
    order = order[~part.zero_mode[order]]  # A note speaks of it.
    ells = part.bins.ell[order]
    lines = []
    for ell in dict.fromkeys(ells.tolist()):
        lines += _multipole(part, order[ells == ell], every_row, unit)
    if part.weights is not None:
        lines.append(f"{statistic} weights: {part.weights.min():.3g} to {part.weights.max():.3g}")
    if part.window is not None:
        inputs = part.window.bins
        k_range = f"k from {inputs.centre.min():.4g} to {inputs.centre.max():.4g}"
        labels = " ".join(inputs.label(ell) for ell in np.unique(inputs.ell))
        lines.append(f"{statistic} window: {len(inputs)} inputs, {k_range}, of {labels}")
    if part.modes is not None:
        modes = part.modes
        lines.append(f"{statistic} modes in a bin: {modes.min():.3g} to {modes.max():.3g}")
    return lines


def _noise(part: Measurement) -> str:
    return f"shot noise {'included' if part.shot_noise else 'subtracted'}"


def _fiducial(fiducial: Fiducial | None) -> str:
    if fiducial is None:
        return "no AP effect"
    return f"fiducial H/H0 = {fiducial.hubble:.5f}, (1 + z) D_A = {fiducial.distance:.2f} Mpc/h"


def _origin(mocks: int | None) -> str:
    return f"from {mocks} mocks" if mocks else "taken as exact"


def _bao(sample: Sample, bao: Bao) -> list[str]:
    heading = (
        f"BAO: z = {bao.redshift:g}, fiducial D_H/r_d = {bao.hubble_distance:.4f}, "
        f"D_M/r_d = {bao.transverse_distance:.4f}"
    )
    if not sample.bao_default:
        heading += ", with `bao: true`"
    errors = np.sqrt(sample.covariance.diagonal()[sample.rows[Statistic.BAO]])
    rows = zip(bao.kinds, bao.values, errors, strict=True)
    return [heading] + [f"  {kind} = {value:.5f} +- {error:.5f}" for kind, value, error in rows]


def impurity_lines(sample: Sample) -> list[str]:
    """What `data show` and the log of a fit say of a redshift error and of interlopers."""
    lines = []
    if sample.redshift_error and sample.measurements:
        velocity = SPEED_OF_LIGHT * sample.redshift_error
        smearing = " and ".join(
            f"{statistic} by {sample.smearing(part):.3g}"
            for statistic, part in sample.measurements.items()
        )
        lines.append(
            f"redshift_error = {sample.redshift_error:g} ({velocity:.0f} km/s), which smears "
            f"{smearing} Mpc/h along the line of sight"
        )
    if sample.purity < 1 and sample.measurements:
        lines.append(
            f"purity = {sample.purity:g}: {100 * (1 - sample.purity):.3g}% of the density are "
            "unclustered interlopers"
        )
    return lines


def _sample(sample: Sample, every_row: bool) -> list[str]:
    """The lines on a sample: its numbers, its notes, each statistic, and what can be fitted."""
    lines = []
    if sample.measurements:  # BAO alone has no use for these.
        space = "redshift" if sample.redshift_space else "real"
        lines += [
            f"z = {sample.redshift:g}, density = {sample.density:.4g} (h/Mpc)^3, {space} space",
            _fiducial(sample.fiducial),
        ]
        lines += impurity_lines(sample)
    if sample.box_size:
        lines.append(f"discrete modes of a box of {sample.box_size:g} Mpc/h")
    lines += sample.notes
    for statistic, part in sample.measurements.items():
        lines.append(f"{statistic}: {_noise(part)}")
        if sample.frame(part) != sample.frame(None):
            redshift, fiducial = sample.frame(part)
            lines.append(f"{statistic}: z = {redshift:g}, {_fiducial(fiducial)}")
        lines += _measurement(part, every_row)
    labels = sample.available()
    if sample.bao:
        lines += _bao(sample, sample.bao)
        labels += sample.bao.kinds
    size = len(sample.values)
    lines.append(f"covariance: {size} x {size}, {_origin(sample.mocks)}")
    if reason := why_gaussian_fails(sample.true_scatter, np.inf):
        lines.append(reason)
    lines.append(f"can fit: {' '.join(labels)}")
    return lines


def _dataset(dataset: Dataset, every_row: bool) -> list[str]:
    lines = [f"Dataset {dataset.name}", *dataset.description.splitlines()]
    for name, sample in dataset.samples.items():
        lines += ["", f"Sample {name}"]
        lines += [f"  {line}" for line in _sample(sample, every_row)]
    return lines


def _stated_facts(reading: Reading, key: str | None) -> list[str]:
    """What the part `key` of a file states beside its values."""
    facts = []
    if key:
        facts.append(f"key: {key}")
    if reading.redshift:
        facts.append(f"z = {reading.redshift:g}")
    if reading.density:
        facts.append(f"density = {reading.density:g}")
    if reading.covariance and reading.covariance.corrected:
        facts.append("covariance corrected already")
    elif reading.covariance:
        facts.append(f"covariance {_origin(reading.covariance.mocks)}")
    return facts


def _file(path: Path, every_row: bool) -> list[str]:
    """A file on its own, with each of its parts."""
    file_format = format_of(Source(path, FileOptions(where=str(path))))
    keys: Sequence[str | None] = file_format.keys(path) or [None]
    lines = []
    for key in keys:
        reading = file_format.read(Source(path, FileOptions(where=str(path), key=key)))
        if facts := _stated_facts(reading, key):
            lines += ["", ", ".join(facts)]
        if reading.fiducial:
            lines.append(_fiducial(None if reading.fiducial == "none" else reading.fiducial))
        if reading.k_unit == "h/Mpc":
            warn_of_measurement_units(reading.measurement, str(path))
        unit = reading.k_unit.replace("fundamental", "fundamental modes")
        lines += reading.notes
        lines += zero_mode_notes(reading.measurement)
        lines += _measurement(reading.measurement, every_row, unit)
        if reading.bao:
            values = [f"{kind} = {value:g}" for kind, value in reading.bao.values.items()]
            lines.append(f"BAO: {', '.join(values)}")
    return lines


def _is_measurement_file(what: str | PathLike[str]) -> bool:
    """Whether `what` is a file of some program, and not a dataset or the name of one."""
    if what in PUBLIC_DATASETS + shipped_datasets():
        return False
    path = Path(what).expanduser()
    if not (path.is_file() or is_lsstypes(path)):
        return False
    return path.suffix.lower() not in (".yaml", ".yml") and not is_dataset_file(path)


def summarise(
    what: Dataset | str | PathLike[str],
    *,
    packages_path: str | PathLike[str] | None = None,
    rows: bool = False,
) -> str:
    """The text of `data show`: what was read, and how it was understood.

    Parameters
    ----------
    what : Dataset, str or path
        A dataset, a name or path that `load_dataset` takes, or one file of measurements.
    packages_path : str or path, optional
        Where public datasets are installed, as for `load_dataset`.
    rows : bool
        Whether to list every value, and not only the first and last of each multipole.
    """
    if isinstance(what, Dataset):
        return "\n".join(_dataset(what, rows))
    if _is_measurement_file(what):
        lines = _file(Path(what).expanduser(), rows)
    else:
        lines = _dataset(load_dataset(what, packages_path=packages_path), rows)
    return "\n".join(lines).strip()
