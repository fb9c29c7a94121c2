"""The points of a fit: one linear map, applied to the data, their covariance and the theory."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Floats, Integers
from ..errors import InputError
from .bao import BAO_KINDS, Bao
from .bins import COMPARED_DECIMALS, SUGIYAMA, Bins, format_k, mirror_multipoles, no_bins, row_order
from .leakage import without_leakage
from .limits import check_size
from .matrices import (
    Matrix,
    check_positive_definite,
    check_positive_semidefinite,
    dense,
    transformed,
)
from .measurements import Measurement
from .merging import Rebin, checked_rebin, merged
from .statistics import Statistic

# Q0 = P(k, μ = 0) = P0 − P2/2 + 3 P4/8.
_Q0_WEIGHTS = (1.0, -1 / 2, 3 / 8)
# Two rows whose difference has less than this share of their variance are one number.
_SAME = 1e-8
_MIRROR_LABELS = {
    f"B{ell:03d}": f"B{mirror:03d}"
    for ell, mirror in zip(SUGIYAMA, mirror_multipoles(np.array(SUGIYAMA)), strict=True)
}


class _Block(NamedTuple):
    """One statistic's part of the response: the `matrix` from its theory to these `points`."""

    points: Integers
    matrix: Matrix


def _three_sides(k: Floats) -> Floats:
    """Centres (n, sides) as `Selection.k` has them."""
    if k.shape[1] == 2:
        return np.c_[k, np.zeros(len(k))]
    return np.broadcast_to(k, (len(k), 3))


def _is_identity(matrix: Matrix) -> bool:
    rows, columns = matrix.shape
    return rows == columns == np.sum(matrix != 0) and bool((matrix.diagonal() == 1).all())


