"""The bin average of B's terms without a loop against a finer one, on all BOSS triangles."""

from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from common import BIASES, Distance, boss_analysis
from eft_bispectrum_like.model.binned_terms import BinnedTerms, Term

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.cosmology.boltzmann import run_class
from eft_bispectrum_like.model import survey_model

SAMPLE = "ngc_z3"
FNL = {"fNL_equil": 1000.0, "fNL_ortho": 300.0, "fNL_local": 100.0}
"""Each is about twice its error from BOSS."""


def finer(terms: list[Term], *bins: Any, **options: Any) -> BinnedTerms:
    """With two more nodes in k, one more in μ², and no term faint."""
    more = [replace(t, k_nodes=t.k_nodes + 2, mu_nodes=t.mu_nodes + 1, faint=False) for t in terms]
    return BinnedTerms(more, *bins, **options)


def main() -> None:
    analysis = boss_analysis(samples=[SAMPLE], fnl=["equil", "ortho", "local"])
    cosmology = {"omega_cdm": 0.125, "omega_b": 0.0224, "h": 0.7, "n_s": 0.95, "A_s": 2.1e-9}
    linear = run_class(cosmology, analysis.redshifts, True)
    ours = analysis.model().templates(linear)
    with mock.patch.object(survey_model, "BinnedTerms", finer):
        fine = analysis.model().templates(linear)
    gaussian = {f"{name}_{SAMPLE}": value for name, value in BIASES.items()} | dict.fromkeys(FNL, 0)

    def error(changes: dict[str, float]) -> Floats:
        first, second = (analysis.model_vectors(t, gaussian | changes) for t in (ours, fine))
        return first[SAMPLE] - second[SAMPLE]

    errors = {"Gaussian": error({})}
    errors |= {f"{name} = {fnl:g}": error({name: fnl}) - error({}) for name, fnl in FNL.items()}
    sigma = np.sqrt(analysis.selections[SAMPLE].covariance.diagonal())
    distance = Distance(analysis, ours, SAMPLE)
    print("| terms | largest error, in error bars | Δχ², nothing marginalised |\n|---|---|---|")
    for label, shift in errors.items():
        print(f"| {label} | {np.abs(shift / sigma).max():.1e} | {distance.before(shift):.1e} |")


if __name__ == "__main__":
    main()
