import jax
import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._infer.coordinates import coordinates_around
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._model.magnitudes import magnitudes


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def problem_for(dimension=2, **model):
    rng = np.random.default_rng(0)
    rows = {t: [40, -3][:dimension] + rng.normal(size=(50, dimension)) * [5, 0.2][:dimension] for t in (100, 130, 900)}
    return scaled_problem(ff.Snapshots(rows), ff.Model(**model))


def test_scaled_polynomials_are_the_users_polynomials():
    problem = problem_for(drift="poly:2")
    coefficients = np.random.default_rng(1).uniform(0.1, 1, problem.equation.size)
    named = dict(zip(problem.parameter_map.names, problem.parameter_map.values(coefficients), strict=True))
    scaling, (x, y) = problem.equation.scaling, (43.0, -2.9)
    terms = {"1": 1, "x": x, "y": y, "x^2": x * x, "x*y": x * y, "y^2": y * y}
    expected = [sum(named[f"drift:{column}:{term}"] * size for term, size in terms.items()) for column in "xy"]
    scaled = problem.equation.velocities(coefficients, scaling.to_z(np.array([[x, y]])), 0.0)
    np.testing.assert_allclose(scaled[0] * scaling.speed, expected, rtol=1e-9)


MODELS = [
    {"drift": "poly:3", "sigma": "full"},
    {"drift": "axis-poly:2", "sigma": "isotropic", "noise": "brownian+levy"},
    {"drift": ["a*x", "b*y"], "noise": "levy", "bound": {"epsilon:x": (0, 9)}},
]


@pytest.mark.parametrize("model", MODELS)
def test_names_round_trip_and_their_jacobian_matches_differences(model):
    parameter_map = problem_for(**model).parameter_map
    coefficients = np.random.default_rng(2).uniform(0.5, 1.5, parameter_map.equation.size)
    named = dict(zip(parameter_map.names, parameter_map.values(coefficients), strict=True))
    np.testing.assert_allclose(
        parameter_map.coefficients_for(named, np.ones_like(coefficients)), coefficients, rtol=1e-7
    )
    steps = 1e-5 * np.eye(len(coefficients))
    differences = [
        (parameter_map.values(coefficients + step) - parameter_map.values(coefficients - step)) / 2e-5 for step in steps
    ]
    np.testing.assert_allclose(parameter_map.jacobian(coefficients), np.transpose(differences), rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_every_position_in_the_box_keeps_the_fixes_and_bounds(seed):
    fix, bound = {"drift:x:1": 0.3, "epsilon:x": 0.2}, {"drift:x:x^2": (-1e-4, 2e-4), "sigma:x": (0.1, 0.3)}
    problem, rng = (
        problem_for(1, drift="poly:3", noise="brownian+levy", fix=fix, bound=bound),
        np.random.default_rng(seed),
    )
    coordinates = coordinates_around(problem, rng.uniform(0.5, 1.5, problem.equation.size))
    position = (30 * rng.normal(size=coordinates.size)).clip(
        coordinates.constraints.lower, coordinates.constraints.upper
    )
    named = dict(
        zip(problem.parameter_map.names, problem.parameter_map.values(coordinates.coefficients(position)), strict=True)
    )
    assert coordinates.size == problem.equation.size - 2
    assert {name: named[name] for name in fix} == pytest.approx(fix)
    assert all(low - 1e-9 <= named[name] <= high + 1e-9 for name, (low, high) in bound.items())


def test_magnitudes_follow_the_units():
    equation = problem_for(1, drift="a*(x - m) - b*(x - m)^3").equation
    sizes, (width,), duration = magnitudes(equation, {}), equation.scaling.scale, 800
    np.testing.assert_allclose(sizes.steps, [1 / duration, width, 1 / duration / width**2])
    np.testing.assert_allclose(sizes.centres, [0, equation.scaling.centre[0], 0])


@pytest.mark.parametrize(
    ("model", "remedy"),
    [
        ({"drift": "a*x", "fix": {"sigma:X": 1}}, "Did you mean 'sigma:x'"),
        ({"drift": "alpha*x", "noise": "levy"}, "Rename it"),
        ({"drift": ["-x", "-x"]}, "once for each column"),
        ({"drift": "poly:many"}, "Give a degree"),
        ({"drift": "nueral"}, "Did you mean 'neural'"),
        ({"drift": "-k*X"}, "case-sensitive"),
        ({"noise": "levy", "fix": {"alpha": 2}}, 'noise="brownian"'),
        ({"fix": {"sigma:x": -1}}, "0 or more"),
        ({"span": (120, 900)}, "Widen `span`"),
        ({"initial": "point(0)"}, r"span=\(T0, 900\)"),
        ({"initial": "gauss(0, 1)", "span": (0, 900)}, r"normal\(MEAN, SD\)"),
        ({"drift": lambda x, t, params: params["k"] * x}, "`start` or `fix`"),
    ],
)
def test_a_bad_model_names_its_remedy(model, remedy):
    with pytest.raises(ff.InputError, match=remedy):
        problem_for(1, **model)
