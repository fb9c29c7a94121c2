"""Posterior means and widths of a Cobaya model, by adaptive importance sampling.

The validation needs dozens of small, nearly Gaussian posteriors. This takes a few times fewer
cosmologies than a chain, and states its own error. `python benchmarks/validation/boss.py` repeats
the fit of yaml/boss_lcdm.yaml, which checks it against Cobaya's sampler.
"""

import copy
import logging
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import get_model
from cobaya.yaml import yaml_load_file
from scipy.special import ndtri
from scipy.stats import qmc

from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like._storage import shipped
from eft_bispectrum_like.errors import AccuracyWarning
from eft_bispectrum_like.inference import mock_dataset
from eft_bispectrum_like.survey import Dataset, write_dataset

LIKELIHOOD = "eft_bispectrum_like.GalaxyLikelihood"
THEORY = "eft_bispectrum_like.OneLoopTheory"
_BIAS_ORDERS = {"b1": 1, "b2": 2, "bG2": 2}
_INFLATION = 1.12


def shipped_input(name: str, **options: Any) -> dict[str, Any]:
    """yaml/`name`.yaml without its sampler, with these likelihood options added."""
    info = yaml_load_file(str(shipped("yaml") / f"{name}.yaml"))
    info["likelihood"][LIKELIHOOD] |= options
    return {key: info[key] for key in ("theory", "likelihood", "params")}


def with_dataset(info: Mapping[str, Any], dataset: Dataset, folder: str) -> dict[str, Any]:
    """`info` with its data replaced by `dataset`, which is written into `folder`."""
    path = write_dataset(dataset, Path(folder) / f"{uuid.uuid4().hex}.h5")
    options = info["likelihood"][LIKELIHOOD] | {"dataset": str(path)}
    return {**info, "likelihood": {LIKELIHOOD: options}}


def noise_free_twin(sampler: "Sampler") -> Dataset:
    """The model at the peak of `sampler`'s posterior, in the bins and covariance of its data."""
    analysis, best = sampler.likelihood.analysis, sampler.best_fit()
    values = {name: best[name] for name in (*analysis.parameters, *analysis.linear_parameters)}
    linear = sampler.model.theory[THEORY].get_linear_inputs()
    return mock_dataset(analysis.dataset, linear, values, **analysis.options)


def table_row(*cells: object, header: bool = False) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" * len(cells) + "|")


def make_model(info: Mapping[str, Any]) -> Any:
    """A Cobaya model that logs only warnings."""
    warnings.simplefilter("ignore", AccuracyWarning)  # the far tails meet extreme spectra
    return get_model(copy.deepcopy(dict(info)), debug=logging.WARNING)


@dataclass(frozen=True)
class Posterior:
    """Weighted samples. A mean's error is the width over the root of `effective_size`."""

    columns: dict[str, Floats]
    weights: Floats
    effective_size: float

    def mean(self, name: str) -> float:
        return float(self.weights @ self.columns[name])

    def width(self, name: str) -> float:
        return float(np.sqrt(self.weights @ (self.columns[name] - self.mean(name)) ** 2))

    def text(self, name: str, digits: int) -> str:
        return f"{self.mean(name):.{digits}f} ± {self.width(name):.{digits}f}"


