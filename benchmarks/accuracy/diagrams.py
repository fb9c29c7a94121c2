"""Plot each diagram from the engine against quadrature over the same fitted spectrum."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from common import (
    BIASES,
    GROWTH_RATE,
    REDSHIFT,
    ROOT,
    EngineLoops,
    Fit,
    cosmology,
    integrate_rules,
    low_k_limit_of,
    quadrature,
    tree_multipole,
)
from matplotlib.figure import Figure
from PIL import Image

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like.kernels.tree import z1
from eft_bispectrum_like.model.estimators.quadrature import even_rule, multipole_weights
from eft_bispectrum_like.model.spectrum import Spectrum

ELLS = (0, 2, 4)
BASES = ("paper", "bao")
SHAPES = {
    "equilateral (k, k, k)": (1, 1, 1),
    "squeezed (k, k, k/10)": (1, 1, 0.1),
    "flat (k, 0.625 k, 0.375 k)": (1, 0.625, 0.375),
}


class Scan:
    """The diagrams along one shape, each as (k, multipoles) over the tree-level monopole."""

    def __init__(self, spectrum: Spectrum, shape: Sequence[float], checked: Floats) -> None:
        self._spectrum, self._shape, self.checked = spectrum, np.array(shape), checked
        self._fits = {name: Fit(name, spectrum.total) for name in BASES}
        self.dense = np.linspace(checked[0], checked[-1], 60 if len(shape) == 1 else 25)
        self.curves = _stacked([self._engine("paper", k) for k in self.dense])
        self.ours = {name: _stacked([self._engine(name, k) for k in checked]) for name in BASES}
        self.direct = _stacked([self._direct(k) for k in checked])

    def _tree(self, sides: Floats) -> float:
        power, values = self._spectrum.total(sides), BIASES | {"f": GROWTH_RATE}
        if len(sides) == 1:
            mu, weight = even_rule(5)
            return z1(mu).evaluate(values) ** 2 @ weight * power[0]
        return tree_multipole(sides, power, 0)

    def _engine(self, basis: str, k: float) -> dict[str, Floats]:
        sides = k * self._shape
        loops = EngineLoops(basis, sides, ELLS)(
            self._fits[basis].alpha, self._spectrum.total(sides)
        )
        # The quadrature leaves the low-k limits in.
        sizes, outside = self._fits[basis].moments, self._spectrum.total(sides)[None, :, None]
        if len(sides) == 1:
            loops["22"][0] += BIASES["b2"] ** 2 / 2 * sizes[0]
        else:
            for name, size in zip(("321I", "222"), sizes, strict=True):
                limits = [low_k_limit_of(name, sides[None], ell, outside).item() for ell in ELLS]
                loops[name] += size * np.array(limits)
        tree = self._tree(sides)
        return {name: loop / tree for name, loop in loops.items()}

    def _direct(self, k: float) -> dict[str, Floats]:
        """With a last axis for the basis."""
        sides, average = k * self._shape, np.eye(len(ELLS))
        if len(sides) == 1:
            mu, weight = even_rule(5)
            average = multipole_weights(np.array(ELLS), mu, weight)
            rules = quadrature().power_rules(k, BIASES, GROWTH_RATE, mu, resolution=4)
        else:
            rules = quadrature().bispectrum_rules(sides, BIASES, GROWTH_RATE, resolution=1.3)
        loops = integrate_rules(
            rules,
            lambda q: np.stack([fit(q) for fit in self._fits.values()], axis=-1),
            self._spectrum.total(sides)[:, None],
        )
        tree = self._tree(sides)
        return {name: average @ loop / tree for name, loop in loops.items()}

    def residual(self, name: str, basis: str) -> Floats:
        """|engine − quadrature| over the diagram's largest multipole."""
        ours, direct = self.ours[basis][name], self.direct[name][..., BASES.index(basis)]
        return abs(ours - direct) / abs(direct).max(axis=1, keepdims=True)


def _stacked(rows: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def draw(figure: Any, scan: Scan, letter: str, title: str) -> None:
    """A column for each diagram: its multipoles above, and the residuals below."""
    axes = figure.subplots(2, len(scan.curves), sharex=True, height_ratios=(2, 1))
    figure.suptitle(title, fontsize=11)
    for name, (top, bottom) in zip(scan.curves, axes.T, strict=True):
        for n, ell in enumerate(ELLS):
            style = {"color": f"C{n}", "markersize": 4}
            top.plot(scan.dense, scan.curves[name][:, n], label=f"ℓ = {ell}", **style)
            top.plot(scan.checked, scan.direct[name][:, n, 0], "o", **style)
            for basis, marker in zip(BASES, "ox", strict=True):
                residual = scan.residual(name, basis)[:, n].clip(1e-16)
                bottom.semilogy(scan.checked, residual, marker, label=basis * (n == 0), **style)
        top.set_title(f"${letter}_{{{name}}}$", fontsize=10)
        bottom.set(xlabel="k [h/Mpc]", ylim=(1e-17, 1e-3), yticks=[1e-16, 1e-12, 1e-8, 1e-4])
        bottom.minorticks_off()
        worst = ", ".join(f"{basis} {scan.residual(name, basis).max():.1e}" for basis in BASES)
        print(f"{title}, {name}: largest residual {worst}")
    axes[0, 0].set_ylabel(f"over tree-level ${letter}_0$")
    axes[1, 0].set_ylabel("residual")
    axes[0, 0].legend(frameon=False, fontsize=8)
    axes[1, 0].legend(fontsize=8, ncols=2)


def save(figure: Figure, name: str) -> None:
    """With few colours, to keep the file small."""
    figure.savefig(buffer := BytesIO(), dpi=90)
    image = Image.open(buffer).convert("RGB").quantize(64, method=Image.Quantize.FASTOCTREE)
    image.save(ROOT / "docs" / "figures" / f"accuracy_{name}.png", optimize=True)


def scans() -> dict[str, Scan]:
    spectrum = Spectrum(cosmology()[REDSHIFT])
    power = Scan(spectrum, [1], np.linspace(0.02, 0.4, 11))
    checked = np.linspace(0.02, 0.26, 5)
    return {"P": power} | {name: Scan(spectrum, shape, checked) for name, shape in SHAPES.items()}


def main() -> None:
    results = scans()
    figure = Figure((9, 4), layout="constrained")
    draw(figure, results["P"], "P", "Lines: engine. Dots: quadrature")
    save(figure, "power")
    figure = Figure((12, 11), layout="constrained")
    for part, name in zip(figure.subfigures(len(SHAPES)), SHAPES, strict=True):
        draw(part, results[name], "B", name)
    save(figure, "bispectrum")


if __name__ == "__main__":
    main()
