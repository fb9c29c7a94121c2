"""From a Boltzmann code's tables to `LinearInputs`. Needs no sampler."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from .._arrays import Floats
from ..errors import AccuracyWarning, InputError
from .linear import LINEAR_K, LinearInputs

K_MAX = float(LINEAR_K[-1])
"""How far the Boltzmann code is asked to go, in 1/Mpc: the top of `LINEAR_K` for any h ≤ 1."""

CLASS_TIME_STEP = "perturbations_sampling_stepsize"
TIME_STEP = 0.1
"""The spacing in ln(1 + z) of the tables of P(k). At 0.3, f is up to 1% off."""

_LIGHT_SPEED = 299792.458  # km/s
# In 1/Mpc. CLASS and CAMB agree on f here, and a band of modes averages their noise away.
_GROWTH_K = np.geomspace(0.1, 0.2, 64)
_TIME_NODES = 6
_LEAST_K_MAX = 0.6  # h/Mpc: the loops are fitted up to here, so this much is never extrapolated


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearTheory:
    """One cosmology at m redshifts, in the Boltzmann codes' units (Mpc, without h).

    Attributes
    ----------
    redshifts : the m redshifts.
    log_k : (n,) increasing ln k.
    log_power : (m, n) ln P of cdm + baryons.
    log_primordial : (n,) ln Δ²_ζ, if it was asked for.
    growth_rate, hubble, distance : (m,) f, H(z)/H0 and (1 + z) D_A.
    h, sound_horizon : H0/(100 km/s/Mpc) and r_drag.
    """

    redshifts: tuple[float, ...]
    log_k: Floats
    log_power: Floats
    log_primordial: Floats | None
    growth_rate: Floats
    hubble: Floats
    distance: Floats
    h: float
    sound_horizon: float

    def log_spectra(self, log_k: Floats) -> Floats:
        """ln P at each redshift, then ln Δ²_ζ if there is one, as rows over `log_k`."""
        rows = self.log_power
        if self.log_primordial is not None:
            rows = np.vstack([rows, self.log_primordial])
        return _resample(self.log_k, rows, log_k)

    def inputs(self) -> dict[float, LinearInputs]:
        """The model's inputs by redshift. This is the one place where units become Mpc/h."""
        spectra = np.exp(self.log_spectra(np.log(LINEAR_K * self.h)))
        spectra[: len(self.redshifts)] *= self.h**3
        spectra.flags.writeable = False
        return {
            redshift: LinearInputs(
                k=LINEAR_K,
                power=spectra[index],
                growth_rate=float(self.growth_rate[index]),
                hubble=float(self.hubble[index]),
                distance=float(self.distance[index] * self.h),
                sound_horizon=self.sound_horizon * self.h,
                primordial=None if self.log_primordial is None else spectra[-1],
            )
            for index, redshift in enumerate(self.redshifts)
        }


def _resample(log_k: Floats, rows: Floats, wanted: Floats) -> Floats:
    """Interpolate `rows` (m, n), and continue them as power laws past the ends of `log_k`."""
    # Boltzmann codes put as few as four points on a baryon wiggle, too few for a cubic.
    spline = make_interp_spline(log_k, rows, k=5, axis=1)
    inside = np.clip(wanted, log_k[0], log_k[-1])
    slopes = (rows[:, [1, -1]] - rows[:, [0, -2]]) / (log_k[[1, -1]] - log_k[[0, -2]])
    return spline(inside) + np.where(wanted < inside, slopes[:, :1], slopes[:, 1:]) * (
        wanted - inside
    )


def redshift_grid(redshifts: Iterable[float]) -> Floats:
    """The redshifts at which to ask for P(k), so that P and f follow at each of `redshifts`."""
    given = [float(redshift) for redshift in redshifts]
    if not given or not all(0 <= redshift < 100 for redshift in given):
        raise InputError(f"Give one or more redshifts from 0 to 100, not {given}.")
    count = int(np.log1p(max(given)) / TIME_STEP) + 1 + _TIME_NODES // 2
    # Cobaya hands CLASS six digits. Rounded, every caller gets the same time steps from it.
    return np.expm1(TIME_STEP * np.arange(max(count, _TIME_NODES))).round(3)


def _at_redshift(z: Floats, log_power: Floats, redshift: float) -> tuple[Floats, Floats]:
    """ln P and dlnP/dln(1+z) at `redshift`, from a polynomial through the nearest rows."""
    if z.max() < redshift:
        raise InputError(
            f"The Boltzmann code gave P(k) only up to z = {z.max():.3g}, and z = {redshift:g} is "
            "needed. Raise z_max_pk, or leave it unset."
        )
    offsets = np.log1p(z) - np.log1p(redshift)
    # Rows that nearly coincide would magnify the code's noise in the derivative.
    rows: list[int] = []
    for row in np.argsort(offsets):
        if not rows or offsets[row] - offsets[rows[-1]] > TIME_STEP / 4:
            rows.append(row)
    rows = sorted(rows, key=lambda row: abs(offsets[row]))[:_TIME_NODES]
    if np.ptp(offsets[rows]) > 1.5 * TIME_STEP * (len(rows) - 1):
        warnings.warn(
            "P(k) is tabulated too coarsely in time for an accurate growth rate. "
            f"Set {CLASS_TIME_STEP} to {TIME_STEP} or less.",
            AccuracyWarning,
            stacklevel=2,
        )
    taylor = np.linalg.solve(np.vander(offsets[rows], increasing=True), log_power[rows])
    return taylor[0], taylor[1]


