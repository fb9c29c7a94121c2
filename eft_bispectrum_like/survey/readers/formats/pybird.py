"""PyBird's HDF5 files: for each sky, P multipoles with covariance, window and fiducial."""

from pathlib import Path

import h5py
import numpy as np

from ...._arrays import Floats
from ...._storage import open_hdf5
from ....errors import InputError, reject_unknown
from ...bins import check_bins
from ...measurements import HUBBLE_DISTANCE, Bins, Fiducial, Measurement, Window
from ...plausibility import warn
from ..labelled import LabelledCovariance, Rows
from ..source import Format, Reading, Source
from ..stored import read_array


def _skies(path: Path) -> list[str]:
    """The groups that hold a power spectrum; empty if this is not a PyBird file."""
    if not h5py.is_hdf5(path):
        return []
    with open_hdf5(path) as file:
        return [
            name for name, node in file.items() if isinstance(node, h5py.Group) and "bPk" in node
        ]


def _bins(k: Floats, width: float, multipoles: int) -> Bins:
    if width:
        # `x` may hold effective k; the last is nearest to its centre, and the bins are contiguous.
        last = np.round(2 * k[-1] / width) * width / 2
        last = last if abs(last - k[-1]) < 0.05 * width else k[-1]
        centres = last - width * np.arange(len(k))[::-1]
        if (np.abs(centres - k) > width / 2).any():
            raise InputError(
                f"PyBird's k do not lie in contiguous bins of {width:g}. Correct `bin_width`, or "
                "set it to 0 for effective k."
            )
        k = centres
    lower, upper = (np.round(k + sign * width / 2, 12).clip(0) for sign in (-1, 1))
    ell = np.repeat(2 * np.arange(multipoles), len(k))
    return Bins(ell, np.tile(lower, multipoles)[:, None], np.tile(upper, multipoles)[:, None])


def _window(group: h5py.Group, rows: np.ndarray) -> Window | None:
    """`mat_kp` is (output l, input l, k, p), and acts on the theory at the points `arr_p`."""
    mask = group.get("survey_mask")
    if not isinstance(mask, h5py.Group) or not getattr(mask.get("mat_kp"), "ndim", 0):
        return None
    blocks = read_array(mask["mat_kp"])[:3, :3]
    matrix = blocks.transpose(0, 2, 1, 3).reshape(blocks.shape[0] * blocks.shape[2], -1)
    return Window(
        _bins(read_array(mask["arr_p"]), 0, blocks.shape[1]), matrix[np.flatnonzero(rows)]
    )


def _scalar(group: h5py.Group, name: str) -> float:
    """A number; 0 where the file has none, which it stores as NaN or text."""
    value = read_array(group[name]) if name in group else np.array(0)
    return float(np.nan_to_num(value)) if value.dtype.kind in "fiu" else 0.0


def _read(source: Source) -> Reading:
    """One sky's spectrum, and the redshift, fiducial, covariance and mocks that come with it."""
    path, options, skies = source.path, source.options, _skies(source.path)
    options.refuse(("columns", "bin_edges", "k_unit", "scale"), f"{path} is a PyBird file")
    sky = options.key or (skies[0] if len(skies) == 1 else None)
    if sky is None:
        raise options.error("key", f"one of the skies of {path}: {', '.join(skies)}")
    reject_unknown([sky], skies, f"{options.where}, key")
    where = f"{path}, {sky}"
    with open_hdf5(path) as file:
        root, group = file[sky], file[sky]["bPk"]
        k, count = read_array(group["x"]), min(int(_scalar(group, "multipole")), 3)
        values = np.concatenate([read_array(group[f"l{2 * i}"]) for i in range(count)])
        covariance = read_array(group["cov"])
        if len(values) != count * len(k) or covariance.shape != (len(values),) * 2:
            raise InputError(f"{where}: x, l0, l2, l4 and cov differ in size. Write it again.")
        width = _scalar(group, "binsize") if options.bin_width is None else options.bin_width
        bins = _bins(k, width, count)
        check_bins(bins, lambda row: f"{where}, row {row % len(k) + 1}")
        # A multipole that was not measured is stored as zeros with no variance.
        rows = (values != 0) | (np.diag(covariance) != 0)
        window = _window(group, rows)
        if window is None and not options.has_window and root["z/min"][()] != root["z/max"][()]:
            warn(f"{where} is a survey, but holds no window. Give `window` if its P includes one.")
        redshift = _scalar(root, "z/eff")
        # PyBird stores H/H0 and D_A H0/c.
        hubble, distance = _scalar(root, "fid/H"), _scalar(root, "fid/D") * HUBBLE_DISTANCE
        mocks = int(_scalar(group, "nsims")) or None
    bins, places = bins.take(rows), [f"{where}, row {i % len(k) + 1}" for i in np.flatnonzero(rows)]
    included = options.shot_noise == "included"
    return Reading(
        measurement=Measurement(
            bins=bins, values=values[rows], shot_noise=included, window=window, places=tuple(places)
        ),
        options=options,
        notes=(f"{path.name}: pybird", f"shot noise: {options.shot_noise or 'subtracted'}"),
        redshift=redshift,
        fiducial=Fiducial(hubble, (1 + redshift) * distance) if hubble else "none",
        covariance=LabelledCovariance(
            path=path,
            matrix=covariance,
            rows={"P": Rows(bins, None, np.flatnonzero(rows))},
            mocks=mocks,
        ),
    )


FORMAT = Format(
    "pybird",
    lambda source: source.options.letter != "B" and bool(_skies(source.path)),
    _read,
    _skies,
)
