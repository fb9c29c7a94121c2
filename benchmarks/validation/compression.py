"""The option `compress`: are its errors true, what does it gain and lose, and can its χ² fail?

    python benchmarks/validation/compression.py patchy [--from FOLDER]
    python benchmarks/validation/compression.py synthetic

`patchy` needs the mocks themselves, so it downloads BOSS's archive, or reads it from FOLDER.

Every fit is linear about the truth, and so is a sum a·d over the data. If the true nuisance
parameters are drawn from their priors, it scatters by a C a and a part from those priors. For
Patchy, C is the covariance of the mocks that the fit has not seen.
"""

import argparse
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from common import table_row
from scipy import stats

from eft_bispectrum_like import Analysis, LinearInputs, run_class
from eft_bispectrum_like._arrays import Floats
from eft_bispectrum_like._names import ParameterName
from eft_bispectrum_like.inference.compression.slopes import TypicalModel
from eft_bispectrum_like.inference.weigher import Weigher
from eft_bispectrum_like.inference.weighting import Weighting, whitener_of
from eft_bispectrum_like.model.spectrum import Spectrum
from eft_bispectrum_like.survey import Dataset, Sample
from eft_bispectrum_like.survey.matrices import covariance_of_mocks
from eft_bispectrum_like.survey.public import boss
from eft_bispectrum_like.survey.public.download import Mirror
from eft_bispectrum_like.survey.public.install import public_description
from eft_bispectrum_like.synthetic.design import ESTIMATORS, SurveyDesign
from eft_bispectrum_like.synthetic.empty_survey import (
    cuts_of_design,
    empty_survey,
    kaiser_covariance,
)

# On purpose not the typical cosmology, about which the compression is made.
TRUTH = {"h": 0.69, "omega_b": 0.0222, "omega_cdm": 0.13, "A_s": 1.9e-9, "n_s": 0.94}
TRUTH |= {"Omega_Lambda": 0, "w0_fld": -0.9, "wa_fld": 0, "N_ur": 2.03, "N_ncdm": 1, "m_ncdm": 0.1}
STEPS = {"omega_cdm": 0.002, "h": 0.005, "A_s": 4e-11, "omega_b": 3e-4, "n_s": 0.01}
STEPS |= {"w0_fld": 0.02, "wa_fld": 0.06, "m_ncdm": 0.04}
PRIORS = {"omega_b": 0.00038, "n_s": 0.042, "wa_fld": 1.0}
SHAPES = ("equil", "ortho", "local")
SHOWN = {
    "σ8": ("sigma8", ()),
    "h": ("h", ()),
    "ω_cdm": ("omega_cdm", ()),
    "w0": ("w0_fld", ("w0_fld", "wa_fld")),
    "m_ν": ("m_ncdm", ("m_ncdm",)),
    **{shape: (f"fNL_{shape}", (f"fNL_{shape}",)) for shape in SHAPES},
}
"""For each column its parameter, and what is varied beside ΛCDM and the nuisance parameters."""
EXTRAS = {name for _, varied in SHOWN.values() for name in varied}
REDSHIFTS = (0.0, 0.38, 0.61, 0.7)
PATCHY_BIASES = {"b1": 2.1, "b2": -0.3, "bG2": -0.3}
PATCHY_FITS = {
    "compress": (150, 300, 600, 1000),
    "rebin": (300, 600, 1000),
    "all points": (600, 1000),
}
"""The numbers of mocks with which each way is tried."""
CUTS = {"B0": 0.15}
REBIN = {"P": 2, "B": 2}
SPLITS = 12
MISFIT = 150  # the χ² of a fault that is put into the data, in a random direction
LRG = SurveyDesign(redshift=0.7, density=5e-4, volume=7e9, power_bins=(0.02, 0.2, 0.005))
GALAXIES = ((2.1, 0.3), (1.2, -0.7), (3.3, 2.0))  # b1 and b2
SYNTHETIC_TRIALS = {300: 12, 1000: 4}
"""How many sets are drawn of each number of mocks."""


@cache
def solved(name: str | None) -> Mapping[float, LinearInputs]:
    """The linear inputs of the truth, or with one step in `name`."""
    step = {name: TRUTH[name] + STEPS[name]} if name else {}
    return run_class(TRUTH | step, REDSHIFTS, primordial=True)


