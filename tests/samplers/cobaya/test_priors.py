"""Every prior is applied once, and is the one asked for: ln posterior against a sum by hand.

By hand means the data's ln L from an analysis with flat priors, plus the formula of each prior.
"""

import copy
import itertools
import logging

import numpy as np
import pytest
from cobaya import LoggedError, get_model, load_samples, run
from cobaya.yaml import yaml_load_file
from surveys import toy_linear

from eft_bispectrum_like import Analysis
from eft_bispectrum_like.inference.nuisance import reference_sigma8

pytestmark = pytest.mark.usefixtures("toy_code")

LIKE = "eft_bispectrum_like.GalaxyLikelihood"
LOW = {"dataset": "synthetic", "bispectrum": "off", "cuts": {"P0": 0.06, "P2": None, "P4": None}}
HIGH = LOW | {"cuts": {"P0": None, "P2": 0.06, "P4": None}}
STAND_IN, WIDE = {"min": -15.0, "max": 15.0}, {"dist": "norm", "loc": 0.5, "scale": 2.0}
SUFFIXES = itertools.count()  # a refused `post` keeps its lock while the process lives
POINTS = [{"b1_lrg": 2.0, "b2_lrg": b2} for b2 in (0.0, 1.3, -0.9)]


def make(params=None, likelihoods=None, **options):
    likelihoods = likelihoods or {"p": LOW}
    return {
        "theory": {"classy": None, "eft_bispectrum_like.OneLoopTheory": {"basis": "quick"}},
        "likelihood": {name: {"class": LIKE} | own | options for name, own in likelihoods.items()},
        "params": {"h": 0.7, "bG2_lrg": -0.3} | (params or {}),
        "debug": logging.WARNING,
    }


class ByHand:
    """ln posterior, up to a constant, under a normal prior on b2 or on b2 A²."""

    def __init__(self, parts=(LOW,), rescaled=True):
        self._parts, self._rescaled = [], rescaled
        for part in parts:
            priors = {"b2": {"min": -50, "max": 50}, "bG2": -0.3}
            analysis = Analysis(**part, rescaled_priors=rescaled, priors=priors)
            templates = analysis.model(basis="quick").templates({0.6: toy_linear(0.6, 0.8)})
            self._parts.append((analysis, templates))
        self.amplitude = templates["lrg"].templates.sigma8 / reference_sigma8(0.6)

    def __call__(self, points, mean=0.0, width=1.0, plain=False):
        scale = 1 if plain or not self._rescaled else self.amplitude**2
        return np.array(
            [
                sum(
                    analysis.log_likelihood(templates, point) for analysis, templates in self._parts
                )
                - 0.5 * ((point["b2_lrg"] * scale - mean) / width) ** 2
                for point in points
            ]
        )


def assert_same_shape(found, expected, tolerance=1e-6):
    assert np.ptp(np.asarray(found) - expected) < tolerance


def posterior(info):
    model = get_model({key: info[key] for key in ("theory", "likelihood", "params")}, debug=30)
    return [model.logpost(point) for point in POINTS]


def chain(info, folder):
    sampler = {"mcmc": {"max_samples": 12, "seed": 1, "measure_speeds": False}}
    run(copy.deepcopy(info) | {"output": str(folder / "c"), "sampler": sampler})
    return yaml_load_file(str(folder / "c.updated.yaml"))


def assert_chain(rows, by_hand, **prior):
    points = rows[["b1_lrg", "b2_lrg"]].to_dict("records")
    assert rows["b2_lrg"].std() > 0.05
    assert_same_shape(-rows["minuslogpost"], by_hand(points, **prior), 1e-3)


def post(folder, remove=(), add=None, params=None):
    block = {
        "suffix": str(next(SUFFIXES)),
        "remove": {"likelihood": list(remove)},
        "add": {"params": params or {}},
    }
    block["add"]["likelihood"] = make(likelihoods=add)["likelihood"] if add else {}
    return run({"output": str(folder / "c"), "post": block, "force": True})[1].samples()[0].data


