"""A linear drift that couples many axes, on data from its exact transition law."""

import jax
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

import fokkerfit as ff
from fokkerfit._fit.request import data_and_model
from fokkerfit._infer.affine import is_affine, transition
from fokkerfit._infer.conditions import joint_problem
from fokkerfit._infer.coordinates import coordinates_around
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._infer.simulation.restart.moments import Moments
from fokkerfit._infer.start import starts

AXES = 6
NAMES = [f"x{axis + 1}" for axis in range(AXES)]


def relaxation(seed, rows=3000, times=(0, 0.15, 0.4, 0.8, 1.5)):
    """Snapshots from a skewed cloud with unequal widths, and the parameters of `poly:1`."""
    rng = np.random.default_rng(seed)
    drift = -np.diag(rng.uniform(0.5, 2, AXES)) + rng.normal(0, 0.35, (AXES, AXES))
    sigma, centre = rng.uniform(0.3, 1, AXES), rng.normal(0, 3, AXES)
    final, clouds = solve_continuous_lyapunov(drift, -np.diag(sigma**2)), {}
    for time in times:
        flow, first = expm(time * drift), np.geomspace(0.1, 5, AXES) * (rng.gamma(3, size=(rows, AXES)) - 3) / 3**0.5
        noise = rng.multivariate_normal(np.zeros(AXES), final - flow @ final @ flow.T, rows)
        clouds[time] = (centre + first) @ flow.T + noise
    return ff.Snapshots(clouds, NAMES), np.append(np.column_stack([np.zeros(AXES), drift]), sigma)


def test_the_transition_is_the_closed_form():
    drift, root = np.random.default_rng(0).normal(size=(2, 4, 4))
    drift -= 3 * np.eye(4)
    final, flow = solve_continuous_lyapunov(drift, -root @ root.T), expm(0.7 * drift)
    found = transition(drift, root @ root.T, 0.7)
    np.testing.assert_allclose(found, [flow, final - flow @ final @ flow.T], atol=2e-4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"drift": [f"-k*{own} + c*{other} + 1" for own, other in zip(NAMES, NAMES[::-1], strict=True)]}, True),
        ({"drift": [f"-k*{own} + c*abs({other})" for own, other in zip(NAMES, NAMES[::-1], strict=True)]}, False),
        ({"drift": [f"-k*{own} + t*{other}" for own, other in zip(NAMES, NAMES[::-1], strict=True)]}, False),
        ({"drift": "poly:2"}, False),
        ({"drift": "poly:1", "noise": "levy"}, False),
        ({"drift": "poly:1", "growth": "g*x1"}, False),
    ],
)
def test_only_what_is_linear_takes_the_closed_route(options, expected):
    with jax.enable_x64(True):
        assert is_affine(scaled_problem(relaxation(0, 200)[0], ff.Model(**options)).equation) == expected


@pytest.mark.parametrize("options", [{"sigma": "full"}, {"fix": {"sigma:x1": 0}}], ids=str)
@pytest.mark.slow
def test_the_closed_derivatives_are_those_of_the_paths(options):
    with jax.enable_x64(True):
        problem = scaled_problem(relaxation(0, 8000, (0, 0.2))[0], ff.Model("poly:1", **options))
        moments, start = Moments.of(problem), starts(problem)[0]
        basis = coordinates_around(problem, start).basis
        closed = moments.slopes(start).reshape(2, -1, len(start)) @ basis
        moments.simulator.is_affine = False
        of_paths = moments.slopes(start).reshape(2, -1, len(start)) @ basis
    # The halves' noise is independent, so across them it drops out.
    np.testing.assert_allclose(
        (closed * closed[::-1]).sum(axis=(0, 1)) / (closed * of_paths[::-1]).sum(axis=(0, 1)), 1, atol=0.1
    )


@pytest.mark.slow
def test_it_is_found_from_no_guess():
    """From a start without drift, the search ends with one axis's noise at 0."""
    data, truth = relaxation(100)
    fit = ff.fit(data, drift="poly:1", trust="all")
    found, errors = np.array([(each.value, each.stderr) for each in fit.parameters.values()]).T
    assert fit.verdict == "ok"
    assert np.abs(found - truth).max() < 0.2
    assert np.abs((found - truth) / errors).max() < 3.5


def test_conditions_start_from_their_covariances_together(tmp_path):
    """Each has too few times for the drift, and the weak form's rule is too crude for such gaps."""
    lines = [",".join(["group", "time", *NAMES])]
    for group, times in enumerate([(0, 0.15, 0.8), (0, 0.4, 1.5)]):
        data, truth = relaxation(101, times=times)
        lines += [",".join(map(str, [group, time, *row])) for time, rows in data.items() for row in rows]
    (tmp_path / "plate.csv").write_text("\n".join(lines))
    with jax.enable_x64(True):
        data, model = data_and_model(tmp_path / "plate.csv", None, {"drift": "poly:1", "condition": "group"}, [])
        problem = joint_problem(data, model)
        found = problem.parameter_map.named(starts(problem)[0])
    assert np.abs(np.array([*found.values()]) - truth).max() < 0.4
