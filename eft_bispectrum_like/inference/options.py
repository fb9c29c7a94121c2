"""The options of likelihood and theory (docs/options.md): their defaults, and their checks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import ClassVar, Self, TypeVar, cast

from .._options import flag, mapping, names, number, one_of, whole_number
from ..engine.basis import Basis, get_basis
from ..errors import InputError, quoted, reject_unknown
from ..kernels.shapes import ORTHOGONAL_TEMPLATES, SHAPES
from ..model.settings import Settings
from ..survey.merging import checked_rebin
from ..survey.statistics import Statistic

_T = TypeVar("_T")
_Reader = Callable[[object, str], _T]
"""From what the user wrote, and the words that say where, to the value. See _options.py."""

_LEAST_REACH, _MOST_REACH = 0.05, 0.5  # h/Mpc
_DAMPING = 6.0
"""In Mpc/h, but for the published preset. It is chosen on N-body boxes: see docs/validation.md."""
_MOST_DAMPING = 30.0
"""In Mpc/h: 3000 km/s, past any halo's dispersion. More must be a slip of units."""


def _choice(*choices: str) -> _Reader[str]:
    return partial(one_of, choices=choices)


def _or_null(read: _Reader[_T]) -> _Reader[_T | None]:
    """For an option where null leaves the choice to us."""
    return lambda value, where: None if value is None else read(value, where)


def _shapes(value: object, where: str) -> tuple[str, ...]:
    return names(value or [], where)


def _correlations(value: object, where: str) -> Mapping[str, float]:
    """Those of two samples at the same redshift, and at different ones. One number gives both."""
    keys = ("same_redshift", "other_redshift")
    entries = value if isinstance(value, Mapping) else dict.fromkeys(keys, value)
    reject_unknown(entries, keys, where)
    correlations = {key: number(entries.get(key, 0), where) for key in keys}
    if not 0 <= correlations["other_redshift"] <= correlations["same_redshift"] < 1:
        raise InputError(
            f"{where} is {quoted(value)}. It needs 0 <= other_redshift <= same_redshift < 1."
        )
    return correlations


def _bases(value: object, where: str) -> Mapping[Statistic, Basis | None]:
    """The basis of P and of B; None where it is left to us. One name gives both."""
    statistics = (Statistic.POWER, Statistic.BISPECTRUM)
    entries = value if isinstance(value, Mapping) else dict.fromkeys(statistics, value)
    reject_unknown(entries, statistics, where)
    bases: dict[Statistic, Basis | None] = {}
    for statistic in statistics:
        entry = entries.get(statistic, "auto")
        bases[statistic] = None if entry == "auto" else get_basis(cast(str, entry))
    return bases


def _reach(value: object, where: str) -> float:
    reach = number(value, where)
    if not _LEAST_REACH <= reach <= _MOST_REACH:
        raise InputError(
            f"{where} is {reach:g}; give a k from {_LEAST_REACH} to {_MOST_REACH} h/Mpc."
        )
    return reach


def _length(value: object, where: str) -> float:
    length = number(value, where, least=0)
    if length > _MOST_DAMPING:
        raise InputError(
            f"{where} is {length:g}; give a length from 0 to {_MOST_DAMPING:g} Mpc/h. A velocity v"
            " in km/s is v (1 + z)/(100 H(z)/H0) Mpc/h."
        )
    return length


def _lengths(value: object, where: str) -> float | Mapping[str, float]:
    """A length, or one for each of some samples."""
    if isinstance(value, Mapping):
        return {name: _length(length, f"{where}: {name}") for name, length in value.items()}
    return _length(value, where)


def _counts(value: object, where: str) -> int | Mapping[str, int]:
    """A whole number, or one for each of some samples."""
    if isinstance(value, Mapping):
        return {name: whole_number(count, f"{where}: {name}") for name, count in value.items()}
    return whole_number(value, where)


def _option(default: object, read: _Reader[_T], /, **by_preset: object) -> _T:
    """A field that `read` converts or refuses. If null, it takes its value `by_preset`."""
    return cast(_T, field(default=default, metadata={"read": read, "by_preset": by_preset}))


