"""One sample from its keys in a dataset YAML."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..bao import BAO_KINDS, Bao
from ..data_warning import warn
from ..desi import desi_fiducial
from ..impurities import checked_purity, checked_redshift_error
from ..limits import check_size
from ..matrices import dense
from ..measurements import Fiducial, Measurement, flat_fiducial
from ..plausibility import (
    warn_of_measurement_units,
    warn_of_sample_units,
    warn_of_window_norm,
)
from ..readers.cutting import cut_together
from ..readers.labelled import LabelledCovariance
from ..readers.notes import left_out
from ..readers.options import Options
from ..readers.reading import labelled_covariances, read_measurement, read_sample_files
from ..readers.source import STATISTICS, Reading, SampleFiles, StatedBao, Units
from ..sample import Sample
from ..statistics import Statistic
from .bao import bao_block, bao_notes, read_bao, with_bao_covariance, with_bao_rows
from .box import has_discrete_modes, in_box
from .covariance import with_covariance
from .listed_rows import listed_rows
from .remarks import remarks

SAMPLE_KEYS = (
    "redshift",
    "density",
    "fiducial",
    "space",
    "redshift_error",
    "purity",
    "volume",
    "box_size",
    "discrete_modes",
    "h",
    "keep_partly_closed",
    "file",
    "format",
    *STATISTICS,
    "bao",
    "covariance",
)
_UNUSED_DENSITY = 1e-4  # A sample must have one, though BAO alone have no use for it.
_FIDUCIALS = "`desi`, {Omega_m: ...}, {hubble: ..., distance: ...}, or `none` for no AP effect"
# Any fiducial distances lie between those of these Ω_m. Those in km/s/Mpc, Gpc or c/H0 do not.
_OMEGA_M_RANGE = (0.1, 1.0)
# A key may differ this much from a file's redshift, by rounding or weighting, and get only a note.
_NEAR_REDSHIFT = 0.02


def _is_plausible(fiducial: Fiducial, redshift: float) -> bool:
    least_matter, most_matter = (flat_fiducial(omega_m, redshift) for omega_m in _OMEGA_M_RANGE)
    return (
        least_matter.hubble <= fiducial.hubble <= most_matter.hubble
        and most_matter.distance <= fiducial.distance <= least_matter.distance
    )


def _fiducial(options: Options, redshift: float, *, elsewhere: bool = False) -> Fiducial | None:
    """The key `fiducial` at `redshift`, which may lie `elsewhere` than its distances were given."""
    if options.says("fiducial", "none", "false"):
        return None
    if options.says("fiducial", "desi"):
        return desi_fiducial(redshift)
    if not hasattr(options.given.get("fiducial"), "keys"):
        raise options.error("fiducial", _FIDUCIALS)
    block = options.block("fiducial").only(("Omega_m", "hubble", "distance"))
    omega_m = block.positive("Omega_m")
    hubble = block.positive("hubble")
    distance = block.positive("distance")
    if omega_m and not (hubble or distance):
        return flat_fiducial(omega_m, redshift)
    if omega_m or not (hubble and distance):
        raise options.error("fiducial", _FIDUCIALS)
    if elsewhere:
        raise options.error(
            "fiducial", f"a cosmology, or give the statistic at z = {redshift:g} its own `fiducial`"
        )
    fiducial = Fiducial(hubble, distance)
    if not _is_plausible(fiducial, redshift):
        raise options.error("fiducial", "hubble as H(z)/H0, and distance as (1 + z) D_A in Mpc/h")
    return fiducial


def _covariance_in_files(
    options: Options, files: SampleFiles, readings: dict[str, Reading]
) -> LabelledCovariance | None:
    """That of the sample's `file`, or else one that the files of both P and B hold."""
    if files.covariance:
        return files.covariance
    beside_data = [reading.covariance for reading in readings.values() if reading.covariance]
    paths = {covariance.path for covariance in beside_data}
    if len(beside_data) == len(readings) and len(paths) == 1:
        return beside_data[0]
    if beside_data and "covariance" not in options:
        raise InputError(
            f"{options.where}: the covariance in {beside_data[0].path} is not that of both P and "
            "B. Give `covariance`: a joint one, or one for each if they are uncorrelated."
        )
    return None


