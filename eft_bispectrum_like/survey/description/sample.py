"""One sample from its keys in a dataset YAML."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..covariance.sources import with_covariance
from ..desi import desi_fiducial
from ..limits import check_size
from ..matrices import dense
from ..measurements import Fiducial, Measurement, flat_fiducial
from ..plausibility import warn, warn_of_measurement_units, warn_of_sample_units
from ..readers.cutting import cut_together
from ..readers.options import Options
from ..readers.reading import labelled_covariances, read_measurement, read_sample_files
from ..readers.source import STATISTICS, Reading, SampleFiles, Units
from ..sample import Sample
from .bao import bao_block, read_bao, with_bao_rows

SAMPLE_KEYS = (
    *("redshift", "density", "fiducial", "space", "volume", "box_size", "discrete_modes", "h"),
    *("keep_partly_closed", "file", "format", *STATISTICS, "bao", "covariance"),
)
_FIDUCIALS = "`desi`, {Omega_m: ...}, {hubble: ..., distance: ...}, or `none` for no AP effect"


def _fiducial(options: Options, redshift: float, *, elsewhere: bool = False) -> Fiducial | None:
    """The key `fiducial` at `redshift`, which may lie `elsewhere` than its distances were given."""
    if options.says("fiducial", "none", "false"):
        return None
    if options.says("fiducial", "desi"):
        return desi_fiducial(redshift)
    if not hasattr(options.given.get("fiducial"), "keys"):
        raise options.error("fiducial", _FIDUCIALS)
    block = options.block("fiducial").only(("Omega_m", "hubble", "distance"))
    omega_m, hubble, distance = (block.positive(key) for key in ("Omega_m", "hubble", "distance"))
    if omega_m and not (hubble or distance):
        return flat_fiducial(omega_m, redshift)
    if omega_m or not (hubble and distance):
        raise options.error("fiducial", _FIDUCIALS)
    if elsewhere:
        raise options.error(
            "fiducial", f"a cosmology, or give the statistic at z = {redshift:g} its own `fiducial`"
        )
    # These bounds hold for 0.1 < Omega_m < 1; they catch km/s/Mpc, Gpc and c/H0 as units.
    low, high = flat_fiducial(0.1, redshift), flat_fiducial(1, redshift)
    if not (low.hubble <= hubble <= high.hubble and high.distance <= distance <= low.distance):
        raise options.error("fiducial", "hubble as H(z)/H0, and distance as (1 + z) D_A in Mpc/h")
    return Fiducial(hubble, distance)


def _files(options: Options, units: Units) -> SampleFiles:
    """What `file`, `power` and `bispectrum` hold."""
    if "format" in options and "file" not in options:
        raise InputError(f"{options.where}: move `format` under `power` or `bispectrum`.")
    files = read_sample_files(options) if "file" in options else SampleFiles({}, None, None)
    readings = {}
    for key, letter in STATISTICS.items():
        if key in files.readings and key in options:
            raise InputError(f"{options.where}: `file` holds {letter} already. Remove `{key}`.")
        if key in options:
            readings[key] = read_measurement(options.block(key), letter, units)
        elif key in files.readings:
            readings[key] = files.readings[key]
    if not (readings or files.bao or "bao" in options):
        raise options.error("power", "`power`, `bispectrum` or both, or one `file` that holds all")
    # The files of P and B give a covariance only if it is that of both.
    own = [reading.covariance for reading in readings.values() if reading.covariance]
    joint = len(own) == len(readings) and len({covariance.path for covariance in own}) == 1
    return SampleFiles(readings, files.bao, files.covariance or (own[0] if joint else None))


def _placed(key: str, reading: Reading, options: Options, redshift: float) -> Measurement:
    """The measurement with its own redshift and distances, where they are not the sample's."""
    block = options.block(key) if key in options else replace(options, given={})
    own = block.number("redshift")
    if own is None and reading.redshift is not None:
        if "redshift" not in options:
            own = reading.redshift
        elif abs(reading.redshift - redshift) > 0.02:
            warn(
                f"{options.where}: `redshift` overrides the file's {reading.redshift:g} for {key}."
            )
    own = redshift if own is None else own
    if "fiducial" in block:
        fiducial = _fiducial(block, own)
        if (fiducial is None) != options.says("fiducial", "none", "false"):
            raise block.error("fiducial", "`none` for the whole sample or for no part of it")
    elif own == redshift:
        return reading.measurement
    else:
        fiducial = _fiducial(options, own, elsewhere=True)
    return replace(reading.measurement, redshift=own, fiducial=fiducial)


