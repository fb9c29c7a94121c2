"""CPU time of the one-loop P0, P2, P4, beside PyBird and velocileptors, on one thread.

    pip install pybird-lss velocileptors jax "numpy<2.4"
    python benchmarks/peers.py

Each code gets the same CLASS spectra and returns IR-resummed multipoles with the AP effect, at one
redshift, in BOSS's bins. CLASS and each code's set-up are not timed. A new cosmology makes the
bias-independent templates; a nuisance step turns them into multipoles. The peers run at their
default accuracy. This package and PyBird average over each bin; velocileptors takes its centre.
"""

import argparse
import time
from collections.abc import Callable, Iterable
from importlib.metadata import version
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

from eft_bispectrum_like import Analysis, LinearInputs
from eft_bispectrum_like.cosmology.boltzmann import run_class
from eft_bispectrum_like.survey import Bins, Dataset, Sample, flat_fiducial

Floats = NDArray[np.floating]

REDSHIFT, OMEGA_M, DENSITY = 0.61, 0.31, 2e-4
FIDUCIAL = flat_fiducial(OMEGA_M, REDSHIFT)
COSMOLOGY = {"h": 0.676, "omega_b": 0.0224, "omega_cdm": 0.119, "A_s": 2.1e-9, "n_s": 0.965}
BIN_WIDTH = 0.005
EDGES = BIN_WIDTH * np.arange(2, 41)
CENTRES = (EDGES[:-1] + EDGES[1:]) / 2
CHECK_K = 0.1
NUISANCE_STEPS = 500
# PyBird 0.3 imports numpy.trapz, and jax even for its NumPy backend.
INSTALL = 'pip install pybird-lss velocileptors jax "numpy<2.4"'


class Code(Protocol):
    """One code, with the two steps that a chain repeats."""

    def set_cosmology(self, linear: LinearInputs) -> None:
        """Compute all that does not depend on the nuisance parameters."""

    def multipoles(self, b1: float) -> Floats:
        """(3, bins) in (Mpc/h)³, for δ_g = b1 δ with no counterterms and no noise."""


class ThisPackage:
    """`Analysis` of one sample without a bispectrum."""

    def __init__(self) -> None:
        lower, upper = (np.tile(edges, 3)[:, None] for edges in (EDGES[:-1], EDGES[1:]))
        bins = Bins(np.repeat([0, 2, 4], len(CENTRES)), lower, upper)
        sample = Sample.from_bins(  # The data's values have no bearing on the time.
            "lrg",
            values=np.full(len(bins), 1e4),
            covariance=np.full(len(bins), 1e6),
            redshift=REDSHIFT,
            density=DENSITY,
            omega_m=OMEGA_M,
            power_bins=bins,
        )
        self._analysis = analysis = Analysis(Dataset("peers", {"lrg": sample}), bispectrum="off")
        self._model = analysis.model()
        self._sampled = dict.fromkeys(analysis.parameters, 0.0)
        self._all = self._sampled | dict.fromkeys(analysis.linear_parameters, 0.0)

    def set_cosmology(self, linear: LinearInputs) -> None:
        self._templates = self._model.templates({REDSHIFT: linear})

    def multipoles(self, b1: float) -> Floats:
        vectors = self._analysis.model_vectors(self._templates, self._all | {"b1_lrg": b1})
        return vectors["lrg"].reshape(3, -1)

    def log_likelihood(self, b1: float) -> float:
        return self._analysis.log_likelihood(self._templates, self._sampled | {"b1_lrg": b1})


class PyBird:
    """`Correlator` on NumPy, without the emulator, and with EdS kernels as in the other codes."""

    def __init__(self) -> None:
        from pybird.correlator import Correlator

        self._correlator = Correlator(
            {
                "output": "bPk",
                "multipole": 3,
                "z": REDSHIFT,
                "eft_basis": "eastcoast",
                "with_exact_time": False,
                "with_stoch": True,
                "nd": DENSITY,
                "xdata": CENTRES,
                "with_binning": True,
                "binsize": BIN_WIDTH,
                "with_ap": True,
                "H_fid": FIDUCIAL.hubble,
                "D_fid": FIDUCIAL.distance,  # Only its ratio to "DA" is used.
            }
        )
        self._zeros = dict.fromkeys(self._correlator.eft_parameters_list, 0.0)

    def set_cosmology(self, linear: LinearInputs) -> None:
        spectrum = {"kk": linear.k, "pk_lin": linear.power, "f": linear.growth_rate}
        self._correlator.compute(spectrum | {"H": linear.hubble, "DA": linear.distance})

    def multipoles(self, b1: float) -> Floats:
        return self._correlator.get(self._zeros | {"b1": b1})


