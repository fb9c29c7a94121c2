"""The Gaussian likelihood of one sample, as a function of its linear parameters."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Integers
from ..errors import InputError, quoted
from ..kernels.terms import Monomial
from ..model.templates import Powers, Templates
from ..survey import Selection
from .forms import compile_now, form_from_gram, integrate
from .gram import CompressedGram, Gram
from .weigher import Weigher
from .weighting import Weighting


@dataclass(frozen=True, eq=False)
class SampleTemplates:
    """One sample's templates at one cosmology, and the lower triangle of their `Gram` matrix.

    That matrix holds the data and their covariance, so it serves only the `origin` that made it.
    """

    templates: Templates
    gram: Floats
    origin: str

    def model_vector(self, values: Mapping[str, float]) -> Floats:
        """The (points,) theory vector, from all the sample's parameters by plain name."""
        with np.errstate(over="ignore", invalid="ignore"):
            vector = self.templates(values)
        if not np.isfinite(vector).all():
            raise InputError(f"The model is not finite at {quoted(values)}. Give smaller values.")
        return vector


class _SplitMonomials(NamedTuple):
    """Each monomial, as at most one linear parameter times the rest."""

    monomials: tuple[Monomial, ...]
    slots: Integers  # (monomials,) the linear parameter, counted from 1; 0 for none
    rest: Powers


def _digest(selection: Selection, weighting: Weighting, terms: Sequence[str]) -> str:
    """The same text for two likelihoods that can share their templates, as when priors differ."""
    setup = selection.setup
    model = (sorted(terms), setup.redshifts, setup.density, setup.fiducial)
    attenuation = (setup.damping, setup.redshift_error, setup.purity)
    weights = (weighting.is_compressed, weighting.numbers, weighting.precision_factor)
    digest = hashlib.sha256(repr((model, attenuation, weights)).encode())
    for array in (selection.values, selection.k, selection.covariance):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


class SampleLikelihood:
    """χ² of one sample, as a quadratic form in its `linear` parameters.

    The `weigher` has its covariance. `terms` names all the parameters of the model.
    """

    def __init__(
        self, selection: Selection, linear: Sequence[str], weigher: Weigher, terms: Sequence[str]
    ) -> None:
        self.selection, self.weigher = selection, weigher
        self._linear, self._terms = list(linear), terms
        self._last_plan: _SplitMonomials | None = None
        compile_now()

    @cached_property
    def _origin(self) -> str:
        return _digest(self.selection, self.weigher.weighting, self._terms)

    @cached_property
    def _gram(self) -> Gram | CompressedGram:
        weighting = self.weigher.weighting
        kind = CompressedGram if weighting.is_compressed else Gram
        return kind(self.selection, weighting.whitener)

    def prepare(self) -> None:
        """Make now what the steps will need, so that none of them builds a table."""
        _ = self._origin, self._gram

    def with_products(self, templates: Templates) -> SampleTemplates:
        """The work that depends on the cosmology alone."""
        return SampleTemplates(templates, self._gram(templates.values), self._origin)

    def plan(self, monomials: tuple[Monomial, ...]) -> _SplitMonomials:
        """Split the `monomials`. They are the same at every step, so the result is kept."""
        if self._last_plan is not None and monomials == self._last_plan.monomials:
            return self._last_plan
        slot_of = {base: slot for slot, base in enumerate(self._linear, start=1)}
        slots = []
        rest = []
        for monomial in monomials:
            linear = [base for base in monomial if base in slot_of]
            if len(linear) > 1:
                raise InputError(
                    f"The model has the term {' '.join(monomial)}, so these"
                    " cannot all be marginalised. Under `priors`, fix or sample one."
                )
            slots.append(slot_of[linear[0]] if linear else 0)
            rest.append(tuple(base for base in monomial if base not in slot_of))
        self._last_plan = _SplitMonomials(monomials, np.array(slots, int), Powers(rest))
        return self._last_plan

    def distance(
        self, shift: Floats, templates: Templates, values: Mapping[str, float], width: Floats
    ) -> float:
        """The χ² of a `shift` (points,) of the model, less what the linear parameters absorb.

        Their priors have this `width` (linear parameters,). Others not in `values` are zero.
        """
        _, slots, rest = self.plan(templates.monomials)
        factors = rest(dict.fromkeys(rest.names, 0.0) | dict(values))
        in_slot = slots == np.arange(1, len(width) + 1)[:, None]  # (linear parameters, monomials)
        per_pull = np.where(in_slot, factors * width[:, None], 0.0) @ templates.values
        whitened = np.vstack([shift, per_pull]) @ self.weigher.uncompressed_whitener.T
        least, _, _ = integrate([whitened @ whitened.T], np.eye(len(width)))
        return least

    def quadratic_form(
        self, templates: SampleTemplates, values: Mapping[str, float], mean: Floats, width: Floats
    ) -> Floats:
        """Q, with χ² = (1, x) Q (1, x) when the linear parameters are mean + width x.

        `values` holds the other parameters, by plain name.
        """
        if templates.origin != self._origin:
            raise InputError(
                f"The templates of {self.selection.setup.name} were made for other data, another"
                " covariance or another model. Make them by this analysis's own `model()`."
            )
        _, slots, rest = self.plan(templates.templates.monomials)
        return form_from_gram(templates.gram, slots, rest(values), mean, width)
