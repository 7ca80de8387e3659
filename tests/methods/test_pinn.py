"""The PINN alone. Most of these are ways in which it can be wrong at a small loss."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import pytest
from systems import CUBIC, double_well, scores, snapshots, unknown, values

import fokkerfit as ff
from fokkerfit._forward.step import stable_draws
from fokkerfit._infer.optimiser import Constraints, Evaluation, Quadratic, minimise
from fokkerfit._infer.pinn import _corrected, network, trained
from fokkerfit._infer.pinn.layout import first_law
from fokkerfit._infer.pinn.particle_loss import StandardSnapshot, _Binned
from fokkerfit._infer.pinn.settings import settings_for
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._infer.start import starts

SMALL = {"width": 6, "axis_width": 8, "points": 1536}


@pytest.mark.parametrize("heavy_tails", [False, True])
@pytest.mark.slow
def test_the_networks_own_derivatives_match_automatic_ones(heavy_tails):
    with jax.enable_x64(True):
        architecture, rng = network.Architecture(2, 5, 3, heavy_tails, mixed=True), np.random.default_rng(0)
        weights, point = rng.normal(size=len(architecture.draw(rng))), np.array([0.7, -1.2, 0.3])

        def log_density(at):
            return network.log_density(architecture, weights, at[None])[0]

        own = jax.jit(lambda: architecture.run(architecture.layers(weights), point[None], True).log_density)()
        np.testing.assert_allclose(own.first[:, 0], jax.grad(log_density)(point), rtol=1e-9)
        np.testing.assert_allclose(own.second[:, 0], jax.hessian(log_density)(point)[architecture.pairs], rtol=1e-9)

        nodes, factors = rng.normal(size=(6, 3)), rng.normal(size=(2, 6))
        local = network.Local(nodes, rng.normal(size=(6, 2)), rng.normal(size=(6, 3)))
        slopes = jax.jacfwd(network.log_density, 1)(architecture, weights, nodes)
        for found, expected in (
            (network.log_density_jacobian(architecture, weights, nodes).T, slopes),
            (network.weighted_gradient(architecture, weights, nodes, factors[0]), factors[0] @ slopes),
            (network.line_jacobian(architecture, weights, nodes[None], factors[None])[0], factors @ slopes),
            (
                network.residual_jacobian(architecture, weights, local)[0].T,
                jax.jacfwd(network.residuals, 1)(architecture, weights, local),
            ),
        ):
            np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.fixture(params=[1, 2])
def binned(request):
    """Normal rows, and their data loss on a lattice for heavy tails."""
    rows = np.random.default_rng(0).normal(size=(200_000, request.param))
    with jax.enable_x64(True):
        problem = scaled_problem(ff.Snapshots({0: rows, 1: rows}), ff.Model("poly:0", noise="levy"))
        start = np.append(np.full(2 * request.param, 0.1), 1.5)
        law = first_law(problem, start, settings_for(problem, rough=False), problem.rng("pinn 0"))
    return rows, _Binned(law, StandardSnapshot(0.0, rows, len(rows)))


def test_the_binned_loss_is_least_at_the_rows_own_variance(binned):
    rows, part = binned
    squares, variances = np.square(part.points[:, :-1].astype(float)).sum(axis=1), np.linspace(0.99, 1.01, 9)
    losses = [part.loss(-squares / (2 * v) - rows.shape[1] * np.log(2 * np.pi * v) / 2)[0] for v in variances]
    curvature, slope, _ = np.polyfit(variances, losses, 2)
    assert -slope / (2 * curvature) == pytest.approx(np.mean(rows**2), abs=5e-4)


def test_no_spike_can_gain_anything_from_the_data_loss(binned):
    _, part = binned
    smooth, rng = -np.square(part.points[:, :-1].astype(float)).sum(axis=1) / 2 - 1, np.random.default_rng(0)
    assert min(part.loss(smooth + 20 * (rng.random(len(smooth)) < share))[0] for share in (0, 0.01, 0.5)) > 0
    direction = rng.normal(size=len(smooth))
    change = part.loss(smooth + 1e-6 * direction)[0] - part.loss(smooth - 1e-6 * direction)[0]
    assert part.loss(smooth)[1] @ direction == pytest.approx(change / 2e-6, rel=1e-5)


def test_bent_steps_follow_a_curved_valley():
    def residuals(at):
        return np.array([1000 * (at[1] - at[0] ** 2), 1 - at[0]])

    @dataclass(frozen=True)
    class Bending(Quadratic):
        at: np.ndarray
        jacobian: np.ndarray

        def bend(self, trial):
            foreseen = residuals(self.at) + self.jacobian @ (trial.position - self.at)
            return self.jacobian.T @ (residuals(trial.position) - foreseen)

    @dataclass
    class Valley:
        bends: bool

        def evaluate(self, position):
            return Evaluation(position, np.square(residuals(position)).sum() / 2)

        def expand(self, at):
            jacobian = np.array([[-2000 * at.position[0], 1000], [-1, 0]])
            terms = at.value, jacobian.T @ residuals(at.position), jacobian.T @ jacobian
            return Bending(*terms, at.position, jacobian) if self.bends else Quadratic(*terms)

    constraints = Constraints.unbounded(np.full(2, -1), np.zeros(2))
    straight, bent = (
        minimise(Valley(bends), np.array([-1.2, 1.44]), constraints, steps=500, tolerance=1e-3)
        for bends in (False, True)
    )
    np.testing.assert_allclose(bent.position, 1, atol=0.01)
    assert bent.steps < straight.steps / 3


def stable_ornstein_uhlenbeck(alpha, rows, dimension):
    """Exact snapshots of dX = -X dt + dL, from N(1, 0.3²)."""
    rng, shape = np.random.default_rng(0), (rows, dimension)
    return ff.Snapshots(
        {
            time: np.exp(-time) * rng.normal(1, 0.3, shape)
            + (-np.expm1(-alpha * time) / alpha) ** (1 / alpha) * stable_draws(alpha, shape, rng)
            for time in (0.2, 0.5, 1)
        }
    )


@pytest.mark.parametrize("alpha", [0.5, 1.95])
@pytest.mark.slow
def test_the_ends_of_alphas_range(alpha):
    """At 0.5 some rows lie a hundred million widths out, and must not set the size of the formula's steps."""
    data, model = stable_ornstein_uhlenbeck(alpha, 10_000, 1), ff.Model("-k*x", noise="levy", fix={"alpha": alpha})
    fit, exact = (ff.fit(data, model, method=method, trust="all") for method in ("pinn", "grid"))
    assert np.abs(scores(exact, values(fit))).max() < 1
    assert np.abs(scores(fit, {"k": 1, "epsilon:x": 1})).max() < 3.5


