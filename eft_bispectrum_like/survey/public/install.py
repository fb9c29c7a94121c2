"""Download, check and install the public datasets that `data/<name>.yaml` describe."""

import hashlib
import http.client
import io
import json
import logging
import os
import sys
import tarfile
import urllib.request
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
from tqdm import tqdm

import yaml

from ..._arrays import Floats
from ..._storage import locked, open_hdf5, shipped
from ...errors import InputError, reject_unknown
from ..matrices import covariance_of_mocks
from ..measurements import Bins
from ..readers.stored import read_hdf5, write_hdf5
from ..sample import Dataset, Sample

PUBLIC_DATASETS = ("boss_dr12", "boss_dr12_multipoles", "nseries", "nseries_multipoles")
SOURCE_VARIABLE = "EFT_BISPECTRUM_DATA_SOURCE"
_TIMEOUT = 60  # seconds without an answer
_LARGEST_MEMBER = 2**20  # bytes; the real ones are under 20 kB
_log = logging.getLogger(__name__)


def public_description(name: str) -> dict[str, Any]:
    """The contents of `data/<name>.yaml`: description, citation, archive and samples."""
    reject_unknown([name], PUBLIC_DATASETS, "Public dataset")
    return yaml.safe_load((shipped("data") / f"{name}.yaml").read_text(encoding="utf-8"))


def find_packages_path(given: str | PathLike[str] | None = None) -> Path | None:
    """`given`, else COBAYA_PACKAGES_PATH, else the path in Cobaya's configuration file."""
    chosen = given or os.environ.get("COBAYA_PACKAGES_PATH")
    if not chosen:
        folder = {
            "win32": os.environ.get("LOCALAPPDATA", ""),
            "darwin": "~/Library/Application Support",
        }.get(sys.platform, os.environ.get("XDG_CONFIG_HOME", "~/.config"))
        try:
            text = Path(folder, "cobaya", "config.yaml").expanduser().read_text(encoding="utf-8")
            chosen = yaml.safe_load(text)["packages_path"]
        except (OSError, ValueError, yaml.YAMLError, KeyError, TypeError):
            return None
    return Path(chosen).expanduser() if chosen else None


def _installed_file(name: str, packages_path: Path) -> Path:
    return packages_path / "data" / "eft_bispectrum_like" / f"{name}.h5"


def _origin(description: dict[str, Any]) -> str:
    """Changes whenever an installed file would come out with other numbers."""
    recipe = [1, description["archive"]["sha256"], description["recipe"]]
    return hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()


def load_public(name: str, packages_path: str | PathLike[str] | None) -> Dataset:
    """An installed public dataset, or an error that gives the command to install it."""
    origin, root = _origin(public_description(name)), find_packages_path(packages_path)
    remedy = f"Run `eft-bispectrum data install {name} --packages-path {root or 'DIR'}`"
    if root is None:
        raise InputError(
            f"Dataset {name!r} is not installed: no packages path is set. {remedy}, then set "
            "`packages_path: DIR` in the input file or COBAYA_PACKAGES_PATH=DIR."
        )
    path = _installed_file(name, root)
    if not path.is_file():
        raise InputError(
            f"Dataset {name!r} is not installed in {root}. {remedy}, or cobaya-install on your "
            "input file."
        )
    with open_hdf5(path, remedy) as file:
        if file.attrs["origin"] != origin:
            raise InputError(f"{path} was installed by another release. {remedy}.")
    return read_hdf5(path, remedy)


def is_installed(name: str, packages_path: str | PathLike[str] | None = None) -> bool:
    """Whether the public dataset is there, whole and made from the pinned measurements."""
    reject_unknown([name], PUBLIC_DATASETS, "Public dataset")
    try:
        load_public(name, packages_path)
    except InputError:
        return False
    return True


def _members(files: dict[str, Any]) -> list[tuple[str, str]]:
    """The archive's P and B file of each realisation."""
    pattern, count = files["files"], files.get("count", 1)
    return [
        (pattern.format(statistic="pk", number=n), pattern.format(statistic="bk", number=n))
        for n in range(1, count + 1)
    ]


@contextmanager
def _archive(source: str, commit: str, progress: bool) -> Iterator[IO[bytes]]:
    name = f"{commit}.tar.gz"
    if source.startswith(("http://", "https://")):
        stream = urllib.request.urlopen(f"{source.rstrip('/')}/{name}", timeout=_TIMEOUT)
        size = stream.length
    else:
        # A browser puts the repository's name in front.
        place = Path(source).expanduser()
        found = [place] if place.is_file() else sorted(place.glob(f"*{name}"))
        if not found:
            raise InputError(f"{place} holds no {name}. Give the folder that holds that archive.")
        stream, size = found[0].open("rb"), found[0].stat().st_size
    with stream, tqdm.wrapattr(stream, "read", size, disable=None if progress else True) as shown:
        yield shown


