"""Cost and accuracy of the surrogate across a posterior, against the Boltzmann code itself.

    python benchmarks/surrogate.py yaml/boss_lcdm.yaml [--chain chains/boss_lcdm]

The points come from the chain if one is given. Otherwise they are drawn from the Gaussian
approximation to the posterior about its maximum.
"""

import argparse
import copy
import logging
import time
from itertools import islice
from typing import Any

import numpy as np
from cobaya import get_model, load_samples
from cobaya.yaml import yaml_load_file
from scipy.optimize import minimize

THEORY = "eft_bispectrum_like.OneLoopTheory"


def build(info: dict[str, Any], surrogate: bool) -> tuple[Any, float]:
    info = copy.deepcopy(info)
    info["theory"][THEORY] = (info["theory"][THEORY] or {}) | {"surrogate": surrogate}
    info["params"] = dict.fromkeys(["sigma8", "Omega_m", "S8"]) | info["params"]
    start = time.process_time()
    model = {key: value for key, value in info.items() if key not in ("sampler", "output")}
    return get_model(model, debug=logging.WARNING), time.process_time() - start


def gaussian_points(model: Any, count: int, random: np.random.Generator) -> np.ndarray:
    """Draws from the Laplace approximation to the posterior."""
    steps = np.array(list(model.parameterization.get_sampled_params_proposals().values()))
    start = model.prior.reference(random_state=random)

    def cost(x: np.ndarray) -> float:
        return min(-model.logpost(start + x * steps), 1e10)

    best = minimize(cost, np.zeros(len(start)), method="BFGS", options={"eps": 1e-4, "gtol": 0.01})
    shifts = 0.2 * np.eye(len(start))
    single = np.array([cost(best.x + a) for a in shifts])
    double = np.array([[cost(best.x + a + b) for b in shifts] for a in shifts])
    hessian = (double - single - single[:, None] + best.fun) / 0.2**2
    draws = random.multivariate_normal(best.x, np.linalg.inv(hessian), 100 * count)
    # A curved posterior leaves many such draws far from it: keep those that a chain could visit.
    limit = best.fun + len(start) / 2 + 3 * np.sqrt(len(start) / 2)
    return start + steps * np.array(list(islice((x for x in draws if cost(x) < limit), count)))


def chain_points(model: Any, prefix: str, count: int, random: np.random.Generator) -> np.ndarray:
    chain = load_samples(prefix, skip=0.3, combined=True).data
    rows = random.choice(len(chain), count, p=chain["weight"] / chain["weight"].sum())
    return chain[list(model.parameterization.sampled_params())].to_numpy()[rows]


def evaluate(model: Any, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """χ², the derived parameters, and the CPU time of a new cosmology."""
    start = time.process_time()
    results = [model.logposterior(point, as_dict=True) for point in points]
    seconds = (time.process_time() - start) / len(points)
    chi2 = np.array([-2 * sum(result["loglikes"].values()) for result in results])
    derived = np.array([[r["derived"][x] for x in ("sigma8", "Omega_m", "S8")] for r in results])
    return chi2, derived, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("input", help="a Cobaya input file")
    parser.add_argument("--chain", help="the output prefix of a chain of that input")
    parser.add_argument("--points", type=int, default=40)
    arguments = parser.parse_args()
    info, random = yaml_load_file(arguments.input), np.random.default_rng(0)

    build(info, False)  # builds any missing table, and compiles
    exact, plain = build(info, False)
    fast, with_fit = build(info, True)
    print(f"fit, or reading it from the cache: {max(with_fit - plain, 0):.0f} CPU-s")
    if arguments.chain:
        points = chain_points(fast, arguments.chain, arguments.points, random)
    else:
        points = gaussian_points(fast, arguments.points, random)
    for name, values in zip(fast.parameterization.sampled_params(), points.T, strict=True):
        print(f"  {name:12} {values.mean():9.4f} ± {values.std():.4f}")

    chi2, derived, seconds = evaluate(exact, points)
    fast_chi2, fast_derived, fast_seconds = evaluate(fast, points)
    shifts = fast_chi2 - chi2
    print(f"Δχ² at {len(points)} points: mean {shifts.mean():.4f}, scatter {shifts.std():.4f}")
    print(f"largest |Δχ²|: {np.abs(shifts).max():.4f}")
    print(f"largest error of sigma8, Omega_m, S8: {np.abs(fast_derived / derived - 1).max():.1e}")
    print(f"a new cosmology: {1e3 * seconds:.0f} ms exact, {1e3 * fast_seconds:.1f} ms with it")

    surrogate = fast.theory[THEORY]._surrogate
    start = time.process_time()
    for _ in range(200):
        surrogate(fast.provider.params)[0].inputs()
    print(f"the surrogate alone: {1e3 * (time.process_time() - start) / 200:.2f} ms")
    print(surrogate.summary())


if __name__ == "__main__":
    main()
