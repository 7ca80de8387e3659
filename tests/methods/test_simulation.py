"""The simulation method recovers known equations, with error bars and a test of fit that can be trusted."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import chi2, levy_stable

import fokkerfit as ff
from fokkerfit._infer.plan.methods import SIMULATION
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._infer.start import starts

TIMES = (0.0, 0.25, 0.5, 1.0)
COLUMNS = ("x", "y", "z")
DECAY = -np.eye(3)
SPIRAL = DECAY + np.array([[0, 0.9, 0], [-0.5, 0, 0], [0, 0.6, 0]])


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def linear_snapshots(matrix, rows, seed, start=None):
    """Exact samples of dX = matrix X dt + dB."""
    rng, start = np.random.default_rng(seed), np.diag([0.1, 3.0, 0.05]) if start is None else start
    clouds = {}
    for time in TIMES:
        blocks = expm(time * np.block([[-matrix, np.eye(3)], [np.zeros((3, 3)), matrix.T]]))
        flow = blocks[3:, 3:].T
        covariance = flow @ start @ flow.T + flow @ blocks[:3, 3:]
        clouds[time] = rng.multivariate_normal(flow @ [2.0, -1.0, 1.0], covariance, rows)
    return ff.Snapshots(clouds)


def linear_truth(matrix):
    drift = {f"drift:{a}:{b}": matrix[i, j] for i, a in enumerate(COLUMNS) for j, b in enumerate(COLUMNS)}
    return drift | {f"sigma:{name}": 1.0 for name in COLUMNS}


def fitted(data, **model):
    problem = scaled_problem(data, ff.Model(**model))
    return problem, SIMULATION.fit(problem, starts(problem)[0])


def scores(problem, estimate, truth):
    """Each free parameter's error in standard errors, and those standard errors."""
    parameter_map = problem.parameter_map
    free = [name not in problem.model.fix for name in parameter_map.names]
    jacobian = parameter_map.jacobian(estimate.coefficients)[free]
    errors = np.linalg.norm(jacobian @ estimate.errors, axis=1)
    gaps = parameter_map.values(estimate.coefficients) - [truth.get(name, 0.0) for name in parameter_map.names]
    return gaps[free] / errors, errors


@pytest.mark.slow
def test_a_rotating_drift_is_recovered_and_outranks_an_uncoupled_one():
    data = linear_snapshots(SPIRAL, 3000, seed=0)
    problem, coupled = fitted(data, drift="poly:1")
    z, errors = scores(problem, coupled, linear_truth(SPIRAL))
    assert coupled.converged and np.abs(z).max() < 3.5 and errors.max() < 0.3
    assert chi2.sf(*coupled.misfit) > 1e-3
    halved, _ = scores(problem, replace(coupled, coefficients=coupled.second.coefficients), linear_truth(SPIRAL))
    assert 0 < np.abs(halved - z).max() < 0.6
    _, uncoupled = fitted(data, drift="axis-poly:1")
    assert chi2.sf(*uncoupled.misfit) < 1e-6
    assert uncoupled.deviance > coupled.deviance + 100


@pytest.mark.slow
def test_errors_and_p_values_are_calibrated_when_the_axes_start_out_dependent():
    start = 2 * (0.2 * np.eye(3) + 0.8)
    fits = [fitted(linear_snapshots(DECAY, 500, seed, start), drift="axis-poly:1") for seed in range(12)]
    z = np.array([scores(*each, linear_truth(DECAY))[0] for each in fits])
    assert 0.75 < np.sqrt(np.mean(z**2)) < 1.3
    chances = [chi2.sf(*estimate.misfit) for _, estimate in fits]
    assert 0.25 < np.mean(chances) < 0.8 and min(chances) > 1e-3


def test_coupling_that_leaves_every_marginal_intact_is_a_misfit():
    rng = np.random.default_rng(0)
    shared = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    data = {time: rng.multivariate_normal(np.zeros(3), 0.1 * np.eye(3) + time * shared, 500) for time in TIMES}
    _, estimate = fitted(ff.Snapshots(data), drift="axis-poly:1")
    assert chi2.sf(*estimate.misfit) < 1e-6


def test_stable_noise_and_its_index_are_recovered_from_a_known_point():
    alpha, rng, clouds = 1.3, np.random.default_rng(0), {}
    for time in TIMES[1:]:
        scale = 0.7 * (-np.expm1(-alpha * time) / alpha) ** (1 / alpha)
        clouds[time] = 2 * np.exp(-time) + scale * levy_stable.rvs(alpha, 0, size=(3000, 2), random_state=rng)
    model = {"drift": ["-k*x", "-k*y"], "noise": "levy", "initial": "point(2)", "span": (0, 1)}
    problem, estimate = fitted(ff.Snapshots(clouds), **model)
    z, errors = scores(problem, estimate, {"k": 1, "epsilon:x": 0.7, "epsilon:y": 0.7, "alpha": alpha})
    assert np.abs(z).max() < 3.5 and errors.max() < 0.03


def test_time_in_the_drift_and_a_state_dependent_sigma():
    rng = np.random.default_rng(0)
    clouds = {t: np.exp(t**2 / 2 - 0.08 * t + np.sqrt(0.04 + 0.16 * t) * rng.normal(size=(4000, 1))) for t in TIMES}
    problem, estimate = fitted(ff.Snapshots(clouds), drift="g*t*x", sigma="s*x")
    z, errors = scores(problem, estimate, {"g": 1, "s": 0.4})
    assert np.abs(z).max() < 3.5 and errors.max() < 0.03


def test_a_model_without_unknowns_is_still_tested():
    data = linear_snapshots(DECAY, 500, seed=0)
    right = {f"drift:{c}:{term}": value for c in COLUMNS for term, value in (("1", 0), (c, -1))}
    right |= {f"sigma:{c}": 1 for c in COLUMNS}
    assert chi2.sf(*fitted(data, drift="axis-poly:1", fix=right)[1].misfit) > 1e-3
    assert chi2.sf(*fitted(data, drift="axis-poly:1", fix=right | {"sigma:x": 1.5})[1].misfit) < 1e-6


@pytest.mark.slow
def test_an_invisible_rotation_gets_a_huge_error():
    rng = np.random.default_rng(0)
    data = ff.Snapshots({time: np.sqrt(0.1 + time) * rng.normal(size=(3000, 3)) for time in TIMES})
    problem, estimate = fitted(data, drift="poly:1")
    errors = dict(zip(problem.parameter_map.names, scores(problem, estimate, {})[1], strict=True))
    assert errors["drift:x:y"] > 3


def test_the_step_limit_and_a_start_that_is_not_finite_end_without_convergence():
    problem = scaled_problem(linear_snapshots(DECAY, 500, seed=0), ff.Model("axis-poly:1"), steps=1)
    start = np.append(np.zeros(6), [30.0, 30, 30])
    stopped = SIMULATION.fit(problem, start)
    assert stopped.steps == 1 and not stopped.converged
    failed = SIMULATION.fit(problem, start * np.nan)
    assert np.isnan(failed.coefficients).all() and not failed.converged


def test_too_many_unknowns_are_refused_with_a_smaller_model():
    data = ff.Snapshots({time: np.random.default_rng(0).normal(size=(200, 8)) for time in TIMES})
    with pytest.raises(ff.InputError, match="axis-poly:3"):
        SIMULATION.check(scaled_problem(data, ff.Model("poly:3")))
    SIMULATION.check(scaled_problem(data, ff.Model("poly:1")))
