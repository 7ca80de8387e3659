"""The particle step against exact laws. Expectations are sums over all its variates, so they hold no sampling noise."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import fokkerfit as ff
from fokkerfit._forward.first_passage import arrivals
from fokkerfit._forward.step import Diffusion, Guard, Particle, Split, Variates
from fokkerfit._infer.simulation.draws import Leg
from fokkerfit._infer.simulation.simulator import Simulator
from fokkerfit._model.build import known_equation


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def process_of(model, guard=None):
    return Diffusion(*known_equation(model, ("x",)), guard)


def second_moment(process, steps, is_split):
    """Return E[weight × X²] at time 1, from the point 1, by Gauss's quadrature over each step's normal variate."""
    count, signs = (3, 2) if process.equation.brownian.varies else (6, 1)
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    tree = np.array(list(product(range(count * signs), repeat=steps)))
    length, unused = 1 / steps, jnp.zeros(2)

    def step(particle, given):
        number, normal, sign = given
        variates = Variates(normal[None], sign[None], unused[:1], unused[:1], unused)
        if is_split:
            return process.moved(particle, (number + 0.5) * length, length, variates, Split(length / 2, length / 2))[
                0
            ], 0
        return process.step(particle, number * length, length, variates), 0

    def value(normals, signs):
        first = process.born(jnp.ones(1), jnp.zeros(0), 0.5)
        last = jax.lax.scan(step, first, (jnp.arange(steps), normals, signs))[0]
        return last.weight[0] * last.z[0] ** 2

    values = jax.jit(jax.vmap(value))(nodes[tree % count], 2.0 * (tree // count) - 1)
    return np.average(values, weights=weights[tree % count].prod(axis=1))


# Under a growth x, Brownian motion from 1 has the size exp(1 + 1/6) at time 1, and is normal with mean 3/2.
SECOND_MOMENTS = {
    "Beneš": (ff.Model("tanh(x)", fix={"sigma:x": 1}), 3 + 2 * np.tanh(1)),
    "geometric": (ff.Model("x*t", sigma="x/2"), np.exp(1.25)),
    "growing": (ff.Model("0", growth="x", fix={"sigma:x": 1}), np.exp(7 / 6) * 3.25),
}


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("name", SECOND_MOMENTS)
def test_the_weak_order_is_two(name, is_split):
    model, exact = SECOND_MOMENTS[name]
    coarse, fine = (abs(second_moment(process_of(model), steps, is_split) - exact) for steps in (3, 6))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.3)
    assert fine < 0.01 * exact


def one_step(process, uniforms, normals):
    def end(uniform, normal):
        first = process.born(jnp.ones(1), jnp.zeros(0), 0.0)
        return process.step(first, 0.0, 1.0, Variates(normal[None], 0.0, 0.0, uniform[None], jnp.full(2, uniform)))

    return jax.jit(jax.vmap(end))(uniforms, normals)


@pytest.mark.parametrize("wall", ["absorb", "escape", "reflect"])
def test_one_long_step_of_brownian_motion_meets_a_wall_exactly(wall):
    """By the reflection principle the chance of touching 0 from 1 is 2 Φ(-1), and the reflected place is |1 + N|."""
    levels = (np.arange(300) + 0.5) / 300
    uniforms, normals = (grid.ravel() for grid in np.meshgrid(levels, stats.norm.ppf(levels)))
    cloud = one_step(process_of(ff.Model("0", fix={"sigma:x": 1}, **{wall: "x=0,"})), uniforms, normals)
    measured = {"absorb": cloud.z == 0, "escape": 1 - cloud.weight, "reflect": cloud.z}[wall]
    exact = stats.foldnorm(1).mean() if wall == "reflect" else 2 * stats.norm.cdf(-1)
    assert measured.mean() == pytest.approx(exact, abs=2e-3)


def test_a_state_switches_at_its_rate():
    fix = {"sigma:x": 1, "share:on": 0.5}
    process = process_of(ff.Model("on", states="off,on", rate={"off>on": "2", "on>off": "1"}, fix=fix))
    off = Particle(jnp.zeros(1), jnp.zeros(0), jnp.array([1.0, 0.0]), jnp.ones(1))
    cloud = jax.vmap(process.switched, (None, None, None, 0))(off, 0.0, 0.5, (np.arange(4000) + 0.5) / 4000)
    assert cloud.state[:, 1].mean() == pytest.approx(2 / 3 * (1 - np.exp(-1.5)), abs=5e-4)


@pytest.mark.parametrize("by_axis", [False, True])
def test_the_guard_brings_a_far_particle_back_and_leaves_a_near_one_alone(by_axis):
    model, still = ff.Model("-x^3", fix={"sigma:x": 1}), Variates(*np.zeros((5, 2))[:, :1])._replace(switches=(1, 1))

    def stepper(guard):
        process = process_of(model, guard)
        return jax.jit(lambda z: process.step(Particle.of(process.equation, z), 0.0, 0.05, still).z)

    guarded, unguarded, path = stepper(Guard(by_axis)), stepper(None), [np.array([1e4])]
    for _ in range(16):
        path.append(guarded(path[-1]))
    assert abs(unguarded(path[0])[0]) > 1e20
    assert (np.diff(np.ravel(path)) < 0).all() and 0 < path[-1][0] < 2
    np.testing.assert_allclose(guarded(np.ones(1)), unguarded(np.ones(1)), rtol=1e-14)


def test_the_mean_time_of_first_passage_is_the_distance_over_the_speed():
    equation, coefficients = known_equation(ff.Model("2", fix={"sigma:x": 1}), ("x",))
    rows, rng = np.tile(coefficients, (8000, 1)), np.random.default_rng(0)
    run = arrivals(equation, rows, np.zeros((8000, 1)), lambda z: z[:, 0] > 1, lambda z: z[:, 0] < 9, 0.002, 1e8, rng)
    assert run.has_arrived.all()
    assert run.times.mean() == pytest.approx(0.5, abs=4 * run.times.std() / np.sqrt(8000))


def test_a_leg_with_a_pace_is_that_of_a_faster_drift():
    rows, leg = np.linspace(-1, 1, 8)[:, None], Leg(0.0, 0.1, np.int32(5), np.int32(1), np.array([1, 2], np.uint32))

    def ends(rate, pace):
        equation, coefficients = known_equation(ff.Model("-k*x", fix={"k": rate, "sigma:x": 1}), ("x",))
        return next(Simulator(equation).ends(coefficients, rows, leg._replace(pace=pace)))

    np.testing.assert_allclose(ends(1, pace=1.5), ends(1.5, pace=1), atol=1e-6)
