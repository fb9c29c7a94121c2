"""Cut and merge a measurement together with a window or a covariance that names its own bins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ...errors import InputError
from ..bins import Bins
from ..measurements import Window
from .labelled import LabelledCovariance, LabelledWindow, Rows, common_rows
from .notes import assumed
from .source import STATISTICS, Reading

_SAME_Z = 1e-3  # Redshifts are often rounded to three decimals.
_SAME_WIDTH = 1e-4  # relative: edges that two files print to different digits


def _matched(reading: Reading, rows: Rows, what: str) -> tuple[Reading, sparse.csr_array]:
    """The reading on the bins that it shares with `rows`, and the matrix that takes them there."""
    part = reading.measurement
    bins, from_data, from_file = common_rows(part.bins, part.modes, rows, what)
    if from_data.nnz == len(bins) and _same_widths(part.bins.take(from_data.indices), bins):
        new = part.take(from_data.indices)
    else:
        window = part.window
        if part.weights is not None:
            raise InputError(
                f"{what} has wider bins than data with `weights`. Merge the data first."
            )
        if window is None and bins.sides > 1:
            # Merged bins of B need not fill the wide one: those on the diagonal do not.
            window = Window(part.bins, np.eye(len(part.bins)))
        new = replace(
            part,
            bins=bins,
            values=from_data @ part.values,
            window=window and Window(window.bins, from_data @ window.matrix),
            modes=None if part.modes is None else (from_data != 0) @ part.modes,
            mean_k=None if part.mean_k is None else from_data @ part.mean_k,
            places=(),
        )
    if len(bins) < len(part.bins):
        change = f"{len(bins)} of {len(part.bins)} rows are left once they match those of {what}"
        reading = reading.noting(change)
    if from_data.nnz > len(bins) and part.modes is None:
        reading = reading.noting(assumed("merged bins weigh as their volumes", "else give `modes`"))
    templates = {name: from_data @ column for name, column in reading.templates.items()}
    return replace(reading, measurement=new, templates=templates, blocks=None), from_file


def _same_widths(first: Bins, second: Bins) -> bool:
    return np.allclose(first.upper - first.lower, second.upper - second.lower, rtol=_SAME_WIDTH)


def with_window(reading: Reading, window: LabelledWindow) -> Reading:
    """The measurement with this window, less its templates at the means of their priors."""
    if reading.measurement.window is not None:
        raise InputError(
            f"{reading.options.where}: the file has a window already. Remove `window`."
        )
    reading, rows = _matched(reading, window.rows, window.where)
    part = replace(
        reading.measurement,
        values=reading.measurement.values - rows @ window.offset,
        window=Window(window.window.bins, rows @ window.window.matrix),
    )
    if window.templates:
        reading = reading.noting(
            f"{len(window.templates)} systematic templates are marginalised through the covariance"
        )
    if window.redshift and reading.redshift and abs(window.redshift - reading.redshift) > _SAME_Z:
        reading = reading.noting(
            f"z = {window.redshift:g} is the window's; the data state {reading.redshift:g}"
        )
    return replace(
        reading,
        measurement=part,
        redshift=window.redshift or reading.redshift,
        templates={name: rows @ column for name, column in window.templates.items()},
    )


def cut_together(
    readings: dict[str, Reading], bao: Sequence[str], covariances: Sequence[LabelledCovariance]
) -> tuple[dict[str, Reading], LabelledCovariance]:
    """The readings and their covariance, on the same rows: P, B, then the `bao` parameters.

    Several `covariances` are of different statistics, which are then uncorrelated.
    """
    names = " and ".join(str(covariance.path) for covariance in covariances)
    if len({(covariance.mocks, bool(covariance.corrected)) for covariance in covariances}) > 1:
        raise InputError(
            f"{names} differ in their mocks or corrections. Give one joint covariance."
        )
    matrix = linalg.block_diag(*(covariance.matrix for covariance in covariances))
    identity = sparse.eye_array(len(matrix), format="csr")
    cut = dict(readings)
    blocks = []
    starts = np.cumsum([0, *(len(covariance.matrix) for covariance in covariances)])
    for key in (*readings, *bao):
        name = STATISTICS.get(key, key)
        holders = [
            i
            for i, candidate in enumerate(covariances)
            if name in {*candidate.rows, *candidate.bao}
        ]
        if len(holders) != 1:
            remedy = "Give one that has" + (", or `bao: none`" if key in bao else "")
            raise InputError(
                f"{names}: {name} is covered {len(holders)} times, not once. {remedy}."
            )
        covariance = covariances[holders[0]]
        start = starts[holders[0]]
        if key in bao:
            blocks.append(identity[[start + covariance.bao[key]]])
        else:
            rows = covariance.rows[name]
            cut[key], merging = _matched(cut[key], rows, str(covariance.path))
            blocks.append(merging @ identity[start + rows.index])
    if len(covariances) > 1 and cut:
        last = list(cut)[-1]
        files = " and ".join(covariance.path.name for covariance in covariances)
        note = assumed(f"{files} are uncorrelated", "else give one joint covariance")
        cut[last] = cut[last].noting(note)
    taking = sparse.vstack(blocks, format="csr")
    return cut, replace(covariances[0], matrix=(taking @ (taking @ matrix).T).T, rows={}, bao={})
