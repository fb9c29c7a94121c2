"""A small version of the quick start, which passes through every dependency."""

import sys
from importlib.metadata import version

import cobaya
from cobaya.yaml import yaml_load_file

from eft_bispectrum_like import fit, run_camb, run_class
from eft_bispectrum_like.cli.main import main

print(*(f"{name} {version(name)}" for name in ("classy", "cobaya", "numba", "numpy")), sep=", ")
assert main(["init", "."]) == 0
info = yaml_load_file("quickstart.yaml")
info["theory"]["eft_bispectrum_like.OneLoopTheory"]["basis"] = "quick"
info["likelihood"]["eft_bispectrum_like.GalaxyLikelihood"]["cuts"] = {"B0": 0.08}
info["params"]["omega_cdm"] = 0.119

result = fit(info, output="fit", effective_samples=200, workers=1)
assert result.reliable
for name, truth in {"h": 0.676, "logA": 3.045, "b1_lrg": 2.0}.items():
    found = result.parameters[name]
    print(f"{name} = {found.mean:.3f} ± {found.std:.3f}, made with {truth}")
    assert abs(found.mean - truth) < found.std

info["sampler"]["mcmc"]["max_samples"] = 50
assert len(cobaya.run(info)[1].products()["sample"]) == 50


with_class = run_class({"H0": 67.6, "omega_b": 0.0224, "omega_cdm": 0.119}, [0.6])[0.6]
with_camb = run_camb({"H0": 67.6, "ombh2": 0.0224, "omch2": 0.119, "mnu": 0.0}, [0.6])[0.6]
assert abs(with_camb.growth_rate / with_class.growth_rate - 1) < 0.01
assert abs(with_camb.distance / with_class.distance - 1) < 0.001

sys.exit(main(["plot", "fit"]))
