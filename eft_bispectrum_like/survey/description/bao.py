"""A sample's key `bao`: reconstructed BAO parameters, and their rows of the covariance."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ...errors import InputError, quoted
from ..bao import BAO_KINDS, Bao
from ..data_warning import warn
from ..desi import SOUND_HORIZON, desi_fiducial
from ..limits import check_size
from ..matrices import dense
from ..measurements import HUBBLE_DISTANCE
from ..readers.notes import assumed, left_out
from ..readers.options import Options
from ..readers.source import StatedBao
from ..sample import Sample
from .covariance_files import RowName, read_covariance_file
from .listed_rows import ListedRows

_DISTANCES = {"DH_over_rd": "D_H/r_d", "DM_over_rd": "D_M/r_d"}
_KEYS = (*BAO_KINDS, *_DISTANCES, "redshift", "covariance", "independent", "default")
# Any fiducial cosmology has distances within these factors of DESI's. D_A in place of D_M has not.
_DISTANCE_RATIOS = (0.75, 1.33)
# A file's distance that is this close to DESI's is the same, but for its code or its digits.
_SAME_DISTANCE = 5e-4
# Outside this range a value is no ratio to its fiducial, but a distance or a shift.
_VALUES = (0.5, 2)


def bao_block(options: Options) -> Options | None:
    """The checked keys of `bao`, which may be none at all. None stands for `bao: none`."""
    if options.says("bao", "none", "false"):
        return None
    keys = options.given.get("bao", {})
    if not isinstance(keys, Mapping):
        raise options.error("bao", f"keys among {', '.join(_KEYS)}; or `none`")
    return Options(keys, f"{options.where}, bao", options.folder).only(_KEYS)


def _fiducial_distances(
    block: Options, stated: StatedBao, redshift: float, desi: bool
) -> list[float]:
    """D_H/r_d and D_M/r_d from the keys, else from the file, else with `desi` from DESI's."""
    fiducial = desi_fiducial(redshift)
    of_desi = (HUBBLE_DISTANCE / fiducial.hubble / SOUND_HORIZON, fiducial.distance / SOUND_HORIZON)
    least, most = _DISTANCE_RATIOS
    distances = []
    for key, in_file, usual in zip(_DISTANCES, stated.distances, of_desi, strict=True):
        distance = block.positive(key) or in_file or (usual if desi else None)
        if distance is None or not least < distance / usual < most:
            expected = f"the fiducial {_DISTANCES[key]}, near {usual:.3g} at z = {redshift:g}"
            raise block.error(key, f"{expected}; D_M is comoving, and D_H = c/H")
        if desi and key not in block and abs(distance / usual - 1) > _SAME_DISTANCE:
            warn(f"{block.where}: the file has {key} = {distance:.5g}, not DESI's {usual:.5g}.")
        distances.append(distance)
    return distances


def read_bao(
    block: Options, stated: StatedBao | None, redshift: float | None, desi: bool
) -> Bao | None:
    """The values of the block or of the file.

    `redshift` is the sample's, and `desi` says whether it has `fiducial: desi`.
    """
    in_block = {key: block.positive(key) or 0.0 for key in block.given if key in BAO_KINDS}
    if in_block and stated:
        raise InputError(
            f"{block.where}: the sample's `file` has BAO already. Remove `{min(in_block)}`."
        )
    stated = stated or StatedBao(in_block)
    if not stated.values:
        if block.given:
            raise block.error("qiso", f"one or two of {', '.join(BAO_KINDS)}")
        return None
    kinds = tuple(stated.values)
    values = np.array([stated.values[kind] for kind in kinds])
    least, most = _VALUES
    if len(kinds) > 2 or not ((least < values) & (values < most)).all():
        raise InputError(
            f"{block.where} has {quoted(dict(stated.values))}. Give one or two parameters, each "
            "as a ratio to its fiducial value, which is near 1."
        )
    redshift = block.positive("redshift") or stated.redshift or redshift
    if not redshift:
        raise block.error("redshift", "the effective redshift of the BAO fit")
    if "independent" in block and "covariance" not in block:
        raise block.error("covariance", "that of the BAO parameters, as `independent` is set")
    hubble_distance, transverse_distance = _fiducial_distances(block, stated, redshift, desi)
    return Bao(kinds, values, redshift, hubble_distance, transverse_distance)


