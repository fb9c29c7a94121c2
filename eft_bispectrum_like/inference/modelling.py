"""The model of an analysis: its bases, its tables, and the templates of a cosmology."""

import logging
from collections.abc import Mapping
from functools import cache, cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from ..cosmology.linear import LinearInputs
from ..engine.basis import Basis
from ..errors import InputError
from ..model.loop_sources import Tables
from ..model.survey_model import LooplessModel, SurveyModel, TableRequest
from ..survey.statistics import Statistic
from .bases import Bases, basis_error_meter, choose_bases
from .marginal import SampleLikelihood, SampleTemplates
from .nuisance import Nuisance
from .options import ModelOptions

_log = logging.getLogger(__name__)


@cache
def _threads() -> ThreadpoolController:
    """That of this process. Finding its libraries takes too long to do at each step."""
    return ThreadpoolController()


class AnalysisModel:
    """The theory side of an `Analysis`, as its method `model` returns it."""

    def __init__(self, survey: SurveyModel, likelihoods: Mapping[str, SampleLikelihood]) -> None:
        self._survey, self._likelihoods = survey, likelihoods
        # This refuses, before any step, a model that is not linear in what is marginalised.
        for name, likelihood in likelihoods.items():
            likelihood.plan(survey.monomials(name))
            likelihood.prepare()

    def templates(self, linear: Mapping[float, LinearInputs]) -> dict[str, SampleTemplates]:
        """All that depends on the cosmology, by sample: the slow step.

        Parameters
        ----------
        linear : the `LinearInputs` at each of the analysis's `redshifts`, by redshift.
        """
        if not isinstance(linear, Mapping) or not all(
            isinstance(inputs, LinearInputs) for inputs in linear.values()
        ):
            raise InputError("Give the `LinearInputs` by redshift, as in {0.6: linear}.")
        # The matrices are small: more threads would only spin, on the cores of other chains.
        with _threads().limit(limits=1, user_api="blas"):
            templates = self._survey.templates(linear)
            return {
                name: likelihood.with_products(templates[name])
                for name, likelihood in self._likelihoods.items()
            }


class ModelBuilder:
    """Makes the models for the `likelihoods` of the samples. They share all but their loops."""

    def __init__(self, likelihoods: Mapping[str, SampleLikelihood], nuisance: Nuisance) -> None:
        self._likelihoods, self._nuisance = likelihoods, nuisance
        self._options = nuisance.options

    def __getstate__(self) -> dict[str, object]:
        """For a pool of processes. ln L does not need the model, which takes megabytes."""
        return {name: value for name, value in vars(self).items() if name != "_loopless"}

    @cached_property
    def _loopless(self) -> LooplessModel:
        selections = [likelihood.selection for likelihood in self._likelihoods.values()]
        samples = [(selection.setup, selection.response) for selection in selections]
        return LooplessModel(samples, self._options.settings)

    def bases(self, options: ModelOptions) -> dict[Statistic, Basis]:
        """The basis that each statistic's loops take: as named, or as the data's errors need."""
        meter = basis_error_meter(self._loopless, self._likelihoods, self._nuisance)
        return choose_bases(options.basis, self._loopless.loops, meter)

    def build(self, bases: Bases, resummation: bool) -> AnalysisModel:
        """The whole model. It finds or builds the tables of these `bases`."""
        power = Tables(bases[Statistic.POWER])
        bispectrum = Tables(bases[Statistic.BISPECTRUM])
        survey = SurveyModel(self._loopless, power, bispectrum, resummation=resummation)
        return AnalysisModel(survey, self._likelihoods)

    def table_requests(self, options: ModelOptions) -> list[TableRequest]:
        """The pieces of the tables that the model with these `options` reads."""
        bases = self.bases(options)
        requests = self._loopless.table_requests(
            bases[Statistic.POWER], bases[Statistic.BISPECTRUM]
        )
        for likelihood in self._likelihoods.values():
            if likelihood.weigher.typical:
                requests += likelihood.weigher.typical.table_requests()
        return requests

    def log_far_shares(self) -> None:
        """Say how much of each multipole of B a window draws from beyond the loops' reach."""
        for name, likelihood in self._likelihoods.items():
            shares = self._loopless.far_share(name)
            if shares is None:
                continue
            labels = likelihood.selection.labels
            of_b = np.array([x for x in labels if Statistic.of(x) is Statistic.BISPECTRUM])
            largest = {label: np.abs(shares[of_b == label]).max() for label in dict.fromkeys(of_b)}
            _log.info(
                "%s: triangles with a side beyond loop_reach = %g h/Mpc make up to %s.",
                name,
                likelihood.selection.setup.loop_reach,
                ", ".join(f"{share:.1%} of {label}" for label, share in largest.items()),
            )