class Sampler:
    """Works in x: the parameters in units of their proposals, with each bias times the amplitude.

    That straightens the curved degeneracy between the biases and A_s.
    """

    def __init__(self, model: Any, fixed: Mapping[str, float] | None = None) -> None:
        self.model, self._fixed = model, dict(fixed or {})
        blocks = model.parameterization.sampled_params_info()
        blocks = {name: block for name, block in blocks.items() if name not in self._fixed}
        self.names = list(blocks)
        self._centre = np.array([block["ref"]["loc"] for block in blocks.values()])
        self._scale = np.array([block["proposal"] for block in blocks.values()])
        self._orders = np.array([_BIAS_ORDERS.get(n.partition("_")[0], 0) for n in self.names])
        (self.likelihood,) = model.likelihood.values()
        self._slow = sum(name not in self.likelihood.analysis.parameters for name in self.names)

    def point(self, x: Floats) -> tuple[dict[str, float], float]:
        """The parameters at `x`, and the log of the Jacobian."""
        values, shift = self._centre + self._scale * x, 0.0
        if "logA" in self.names:
            shift = (values - self._centre)[self.names.index("logA")] / 2
        varied = dict(zip(self.names, values * np.exp(-self._orders * shift), strict=True))
        return varied | self._fixed, -self._orders.sum() * shift

    def _log_posterior(self, x: Floats) -> float:
        return self.model.logposterior(self.point(x)[0], return_derived=False).logpost

    def _derivatives(self, x: Floats, step: float = 0.3) -> tuple[Floats, Floats]:
        unit, size = step * np.eye(len(x)), len(x)
        middle = self._log_posterior(x)
        up, down, hessian = np.zeros(size), np.zeros(size), np.zeros((size, size))
        for i in reversed(range(size)):  # so that few evaluations need a new cosmology
            down[i], up[i] = (self._log_posterior(x + sign * unit[i]) for sign in (-1, 1))
            for j in reversed(range(i + 1, size)):
                both = self._log_posterior(x + unit[i] + unit[j])
                hessian[i, j] = hessian[j, i] = both - up[i] - up[j] + middle
        return (up - down) / (2 * step), (hessian + np.diag(up + down - 2 * middle)) / step**2

    def peak(self) -> tuple[Floats, Floats]:
        """The x of highest posterior and the covariance there, by Newton's method."""
        x = np.zeros(len(self.names))
        for _ in range(40):
            gradient, hessian = self._derivatives(x, 0.1)
            curvature, axes = np.linalg.eigh(-hessian)
            covariance = axes / np.maximum(np.abs(curvature), 1e-2) @ axes.T
            move, before = covariance @ gradient, self._log_posterior(x)
            move *= min(1, 4 / np.abs(move[: max(self._slow, 1)]).max())
            while np.abs(move).max() > 1e-3 and not self._log_posterior(x + move) > before:
                move /= 2
            x = x + move
            if gradient @ move < 2e-3:
                return x, covariance
        raise RuntimeError("The search for the posterior's peak did not settle.")

    def best_fit(self) -> dict[str, float]:
        """All parameters at the peak, the marginalised ones too. The model is left there."""
        point = self.point(self.peak()[0])[0]
        self.model.logposterior(point)
        return point | self.likelihood.best_fit().linear

    def _draw(
        self, mean: Floats, covariance: Floats, count: int, seed: int
    ) -> tuple[Floats, Posterior]:
        repeats = 2 + (len(mean) - self._slow) // 2 if self._slow else 1
        normal = ndtri(qmc.Halton(len(mean), seed=seed).random(count)).repeat(repeats, axis=0)
        fast = normal[:, self._slow :]
        fast[:] = np.random.default_rng(seed).standard_normal(fast.shape)
        xs = mean + _INFLATION * normal @ np.linalg.cholesky(covariance).T
        derived = list(self.model.parameterization.derived_params())
        rows, log_weights = [], (normal**2).sum(axis=1) / 2
        for n, x in enumerate(xs):
            values, jacobian = self.point(x)
            result = self.model.logposterior(values)
            log_weights[n] += result.logpost + jacobian
            rows.append(
                [
                    *values.values(),
                    *(result.derived if result.logpost > -np.inf else [0] * len(derived)),
                ]
            )
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        size = 1 / np.sum(weights.reshape(count, repeats).sum(axis=1) ** 2)
        columns = dict(zip([*values, *derived], np.array(rows).T, strict=True))
        return xs, Posterior(columns, weights, size)

    def sample(self, effective_size: int = 400) -> Posterior:
        """Refine a Gaussian proposal, then draw until about this many samples are independent."""
        mean, covariance = self.peak()
        count = 200 if self._slow else 3000
        for seed in range(3):
            xs, trial = self._draw(mean, covariance, count, seed)
            trust = 1 / (1 + 4 * len(mean) * np.sum(trial.weights**2))
            mean = mean + trust**0.5 * (trial.weights @ xs - mean)
            spread = (xs - mean).T * trial.weights @ (xs - mean)
            covariance = trust * spread + (1 - trust) * covariance
        wanted = min(count * effective_size / trial.effective_size, 30 * count)
        return self._draw(mean, covariance, int(wanted), 3)[1]
