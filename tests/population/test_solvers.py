"""The mesh and the particles, each against a closed form for each feature, or else against each other."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, quad
from scipy.linalg import expm
from scipy.stats import norm

import fokkerfit as ff

ROWS = 40_000
KS = 1.7  # over the root of the rows; exceeded by one true sample in 160


def both(initial, time, **options):
    """Where the size changes, each row costs eight particles."""
    model, rows = ff.Model(**options), ROWS // (5 if {"growth", "escape"} & set(options) else 1)
    return ff.evolve(model, initial, [time]), ff.simulate(model, initial, [time], rows)[time][:, 0]


def agree(solution, rows, x, density, stuck_below=0.0, tolerance=3e-3):
    np.testing.assert_allclose(solution.density(x, solution.times[0]), density, atol=tolerance * density.max())
    below = stuck_below + cumulative_trapezoid(density, x, initial=0)
    assert (
        np.abs(np.searchsorted(np.sort(rows), x[:-1], "right") / len(rows) - below[:-1]).max() < KS / len(rows) ** 0.5
    )


def test_a_floor_gives_smoluchowskis_sediment():
    x, start, v, t = np.linspace(0, 6, 3001), 1.0, 1.5, 0.8
    root = np.sqrt(t)
    density = norm.pdf(x, start - v * t, root) + np.exp(2 * v * start) * norm.pdf(x, -start - v * t, root)
    density += 2 * v * np.exp(-2 * v * x) * norm.sf(x + start - v * t, 0, root)
    agree(*both("point(1)", t, drift="-1.5", reflect="x=0,", fix={"sigma:x": 1}), x, density)


@pytest.mark.parametrize("wall", ["absorb", "escape"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wall_that_takes_particles_has_an_image(wall, sign):
    depth, v, t = np.linspace(0, 6, 3001), -0.6, 1.0
    density = norm.pdf(depth, 1 + v * t) - np.exp(-2 * v) * norm.pdf(depth, -1 + v * t)
    left = norm.cdf(1 + v * t) - np.exp(-2 * v) * norm.cdf(-1 + v * t)
    ends = {wall: "x=3," if sign > 0 else "x=,3"}
    solution, rows = both(f"point({3 + sign})", t, drift=f"{sign * v}", fix={"sigma:x": 1}, **ends)
    share = 1 if wall == "absorb" else left
    np.testing.assert_allclose(
        solution.density(3 + sign * depth, t), density / share, atol=3e-3 * density.max() / share
    )
    assert solution.sizes[0] == pytest.approx(share, 1e-3)
    assert np.mean(rows == 3) == pytest.approx((1 - left) * (wall == "absorb"), abs=0.008)
    mean = np.trapezoid(depth * density, depth) / share
    assert np.mean(sign * (rows - 3)) == pytest.approx(mean, abs=3 * rows.std() / len(rows) ** 0.5)


@pytest.mark.slow
def test_alleles_fix_as_kimura_found():
    """Without selection the heterozygosity falls as exp(-t / 2N). With it, the end is decided by 4Ns."""
    options = {"drift": "s*x*(1-x)", "sigma": "sqrt(x*(1-x)/20)", "absorb": "x=0,1"}
    solution, rows = both("point(0.3)", 25, **options, fix={"s": 0})
    x, wanted = np.linspace(0, 1, 2001), 0.21 * np.exp(-25 / 20)
    assert np.trapezoid(x * (1 - x) * solution.density(x, 25), x) == pytest.approx(wanted, 2e-3)
    assert np.mean(rows * (1 - rows)) == pytest.approx(wanted, abs=1.5e-3)
    rows = ff.simulate(ff.Model(**options, fix={"s": 0.05}), "point(0.3)", [150], 10_000)[150]
    assert rows.mean() == pytest.approx(np.expm1(-0.6) / np.expm1(-2), abs=0.015)


def test_a_circle_wraps_a_normal_law():
    x = np.linspace(-np.pi, np.pi, 3001)
    density = sum(norm.pdf(x + 2 * np.pi * turn, 2 + 3 * 0.7, np.sqrt(0.04 + 0.7)) for turn in range(-2, 4))
    agree(*both("normal(2, 0.2)", 0.7, drift="3", periodic="x=-pi,pi", fix={"sigma:x": 1}), x, density)


def test_jumps_on_a_circle_wrap_a_cauchy_law():
    x, options = np.linspace(0, 2 * np.pi, 3001), {"noise": "levy", "fix": {"alpha": 1, "epsilon:x": 0.5}}
    density = np.sinh(0.5) / (np.cosh(0.5) - np.cos(x - 1)) / (2 * np.pi)
    agree(*both("point(0)", 1, drift="1", periodic="x=0,2*pi", **options), x, density)


def test_linear_growth_tilts_a_normal_law():
    x, r, t, first = np.linspace(-5, 7, 3001), 0.8, 1.2, 0.25
    solution, rows = both("normal(0, 0.5)", t, drift="0", growth=f"0.3 + {r}*x", fix={"sigma:x": 1})
    agree(solution, rows, x, norm.pdf(x, r * (first * t + t**2 / 2), np.sqrt(first + t)))
    assert np.log(solution.sizes[0]) == pytest.approx(0.3 * t + r**2 * (first * t**2 / 2 + t**3 / 6), abs=1e-3)
    assert len(np.unique(rows)) > 0.98 * len(rows)


@pytest.mark.parametrize("law, spread", [("normal", 0.5), ("lognormal", 0.3)])
def test_a_varying_production_mixes_normal_laws(law, spread):
    x, traits, fade = np.linspace(-2, 9, 3001), np.linspace(-6, 6, 601), np.exp(-1.5)
    rates = 2 + spread * traits if law == "normal" else 2 * np.exp(spread * traits)
    width = np.sqrt(0.04 * fade**2 + 0.045 * (1 - fade**2))
    density = norm.pdf(x[:, None], rates * (1 - fade), width) @ norm.pdf(traits) * 0.02
    fix = {"p": 2, "spread:p": spread, "sigma:x": 0.3}
    agree(*both("normal(0, 0.2)", 1.5, drift="p - x", vary=f"p={law}", fix=fix), x, density)


def test_a_varying_pace_mixes_relaxations():
    x, traits = np.linspace(-2, 4, 3001), np.linspace(-6, 6, 601)
    rates = np.exp(0.4 * traits)
    widths = np.sqrt(0.04 * np.exp(-2 * rates) - 0.125 * np.expm1(-2 * rates) / rates)
    density = norm.pdf(x[:, None], 2 * np.exp(-rates), widths) @ norm.pdf(traits) * 0.02
    agree(*both("normal(2, 0.2)", 1, drift="-x", vary="drift", fix={"sigma:x": 0.5, "spread:drift": 0.4}), x, density)


def test_a_varying_sigma_mixes_widths():
    x, traits = np.linspace(-9, 9, 3001), np.linspace(-6, 6, 601)
    density = norm.pdf(x[:, None], 0, np.hypot(0.2, np.exp(0.3 * traits))) @ norm.pdf(traits) * 0.02
    agree(*both("normal(0, 0.2)", 1, drift="0", vary="sigma:x", fix={"sigma:x": 1, "spread:sigma:x": 0.3}), x, density)


def test_two_states_follow_their_characteristic_function():
    """In Fourier space each state's law obeys a linear equation of its own."""
    x, waves = np.linspace(-3, 6, 1501), np.linspace(0, 30, 601)
    switching = np.array([[-1.5, 0.7], [1.5, -0.7]])
    exponents = [switching + np.diag([0, 3j * k]) - 0.5 * (0.3 * k) ** 2 * np.eye(2) for k in waves]
    transform = np.array([(expm(each) @ [0.8, 0.2]).sum() for each in exponents]) * np.exp(-0.02 * waves**2)
    density = np.trapezoid((transform * np.exp(-1j * x[:, None] * waves)).real, waves) / np.pi
    options = {"states": "off,on", "rate": ["off>on: 1.5", "on>off: 0.7"], "fix": {"share:on": 0.2, "sigma:x": 0.3}}
    agree(*both("normal(0, 0.2)", 1, drift="3*on", **options), x, density)


