"""The published recipe: its operator against exact routes, its training, its law and its refusals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import gamma, hyp1f1

import fokkerfit as ff
from fokkerfit._infer.paper import fit, residual, training
from fokkerfit._infer.paper.jumps import jump_quadrature
from fokkerfit._infer.paper.law import density_on_box
from fokkerfit._infer.paper.network import density, draw_layers
from fokkerfit._infer.paper.recipe import recipe_for
from fokkerfit._infer.paper.setting import setting_for
from fokkerfit._infer.paper.unknowns import distilled, first_unknowns, neural_velocity
from fokkerfit._infer.plan import plan_for
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._store.codec import decode, encode


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def problem_for(dimension=1, rows=200, steps=None, tune=None, **model):
    """Snapshots of dX = 0.5 dt + 0.7 dB from N(0, 0.5²)."""
    rng = np.random.default_rng(0)
    clouds = {t: rng.normal(0.5 * t, np.sqrt(0.25 + 0.49 * t), (rows, dimension)) for t in (0.0, 0.5, 1.0)}
    return scaled_problem(ff.Snapshots(clouds), ff.Model(**model), steps=steps, tune=tune or {})


def jumps_of_bell(x, alpha):
    """The jump operator on exp(-x²)."""
    return -(2**alpha) * gamma((1 + alpha) / 2) / np.sqrt(np.pi) * hyp1f1((1 + alpha) / 2, 0.5, -(x**2))


@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.5, 1.9])
def test_jump_operator_meets_the_closed_form_at_second_order(alpha):
    errors = []
    for count in (101, 201, 401):
        nodes = np.linspace(-5, 5, count)
        matrix, curvature = jump_quadrature(nodes, alpha)
        x = nodes[1:-1]
        found = matrix @ np.exp(-(nodes**2)) + curvature * (4 * x**2 - 2) * np.exp(-(x**2))
        errors.append(np.abs(found - jumps_of_bell(x, alpha)).max())
    assert errors[1] < 5e-4
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 1.9


def test_forward_residual_agrees_with_nested_derivatives():
    problem = problem_for(2, potential="a*x^2*y + y^4", sigma="full")
    setting = setting_for(problem, recipe_for(problem))
    unknowns = first_unknowns(problem)._replace(values=jnp.array([0.7, 0.8, 1.1, -0.6]))
    sigma, inputs = np.array([[0.8, -0.6], [0, 1.1]]), np.random.default_rng(1).uniform(0, 1, (3, 5))

    def p(point):
        return density(unknowns.density, point[:, None])[0]

    def flux(point):
        x, y, _ = point
        return -jnp.array([1.4 * x * y, 0.7 * x**2 + 4 * y**3]) * p(point)

    def expected(point):
        diffusion = jnp.sum(sigma @ sigma.T * jax.hessian(p)(point)[:2, :2]) / 2
        return jax.grad(p)(point)[2] + jnp.trace(jax.jacfwd(flux)(point)) - diffusion

    found = jax.jit(residual.local_residual)(setting, unknowns, inputs)[1]
    np.testing.assert_allclose(found, jax.jit(jax.vmap(expected, 1))(inputs), atol=1e-9)


def test_jumps_act_along_each_axis_at_its_own_rate(monkeypatch):
    def bell(layers, inputs, velocity, root):
        x = inputs[:2]
        p = jnp.exp(-(x**2).sum(axis=0))
        return p, -(root**2).sum(axis=1) @ (4 * x**2 - 2) * p / 2

    monkeypatch.setattr(residual, "density_and_transport", bell)
    problem = problem_for(2, drift=["0", "0"], noise="levy", fix={"alpha": 1.5}, tune={"box": 5, "nodes": 101})
    setting = setting_for(problem, recipe_for(problem))
    unknowns = first_unknowns(problem)._replace(values=jnp.array([0.5, 1.2, 1.5]))
    x = np.linspace(-5, 5, 101)[1:-1]
    along = np.outer(jumps_of_bell(x, 1.5), np.exp(-(x**2)))
    found = jax.jit(residual.grid_residual)(setting, unknowns, 0.5)
    np.testing.assert_allclose(found, -(0.5**1.5) * along - 1.2**1.5 * along.T, atol=3e-3)


def test_chunks_count_every_point_once():
    inputs, weights = jnp.arange(22.0).reshape(2, 11), jnp.arange(1.0, 12.0)
    found = training._summed(lambda factors, columns: factors @ columns, jnp.ones(2), weights, inputs, most=4)
    np.testing.assert_allclose(found, inputs @ weights)


@pytest.mark.slow
def test_training_finds_drift_noise_and_density():
    tune = {"learning_rate": 3e-3, "batch": 128, "points": 128, "nodes": 41}
    problem = problem_for(rows=4000, steps=4000, tune=tune, drift="poly:0")
    estimate = fit(problem, None)
    np.testing.assert_allclose(problem.parameter_map.values(estimate.coefficients), [0.5, 0.7], atol=0.1)
    assert estimate.history[[0, -1], 0].tolist() == [0, 4000]
    np.testing.assert_allclose(problem.parameter_map.values(estimate.history[0, 1:]), 0, atol=2e-3)
    assert not estimate.converged  # it is shorter than the published run

    law = decode(encode(estimate.law, arrays := {}), arrays)
    scaling, x = problem.equation.scaling, np.linspace(-2, 3, 50)
    for time, found in zip((0.25, 1.5), law.at(problem.equation, estimate.coefficients, [0.25, 1.5]), strict=True):
        variance = 0.25 + 0.49 * time
        exact = np.exp(-((x - 0.5 * time) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        np.testing.assert_allclose(found.pdf(scaling.to_z(x[:, None]), (0,)) / scaling.scale, exact, atol=0.06)


def test_kde_loss_draws_the_network_to_the_kernel_estimate_and_keeps_fixed_values():
    tune = {"loss": "kde", "tau": 1e-6, "learning_rate": 1e-2, "points": 8, "nodes": 41}
    problem = problem_for(rows=30, steps=1500, tune=tune, drift="0.5", fix={"sigma:x": 0.7})
    estimate, setting = fit(problem, None), setting_for(problem, recipe_for(problem))
    scaling = problem.equation.scaling
    np.testing.assert_allclose(
        estimate.law.height(scaling, scaling.to_z(setting.nodes.T), 0.5), setting.kde[1], atol=0.06
    )
    assert problem.parameter_map.values(estimate.coefficients) == pytest.approx([0.7])


@pytest.mark.parametrize("option", ["drift", "potential"])
def test_a_trained_drift_survives_distillation(option):
    problem = problem_for(**{option: "neural"})
    equation, networks = problem.equation, (draw_layers(1, np.random.default_rng(3)),)
    coefficients = np.append(distilled(problem, networks), 1.0)
    x = np.linspace(-1, 1.5, 20)[:, None]
    trained = np.asarray(neural_velocity(networks, option == "potential", x.T)).T
    kept = equation.velocities(coefficients, equation.scaling.to_z(x), 0.0) * equation.scaling.speed
    assert np.linalg.norm(kept - trained) < 0.02 * np.linalg.norm(trained)


def test_importance_sampling_normalises_a_narrow_law_in_five_dimensions():
    law = density_on_box(lambda z: 7 * np.exp(-((z - 0.5) ** 2).sum(axis=1) / 0.18), np.full(5, -3.0), np.full(5, 3.0))
    peak = 1 / np.sqrt(0.18 * np.pi)
    assert law.pdf(np.full((1, 5), 0.5), (0, 1, 2, 3, 4)) == pytest.approx(peak**5, rel=0.01)
    assert law.pdf(np.array([[0.8]]), (2,)) == pytest.approx(peak * np.exp(-0.5), rel=0.02)
    rows = law.sample(3000, np.random.default_rng(0))
    np.testing.assert_allclose([rows.mean(), rows.std()], [0.5, 0.3], atol=0.01)


def test_defaults_are_the_published_ones():
    known = recipe_for(problem_for(rows=3000, drift="-x", fix={"sigma:x": 1}))
    assert known[:7] == (100_000, 100, "particle", 1e-4, 3000, 1000, 301)
    unknown = recipe_for(problem_for(rows=3000, noise="levy", fix={"alpha": 1.5}))
    assert unknown[:7] == (200_000, 100, "particle", 1e-4, 1000, 800, 201)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"noise": "levy"}, "alpha"),
        ({"sigma": "s*x"}, "state-dependent"),
        ({"drift": "a*t"}, "depends on time"),
        ({"dimension": 6}, "more than 5"),
        ({"dimension": 3, "noise": "levy", "fix": {"alpha": 1.5}}, "jumps in more"),
        ({"initial": "point(0)", "span": (-1, 1)}, "initial distribution"),
        ({"tune": {"taus": 1}}, "Did you mean 'tau'"),
        ({"tune": {"tau": "high"}}, "positive number"),
        ({"tune": {"loss": "kde"}, "dimension": 2}, "one dimension"),
        ({"tune": {"box": "3,-3"}}, "LOW,HIGH"),
        ({"tune": {"box": 0.1}}, "Widen"),
        ({"tune": {"nodes": 10**5}, "dimension": 2}, "memory"),
    ],
)
def test_what_the_paper_does_not_cover_is_refused(keywords, cause):
    with pytest.raises(ff.InputError, match=cause):
        plan_for([problem_for(**keywords)], "paper")
