"""No claim goes beyond the data, and a wrong kind of model is not blamed on the laboratory."""

import jax
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from other_kinds import HIDDEN_FROM_SNAPSHOTS, LATER_TIMES, WRONG_KINDS, run, well

import fokkerfit as ff
from fokkerfit._infer.artefacts import Push, Tilt, Warp, Wave
from fokkerfit._infer.plan import plan_for
from fokkerfit._infer.problem import scaled_problem

SLOW = pytest.mark.slow


def fitted(case):
    return ff.fit(case.make(np.random.default_rng(1)), **case.options)


def blamed(fit):
    return [cause for cause, finding in fit.summary["audit"].items() if finding["status"] == "warn"]


@pytest.mark.parametrize(
    "name", ["a linear drift behind noise", "attraction", pytest.param("faint noise and death", marks=SLOW)]
)
def test_what_snapshots_cannot_tell_is_within_the_wide_interval(name):
    case = HIDDEN_FROM_SNAPSHOTS[name]
    fit = fitted(case)
    assert all(fit.parameters[key].wide_low < true < fit.parameters[key].wide_high for key, true in case.truth.items())
    assert any(not fit.parameters[key].low < true < fit.parameters[key].high for key, true in case.truth.items())


def test_lasting_differences_are_untestable_and_so_is_what_rests_on_the_noise():
    fit = fitted(HIDDEN_FROM_SNAPSHOTS["own levels"])
    assert fit.summary["audit"]["variation"]["status"] == "untestable" and fit.parameters["sigma:x"].wide_low < 0.2
    way, fates = fit.passage([3], "x > 4"), fit.fates([3], "x > 4", 2, n=100)
    assert way.high < 100 and way.wide_high > 2.5e10  # the median cell's time
    assert all("lasting differences" in text for text in (way.notes[-1], fates.notes[0], " ".join(str(fit).split())))
    assert len(fates) == 4  # programs unpack it


@SLOW
def test_controls_lift_that_doubt():
    case = HIDDEN_FROM_SNAPSHOTS["own levels"]
    fit = fitted(case._replace(options=case.options | {"trust": "variation,measurement_noise"}))
    assert not fit.fates([3], "x > 4", 2, n=100).notes


@SLOW
def test_a_stated_spread_does_not_rule_out_the_true_one():
    fit = fitted(HIDDEN_FROM_SNAPSHOTS["own levels with --vary"])
    assert fit.parameters["spread:p"].high < 0.3 and 0.38 < fit.parameters["spread:p"].wide_high < 0.6


@SLOW
def test_without_an_audit_there_is_no_wide_interval():
    fit = fitted(HIDDEN_FROM_SNAPSHOTS["21 columns behind noise"])
    assert fit.parameters["a"].stderr and fit.parameters["a"].wide_low is None
    assert fit.summary["diffusion"]["D"]["wide_high"] is None and "wide interval" not in str(fit)


@SLOW
def test_particles_that_recur_are_named_in_place_of_an_artefact():
    fit = fitted(HIDDEN_FROM_SNAPSHOTS["the same particles"])
    assert not blamed(fit) and "the same particles" in fit.summary["warnings"][0]


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("memory", "a memory"),
        pytest.param("a hidden coordinate", "Write t into", marks=SLOW),
        pytest.param("a term in t", "Write t into", marks=SLOW),
        pytest.param("whole counts", "whole counts", marks=SLOW),
    ],
)
def test_a_wrong_kind_of_model_is_named_as_such(kind, words):
    fit = fitted(WRONG_KINDS[kind][0])
    assert fit.verdict == "warning" and not blamed(fit) and words in " ".join(str(fit).split())


@SLOW
def test_advice_names_no_option_that_the_fit_has():
    case = WRONG_KINDS["a term in t"][0]
    for trust in ("all", ()):
        fit = fitted(case._replace(options=case.options | {"outliers": True, "trust": trust}))
        check = fit.checks["goodness_of_fit"]
        assert check.status == "warn" and "outliers" not in check.message


def spoiled(kind, rng):
    """Return a double well's snapshots with an artefact of the size 0.1, as a function of the problem's scaling."""
    pushed = {
        "attraction": lambda x, t: well(x) - 0.1 * (x - x.mean()),
        "a push": lambda x, t: well(x) + 0.1 * np.cos(np.pi * np.sqrt(max(t - 0.1, 0) / 1.9)),
    }
    sigma = 0.7 * (1.1 if kind == "more noise" else 1) ** 0.5
    data = {t: run(rng, rng.normal(0.6, 0.3, 30_000), pushed.get(kind, well), sigma, t) for t in LATER_TIMES}
    middle = data[0.8]
    if kind == "a warp":
        data[0.8] = middle + 0.1 * np.cos(2 * middle)
    if kind == "a tilt":
        data[0.8] = middle[1.1 * rng.random(len(middle)) < 1 + 0.1 * np.cos(2 * middle)]
    return data


@SLOW
@pytest.mark.parametrize("method", ["grid", "simulation"])
@pytest.mark.parametrize("kind", ["attraction", "a push", "more noise", "a warp", "a tilt"])
def test_a_score_gives_the_size_of_its_artefact(kind, method):
    with jax.enable_x64():
        known = {"drift": "a*x - x^3", "sigma": "0.7"} if kind == "more noise" else {"start": {"sigma:x": 0.7}}
        model = ff.Model(**{"drift": "x - x^3"} | known)
        problem = scaled_problem(ff.Snapshots(spoiled(kind, np.random.default_rng(0))), model)
        scaling, one, zero = problem.equation.scaling, np.ones(1), np.zeros(1)
        wave, middle = Wave(2 * scaling.scale[0], 2 * scaling.centre[0]), np.eye(5)[2]
        artefact, unit = {
            "attraction": (Push(zero, -one, about_mean=1.0), 1 / scaling.duration),
            "a push": (Push(one, zero, np.pi), scaling.speed[0]),
            "more noise": (Push(zero, zero, noise=1.0), 1),
            "a warp": (Warp(0, wave, middle), scaling.scale[0]),
            "a tilt": (Tilt(0, wave, middle), 1),
        }[kind]
        found = plan_for([problem], method).estimate(problem).solution.scores([artefact]).of(np.arange(1))
    size, stderr = unit * found.score.item() / found.information.item(), unit / found.information.item() ** 0.5
    assert abs(size - 0.1) < 3 * stderr + 0.01 and stderr < 0.02


@SLOW
@pytest.mark.parametrize("method", ["grid", "simulation"])
def test_a_score_gives_the_size_of_a_shear(method):
    rng = np.random.default_rng(0)
    data = {t: run(rng, rng.normal(1, (0.3, 0.6), (20_000, 2)), lambda x, _: -x, 0.7, t) for t in (0, 0.5, 1)}
    data[0.5][:, 0] += 0.1 * data[0.5][:, 1]
    with jax.enable_x64():
        problem = scaled_problem(ff.Snapshots(data), ff.Model(drift=["-x", "-y"], sigma="isotropic"))
        scaling = problem.equation.scaling
        shear = Warp(0, Polynomial([scaling.centre[1], scaling.scale[1]]) / scaling.scale[0], np.eye(3)[1], other=1)
        found = plan_for([problem], method).estimate(problem).solution.scores([shear]).of(np.arange(1))
    assert found.score.item() / found.information.item() == pytest.approx(0.1, abs=0.025)