def _files(options: Options, units: Units) -> SampleFiles:
    """What `file`, `power` and `bispectrum` hold."""
    if "format" in options and "file" not in options:
        raise InputError(f"{options.where}: move `format` under `power` or `bispectrum`.")
    files = read_sample_files(options) if "file" in options else SampleFiles({}, None, None)
    readings = {}
    for key, statistic in STATISTICS.items():
        if key in files.readings and key in options:
            raise InputError(f"{options.where}: `file` holds {statistic} already. Remove `{key}`.")
        if key in options:
            readings[key] = read_measurement(options, key, units)
        elif key in files.readings:
            readings[key] = files.readings[key]
    if not (readings or files.bao or "bao" in options):
        raise options.error("power", "`power`, `bispectrum` or both, or one `file` that holds all")
    return SampleFiles(readings, files.bao, _covariance_in_files(options, files, readings))


def _statistic_block(key: str, options: Options) -> Options:
    """The first block of `power` or `bispectrum`; an empty one if the sample's `file` holds it."""
    return options.blocks(key)[0] if key in options else replace(options, given={})


def _statistic_redshift(
    key: str, reading: Reading, options: Options, sample_redshift: float
) -> float:
    """The statistic's key `redshift`, else the sample's key, else what its file states."""
    in_block = _statistic_block(key, options).number("redshift")
    if in_block is not None:
        return in_block
    if reading.redshift is None:
        return sample_redshift
    if "redshift" not in options:
        return reading.redshift
    if abs(reading.redshift - sample_redshift) > _NEAR_REDSHIFT:
        warn(f"{options.where}: `redshift` overrides the file's {reading.redshift:g} for {key}.")
    return sample_redshift


def _with_frame(
    key: str, reading: Reading, options: Options, sample_redshift: float
) -> Measurement:
    """The measurement with its own redshift and distances, where they are not the sample's."""
    block = _statistic_block(key, options)
    redshift = _statistic_redshift(key, reading, options, sample_redshift)
    if "fiducial" in block:
        fiducial = _fiducial(block, redshift)
        if (fiducial is None) != options.says("fiducial", "none", "false"):
            raise block.error("fiducial", "`none` for the whole sample or for no part of it")
    elif redshift == sample_redshift:
        return reading.measurement
    else:
        fiducial = _fiducial(options, redshift, elsewhere=True)
    return replace(reading.measurement, redshift=redshift, fiducial=fiducial)


def _with_systematics(sample: Sample, readings: dict[str, Reading]) -> Sample:
    """Marginalise each systematic error t, already scaled by the width of its prior: C + t tᵀ."""
    columns: dict[str, np.ndarray] = {}
    for key, reading in readings.items():
        for name, systematic in reading.templates.items():
            column = columns.setdefault(name, np.zeros(len(sample.values)))
            column[sample.rows[Statistic(STATISTICS[key])]] = systematic
    if not columns:
        return sample
    check_size((len(sample.values),) * 2, "The covariance with its templates")
    systematics = np.column_stack(list(columns.values()))
    return replace(sample, covariance=dense(sample.covariance) + systematics @ systematics.T)


def _redshift(options: Options, readings: dict[str, Reading]) -> float | None:
    """The key `redshift`, or else that of the first statistic. None if there is neither."""
    if "redshift" in options or not readings:
        return options.number("redshift")
    key, first = next(iter(readings.items()))
    block = _statistic_block(key, options)
    redshift = block.number("redshift") if "redshift" in block else first.redshift
    if redshift is None:
        raise options.error("redshift", "the effective redshift")
    return redshift


def _stated_bao(
    files: SampleFiles, block: Options | None, uses_file_covariance: bool
) -> tuple[StatedBao | None, list[str]]:
    """The BAO of the files if they are to be read, and a note if they are left out."""
    beside_data = next((reading.bao for reading in files.readings.values() if reading.bao), None)
    stated = files.bao or beside_data
    if stated is None:
        return None, []
    if block is None:
        why = "the sample has `bao: none`"
    elif files.bao:
        return stated, []
    elif any(kind in block for kind in BAO_KINDS):
        why = "`bao` gives other values"
    elif uses_file_covariance or "covariance" in block:
        return stated, []
    else:
        why = "the file's covariance, which has their rows, is not used"
    return None, [left_out(f"the file's BAO, {' and '.join(stated.values)}", why)]


def _sample_fiducial(options: Options, first: Reading | None, redshift: float) -> Fiducial | None:
    """The key `fiducial`, or else what the file of the `first` statistic states."""
    if "fiducial" in options:
        return _fiducial(options, redshift)
    if first is None or first.fiducial == "none":  # BAO alone have distances of their own
        return None
    return first.fiducial or _fiducial(options, redshift)


