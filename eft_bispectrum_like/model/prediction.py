"""Unbinned multipoles of P and B, diagram by diagram, for any linear spectrum.

This is the model of a fit, with points for its estimators and the engine for its tables.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._arrays import Floats
from ..cosmology.linear import K_RANGE, LinearInputs
from ..engine.basis import Basis, Function, get_basis
from ..errors import InputError, is_finite, quoted, reject_unknown
from ..kernels.counterterms import COUNTERTERMS
from ..kernels.declaration import LOOP_B, P
from ..kernels.diagrams import BISPECTRUM_DIAGRAMS, POWER_DIAGRAMS
from ..kernels.operators import BIASES
from ..survey import Bins, Fiducial, Setup
from ..survey.bins import no_bins
from .engine_source import Engine, tag
from .estimators.closure import closed, closes
from .estimators.pairs import MULTIPOLES
from .projection import Projector
from .settings import Precision, Settings
from .spectrum import Spectrum
from .survey_model import LooplessModel, SurveyModel
from .templates import Templates

_ELLS = (0, 2, 4)
_LARGEST_VALUE = 1e30  # its powers in the model are still finite
_SMALLEST_ALPHA, _LARGEST_ALPHA = 0.7, 1.4  # far past any fit: beyond them lies a slip
_SETTINGS = Settings()
_PRECISION = Precision(tolerance=2e-10, mu_nodes=7, exact=True)
"""Far finer than a fit's, which a few points can afford."""
_REDSHIFT = 0.0
"""Only a key: the linear inputs hold all that depends on the redshift."""


@dataclass(frozen=True)
class Prediction:
    """The multipoles at one wavenumber, triangle or pair of sides.

    They are 0, 2 and 4, or for a pair B000, B110, B220, B202, B022, B112 and B222. Those of P are
    in (Mpc/h)³, and those of B in (Mpc/h)⁶.

    Parameters
    ----------
    k : tuple of float
        The wavenumber, the three sides or the two, in h/Mpc.
    total : array, shape (multipoles,)
        The sum of the `diagrams` and any counterterms, less the loops' low-k limits.
    diagrams : dict of str to array, shape (multipoles,)
        "tree", and "22" and "13" for P, or "222", "321I", "321II" and "411" for B.
    """

    k: tuple[float, ...]
    total: Floats
    diagrams: dict[str, Floats]


def _checked_sides(point: Sequence[float] | float, count: int) -> Floats:
    """The (count,) sides of a `point` that the user gave."""
    listed = np.atleast_1d(np.asarray(point, dtype=object))
    sides = listed.astype(float) if all(map(is_finite, listed)) else np.empty(0)
    in_range = (sides >= K_RANGE[0]) & (sides <= K_RANGE[1])
    if sides.shape != (count,) or not in_range.all():
        expected = {1: "one wavenumber", 2: "two sides", 3: "three sides"}[count]
        raise InputError(f"k = {point}: give {expected} from {K_RANGE[0]} to {K_RANGE[1]} h/Mpc.")
    if count == 2 and sides.sum() > K_RANGE[1]:
        raise InputError(f"k = {point}: k3 runs to k1 + k2, which must not pass {K_RANGE[1]}.")
    if count == 3 and not closes(sides):
        raise InputError(
            f"The sides {sides.tolist()} do not close: the longest must not exceed the other two."
        )
    return closed(sides) if count == 3 else sides


def _checked_points(
    k: Sequence[float], triangles: Sequence[Sequence[float]], pairs: Sequence[Sequence[float]]
) -> dict[str, Floats]:
    """The (points, sides) wavenumbers of each kind that is asked for, by its key in the result."""
    for argument, value in (("k", k), ("triangles", triangles), ("pairs", pairs)):
        if is_finite(value) and not np.ndim(value):
            raise InputError(f"`{argument}` is {value}; give a list.")
    points = {}
    if len(k):
        points["P"] = np.array([_checked_sides(wavenumber, 1) for wavenumber in k])
    if len(triangles):
        points["B"] = np.array([_checked_sides(triangle, 3) for triangle in triangles])
    if len(pairs):
        points["sugiyama"] = np.array([_checked_sides(pair, 2) for pair in pairs])
    return points


