"""Scale cuts: from a sample to the data vector, covariance and response of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from .._arrays import Floats, Integers
from ..errors import InputError, reject_unknown
from .bins import MULTIPOLES, ROUNDING, centres_close, edge_keys, format_k, no_bins, row_order
from .limits import check_size
from .matrices import check_positive_definite, dense
from .measurements import Bins, Selection, Setup

if TYPE_CHECKING:
    from .sample import Measurement, Sample

LABELS = ("P0", "P2", "P4", "Q0", "B0", "B2", "B4")
# Q0 = P(k, μ = 0) = P0 − P2/2 + 3 P4/8.
_Q0_WEIGHTS = (1.0, -1 / 2, 3 / 8)


def _rows(sample: Sample, label: str) -> Integers:
    """(n, terms) rows of the label's measurement that make each of its points, sorted by k."""
    measurement = sample.power if label[0] in "PQ" else sample.bispectrum
    if measurement is None or not (sample.redshift_space or label in ("P0", "B0")):
        return np.zeros((0, 1), dtype=int)
    bins = measurement.bins
    order = row_order(bins)
    if not sample.keep_partly_closed:
        order = order[centres_close(bins)[order]]
    if label != "Q0":
        return order[bins.ell[order] == int(label[1]), None]
    by_bin: dict[tuple[float, ...], list[int]] = {}
    for row, key in zip(order, edge_keys(bins.take(order)), strict=True):
        by_bin.setdefault(key, []).append(row)
    complete = [rows for rows in by_bin.values() if len(rows) == len(MULTIPOLES)]
    return np.array(complete, dtype=int).reshape(-1, len(MULTIPOLES))


def available_labels(sample: Sample) -> tuple[str, ...]:
    """The labels for which the sample has data."""
    return tuple(label for label in LABELS if len(_rows(sample, label)))


def _passing(sample: Sample, label: str, cut: Any) -> tuple[Integers, Floats]:
    """The rows (n, terms) that pass one cut, and their centres (n, sides)."""
    where = f"Sample {sample.name!r}"
    try:
        k_min, k_max = (float(k) for k in (() if isinstance(cut, str) else cut))
    except (TypeError, ValueError):
        raise InputError(f"{where}: the cut of {label} is {cut!r}. Give [k_min, k_max].") from None
    rows = _rows(sample, label)
    if not len(rows):
        need = " (it is made from P0, P2 and P4)" if label == "Q0" else ""
        raise InputError(
            f"{where} has no {label}{need}; it has {', '.join(available_labels(sample))}. "
            f"Remove the cut of {label}, or use a dataset that holds it."
        )
    centre = sample.measurements["B" if label[0] == "B" else "P"].bins.centre[rows[:, 0]]
    passes = ((centre >= k_min * (1 - ROUNDING)) & (centre <= k_max * (1 + ROUNDING))).all(axis=1)
    if not passes.any():
        raise InputError(
            f"{where}: the cut {k_min:g} <= k <= {k_max:g} leaves no data of {label}, whose bins "
            f"have centres from {centre.min():g} to {centre.max():g} h/Mpc. Widen or remove it."
        )
    return rows[passes], centre[passes]


def rows_within(sample: Sample, cuts: Mapping[str, tuple[float, float]]) -> dict[str, Integers]:
    """For "P" and "B", the rows that the cuts use, in the order of a selection."""
    kept = {}
    for letter, measurement in sample.measurements.items():
        labels = (label for label in cuts if (label[0] == "B") == (letter == "B"))
        used = [row for label in labels for row in _passing(sample, label, cuts[label])[0].flat]
        order = row_order(measurement.bins)
        kept[letter] = order[np.isin(order, used)]
    return kept


def _refuse_q0_overlap(sample: Sample, chosen: dict[str, tuple[Integers, Floats]]) -> None:
    for label in ("P0", "P2", "P4"):
        if "Q0" in chosen and label in chosen:
            rows, centre = chosen[label]
            both = centre[np.isin(rows[:, 0], chosen["Q0"][0])]
            if len(both):
                raise InputError(
                    f"Sample {sample.name!r}: the cuts of Q0 and {label} overlap from k = "
                    f"{both.min():g} to {both.max():g}, and Q0 is made from the same bins. "
                    "Start Q0 where the multipoles end."
                )


