"""One router: what each method supports, and that fits, comparisons and refits agree on the method."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from systems import snapshots, unknown

import fokkerfit as ff
from fokkerfit._checks.numerics import numerical_error
from fokkerfit._infer import pinn
from fokkerfit._infer.diagnostics import noise_strength
from fokkerfit._infer.engine.total import Total
from fokkerfit._infer.grid.criterion import GridCriterion
from fokkerfit._infer.plan import plan_for
from fokkerfit._infer.plan.methods import GRID, METHODS, features_of
from fokkerfit._infer.plan.routes import with_reference
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._infer.start import starts
from fokkerfit._model.features import Feature

MODELS = {
    Feature.UNKNOWN_ALPHA: {"noise": "levy"},
    Feature.JUMPS_ABOVE_2D: {"dimension": 3, "noise": "levy", "fix": {"alpha": 1.5}},
    Feature.FORMULA_SIGMA: {"sigma": "s*(1 + x^2)"},
    Feature.OTHER_DRIFT: {"drift": lambda x, t, params: -x},
    Feature.TIME: {"drift": "a*t"},
    Feature.INITIAL: {"initial": "point(0)", "span": (-1, 1)},
    Feature.MEASUREMENT: {"measurement_noise": 0.1},
    Feature.BATCH: {"batch": "shift"},
    Feature.OUTLIERS: {"outliers": True},
    Feature.WALLS: {"reflect": "x=-20,"},
    Feature.GROWTH: {"growth": "r*x"},
    Feature.VARIATION: {"drift": "-k*x", "vary": "k"},
    Feature.STATES: {"drift": "a*on", "states": "off,on"},
    Feature.HIDDEN: {"drift": ["x: v", "v: -k*x"], "hidden": "v"},
}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def problem_for(dimension=1, **model):
    rng = np.random.default_rng(0)
    data = ff.Snapshots({time: rng.normal(0, 1 + time, (400, dimension)) for time in (0, 0.4, 1)})
    return scaled_problem(data, ff.Model(**model))


@pytest.mark.parametrize("feature", Feature)
@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_pairing_is_planned_or_refused_with_a_method_that_serves(method, feature):
    problem, purpose = problem_for(**MODELS.get(feature, {})), {feature} & {Feature.RANKING}
    if feature is Feature.COUNTS:
        problem = replace(problem, data=replace(problem.data, weights=(np.ones(400),) * 3))
    if feature is Feature.CONDITIONS:
        table = {"time": [0, 1] * 200, "x": np.random.default_rng(0).normal(size=400), "dose": [1] * 200 + [2] * 200}
        problem = scaled_problem(ff.read(table, labels=["dose"]), ff.Model(condition="dose"))
    implied = {Feature.MEASUREMENT} if feature in (Feature.BATCH, Feature.OUTLIERS) else set()
    assert features_of(problem) | purpose == {feature} | implied
    if feature in method.supports:
        assert plan_for([problem], method.name, purpose).method == method
        return
    with pytest.raises(ff.InputError, match=feature.value) as refusal:
        plan_for([problem], method.name, purpose)
    offered = str(refusal.value).split('Use `method="')[1].split('"')[0]
    assert plan_for([problem], offered, purpose).method.name == offered


def test_the_manuals_table_is_that_of_the_methods():
    def row(*cells):
        return f"| {' | '.join(cells)} |"

    methods = METHODS.values()
    table = [row("", *(f"`{method.name}`" for method in methods)), "|---" * (len(methods) + 1) + "|"]
    table.append(row("most dimensions", *(str(method.most_dimensions).replace("inf", "any") for method in methods)))
    table += [row(feature.value, *("yes" if feature in m.supports else "no" for m in methods)) for feature in Feature]
    assert "\n".join(table) in (Path(__file__).parents[2] / "docs/reference/methods.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("dimension", "rows", "options", "is_guided"),
    [
        (1, 200, {"span": (0, 2)}, False),
        (3, 200, {}, False),
        (3, 200, {"span": (0, 2)}, True),
        (3, 200, {"span": (0, 2), "initial": "normal(0, 1)"}, False),
        (3, 50, {}, True),
    ],
)
def test_auto_trains_the_pinn_where_particles_give_no_joint_density(dimension, rows, options, is_guided):
    rng = np.random.default_rng(0)
    data = ff.Snapshots({time: rng.normal(size=(rows, dimension)) for time in (1, 2)})
    with jax.enable_x64(True):
        assert plan_for([scaled_problem(data, ff.Model("axis-poly:1", **options))], "auto").is_guided == is_guided


def test_settings_of_a_pinn_that_will_not_run_are_refused():
    with pytest.raises(ff.InputError, match="no setting 'width'"):
        plan_for([replace(problem_for(6), tune={"width": 8})], "auto")


def test_a_travelling_cloud_is_compared_by_the_method_that_fits_it():
    rng = np.random.default_rng(3)
    data = ff.Snapshots({t: rng.normal(30 * t, np.sqrt(0.04 + 0.09 * t), 3000) for t in (0, 0.3, 0.6, 1)})
    true, richer = ff.compare(data, [ff.Model("poly:0"), ff.Model("poly:1")], workers=1).summary["models"]
    assert (true["model"]["drift"], true["method"], true["verdict"]) == ("poly:0", "simulation", "ok")
    # The normal laws' own likelihood ratio is 1.76 for these rows.
    assert true["deviance"] - richer["deviance"] == pytest.approx(1.76, abs=1)


@pytest.mark.parametrize("intervals", ["bootstrap:40", "profile"])
@pytest.mark.slow
def test_refits_use_the_estimator_of_the_fit(intervals, monkeypatch, by_counting):
    """Under this misfit the likelihood's estimate is many standard errors from that of the moments."""
    data, model = snapshots(rows=1000), ff.Model("-k*x", fix={"sigma:x": 0.5})
    other = ff.fit(data, model, method="grid", trust="all").parameters["k"]
    monkeypatch.setattr(GridCriterion, "init", None)
    own = ff.fit(data, model, method="simulation", intervals=intervals, workers=1, trust="all").parameters["k"]
    assert own.low < own.value < own.high
    assert not own.low < other.value < own.high