@dataclass(frozen=True)
class LinearModel:
    """The `centre` (points,), the `slopes` (points, names), and the `widths` of the priors."""

    names: list[str]
    centre: Floats
    slopes: Floats
    widths: Floats

    def varying(self, extras: tuple[str, ...]) -> "LinearModel":
        """ΛCDM and the nuisance parameters, with these `extras` alone."""
        kept = [name not in EXTRAS or name in extras for name in self.names]
        names = np.array(self.names)[kept].tolist()
        return LinearModel(names, self.centre, self.slopes[:, kept], self.widths[kept])

    def fit(self, whitener: Floats) -> tuple[Floats, Floats]:
        """The quoted covariance, and the matrix (names, points) from the data to the best fit."""
        design = whitener @ self.slopes
        fisher = design.T @ design + np.diag(self.widths**-2.0)
        scale = np.outer(*[fisher.diagonal() ** -0.5] * 2)
        covariance = np.linalg.inv(fisher * scale) * scale
        return covariance, covariance @ design.T @ whitener

    def gradient(self, quantity: str) -> Floats:
        if quantity != "sigma8":
            return np.eye(len(self.names))[self.names.index(quantity)]
        changes = {name: _sigma8(name) - _sigma8(None) for name in STEPS}
        return np.array([changes[x] / STEPS[x] if x in STEPS else 0 for x in self.names])


@cache
def _sigma8(name: str | None) -> float:
    return Spectrum(solved(name)[0.0]).sigma8


def linear_models(analysis: Analysis, *biases: Mapping[str, float]) -> Iterator[LinearModel]:
    """That of the one sample of the `analysis`, about each of these `biases`."""
    (sample,) = analysis.selections
    model = analysis.model(basis={"P": "bao", "B": "paper"})
    templates = {name: model.templates(solved(name)) for name in (None, *STEPS)}

    def vector(values: Mapping[str, float], cosmology: str | None = None) -> Floats:
        return analysis.model_vectors(templates[cosmology], values)[sample]

    rules = analysis.nuisance.rules[sample]
    widths = {str(ParameterName(base, sample)): x.width or np.inf for base, x in rules.items()}
    nuisance = [*analysis.parameters, *analysis.linear_parameters]
    for of_galaxies in biases:
        values = dict.fromkeys(nuisance, 0.0)
        values |= {str(ParameterName(base, sample)): x for base, x in of_galaxies.items()}
        centre = vector(values)
        slopes = {name: (vector(values, name) - centre) / step for name, step in STEPS.items()}
        for name in nuisance:
            slopes[name] = (vector(values | {name: values[name] + 1e-3}) - centre) / 1e-3
        priors = [(widths | PRIORS).get(name, np.inf) for name in slopes]
        yield LinearModel(list(slopes), centre, np.array([*slopes.values()]).T, np.array(priors))


def variances(model: LinearModel, whitener: Floats, true_covariance: Floats) -> Floats:
    """(2, SHOWN): those that a fit quotes, and those with which it truly scatters."""
    rows = []
    for quantity, extras in SHOWN.values():
        varied = model.varying(extras)
        covariance, estimator = varied.fit(whitener)
        gradient = varied.gradient(quantity)
        on_data = gradient @ estimator
        on_priors = gradient @ covariance / varied.widths
        true = on_data @ true_covariance @ on_data + on_priors @ on_priors
        rows.append((gradient @ covariance @ gradient, true))
    return np.array(rows).T


def least_variances(model: LinearModel, covariance: Floats) -> Floats:
    """(SHOWN,) from all the points, if their `covariance` were known."""
    quoted, _ = variances(model, whitener_of(covariance), covariance)
    return quoted


def p_values(model: LinearModel, weighting: Weighting, noise: Floats, seed: int) -> Floats:
    """Of the reported χ² after a fit of ΛCDM, for each row of `noise` (realisations, points)."""
    model = model.varying(())
    _, estimator = model.fit(weighting.whitener)
    widths = np.where(np.isfinite(model.widths), model.widths, 0)
    truths = widths * np.random.default_rng(seed).standard_normal((len(noise), len(widths)))
    data = noise + truths @ model.slopes.T
    residuals = data - data @ estimator.T @ model.slopes.T
    freedom = len(model.centre) - np.trace(estimator @ model.slopes)
    return stats.chi2.sf([weighting.chi2(residual) for residual in residuals], freedom)


