"""An input that works in plain Cobaya works with us added, and gives the others the same."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from cobaya import Theory, get_model
from cobaya.theories.classy import classy

from eft_bispectrum_like import load_dataset
from eft_bispectrum_like.survey import flat_fiducial, write_dataset

pytestmark = pytest.mark.slow

THEORY, LIKELIHOOD = "eft_bispectrum_like.OneLoopTheory", "eft_bispectrum_like.GalaxyLikelihood"
Z, CL = {"z": [0.3, 1.0]}, {"tt": 60, "ee": 60}
SPECTRUM = {"z": [0, 0.3, 0.6, 1.0], "k_max": 2}
BACKGROUND = {
    **dict.fromkeys(["Hubble", "angular_diameter_distance", "comoving_radial_distance"], Z),
    **dict.fromkeys(["Omega_b", "Omega_cdm", "Omega_nu_massive"], Z),
    "angular_diameter_distance_2": {"z_pairs": [(0.3, 1.0)]},
    "rdrag": None,
}
MATTER = {
    "sigma8_z": Z,
    "fsigma8": Z,
    "Pk_grid": SPECTRUM | {"nonlinear": False, "vars_pairs": [("delta_nonu", "delta_nonu")]},
    "Pk_interpolator": SPECTRUM | {"nonlinear": True},
    "sigma_R": Z | {"R": [8.0], "k_max": 2},  # last, as Cobaya's classy demands
}
TABLES = [f"CLASS_{x}" for x in ("background", "thermodynamics", "primordial", "perturbations")]
SOURCES = {
    "sources": {
        "s": {"function": "gaussian", "source_type": "lensing", "redshift": 0.5, "sigma": 0.1}
    },
    "lmax": 60,
}
PRODUCTS = {
    "classy": {"Cl": CL | {"pp": 60}, "unlensed_Cl": CL}
    | dict.fromkeys([*TABLES, "CLASS_sources"]),
    "camb": {
        "Cl": CL,
        "unlensed_Cl": CL,
        "lensed_scal_Cl": CL,
        "source_Cl": SOURCES,
        "CAMBdata": None,
    },
}
# What inputs for the CMB and for lensing usually hold, and a run of the linear P(k) cannot use.
USUAL = {
    "classy": (
        {"non linear": "hmcode", "hmcode_version": 2020, "P_k_max_h/Mpc": 2, "l_max_scalars": 500},
        {"tau_reio": 0.055, "r": 0.01},
    ),
    "camb": (
        {"halofit_version": "mead2020_feedback", "lens_potential_accuracy": 0, "kmax": 2},
        {"tau": 0.055, "r": 0.01, "HMCode_logT_AGN": 7.9},
    ),
}


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    """The options for a few points of P at z = 1.5."""
    dataset, path = load_dataset("synthetic"), tmp_path_factory.mktemp("far") / "far.h5"
    sample = replace(dataset.samples["lrg"], redshift=1.5, fiducial=flat_fiducial(0.31, 1.5))
    write_dataset(replace(dataset, samples={"lrg": sample}), path)
    return {"dataset": str(path), "bispectrum": "off", "cuts": {"P0": 0.1, "P2": None, "P4": None}}


def numbers(thing):
    if isinstance(thing, dict):
        thing = [thing[key] for key in sorted(thing, key=str)]
    if isinstance(thing, list | tuple):
        return np.hstack([[], *map(numbers, thing)])
    return np.ravel(thing)


def read(provider, name, options):
    if name == "rdrag":
        return provider.get_param(name)
    get, options = getattr(provider, f"get_{name}"), options or {}
    if name == "Pk_grid":
        return get(*options["vars_pairs"], nonlinear=False)
    if name == "Pk_interpolator":
        return get().P(0.3, 1.0)
    if name == "CAMBdata":
        return get().get_derived_params()
    return (
        get() if name == "sigma_R" else get(*(options[x] for x in ("z", "z_pairs") if x in options))
    )


def with_partner(info, wanted, galaxies=True):
    """A model, and a function that gives all that the partner can read of it."""
    info = copy.deepcopy(info)
    info["likelihood"]["partner"] = {"external": lambda _self: 0, "requires": copy.deepcopy(wanted)}
    if not galaxies:
        del info["theory"][THEORY], info["likelihood"][LIKELIHOOD]
    model = get_model(info, stop_at_error=True)
    return model, lambda: numbers([read(model.provider, *each) for each in wanted.items()])


@pytest.mark.parametrize("kind", ["background", "matter", "everything"])
@pytest.mark.parametrize("code", ["classy", "camb"])
def test_every_product_is_the_same_beside_us(cobaya_input, truth, far, code, kind):
    wanted = {"background": BACKGROUND, "matter": MATTER, "everything": PRODUCTS[code] | MATTER}[
        kind
    ]
    if code == "classy":  # Cobaya mistakes these two for parameters, with or without us
        wanted = {x: y for x, y in wanted.items() if x not in ("Omega_b", "Omega_cdm")}
    settings, params = USUAL[code] if kind == "everything" else ({}, {})
    info = cobaya_input(["logA"], code=code, params=params, **far)
    alone = get_model(cobaya_input(["logA"], code=code, **far))
    point = truth(alone, logA=2.85)
    galaxies = alone.loglike(point)[0]

    info["theory"][code]["extra_args"] |= settings
    plain, read_plain = with_partner(info, wanted, galaxies=False)
    plain.loglike([2.85])
    if kind == "matter":  # the order of the theories is the user's choice
        info["theory"] = dict(reversed(info["theory"].items()))
    joint, read_joint = with_partner(info, wanted)
    assert joint.loglike(point)[0] == pytest.approx(galaxies, abs=0.02)
    np.testing.assert_array_equal(read_joint(), read_plain())
    assert joint.theory[code].extra_args.keys() == plain.theory[code].extra_args.keys()
    assert vars(joint.theory[code]).keys() == vars(plain.theory[code]).keys()


def test_the_surrogate_serves_us_while_the_code_serves_the_others(cobaya_input, truth, far):
    found = []
    for surrogate in (False, True):
        info = cobaya_input(["logA"], theory={"surrogate": surrogate}, **far)
        model, read_model = with_partner(info, MATTER)
        found.append((model.loglike(truth(model, logA=2.85))[0], read_model()))
    assert 0 < abs(found[0][0] - found[1][0]) < 0.02
    np.testing.assert_array_equal(found[0][1], found[1][1])


@pytest.mark.parametrize("code", ["classy", "camb"])
def test_settings_that_need_a_spectrum_work_beside_a_background(cobaya_input, truth, far, code):
    info = cobaya_input(code=code, params={"sigma8": 0.7, "S8": None}, **far)
    info["params"] = {x: y for x, y in info["params"].items() if x not in ("logA", "A_s", "As")}
    info["theory"][code]["extra_args"] |= {"P_k_max_h/Mpc": 1} if code == "classy" else {}
    model = with_partner(info, {"Hubble": Z})[0]
    (s8,) = model.loglike(truth(model))[1]
    assert s8 == pytest.approx(0.7 * np.sqrt(0.1414 / 0.676**2 / 0.3), rel=1e-3)


class Primordial(Theory):
    params = {"height": None}  # noqa: RUF012

    def get_primordial_scalar_pk(self):
        k = np.geomspace(1e-6, 50, 200)
        power = 1e-9 * self.current_state["params"]["height"] * (k / 0.05) ** -0.035
        return {"kmin": k[0], "kmax": k[-1], "Pk": power, "log_regular": True}


def test_a_theory_that_feeds_the_code_feeds_ours_too(cobaya_input, truth, far):
    usual = get_model(cobaya_input(code="camb", **far))
    info = cobaya_input(code="camb", params={"height": {"prior": [1, 3], "ref": 1.5}}, **far)
    info["params"] = {x: y for x, y in info["params"].items() if x not in ("logA", "As", "ns")}
    info["theory"]["camb"]["external_primordial_pk"] = True
    info["theory"]["primordial"] = Primordial
    fed = get_model(info)
    assert fed.loglike(truth(fed))[0] != pytest.approx(usual.loglike(truth(usual))[0], abs=0.1)
    found = fed.loglike(truth(fed, height=np.exp(3.0445) / 10))[0]
    assert found == pytest.approx(usual.loglike(truth(usual))[0], abs=0.01)


class Doubled(classy):
    """A user's own wrapper, with a parameter that CLASS does not know."""

    def set(self, values):
        values = dict(values)
        values["A_s"] *= values.pop("boost")
        super().set(values)


@pytest.mark.parametrize("instance", [False, True])
def test_a_users_own_wrapper_is_followed(cobaya_input, truth, far, fast_class, instance):
    biases = {"b1_lrg": 2, "b2_lrg": 0, "bG2_lrg": 0}
    usual = get_model(cobaya_input(params=biases, **far))
    info = cobaya_input(params=biases | {"boost": 2, "A_s": 5e-11 * np.exp(3.0445)}, **far)
    del info["params"]["logA"]
    options = {"extra_args": fast_class}
    info["theory"]["classy"] = (
        Doubled(options, name="classy") if instance else options | {"external": Doubled}
    )
    assert get_model(info).loglike({})[0] == pytest.approx(usual.loglike({})[0], abs=1e-6)