def test_a_profile_by_moments_agrees_with_their_sandwich_where_that_holds():
    """The axes start out dependent, so the misfit that the fit minimises rises at no known rate."""
    rng = np.random.default_rng(0)
    shared = {t: np.exp(-t) * rng.normal(2, 1, (1000, 1)) for t in (0, 0.2, 0.5)}
    data = ff.Snapshots(
        {t: x + rng.normal(0, np.sqrt(0.01 - np.expm1(-2 * t) / 8), (1000, 3)) for t, x in shared.items()}
    )
    options = {"drift": ["-k*x", "-k*y", "-k*z"], "sigma": "isotropic", "fix": {"sigma": 0.5}, "method": "simulation"}
    standard, profile = (ff.fit(data, intervals=kind, workers=1, **options) for kind in ("standard", "profile"))
    k = standard.parameters["k"]
    assert profile.parameters["k"][2:4] == pytest.approx(k[2:4], abs=0.4 * k.stderr)
    assert "moments' misfit" in profile.summary["intervals"]["note"]


def test_a_profile_that_is_borrowed_holds_both_estimates():
    options = {"drift": "a*x - b*x^3", "workers": 1}
    fit = ff.fit(snapshots(), method="pinn", tune={"width": 1}, steps=20, intervals="profile", **options)
    assert fit.checks["numerical_error"].value > 3
    for name, other in ff.fit(snapshots(), method="grid", **options).parameters.items():
        own = fit.parameters[name]
        assert own.low < min(own.value, other.value) and max(own.value, other.value) < own.high


def test_agreement_with_a_reference_that_did_not_converge_proves_nothing():
    problem = scaled_problem(snapshots(), unknown())
    reference = GRID.fit(problem, starts(problem)[0])
    for converged, status in ((True, "pass"), (False, "warn")):
        check = numerical_error(problem, with_reference(problem, reference, replace(reference, converged=converged)))
        assert (check.status, "did not converge" in check.message) == (status, not converged)


def test_a_pinn_that_stalls_far_from_its_optimum_has_not_settled(monkeypatch):
    minimise = pinn.minimise

    def stalling(*arguments, **keywords):
        return minimise(*arguments, **keywords | {"steps": 1})._replace(converged=False)

    monkeypatch.setattr(pinn, "minimise", stalling)
    estimate = pinn.fit(scaled_problem(snapshots(), unknown()), np.array([0, 0.3, 0, 0, 0.2]))
    assert not estimate.converged and estimate.remaining > 1


@pytest.mark.parametrize("dimension", [3, 6])
def test_the_noise_strength_of_a_full_sigma_is_half_its_rows_squared(dimension):
    problem, rng = problem_for(dimension, drift="poly:0", sigma="full"), np.random.default_rng(0)
    sigma, columns = np.triu(rng.normal(size=(dimension, dimension)), 1) + np.eye(dimension), problem.equation.columns
    named = {
        f"sigma:{a}" + f":{b}" * (i < j): sigma[i, j]
        for i, a in enumerate(columns)
        for j, b in enumerate(columns)
        if i <= j
    }
    coefficients = problem.parameter_map.coefficients_for(named, np.zeros(problem.equation.size))
    in_users_units = noise_strength(problem, coefficients) * problem.equation.scaling.scale**2
    np.testing.assert_allclose(in_users_units, (sigma**2).sum(axis=1) / 2)


def test_particles_know_the_span_only_from_the_first_snapshot(monkeypatch):
    data = ff.Snapshots({t: np.random.default_rng(0).normal(t, np.sqrt(t), 2000) for t in (0.3, 0.6, 1.2)})
    share = ff.fit(data, drift="v", method="simulation", span=(0, 1.2)).share("x > 1", [0.5, 1])
    assert (share.low < [0.24, 0.5]).all() and (share.high > [0.24, 0.5]).all() and (share.high - share.low < 0.1).all()
    monkeypatch.setattr(Total, "init", None)
    with pytest.raises(ff.InputError, match="no distribution before the first snapshot"):
        ff.fit(data, drift="v", method="simulation", span=(0, 1.2), hold_out=0.3)