def bao_notes(block: Options, stated: StatedBao | None) -> list[str]:
    """What `read_bao` has assumed, and where the keys of the `block` override the file."""
    stated = stated or StatedBao({})
    in_file = {"redshift": stated.redshift} | dict(zip(_DISTANCES, stated.distances, strict=True))
    notes = []
    if "redshift" not in block and not stated.redshift:
        notes.append(assumed("BAO: at the sample's redshift", "else give `redshift` under `bao`"))
    if any(key not in block and not in_file[key] for key in _DISTANCES):
        remedy = "else give `DH_over_rd` and `DM_over_rd` under `bao`"
        notes.append(assumed("BAO: relative to the distances of `fiducial: desi`", remedy))
    for key, value in in_file.items():
        if value and key in block and block.positive(key) != value:
            notes.append(f"BAO: `{key}` overrides the file's {value:g}")
    return notes


def _given_matrix(block: Options, rows: list[RowName]) -> tuple[Floats, list[str]]:
    """The block's `covariance`, a list or a file for these `rows`, and the notes on a file."""
    entry = block.given["covariance"]
    try:
        return np.atleast_2d(np.array(entry, dtype=float)), []
    except (TypeError, ValueError) as error:
        if isinstance(entry, list | tuple):
            raise block.error("covariance", "a file, or a list of rows of numbers") from error
    file = read_covariance_file(block.path("covariance"), None, rows)
    return file.matrix, file.notes


def _last_rows(block: Options, matrix: Floats, count: int, size: int) -> Floats:
    """(count, size + count) the rows of `count` BAO parameters that follow `size` other data."""
    if block.flag("independent", False):
        if matrix.shape != (count, count):
            raise block.error("covariance", f"a {count} x {count} matrix, as `independent` is set")
        return np.hstack([np.zeros((count, size)), matrix])
    if matrix.shape not in ((count, size + count), (size + count, count)):
        raise InputError(
            f"{block.where}: `covariance` has shape {matrix.shape}. Give the last {count} rows of "
            f"the joint covariance, ({count}, {size + count}), as BAO is correlated with P. To "
            f"neglect that, give its own {count} x {count} with `independent: true`."
        )
    return matrix if len(matrix) == count else matrix.T


def with_bao_rows(sample: Sample, bao: Bao, block: Options, listed: ListedRows) -> Sample:
    """`sample` with `bao`, whose rows the block gives. They follow the `listed` rows of P and B."""
    size = len(listed.names)
    check_size((size, size), f"{block.where}: the covariance that BAO joins")
    names = listed.names + [RowName(kind) for kind in bao.kinds]
    matrix, notes = _given_matrix(block, names)
    rows = _last_rows(block, matrix, len(bao.kinds), size)
    cross = (rows[:, :size] * listed.units)[:, listed.kept]
    joint = np.block([[dense(sample.covariance), cross.T], [cross, rows[:, size:]]])
    notes.append("BAO: " + ("correlated with the rest" if cross.any() else "taken as independent"))
    return replace(sample, bao=bao, covariance=joint, notes=(*sample.notes, *notes))


def with_bao_covariance(sample: Sample, block: Options, options: Options) -> Sample:
    """A `sample` of BAO alone, with the covariance that its `block` gives."""
    notes = ["covariance: that under `bao`"]
    if "covariance" in options:  # which may be a default for all samples
        notes.append(left_out("the sample's `covariance`", "it has no P or B"))
    assert sample.bao is not None
    matrix, notes_on_file = _given_matrix(block, [RowName(kind) for kind in sample.bao.kinds])
    covariance = _last_rows(block, matrix, len(sample.values), 0)
    return replace(sample, covariance=covariance, notes=(*sample.notes, *notes, *notes_on_file))