def _theory_response(measurement: Measurement, mixing: Any) -> tuple[Bins, Any]:
    """The theory bins that the rows of `mixing` need, and the matrix from them to those rows."""
    if measurement.weights is not None:
        mixing = mixing @ sparse.diags_array(measurement.weights)
    bins = measurement.bins
    if measurement.window is not None:
        bins, mixing = measurement.window.bins, mixing @ sparse.csr_array(measurement.window.matrix)
    order = row_order(bins)
    needed = order[abs(mixing).sum(axis=0)[order] > 0]
    return bins.take(needed), sparse.csr_array(mixing)[:, needed]


def select(sample: Sample, cuts: Mapping[str, tuple[float, float] | None]) -> Selection:
    """See `Sample.select`."""
    where = f"Sample {sample.name!r}"
    reject_unknown(cuts, LABELS, f"{where}, cuts")
    chosen = {key: _passing(sample, key, cuts[key]) for key in LABELS if cuts.get(key) is not None}
    if not chosen:
        raise InputError(
            f"{where}: the cuts leave no data. Give [k_min, k_max] for at least one of "
            f"{', '.join(available_labels(sample))}."
        )
    _refuse_q0_overlap(sample, chosen)
    labels = tuple(label for label, (rows, _) in chosen.items() for _ in rows)
    k = np.vstack([np.broadcast_to(centre, (len(centre), 3)) for _, centre in chosen.values()])
    check_size((len(labels),) * 2, f"{where}: the covariance after the cuts")

    # `mixing` takes the whole data vector to the selected one.
    values = sample.values
    split = len(sample.power.values) if sample.power else 0
    identity = sparse.eye_array(len(values), format="csr")
    blocks = []
    for label, (rows, _) in chosen.items():
        weights = _Q0_WEIGHTS if label == "Q0" else (1.0,)
        terms = rows.T + (split if label[0] == "B" else 0)
        blocks.append(sum(w * identity[term] for w, term in zip(weights, terms, strict=True)))
    mixing = sparse.vstack(blocks, format="csr")

    def name(row: int) -> str:
        return f"{labels[row]} at k = {format_k(k[row, : 3 if labels[row][0] == 'B' else 1])}"

    covariance = dense(mixing @ sample.covariance @ mixing.T)
    covariance = (covariance + covariance.T) / 2
    check_positive_definite(covariance, sample.mocks, where, name)

    bins, parts = {"P": no_bins(1), "B": no_bins(3)}, []
    for letter, measurement in sample.measurements.items():
        columns = mixing[:, :split] if letter == "P" else mixing[:, split:]
        bins[letter], part = _theory_response(measurement, columns)
        parts.append(part)
    response = sparse.hstack(parts, format="csr")
    unmodelled = abs(response).sum(axis=1) == 0
    if unmodelled.any():
        raise InputError(
            f"{where}: the window or weight of {name(int(np.argmax(unmodelled)))} is zero, so no "
            "theory reaches it. Cut that point or correct the window."
        )
    plain = response.shape[1] == len(labels) and not (response != sparse.eye_array(len(labels))).nnz
    check_size(response.shape, f"{where}: the window after the cuts")
    setup = Setup(
        name=sample.name,
        redshift=sample.redshift,
        density=sample.density,
        fiducial=sample.fiducial,
        redshift_space=sample.redshift_space,
        power_bins=bins["P"],
        bispectrum_bins=bins["B"],
        power_shot_noise=bool(sample.power and sample.power.shot_noise),
        bispectrum_shot_noise=bool(sample.bispectrum and sample.bispectrum.shot_noise),
        box_size=sample.box_size,
    )
    return Selection(
        setup=setup,
        values=mixing @ values,
        labels=labels,
        k=k,
        covariance=covariance,
        mocks=sample.mocks,
        response=None if plain else response.toarray(),
    )
