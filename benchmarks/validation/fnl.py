"""fNL from BOSS and from the Nseries mean, whose true value is zero (docs/fnl.md)."""

import argparse
import tempfile
from typing import Any
from unittest import mock

from nseries import CUTS, N_S, OMEGA_B, TRUTH, nseries_with_boss_volume
from posterior import (
    Sampler,
    make_model,
    noise_free_twin,
    shipped_input,
    table_row,
    with_dataset,
)

from eft_bispectrum_like.kernels.non_gaussian import NonGaussianity
from eft_bispectrum_like.kernels.terms import Terms

SHAPES = ("fNL_equil", "fNL_ortho", "fNL_local")
PUBLISHED: dict[str, Any] = {
    "preset": "published",
    "bispectrum": "tree",
    "cuts": {"Q0": 0.4},
    "mock_correction": "none",
    "universality_p": 0.55,  # for galaxies chosen by stellar mass
}
# Dark matter haloes: Lazeyras et al. (arXiv:1511.01096) for b2, to first order about b1 = 2.
FIXED_BIASES = {
    "b2": {"mean": -1.763, "slope": 1.288, "width": 0},
    "bG2": {"mean": 0, "slope": -2 / 7, "width": 0},
}


def only(model: Any, *shapes: str) -> Sampler:
    """A sampler in which the other shapes are held at zero."""
    return Sampler(model, {name: 0.0 for name in SHAPES if name not in shapes})


def boss_row(label: str, info: dict[str, Any]) -> None:
    """Equilateral and orthogonal together, as published, and local alone."""
    model = make_model(info)
    pair, local = only(model, *SHAPES[:2]).sample(), only(model, SHAPES[2]).sample()
    cells = [pair.text(name, 0) for name in SHAPES[:2]] + [local.text(SHAPES[2], 0)]
    table_row(label, *cells, round(min(pair.effective_size, local.effective_size)))


def with_cosmology_varied() -> dict[str, Any]:
    info = shipped_input("boss_published", **PUBLISHED, fnl=["equil", "ortho", "local"])
    info["params"] |= {name: shipped_input("boss_fnl")["params"][name] for name in SHAPES}
    return info


def boss() -> None:
    table_row("analysis", "equilateral", "orthogonal", "local", "samples", header=True)
    boss_row("published preset, tree B0, cosmology varied", with_cosmology_varied())
    boss_row("published preset, tree B0, Planck cosmology", shipped_input("boss_fnl", **PUBLISHED))
    boss_row(
        "the same, b2 and bG2 of haloes",
        shipped_input("boss_fnl", **PUBLISHED, priors=FIXED_BIASES),
    )
    boss_row(
        "tree B0 to 0.08, Planck cosmology",
        shipped_input("boss_fnl", bispectrum="tree", cuts={"B0": 0.08}),
    )
    boss_row("one-loop B0 to 0.15, Planck cosmology", shipped_input("boss_fnl", cuts={"B0": 0.15}))


def choices() -> None:
    """What moves the tree-level result: one change at a time, at the Planck cosmology."""
    table_row("change", "equilateral", "orthogonal", "local", "samples", header=True)
    monopole = PUBLISHED["cuts"] | {"B2": None, "B4": None}
    changes: dict[str, dict[str, Any]] = {
        "the later release of B0": {"dataset": "boss_dr12_multipoles", "cuts": monopole},
        "no triangles with a side below 0.02": {"cuts": {"Q0": 0.4, "B0": [0.02, 0.08]}},
        "no scale-dependent bias for the non-local shapes": {"priors": {"bpsi": 0}},
        "no Q0": {"cuts": {"B0": 0.08}},
    }
    for label, options in changes.items():
        boss_row(label, shipped_input("boss_fnl", **PUBLISHED | options))

    whole = NonGaussianity.squeezed_shape

    def local_only(*arguments: Any) -> Terms:
        return Terms({m: part * ("fNL_local" in m) for m, part in whole(*arguments).parts.items()})

    with mock.patch.object(NonGaussianity, "squeezed_shape", local_only):
        boss_row("P12 with its b2 limit left in", shipped_input("boss_fnl", **PUBLISHED))
        boss_row("the same, cosmology varied", with_cosmology_varied())


def nseries() -> None:
    dataset = nseries_with_boss_volume()
    print("Each shape alone: mean ± width; then in widths, the shift and that less the twin's.")
    table_row("data", "equilateral", "orthogonal", "local", header=True)
    cosmology = {"omega_b": OMEGA_B, "n_s": N_S, "h": TRUTH["h"], "sigma8": TRUTH["sigma8"]}
    cosmology["omega_cdm"] = TRUTH["Omega_m"] * TRUTH["h"] ** 2 - OMEGA_B
    with tempfile.TemporaryDirectory() as folder:
        for label, options in list(CUTS.items())[1:]:
            info = shipped_input("boss_fnl", **options)
            info["theory"]["classy"] = None
            info["params"] = cosmology | {name: info["params"][name] for name in SHAPES}
            model = make_model(with_dataset(info, dataset, folder))
            twin = make_model(with_dataset(info, noise_free_twin(only(model)), folder))
            cells = []
            for name in SHAPES:
                fit, again = (only(each, name).sample(2000) for each in (model, twin))
                shifts = [
                    (fit.mean(name) - zero) / fit.width(name) for zero in (0, again.mean(name))
                ]
                cells.append(f"{fit.text(name, 0)}; {shifts[0]:+.2f}, {shifts[1]:+.2f}")
            table_row(label, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=("boss", "choices", "nseries"))
    {"boss": boss, "choices": choices, "nseries": nseries}[parser.parse_args().data]()
