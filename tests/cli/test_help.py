"""The parsers are made without the physics, so that help and mistakes are answered at once."""

import subprocess
import sys

import pytest

from eft_bispectrum_like.cli import mock
from eft_bispectrum_like.cli.main import main
from eft_bispectrum_like.survey.bins import MULTIPOLES
from eft_bispectrum_like.survey.cuts import LABELS
from eft_bispectrum_like.survey.sample import FORMULAS

COMMANDS = ("check", "data", "fit", "forecast", "init", "mock", "montepython", "plot", "predict")
COMMANDS += ("profile",)


def test_a_commands_module_imports_nothing_heavy():
    imports = "".join(f"import eft_bispectrum_like.cli.{name}; " for name in COMMANDS)
    code = f"{imports}import sys; print(*sys.modules)"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not {"cobaya", "matplotlib", "numba", "scipy"} & set(result.stdout.split())


def test_mock_offers_the_choices_that_a_survey_has():
    assert mock._FORMULAS == FORMULAS
    assert mock._POWER_MULTIPOLES == MULTIPOLES
    labels = [f"B{name}" for name in mock._BISPECTRUM_MULTIPOLES]
    assert labels == [label for label in LABELS if label.startswith("B")]


@pytest.mark.parametrize(
    ("command", "flag", "values"),
    [
        ("forecast", "k-max", [0.08, 0.1]),
        ("forecast", "redshift", [0.5, 0.9]),
        ("plot chain", "params", ["h", "sigma8"]),
        ("mock out", "power-multipoles", [0, 2]),
        ("mock out", "bispectrum-multipoles", ["000", "202"]),
        ("mock out", "bao", ["qpar=0.02", "qper=0.01"]),
    ],
)
def test_a_repeated_flag_adds_to_its_list(monkeypatch, command, flag, values):
    words, parsed = command.split(), []
    monkeypatch.setattr(f"eft_bispectrum_like.cli.{words[0]}._run", parsed.append)
    for value in values:
        words += [f"--{flag}", str(value)]
    assert main([*words, "--no-mpi"]) == 0
    assert getattr(parsed[0], flag.replace("-", "_")) == values