def _with_templates(sample: Sample, readings: dict[str, Reading]) -> Sample:
    """Marginalise each template t, already scaled by the width of its prior: C + t tᵀ."""
    columns: dict[str, np.ndarray] = {}
    for key, reading in readings.items():
        for name, template in reading.templates.items():
            column = columns.setdefault(name, np.zeros(len(sample.values)))
            column[sample.rows[STATISTICS[key]]] = template
    if not columns:
        return sample
    check_size((len(sample.values),) * 2, "The covariance with its templates")
    templates = np.column_stack(list(columns.values()))
    return replace(sample, covariance=dense(sample.covariance) + templates @ templates.T)


def read_sample(name: str, options: Options) -> Sample:
    """The sample that `options` describe. Keys take precedence over what the files state."""
    discrete, box_size = options.flag("discrete_modes", False), options.positive("box_size")
    if discrete and box_size is None:
        raise options.error("box_size", "the side of the box in Mpc/h, for `discrete_modes`")
    files = _files(
        options, Units(h=options.positive("h"), box_size=box_size, discrete_modes=discrete)
    )
    readings, first = files.readings, next(iter(files.readings.values()), None)
    redshift = options.number("redshift")
    if redshift is None and first:
        key = next(iter(readings))
        own = options.block(key).number("redshift") if key in options else None
        redshift = first.redshift if own is None else own
    if redshift is None and first:
        raise options.error("redshift", "the effective redshift")
    block = bao_block(options)
    desi = options.says("fiducial", "desi")
    if not desi and "fiducial" in options and redshift:
        _fiducial(options, redshift)  # A slip here is named before BAO asks for its distances.
    bao = read_bao(block, files.bao, redshift, desi) if block else None
    if not (first or bao):
        raise options.error("bao", "its values, as the sample holds nothing else")
    redshift = bao.redshift if bao and redshift is None else redshift or 0.0
    # BAO alone has no use for a density.
    density = options.positive("density") or (first.density if first else 1e-4)
    if density is None:
        raise options.error("density", "the mean number density in (h/Mpc)^3")
    if "fiducial" not in options and first and first.fiducial:
        fiducial = None if first.fiducial == "none" else first.fiducial
    else:
        fiducial = _fiducial(options, redshift)
    joint_bao = None if block and "covariance" in block else bao
    stated = None
    if covariances := labelled_covariances(options, files.covariance):
        readings, stated = cut_together(readings, joint_bao.kinds if joint_bao else (), covariances)
    parts = {key: _placed(key, reading, options, redshift) for key, reading in readings.items()}
    sizes = [len(part.values) for part in parts.values()]
    sample = Sample(
        name=name,
        redshift=redshift,
        density=density,
        fiducial=fiducial,
        redshift_space=options.choice("space", ("redshift", "real")) != "real",
        volume=options.positive("volume") or (box_size and box_size**3),
        box_size=box_size if discrete else None,
        keep_partly_closed=options.flag("keep_partly_closed", False),
        covariance=np.ones(sum(sizes) + (len(joint_bao.kinds) if joint_bao else 0)),
        notes=tuple(f"{key}: {note}" for key, r in readings.items() for note in r.notes),
        power=parts.get("power"),
        bispectrum=parts.get("bispectrum"),
        bao=joint_bao,
        bao_default=block.flag("default", True) if block else True,
    )
    for key, part in parts.items():
        warn_of_measurement_units(part, readings[key].options.where)
    sample = with_covariance(sample, options, readings, stated)
    if block and bao and not joint_bao:
        units = np.repeat([reading.unit for reading in readings.values()], sizes)
        sample = with_bao_rows(sample, bao, block, units)
    sample = _with_templates(sample, readings)
    warn_of_sample_units(sample, options.where)
    return sample
