"""fNL from BOSS and from the Nseries mean, whose true value is zero (docs/fnl.md)."""

import argparse
from math import nan
from typing import Any
from unittest import mock

from common import fitted, make_model, shipped_input, table_row, text
from nseries import CUTS, N_S, OMEGA_B, TRUTH
from public_boxes import public_box

from eft_bispectrum_like.fitting.fit import FitResult
from eft_bispectrum_like.kernels.non_gaussian import NonGaussianity
from eft_bispectrum_like.kernels.terms import Terms

SHAPES = ("fNL_equil", "fNL_ortho", "fNL_local")


def published(k_max: float, q0_max: float, **options: Any) -> dict[str, Any]:
    """The options of the published preset, with P to `k_max` and Q0 from there to `q0_max`."""
    cuts = dict.fromkeys(("P0", "P2", "P4"), k_max) | {"Q0": q0_max}
    preset = {"preset": "published", "bispectrum": "tree", "mock_correction": "none"}
    return preset | {"cuts": cuts} | options


def tied(value: float, slope: float) -> dict[str, float]:
    """A bias that follows b1, to first order about b1 = 2, where it has this `value`."""
    return {"mean": value - slope, "slope": slope, "width": 0}


def haloes(tidal: float = -8 / 21) -> dict[str, Any]:
    """b2 of Lazeyras et al. (arXiv:1511.01096) + `tidal` (b1 − 1), which trades their K² for G2."""
    return {"b2": tied(-0.094 + tidal, 1.669 + tidal), "bG2": tied(-2 / 7, -2 / 7)}


NON_LOCAL = published(0.17, 0.40)  # arXiv:2201.07238
# arXiv:2204.01781, whose bphidelta is 3.85 − 9.49 b1 + 3.44 b1² (Barreira, arXiv:2107.06887).
LOCAL = published(0.25, 0.27, universality_p=0.55, priors={"bphidelta": tied(-1.37, 4.27)})


def only(model: Any, *shapes: str, **options: Any) -> FitResult:
    """The fit in which the other shapes are held at zero."""
    return fitted(model, 600, fixed={name: 0.0 for name in SHAPES if name not in shapes}, **options)


def planck(options: dict[str, Any]) -> Any:
    """The model at the Planck cosmology."""
    return make_model(shipped_input("boss_fnl", **options))


def varied(options: dict[str, Any]) -> Any:
    """The model with the cosmology varied."""
    info = shipped_input("boss_published", **options, fnl=["equil", "ortho", "local"])
    info["params"] |= {name: shipped_input("boss_fnl")["params"][name] for name in SHAPES}
    return make_model(info)


def with_b2_limit(options: dict[str, Any], *, kept: bool) -> Any:
    """As `planck`, with the b2 limit of P12 `kept` or taken out whatever the preset."""
    renormalised = NonGaussianity.renormalised_shape

    def other(own: NonGaussianity, *sides: Any) -> Terms:
        return renormalised(NonGaussianity(own.shapes, published=kept), *sides)

    with mock.patch.object(NonGaussianity, "renormalised_shape", other):
        return planck(options)


def boss_row(label: str, non_local: Any = None, local: Any = None) -> None:
    """Equilateral and orthogonal together, as published, and local alone, each from its model."""
    cells, sizes = [], []
    for model, shapes in ((non_local, SHAPES[:2]), (local, SHAPES[2:])):
        if model is None:
            cells += [""] * len(shapes)
        else:
            posterior = only(model, *shapes)
            cells += [text(posterior, name, 0) for name in shapes]
            sizes.append(round(posterior.effective_samples))
    table_row(label, *cells, min(sizes))


def boss() -> None:
    table_row("analysis", "equilateral", "orthogonal", "local", "samples", header=True)
    boss_row("as published, cosmology varied", varied(NON_LOCAL), varied(LOCAL))
    boss_row("as published, Planck cosmology", planck(NON_LOCAL), planck(LOCAL))
    boss_row("the same, b2 and bG2 of haloes", planck(NON_LOCAL | {"priors": haloes()}))
    tree, one_loop = planck({"bispectrum": "tree", "cuts": {"B0": 0.08}}), planck({})
    boss_row("tree B0 to 0.08", tree, tree)
    boss_row("one-loop B0 to 0.15", one_loop, one_loop)


