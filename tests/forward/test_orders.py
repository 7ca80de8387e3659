"""Convergence orders, conservation and derivatives of the grid solver."""

from math import gamma

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import erf, hyp1f1

import fokkerfit as ff
from fokkerfit._forward.generator import Discretisation, generators
from fokkerfit._forward.mesh import SUBCELLS, Axis
from fokkerfit._forward.solver import Solver
from fokkerfit._forward.stencils import jump_matrix, stencils
from fokkerfit._model.build import known_equation


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def stretched(cells):
    return Axis(2 * np.sinh(np.linspace(-2, 2, cells * SUBCELLS + 1)))


def errors(matrix_of, exact):
    """For p = exp(-x²), in the bulk, at two resolutions."""
    found = []
    for axis in (stretched(40), stretched(80)):
        rate = matrix_of(axis) @ np.exp(-(axis.nodes**2)) / axis.widths
        found.append(np.abs(rate - exact(axis.nodes))[np.abs(axis.nodes) < 4].max())
    return found


@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.5, 1.95])
def test_the_jump_operator_meets_its_closed_form_at_high_order(alpha):
    """A wrong sign of the tail term, as the paper prints it, would leave an error near 0.03 at any resolution."""
    height = 2**alpha * gamma((1 + alpha) / 2) / np.sqrt(np.pi)
    coarse, fine = errors(
        lambda axis: jump_matrix(axis, alpha), lambda x: -height * hyp1f1((1 + alpha) / 2, 0.5, -(x**2))
    )
    assert fine < 3e-4
    assert coarse / fine > 2**3 or fine < 3e-5


def test_diffusion_and_transport_have_order_four_or_more():
    coarse, fine = errors(lambda axis: stencils(axis).diffusion, lambda x: (4 * x**2 - 2) * np.exp(-(x**2)))
    assert coarse / fine > 2**3.5
    coarse, fine = errors(lambda axis: np.add(*stencils(axis)[:2]), lambda x: 2 * x * np.exp(-(x**2)))
    assert coarse / fine > 2**4


@pytest.mark.parametrize("ends", [("", ""), ("absorb", "reflect")])
def test_the_mass_between_any_places_meets_its_closed_form(ends):
    axis, stuck = stretched(80).ending_in(ends), 0.3 * any(ends)
    masses = np.exp(-(axis.nodes**2)) * axis.widths / np.sqrt(np.pi)
    masses[0] += stuck
    places = np.concatenate([[-np.inf], np.sort(np.random.default_rng(0).normal(0, 1, 400).round(2)), [np.inf]])
    expected = np.diff(erf(places)) / 2
    expected[0] += stuck
    np.testing.assert_allclose(axis.shares_between(places) @ masses, expected, atol=1e-5)


def setting(dimension):
    noise = {"sigma:x": 0.7, "epsilon:x": 0.5, "alpha": 1.3, "k": 1.0}
    model = ff.Model("k*x - x^3", noise="brownian+levy", fix=noise)
    if dimension == 2:
        noise |= {"sigma:y": 0.6, "sigma:x:y": 0.3, "epsilon:y": 0.4}
        model = ff.Model(["k*y - x", "-x - y^3"], noise="brownian+levy", sigma="full", fix=noise)
    space = Discretisation((stretched(48 // dimension),) * dimension)
    masses = space.volumes * np.exp(-((space.nodes - 0.4) ** 2).sum(axis=1)).reshape(space.shape)
    return space, *known_equation(model, ("x", "y")[:dimension]), masses / masses.sum()


@pytest.mark.parametrize(("dimension", "order"), [(1, 2.5), (2, 1.7)])
def test_time_steps_converge_to_the_matrix_exponential_and_keep_the_mass(dimension, order):
    space, equation, coefficients, masses = setting(dimension)
    matrix = generators(space, equation, coefficients, [0.0])[0].apply(np.eye(masses.size).reshape(*masses.shape, -1))
    exact = expm(0.5 * matrix.reshape(masses.size, -1)) @ masses.ravel()
    solver = Solver(space, equation, coefficients, 0.0, np.array([0.5]))
    results = [solver.run(masses, [[0.5 / steps] * steps])[0].ravel() for steps in (32, 64)]
    assert results[0].sum() == pytest.approx(1, abs=1e-11)
    assert np.abs(results[0] - exact).sum() / np.abs(results[1] - exact).sum() > 2**order


@pytest.mark.parametrize("dimension", [1, 2])
def test_sensitivities_match_differences(dimension):
    space, equation, coefficients, masses = setting(dimension)
    schedule, directions = [[0.5 / 64] * 64], np.eye(len(coefficients))

    def solver(at):
        return Solver(space, equation, at, 0.0, np.array([0.5]))

    slopes = solver(coefficients).differentiate(masses, schedule, directions, np.zeros((*masses.shape, 0)))[1][0]
    for index, step in enumerate(1e-4 * directions):
        difference = (
            solver(coefficients + step).run(masses, schedule)[0] - solver(coefficients - step).run(masses, schedule)[0]
        ) / 2e-4
        assert np.abs(slopes[..., index] - difference).max() < 5e-3 * np.abs(difference).max()