def dilations(linear: LinearInputs) -> dict[str, float]:
    """α∥ and α⊥, under velocileptors' names."""
    assert linear.hubble and linear.distance
    return {"apar": FIDUCIAL.hubble / linear.hubble, "aperp": linear.distance / FIDUCIAL.distance}


class Lagrangian:
    """velocileptors' `LPT_RSD`, with the `kIR` and `nmax` of its README.

    It resums the broadband too, so without counterterms its P0 lies a few per cent below the rest.
    """

    def __init__(self) -> None:
        from velocileptors.LPT.lpt_rsd_fftw import LPT_RSD

        self._make = LPT_RSD

    def set_cosmology(self, linear: LinearInputs) -> None:
        self._theory = self._make(linear.k, linear.power, kIR=0.2, threads=1)
        self._theory.make_pltable(linear.growth_rate, kv=CENTRES, nmax=4, **dilations(linear))

    def multipoles(self, b1: float) -> Floats:
        # The Lagrangian b1, b2, bs and b3 that leave only b1 among the Eulerian ones.
        biases = (b1 - 1) * np.array([1, -8 / 21, 2 / 7, -1 / 3])
        return np.array(self._theory.combine_bias_terms_pkell([*biases, *[0.0] * 7])[1:])


class Eulerian:
    """velocileptors' `REPT`, through its bias tables, with its own no-wiggle filter."""

    def __init__(self) -> None:
        from velocileptors.EPT.ept_fullresum_fftw import REPT

        self._make = REPT

    def set_cosmology(self, linear: LinearInputs) -> None:
        theory = self._make(linear.k, linear.power, threads=1)
        k, *tables = theory.compute_redshift_space_power_multipoles_tables(
            linear.growth_rate, **dilations(linear)
        )
        self._tables = CubicSpline(k, tables, axis=1)(CENTRES)

    def multipoles(self, b1: float) -> Floats:
        monomials = np.zeros(self._tables.shape[-1])
        monomials[:3] = 1, b1, b1**2
        return self._tables @ monomials


CODES: tuple[tuple[str, str, Callable[[], Code]], ...] = (
    ("eft_bispectrum_like", "", ThisPackage),
    ("pybird-lss", "", PyBird),
    ("velocileptors", "LPT_RSD", Lagrangian),
    ("velocileptors", "REPT", Eulerian),
)


def median_ms(step: Callable[[Any], object], arguments: Iterable[Any]) -> float:
    """The median CPU time of `step` over `arguments`. The first call is the warm-up."""
    times = []
    for argument in arguments:
        start = time.process_time()
        step(argument)
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times[1:]))


def report(label: str, code: Code, cosmologies: list[LinearInputs]) -> None:
    """Print one code's row. Its P0 is that of the last cosmology."""
    biases = np.linspace(1.5, 2.5, NUISANCE_STEPS).tolist()
    with threadpool_limits(1):  # Here, so that it covers the libraries that the code has loaded.
        slow, fast = median_ms(code.set_cosmology, cosmologies), median_ms(code.multipoles, biases)
        monopoles = [CubicSpline(CENTRES, code.multipoles(b1)[0])(CHECK_K) for b1 in (1.0, 2.0)]
        print(f"{label:<30}{slow:>14.2f}{fast:>14.3f}" + "".join(f"{p:>12.0f}" for p in monopoles))
        if isinstance(code, ThisPackage):
            marginal = median_ms(code.log_likelihood, biases)
            print(f"{'  marginalised ln L instead':<44}{marginal:>14.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cosmologies", type=int, default=7, help="how many to time (default 7)")
    count = parser.parse_args().cosmologies
    if count < 1:
        parser.error("--cosmologies must be 1 or more.")
    # All differ, so that no code can reuse a result, and the last is COSMOLOGY itself.
    cosmologies = [
        run_class(COSMOLOGY | {"omega_cdm": COSMOLOGY["omega_cdm"] + shift}, [REDSHIFT])[REDSHIFT]
        for shift in np.linspace(0.01, 0, count + 1)
    ]
    print(
        f"P0, P2, P4 at z = {REDSHIFT} in {len(CENTRES)} bins to k = {EDGES[-1]:g} h/Mpc."
        f" Median CPU time on one thread, NumPy {np.__version__}.\n"
        f"P0 is at k = {CHECK_K} h/Mpc in (Mpc/h)³. It depends on each code's"
        " resummation and UV scheme.\n"
    )
    print(f"{'':<30}{'cosmology/ms':>14}{'nuisance/ms':>14}{'P0(b1=1)':>12}{'P0(b1=2)':>12}")
    for package, variant, make in CODES:
        try:
            code = make()
        except ImportError as error:
            print(f"{package} {variant}".strip() + f" is skipped ({error}). Run: {INSTALL}")
        else:
            report(f"{package} {version(package)} {variant}", code, cosmologies)


if __name__ == "__main__":
    main()
