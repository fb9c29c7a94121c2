"""Rewrites the proposal covariances in the example inputs, from their posteriors.

They stand in the YAML itself because Cobaya looks for a file relative to the working directory.
"""

from collections.abc import Sequence

import numpy as np
from posterior import Sampler, make_model, shipped_input

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like._storage import atomic_write, shipped

MARK = "    # The proposal covariance. Parameters that you add or remove need no change here.\n"
USERS = {"boss_lcdm": ("boss_lcdm", "boss_mnu", "boss_w0wa")}


def write_proposal(name: str, parameters: Sequence[str], covariance: Floats) -> None:
    """Replace the end of yaml/`name`.yaml, and of the inputs that share its proposal."""
    rows = "".join(f"      - [{', '.join(f'{x:.3e}' for x in row)}]\n" for row in covariance)
    block = f"{MARK}    covmat_params: [{', '.join(parameters)}]\n    covmat:\n{rows}"
    for user in USERS.get(name, (name,)):
        path = shipped("yaml") / f"{user}.yaml"
        with atomic_write(path) as scratch:
            scratch.write_text(path.read_text().partition(MARK)[0] + block)


if __name__ == "__main__":
    for name in ("quickstart", "boss_lcdm", "boss_published", "boss_fnl"):
        sampler = Sampler(make_model(shipped_input(name)))
        fit = sampler.sample()
        covariance = np.cov([fit.columns[each] for each in sampler.names], aweights=fit.weights)
        write_proposal(name, sampler.names, (covariance + covariance.T) / 2)
