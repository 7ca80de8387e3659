"""The simulator and the grid solver against exact laws, and against each other."""

import numpy as np
import pytest
from scipy import linalg, stats

import fokkerfit as ff


def stable_ou(alpha):
    """dX = -X dt + dL from the point 1 has a stable law at time 0.7."""
    model = ff.Model("-x", noise="levy", fix={"epsilon:x": 1, "alpha": alpha})
    return model, np.exp(-0.7), ((1 - np.exp(-0.7 * alpha)) / alpha) ** (1 / alpha)


LAWS = {
    "ou": (ff.Model("-2*x", fix={"sigma:x": 1}), "point(1)", stats.norm(np.exp(-1.4), np.sqrt((1 - np.exp(-2.8)) / 4))),
    "stiff": (ff.Model("-60*x", fix={"sigma:x": 120**0.5}), "normal(5, 1)", stats.norm()),
    "forced": (ff.Model("cos(4*t)", fix={"sigma:x": 0.5}), "point(0)", stats.norm(np.sin(2.8) / 4, 0.175**0.5)),
    "geometric": (ff.Model("x/8", sigma="x/2"), "point(1)", stats.lognorm(0.175**0.5)),
    "cauchy": (ff.Model("0", noise="levy", fix={"epsilon:x": 2, "alpha": 1}), "point(0)", stats.cauchy(0, 1.4)),
    "micrometres": (
        ff.Model("0", fix={"sigma:x": 1e-6}),
        "normal(0.005, 1e-6)",
        stats.norm(0.005, 1e-6 * 1.7**0.5),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_grid_gives_the_exact_density(name):
    model, initial, law = LAWS[name]
    x = law.ppf(np.linspace(0.01, 0.99, 60))
    assert np.abs(ff.evolve(model, initial, [0.7]).density(x, 0.7) - law.pdf(x)).max() < 3e-3 * law.pdf(x).max()


@pytest.mark.parametrize("name", LAWS)
def test_the_simulator_draws_from_the_exact_law(name):
    model, initial, law = LAWS[name]
    assert stats.kstest(ff.simulate(model, initial, [0.7], 20_000)[0.7][:, 0], law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("alpha", [0.5, 0.8, 1.5, 1.95])
def test_both_give_the_stable_characteristic_function(alpha):
    model, centre, scale = stable_ou(alpha)
    rows = ff.simulate(model, "point(1)", [0.7], 40_000)[0.7][:, 0]
    x = centre + scale * np.linspace(-400, 400, 160_001)
    masses = ff.evolve(model, "point(1)", [0.7]).density(x, 0.7) * (x[1] - x[0])
    for k in (0.5, 1, 2):
        assert np.cos(k * (rows - centre) / scale).mean() == pytest.approx(np.exp(-(k**alpha)), abs=0.012)
        assert np.cos(k * (x - centre) / scale) @ masses == pytest.approx(np.exp(-(k**alpha)), abs=0.006)


@pytest.mark.slow
def test_far_jumps_under_a_cubic_drift_are_neither_lost_nor_clipped():
    """With Cauchy noise the stationary density is 1 / (π (1 - x² + x⁴))."""
    model = ff.Model("-x^3", noise="levy", fix={"epsilon:x": 1, "alpha": 1})
    x = np.array([0, 0.7, 1.5, 3, 6])
    exact = 1 / (np.pi * (1 - x**2 + x**4))
    np.testing.assert_allclose(ff.evolve(model, "normal(0, 1)", [6]).density(x, 6), exact, rtol=0.02)
    rows = ff.simulate(model, "normal(0, 1)", [2.5], 20_000)[2.5]
    assert len(rows) == 20_000
    assert np.mean(np.abs(rows) > 3) == pytest.approx(2 / np.pi * (1 / 81 + 1 / 1215), abs=0.002)


def test_a_rotating_cloud_with_correlated_noise():
    drift, sigma = np.array([[-1, -3], [3, -0.5]]), np.array([[0.6, 0.5], [0, 0.8]])
    model = ff.Model(["-x - 3*y", "3*x - y/2"], sigma="full", fix={"sigma:x": 0.6, "sigma:x:y": 0.5, "sigma:y": 0.8})
    flow, settled = linalg.expm(0.6 * drift), linalg.solve_continuous_lyapunov(drift, -sigma @ sigma.T)
    law = stats.multivariate_normal(flow @ [2, 0], settled + flow @ (0.09 * np.eye(2) - settled) @ flow.T)
    initial, points = "normal(2, 0.3), normal(0, 0.3)", law.rvs(200, random_state=0)
    assert np.abs(ff.evolve(model, initial, [0.6]).density(points, 0.6) - law.pdf(points)).max() < 5e-3 * law.pdf(
        law.mean
    )
    rows = ff.simulate(model, initial, [0.6], 50_000)[0.6]
    np.testing.assert_allclose(rows.mean(axis=0), law.mean, atol=0.01)
    np.testing.assert_allclose(np.cov(rows.T), law.cov, atol=0.008)


def test_the_two_agree_where_there_is_no_closed_form():
    noise = {"sigma:x": 0.5, "epsilon:x": 0.7, "alpha": 1.3}
    model = ff.Model("x - x^3 + 0.4", noise="brownian+levy", fix=noise)
    x = np.linspace(-30, 30, 30_001)
    levels = np.cumsum(ff.evolve(model, "uniform(-1, 0)", [0.8]).density(x, 0.8)) * (x[1] - x[0])
    rows = ff.simulate(model, "uniform(-1, 0)", [0.8], 50_000)[0.8][:, 0]
    assert levels[-1] == pytest.approx(1, abs=1e-3)
    assert stats.kstest(rows, lambda at: np.interp(at, x, levels)).pvalue > 1e-3


@pytest.mark.parametrize("forward", [lambda *args: ff.simulate(*args, 200), ff.evolve])
def test_an_explosion_is_reported(forward):
    with pytest.raises(ff.InputError, match="infinity"):
        forward(ff.Model("x^3", fix={"sigma:x": 1}), "normal(0, 1)", [1])


def test_a_time_within_rounding_of_the_start_is_the_start():
    model = ff.Model("-x", fix={"sigma:x": 1}, span=(0.4, 1))
    assert ff.simulate(model, "point(1)", [np.nextafter(0.4, 1)], 3).points[0] == pytest.approx(1)