@pytest.mark.slow
def test_jumps_in_two_dimensions():
    model = ff.Model(["-k*x", "-m*y"], noise="levy", fix={"alpha": 1.5})
    with jax.enable_x64(True):
        problem = scaled_problem(stable_ornstein_uhlenbeck(1.5, 30_000, 2), model, steps=42, tune=SMALL)
        estimate = trained(problem, starts(problem)[0]).estimate
    np.testing.assert_allclose(problem.parameter_map.values(estimate.coefficients), [1, 1, 1, 1, 1.5], atol=0.05)


@pytest.mark.slow
def test_a_poor_networks_error_is_not_hidden_in_the_noise():
    fit = ff.fit(snapshots("levy"), unknown("levy"), method="pinn", tune={"width": 5, "weight": 10}, trust="all")
    assert values(fit)["epsilon:x"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("noise", "seed"), [("brownian", 0), ("brownian", 1), ("levy", 0), ("levy", 1)])
@pytest.mark.slow
def test_the_noise_does_not_collapse_and_the_box_leaves_no_bias(noise, seed):
    fit, exact = (ff.fit(snapshots(noise, seed), unknown(noise), method=method) for method in ("pinn", "grid"))
    assert (fit.verdict, fit.summary["method"]) == ("ok", "pinn")
    assert np.abs(scores(exact, values(fit))).max() < 1


@pytest.mark.slow
def test_it_leaves_a_start_without_noise():
    with jax.enable_x64(True):
        problem = scaled_problem(snapshots(), unknown())
        estimate = trained(problem, np.array([0, 0.3, 0, 0, 1e-6])).estimate
    assert problem.parameter_map.values(estimate.coefficients)[-1] == pytest.approx(1, abs=0.1)


def test_a_network_too_small_for_its_weight_is_not_believed():
    try:
        summary = ff.fit(snapshots(), unknown(), method="pinn", tune={"width": 2, "weight": 1000}, steps=40).summary
    except ff.FitError as error:
        assert "collapsed" in error.summary["checks"]["converged"]["message"]
    else:
        assert summary["checks"]["numerical_error"]["status"] == "warn"


def test_the_gap_to_the_second_route_widens_the_intervals():
    fit = ff.fit(snapshots(), unknown(), method="pinn", tune={"width": 1}, steps=20)
    exact = ff.fit(snapshots(), unknown(), method="grid")
    assert fit.checks["numerical_error"].value > 3
    for name in CUBIC:
        own, other = fit.parameters[name], exact.parameters[name]
        assert own.stderr == pytest.approx(np.hypot(other.stderr, own.value - other.value), rel=0.1)
        assert own.low < other.value < own.high


