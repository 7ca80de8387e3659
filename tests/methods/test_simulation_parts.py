"""The paths, weights and particle law of the simulation method, each against an independent route."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.stats import kstest, norm

import fokkerfit as ff
from fokkerfit._forward.particle_law import ParticleLaw
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._infer.simulation import simulator
from fokkerfit._infer.simulation.draws import _bits
from fokkerfit._infer.simulation.restart.moments import Moments
from fokkerfit._infer.simulation.restart.weighting import weights_at
from fokkerfit._model.build import known_equation


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def moments_for(dimension, **model):
    rng = np.random.default_rng(0)
    data = ff.Snapshots({time: rng.normal(size=(300, dimension)) for time in (0, 0.4, 1)})
    problem = scaled_problem(data, ff.Model(**model))
    coefficients = rng.uniform(-0.5, 0.2, problem.equation.size)
    coefficients[problem.equation.where("brownian")] = 0.7
    coefficients[problem.equation.where("jumps")] = np.where(problem.equation.jumps.is_amplitude, 0.3, 1.6)
    return Moments.of(problem), coefficients


@pytest.mark.parametrize(
    "model", [{"drift": "axis-poly:1", "sigma": "isotropic", "noise": "brownian+levy"}, {"drift": "poly:2"}]
)
def test_slopes_agree_with_differences(model):
    moments, coefficients = moments_for(3, **model)
    coefficients[:6] /= 3
    move = 1e-3 * np.random.default_rng(1).normal(size=len(coefficients))
    by_slot = np.append(move, 0)[moments.simulator.slots]
    predicted = np.einsum("kbfs,bs->kbf", moments.slopes(coefficients).mean(axis=0), by_slot)
    measured = (moments.simulated(coefficients + move) - moments.simulated(coefficients - move)) / 2
    assert np.linalg.norm(predicted - measured) < 0.03 * np.linalg.norm(measured)


@pytest.mark.parametrize("drift", ["poly:1", "poly:2", "neural"])
@pytest.mark.slow
def test_slopes_from_regressors_are_those_summed_step_by_step(drift, monkeypatch):
    found = []
    for many in (0, np.inf):
        monkeypatch.setattr(simulator, "_MANY", many)
        moments, coefficients = moments_for(6 if drift == "poly:1" else 3, drift=drift)
        coefficients[:-6] /= 5
        assert (np.ptp(moments.simulator._skipped) > 0) == (many == 0)
        found.append(moments.slopes(coefficients))
    np.testing.assert_allclose(*found, atol=1e-4 * np.abs(found[1]).max())


@pytest.mark.parametrize("drift", ["poly:3", "neural"])
@pytest.mark.parametrize("population", [{"growth": "neural"}, {"reflect": "x=-6,"}, {"escape": "x=-6,"}], ids=str)
@pytest.mark.slow
def test_the_adjoint_gives_the_forward_slopes_of_weighted_particles(drift, population):
    moments, coefficients = moments_for(2, drift=drift, **population)
    assert moments.simulator._backward
    rows, found = np.random.default_rng(1).normal(size=(20, 2)), []
    for backward in (True, False):
        moments.simulator._backward = backward
        found.append(moments.simulator.slopes(coefficients / 5, rows, moments.leg(0))[1])
    assert np.abs(found[1]).max() > 0
    np.testing.assert_allclose(*found, atol=1e-4 * np.abs(found[1]).max())


def test_the_random_numbers_of_rows_steps_and_axes_are_even_and_unrelated():
    leg = moments_for(3, drift="axis-poly:1")[0].leg(0)
    levels = np.array([_bits(leg, np.int32(step), 3, 20_000, 3) for step in range(4)]) / 2**16
    columns = levels.transpose(2, 0, 1, 3).reshape(20_000, -1)
    assert kstest(columns.ravel(), "uniform").pvalue > 1e-3
    neighbours = np.hstack([columns[:-1], columns[1:]])
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(72)).max() < 4.5 / np.sqrt(20_000)


def test_the_time_step_is_of_weak_order_two():
    moments, coefficients = moments_for(3, drift="axis-poly:1")
    coefficients[:6] = [0, -2] * 3
    gaps = []
    for steps in (2, 4):
        coarse = replace(moments, steps=np.array([steps, steps]), merged=2)
        fine = replace(moments, steps=2 * coarse.steps)
        gaps.append(np.linalg.norm((fine.simulated(coefficients) - coarse.simulated(coefficients))[:, :, 1]))
    assert 3 < gaps[0] / gaps[1] < 7


def test_whitening_undoes_the_covariance_of_the_rows():
    moments, coefficients = moments_for(3, drift="axis-poly:1")
    weights, size = weights_at(moments, coefficients)[0], moments.features.shape[1]
    dense = np.zeros((4 * size, 4 * size))
    for cloud in range(3):
        terms = np.concatenate(list(moments.row_terms(coefficients, cloud, 300)), axis=2)[0]
        dense[cloud * size : (cloud + 2) * size, cloud * size : (cloud + 2) * size] += np.cov(terms) / 300
    root = np.linalg.cholesky(dense[size:-size, size:-size] + np.diag(weights.ridge[:, 0].ravel()))
    white = weights.whiten(np.tile(root.reshape(2, 1, size, -1), (1, 3, 1, 1)))[:, 0]
    np.testing.assert_allclose(white.reshape(2 * size, -1), np.eye(2 * size), atol=1e-3)


def test_weights_from_some_rows_are_for_the_mean_of_all(monkeypatch):
    rng = np.random.default_rng(0)
    data = ff.Snapshots({time: rng.normal(size=(20_000, 3)) for time in (0, 0.4, 1)})
    moments = Moments.of(scaled_problem(data, ff.Model("axis-poly:1")))
    coefficients = np.append([0, -0.5] * 3, [1.0] * 3)
    whole, residual = weights_at(moments, coefficients)
    monkeypatch.setattr("fokkerfit._infer.simulation.restart.weighting._BLOCK_ROWS", 0)
    monkeypatch.setattr("fokkerfit._infer.simulation.restart.weighting._ROWS_A_FEATURE", 500)
    part, of_all_rows = weights_at(moments, coefficients)
    assert part.rows.max() == 4000 and of_all_rows == pytest.approx(residual, abs=1e-5)
    lengths = [np.square(each.whiten(residual)).sum() for each in (whole, part)]
    assert lengths[1] == pytest.approx(lengths[0], rel=0.15)


def law_at(time, drift=("-x", "-y", "-z")):
    model = ff.Model(drift, fix={f"sigma:{name}": 1 for name in "xyz"})
    rows = 2 + 0.5 * np.random.default_rng(0).normal(size=(5000, 3))
    return ParticleLaw.of(np.array([0.2]), [rows], None, 0).at(*known_equation(model, tuple("xyz")), np.array([time]))[
        0
    ]


def test_the_particle_law_gives_marginals_and_samples_of_the_exact_law():
    density, exact = law_at(0.7), norm(2 * np.exp(-0.5), np.sqrt(0.25 * np.exp(-1) + (1 - np.exp(-1)) / 2))
    points = np.linspace(-0.5, 3, 15)[:, None]
    np.testing.assert_allclose(density.pdf(points, (1,)), exact.pdf(points[:, 0]), atol=0.03)
    np.testing.assert_allclose(density.pdf(np.hstack([points] * 2), (0, 2)), exact.pdf(points[:, 0]) ** 2, atol=0.04)
    samples = density.sample(7001, np.random.default_rng(1))
    assert samples.shape == (7001, 3)
    np.testing.assert_allclose(samples.std(axis=0), exact.std(), rtol=0.04)
    np.testing.assert_allclose(density.pdf(np.hstack([points] * 3), (0, 1, 2)), exact.pdf(points[:, 0]) ** 3, atol=0.01)


def test_the_particle_law_refuses_the_past_and_names_escaped_particles():
    with pytest.raises(ff.InputError, match="backward"):
        law_at(0.1)
    with pytest.raises(ff.InputError, match="infinity"):
        law_at(0.21, ("log(x - 2)", "-y", "-z")).sample(20, np.random.default_rng(0))