def linear_theory(
    redshifts: Iterable[float],
    *,
    k: Floats,
    z: Floats,
    power: Floats,
    hubble_today: float,
    hubble: Floats,
    angular_distance: Floats,
    sound_horizon: float,
    primordial: tuple[Floats, Floats] | None,
) -> LinearTheory:
    """Read a Boltzmann code's output, which is in powers of Mpc with c = 1.

    `power` (len(z), len(k)) is P_cb, with `z` in any order. `hubble` and `angular_distance` are
    at `redshifts`. `primordial` is (k, Δ²_ζ). The growth rate is f = −½ dlnP_cb/dln(1+z),
    averaged over k = 0.1 to 0.2/Mpc.
    """
    redshifts = tuple(redshifts)
    h = float(hubble_today * _LIGHT_SPEED / 100)
    if k[-1] < _LEAST_K_MAX * h:
        raise InputError(
            f"The Boltzmann code gave P(k) only up to k = {k[-1] / h:.3g} h/Mpc. "
            f"Set P_k_max_1/Mpc to {K_MAX:g} or more."
        )
    if not np.all(np.isfinite(power) & (power > 0)):
        raise InputError("The Boltzmann code gave a P(k) that is not positive and finite.")
    log_k, log_grid = np.log(k), np.log(power)
    log_power, slope = np.stack([_at_redshift(z, log_grid, each) for each in redshifts], axis=1)
    log_primordial = None
    if primordial is not None:
        log_primordial = _resample(np.log(primordial[0]), np.log(primordial[1])[None], log_k)[0]
    return LinearTheory(
        redshifts=redshifts,
        log_k=log_k,
        log_power=log_power,
        log_primordial=log_primordial,
        growth_rate=-0.5 * _resample(log_k, slope, np.log(_GROWTH_K)).mean(axis=1),
        hubble=np.asarray(hubble) / hubble_today,
        distance=np.asarray(angular_distance) * (1 + np.array(redshifts)),
        h=h,
        sound_horizon=float(sound_horizon),
    )


def class_primordial(table: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """k and Δ²_ζ from the table that CLASS's `get_primordial` returns."""
    return table["k [1/Mpc]"], table["P_scalar(k)"]


def class_settings(redshifts: Iterable[float]) -> dict[str, Any]:
    """What `classy.Class.set` needs, beside a cosmology, to serve samples at `redshifts`."""
    z_max = float(redshift_grid(redshifts)[-1])
    return {"output": "mPk", "P_k_max_1/Mpc": K_MAX, "z_max_pk": z_max, CLASS_TIME_STEP: TIME_STEP}


def merge_class_settings(given: Mapping[str, Any], redshifts: Iterable[float]) -> dict[str, Any]:
    """`given` with `class_settings` added, keeping every output and range that it asks for."""
    merged, needed = dict(given), class_settings(redshifts)
    outputs = str(merged.get("output", "")).replace(",", " ").split()
    merged["output"] = " ".join(dict.fromkeys([*outputs, needed["output"]]))
    # CLASS refuses both units at once. For h ≤ 1 the same number reaches further in 1/Mpc.
    reach = [merged.pop(name, 0) for name in ("P_k_max_h/Mpc", "P_k_max_1/Mpc")]
    merged["P_k_max_1/Mpc"] = max(needed["P_k_max_1/Mpc"], *map(float, reach))
    # Once z_max_pk is set, CLASS no longer extends its tables to z_pk.
    listed = str(merged.get("z_pk", "")).strip("[]()").replace(",", " ").split()
    merged["z_max_pk"] = max(
        needed["z_max_pk"], float(merged.get("z_max_pk", 0)), *map(float, listed)
    )
    merged[CLASS_TIME_STEP] = min(TIME_STEP, float(merged.get(CLASS_TIME_STEP, TIME_STEP)))
    return merged


def class_linear_inputs(
    cosmo: Any, redshifts: Iterable[float], primordial: bool = False
) -> dict[float, LinearInputs]:
    """`linear_inputs_from_class` at several redshifts, reading CLASS's tables once."""
    redshifts = tuple(redshifts)
    redshift_grid(redshifts)
    power, k, z = cosmo.get_pk_and_k_and_z(nonlinear=False, only_clustering_species=True)
    return linear_theory(
        redshifts,
        k=k,
        z=z,
        power=power.T,
        hubble_today=cosmo.Hubble(0.0),
        hubble=np.array([cosmo.Hubble(each) for each in redshifts]),
        angular_distance=np.array([cosmo.angular_distance(each) for each in redshifts]),
        sound_horizon=cosmo.rs_drag(),
        primordial=class_primordial(cosmo.get_primordial()) if primordial else None,
    ).inputs()


def linear_inputs_from_class(cosmo: Any, redshift: float, primordial: bool = False) -> LinearInputs:
    """The model's inputs from a `classy.Class` that was computed with `class_settings`.

    With `primordial`, they include CLASS's own primordial spectrum, which fNL needs.
    """
    return class_linear_inputs(cosmo, [redshift], primordial)[redshift]


def run_class(
    cosmology: Mapping[str, Any], redshifts: Iterable[float], primordial: bool = False
) -> dict[float, LinearInputs]:
    """Run CLASS on `cosmology` (its own parameter names) and return the inputs by redshift."""
    import classy

    redshifts = tuple(redshifts)
    cosmo = classy.Class()
    cosmo.set(merge_class_settings(cosmology, redshifts))
    try:
        cosmo.compute()
        return class_linear_inputs(cosmo, redshifts, primordial)
    except (classy.CosmoSevereError, classy.CosmoComputationError) as error:
        raise InputError(f"CLASS cannot compute {dict(cosmology)}: {str(error).strip()}") from error
    finally:
        cosmo.struct_cleanup()
