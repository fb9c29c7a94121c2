"""A dataset, its cuts and its priors: the likelihood without a sampler.

`Analysis` checks what its user gives, and leaves each job to one part:

    choice.py            which data are fitted
    nuisance.py          which parameters there are, and the prior of each
    held_priors.py       the priors of sampled parameters that are part of ln L
    weigher.py           the inverse covariance, corrected for its mocks and perhaps compressed
    modelling.py         the model, which makes the templates of a cosmology
    joint.py             the integral over the linear parameters
    reporting.py         the description
"""

import logging
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import isfinite
from pathlib import Path

import numpy as np

from .._arrays import Floats
from .._names import ParameterName, fnl_shape
from .._options import number
from ..errors import InputError, is_finite, quoted, reject_unknown
from ..survey import Dataset, Selection
from ..survey.measurements import shaped
from .choice import select_data
from .compression.slopes import TypicalModel
from .examples import find_dataset
from .held_priors import HeldPriors
from .joint import Fit, JointLikelihood
from .marginal import SampleTemplates
from .modelling import AnalysisModel, ModelBuilder
from .nuisance import Nuisance, NuisancePoint
from .options import ModelOptions, Options
from .priors import Parameter
from .reporting import describe_sample, log_orthogonal_template
from .weigher import Weigher
from .weighting import Weighting

_log = logging.getLogger(__name__)


