"""What a run tells its user: what is fitted, and which warnings came up how often."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import AccuracyWarning
from ..survey import Sample, Selection
from ..survey.datasets.summary import impurity_lines
from ..survey.statistics import Statistic
from .options import Options
from .weighting import Weighting

_COMMON_SHARE = 0.2  # a warning at more of the steps than this concerns the posterior
_ENOUGH_STEPS = 200  # to judge that share by, since a chain's first steps may lie far off
_ORTHOGONAL_NAMES = {
    "full": "the full template of Senatore, Smith and Zaldarriaga, not the separable one of Planck",
    "separable": "the separable template of Planck, not the full one of Senatore et al.",
}
_log = logging.getLogger(__name__)


def log_orthogonal_template(options: Options) -> None:
    """Say which of the two shapes that are called orthogonal the model has, if either."""
    if "ortho" in options.fnl:
        _log.info("fNL_ortho uses %s.", _ORTHOGONAL_NAMES[options.orthogonal_template])


def describe_sample(
    source: str, sample: Sample, selection: Selection, options: Options, weighting: Weighting
) -> str:
    """A few lines on the `selection` of a `sample`, and on its `weighting`."""
    setup = selection.setup
    points = len(selection.labels)
    lines = [f"Sample {sample.name} of {source}: z = {setup.redshift:g}, {points} points"]
    lines += [_describe_rows(x, selection, options) for x in dict.fromkeys(selection.labels)]
    lines += impurity_lines(sample)
    unfitted = [x for x in sample.available() if x not in selection.labels and x != "Q0"]
    if unfitted:
        lines.append(f"not fitted, under the options `cuts` and `bispectrum`: {' '.join(unfitted)}")
    if sample.bao and not setup.bao:
        lines.append("not fitted, without the option `bao: true`: BAO")
    of_covariance = [note for note in sample.notes if note.startswith("covariance")]
    lines += [note for note in sample.notes if note not in of_covariance]
    origin = "; ".join(of_covariance) or "covariance: as stored"
    if selection.mocks is None:
        correction = "taken as exact, with no correction"
    else:
        correction = (
            f"from {selection.mocks} mocks, mock_correction {options.mock_correction}"
            f" (its inverse times {weighting.precision_factor:.4f})"
        )
    lines.append(f"{origin}; {correction}")
    if weighting.is_compressed:
        lines.append(
            f"compressed to {weighting.numbers} numbers: χ² is of all the points, but ln L compares"
            " only with fits of the same `bispectrum`, `damping` and `preset`"
        )
    return "\n  ".join(lines)


def _describe_rows(label: str, selection: Selection, options: Options) -> str:
    """One line on the points with this `label`."""
    setup = selection.setup
    statistic = Statistic.of(label)
    if statistic is Statistic.BAO:
        assert setup.bao is not None
        return f"{label}: BAO at z = {setup.bao.redshift:g}"
    k = selection.k[np.array(selection.labels) == label]
    line = f"{label}: {len(k)} points, k = {k[k > 0].min():.4g} to {k.max():.4g} h/Mpc"
    if statistic is Statistic.BISPECTRUM:
        line += f", {options.bispectrum}"
        if setup.bispectrum_redshift != setup.redshift:
            line += f", z = {setup.bispectrum_redshift:g}"
    return line


class WarningTally:
    """Counts the warnings of a sampler's steps, and logs each kind once.

    One that comes at the first step, or at many, concerns the posterior, and is logged at once.
    The rest come from far-off proposals, and wait for `close`. A kind is a file and a line.
    """

    def __init__(self, log: logging.Logger) -> None:
        self._log, self._steps = log, 0
        self._counts: Counter[tuple[str, int]] = Counter()
        self._unreported: dict[tuple[str, int], str] = {}

    @contextmanager
    def step(self) -> Iterator[None]:
        """Around the work on one cosmology."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            yield
        self._steps += 1
        messages = {(warning.filename, warning.lineno): str(warning.message) for warning in caught}
        for kind, message in messages.items():
            if kind not in self._counts:
                self._unreported[kind] = message
            self._counts[kind] += 1
            common = self._counts[kind] > _COMMON_SHARE * max(self._steps, _ENOUGH_STEPS)
            if kind in self._unreported and (self._steps == 1 or common):
                self._report(kind, logging.WARNING)

    def close(self) -> None:
        for kind in list(self._unreported):
            common = self._counts[kind] > _COMMON_SHARE * self._steps
            self._report(kind, logging.WARNING if common else logging.INFO)

    def _report(self, kind: tuple[str, int], level: int) -> None:
        self._log.log(
            level,
            "At %d of %d cosmologies so far, rejected proposals included: %s",
            self._counts[kind],
            self._steps,
            self._unreported.pop(kind),
        )