@pytest.mark.parametrize("parts", [[LOW], [LOW, HIGH]], ids=["one", "two"])
@pytest.mark.parametrize("rescaled", [True, False])
@pytest.mark.parametrize(
    ("given", "prior"),
    [
        ({}, {}),
        ({"priors": {"b2": {"mean": 1, "width": 0.5}}}, {"mean": 1, "width": 0.5}),
        ({"params": {"b2_lrg": {"prior": WIDE}}}, {"mean": 0.5, "width": 2, "plain": True}),
        ({"params": {"b2_lrg": {"prior": {"min": -5, "max": 5}}}}, {"width": np.inf}),
    ],
    ids=["default", "option", "normal in params", "flat in params"],
)
def test_a_run_and_its_updated_input(parts, rescaled, given, prior):
    info = make(likelihoods=dict(zip("pq", parts, strict=False)), rescaled_priors=rescaled, **given)
    expected = ByHand(parts, rescaled)(POINTS, **prior)
    assert_same_shape(posterior(info), expected)
    assert_same_shape(posterior(get_model(info).info()), expected)


def test_b1_keeps_its_rescaling_under_new_bounds_alone():
    def at(prior):
        model = get_model(make({"b1_lrg": {"prior": prior}} if prior else None))
        return model.loglike(POINTS[0])[0]

    assert at({"min": 1, "max": 3}) == pytest.approx(at(None), abs=1e-9)
    assert at(None) - at(WIDE) == pytest.approx(np.log(ByHand().amplitude), abs=1e-9)


@pytest.mark.parametrize("by_prefix", [True, False])
@pytest.mark.parametrize("mine", [True, False])
@pytest.mark.slow
def test_a_resumed_chain(tmp_path, by_prefix, mine):
    info = make({"b2_lrg": {"prior": WIDE}} if mine else None)
    chain(info, tmp_path)
    longer = {"sampler": {"mcmc": {"max_samples": 24, "seed": 1, "measure_speeds": False}}}
    prefix = str(tmp_path / "c")
    run(prefix if by_prefix else info | {"output": prefix}, override=longer, resume=True)
    rows = load_samples(prefix, combined=True).data
    assert len(rows) == 24
    assert_chain(rows, ByHand(), **({"mean": 0.5, "width": 2, "plain": True} if mine else {}))


def edited(updated, params=None, **options):
    info = copy.deepcopy(updated)
    info["likelihood"]["p"] |= options
    for name, prior in (params or {}).items():
        info["params"][name]["prior"] = prior
    return info


@pytest.mark.slow
def test_an_edited_updated_input(tmp_path):
    updated, by_hand = chain(make(), tmp_path), ByHand()
    for width in (0.5, 3):
        once = edited(updated, priors={"b2": {"width": width}})
        for info in (once, get_model(once | {"sampler": None}).info()):
            assert_same_shape(posterior(info), by_hand(POINTS, width=width))
    mine = edited(updated, {"b2_lrg": WIDE})
    assert_same_shape(posterior(mine), by_hand(POINTS, 0.5, 2, plain=True))
    for options in ({"priors": {"b2": {"width": 10}}}, {"rescaled_priors": False}):
        with pytest.raises(LoggedError, match=r"b2_lrg.*written for other options"):
            posterior(edited(updated, **options))


def test_an_updated_input_of_the_first_release(tmp_path):
    updated = chain(make(), tmp_path)
    del updated["likelihood"]["p"]["written_priors"]
    assert_same_shape(posterior(updated), ByHand()(POINTS))
    narrowed = edited(updated, {"b1_lrg": {"min": 1, "max": 3}})
    assert_same_shape(posterior(narrowed), ByHand()(POINTS))
    with pytest.raises(LoggedError, match="did not record whether the prior of b2_lrg"):
        posterior(edited(updated, priors={"b2": {"width": 0.5}}))


