"""ln L and the model of a few small fits, which only a corrected result may move.

They start from a stored linear spectrum, so a new CLASS does not move them. The loops are summed
once in single precision, so another machine does, a little: see `--pinned-tolerance`.

After a correction, `python tests/test_pinned_results.py` stores them anew.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from surveys import empty_sample, small_desi_sample, stored_linear

from eft_bispectrum_like import Analysis
from eft_bispectrum_like.survey import Bao, Dataset, Window
from eft_bispectrum_like.survey.bins import sugiyama_bins

STORED = Path(__file__).parent / "stored" / "results.json"
REDSHIFT = 0.6
VALUES = {"b1": 1.9, "b2": -0.7, "bG2": -0.2}
FNL = {"fNL_equil": 300.0, "fNL_ortho": -100.0, "fNL_local": 20.0}
LINEAR = {"c0": 3.0, "c2": 10.0, "Pshot": 0.3, "Bshot": -0.2, "cv1": 5.0, "am2": 1.0, "cs2": 20.0}


def triangles(**fields):
    """P and B0 and B2, against a fiducial cosmology that gives them an AP effect."""
    return empty_sample(redshift=REDSHIFT, bispectrum_ells=(0, 2), omega_m=0.28, **fields)


def sugiyama():
    """B000 and B202 through a window that mixes all its inputs, with P and correlated BAO."""
    sample = small_desi_sample()
    inputs = sugiyama_bins((0.02, 0.08, 0.02), (0, 202), diagonal=False)
    mixing = 1 / (1 + np.add.outer(np.arange(2), np.arange(len(inputs)))) ** 2
    bispectrum = replace(sample.bispectrum, window=Window(inputs, mixing), redshift=REDSHIFT)
    bao = Bao(("qiso",), np.array([1.0]), REDSHIFT, 21.5, 15.5)
    return replace(sample, redshift=REDSHIFT, bispectrum=bispectrum, bao=bao, bao_default=True)


CASES = {
    "P": (
        triangles,
        {"bispectrum": "off", "cuts": {"P0": 0.15, "P2": 0.15, "P4": 0.15, "Q0": 0.2}},
    ),
    "tree B": (lambda: triangles(mocks=500), {"bispectrum": "tree", "prior_correlation": 0.5}),
    "one-loop B": (
        lambda: triangles(bispectrum_shot_noise=True),
        {"rebin": {"P": 2}, "cuts": {"B2": 0.08}},
    ),
    "Sugiyama": (sugiyama, {"cuts": {"P0": [0.03, 0.05]}}),
    "fNL": (triangles, {"bispectrum": "tree", "fnl": ["equil", "ortho", "local"]}),
    "published": (triangles, {"bispectrum": "tree", "preset": "published", "fnl": ["equil"]}),
    "attenuated": (
        lambda: triangles(bispectrum_shot_noise=True, redshift_error=0.002, purity=0.9),
        {"damping": 6},
    ),
}
"""They have no damping unless they say so."""


def linear_inputs():
    cosmology, linear = stored_linear("synthetic")
    k = linear[REDSHIFT].k * cosmology["h"]
    primordial = cosmology["A_s"] * (k / 0.05) ** (cosmology["n_s"] - 1)
    return {REDSHIFT: replace(linear[REDSHIFT], primordial=primordial)}


def evaluate(case, data=None):
    """ln L, the model vector and the errors. Without `data`, ln L means nothing."""
    make, options = CASES[case]
    analysis = Analysis(Dataset("pinned", {"a": make()}), **({"damping": 0} | options))
    model = analysis.model(basis={"P": "bao", "B": "paper" if case == "one-loop B" else "quick"})
    values = {name: FNL.get(name) or VALUES[name[:-2]] for name in analysis.parameters}
    linear = {f"{name}_a": value for name, value in LINEAR.items()}
    linear = {name: value for name, value in linear.items() if name in analysis.linear_parameters}
    with analysis.with_data({} if data is None else {"a": np.array(data)}):
        templates = model.templates(linear_inputs())
        log_likelihood = analysis.log_likelihood(templates, values)
    vector = analysis.model_vectors(templates, values | linear)["a"]
    return log_likelihood, vector, np.sqrt(analysis.selections["a"].covariance.diagonal())


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_result_has_not_moved(case, request):
    stored = json.loads(STORED.read_text(encoding="utf-8"))["cases"][case]
    tolerance = request.config.getoption("--pinned-tolerance")
    log_likelihood, vector, errors = evaluate(case, stored["data"])
    assert np.abs((vector - stored["model"]) / errors).max() < tolerance
    assert log_likelihood == pytest.approx(stored["log_likelihood"], abs=tolerance)


if __name__ == "__main__":
    cases = {}
    for name in CASES:
        _, model, errors = evaluate(name)
        data = (model + errors * np.sin(np.arange(len(model)) ** 2)).tolist()  # a fixed scatter
        cases[name] = {"log_likelihood": evaluate(name, data)[0], "data": data}
        cases[name]["model"] = model.tolist()
    text = json.dumps({"format_version": 1, "cases": cases}, indent=1)
    STORED.write_text(text + "\n", encoding="utf-8")
