"""The files of a fit, in the form of a Cobaya chain's."""

import re
from pathlib import Path

import numpy as np
from cobaya.yaml import yaml_dump

from ..._arrays import Floats
from ..._storage import atomic_write
from ...errors import InputError
from ...inference.posterior.peaks import Peak
from ...inference.posterior.samples import Samples
from .density import ModelDensity

_MARK = "# Written by eft-bispectrum fit"
_OF_A_RUN = (
    r"\.((\d+|minimum|bestfit)\.txt|(updated|input)\.(yaml|dill_pickle)|checkpoint|progress|covmat)"
)


def _existing(prefix: str) -> list[Path]:
    path = Path(prefix)
    pattern = re.compile(re.escape(path.name) + _OF_A_RUN)
    return sorted(each for each in path.parent.glob("*") if pattern.fullmatch(each.name))


def check_writable(prefix: str) -> None:
    """Refuse now a prefix that could not be written after the work."""
    if not prefix or prefix.endswith("/") or Path(prefix).name in ("", ".."):
        raise InputError(f"The output {prefix!r} is a folder. Add a name, as in chains/mine.")
    with atomic_write(trial := Path(f"{prefix}.trial.tmp")) as scratch:
        scratch.touch()
    trial.unlink()


def check_prefix(prefix: str, force: bool) -> None:
    """An earlier fit may be replaced, and a chain only by `force`."""
    check_writable(prefix)
    updated = Path(f"{prefix}.updated.yaml")
    ours = updated.is_file() and updated.read_bytes().startswith(_MARK.encode())
    if (found := _existing(prefix)) and not (ours or force):
        raise InputError(f"{found[0]} is another run's. Choose another output, or add --force.")


def _write_table(path: str, names: list[str], rows: Floats) -> None:
    with atomic_write(Path(path)) as scratch:
        np.savetxt(scratch, rows, fmt="% .12e", header=" ".join(names))


def _write_rows(path: str, density: ModelDensity, weights: Floats, rows: Floats) -> None:
    model, names = density.model, [*density.sampled, *density.derived]
    values, priors, likes = np.split(rows[:, 2:], np.cumsum([len(names), len(model.prior)]), axis=1)
    header = [
        *("weight", "minuslogpost", *names),
        *("minuslogprior", *(f"minuslogprior__{name}" for name in model.prior)),
        *("chi2", *(f"chi2__{name}" for name in model.likelihood)),
    ]
    sums = -priors.sum(axis=1), -priors, -2 * likes.sum(axis=1), -2 * likes
    _write_table(path, header, np.column_stack([weights, -rows[:, 0], values, *sums]))


def write_fit(
    prefix: str, density: ModelDensity, peak: Peak, samples: Samples | None, covariance: Floats
) -> None:
    """The input, the maximum, the proposal covariance and any samples."""
    earlier = _existing(prefix)
    written = [f"{prefix}.{end}" for end in ("updated.yaml", "covmat", "minimum.txt", "1.txt")]
    # Cobaya and GetDist treat the samples as they do those of the sampler named here.
    info = {**density.model.info(), "sampler": {"mcmc": {"covmat": written[1]}}}
    with atomic_write(Path(written[0])) as scratch:
        scratch.write_text(f"{_MARK}, format version 1.\n{yaml_dump(info)}", encoding="utf-8")
    _write_table(written[1], list(density.space.names), covariance)
    _write_rows(written[2], density, np.ones(1), peak.row[None])
    if samples is None:
        written.pop()
    else:
        _write_rows(written[3], density, samples.weights * len(samples.weights), samples.rows)
    for path in {*earlier} - {*map(Path, written)}:
        path.unlink()