def _extract(source: str, commit: str, wanted: set[str], progress: bool) -> dict[str, bytes]:
    """The wanted members, in memory: no name in the archive ever becomes a path."""
    contents = {}
    try:
        with (
            _archive(source, commit, progress) as stream,
            tarfile.open(fileobj=stream, mode="r|gz") as archive,
        ):
            for member in archive:
                name = member.name.partition("/")[2]
                small_file = member.isfile() and member.size <= _LARGEST_MEMBER
                if name in wanted and small_file and (file := archive.extractfile(member)):
                    contents[name] = file.read()
    except (OSError, EOFError, tarfile.TarError, zlib.error, http.client.HTTPException) as error:
        raise InputError(
            f"Cannot read {commit}.tar.gz from {source}: {error}. Try again, or download the "
            "archive by hand and give its folder with --from. Nothing was installed."
        ) from error
    return contents


def _digest(contents: dict[str, bytes]) -> str:
    """SHA-256 of the listing that `sha256sum` prints for the files, sorted by name."""
    lines = (f"{hashlib.sha256(contents[name]).hexdigest()}  {name}\n" for name in sorted(contents))
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def _realisations(files: dict[str, Any], contents: dict[str, bytes]) -> tuple[Floats, ...]:
    """The k (n, 1) of P, the sides (m, 3) of B, and (realisations, rows) values of each."""
    power, bispectrum = (
        np.array([np.loadtxt(io.BytesIO(contents[name])) for name in names])
        for names in zip(*_members(files), strict=True)
    )
    values = (
        part.transpose(0, 2, 1).reshape(len(part), -1)
        for part in (power[..., 1:], bispectrum[..., 3:])
    )
    # The files list the longest side last, and the multipoles refer to it.
    return power[0, :, :1], bispectrum[0, :, 2::-1], *values


def _bins(centre: Floats, width: float, rows: int) -> Bins:
    multipoles = rows // len(centre)
    lower, upper = (np.tile(np.round(centre + s * width / 2, 12), (multipoles, 1)) for s in (-1, 1))
    return Bins(np.repeat(2 * np.arange(multipoles), len(centre)), lower, upper)


def _sample(name: str, recipe: dict[str, Any], contents: dict[str, bytes]) -> Sample:
    entry = recipe["samples"][name]
    k, sides, power, bispectrum = _realisations(entry["data"], contents)
    mocks = np.hstack(_realisations(entry["mocks"], contents)[2:])
    return Sample.from_bins(
        name,
        power_bins=_bins(k, recipe["power_bin_width"], power.shape[1]),
        bispectrum_bins=_bins(sides, recipe["bispectrum_bin_width"], bispectrum.shape[1]),
        values=np.hstack([power, bispectrum]).mean(axis=0),
        covariance=covariance_of_mocks(mocks),
        mocks=len(mocks),
        redshift=entry["redshift"],
        density=entry["density"],
        omega_m=recipe["fiducial_Omega_m"],
        power_shot_noise=False,
        bispectrum_shot_noise=True,
    )


def install_dataset(
    name: str,
    packages_path: str | PathLike[str] | None = None,
    *,
    source: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> Path:
    """Make a public dataset under `<packages_path>/data/eft_bispectrum_like`; return its file.

    `source` is a folder or a base URL that holds `<commit>.tar.gz`. It defaults to the variable
    EFT_BISPECTRUM_DATA_SOURCE, then to the authors' repository. A dataset that is already
    installed is left alone unless `force` is set.
    """
    description, root = public_description(name), find_packages_path(packages_path)
    if root is None:
        raise InputError(
            "No packages path is set. Give --packages-path DIR, or set COBAYA_PACKAGES_PATH."
        )
    archive, recipe = description["archive"], description["recipe"]
    place = os.fspath(source or os.environ.get(SOURCE_VARIABLE) or archive["url"])
    path = _installed_file(name, root)
    with locked(path):
        if not force and is_installed(name, root):
            return path
        _log.info("Reading %s from %s", name, place)
        sets = [entry[part] for entry in recipe["samples"].values() for part in ("data", "mocks")]
        wanted = {member for files in sets for pair in _members(files) for member in pair}
        contents = _extract(place, archive["commit"], wanted, progress)
        missing = sorted(wanted - contents.keys())
        if missing or _digest(contents) != archive["sha256"]:
            cause = f"it lacks {missing[0]}" if missing else "their checksum differs"
            raise InputError(
                f"The archive from {place} does not hold the pinned measurements of {name}: "
                f"{cause}. Download {archive['url']}/{archive['commit']}.tar.gz again. "
                "Nothing was installed."
            )
        samples = {key: _sample(key, recipe, contents) for key in recipe["samples"]}
        dataset = Dataset(name, samples, description["citation"], description["description"])
        write_hdf5(dataset, path, origin=_origin(description))
    return path