@dataclass(frozen=True, kw_only=True)
class _Checked:
    """Options that check themselves. `**options` gives them back as keywords."""

    title: ClassVar[str]

    def __post_init__(self) -> None:
        for option in fields(self):
            value = self[option.name]
            by_preset = option.metadata["by_preset"]
            if value is None and by_preset:
                value = by_preset[self["preset"]]
            value = option.metadata["read"](value, f"Option {option.name}")
            object.__setattr__(self, option.name, value)  # as the class is frozen

    @classmethod
    def defaults(cls) -> dict[str, object]:
        return {option.name: option.default for option in fields(cls)}

    @classmethod
    def read(cls, written: Mapping[str, object]) -> Self:
        """From what a user wrote."""
        owners = dict.fromkeys(Options.defaults(), "likelihood")
        owners |= dict.fromkeys(ModelOptions.defaults(), "theory")
        for name in written:
            if name in owners and name not in cls.defaults():
                raise InputError(
                    f"{cls.title}: {name!r} is an option of the {owners[name]}. Move it there."
                )
        reject_unknown(written, cls.defaults(), cls.title)
        return cls(**written)

    def keys(self) -> list[str]:
        return list(self.defaults())

    def __getitem__(self, name: str) -> object:
        return getattr(self, name)


@dataclass(frozen=True, kw_only=True)
class Options(_Checked):
    """Those of the likelihood."""

    title = "Likelihood options"

    samples: tuple[str, ...] | None = _option(None, _or_null(names))
    cuts: Mapping[str, object] = _option(None, mapping)
    rebin: Mapping[str, int] = _option(None, checked_rebin)
    compress: bool = _option(False, flag)
    bao: bool | None = _option(None, _or_null(flag))
    bispectrum: str = _option("one-loop", _choice("one-loop", "tree", "off"))
    preset: str = _option("default", _choice("default", "published"))
    damping: float | Mapping[str, float] = _option(None, _lengths, default=_DAMPING, published=0.0)
    priors: Mapping[str, object] = _option(None, mapping)
    rescaled_priors: bool = _option(None, flag, default=True, published=False)
    prior_correlation: Mapping[str, float] = _option(0.0, _correlations)
    linear_treatment: str = _option("marginalise", _choice("marginalise", "jeffreys", "profile"))
    mock_correction: str = _option(
        None, _choice("hartlap", "percival", "none"), default="percival", published="hartlap"
    )
    mock_parameters: int | Mapping[str, int] | None = _option(None, _or_null(_counts))
    bispectrum_scale: float = _option(1.0, number)
    fnl: tuple[str, ...] = _option(None, _shapes)
    orthogonal_template: str = _option("full", _choice(*ORTHOGONAL_TEMPLATES))
    universality_p: float = _option(1.0, number)
    loop_reach: float | None = _option(None, _or_null(_reach))

    def __post_init__(self) -> None:
        super().__post_init__()
        reject_unknown(self.fnl, SHAPES, "Option fnl")
        if self.mock_parameters is not None and self.mock_correction != "percival":
            raise InputError(
                "Option mock_parameters is read only by `mock_correction: percival`. Set that, or"
                " remove the option."
            )
        if self.preset == "published" and self.bispectrum == "one-loop":
            raise InputError(
                "The published likelihood has no one-loop bispectrum. With `preset: published` set"
                " `bispectrum: tree` or `bispectrum: off`."
            )

    def damping_of(self, sample: str) -> float:
        """In Mpc/h. A sample that the option does not name has the default."""
        if isinstance(self.damping, Mapping):
            return self.damping.get(sample, 0.0 if self.preset == "published" else _DAMPING)
        return self.damping

    @cached_property
    def settings(self) -> Settings:
        """The terms that the model has."""
        shapes = SHAPES | {"ortho": ORTHOGONAL_TEMPLATES[self.orthogonal_template]}
        return Settings(
            bispectrum=self.bispectrum,
            counterterms="published" if self.preset == "published" else "complete",
            shapes={name: shapes[name] for name in self.fnl},
        )


@dataclass(frozen=True, kw_only=True)
class ModelOptions(_Checked):
    """Those of the theory."""

    title = "Theory options"

    basis: Mapping[Statistic, Basis | None] = _option("auto", _bases)
    resummation: bool = _option(True, flag)


OPTIONS: Mapping[str, object] = {"dataset": None, **Options.defaults()}
MODEL_OPTIONS: Mapping[str, object] = ModelOptions.defaults()