@pytest.mark.slow
def test_rows_far_out_in_a_tail_do_not_set_the_box():
    data = snapshots("levy")
    spoilt = ff.Snapshots({t: np.append(rows, [-3e5, 1e7]) for t, rows in data.items()})
    fit = ff.fit(spoilt, unknown("levy"), method="pinn")
    assert np.abs(scores(ff.fit(data, unknown("levy"), method="grid"), values(fit))).max() < 1


@pytest.mark.slow
def test_alpha_and_a_state_dependent_sigma_can_be_unknowns():
    assert ff.fit(snapshots("levy"), noise="levy", method="pinn", trust="all").parameters[
        "alpha"
    ].value == pytest.approx(1.5, abs=0.07)
    model, truth = {"drift": "-k*x", "sigma": "sqrt(a + b*x^2)"}, {"k": 1.5, "a": 0.5, "b": 0.3}
    data = ff.simulate(ff.Model(**model, fix=truth), "normal(1.5, 0.2)", [0.1, 0.4, 1], 10_000)
    fit = ff.fit(data, **model, method="pinn", trust="all")
    assert fit.checks["numerical_error"].status == "pass"
    assert np.abs(scores(fit, truth)).max() < 3.5


@pytest.mark.parametrize("noise", ["brownian", "levy"])
@pytest.mark.slow
def test_a_known_equation_carries_one_small_snapshot_over_the_span(noise):
    fit = ff.fit(snapshots(noise, rows=100, times=(0.3,)), double_well(noise), span=(0, 1), method="pinn")
    x = np.linspace(-12, 12, 4801)
    for time in (0, 0.1, 0.3, 1):
        assert fit.density(x, time).min() >= 0
        assert np.trapezoid(fit.density(x, time), x) == pytest.approx(1, abs=0.01)
    exact = ff.evolve(double_well(noise), "normal(0, 0.2)", [1]).density(x, 1)
    assert np.linalg.norm(fit.density(x, 1) - exact) < 0.11 * np.linalg.norm(exact)
    with pytest.raises(ff.InputError, match="`span`"):
        fit.density(x, -0.1)


@pytest.mark.slow
def test_two_dimensions_with_a_formula_whose_signs_are_not_given():
    model = {"potential": "(x + a)^2*(y + b)^2 + (x + c)^2 + (y + d)^2"}
    truth = {"a": -0.8, "b": 0.6, "c": 0.5, "d": -0.7, "sigma:x": 0.8, "sigma:y": 1.1}
    data = ff.simulate(ff.Model(**model, fix=truth), "normal(0, 0.6)", [0, 0.15, 0.4, 1], 30_000)
    fit = ff.fit(data, **model, method="pinn", steps=45, trust="all")
    assert values(fit) == pytest.approx(truth, abs=0.05)
    assert fit.checks["numerical_error"].value < 3


@pytest.mark.slow
def test_three_dimensions_give_a_joint_density_of_the_refined_equation():
    rng, times, rates = np.random.default_rng(0), np.array([0.1, 0.4, 1]), np.array([0.5, 1, 2])

    def law(time):
        return np.exp(-rates * time), np.sqrt(
            0.09 * np.exp(-2 * rates * time) + -np.expm1(-2 * rates * time) / (2 * rates)
        )

    data = ff.Snapshots({t: rng.normal(*law(t), (8000, 3)) for t in times})
    fit = ff.fit(data, drift="axis-poly:1", tune=SMALL, trust="all")
    assert fit.summary["method"] == "pinn+simulation"
    np.testing.assert_allclose([-values(fit)[f"drift:{c}:{c}"] for c in "xyz"], rates, atol=0.35)
    centre, width = law(0.7)
    assert fit.density([centre], 0.7)[0] == pytest.approx(1 / np.prod(width * np.sqrt(2 * np.pi)), rel=0.06)
    assert fit.density(centre[1:2], 0.7, columns=["y"])[0] == pytest.approx(0.3989 / width[1], rel=0.04)
    np.testing.assert_allclose(fit.sample(20_000, 0.7).std(axis=0), width, rtol=0.04)
    np.testing.assert_allclose(fit.sample(20_000, 1.5).mean(axis=0), law(1.5)[0], atol=0.05)


def test_the_correction_finds_the_exact_answer_from_a_density_that_misses_its_equation():
    """The network fits the rows, so only the residual that the particles carry shows the drift to be wrong."""
    exact = ff.fit(snapshots(), unknown(), trust="all")
    with jax.enable_x64(True):
        problem = scaled_problem(snapshots(), unknown())
        run = trained(problem, starts(problem)[0])
        run = replace(run, coefficients=run.coefficients * [1.2, 1.2, 1.2, 1.2, 1])
        found = [problem.parameter_map.named(each.coefficients) for each in (run, _corrected(run))]
    before, after = (np.abs(scores(exact, each)).max() for each in found)
    assert before > 4 and after < 0.5
