"""Noise that vanishes at an edge, against the exact laws of the square-root and Wright–Fisher processes."""

import numpy as np
import pytest
from scipy import stats
from systems import scores

import fokkerfit as ff
from fokkerfit._forward.edges import no_edges
from fokkerfit._infer.grid import layout

MODEL = {"drift": "k*(m - x)", "sigma": "s*sqrt(x)"}
TIMES = (0.1, 0.4, 0.8, 1.3, 2)


def law(s, time, start=3.0):
    """Of dX = (1 - X) dt + s √X dB, from a point."""
    scale = s**2 * -np.expm1(-time) / 4
    return stats.ncx2(4 / s**2, start * np.exp(-time) / scale + 1e-12, scale=scale)


def clouds(s, seed=2, rows=10_000):
    rng = np.random.default_rng(seed)
    return {time: law(s, time).rvs(rows, random_state=rng) for time in TIMES}


@pytest.mark.parametrize("s", [1.1, 1.8])
@pytest.mark.slow
def test_the_true_model_is_found_and_its_law_keeps_to_its_side(s):
    fit = ff.fit(ff.Snapshots(clouds(s)), **MODEL, method="grid")
    assert fit.verdict == "ok", fit
    assert np.abs(scores(fit, {"k": 1, "m": 1, "s": s})).max() < 3
    k, m, s = (parameter.value for parameter in fit.parameters.values())
    x = np.array([1e-4, 0.01, 0.5, 3])
    settled = stats.gamma(2 * k * m / s**2, scale=s**2 / (2 * k))
    np.testing.assert_allclose(fit.stationary_density(x), settled.pdf(x), rtol=2e-3)
    assert min(fit.sample(20_000, time).min() for time in (2, 3)) >= 0


def test_an_upper_edge_in_other_units_with_rounded_values():
    data = ff.Snapshots({60 * t: 1000 - 0.01 * x.round(3) for t, x in clouds(1.8, seed=3).items()})
    fit = ff.fit(data, drift="k*(m - x)", sigma="s*sqrt(1000 - x)", method="grid")
    assert fit.verdict == "ok", fit
    assert np.abs(scores(fit, {"k": 1 / 60, "m": 999.99, "s": 0.18 / np.sqrt(60)})).max() < 3


@pytest.mark.slow
def test_an_edge_on_each_of_two_axes():
    first, second = clouds(1.8, 4, 3000), clouds(1.1, 5, 3000)
    data = ff.Snapshots({t: np.column_stack([first[t], second[t]]) for t in TIMES[::2]})
    fit = ff.fit(data, drift=["k*(1 - x)", "k*(1 - y)"], sigma=["s*sqrt(x)", "r*sqrt(y)"], method="grid")
    assert fit.verdict == "ok", fit
    assert np.abs(scores(fit, {"k": 1, "s": 1.8, "r": 1.1})).max() < 3


@pytest.mark.parametrize(("s", "start"), [(1.8, 3), (1.8, 0), (2.5, 0.2)])
def test_both_solvers_give_the_exact_law(s, start):
    model, exact = ff.Model(**MODEL, fix={"k": 1, "m": 1, "s": s}), law(s, 1, start)
    x = np.array([1e-4, 0.01, 0.5, 3])
    np.testing.assert_allclose(ff.evolve(model, f"point({start})", [1]).density(x, 1), exact.pdf(x), rtol=4e-3)
    rows = ff.simulate(model, f"point({start})", [1], 10_000)[1][:, 0]
    assert rows.min() >= 0 and stats.kstest(rows, exact.cdf).pvalue > 1e-3


@pytest.mark.slow
def test_two_edges_hold_the_beta_law_of_an_allele_under_mutation():
    model = ff.Model("0.3*(1 - x) - 0.7*x", sigma="sqrt(x*(1 - x))")
    x, exact = np.array([1e-4, 0.1, 0.6, 0.9999]), stats.beta(0.6, 1.4)
    np.testing.assert_allclose(ff.evolve(model, "point(0.9)", [9]).density(x, 9), exact.pdf(x), rtol=4e-3)
    rows = ff.simulate(model, "point(0.9)", [9], 10_000)[9][:, 0]
    assert rows.min() >= 0 and rows.max() <= 1 and stats.kstest(rows, exact.cdf).pvalue > 1e-3


def test_a_drift_that_points_outward_carries_particles_across():
    model = ff.Model("-1", sigma="0.3*sqrt(x)")
    solution, rows = ff.evolve(model, "normal(0.5, 0.1)", [1]), ff.simulate(model, "normal(0.5, 0.1)", [1], 5000)[1]
    assert rows.mean() == pytest.approx(-0.5, abs=0.01)
    assert np.trapezoid(solution.values[0] * solution.grid[0], solution.grid[0]) == pytest.approx(-0.5, abs=0.02)


@pytest.mark.parametrize("s", [1.1, 1.8])
@pytest.mark.slow
def test_a_mesh_that_ignores_the_edge_is_corrected_or_caught(s, monkeypatch):
    """That is the lot of an edge which moves with an unknown, or is curved."""
    monkeypatch.setattr(layout, "edges_of", lambda problem, *_: no_edges(1))
    fit = ff.fit(ff.Snapshots(clouds(s)), **MODEL, method="grid", trust="all")
    is_right = np.abs(scores(fit, {"k": 1, "m": 1, "s": s})).max() < 3
    assert is_right or fit.checks["numerical_error"].status == "warn"
    assert "Try a richer drift" not in fit.checks["goodness_of_fit"].message


@pytest.mark.slow
def test_refits_follow_a_fit_that_needed_a_finer_mesh(monkeypatch):
    monkeypatch.setattr(layout, "edges_of", lambda problem, *_: no_edges(1))
    data, model = ff.Snapshots(clouds(1.1)), ff.Model("k*(1 - x)", sigma="1.1*sqrt(x)")
    standard, profile = (
        ff.fit(data, model, method="grid", intervals=kind, workers=1, trust="all") for kind in ("standard", "profile")
    )
    k = standard.parameters["k"]
    assert profile.parameters["k"][2:4] == pytest.approx(k[2:4], abs=0.3 * k.stderr)


def test_rows_that_stick_to_the_edge_are_still_named():
    stuck = ff.Snapshots({t: np.where(x < 0.2, 0, x) for t, x in clouds(1.1, rows=3000).items()})
    assert any("pile up" in warning for warning in ff.fit(stuck, **MODEL, method="grid").summary["warnings"])