@pytest.mark.slow
def test_post_gives_the_prior_asked_for(tmp_path):
    chain(make(), tmp_path)
    by_hand = ByHand()
    for width in (0.5, 1, 5):
        rows = post(tmp_path, ["p"], {"p": LOW | {"priors": {"b2": {"width": width}}}})
        assert_chain(rows, by_hand, width=width)
    rows = post(tmp_path, ["p"], {"p": LOW}, {"b2_lrg": {"prior": WIDE}})
    assert_chain(rows, by_hand, mean=0.5, width=2, plain=True)
    assert_chain(post(tmp_path, params={"b1_lrg": {"prior": {"min": 1, "max": 4}}}), by_hand)
    assert_chain(post(tmp_path, add={"q": HIGH}), ByHand([LOW, HIGH]))
    with pytest.raises(LoggedError, match=r"on top of it.*remove the likelihood p and add it"):
        post(tmp_path, params={"b2_lrg": {"prior": WIDE}})
    with pytest.raises(LoggedError, match="different priors"):
        post(tmp_path, add={"q": HIGH | {"priors": {"b2": {"width": 3}}}})


@pytest.mark.slow
def test_post_of_a_prior_that_cobaya_holds(tmp_path):
    plain, by_hand = LOW | {"rescaled_priors": False}, ByHand(rescaled=False)
    chain(make(likelihoods={"p": plain}), tmp_path)
    assert_chain(post(tmp_path, params={"b2_lrg": {"prior": WIDE}}), by_hand, mean=0.5, width=2)
    with pytest.raises(LoggedError, match="post: add: params"):
        post(tmp_path, ["p"], {"p": plain | {"priors": {"b2": {"width": 3}}}})
    with pytest.raises(LoggedError, match="post: add: params"):
        post(tmp_path, ["p"], {"p": LOW})
    remedy = LOW | {"written_priors": {"b2_lrg": STAND_IN}}
    assert_chain(post(tmp_path, ["p"], {"p": remedy}, {"b2_lrg": {"prior": STAND_IN}}), ByHand())


def test_post_keeps_the_users_own_prior(tmp_path):
    chain(make({"b2_lrg": {"prior": WIDE}}), tmp_path)
    assert_chain(post(tmp_path, ["p"], {"p": HIGH}), ByHand([HIGH]), mean=0.5, width=2, plain=True)


@pytest.mark.slow
def test_post_with_two_likelihoods(tmp_path):
    chain(make(likelihoods={"p": LOW, "q": HIGH}), tmp_path)
    both = ByHand([LOW, HIGH])
    assert_chain(post(tmp_path, ["q"]), ByHand())
    assert_chain(post(tmp_path, ["q"], {"q": HIGH}), both)
    assert_chain(post(tmp_path, ["p", "q"], {"q": HIGH}), ByHand([HIGH]))
    for add in (None, {"p": LOW}):
        with pytest.raises(LoggedError, match=r"would be lost.*remove the likelihood q and add it"):
            post(tmp_path, ["p"], add)


@pytest.mark.parametrize(
    ("info", "message"),
    [
        (make({"b1_lrg": {"ref": 2.1, "proposal": 0.05}}), "b1_lrg under `params` needs a `prior`"),
        (make({"b2_lrg": {"latex": "b"}}), "b2_lrg under `params` needs a `prior`"),
        (make({"b2_lrg": None}), "b2_lrg under `params` needs a `prior`"),
        (make({"b2_lrg": {"value": 1.0, "drop": True}}), "no `drop`"),
        (make({"b2_lrg": {"prior": STAND_IN}}), "also the likelihood's stand-in"),
        (
            make(
                likelihoods={"p": LOW, "q": HIGH | {"rescaled_priors": False}},
                priors={"b2": 0, "bG2": 0},
            )
            | {"params": {"h": 0.7}},
            "different priors",
        ),
    ],
)
def test_what_cannot_be_known_is_refused(info, message):
    with pytest.raises(LoggedError, match=message):
        get_model(info)


def test_the_likelihoods_own_params_change_the_start_and_keep_the_prior():
    info = make(likelihoods={"p": LOW | {"params": {"b2_lrg": {"ref": 0.4}}}})
    assert get_model(info).parameterization.sampled_params_info()["b2_lrg"]["ref"] == 0.4
    assert_same_shape(posterior(info), ByHand()(POINTS))


def test_a_prior_given_twice_is_warned_of(caplog):
    get_model(make({"b2_lrg": {"prior": WIDE}}, priors={"b2": {"width": 3}}))
    assert "`params` overrides the option `priors` for b2_lrg" in caplog.text