def weighted(
    analysis: Analysis, covariance: Floats, mocks: int | None, typical: TypicalModel | None
) -> Weighting:
    """That which the `analysis` would have with this covariance of its points."""
    ((name, selection),) = analysis.selections.items()
    selection = replace(selection, covariance=covariance, mocks=mocks)
    return Weigher(analysis.dataset.samples[name], selection, analysis.nuisance, typical).weighting


def analysis_of(sample: Sample, **options: object) -> Analysis:
    dataset = Dataset("benchmark", {sample.name: sample})
    return Analysis(dataset, None, fnl=SHAPES, rescaled_priors=False, **options)


def mixing_of(analysis: Analysis) -> Floats:
    """(points, all the data): the cuts and the merging of its one sample."""
    (selection,) = analysis.selections.values()
    assert selection.mixing is not None
    return selection.mixing.toarray()


def patchy_trials(sample: Sample, vectors: Floats) -> Iterator[tuple[str, int, dict[str, Floats]]]:
    """The way of fitting, the number of mocks and the results, for each split of the mocks."""
    whole = analysis_of(sample, cuts=CUTS)
    merged = analysis_of(sample, cuts=CUTS, rebin=REBIN)
    (whole_model,) = linear_models(whole, PATCHY_BIASES)
    (merged_model,) = linear_models(merged, PATCHY_BIASES)
    selection = whole.selections[sample.name]
    typical = TypicalModel(selection, whole.options)
    hartlap = whole.weighting(sample.name).correction.unbiased_factor(len(selection.values))
    least = least_variances(whole_model, selection.covariance / hartlap)
    ways = {
        "compress": (whole, whole_model, typical),
        "rebin": (merged, merged_model, None),
        "all points": (whole, whole_model, None),
    }
    for seed in range(SPLITS):
        random = np.random.default_rng(seed)
        shuffled = random.permutation(vectors - vectors.mean(axis=0))
        direction = random.standard_normal(len(selection.values))
        fault = np.linalg.cholesky(selection.covariance) @ direction
        fault *= np.sqrt(MISFIT / (direction @ direction))
        for way, (analysis, model, of_way) in ways.items():
            noise = shuffled @ mixing_of(analysis).T
            for mocks in PATCHY_FITS[way]:
                seen, unseen = noise[:mocks], noise[mocks:]
                weighting = weighted(analysis, covariance_of_mocks(seen), mocks, of_way)
                quoted, true = variances(model, weighting.whitener, covariance_of_mocks(unseen))
                results = {"quoted": quoted / least, "true": true / least}
                results["numbers"] = np.array(weighting.numbers)
                if way == "compress":
                    sound = p_values(model, weighting, unseen, seed)
                    faulty = p_values(model, weighting, unseen + fault, seed)
                    results["failing"] = np.array([*tails(sound), np.mean(faulty < 0.01)])
                yield way, mocks, results


def whole_p_values(vectors: Floats) -> Floats:
    """Of each mock's χ² in all its points, by the covariance of all the mocks (mocks, points).

    Were they Gaussian, χ² N/(N − 1)² would follow a beta distribution.
    """
    mocks, points = vectors.shape
    whitened = (vectors - vectors.mean(axis=0)) @ whitener_of(covariance_of_mocks(vectors)).T
    chi2 = np.sum(whitened**2, axis=1)
    return stats.beta.sf(chi2 * mocks / (mocks - 1) ** 2, points / 2, (mocks - points - 1) / 2)


def tails(p: Floats) -> Floats:
    return np.mean([p < 0.05, p < 0.01, p > 0.95], axis=1)


def cells(values: Floats, form: str) -> list[str]:
    return [format(value, form) for value in values]


def patchy(place: str | None) -> None:
    description = public_description("boss_dr12")
    spectra = boss.read_spectra(description, Mirror(place, progress=False))
    trials: dict[tuple[str, int], list[dict[str, Floats]]] = {}
    uncompressed = []
    for name, (data, mocks) in spectra.items():
        sample = boss.make_sample(name, description["recipe"], data, mocks)
        mixing = mixing_of(analysis_of(sample, cuts=CUTS))
        uncompressed.append(tails(whole_p_values(mocks.vectors @ mixing.T)))
        for way, count, results in patchy_trials(sample, mocks.vectors):
            trials.setdefault((way, count), []).append(results)
    means = {}
    for key, splits in trials.items():
        means[key] = {name: np.mean([x[name] for x in splits], axis=0) for name in splits[0]}

    print("The quoted error over the true scatter.")
    table_row("fit", "mocks", "numbers", *SHOWN, header=True)
    for (way, count), mean in means.items():
        ratios = np.sqrt(mean["quoted"] / mean["true"])
        table_row(way, count, f"{mean['numbers']:.0f}", *cells(ratios, ".2f"))
    print("\nThe true scatter, over that from all the points with an exact covariance.")
    table_row("fit", "mocks", *SHOWN, header=True)
    for (way, count), mean in means.items():
        table_row(way, count, *cells(np.sqrt(mean["true"]), ".2f"))
    print(f"\nThe share of the mocks by the p-value of χ², and with a fault of Δχ² = {MISFIT}.")
    table_row("mocks", "p < 0.05", "p < 0.01", "p > 0.95", "p < 0.01, faulty", header=True)
    for count in PATCHY_FITS["compress"]:
        table_row(count, *cells(means["compress", count]["failing"], ".1%"))
    table_row("all, uncompressed", *cells(np.mean(uncompressed, axis=0), ".1%"), "")


