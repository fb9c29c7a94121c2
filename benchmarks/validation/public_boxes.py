"""The means of public N-body mocks, each as a sample with the errors of one box.

The AbacusSummit boxes are read from ../shared/nbody, whose README gives their sources. Nseries
needs the datasets `nseries` and `boss_dr12` installed, and has the errors of all of BOSS.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import eval_legendre

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.model.estimators.quadrature import gauss_rule, lagrange
from eft_bispectrum_like.survey import Bins, Dataset, Sample, Window, load_dataset, power_modes
from eft_bispectrum_like.synthetic.desi_like import COSMOLOGY as ABACUS

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "nbody"
NSERIES = {"h": 0.7, "omega_b": 0.02303, "omega_cdm": 0.11711, "A_s": 2.1457e-9, "n_s": 0.96}
"""Ω_m = 0.286, Ω_b = 0.047 and σ8 = 0.82, with massless neutrinos."""

_SIDE = 2000.0  # Mpc/h
_OMEGA_M = 0.31519
_WIDTH = 0.005  # h/Mpc
_FIRST_BIN = 2  # those below 0.01 h/Mpc hold a handful of modes
_FIRST_PAIR = 4  # the model has no discrete modes for Sugiyama multipoles, so they start at 0.02
_LAST_BIN = 70
_ELLS = np.array([0, 2, 4])


@dataclass(frozen=True)
class Box:
    """A `dataset` whose one sample is called "box", and its true `cosmology` in CLASS's names."""

    dataset: Dataset
    cosmology: dict[str, float]


def _shells(ells: list[int], first: int, last: int, sides: int) -> Bins:
    """Shells `first` to `last` − 1 for each multipole, on the diagonal if there are two `sides`."""
    lower = np.tile(_WIDTH * np.arange(first, last), len(ells))
    lower = np.column_stack([lower] * sides)
    return Bins(np.repeat(ells, last - first), lower, lower + _WIDTH)


def _on_discrete_modes(sample: Sample) -> Sample:
    """The sample with P averaged over the modes of the box, and B over the continuum.

    `discrete_modes` does not serve Sugiyama multipoles, so the mean over modes is given to P as a
    window. Its inputs are P0, P2 and P4 at three k in each shell.
    """
    assert sample.power is not None
    bins = sample.power.bins
    shells, shell_of_row = np.unique(bins.lower[:, 0], return_inverse=True)
    nodes, _ = gauss_rule(shells, shells + _WIDTH, 3)
    matrix = np.zeros((len(bins), len(_ELLS), *nodes.shape))
    for row, shell in enumerate(shell_of_row):
        k, mu, weight = power_modes(shells[shell], shells[shell] + _WIDTH, _SIDE)
        measured = (2 * bins.ell[row] + 1) * eval_legendre(bins.ell[row], mu) * weight
        inputs = eval_legendre(_ELLS[:, None], mu)
        matrix[row, :, shell] = (inputs * measured) @ lagrange(nodes[shell], k)
    points = np.tile(nodes.ravel(), len(_ELLS))[:, None]
    window = Window(
        Bins(np.repeat(_ELLS, nodes.size), points, points), matrix.reshape(len(bins), -1)
    )
    return replace(sample, power=replace(sample.power, window=window))


def _desi_dr2(tracer: str, redshift: float, density: float) -> Box:
    """P0, P2, P4 and the diagonal of B000 and B202, with the analytic covariance."""
    power = np.loadtxt(FOLDER / f"desi_dr2_{tracer}" / "power.txt")
    bispectrum = np.loadtxt(FOLDER / f"desi_dr2_{tracer}" / "bispectrum.txt")
    values = [power[_FIRST_BIN:_LAST_BIN, 1:].T.ravel(), bispectrum[_FIRST_PAIR:, 2:].T.ravel()]
    sample = Sample.from_bins(
        "box",
        values=np.concatenate(values),
        covariance="analytic",
        redshift=redshift,
        density=density,
        omega_m=_OMEGA_M,
        volume=_SIDE**3,
        power_bins=_shells([0, 2, 4], _FIRST_BIN, _LAST_BIN, sides=1),
        bispectrum_bins=_shells([0, 202], _FIRST_PAIR, len(bispectrum), sides=2),
    )
    return _abacus(_on_discrete_modes(sample))


def _desi_dr1(tracer: str, redshift: float, density: float) -> Box:
    """P0 and P2, with the covariance that came with them."""
    power = np.loadtxt(FOLDER / "desi_dr1" / f"{tracer}.txt")
    covariance: Floats = np.load(FOLDER / "desi_dr1" / f"{tracer}_covariance.npy")
    shells = np.arange(_FIRST_BIN, _LAST_BIN)
    rows = np.r_[shells, len(power) + shells]
    sample = Sample.from_bins(
        "box",
        values=power[:, 1:].T.ravel()[rows],
        covariance=covariance[np.ix_(rows, rows)],
        redshift=redshift,
        density=density,
        omega_m=_OMEGA_M,
        volume=_SIDE**3,
        power_bins=_shells([0, 2], _FIRST_BIN, _LAST_BIN, sides=1),
    )
    # The file of the emission-line galaxies gives the bins' centres, and not their modes' mean k.
    return _abacus(sample if tracer == "elg" else _on_discrete_modes(sample))


def _abacus(sample: Sample) -> Box:
    return Box(Dataset("abacus", {"box": replace(sample, name="box")}), dict(ABACUS))


def _abacus_lrg() -> Box:
    """P0, P2, B000 and B202, with the covariance of 1000 mocks."""
    return _abacus(load_dataset(FOLDER / "abacus_lrg" / "dataset.yaml").samples["lrg"])


def _nseries() -> Box:
    """P0, P2, P4 and B0, with the covariance of ngc_z3 scaled to the weight of all four patches."""
    weights = {}
    for name, patch in load_dataset("boss_dr12").samples.items():
        monopole = patch.select({"P0": (0.05, 0.2)})
        weights[name] = np.sum(monopole.values**2 / np.diag(monopole.covariance))
    sample = load_dataset("nseries").samples["nseries"]
    sample = sample.with_covariance_scaled(weights["ngc_z3"] / sum(weights.values()))
    return Box(Dataset("nseries", {"box": replace(sample, name="box")}), dict(NSERIES))


_LOADERS: dict[str, Callable[[], Box]] = {
    "desi_dr2_lrg": lambda: _desi_dr2("lrg", 0.725, 7.7407e-4),
    "desi_dr2_qso": lambda: _desi_dr2("qso", 1.4, 3.2047e-3),
    "abacus_lrg": _abacus_lrg,
    "desi_dr1_lrg": lambda: _desi_dr1("lrg", 0.8, 1e-3),
    "desi_dr1_elg": lambda: _desi_dr1("elg", 1.1, 3e-3),
    "desi_dr1_qso": lambda: _desi_dr1("qso", 1.4, 1.25e-4),
    "nseries": _nseries,
}
NAMES = tuple(_LOADERS)


@cache
def public_box(name: str) -> Box:
    """The box with one of `NAMES`."""
    return _LOADERS[name]()
