"""The exact likelihood, alone and as the default fit's last step."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from systems import double_well, scores, snapshots, unknown, values

import fokkerfit as ff


@pytest.mark.parametrize("noise", ["brownian", "levy", "brownian+levy"])
def test_the_default_fit_finds_the_double_well_as_it_does_from_a_pinns_start(noise):
    """With mixed noise the PINN alone leans towards too small a σ; the refinement must leave none of that."""
    fit, guided = (ff.fit(snapshots(noise), unknown(noise), tune=tune) for tune in (None, {"width": 10}))
    assert [(each.verdict, each.summary["method"]) for each in (fit, guided)] == [("ok", "grid"), ("ok", "pinn+grid")]
    assert np.abs(scores(fit, double_well(noise).fix)).max() < 3.5
    assert np.abs(scores(fit, values(guided))).max() < 0.2


def ou_snapshots(seed, rows, k=1.0):
    """Exact draws from dX = -k X dt + dB, started at N(2, 0.3²)."""
    rng = np.random.default_rng(seed)
    times = np.array([0.1, 0.35, 1.2])
    widths = np.sqrt(0.09 * np.exp(-2 * k * times) + (1 - np.exp(-2 * k * times)) / (2 * k))
    pairs = zip(times, widths, rows, strict=True)
    return ff.Snapshots({t: rng.normal(2 * np.exp(-k * t), width, n) for t, width, n in pairs})


@pytest.mark.parametrize("rows", [(2000, 500, 4000), (200, 200, 200)])
@pytest.mark.slow
def test_standard_errors_match_the_spread_over_seeds(rows):
    fits = [ff.fit(ou_snapshots(seed, rows), drift="-k*x", method="grid", trust="all") for seed in range(40)]
    found = np.array([scores(fit, {"k": 1, "sigma:x": 1}) for fit in fits])
    assert np.abs(found.mean(axis=0)).max() < 0.55
    assert 0.78 < found.std() < 1.25
    assert np.mean([fit.verdict == "ok" for fit in fits]) >= 0.85


@pytest.mark.slow
def test_errors_stay_honest_under_a_misfit(by_counting):
    """A constant drift is wrong for these data, but its estimate still has a spread, which counting must match."""
    sets = (ou_snapshots(seed, [3000] * 3, k=2.0) for seed in range(16))
    fits = [ff.fit(data, drift="poly:0", method="grid", trust="all") for data in sets]
    assert all(fit.checks["goodness_of_fit"].status == "warn" for fit in fits)
    for name in fits[0].parameters:
        spread = np.std([fit.parameters[name].value for fit in fits], ddof=1)
        assert 0.6 < spread / np.median([fit.parameters[name].stderr for fit in fits]) < 1.5


@pytest.mark.parametrize("drift", ["poly:3", "a*(x - m) - b*(x - m)^3", "a + b*x + c*x^2 + d*x^3"])
def test_units_and_offsets_change_nothing(drift):
    odd = ff.Snapshots({1e5 + 3600 * t: 5e-4 + 1e-6 * rows for t, rows in snapshots().items()})
    clean, scaled = (ff.fit(data, drift=drift) for data in (snapshots(), odd))
    x = np.linspace(-1.5, 1.5, 7)
    assert scaled.verdict == "ok"
    np.testing.assert_allclose(scaled.drift(5e-4 + 1e-6 * x) * 3600e6, clean.drift(x), atol=5e-3)
    assert scaled.parameters["sigma:x"].value * 60e6 == pytest.approx(clean.parameters["sigma:x"].value, abs=2e-3)


SYSTEMS = {
    "gene switch": (
        {"drift": "b + v*x^n/(K^n + x^n) - g*x"},
        {"b": 0.3, "v": 4, "n": 3, "K": 2, "g": 1, "sigma:x": 0.4},
        "normal(1.5, 0.5)",
    ),
    "forced": ({"drift": "-k*x + A*cos(2*t)"}, {"k": 1, "A": 2, "sigma:x": 0.5}, "normal(1, 0.2)"),
    "square-root noise": ({"drift": "k*(m - x)", "sigma": "s*sqrt(x)"}, {"k": 1, "m": 2, "s": 0.6}, "normal(0.7, 0.1)"),
    "free flight": ({"drift": "v", "noise": "levy"}, {"v": 0.5, "epsilon:x": 1, "alpha": 0.8}, "normal(0, 0.2)"),
    "limit cycle": (
        {"drift": ["m*x - w*y - x*(x^2 + y^2)", "w*x + m*y - y*(x^2 + y^2)"], "sigma": "isotropic"},
        {"m": 1, "w": 1.5, "sigma": 0.5},
        "normal(1, 0.3), normal(0, 0.3)",
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.slow
def test_systems_from_outside_the_paper_need_no_settings(name):
    model, truth, initial = SYSTEMS[name]
    data = ff.simulate(ff.Model(**model, fix=truth), initial, [0.1, 0.4, 1, 2.5], [8000, 5000, 8000, 3000])
    fit = ff.fit(data, **model)
    assert fit.verdict == "ok", fit.checks
    assert np.abs(scores(fit, truth)).max() < 3.5


def test_a_cloud_that_outruns_any_mesh_is_fitted_by_simulation():
    rng = np.random.default_rng(0)
    data = ff.Snapshots({t: rng.normal(30 * t, np.sqrt(0.04 + 0.09 * t), 3000) for t in (0, 0.5, 1)})
    fit = ff.fit(data, drift="poly:0")
    assert (fit.verdict, fit.summary["method"]) == ("ok", "simulation")
    assert np.abs(scores(fit, {"drift:x:1": 30, "sigma:x": 0.3})).max() < 3.5
    assert fit.density([7.5], time=0.25)[0] == pytest.approx(stats.norm.pdf(0, 0, 0.25), rel=0.08)


def test_a_function_serves_as_the_drift():
    fit = ff.fit(
        snapshots(),
        drift=lambda x, t, p: p["a"] * x - p["b"] * jnp.power(x, 3),
        start={"a": 0.1, "b": 3},
        method="grid",
    )
    assert np.abs(scores(fit, {"a": 1, "b": 1, "sigma:x": 1})).max() < 3.5


def test_one_snapshot_and_a_known_start_give_the_textbook_errors():
    rows = np.random.default_rng(0).normal(0.6, 0.8 * 2**0.5, 5000)
    fit = ff.fit(ff.Snapshots({2: rows}), drift="v", initial="point(0)", span=(0, 2), method="grid")
    drift, sigma = fit.parameters["v"], fit.parameters["sigma:x"]
    assert (drift.value, sigma.value) == pytest.approx((rows.mean() / 2, rows.std() / 2**0.5), abs=1e-3)
    assert (drift.stderr, sigma.stderr) == pytest.approx((rows.std() / 2 / 5000**0.5, sigma.value / 100), rel=0.03)


def test_a_known_equation_and_start_leave_nothing_to_fit():
    law = stats.norm(0, np.sqrt((1 - np.exp(-2)) / 2))
    data = ff.Snapshots({1: law.rvs(1000, random_state=0)})
    fit = ff.fit(data, drift="-x", fix={"sigma:x": 1}, initial="point(0)", span=(0, 1))
    np.testing.assert_allclose(fit.density([0, 1], time=1), law.pdf([0, 1]), rtol=3e-3)


@pytest.mark.parametrize("kind", ["drift", "potential"])
def test_a_neural_drift_is_close_on_the_data_and_tame_beyond(kind):
    fit, x = ff.fit(snapshots(), **{kind: "neural"}), snapshots()[1]
    assert np.linalg.norm(fit.drift(x) - (x - x**3)) < 0.2 * np.linalg.norm(x - x**3)
    assert np.abs(fit.drift([-1e3, 1e3])).max() < 40
    assert "several standard errors" in fit.summary["intervals"]["note"]


@pytest.mark.slow
def test_a_small_network_in_2d_is_not_passed_off_as_calibrated():
    rng, fades = np.random.default_rng(0), {time: np.exp(-time) for time in (0, 0.3, 1)}
    clouds = {t: rng.normal(2 * fade, np.sqrt(0.5 - 0.4 * fade**2), (600, 2)) for t, fade in fades.items()}
    assert "several standard errors" in ff.fit(clouds, drift="neural", trust="all").summary["intervals"]["note"]


def test_a_stray_row_has_little_pull():
    spoilt = ff.Snapshots({t: np.append(rows, 1e4) for t, rows in snapshots().items()})
    clean, fit = (ff.fit(data, unknown()) for data in (snapshots(), spoilt))
    assert np.abs(scores(fit, values(clean))).max() < 0.5


@pytest.mark.slow
def test_colloids_flow_and_diffuse_as_measured(measured):
    found = values(ff.fit(measured / "colloids" / "snapshots.csv", drift="poly:0", trust="all"))
    assert (found["drift:dx_um:1"], found["drift:dy_um:1"]) == pytest.approx((0.55, 0.16), abs=0.05)
    assert (found["sigma:dx_um"] ** 2 / 2, found["sigma:dy_um"] ** 2 / 2) == pytest.approx((0.45, 0.43), rel=0.1)


def test_yeast_is_predicted_and_still_reported_as_a_misfit(measured):
    fit = ff.fit(measured / "yeast" / "snapshots.csv", drift="neural", hold_out=120, trust="all")
    assert fit.summary["hold_out"]["ks"] < 0.06
    assert fit.checks["goodness_of_fit"].status == "warn"
    assert fit.checks["goodness_of_fit"].value > 0.03
