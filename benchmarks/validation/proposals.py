"""Rewrites the proposal covariances in the example inputs, from their posteriors.

They stand in the YAML itself because Cobaya looks for a file relative to the working directory.
"""

import sys
from collections.abc import Sequence

from common import fitted, shipped_input

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like._storage import atomic_write, shipped

MARK = "    # The proposal covariance. Parameters that you add or remove need no change here.\n"


def write_proposal(name: str, parameters: Sequence[str], covariance: Floats) -> None:
    """Replace the end of yaml/`name`.yaml."""
    rows = "".join(f"      - [{', '.join(f'{x:.3e}' for x in row)}]\n" for row in covariance)
    block = f"{MARK}    covmat_params: [{', '.join(parameters)}]\n    covmat:\n{rows}"
    path = shipped("yaml") / f"{name}.yaml"
    with atomic_write(path) as scratch:
        scratch.write_text(path.read_text().partition(MARK)[0] + block)


if __name__ == "__main__":
    marked = (
        path.stem for path in sorted(shipped("yaml").glob("*.yaml")) if MARK in path.read_text()
    )
    for name in sys.argv[1:] or marked:
        fit = fitted(shipped_input(name), 1000)
        write_proposal(name, fit.varied, fit.covariance)
