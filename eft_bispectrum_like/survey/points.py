"""The points of a fit: one linear map, applied to the data, their covariance and the theory."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._arrays import Floats, Integers
from ..errors import InputError
from .bins import Bins, format_k, no_bins, row_order
from .cuts import letter_of
from .limits import check_size
from .matrices import Matrix, check_positive_definite, dense
from .measurements import Measurement

# Q0 = P(k, μ = 0) = P0 − P2/2 + 3 P4/8.
_Q0_WEIGHTS = (1.0, -1 / 2, 3 / 8)


class Points:
    """The `labels` and `k` of a `Selection`, and the `mixing` that takes all the data to it."""

    def __init__(
        self, parts: Mapping[str, Measurement], passing: Mapping[str, Integers], where: str
    ) -> None:
        self._parts, self._where = parts, where
        self._starts = {"P": 0, "B": len(parts["P"].values) if "P" in parts else 0}
        identity = sparse.eye_array(sum(len(part.values) for part in parts.values()), format="csr")
        blocks, centres = [], []
        for label, rows in passing.items():
            letter, weights = letter_of(label), _Q0_WEIGHTS if label == "Q0" else (1.0,)
            terms = zip(weights, rows.T + self._starts[letter], strict=True)
            blocks.append(sum(weight * identity[term] for weight, term in terms))
            centres.append(np.broadcast_to(parts[letter].bins.centre[rows[:, 0]], (len(rows), 3)))
        self.labels = tuple(label for label, rows in passing.items() for _ in rows)
        self.mixing, self.k = sparse.vstack(blocks, format="csr"), np.vstack(centres)

    def _name(self, row: int) -> str:
        label = self.labels[row]
        return f"{label} at k = {format_k(self.k[row, : 3 if label[0] == 'B' else 1])}"

    def covariance(self, whole: Matrix, mocks: int | None) -> Floats:
        """Of the points, from that of all the data; positive definite."""
        check_size((len(self.labels),) * 2, f"{self._where}: the covariance after the cuts")
        covariance = dense(self.mixing @ whole @ self.mixing.T)
        covariance = (covariance + covariance.T) / 2
        check_positive_definite(covariance, mocks, self._where, self._name)
        return covariance

    def response(self) -> tuple[dict[str, Bins], Floats | None]:
        """The theory bins of "P" and "B" that are needed, and `Selection.response`."""
        bins, blocks, size = {"P": no_bins(1), "B": no_bins(3)}, [], len(self.labels)
        for letter, part in self._parts.items():
            block = self.mixing[:, self._starts[letter] :][:, : len(part.values)]
            if part.weights is not None:
                block = block @ sparse.diags_array(part.weights)
            if part.window is not None:
                block = block @ sparse.csr_array(part.window.matrix)
            order = row_order(inputs := (part.window or part).bins)
            needed = order[abs(block).sum(axis=0)[order] > 0]
            bins[letter] = inputs.take(needed)
            blocks.append(sparse.csr_array(block)[:, needed])
        response = sparse.hstack(blocks, format="csr")
        if (unmodelled := abs(response).sum(axis=1) == 0).any():
            raise InputError(
                f"{self._where}: the window or weight of {self._name(int(np.argmax(unmodelled)))} "
                "is zero, so no theory reaches it. Cut that point or correct the window."
            )
        check_size(response.shape, f"{self._where}: the window after the cuts")
        plain = response.shape[1] == size and not (response != sparse.eye_array(size)).nnz
        return bins, None if plain else response.toarray()