def _checked_values(parameters: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(parameters, Mapping):
        raise InputError(f"The parameters are {quoted(parameters)}; give them by name.")
    counterterms = COUNTERTERMS.keys() & _SETTINGS.declared(P | LOOP_B)
    reject_unknown(parameters, [*BIASES, *sorted(counterterms)], "Parameters")
    for name, value in parameters.items():
        if not (is_finite(value) and abs(value) < _LARGEST_VALUE):
            raise InputError(
                f"Parameter {name} is {quoted(value)}; give a finite number, of a size below"
                f" {_LARGEST_VALUE:g}."
            )
    return {"b1": 1.0, **parameters}


def _with_alpha(linear: LinearInputs, alpha: Sequence[float]) -> tuple[LinearInputs, Fiducial]:
    """Inputs and a fiducial cosmology between which the AP effect is `alpha`, (α∥, α⊥)."""

    def is_allowed(value: float) -> bool:
        return is_finite(value) and _SMALLEST_ALPHA <= value <= _LARGEST_ALPHA

    if np.shape(alpha) != (2,) or not all(map(is_allowed, alpha)):
        raise InputError(
            f"alpha = {alpha}: give α∥ and α⊥, each from {_SMALLEST_ALPHA} to {_LARGEST_ALPHA}."
        )
    along, across = alpha
    return replace(linear, hubble=1 / along, distance=across), Fiducial(1, 1)


def _setup(name: str, points: Floats, fiducial: Fiducial | None) -> Setup:
    """A sample with no noise, and a bin of no width for each multipole at the (n, sides) points."""
    side_count = points.shape[1]
    ells = MULTIPOLES if side_count == 2 else _ELLS
    edges = np.repeat(points, len(ells), axis=0)
    bins = Bins(np.tile(ells, len(points)), edges, edges)
    return Setup(
        name=name,
        redshift=_REDSHIFT,
        density=1.0,
        fiducial=fiducial,
        redshift_space=True,
        power_bins=bins if side_count == 1 else no_bins(1),
        bispectrum_bins=no_bins(3) if side_count == 1 else bins,
        power_shot_noise=False,
        bispectrum_shot_noise=False,
        loop_reach=np.inf,
    )


def _by_diagram(
    templates: Templates, values: Mapping[str, float], points: Floats
) -> list[Prediction]:
    """The prediction at each of the (n, sides) `points`.

    The `Engine` tags the monomials of each loop diagram with a symbol. A symbol that is given no
    value is zero, so the templates at the plain `values` hold no loop.
    """
    loop_names = list(POWER_DIAGRAMS if points.shape[1] == 1 else BISPECTRUM_DIAGRAMS)
    biases = {name: value for name, value in values.items() if name in BIASES}

    def tagged(names: Sequence[str]) -> Floats:
        """The (rows,) sum of the terms that have the tag of one of these names."""
        tags = {tag(name)[0] for name in names}
        places = [
            n for n, monomial in enumerate(templates.monomials) if tags.intersection(monomial)
        ]
        monomials = tuple(templates.monomials[n] for n in places)
        chosen = Templates(monomials, templates.values[places], templates.sigma8)
        return chosen(biases | dict.fromkeys(tags, 1.0))

    diagrams = {"tree": templates(biases)}
    for name in loop_names:
        diagrams[name] = tagged([name, f"{name} limit"])
    total = templates(values) + tagged(loop_names)

    by_point = (len(points), -1)
    predictions = []
    for n, sides in enumerate(points.tolist()):
        at_point = {name: rows.reshape(by_point)[n] for name, rows in diagrams.items()}
        predictions.append(Prediction(tuple(sides), total.reshape(by_point)[n], at_point))
    return predictions


def predict(
    linear: LinearInputs,
    parameters: Mapping[str, float] | None = None,
    *,
    k: Sequence[float] = (),
    triangles: Sequence[Sequence[float]] = (),
    pairs: Sequence[Sequence[float]] = (),
    alpha: Sequence[float] | None = None,
    resummation: bool = True,
    basis: str | Basis | Sequence[Function] = "paper",
) -> dict[str, list[Prediction]]:
    """The one-loop P and B at single points, diagram by diagram. There is no noise.

    Parameters
    ----------
    linear : LinearInputs
        The linear spectrum and the growth rate, at one redshift.
    parameters : mapping of str to float, optional
        Biases and counterterms by name, in the units of docs/parameters.md. b1 is 1 and the rest
        are 0 unless given.
    k : sequence of float, shape (n,)
        Wavenumbers at which to give P, in h/Mpc.
    triangles : sequence, shape (n, 3)
        Sides (k1, k2, k3) at which to give B, in h/Mpc. Its multipoles refer to the first side.
    pairs : sequence, shape (n, 2)
        Sides (k1, k2) at which to give the Sugiyama multipoles of B, in h/Mpc.
    alpha : (float, float), optional
        α∥ and α⊥ of the AP effect, each from 0.7 to 1.4. By default there is none.
    resummation : bool
        Whether long displacements damp the baryon wiggles.
    basis : str, Basis or sequence of Function
        The functions on which the spectrum inside the loops is fitted, or the name of such a set.

    Returns
    -------
    dict of str to list of Prediction
        "P" has one for each of `k`, and "B" one for each of `triangles`. With `pairs`, "sugiyama"
        has one for each of those.
    """
    if not isinstance(linear, LinearInputs):
        raise InputError("`predict` takes the `LinearInputs` of one redshift, as in linear[0.6].")
    if resummation not in (True, False):
        raise InputError(f"`resummation` is {quoted(resummation)}; give True or False.")
    values = _checked_values(parameters or {})
    fiducial = None
    if alpha is not None:
        linear, fiducial = _with_alpha(linear, alpha)
    points = _checked_points(k, triangles, pairs)
    for sides in points.values():
        is_pair = sides.shape[1] == 2  # whose third side runs to k1 + k2
        linear.require(sides.sum(axis=1) if is_pair else sides)

    chosen_basis = get_basis(basis)
    spectrum = Spectrum(linear, fiducial=fiducial, resummation=resummation)

    @cache
    def beta() -> Floats:
        """Only the loops of B ask for it."""
        return Projector(chosen_basis).damped(spectrum)

    engine = Engine(chosen_basis, beta, spectrum.distortion)
    precision = replace(_PRECISION, distortions=(spectrum.distortion,))
    samples = [(_setup(name, sides, fiducial), None) for name, sides in points.items()]
    loopless = LooplessModel(samples, _SETTINGS, precision)
    model = SurveyModel(loopless, engine, engine, resummation=resummation)
    templates = model.templates({_REDSHIFT: linear})

    results: dict[str, list[Prediction]] = {"P": [], "B": []}
    for name, sides in points.items():
        results[name] = _by_diagram(templates[name], values, sides)
    return results
