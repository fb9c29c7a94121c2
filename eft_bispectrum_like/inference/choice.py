"""The samples and the ranges of k that the options choose."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from .._options import mapping, number
from ..errors import InputError, quoted, reject_unknown
from ..survey import LABELS, Dataset, Sample, Selection
from ..survey.bins import ROUNDING
from ..survey.measurements import LOOP_REACH
from ..survey.public.install import missing_bao
from ..survey.statistics import Statistic
from .options import Options

Cuts = dict[str, tuple[float, float]]
"""By label, (k_min, k_max) in h/Mpc."""

# The default cuts, in h/Mpc: as far as each model is validated (docs/validation.md).
_POWER_K_MAX, _TREE_K_MAX, _LOOP_K_MAX = 0.20, 0.08, 0.15
_PAIR_K_MAX = 0.12  # of a Sugiyama multipole, whose third side reaches twice as far
_TRIANGLES = ("B0", "B2", "B4")
_GRID = ("B000", "B110", "B220", "B202", "B022")
_DAMPED_REACH = 0.32  # h/Mpc: as far as the boxes show a damped loop to do better than none
_TREE_MARGIN = 1.3  # a tree-level B that is cut beyond this times its default gets a warning
_LARGEST_K = 0.6  # h/Mpc: the basis of the loops is fitted up to here
_log = logging.getLogger(__name__)


def select_data(
    dataset: Dataset, options: Options, packages_path: str | Path | None
) -> dict[str, Selection]:
    """By sample, the data that the `options` choose."""
    if isinstance(options.damping, Mapping):
        reject_unknown(options.damping, dataset.samples, "Option damping")
    selections = {}
    for sample in chosen_samples(dataset, options, packages_path):
        cuts = cuts_of(sample, options)
        bao = fits_bao(sample, options)
        selection = sample.select(cuts, rebin=options.rebin, bao=bao, compress=options.compress)
        damping = options.damping_of(sample.name) if sample.redshift_space else 0.0
        reach = options.loop_reach or _default_reach(selection, damping)
        setup = replace(selection.setup, damping=damping, loop_reach=reach)
        selections[sample.name] = replace(selection, setup=setup)
    return selections


def _default_reach(selection: Selection, damping: float) -> float:
    """In h/Mpc. A window's faint tails are not worth the dear tables that a fitted k1 + k2 is."""
    if not damping or selection.setup.bispectrum_bins.sides != 2:
        return LOOP_REACH
    is_bispectrum = [Statistic.of(label) is Statistic.BISPECTRUM for label in selection.labels]
    longest_side = selection.k[is_bispectrum].sum(axis=1).max(initial=0)
    return _DAMPED_REACH if longest_side > LOOP_REACH else LOOP_REACH


def chosen_samples(
    dataset: Dataset, options: Options, packages_path: str | Path | None = None
) -> list[Sample]:
    """The samples to fit, in the dataset's order, with the bispectrum scaled if asked."""
    known = list(dataset.samples)
    names = known if options.samples is None else options.samples
    reject_unknown(names, known, "Option samples")
    if not names:
        raise InputError(f"Option samples is empty. Choose from: {', '.join(known)}.")
    reject_unknown(options.cuts, [*LABELS, *known], "Option cuts")
    samples = [sample for name, sample in dataset.samples.items() if name in names]
    for label, cut in options.cuts.items():
        is_wanted = label in LABELS and cut and not _is_switched_off(label, options)
        if is_wanted and not any(label in sample.available() for sample in samples):
            samples[0].select({label: (0, _LARGEST_K)})  # which says what there is instead
    if options.bao and not any(sample.bao for sample in samples):
        raise missing_bao(dataset.name, packages_path)
    if options.bispectrum_scale != 1:
        return [sample.with_bispectrum_scaled(options.bispectrum_scale) for sample in samples]
    return samples


def fits_bao(sample: Sample, options: Options) -> bool:
    """Whether any BAO rows of the sample are used."""
    return sample.bao_default if options.bao is None else options.bao


def cuts_of(sample: Sample, options: Options) -> Cuts:
    """The cuts of each multipole that is used: the defaults, then `cuts`, then the sample's."""
    defaults = _default_k_max(options)
    of_sample = mapping(options.cuts.get(sample.name), f"Option cuts: {sample.name}")
    reject_unknown(of_sample, LABELS, f"Option cuts: {sample.name}")
    of_all = {**defaults, **options.cuts}
    entries = {label: entry for label, entry in of_all.items() if label in sample.available()}
    entries |= of_sample

    cuts: Cuts = {}
    for label in LABELS:
        entry = entries.get(label)
        if entry is None or entry is False or _is_switched_off(label, options):
            continue
        cuts[label] = _read_cut(label, entry, cuts)
        _, k_max = cuts[label]
        validated = defaults.get(label, _TREE_K_MAX)
        is_tree = Statistic.of(label) is Statistic.BISPECTRUM and options.bispectrum == "tree"
        if is_tree and k_max > _TREE_MARGIN * validated:
            _log.warning(
                "%s of %s is cut at k = %g h/Mpc, but the tree level is validated only to %g.",
                label,
                sample.name,
                k_max,
                validated,
            )
    return cuts


def _is_switched_off(label: str, options: Options) -> bool:
    return Statistic.of(label) is Statistic.BISPECTRUM and options.bispectrum == "off"


def _default_k_max(options: Options) -> dict[str, float]:
    power = dict.fromkeys(("P0", "P2", "P4"), _POWER_K_MAX)
    if options.bispectrum == "one-loop":
        return power | dict.fromkeys(_TRIANGLES, _LOOP_K_MAX) | dict.fromkeys(_GRID, _PAIR_K_MAX)
    pairs = ("B202",) if options.preset == "published" else _GRID
    return power | dict.fromkeys((*_TRIANGLES, *pairs), _TREE_K_MAX) | {"B000": _PAIR_K_MAX}


def _read_cut(
    label: str, entry: object, earlier: Mapping[str, tuple[float, float]]
) -> tuple[float, float]:
    """(k_min, k_max) from one `entry` of the option `cuts`, given those of the `earlier` labels."""
    where = f"Option cuts: {label}"
    if not isinstance(entry, list | tuple):
        start = 0.0
        if label == "Q0":  # it starts just beyond the multipoles, so that no bin counts twice
            start = max((k_max * (1 + 3 * ROUNDING) for _, k_max in earlier.values()), default=0)
        entry = (start, entry)
    if len(entry) != 2:
        raise InputError(f"{where} is {quoted(entry)}. Give k_max, [k_min, k_max] or null.")
    k_min, k_max = (number(k, where) for k in entry)
    if k_max > _LARGEST_K:
        raise InputError(
            f"{where} reaches {k_max} h/Mpc, and the loops are fitted only up to"
            f" {_LARGEST_K}. Lower the cut."
        )
    return k_min, k_max