class Points:
    """The `labels` and `k` of a `Selection`, and the `mixing` that takes all the data to it.

    It starts with no points. `rows` says where each statistic lies among all the data, and `where`
    names the sample in messages.
    """

    def __init__(
        self,
        measurements: Mapping[Statistic, Measurement],
        rows: Mapping[Statistic, slice],
        where: str,
    ) -> None:
        self._measurements = measurements
        self._rows = rows
        self._where = where
        self._identity = sparse.eye_array(rows[Statistic.BAO].stop, format="csr")
        self.mixing = self._identity[:0]  # (points, all the data)
        self.labels: list[str] = []
        self.k: Floats = np.zeros((0, 3))

    def _add(self, labels: list[str], k: Floats, mixing: sparse.csr_array) -> None:
        self.labels += labels
        self.k = np.vstack([self.k, k])
        self.mixing = sparse.vstack([self.mixing, mixing], format="csr")

    def add_bins(
        self, passing: Mapping[str, Integers], rebin: Rebin | None, box_size: float | None
    ) -> None:
        """Append the `passing` rows of each label, merged as `rebin` says."""
        factors = checked_rebin(rebin)
        for label, rows in passing.items():
            statistic = Statistic.of(label)
            weights = _Q0_WEIGHTS if label == "Q0" else (1.0,)
            terms = zip(weights, rows.T + self._rows[statistic].start, strict=True)
            to_fine_bins = sum(weight * self._identity[term] for weight, term in terms)
            part = self._measurements[statistic]
            where = f"{self._where}: {label}"
            merging, k = merged(part, rows[:, 0], factors[statistic], box_size, where)
            self._add([label] * len(k), _three_sides(k), merging @ to_fine_bins)

    def add_bao(self, bao: Bao | None) -> None:
        """Append the BAO rows."""
        if bao:
            no_k = np.zeros((len(bao.kinds), 3))
            self._add(list(bao.kinds), no_k, self._identity[self._rows[Statistic.BAO]])

    def _mirror_pairs(self) -> list[tuple[int, int]]:
        """The points B_l1l2L(k1, k2) and B_l2l1L(k2, k1), the earlier first."""
        earlier: dict[tuple[str, float, float], int] = {}
        pairs = []
        k = self.k.round(COMPARED_DECIMALS)
        for point, label in enumerate(self.labels):
            if label not in _MIRROR_LABELS:
                continue
            k1, k2, _ = k[point]
            mirror = (_MIRROR_LABELS[label], k2, k1)
            if mirror in earlier:
                pairs.append((earlier[mirror], point))
            earlier[label, k1, k2] = point
        return pairs

    def drop_mirror_images(self, whole: Matrix) -> None:
        """Keep one of two mirror images, where the covariance of all the data makes them one."""
        pairs = self._mirror_pairs()
        if not pairs:
            return
        first, second = np.transpose(pairs)
        variance = transformed(whole, self.mixing[first]).diagonal()
        of_difference = transformed(whole, self.mixing[first] - self.mixing[second]).diagonal()
        repeats = second[np.abs(of_difference) < _SAME * variance]
        kept = np.setdiff1d(np.arange(len(self.labels)), repeats)
        self.labels = [self.labels[point] for point in kept]
        self.k = self.k[kept]
        self.mixing = self.mixing[kept]

    def longest_bispectrum_side(self) -> float:
        """The largest centre of a side among the points of B, in h/Mpc; 0 if there are none."""
        is_bispectrum = [Statistic.of(label) is Statistic.BISPECTRUM for label in self.labels]
        return float(self.k[is_bispectrum].max(initial=0))

    def _point_name(self, point: int) -> str:
        label = self.labels[point]
        statistic = Statistic.of(label)
        if statistic is Statistic.BAO:
            return label
        k = self.k[point]
        sides = k[k > 0] if statistic is Statistic.BISPECTRUM else k[:1]
        return f"{label} at k = {format_k(sides)}"

    def _datum_name(self, index: int) -> str:
        """What the entry `index` of all the data is, and where it was read."""
        for statistic, part in self._measurements.items():
            row = index - self._rows[statistic].start
            if 0 <= row < len(part.values):
                label = part.bins.label(part.bins.ell[row])
                place = part.places[row] if part.places else f"row {row + 1}"
                return f"{label} at k = {format_k(part.bins.centre[row])} ({place})"
        return "a BAO row"

    def values(self, whole: Floats) -> Floats:
        """Of the points, from all the data."""
        used_gaps = np.intersect1d(np.flatnonzero(~np.isfinite(whole)), self.mixing.indices)
        if len(used_gaps):
            raise InputError(
                f"{self._where}: the value of {self._datum_name(used_gaps[0])} is NaN or infinite, "
                "and the cuts keep it. Cut that bin, or recompute it."
            )
        return self.mixing @ whole

    def covariance(self, whole: Matrix, mocks: int | None, *, invertible: bool = True) -> Floats:
        """Of the points, from that of all the data. It is positive definite if `invertible`."""
        size = len(self.labels)
        check_size((size, size), f"{self._where}: the covariance after the cuts")
        covariance = dense(transformed(whole, self.mixing))
        covariance = (covariance + covariance.T) / 2
        if invertible:
            check_positive_definite(covariance, mocks, self._where, self._point_name)
        else:
            check_positive_semidefinite(covariance, self._where, self._point_name)
        return covariance

    def _check_theory_reaches(self, points: Integers, matrix: Floats | sparse.csr_array) -> None:
        reach = abs(matrix).sum(axis=1)
        bad = ~np.isfinite(reach) | (reach == 0)
        if bad.any():
            first = np.argmax(bad)
            fault = "zero, so no theory reaches it" if reach[first] == 0 else "NaN or infinite"
            raise InputError(
                f"{self._where}: the window or weight of {self._point_name(points[first])} is "
                f"{fault}. Cut that point or correct the window."
            )

    def _from_theory(self, statistic: Statistic, box_size: float | None) -> tuple[Bins, _Block]:
        """The theory bins that one statistic needs, and the map from those to its points."""
        part = self._measurements[statistic]
        from_data = self.mixing[:, self._rows[statistic]]
        points = np.flatnonzero(np.diff(from_data.indptr))  # the rows that are not empty
        matrix = from_data[points]
        if part.weights is not None:
            matrix = matrix @ sparse.diags_array(part.weights, format="csr")
        inputs = part.bins
        if part.window is not None:
            inputs = part.window.bins
            matrix = matrix @ part.window.matrix  # which stays dense
        elif part.corrected_lmax and box_size:
            used_rows = np.unique(from_data.indices)
            where = f"{self._where}, {statistic}"
            inputs, correction = without_leakage(part, used_rows, box_size, where)
            matrix = matrix @ correction
        self._check_theory_reaches(points, matrix)
        order = row_order(inputs)
        needed = order[abs(matrix).sum(axis=0)[order] > 0]
        return inputs.take(needed), _Block(points, matrix[:, needed])

    def response(self, box_size: float | None) -> tuple[dict[Statistic, Bins], Floats | None]:
        """The theory bins of P and B that are needed, and `Selection.response`."""
        bins = {Statistic.POWER: no_bins(1), Statistic.BISPECTRUM: no_bins(3)}
        blocks = []
        for statistic in self._measurements:
            if self.mixing[:, self._rows[statistic]].nnz:
                bins[statistic], block = self._from_theory(statistic, box_size)
                blocks.append(block)
        bao_points = np.flatnonzero(np.isin(self.labels, list(BAO_KINDS)))
        blocks.append(_Block(bao_points, np.eye(len(bao_points))))
        if all(_is_identity(block.matrix) for block in blocks):
            return bins, None

        shape = (len(self.labels), sum(block.matrix.shape[1] for block in blocks))
        check_size(shape, f"{self._where}: the window after the cuts")
        response = np.zeros(shape)
        start = 0
        for points, matrix in blocks:
            stop = start + matrix.shape[1]
            response[points, start:stop] = dense(matrix)
            start = stop
        return bins, response
