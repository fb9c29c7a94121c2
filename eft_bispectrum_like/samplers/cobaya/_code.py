"""Ask Cobaya's classy or camb for the linear theory, and read it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from cobaya.model import Model
from cobaya.theories.camb import CAMB
from cobaya.theories.classy.classy import classy, non_linear_default_code
from cobaya.theory import Provider

from ...cosmology.boltzmann import (
    CLASS_TIME_STEP,
    K_MAX,
    TIME_STEP,
    LinearTheory,
    class_primordial,
    linear_theory,
    redshift_grid,
)
from ...errors import InputError

_COLD_MATTER = ("delta_nonu", "delta_nonu")
_TOKEN = "for_surrogate"


def is_class(code: Any) -> bool:
    """Whether Cobaya's Boltzmann component `code` is classy rather than camb."""
    return isinstance(code, classy)


def find(provider: Provider) -> Any:
    """The model's Boltzmann component."""
    code = provider.requirement_providers["Hubble"]
    if not isinstance(code, classy | CAMB):
        raise InputError(f"The background comes from {code}. Use classy or camb under `theory`.")
    return code


def _helpers(model: Model, code: Any) -> list[Any]:
    """The part of camb that Cobaya runs as a theory of its own."""
    return [each for each in model.theory.values() if getattr(each, "cobaya_camb", None) is code]


def requirements(redshifts: Sequence[float]) -> dict[str, Any]:
    """What to require of either code.

    No parameter is among them: requiring one that is an input would take it away from classy.
    """
    return {
        "Pk_grid": {
            "z": redshift_grid(redshifts),
            "k_max": K_MAX,
            "nonlinear": False,
            "vars_pairs": [_COLD_MATTER],
        },
        "Hubble": {"z": [0.0, *redshifts]},
        "angular_diameter_distance": {"z": list(redshifts)},
        "sigma8_z": {"z": [0.0]},
    }


def token_requirement() -> dict[str, Any]:
    """A requirement that costs nothing, and tells Cobaya which parameters the requirer follows."""
    return {"Hubble": {"z": [0.0], _TOKEN: True}}


def prepare(model: Model, code: Any, redshifts: Sequence[float], primordial: bool) -> None:
    """Ask `code` for all that `read` needs. Some of it cannot be named until the code is known."""
    wanted = requirements(redshifts) | {"rdrag": None, "omegam": None}
    if primordial:
        wanted["CLASS_primordial" if is_class(code) else "CAMBdata"] = None
    onward = code.must_provide(**wanted)
    for helper in _helpers(model, code):
        helper.must_provide(**onward)
    if is_class(code):
        _tune_class(code, model.info()["theory"][code.get_name()].get("extra_args") or {})


def _tune_class(code: Any, chosen: Mapping[str, Any]) -> None:
    if float(code.extra_args.get(CLASS_TIME_STEP, TIME_STEP)) > TIME_STEP:
        code.log.info("Lowering %s to %g, which the growth rate needs.", CLASS_TIME_STEP, TIME_STEP)
        code.extra_args[CLASS_TIME_STEP] = TIME_STEP
    if not {"non_linear", "non linear"} & set(chosen):
        # Cobaya turns HMcode on by default, which doubles CLASS's time even if nothing reads it.
        if all(_is_linear(product) for product in code.requested()):
            code.extra_args.pop("non_linear", None)
        else:
            code.extra_args.setdefault("non_linear", non_linear_default_code)


def _is_linear(product: str | tuple[Any, ...]) -> bool:
    if isinstance(product, tuple):
        return product[:2] != ("Pk_grid", True)
    return not product.endswith("Cl")


def read(
    code: Any, redshifts: Sequence[float], primordial: bool
) -> tuple[LinearTheory, dict[str, float]]:
    """The code's current cosmology, and its sigma8 and Omega_m (both of all matter, today)."""
    k, z, power = code.get_Pk_grid(_COLD_MATTER, nonlinear=False)
    spectrum = None
    if primordial and is_class(code):
        spectrum = class_primordial(code.get_CLASS_primordial())
    elif primordial:
        spectrum = k, code.get_CAMBdata().Params.scalar_power(k)
    hubble = code.get_Hubble([0.0, *redshifts], units="1/Mpc")
    theory = linear_theory(
        redshifts,
        k=np.asarray(k),
        z=np.asarray(z),
        power=power,
        hubble_today=hubble[0],
        hubble=hubble[1:],
        angular_distance=code.get_angular_diameter_distance(list(redshifts)),
        sound_horizon=code.get_param("rdrag"),
        primordial=spectrum,
    )
    derived = {
        "sigma8": float(code.get_sigma8_z([0.0])[0]),
        "Omega_m": float(code.get_param("omegam")),
    }
    return theory, derived


def serves_others(model: Model, code: Any) -> bool:
    """Whether anything but `token_requirement` and the chain's derived columns draws on `code`."""
    read_by_others = set().union(*(each.input_params_extra for each in model.components))
    only_columns = set(code.output_params) - read_by_others
    return any(
        name not in only_columns and _TOKEN not in (options or ())
        for name, options in model.requested().get(repr(code), [])
    )


def solves_perturbations(code: Any) -> bool:
    """Whether `code` is asked for spectra, or has settings that work only if it is."""
    names = {*code.input_params, *code.extra_args}
    if not is_class(code):
        return code.needs_perts or "sigma8" in names or "As" in code.output_params
    spectral = {"sigma8", "S8", "P_k_max_h/Mpc", "P_k_max_1/Mpc", "z_pk", "z_max_pk"}
    return bool(code.extra_args["output"] or names & spectral)


def _do_nothing(*_: Any, **__: Any) -> None:
    return None


def set_idle(model: Model, code: Any, idle: bool) -> None:
    """Stop `code` from computing, or let it again. Cobaya runs every theory, needed or not."""
    for component in [code, *_helpers(model, code)]:
        if idle:
            component.calculate = _do_nothing
        else:
            vars(component).pop("calculate", None)
