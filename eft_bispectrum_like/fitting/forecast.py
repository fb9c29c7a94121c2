"""Fisher errors from P, the tree-level B and the one-loop B, over a range of k_max.

docs/forecast.md has the derivation, and names the function of each step. With F the Fisher matrix
of one row's data, p the pulls of the priors that ln L holds and Π_p their precision, H the
curvature of other priors and likelihoods, and g the gradient of a sampled or derived parameter,

    F_total = F + ∂pᵀ Π_p ∂p + H        σ² = gᵀ F_total⁻¹ g
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from .._arrays import Floats
from .._names import fnl_shape
from .._options import number
from .._parallel import limited_workers
from ..errors import InputError, quoted, reject_unknown
from ..inference.compression.slopes import TypicalModel
from ..posterior.target import TargetPool
from ..survey.statistics import Statistic
from .forecasting.curvature import curvature_of_the_rest
from .forecasting.derivatives import Derivative
from .forecasting.estimators import checked_estimators
from .forecasting.fiducial import FiducialModel, fiducials_of
from .forecasting.fisher import Errors, Information
from .forecasting.neighbourhood import Neighbourhood
from .forecasting.rows import ForecastRow, scan
from .forecasting.slopes import Slopes, slopes
from .inputs import Source, read
from .workers import with_workers

K_MAX = (0.08, 0.12, 0.16, 0.20)
_CONVERGED = 0.015  # the share of an error by which the rough derivatives may change it
_FILLS_PRIOR = 1.05  # times the prior's width. A normal prior alone gives 1, up to rounding
_NOT_MEASURED = 0.5  # of its wide stand-in: with a larger error, only a flat prior holds a term
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Forecast:
    """One row: the errors from one choice of data.

    Attributes
    ----------
    statistics : "P", with P cut at `k_max`; or "P + tree B" or "P + one-loop B", with B cut there.
    k_max : in h/Mpc. Where the bins end sooner, it is their end.
    errors : σ of each sampled and derived parameter. It is infinite if nothing constrains it,
        and NaN if it has no meaning: for a χ², a best fit, or a term that this order of B lacks.
    varied : the names of the n sampled parameters.
    covariance : (n, n), of those.
    estimator : the form of B, if one was asked for and the row has B.
    points : how many data points the row has, in all samples.
    """

    statistics: str
    k_max: float
    errors: dict[str, float]
    varied: tuple[str, ...]
    covariance: Floats
    estimator: str | None = None
    points: int = 0


@dataclass(frozen=True, eq=False)
class ForecastResult:
    """All rows of a forecast.

    Attributes
    ----------
    forecasts : the rows without B, then for each estimator those of each order of B, each by
        ascending k_max.
    fiducial : the value of each parameter, about which the errors hold. NaN for a χ² or a best fit.
    shared : the names of the parameters that belong to no single sample.
    latex : the parameters' labels.
    """

    forecasts: list[Forecast]
    fiducial: dict[str, float]
    shared: tuple[str, ...]
    latex: dict[str, str]


def _derivatives(pool: TargetPool) -> tuple[Slopes, Derivative]:
    """All that takes runs of the model: the slopes, and H."""
    first = slopes(pool)
    return first, curvature_of_the_rest(pool, first.steps)


def _from_held_priors(pulls: Derivative, precision: Floats) -> Derivative:
    """∂pᵀ Π_p ∂p (sampled, sampled), from the slopes of the `pulls` (held, sampled)."""
    best = pulls.best.T @ precision @ pulls.best
    rough = pulls.rough.T @ precision @ pulls.rough
    return Derivative(best, rough)


def _drifts(best: Mapping[str, float], rough: Mapping[str, float]) -> dict[str, float]:
    """The errors that the rough derivatives change too much, and by what share."""
    drifts = {}
    for name in best:
        smaller, larger = sorted([best[name], rough[name]])
        if smaller < (1 - _CONVERGED) * larger:
            drifts[name] = 1 - smaller / larger
    return drifts


def _with_every_name(neighbourhood: Neighbourhood, values: dict[str, float]) -> dict[str, float]:
    """The `values` of the quantities, and NaN for the derived parameters that are left out."""
    return dict.fromkeys(neighbourhood.sampled + neighbourhood.derived, np.nan) | values


class _Forecaster:
    """Takes the derivatives once, and then makes the forecast of any row.

    Attributes
    ----------
    drifts : the `_drifts` of each row so far that has any, by its label.
    """

    def __init__(self, neighbourhood: Neighbourhood, workers: int | None) -> None:
        self._neighbourhood = neighbourhood
        self._slopes, curvature = with_workers(neighbourhood, workers, _derivatives)
        highest = neighbourhood.centre_state.predictions[neighbourhood.orders.highest]
        _, precision = highest.pulls(neighbourhood.analysis.held)
        self._beside_data = curvature + _from_held_priors(self._slopes.pulls, precision)
        analysis = neighbourhood.analysis
        self._typical = {
            name: TypicalModel(selection, analysis.options)
            for name, selection in analysis.selections.items()
        }
        self.drifts: dict[str, dict[str, float]] = {}

    def _errors(
        self, information: Information, order: str, estimate: Callable[[Derivative], Floats]
    ) -> tuple[Errors, dict[str, float]]:
        """F_total⁻¹ and σ of every quantity, from one `estimate` of all derivatives."""
        neighbourhood = self._neighbourhood
        data = {sample: estimate(slope) for sample, slope in self._slopes.data[order].items()}
        inverse = Errors(estimate(self._beside_data) + information.fisher_matrix(data))
        gradients = estimate(self._slopes.quantities)
        errors = dict(zip(neighbourhood.quantities, inverse.of(gradients).tolist(), strict=True))

        # A term that only the tree level has is c = mean(θ) + width x, with x marginalised.
        for name, rule in neighbourhood.orders.tree_only.items():
            if order != "tree":
                errors[str(name)] = np.nan
                continue
            _, width = neighbourhood.centre_state.predictions[order].prior(name)
            x_error, x_slope = information.of_marginalised(name, data)
            mean_slope = gradients[neighbourhood.quantities.index(str(name))]
            (through_sampled,) = inverse.of(np.array([mean_slope + width * x_slope]))
            error = float(np.hypot(width * x_error, through_sampled))
            errors[str(name)] = np.inf if rule.bounds and x_error > _NOT_MEASURED else error
        return inverse, errors

    def __call__(self, row: ForecastRow, order: str, estimator: str | None = None) -> Forecast:
        """With B at this `order`. Every error is made twice, to check that it has converged."""
        neighbourhood = self._neighbourhood
        fiducial = neighbourhood.centre_state.predictions[order]
        information = Information(row.chosen, fiducial, self._typical)

        statistics = row.statistics(order)
        label = f"{statistics} at k_max = {row.k_max:g}" + (f" ({estimator})" if estimator else "")
        inverse, errors = self._errors(information, order, attrgetter("best"))
        if not inverse.is_peak:
            raise InputError(
                "A prior or another likelihood curves upwards at the fiducial point, so there is"
                f" no Fisher error for {label}. Put each `ref` near the best fit, or raise k_max."
            )
        _, rough_errors = self._errors(information, order, attrgetter("rough"))
        if drifts := _drifts(errors, rough_errors):
            self.drifts[label] = drifts
        errors = _with_every_name(neighbourhood, errors)
        varied = neighbourhood.space.names
        points = sum(chosen.mixing.shape[0] for chosen in row.chosen.values())
        covariance = inverse.covariance()
        return Forecast(statistics, row.k_max, errors, varied, covariance, estimator, points)


def _warn_of_drifts(drifts: Mapping[str, Mapping[str, float]]) -> None:
    for label, shares in drifts.items():
        _log.warning(
            "The derivatives have not converged for %s. These errors change with the step, and may"
            " be off by more: %s. Numerical noise may be breaking a degeneracy: add a prior or data"
            " that break it, or raise the precision of the Boltzmann code.",
            label,
            ", ".join(f"{name} by {share:.0%}" for name, share in shares.items()),
        )


def _warn_of_missing_errors(neighbourhood: Neighbourhood, forecasts: list[Forecast]) -> None:
    """Name the parameters whose errors are infinite, wider than their prior, or meaningless."""
    space = neighbourhood.space
    for name, width in zip(space.names, space.spread, strict=True):
        largest = max(row.errors[name] for row in forecasts)
        if largest == np.inf:
            _log.warning("Some errors of %s are infinite: the data do not constrain it.", name)
        elif largest > _FILLS_PRIOR * width:
            _log.warning("Some errors of %s exceed its flat prior, which a forecast ignores.", name)
    # Cobaya adds the names with chi2__ unasked.
    asked = sorted(name for name in neighbourhood.left_out if not name.startswith("chi2__"))
    if asked:
        names = ", ".join(asked)
        _log.warning("These follow the noise of the data, and have no forecast: %s.", names)


def _shared(neighbourhood: Neighbourhood) -> tuple[str, ...]:
    """The quantities that are no sample's nuisance parameter."""
    nuisance = {name for name in neighbourhood.analysis.parameters if fnl_shape(name) is None}
    nuisance.update(map(str, neighbourhood.orders.tree_only))
    return tuple(name for name in neighbourhood.quantities if name not in nuisance)


