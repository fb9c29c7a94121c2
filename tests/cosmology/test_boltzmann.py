import classy
import numpy as np
import pytest
from scipy.integrate import quad

from eft_bispectrum_like.cosmology.boltzmann import merge_class_settings
from eft_bispectrum_like.cosmology.linear import LINEAR_K
from eft_bispectrum_like.errors import AccuracyWarning, InputError
from eft_bispectrum_like.samplers import class_settings, linear_inputs_from_class, run_class

H = 0.9
COSMOLOGY = {"h": H, "omega_cdm": 0.2, "omega_b": 0.022, "A_s": 2e-9, "n_s": 0.95, "alpha_s": 0.02}
REDSHIFTS = (0.0, 0.02, 0.61, 2.3)


@pytest.fixture(scope="module")
def cosmo():
    cosmo = classy.Class()
    cosmo.set(COSMOLOGY | class_settings(REDSHIFTS))
    cosmo.compute()
    return cosmo


@pytest.mark.parametrize("z", REDSHIFTS)
def test_inputs_agree_with_class_own_functions_in_h_units(cosmo, z):
    inputs = linear_inputs_from_class(cosmo, z)
    own = [cosmo.pk_lin(k * H, z) * H**3 for k in LINEAR_K]
    np.testing.assert_allclose(inputs.power, own, rtol=3e-4)
    assert inputs.growth_rate == pytest.approx(cosmo.scale_independent_growth_factor_f(z), rel=1e-3)
    assert inputs.sound_horizon == pytest.approx(cosmo.rs_drag() * H)
    assert inputs.primordial is None

    def expansion(z):
        return np.sqrt(cosmo.Omega_m() * ((1 + z) ** 3 - 1) + 1)

    assert inputs.hubble == pytest.approx(expansion(z), rel=5e-4)
    distance = 2997.92458 * quad(lambda z: 1 / expansion(z), 0, z)[0]
    assert inputs.distance == pytest.approx(distance, rel=3e-4, abs=1e-6)


def test_primordial_spectrum_has_the_running(cosmo):
    x = np.log(LINEAR_K * H / 0.05)
    expected = 2e-9 * np.exp(-0.05 * x + 0.01 * x**2)
    found = linear_inputs_from_class(cosmo, 0.61, primordial=True).primordial
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_coarse_time_steps_are_refined_or_reported(cosmo, fast_class):
    coarse = COSMOLOGY | fast_class | {"perturbations_sampling_stepsize": 0.3}
    for z in (0.0, 0.61):
        found, fine = run_class(coarse, [z])[z], linear_inputs_from_class(cosmo, z)
        np.testing.assert_allclose(found.power, fine.power, rtol=2e-3)
        assert found.growth_rate == pytest.approx(fine.growth_rate, rel=1e-3)
    own = classy.Class()
    own.set(class_settings([0.61]) | coarse)
    with pytest.warns(AccuracyWarning, match="too coarsely"):
        linear_inputs_from_class(own, 0.61)


def test_massive_neutrinos_are_left_out_of_the_spectrum(fast_class):
    cosmo = classy.Class()
    cosmo.set({"N_ncdm": 1, "m_ncdm": 0.3} | fast_class | class_settings([0.5]))
    cosmo.compute()
    inputs, h = linear_inputs_from_class(cosmo, 0.5), cosmo.h()
    k, power = inputs.k[450] * h, inputs.power[450] / h**3
    assert power == pytest.approx(cosmo.pk_cb_lin(k, 0.5), rel=1e-3)
    assert power > 1.03 * cosmo.pk_lin(k, 0.5)


def test_merging_keeps_what_others_asked_for():
    given = {"output": "tCl,lCl", "P_k_max_h/Mpc": 10, "z_pk": "0, 3.5", "lensing": "yes"}
    merged = merge_class_settings(given, [0.5])
    assert merged == {
        "output": "tCl lCl mPk",
        "P_k_max_1/Mpc": 10,
        "z_pk": "0, 3.5",
        "z_max_pk": 3.5,
        "lensing": "yes",
        "perturbations_sampling_stepsize": 0.1,
    }
    assert merge_class_settings(merged, [0.5]) == merged


def test_bad_input_names_its_cause(cosmo):
    with pytest.raises(InputError, match="omega_cmd"):
        run_class({"omega_cmd": 0.12}, [0.5])
    with pytest.raises(InputError, match="redshifts from 0"):
        run_class({}, [-0.1])
    with pytest.raises(InputError, match="z_max_pk"):
        linear_inputs_from_class(cosmo, 20.0)