class Analysis:
    """The likelihood of a dataset.

    Parameters
    ----------
    dataset : the name of a public dataset, the path of a file, a description, or a `Dataset`.
    packages_path : the folder in which public datasets are installed, if not the default one.
    **options : those of the likelihood, in docs/options.md.

    Attributes
    ----------
    parameters : what `log_likelihood` must be given. Their `prior` is not part of ln L.
    held_priors : in words, the priors of `parameters` that ln L holds until they are released.
    linear_parameters : the names that are marginalised, under priors that are part of ln L.
    selections : by sample, the data that pass the cuts. `compress` leaves them as they are.
    redshifts : where the linear inputs are needed.
    needs_primordial : whether the linear inputs must hold the primordial spectrum.
    nuisance, held, model_builder, weighting : the parts that the rest of this package builds on.
        They are no part of the released interface.
    """

    def __init__(
        self,
        dataset: str | Path | Mapping[str, object] | Dataset | None,
        packages_path: str | Path | None = None,
        **options: object,
    ) -> None:
        self.options = Options.read(options)
        if dataset is None:
            raise InputError(
                "Give a `dataset`: boss_dr12, synthetic, or the path of a dataset YAML."
            )
        self._source = str(dataset) if isinstance(dataset, str | Path) else None
        if not isinstance(dataset, Dataset):
            dataset = find_dataset(dataset, packages_path=packages_path)
        self.dataset = dataset

        self.selections: dict[str, Selection] = select_data(dataset, self.options, packages_path)
        setups = [selection.setup for selection in self.selections.values()]
        self.redshifts = tuple(sorted({z for setup in setups for z in setup.redshifts}))
        self.needs_primordial = bool(self.options.fnl)

        self.nuisance = Nuisance(setups, self.options, list(dataset.samples))
        self.parameters: dict[str, Parameter] = self.nuisance.parameters
        self.linear_parameters = tuple(map(str, self.nuisance.linear_names(self.selections)))
        self.held = HeldPriors.of(self.nuisance)
        self.held_priors: Mapping[str, str] = self.held.in_words()

        self._weighers = {}
        for name, selection in self.selections.items():
            typical = TypicalModel(selection, self.options) if self.options.compress else None
            self._weighers[name] = Weigher(dataset.samples[name], selection, self.nuisance, typical)
            if not typical:
                self.weighting(name)  # which warns of too few mocks. A compression must wait.
        self._joint = JointLikelihood(self.selections, self._weighers, self.nuisance)
        self.model_builder = ModelBuilder(self._joint.samples, self.nuisance)

        if self.nuisance.unused_priors:
            unused = ", ".join(self.nuisance.unused_priors)
            _log.warning("This fit has no %s: those priors are unused.", unused)
        log_orthogonal_template(self.options)

    def describe(self) -> str:
        """What is fitted: each sample's source, redshift, points, k ranges and covariance."""
        source = self._source or self.dataset.name
        paragraphs = []
        for name, selection in self.selections.items():
            sample = self.dataset.samples[name]
            weighting = self.weighting(name)
            paragraphs.append(describe_sample(source, sample, selection, self.options, weighting))
        return "\n".join(paragraphs)

    def weighting(self, sample: str, kept: np.ndarray | None = None) -> Weighting:
        """How the residuals of a sample become its χ².

        Parameters
        ----------
        sample : its name.
        kept : (points,) booleans, for a fit to only some of `selections[sample].values`.
        """
        weigher = self._weighers[sample]
        return weigher.weighting if kept is None else weigher.of_points(kept)

    def release_priors(self, *, fixed: Collection[str] = (), changed: Collection[str] = ()) -> None:
        """Leave out of ln L what it holds of some priors, so that none is applied twice.

        Parameters
        ----------
        fixed : the names of those `parameters` that the sampler holds fixed.
        changed : the names of those to which the sampler gives a prior of its own.
        """
        reject_unknown([*fixed, *changed], self.parameters, "release_priors")
        self.held = self.held.without(
            fixed={ParameterName.parse(name) for name in fixed},
            changed={ParameterName.parse(name) for name in changed},
        )

    def model(self, **options: object) -> AnalysisModel:
        """The model, whose `templates` serve this analysis. It builds any missing tables.

        Parameters
        ----------
        **options : `basis` and `resummation`, as for the theory in docs/options.md.
        """
        model_options = ModelOptions.read(options)
        bases = self.model_builder.bases(model_options)
        self.model_builder.log_far_shares()
        return self.model_builder.build(bases, model_options.resummation)

    def log_likelihood(
        self, templates: Mapping[str, SampleTemplates], values: Mapping[str, float]
    ) -> float:
        """ln ∫ exp(−χ²/2) × the normalised prior of the linear parameters: the fast step.

        Parameters
        ----------
        templates : by sample, those of one cosmology, from `model().templates(linear)`.
        values : by name, one number for each of `parameters`, in the units of docs/parameters.md.

        Returns
        -------
        ln L, with the `held_priors` that have not been released.
        """
        self._refuse_unread(values)
        point = self._point(templates, values)
        total = self.held.log_prior(point)
        total += sum(self._joint.log_marginals(templates, point).values())
        if not isfinite(total):
            numbers = {name: float(values[name]) for name in self.parameters}
            raise InputError(f"ln L is not finite at {numbers}. Narrow the priors.")
        return total

    def log_factors(
        self, templates: Mapping[str, SampleTemplates], values: Mapping[str, float]
    ) -> Floats:
        """Each sample's share of ln L, less terms that depend on the cosmology alone.

        Parameters
        ----------
        templates, values : as for `log_likelihood`.

        Returns
        -------
        (samples,) in the order of `selections`. Where `prior_correlation` links the samples, the
        first has the integral over the linear parameters of all.
        """
        point = self._point(templates, values)
        shares = self.held.log_prior_shares(point)
        for sample, log_marginal in self._joint.log_marginals(templates, point).items():
            shares[sample] += log_marginal
        return np.array(list(shares.values()))

    def best_fit(
        self, templates: Mapping[str, SampleTemplates], values: Mapping[str, float]
    ) -> Fit:
        """The linear parameters that maximise the posterior at `values`, and the model there.

        Parameters
        ----------
        templates, values : as for `log_likelihood`.
        """
        self._refuse_unread(values)
        return self._joint.best_fit(templates, self._point(templates, values))

    def model_vectors(
        self, templates: Mapping[str, SampleTemplates], values: Mapping[str, float]
    ) -> dict[str, Floats]:
        """The theory vectors at given values of the linear parameters too.

        Parameters
        ----------
        templates : as for `log_likelihood`.
        values : by name, all of `parameters` and any of `linear_parameters`. The linear parameters
            that are not given are at their prior means.

        Returns
        -------
        By sample, (points,) like `selections[sample].values`: P in (Mpc/h)³, and B in (Mpc/h)⁶.
        """
        if isinstance(values, Mapping):  # or else `_point` says so
            reject_unknown(values, [*self.parameters, *self.linear_parameters], "Parameters")
        point = self._point(templates, values)
        vectors = {}
        for sample, bases in self.nuisance.linear.items():
            means, _ = self.nuisance.linear_prior_at(sample, point)
            linear = {}
            for base, mean in zip(bases, means, strict=True):
                linear[base] = number(values.get(str(ParameterName(base, sample)), mean), base)
            vectors[sample] = templates[sample].model_vector(point.values[sample] | linear)
        return vectors

    @contextmanager
    def with_data(self, vectors: Mapping[str, Floats]) -> Iterator[None]:
        """Meanwhile, fit other data. Templates hold the data, so make them anew inside and after.

        Parameters
        ----------
        vectors : for any of the samples, (points,) in place of `selections[sample].values`.
        """
        reject_unknown(vectors, self.selections, "with_data")
        before = dict(self.selections)
        replaced = {}
        for name, vector in vectors.items():
            values = shaped(vector, before[name].values.shape, f"with_data: {name}")
            replaced[name] = replace(before[name], values=values)
        try:
            self.selections.update(replaced)
            with self._joint.with_selections(replaced):
                yield
        finally:
            self.selections.update(before)

    def _refuse_unread(self, values: Mapping[str, float]) -> None:
        """Refuse a value that would be ignored: a scan over it would be flat, with no sign why."""
        if not isinstance(values, Mapping) or values.keys() <= self.parameters.keys():
            return
        for name in self.linear_parameters:
            if name in values:
                raise InputError(
                    f"{name} is marginalised, so it takes no value here. Fix it or sample it under"
                    " the option `priors`."
                )
        for name in values.keys() - self.parameters.keys():
            if fnl_shape(str(name)) is not None and not self.options.fnl:
                raise InputError(f"{name} is not in the model. Add its shape to the option `fnl`.")
        reject_unknown(values, self.parameters, "Parameters")

    def _point(
        self, templates: Mapping[str, SampleTemplates], values: Mapping[str, float]
    ) -> NuisancePoint:
        """The user's `values` sorted by sample, once they and the `templates` are checked."""
        if not isinstance(values, Mapping):
            raise InputError(f"Give the values by name, for: {', '.join(self.parameters)}.")
        for name in self.parameters:
            if not is_finite(values.get(name)):
                raise InputError(f"Give a finite value for {name}, not {quoted(values.get(name))}.")
        if not (isinstance(templates, Mapping) and templates.keys() >= self.selections.keys()):
            raise InputError(
                "These are not the templates of this analysis. Make them by"
                " `analysis.model().templates(linear)`."
            )
        by_sample = {}
        amplitudes = {}
        for sample in self.selections:
            by_sample[sample] = self.nuisance.values(sample, values)
            amplitudes[sample] = self.nuisance.amplitude(sample, templates[sample].templates.sigma8)
        return NuisancePoint(by_sample, amplitudes)
