import pytest
from small_runs import toy_spectrum


@pytest.fixture(scope="module", autouse=True)
def no_boltzmann_code():
    with toy_spectrum():
        yield
