"""Equilibrium in part of the state, and turns that a regular clock hides."""

import jax
import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._checks.aliases import aliases
from fokkerfit._checks.survey import Survey
from fokkerfit._infer.problem import scaled_problem

SPIRAL = ["-k*x + w*y", "-k*y - w*x"]
EVEN, UNEVEN = (0, 0.5, 1, 1.5), (0, 0.37, 1, 1.45)


def one_still(seed, mixing=((1, 0), (0, 1)), rows=3000):
    """x relaxes with k = 1 and σ = 0.7, while y, and any further axis, stays at equilibrium."""
    rng, fades = np.random.default_rng(seed), {t: np.exp(-t) for t in (0, 0.3, 0.6, 1.2)}
    moving = {t: rng.normal(2 * f, np.sqrt(0.245 - 0.205 * f**2), rows) for t, f in fades.items()}
    return ff.Snapshots({t: np.c_[x, rng.normal(0, 0.5, (rows, len(mixing) - 1))] @ mixing for t, x in moving.items()})


def without_interval(fit):
    return {name for name, parameter in fit.parameters.items() if parameter.stderr is None and not parameter.fixed}


@pytest.mark.parametrize("seed", range(3))
def test_one_axis_at_equilibrium_hides_only_its_own_clock(seed, by_counting):
    fit = ff.fit(one_still(seed), drift=["-k*x", "-q*y"], method="grid")
    assert "do not differ in y" in fit.checks["identifiable"].message
    assert without_interval(fit) == {"q", "sigma:y"}
    for name, true in {"k": 1, "sigma:x": 0.7}.items():
        assert abs(fit.parameters[name].value - true) < min(3.5 * fit.parameters[name].stderr, 0.04)
        assert 3.5 * fit.parameters[name].stderr < 0.04


@pytest.mark.parametrize("model", [{"drift": ["-k*x", "-k*y"]}, {"drift": ["-k*x", "-q*y"], "fix": {"sigma:y": 1}}])
def test_a_shared_or_known_rate_sets_that_clock(model):
    assert ff.fit(one_still(0), **model, method="grid").verdict == "ok"


@pytest.mark.slow
def test_still_axes_are_found_in_three_dimensions_and_off_the_axes():
    fit = ff.fit(one_still(0, np.eye(3), 1000), drift=["-k*x", "-q*y", "-q*z"], method="simulation", trust="all")
    assert without_interval(fit) == {"q", "sigma:y", "sigma:z"}
    fit = ff.fit(one_still(0, ((1, 1), (-1, 1))), drift="poly:1", sigma="full", method="grid", trust="all")
    assert "one combination" in fit.checks["identifiable"].message and "sigma:x" in without_interval(fit)


def spiralling(times, w=13.566):
    rng = np.random.default_rng(2)
    centres = {t: 2 * np.exp(-t / 2) * np.array([np.cos(w * t), -np.sin(w * t)]) for t in times}
    return ff.Snapshots(
        {t: at + rng.normal(0, np.sqrt(0.25 - 0.21 * np.exp(-t)), (2000, 2)) for t, at in centres.items()}
    )


@pytest.mark.parametrize(("w", "alias"), [(13.566, "w = 13.5"), (4 * np.pi, "w = 12.5")])
def test_even_times_hide_whole_turns(w, alias):
    fit = ff.fit(spiralling(EVEN, w), drift=SPIRAL, method="grid", trust="all")
    assert fit.verdict == "warning" and alias in fit.checks["identifiable"].message
    assert without_interval(fit) == {"w"}


def test_a_polynomial_has_those_aliases_too():
    fit = ff.fit(spiralling(EVEN), drift="poly:1", method="grid", trust="all")
    assert "aliasing" in fit.checks["identifiable"].message and {"drift:x:y", "drift:y:x"} <= without_interval(fit)


@pytest.mark.parametrize(("times", "bound"), [(UNEVEN, {}), (EVEN, {"w": (-6, 6)})])
def test_uneven_times_or_a_bound_rule_them_out(times, bound):
    fit = ff.fit(spiralling(times, 1), drift=SPIRAL, bound=bound, method="grid")
    assert fit.verdict == "ok" and "aliasing" not in fit.checks["identifiable"].message


def test_a_forcing_is_aliased_as_well():
    """dX = (-X + 2 cos(1.5 t) + sin(1.5 t)) dt + 0.7 dB, whose mean is known in closed form."""
    rng, response = np.random.default_rng(0), (2 - 1j) / (1 + 1.5j)
    means = {t: (response * np.exp(1.5j * t)).real + 2 * np.exp(-t) for t in np.arange(7) / 2}
    data = ff.Snapshots({t: rng.normal(m, np.sqrt(0.245 - 0.2 * np.exp(-2 * t)), 1000) for t, m in means.items()})
    with jax.enable_x64(True):  # at the true values, since a fit whose terms depend on time is slow
        problem = scaled_problem(data, ff.Model("-x + a*cos(w*t) + b*sin(w*t)", fix={"sigma:x": 0.7}))
        true = problem.parameter_map.coefficients_for({"a": 2, "w": 1.5, "b": 1, "sigma:x": 0.7}, np.zeros(4))
        (doubt,) = aliases(Survey(problem, true, 0.01 * np.eye(4, 3)))
    assert doubt.warns and "w" in doubt.blind and "w = 14.07" in doubt.message


@pytest.mark.slow
def test_every_doubt_is_shown():
    fit = ff.fit(spiralling(EVEN), drift=["-a*b*x + w*y", "-a*b*y - w*x"], method="grid", steps=12, trust="all")
    assert all(words in fit.checks["identifiable"].message for words in ("only in combination", "aliasing"))


@pytest.mark.parametrize(("times", "verdict"), [((0, 1, 2, 3), "warn"), ((0, 0.06, 0.17, 0.43), "pass")])
def test_even_times_hide_whole_turns_of_a_phase(times, verdict):
    rng = np.random.default_rng(0)
    phases = {time: rng.normal(6.5 * time, np.sqrt(0.09 + 0.25 * time), 2000) % (2 * np.pi) for time in times}
    fit = ff.fit(ff.Snapshots(phases), drift="w", periodic="x=0,2*pi", trust="all")
    assert fit.checks["identifiable"].status == verdict
    assert ("w = 6.5" in fit.checks["identifiable"].message) == (verdict == "warn")