def _checked(k_max: object) -> list[float]:
    """The cuts, ascending and each once."""
    cuts = sorted({number(k, "k_max") for k in np.ravel(np.array(k_max, object))})
    if not cuts or cuts[0] <= 0:
        raise InputError(f"k_max is {quoted(k_max)}; give one or more positive values, in h/Mpc.")
    return cuts


def _forecasts(
    fiducial: FiducialModel,
    neighbourhood: Neighbourhood,
    cuts: list[float],
    estimator: str | None,
    *,
    power_alone: bool,
    workers: int | None,
) -> list[Forecast]:
    """The rows of one `estimator` at these `cuts`, after those of `power_alone` if asked."""
    predictions = neighbourhood.centre_state.predictions
    # The covariance of every row is that of the highest order.
    vectors = {name: predictions[fiducial.orders.highest].vector(name) for name in fiducial.samples}
    without_b = scan(fiducial.samples, vectors, Statistic.POWER, cuts) if power_alone else []
    with_b = scan(fiducial.samples, vectors, Statistic.BISPECTRUM, cuts)
    if power_alone and not (without_b or with_b):
        raise InputError(f"No data lie below k_max = {cuts[-1]:g} h/Mpc. Raise it.")

    forecaster = _Forecaster(neighbourhood, workers)
    orders = list(predictions)  # the lowest first
    forecasts = [forecaster(row, orders[0]) for row in without_b]
    for order in orders:
        forecasts += [forecaster(row, order, estimator) for row in with_b]
    _warn_of_drifts(forecaster.drifts)
    return forecasts