def synthetic_rows(estimator: str, width: float) -> Iterator[tuple[str, list[object]]]:
    """For each of the `GALAXIES`, a row of the table of losses; for the first, those of errors."""
    design = replace(
        LRG, bispectrum_bins=(0.01, 0.15, width), bispectrum_form=ESTIMATORS[estimator]
    )
    survey = empty_survey(design, estimator)
    sample = survey.samples[design.name]
    analysis = analysis_of(sample, cuts=cuts_of_design(design, survey))
    selection = analysis.selections[design.name]
    typical = TypicalModel(selection, analysis.options)
    galaxies = [{"b1": b1, "b2": b2, "bG2": -2 / 7 * (b1 - 1)} for b1, b2 in GALAXIES]
    for biases, model in zip(galaxies, linear_models(analysis, *galaxies), strict=True):
        with_formula = kaiser_covariance("analytic", solved(None)[design.redshift], biases["b1"])
        made = with_formula(sample.with_values(mixing_of(analysis).T @ model.centre))
        cuts = {label: (0, k) for label, k in cuts_of_design(design, survey).items()}
        true = made.select(cuts).covariance
        least = least_variances(model, true)
        # So many mocks have no noise, but are weighed as any others are.
        for label, mocks in (("exact", None), ("many mocks", 10**7)):
            weighting = weighted(analysis, true, mocks, typical)
            _, scatter = variances(model, weighting.whitener, true)
            losses = cells(100 * (np.sqrt(scatter / least) - 1), ".1f")
            yield "loss", [estimator, biases["b1"], label, weighting.numbers, *losses]
        if biases is galaxies[0]:
            for mocks in SYNTHETIC_TRIALS:
                results = gaussian_trials(analysis, model, typical, true, mocks)
                yield "errors", [estimator, len(true), mocks, *results]


def gaussian_trials(
    analysis: Analysis, model: LinearModel, typical: TypicalModel, true: Floats, mocks: int
) -> list[str]:
    """Cells: quoted errors over the scatter, and the share of p < 0.05, for Gaussian mocks."""
    root = np.linalg.cholesky(true)
    results = []
    failing = []
    for seed in range(SYNTHETIC_TRIALS[mocks]):
        noise = np.random.default_rng(seed).standard_normal((mocks + 100, len(root))) @ root.T
        weighting = weighted(analysis, covariance_of_mocks(noise[:mocks]), mocks, typical)
        results.append(variances(model, weighting.whitener, true))
        failing.append(p_values(model, weighting, noise[mocks:], seed) < 0.05)
    quoted, scatter = np.mean(results, axis=0)
    return [*cells(np.sqrt(quoted / scatter), ".2f"), f"{np.mean(failing):.1%}"]


def synthetic() -> None:
    rows = [*synthetic_rows("multipoles", 0.01), *synthetic_rows("grid", 0.02)]
    print("How much wider the errors are than with all the points, in %.")
    table_row("B", "true b1", "covariance", "numbers", *SHOWN, header=True)
    for row in (row for table, row in rows if table == "loss"):
        table_row(*row)
    print("\nThe quoted error over the true scatter, for Gaussian mocks.")
    table_row("B", "points", "mocks", *SHOWN, "p < 0.05", header=True)
    for row in (row for table, row in rows if table == "errors"):
        table_row(*row)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("patchy", "synthetic"))
    parser.add_argument("--from", dest="place", help="the folder that holds BOSS's archive")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # of the few mocks that are tried on purpose
    if arguments.part == "patchy":
        patchy(arguments.place)
    else:
        synthetic()