def _sample_bao(
    options: Options,
    block: Options | None,
    files: SampleFiles,
    redshift: float | None,
    uses_file_covariance: bool,
) -> tuple[Bao | None, list[str]]:
    """The BAO of the sample's `bao` block or of its files, and the notes on them."""
    desi = options.says("fiducial", "desi")
    if not desi and "fiducial" in options and redshift:
        _fiducial(options, redshift)  # A slip here is named before BAO asks for its distances.
    stated, notes = _stated_bao(files, block, uses_file_covariance)
    bao = read_bao(block, stated, redshift, desi) if block else None
    if not (files.readings or bao):
        raise options.error("bao", "its values, as the sample holds nothing else")
    if block and bao:
        notes += bao_notes(block, stated)
    return bao, notes


def _density(options: Options, first: Reading | None) -> float:
    """The key `density`, or else what the file of the `first` statistic states."""
    density = options.positive("density") or (first.density if first else _UNUSED_DENSITY)
    if density is None:
        raise options.error("density", "the mean number density in (h/Mpc)^3")
    return density


def _volume(options: Options) -> float | None:
    """The key `volume`, or else that of the box."""
    box_size = options.positive("box_size")
    return options.positive("volume") or (box_size**3 if box_size else None)


def read_sample(name: str, options: Options) -> Sample:
    """The sample that `options` describe. Keys take precedence over what the files state."""
    redshift_error = options.given.get("redshift_error", 0)
    redshift_error = checked_redshift_error(redshift_error, f"{options.where}: `redshift_error`")
    purity = checked_purity(options.given.get("purity", 1), f"{options.where}: `purity`")
    discrete = has_discrete_modes(options)
    box_size = options.positive("box_size")
    units = Units(h=options.positive("h"), box_size=box_size, discrete_modes=discrete)
    files = _files(options, units)
    readings = files.readings
    first = next(iter(readings.values()), None)  # None in a sample of BAO alone
    redshift = _redshift(options, readings)
    covariances = labelled_covariances(options, files.covariance)

    bao_keys = bao_block(options)
    bao, notes = _sample_bao(options, bao_keys, files, redshift, files.covariance in covariances)
    if redshift is None:
        redshift = bao.redshift if bao else 0.0
    density = _density(options, first)
    fiducial = _sample_fiducial(options, first, redshift)

    # The BAO rows of the covariance come with the rest, unless `bao` has its own. Then they join
    # the sample after it has its covariance.
    bao_has_covariance = bao_keys is not None and "covariance" in bao_keys
    joint_bao = None if first and bao_has_covariance else bao
    joint_kinds = joint_bao.kinds if joint_bao else ()
    stated = None
    if covariances:
        readings, stated = cut_together(readings, joint_kinds, covariances)
    if files.covariance and files.covariance.path not in [used.path for used in covariances]:
        what = f"the covariance in {files.covariance.path.name}"
        notes.append(left_out(what, "`covariance` names another"))

    readings = {
        key: in_box(reading, _statistic_block(key, options), options)
        for key, reading in readings.items()
    }
    parts = {key: _with_frame(key, reading, options, redshift) for key, reading in readings.items()}
    sizes = [len(part.values) for part in parts.values()]
    of_files = [f"{key}: {note}" for key, reading in readings.items() for note in reading.notes]
    sample = Sample(
        name=name,
        redshift=redshift,
        density=density,
        fiducial=fiducial,
        redshift_space=options.choice("space", ("redshift", "real")) != "real",
        redshift_error=redshift_error,
        purity=purity,
        volume=_volume(options),
        box_size=box_size if discrete else None,
        keep_partly_closed=options.flag("keep_partly_closed", False),
        covariance=np.ones(sum(sizes) + len(joint_kinds)),  # until the true one replaces it
        notes=(*of_files, *notes),
        power=parts.get("power"),
        bispectrum=parts.get("bispectrum"),
        bao=joint_bao,
        bao_default=bao_keys.flag("default", True) if bao_keys else True,
    )
    for key, part in parts.items():
        warn_of_measurement_units(part, readings[key].options.where)
        warn_of_window_norm(part, readings[key].options.where)

    if not first and bao_keys and bao_has_covariance:
        return with_bao_covariance(sample, bao_keys, options)
    sample = with_covariance(sample, options, readings, stated)
    if bao_keys and bao and not joint_bao:
        sample = with_bao_rows(sample, bao, bao_keys, listed_rows(readings))
    sample = _with_systematics(sample, readings)
    warn_of_sample_units(sample, options.where)
    return replace(sample, notes=(*sample.notes, *remarks(sample, options, readings)))