def forecast(
    source: Source,
    *,
    k_max: Sequence[float] = K_MAX,
    survey: Mapping[str, Mapping[str, float]] | None = None,
    estimator: str | Sequence[str] | None = None,
    covariance: str = "analytic",
    workers: int | None = None,
    packages_path: str | None = None,
) -> ForecastResult:
    """Fisher errors at the centre of each `ref`. See docs/forecast.md.

    Parameters
    ----------
    source : path, mapping or cobaya.model.Model
        A Cobaya input, as for `fit`.
    k_max : sequence of float
        The cuts, in h/Mpc, of P in the rows without B, and of B in the others.
    survey : mapping, optional
        Replaces the input's dataset. By each sample's name it gives `redshift`, `volume` in
        (Mpc/h)³, `density` in (h/Mpc)³ and `b1`; and `b2`, `bG2`, `redshift_error` or `purity` if
        wanted.
    estimator : str or sequence of str, optional
        The forms of B to compare: "monopole", "multipoles", "diagonal", "grid", or "all". By
        default B is as the dataset and the input's `cuts` have it.
    covariance : "analytic" or "dataset"
        That of the formula at the fiducial point, or the data's own.
    workers : int, optional
        The most processes to use; by default one for each core.
    packages_path : str, optional
        Where Cobaya's packages and the datasets are installed.

    Returns
    -------
    ForecastResult
    """
    cuts = _checked(k_max)
    reject_unknown([covariance], ("analytic", "dataset"), "covariance")
    estimators = [None] if estimator is None else checked_estimators(estimator)
    analytic = covariance == "analytic"
    forecasts: list[Forecast] = []
    with limited_workers(workers):
        fiducials = fiducials_of(
            read(source), cuts[-1], survey, estimators, analytic, packages_path
        )
        for name, fiducial in zip(estimators, fiducials, strict=True):
            neighbourhood = Neighbourhood(fiducial)
            forecasts += _forecasts(
                fiducial, neighbourhood, cuts, name, power_alone=not forecasts, workers=workers
            )
    _warn_of_missing_errors(neighbourhood, forecasts)

    centre = neighbourhood.centre_state
    values = dict(zip(neighbourhood.quantities, centre.quantities.tolist(), strict=True))
    values = _with_every_name(neighbourhood, values)
    latex = fiducial.model.parameterization.labels()
    return ForecastResult(forecasts, values, _shared(neighbourhood), latex)