def test_an_oscillator_seen_by_its_position_stays_normal():
    x, matrix, noise = np.linspace(-4, 4, 2001), np.array([[0, 1], [-4, -0.5]]), np.diag([0, 0.64])
    flow = expm(1.3 * matrix)
    added = quad(lambda t: (expm(t * matrix) @ noise @ expm(t * matrix).T)[0, 0], 0, 1.3)[0]
    density = norm.pdf(x, (flow @ [1, 0.5])[0], np.sqrt((flow @ np.diag([0.04, 0.09]) @ flow.T)[0, 0] + added))
    options = {"drift": ["x: v", "v: -4*x - 0.5*v"], "hidden": "v", "fix": {"sigma:x": 0, "sigma:v": 0.8}}
    agree(*both("x: normal(1, 0.2), v: normal(0.5, 0.3)", 1.3, **options), x, density, tolerance=0.01)


@pytest.mark.slow
def test_all_at_once_the_mesh_agrees_with_the_particles():
    solution, rows = both(
        "uniform(0.5, 1.5)",
        1,
        drift="p*on - x",
        reflect="x=0,",
        absorb="x=,2",
        growth="0.5*x - on",
        vary="p",
        states="off,on",
        rate=["off>on: 2*x", "on>off: 1"],
        fix={"p": 3, "spread:p": 0.3, "share:on": 0.3, "sigma:x": 0.6},
    )
    x = np.linspace(0, 2, 2001)
    assert 0.05 < np.mean(rows == 2) < 0.5
    agree(solution, rows, x, solution.density(x, 1))


@pytest.mark.slow
def test_a_stuck_coordinate_leaves_the_other_to_move():
    model = ff.Model(drift=["-1", "x - y"], absorb="x=0,", reflect="y=,1", fix={"sigma:x": 1, "sigma:y": 0.5})
    start = "normal(1, 0.2), normal(0.3, 0.2)"
    rows, density = ff.simulate(model, start, [1], ROWS)[1], ff.evolve(model, start, [1])._densities[1]
    for places in ([1e-9, 0], [1e-9, 0.5], [0.7, 0.5], [9, 0.9]):
        share = density.between(np.full((1, 2), -np.inf), np.array([places]))[0]
        assert np.mean((rows <= places).all(axis=1)) == pytest.approx(share, abs=0.008)
