"""Writes the proposal covariances that the example inputs use, from their posteriors."""

import numpy as np
from posterior import Sampler, make_model, shipped_input

from eft_bispectrum_like._storage import shipped

if __name__ == "__main__":
    for name in ("quickstart", "boss_lcdm", "boss_published", "boss_fnl"):
        sampler = Sampler(make_model(shipped_input(name)))
        fit = sampler.sample()
        covariance = np.cov([fit.columns[each] for each in sampler.names], aweights=fit.weights)
        path = shipped("yaml") / f"{name}.covmat"
        np.savetxt(path, covariance, fmt="%.5e", header=" ".join(sampler.names))
        print(name, round(fit.effective_size), {each: fit.text(each, 4) for each in fit.columns})