def choices() -> None:
    """What moves the results: one change at a time, at the Planck cosmology."""
    table_row("change", "equilateral", "orthogonal", "local", "samples", header=True)
    usual = {"cuts": published(0.20, 0.40)["cuts"]}
    boss_row("P to 0.20 and Q0 to 0.40", planck(NON_LOCAL | usual), planck(LOCAL | usual))
    boss_row("universal bphi and bphidelta", local=planck(published(0.25, 0.27)))
    boss_row("no B0", local=planck(LOCAL | {"bispectrum": "off", "priors": {}}))
    for label, tidal in (("unconverted", 0.0), ("converted with the other sign", 8 / 21)):
        boss_row(f"b2 of haloes, {label}", planck(NON_LOCAL | {"priors": haloes(tidal)}))
    boss_row("the b2 limit of P12 taken out", with_b2_limit(NON_LOCAL, kept=False))
    boss_row("one-loop B0, the b2 limit of P12 left in", with_b2_limit({}, kept=True))
    undamped = planck({"damping": 0})
    boss_row("one-loop B0, `damping: 0`", undamped, undamped)


def priors() -> None:
    """How wide priors on bpsi and bphi narrow fNL, which sets the start-up warning's limits."""
    table_row("prior", "fNL", "the central 68%", "its width, relative", header=True)
    cases = [
        ("bpsi", 1.0, (0, 5, 10, 25), "fNL_ortho"),
        ("bphi", 3.4, (0, 1.5, 3.4, 10), "fNL_local"),
    ]
    for name, mean, widths, shape in cases:
        first = 0.0
        for width in widths:
            given = {name: {"mean": mean, "width": width}}
            options = {"bispectrum": "tree", "cuts": {"B0": 0.08}, "priors": given}
            fit = only(
                planck(options | {"samples": ["ngc_z3"]}), shape, prior_shift=True, truth={shape: 0}
            )
            twin = fit.twin or fit
            lower, upper = twin.samples.twoTailLimits(shape, 0.68) if twin.samples else (nan, nan)
            first = first or upper - lower
            cells = (
                text(twin, shape, 0),
                f"{lower:.0f} to {upper:.0f}",
                f"{(upper - lower) / first:.2f}",
            )
            table_row(f"`{name}` {mean:g} ± {width:g}, {shape}", *cells)


def nseries() -> None:
    dataset = public_box("nseries").dataset
    print("Each shape alone: mean ± width; then in widths, the shift and that less the twin's.")
    table_row("data", "equilateral", "orthogonal", "local", header=True)
    cosmology = {"omega_b": OMEGA_B, "n_s": N_S, "h": TRUTH["h"], "sigma8": TRUTH["sigma8"]}
    cosmology["omega_cdm"] = TRUTH["Omega_m"] * TRUTH["h"] ** 2 - OMEGA_B
    for label, options in list(CUTS.items())[1:]:
        info = shipped_input("boss_fnl", dataset=dataset, **options)
        info["theory"]["classy"] = None
        info["params"] = cosmology | {name: info["params"][name] for name in SHAPES}
        model, cells = make_model(info), []
        for name in SHAPES:
            fit = only(model, name, prior_shift=True, truth={name: 0.0})
            found = fit.parameters[name]
            shifts = [
                (found.mean - zero) / found.std for zero in (0, fit.prior_shift.get(name, nan))
            ]
            cells.append(f"{text(fit, name, 0)}; {shifts[0]:+.2f}, {shifts[1]:+.2f}")
        table_row(label, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=("boss", "choices", "priors", "nseries"))
    {"boss": boss, "choices": choices, "priors": priors, "nseries": nseries}[
        parser.parse_args().data
    ]()
