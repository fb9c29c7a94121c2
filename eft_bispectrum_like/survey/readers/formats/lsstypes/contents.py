"""What one lsstypes file holds: measurements, windows, a covariance and BAO parameters."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy import sparse

from ....._arrays import Floats
from .....errors import InputError
from ....bao import BAO_KINDS
from ....bins import Bins, check_bins, join_bins, order_sides, side_order
from ....measurements import Window
from ...labelled import LabelledCovariance, LabelledWindow, Rows
from ...source import StatedBao
from .leaves import Leaf, bins_of, leaves_of, mean_k_of, type_of
from .storage import Group, opened

_CORRECTIONS = ("hartlap_factor", "percival_factor", "covariance_correction_factor")


@dataclass(frozen=True, eq=False)
class Statistic:
    """P or B: `values` for its `rows`, and `noise`, the mean that was taken from the monopole."""

    rows: Rows
    values: Floats
    mean_k: Floats
    noise: float | None
    redshift: float | None
    is_survey: bool


@dataclass(frozen=True, eq=False)
class Contents:
    """The parts of a file; `data` and `windows` by their letter, P or B."""

    data: dict[str, Statistic] = field(default_factory=dict)
    bao: StatedBao | None = None
    windows: dict[str, LabelledWindow] = field(default_factory=dict)
    covariance: LabelledCovariance | None = None


def _redshift(leaves: list[Leaf]) -> float | None:
    found = [z for leaf in leaves if (z := leaf.number("zeff")) is not None]
    if found and np.ptp(found) > 1e-3:
        raise leaves[-1].refusal(f"is one of multipoles with different zeff, {sorted(set(found))}")
    return found[0] if found else None


def _statistic(leaves: list[Leaf]) -> Statistic:
    bins = [bins_of(leaf, measured=True) for leaf in leaves]
    seen: dict[int, Leaf] = {}
    for leaf, part in zip(leaves, bins, strict=True):
        first = seen.setdefault(part.ell[0], leaf)
        if first is not leaf or part.lower.shape[1] != bins[0].lower.shape[1]:
            raise leaf.refusal(
                f"is a second {leaf.kind} beside {leaves[0].where}, and a sample has one"
            )
    joined, index = join_bins(bins), np.concatenate([leaf.index for leaf in leaves])
    values, modes, noise, norm = (
        np.concatenate(
            [
                leaf.array(name) if name in leaf.group else np.ones(len(leaf.index)) * absent
                for leaf in leaves
            ]
        )
        for name, absent in (("value", 0), ("nmodes", 1), ("num_shotnoise", 0), ("norm", 1))
    )
    modes = np.nan_to_num(modes)
    empty = (modes == 0) & modes.any()
    # A grid has cells for what was not measured, and a bin without edges may have no k.
    is_grid = "k1" in leaves[0].group or joined.lower.shape[1] == 3
    kept = (joined.centre > 0).all(axis=1) & ~(empty & is_grid)
    joined = joined.take(kept)
    check_bins(
        joined, lambda row: f"{leaves[0].where.rpartition('/')[0]}, row {index[kept][row] + 1}"
    )
    monopole = (joined.ell == 0) & ~empty[kept] & (np.nan_to_num(norm[kept]) != 0)
    # The library fills in one mode for each bin where none are given.
    rows = Rows(
        order_sides(joined),
        modes[kept] if modes.any() and (modes != 1).any() else None,
        index[kept],
    )
    return Statistic(
        rows,
        np.where(empty, np.nan, values)[kept],
        np.take_along_axis(np.vstack([*map(mean_k_of, leaves)])[kept], side_order(joined), axis=1),
        float(np.mean(noise[kept][monopole] / norm[kept][monopole])) if monopole.any() else None,
        _redshift(leaves),
        str(leaves[0].attributes.get("los")) in ("local", "firstpoint", "endpoint"),
    )


def _measured(group: Group, where: str) -> tuple[dict[str, Statistic], dict[str, Leaf], int]:
    """An `observable`: its statistics, its BAO parameters and the length of its vector."""
    leaves, bao = leaves_of(group, where), dict[str, Leaf]()
    for leaf in leaves:
        if leaf.kind == "other" or (
            leaf.kind in BAO_KINDS and bao.setdefault(leaf.kind, leaf) is not leaf
        ):
            raise leaf.refusal(
                f"is no multipole of P or B, nor a single one of {', '.join(BAO_KINDS)}"
            )
    by_letter = {
        letter: [x for x in leaves if x.kind == letter and len(x.index)] for letter in "PB"
    }
    statistics = {letter: _statistic(found) for letter, found in by_letter.items() if found}
    return statistics, bao, sum(len(leaf.index) for leaf in leaves)


def _matrix(group: Group, where: str, shape: tuple[int, int]) -> Floats:
    matrix = group.array("value").real.astype(float, copy=False)
    if matrix.shape != shape:
        raise InputError(
            f"{where} has shape {matrix.shape}, but its labels call for {shape}. Write it again."
        )
    return matrix


def _prior(leaf: Leaf) -> tuple[Floats, Floats]:
    """The mean and width of the normal prior on each amplitude of a template."""
    if "prior_variance" in leaf.attributes:
        variance = np.ravel(np.asarray(leaf.attributes["prior_variance"], float))
        mean: Floats = np.zeros(len(leaf.index))
        width = np.sqrt(np.where(variance < 0, np.nan, variance))
    elif leaf.labels.get("types", "theory") != "theory" and "scale" in leaf.group:
        mean, width = leaf.array("value"), leaf.array("scale")
    else:
        raise leaf.refusal(
            "is no multipole, BAO parameter or template with `prior_variance` or `scale`"
        )
    if width.shape != mean.shape or not np.isfinite(mean + width).all():
        raise leaf.refusal("is a template without one finite prior for each of its columns")
    return mean, width


def _priors(theory: list[Leaf]) -> dict[str, tuple[int, float, float]]:
    """The column, mean and width of each template. One `prior_variance` may serve a whole tree."""
    found = {}
    for leaf in theory:
        if leaf.kind == "other":
            shared = [
                x
                for x in theory
                if x.attributes.get("prior_variance") is leaf.attributes.get("prior_variance", 0)
            ]
            whole = replace(leaf, index=np.concatenate([x.index for x in shared or [leaf]]))
            for column, mean, width in zip(whole.index, *_prior(whole), strict=True):
                if column in leaf.index:
                    found[f"{leaf.where}[{column}]"] = (int(column), float(mean), float(width))
    return found


def _inputs(theory: list[Leaf], matrix: Floats, data: Bins) -> Window:
    """The columns that count, with those of the same point summed."""
    used = [leaf for leaf in theory if np.nan_to_num(matrix[:, leaf.index]).any()]
    if not used:
        raise ValueError("the window of a statistic is zero")
    parts = [bins_of(leaf, measured=False) for leaf in used]
    for leaf, part in zip(used, parts, strict=True):
        if part.lower.shape[1] != data.lower.shape[1]:
            raise leaf.refusal("enters the rows of another statistic or basis, which is not read")
    points, columns = order_sides(join_bins(parts)), np.concatenate([leaf.index for leaf in used])
    kept = np.logical_or(
        (points.lower > 0).all(axis=1), np.nan_to_num(matrix[:, columns]).any(axis=0)
    )
    points, columns = points.take(kept), columns[kept]
    keys = np.column_stack([points.ell, points.lower.round(9)])
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    place = np.argsort(np.argsort(first))[inverse.ravel()]
    summing = sparse.csr_array(
        (np.ones(len(place)), (columns, place)), shape=(matrix.shape[1], len(first))
    )
    return Window(points.take(np.sort(first)), matrix @ summing)


def _windows(group: Group, where: str) -> tuple[dict[str, LabelledWindow], dict[str, Leaf]]:
    """The window of each statistic, and the BAO parameters among the columns."""
    statistics, bao, size = _measured(group.group("observable"), f"{where}/observable")
    theory = leaves_of(group.group("theory"), f"{where}/theory")
    matrix = _matrix(group, where, (size, sum(len(leaf.index) for leaf in theory)))
    priors, columns = _priors(theory), {x.kind: x for x in theory if x.kind in BAO_KINDS}
    for kind, leaf in bao.items():
        row = matrix[leaf.index[0]]
        if kind not in columns or np.count_nonzero(row) != 1 or row[columns[kind].index[0]] != 1:
            raise leaf.refusal("has a window that is not the identity, which is not read")
    windows = {}
    for letter, statistic in statistics.items():
        block = matrix[statistic.rows.index]
        for leaf in columns.values():
            if np.nan_to_num(block[:, leaf.index]).any():
                raise leaf.refusal(f"enters the rows of {letter}, which is not read")
        multipoles = [leaf for leaf in theory if leaf.kind in ("P", "B")]
        windows[letter] = LabelledWindow(
            where=where,
            rows=statistic.rows,
            window=_inputs(multipoles, block, statistic.rows.bins),
            offset=sum(
                (block[:, i] * mean for i, mean, _ in priors.values()), np.zeros(len(block))
            ),
            templates={
                name: block[:, i] * width
                for name, (i, _, width) in priors.items()
                if block[:, i].any()
            },
            redshift=statistic.redshift,
        )
    return windows, columns


def _covariance(group: Group, path: Path, where: str, is_dr1: bool) -> LabelledCovariance:
    statistics, bao, size = _measured(group.group("observable"), f"{where}/observable")
    attributes = group.attributes
    applied = [name for name in _CORRECTIONS if np.asarray(attributes.get(name, 1), float) != 1]
    corrected = (
        "as in all DR1 likelihoods" if is_dr1 else f"by {', '.join(applied)}" if applied else None
    )
    mocks = int(np.asarray(attributes.get("nobs") or 0, float))
    return LabelledCovariance(
        path=path,
        matrix=_matrix(group, where, (size, size)),
        rows={letter: statistic.rows for letter, statistic in statistics.items()},
        bao={kind: int(leaf.index[0]) for kind, leaf in bao.items()},
        mocks=mocks if mocks > 0 and not corrected else None,
        corrected=corrected,
    )


def _bao(measured: dict[str, Leaf], theory: dict[str, Leaf]) -> StatedBao | None:
    leaves = [*theory.values(), *measured.values()]
    hubble, transverse = (
        next(filter(None, (leaf.number(name) for leaf in leaves)), None)
        for name in ("DH_over_rd_fid", "DM_over_rd_fid")
    )
    values = {kind: float(leaf.array("value")[0]) for kind, leaf in measured.items()}
    return (
        StatedBao(values, _redshift([*measured.values()]), (hubble, transverse)) if values else None
    )


def read_contents(path: Path) -> Contents:
    """A measurement or several, a window, a covariance, or a likelihood that has all three."""
    with opened(path) as top:
        kind, where = type_of(top), str(path)
        if kind == "windowmatrix":
            return Contents(windows=_windows(top, where)[0])
        if kind == "covariancematrix":
            return Contents(covariance=_covariance(top, path, where, is_dr1=False))
        if kind != "gaussianlikelihood":
            data, bao, _ = _measured(top, where)
            return Contents(data, _bao(bao, {}))
        observable = top.group("observable")
        data, bao, _ = _measured(observable, f"{where}/observable")
        windows, theory = _windows(top.group("window"), f"{where}/window")
        # DR1 keeps the redshift with the data, and does not record its corrections.
        is_dr1 = "spectrum" in observable and "zeff" in observable.group("spectrum").attributes
        if is_dr1:
            windows = {letter: replace(window, redshift=None) for letter, window in windows.items()}
        covariance = _covariance(top.group("covariance"), path, f"{where}/covariance", is_dr1)
        return Contents(data, _bao(bao, theory), windows, covariance)
