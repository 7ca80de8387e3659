"""A neural drift beyond the data, and the noise beside it."""

import networks
import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._model.scaling import Place
from fokkerfit._runtime import in_double_precision


def equation_among_jumps(option):
    rng = np.random.default_rng(0)
    clouds = {time: rng.standard_t(4, (2000, 2)) * [1, 30] for time in (0, 1, 3)}
    return scaled_problem(ff.Snapshots(clouds), ff.Model(noise="levy", **{option: "neural"})).equation


@pytest.mark.parametrize("option", ["drift", "potential"])
def test_far_out_only_the_springs_grow(option):
    equation = equation_among_jumps(option)
    coefficients = np.random.default_rng(1).normal(size=equation.size)
    coefficients[:4] = [1, 2, 3, 4]  # below on each axis, and then above
    places = 1e5 * np.array([[-1, 0], [0, -1], [1, 0], [0, 1], [1, -1]])
    expected = [[1, 0], [0, 2], [-3, 0], [0, -4], [-3, 2]]
    np.testing.assert_allclose(equation.velocities(coefficients, places, 0.0) / 1e5, expected, atol=0.01)


@pytest.mark.slow
@in_double_precision
def test_a_potential_with_springs_has_its_drift_as_gradient():
    equation, rng = equation_among_jumps("potential"), np.random.default_rng(2)
    coefficients, scaling = rng.normal(size=equation.size), equation.scaling

    def height(z):
        return equation.drift.potential(coefficients[equation.where("drift")], Place(z, 0.0, scaling, ("x", "y"), {}))

    for z in rng.normal(0, 6, (4, 2)):
        slope = np.array([height(z + step) - height(z - step) for step in 1e-5 * np.eye(2)]) / 2e-5 / scaling.scale
        np.testing.assert_allclose(equation.velocities(coefficients, z[None], 0.0)[0] * scaling.speed, -slope, 1e-5)


@pytest.mark.slow
def test_the_noise_and_the_bands_hold_for_steep_pits():
    """The particles settle almost at once, so the data fix little but the ratio of drift to noise."""
    (found,) = networks.curved("pits", 100)
    assert all(found["noise"]) and found["bands"] > 0.85
