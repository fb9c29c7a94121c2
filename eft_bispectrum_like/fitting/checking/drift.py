"""The results against k_max, and whether they move by more than nested cuts allow.

A cut shares its data with every lower one, so their results differ by far less than their errors:
with exact weights the difference has the variance σ²(lower) − σ²(higher).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from .cuts import PARTS, ladder
from .flags import MARGIN, Flag, cut_flags, level_by_chance, main_causes, safe_cuts
from .linear_fit import Cuts, LinearFit, Solution

# In a result's errors. With a limit near 3.5, a move of under half an error is then never flagged.
_LEAST_SCATTER = 0.15


@dataclass(frozen=True)
class CutResult:
    """The results with one part of the data cut at `k_max`, in h/Mpc. At 0 it is left out.

    Attributes
    ----------
    values, errors : by parameter.
    scatter : by parameter, the standard deviation of its difference from the whole fit's value.
    """

    k_max: float
    values: dict[str, float]
    errors: dict[str, float]
    scatter: dict[str, float]


class _Descent(NamedTuple):
    """From some cuts down to a `k_max` of one `part`. The arrays are (results,)."""

    part: str
    k_max: float
    change: Floats
    errors: Floats  # at the lower cut
    scatter: Floats
    unit: Floats  # the scatter, or `_LEAST_SCATTER`
    to_prior: Floats  # the responses of `change`, as in a `Solution`
    to_data: dict[str, Floats]

    @property
    def significance(self) -> float:
        return float(np.abs(self.change / self.unit).max(initial=0))


def _descent(fit: LinearFit, part: str, k_max: float, upper: Solution, lower: Solution) -> _Descent:
    to_prior = lower.to_prior - upper.to_prior
    to_data: dict[str, Floats]
    to_data = {name: lower.to_data[name] - upper.to_data[name] for name in fit.samples}
    scatter = np.sqrt(fit.covariance_of(to_prior, to_data).diagonal().clip(0))
    change = fit.results.slopes @ (lower.step - upper.step)
    unit = np.maximum(scatter, _LEAST_SCATTER * upper.errors)
    return _Descent(part, k_max, change, lower.errors, scatter, unit, to_prior, to_data)


def _descents(fit: LinearFit, names: Sequence[str], cuts: Cuts) -> Iterator[_Descent]:
    """From these `cuts`, down the ladder of each part of the samples with these `names`."""
    upper = fit.solve(cuts)
    for part in PARTS:
        for k_max in ladder([fit.samples[name].cuts for name in names], part)[1:]:
            lowered = dict(cuts)
            for name in names:
                limits = cuts.get(name, {})
                if k_max < limits.get(part, np.inf):
                    lowered[name] = {**limits, part: k_max}
            if lowered != cuts:
                yield _descent(fit, part, k_max, upper, fit.solve(lowered))


def _worst(descents: Sequence[_Descent]) -> _Descent:
    return max(descents, key=lambda descent: descent.significance)


def _is_steady(fit: LinearFit, names: Sequence[str], limit: float, cuts: Cuts) -> bool:
    """Whether `cuts` drop data, and below them these samples do not drift, jointly or alone."""
    if all(fit.samples[name].cuts.kept(cuts[name]).all() for name in names):
        return False
    groups = [names, *([name] for name in names)] if len(names) > 1 else [names]
    descents = chain.from_iterable(_descents(fit, group, cuts) for group in groups)
    return all(descent.significance < limit for descent in descents)


def _limit(fit: LinearFit, descents: Sequence[_Descent]) -> float:
    """The significance that noise gives the worst of all these `descents` only by rare chance."""
    units = np.concatenate([descent.unit for descent in descents])[:, None]
    to_prior = np.vstack([descent.to_prior for descent in descents]) / units
    to_data = {
        name: np.vstack([descent.to_data[name] for descent in descents]) / units
        for name in fit.samples
    }
    return level_by_chance(fit.covariance_of(to_prior, to_data))


def _finding(fit: LinearFit, descent: _Descent, whose: str, limit: float) -> str:
    worst = int(np.abs(descent.change / descent.unit).argmax())
    in_errors = -descent.change[worst] / fit.whole.errors[worst]
    beyond = f" beyond k = {descent.k_max:g} h/Mpc" if descent.k_max else ""
    return (
        f"{descent.part} of {whose}{beyond} moves {fit.results.names[worst]} by {in_errors:+.1f}σ."
        f" That is {descent.significance:.1f} times the scatter of nested cuts, where noise reaches"
        f" {limit:.1f}."
    )


class Drift:
    """The ladders of all samples together, and of each alone."""

    def __init__(self, fit: LinearFit) -> None:
        self._fit = fit
        self._together = list(_descents(fit, list(fit.samples), {}))
        self._alone = dict.fromkeys(fit.samples, self._together)
        if len(fit.samples) > 1:
            self._alone = {name: list(_descents(fit, [name], {})) for name in fit.samples}

    def scans(self) -> dict[str, list[CutResult]]:
        """By part, the results with all samples cut alike, from the lowest cut to the fit's own."""
        fit = self._fit
        names = fit.results.names

        def result(k_max: float, change: Floats, errors: Floats, scatter: Floats) -> CutResult:
            arrays = (fit.results.best + change, errors, scatter)
            return CutResult(k_max, *(dict(zip(names, x.tolist(), strict=True)) for x in arrays))

        scans = {}
        none = np.zeros(len(names))
        for part in PARTS:
            rungs = ladder([sample.cuts for sample in fit.samples.values()], part)
            descents = [descent for descent in reversed(self._together) if descent.part == part]
            if rungs:
                scans[part] = [result(x.k_max, x.change, x.errors, x.scatter) for x in descents]
                scans[part].append(result(rungs[0], none, fit.whole.errors, none))
        return scans

    def flags(self) -> list[Flag]:
        """For the samples that cause a drift, if there is one."""
        fit = self._fit
        if not self._together:
            return []
        limit = _limit(fit, list(chain(self._together, *self._alone.values())))
        worst = {name: _worst(descents) for name, descents in self._alone.items() if descents}
        sizes = {name: descent.significance for name, descent in worst.items()}

        # A sample that fails makes the others drift a little too, as their weight against it grows.
        causes = [name for name in main_causes(sizes) if sizes[name] > limit]
        findings = {name: _finding(fit, worst[name], name, limit) for name in causes}
        if not causes and _worst(self._together).significance > limit:
            causes = main_causes(sizes)
            finding = _finding(fit, _worst(self._together), "all samples", limit)
            findings = dict.fromkeys(causes, finding)
        if not causes:
            return []
        cuts = safe_cuts(fit, causes, partial(_is_steady, fit, causes, MARGIN * limit))
        return cut_flags(fit, "drift", findings, cuts)
