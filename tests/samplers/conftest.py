import pytest


@pytest.fixture(scope="session")
def fast_class():
    """Precision settings that halve CLASS's time and keep P(k) within 0.1%."""
    return {
        "tol_perturbations_integration": 1e-4,
        "background_Nloga": 3000,
        "thermo_Nz_lin": 4000,
        "thermo_Nz_log": 1000,
        "k_step_sub": 0.2,
        "k_step_super": 0.01,
        "k_per_decade_for_bao": 40,
    }
