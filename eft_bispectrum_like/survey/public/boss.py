"""Philcox's window-free spectra of BOSS and Nseries, and the reconstructed BAO of BOSS."""

import io
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..bao import Bao
from ..bins import Bins
from ..matrices import covariance_of_mocks, dense
from ..sample import Sample
from .download import Archive, Mirror, extract

# In the published covariance, P0, P2 and P4 come first, then Q0, then B0 and the two of BAO.
_POWER_ROWS, _FIRST_TRIANGLE, _LONGEST_SIDE = 234, 312, 0.08


@dataclass(frozen=True, eq=False)
class Spectra:
    """The k (n, 1) of P, the sides (m, 3) of B, and the values (realisations, rows) of each."""

    k: Floats
    sides: Floats
    power: Floats
    bispectrum: Floats

    @property
    def vectors(self) -> Floats:
        return np.hstack([self.power, self.bispectrum])


def _members(files: dict[str, Any]) -> list[tuple[str, str]]:
    """The archive's P and B file of each realisation."""
    pattern, count = files["files"], files.get("count", 1)
    return [
        (pattern.format(statistic="pk", number=n), pattern.format(statistic="bk", number=n))
        for n in range(1, count + 1)
    ]


def _spectra(files: dict[str, Any], contents: dict[str, bytes]) -> Spectra:
    power, bispectrum = (
        np.array([np.loadtxt(io.BytesIO(contents[name])) for name in names])
        for names in zip(*_members(files), strict=True)
    )
    values = (
        part.transpose(0, 2, 1).reshape(len(part), -1)
        for part in (power[..., 1:], bispectrum[..., 3:])
    )
    # The files list the longest side last, and the multipoles refer to it.
    return Spectra(power[0, :, :1], bispectrum[0, :, 2::-1], *values)


def read_spectra(
    description: dict[str, Any], mirror: Mirror, *, main: bool = True
) -> dict[str, tuple[Spectra, Spectra]]:
    """The data and the mocks of each sample."""
    entries = description["recipe"]["samples"]
    sets = [entry[part] for entry in entries.values() for part in ("data", "mocks")]
    wanted = {member for files in sets for pair in _members(files) for member in pair}
    contents = extract(Archive(**description["archive"]), wanted, mirror, main=main)
    return {
        name: (_spectra(entry["data"], contents), _spectra(entry["mocks"], contents))
        for name, entry in entries.items()
    }


def _bins(centre: Floats, width: float, rows: int) -> Bins:
    multipoles = rows // len(centre)
    lower, upper = (np.tile(np.round(centre + s * width / 2, 12), (multipoles, 1)) for s in (-1, 1))
    return Bins(np.repeat(2 * np.arange(multipoles), len(centre)), lower, upper)


def make_sample(name: str, recipe: dict[str, Any], data: Spectra, mocks: Spectra) -> Sample:
    """The mean of `data`, with the covariance of `mocks`."""
    return Sample.from_bins(
        name,
        power_bins=_bins(data.k, recipe["power_bin_width"], data.power.shape[1]),
        bispectrum_bins=_bins(data.sides, recipe["bispectrum_bin_width"], data.bispectrum.shape[1]),
        values=data.vectors.mean(axis=0),
        covariance=covariance_of_mocks(mocks.vectors),
        mocks=len(mocks.power),
        redshift=recipe["samples"][name]["redshift"],
        density=recipe["samples"][name]["density"],
        omega_m=recipe["fiducial_Omega_m"],
        power_shot_noise=False,
        bispectrum_shot_noise=True,
    )


def read_bao(description: dict[str, Any], mirror: Mirror) -> dict[str, tuple[Bao, Floats]]:
    """For each patch its α∥ and α⊥, and the published covariance (376, 376)."""
    fiducials = description["bao"]["fiducials"]
    wanted = [f"data/boss_{kind}_{name}.dat" for name in fiducials for kind in ("alpha", "cov")]
    contents = extract(Archive(**description["bao"]["archive"]), wanted, mirror)
    found: dict[str, tuple[Bao, Floats]] = {}
    for name, fiducial in fiducials.items():
        alpha, covariance = (
            np.loadtxt(io.BytesIO(contents[f"data/boss_{kind}_{name}.dat"]))
            for kind in ("alpha", "cov")
        )
        z = description["recipe"]["samples"][name]["redshift"]
        distances = 1 / fiducial["rd_H"], (1 + z) / fiducial["rd_over_DA"]
        found[name] = Bao(("qpar", "qper"), alpha, z, *distances), covariance
    return found


def with_bao(
    sample: Sample, mocks: Spectra, bao: Bao, published: Floats, original: Spectra
) -> Sample:
    """`sample` with BAO rows, whose covariance with its data y is C_αy = C_αx C_xx⁻¹ C_xy.

    x is the P and B0 for which C_αx is published, and `original` the mocks as they were measured
    then. This keeps the published entries, and takes α and y as independent once x is known.
    """
    sides = original.sides.round(6)
    closed = (sides[:, 0] < _LONGEST_SIDE) & (sides[:, 0] < sides[:, 1] + sides[:, 2] - 1e-9)
    triangles = [row for row in np.lexsort(sides.T[::-1]) if closed[row]]
    x, y = np.hstack([original.power, original.bispectrum[:, triangles]]), mocks.vectors
    rows = np.r_[:_POWER_ROWS, _FIRST_TRIANGLE : len(published) - 2]
    errors = np.sqrt(np.diag(published)[rows])
    correlation = published[np.ix_(rows, rows)] / np.outer(errors, errors)
    slopes = np.linalg.solve(correlation, (published[-2:, rows] / errors).T)
    # The part of each mock's α that x explains.
    explained = ((x - x.mean(axis=0)) / errors) @ slopes
    cross = explained.T @ (y - y.mean(axis=0)) / (len(y) - 1)
    joint = np.block([[dense(sample.covariance), cross.T], [cross, published[-2:, -2:]]])
    return replace(sample, bao=bao, bao_default=False, covariance=joint)
