"""The simulator: Strang splitting of the exact noise and an accurate flow. No far jump is lost or clipped."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from .._model.clouds import spread, thinned
from .._model.dynamics import Variates, arrived, noise_increment, stable_factors, switched
from .._model.equation import Equation, chunk_rows
from .._runtime import map_rows
from .edges import edges_around, no_edges, stepped_near_edges
from .flow import flow

_BLOCK = 400_000  # numbers moved together
_EXPLODED = 0.03  # the share of escapes past which following the rest is slow, and of no use
_MOST_STEPS = 200_000
_DEFORMATION = 0.05  # of the cloud in one step; the splitting error goes as its square
_FEWEST_STEPS = (24, 96, 192)  # for plain terms; for those that vary; and near an edge or a wall, where the order is 1
_SWITCHES = 0.2  # in one step; as for the deformation
_ROOM = 20  # the least distance between two walls, in deviations of one step's noise


def stable_draws(alpha: float | np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Variates with characteristic function exp(-|k|^α)."""
    return np.multiply(
        *stable_factors(alpha, rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.standard_exponential(shape))
    )


def advance(
    equation: Equation,
    coefficients: np.ndarray,
    z: np.ndarray,
    begin: float,
    end: float,
    rng: np.random.Generator,
    coarseness: float = 1.0,
    legs: int = 1,
) -> np.ndarray:
    """The particles at `end`, in scaled units. One that escaped to infinity is NaN, and all are if many did.

    If this is one of several `legs` of a run, it needs fewer steps.
    """
    z = as_particles(equation, coefficients, z, rng)
    if end - begin <= 1e-12 * abs(end):  # a step within the rounding of the time would never end
        return np.array(z, float)
    blocks = np.array_split(z, -(-z.size // _BLOCK))
    with np.errstate(all="ignore"):
        edges = no_edges(z.shape[1])
        if equation.brownian.varies:
            # Particles that start on an edge show by their drift which side of it they are on.
            rows = thinned(z, 256)
            ahead = rows[:, : equation.dimension] + 1e-3 * (end - begin) * equation.velocities(
                coefficients, rows, begin
            )
            edges = edges_around(equation, [coefficients], [rows], [ahead])
        return np.concatenate(
            [_advance(equation, coefficients, edges, part, begin, end, rng, coarseness, legs) for part in blocks]
        )


def paths(
    equation: Equation,
    coefficients: np.ndarray,
    z: np.ndarray,
    begin: float,
    times: Sequence[float] | np.ndarray,
    rng: np.random.Generator,
    coarseness: float = 1.0,
) -> list[np.ndarray]:
    """The same particles at each of the increasing `times`."""
    clouds = []
    for earlier, later in zip([begin, *times], times, strict=False):
        z = advance(equation, coefficients, z, earlier, later, rng, coarseness)
        clouds.append(z)
    return clouds


def as_particles(equation: Equation, coefficients: np.ndarray, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole particles. What the rows do not hold is drawn as at the start."""
    population = equation.population
    if population.is_plain or z.shape[1] > equation.dimension:
        return z
    if population.hidden and z.shape[1] < equation.dimension:
        normals = rng.standard_normal((len(z), len(population.hidden_columns)))
        z = np.hstack([z, population.hidden.first(coefficients[equation.where("hidden")], equation.scaling, normals)])
    parts = [equation.bounds.within(z), rng.standard_normal((len(z), population.traits))]
    if population.states:
        shares = population.states.shares(coefficients[equation.where("states")]).clip(0)
        parts.append(np.eye(len(shares))[rng.choice(len(shares), len(z), p=shares / shares.sum())])
    return np.hstack([*parts, np.ones((len(z), 1))])


def _advance(
    equation: Equation,
    coefficients: np.ndarray,
    edges: np.ndarray,
    z: np.ndarray,
    begin: float,
    end: float,
    rng: np.random.Generator,
    coarseness: float,
    legs: int,
) -> np.ndarray:
    def field(points: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        return _padded(equation.velocities(coefficients, points, time), points)

    is_plain, has_walls = equation.population.is_plain, equation.population.has_wall("reflect", "absorb", "escape")
    varying = equation.brownian.varies or equation.depends_on_time or has_walls
    now, owed, count, has_edges = begin, 0.0, 0, np.isfinite(edges).any()
    slack = max(coarseness, 1.0)
    longest = (end - begin) * min(0.25, coarseness * legs / _FEWEST_STEPS[int(varying) + int(has_edges or has_walls)])
    while True:
        centre, width, rate = _survey(equation, coefficients, z, now, longest, rng)
        step = max(min(longest, _DEFORMATION * coarseness / rate), (end - begin) / _MOST_STEPS)
        if not count:
            step /= 4  # A start at a point says nothing of the stiffness around it.
        for _ in range(min(2**count, 8)):
            left = end - now
            # The last steps shrink, so that particles are also seen just after a far jump.
            tapering = equation.has_jumps and coarseness <= 1 and step / 16 < left < 2 * step
            taken = left / 2 if tapering else min(step, left)
            z = _after_switches(equation, coefficients, z, now, taken / 2, rng)
            moved = _unless_stuck(equation, z, flow(field, z, now - owed, owed + taken / 2, centre, width, slack))
            moved = _unless_stuck(
                equation, z, moved + _noise(equation, coefficients, moved, now + taken / 2, taken, rng)
            )
            # The second half of the flow joins the next step's first, unless the state in between is needed.
            owed = taken / 2
            if taken == left or has_edges or not is_plain:
                moved, owed = flow(field, moved, now + owed, owed, centre, width, slack), 0.0
            if not is_plain:
                moved = _after_arrival(equation, coefficients, z, moved, now, taken, rng)
            z = stepped_near_edges(equation, coefficients, edges, z, moved, now, taken, rng) if has_edges else moved
            z = _after_switches(equation, coefficients, z, now + taken, taken / 2, rng)
            now += taken
            if taken == left:
                return z
        if np.isnan(z[:, 0]).mean() > _EXPLODED:
            return np.full_like(z, np.nan)
        count += count < 3


def _survey(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, time: float, step: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """The cloud's centre and width, and the rate at which the drift deforms nine tenths of it."""
    rows = z[np.linspace(0, len(z) - 1, 256).astype(int)]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return np.zeros(z.shape[1]), np.ones(z.shape[1]), 1e-300
    velocity = _padded(equation.velocities(coefficients, rows, time), rows)
    reach = np.abs(_noise(equation, coefficients, rows, time, step, rng)) + np.abs(step * velocity)
    width = spread(rows) + 1e-3 * np.nan_to_num(np.median(reach, axis=0))
    width = np.where(width > 0, width, width.max() or 1.0)
    nudge = _padded(rng.normal(size=(len(rows), equation.dimension)), rows)
    change = _padded(equation.velocities(coefficients, rows + 1e-3 * width * nudge, time), rows) - velocity
    rates = np.nan_to_num(np.linalg.norm(change / (1e-3 * width), axis=1) / np.linalg.norm(nudge, axis=1))
    if equation.population.switches:
        switches = np.nan_to_num(equation.switchings(coefficients, rows, time)).max(axis=1)
        rates = np.maximum(rates, switches * _DEFORMATION / _SWITCHES)
    if equation.population.walls:
        gaps = np.ptp(equation.bounds.places, axis=0) / _ROOM
        crossings = np.nan_to_num(equation.sigma_diagonals(coefficients, rows, time) / gaps).max(axis=1) ** 2
        rates = np.maximum(rates, crossings * _DEFORMATION)
    return np.median(rows, axis=0), width, max(float(np.quantile(rates, 0.9)), 1e-300)


def _padded(moves: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Nothing moves a particle's kind."""
    return moves if moves.shape == z.shape else np.hstack([moves, np.zeros((len(z), z.shape[1] - moves.shape[1]))])


def _unless_stuck(equation: Equation, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    if not equation.population.has_wall("absorb"):
        return after
    return np.where(_padded(equation.bounds.is_stuck(before[:, : equation.dimension]), before), before, after)


def _after_switches(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, time: float, step: float, rng: np.random.Generator
) -> np.ndarray:
    if not equation.population.switches:
        return z
    rule = partial(_switched, equation, coefficients, np.float64(time), np.float64(step))
    return map_rows(rule, chunk_rows(z), z, rng.random(len(z)))


def _after_arrival(
    equation: Equation,
    coefficients: np.ndarray,
    z: np.ndarray,
    moved: np.ndarray,
    time: float,
    step: float,
    rng: np.random.Generator,
) -> np.ndarray:
    if not (equation.population.walls or equation.population.growth):
        return moved
    rule = partial(_arrived, equation, coefficients, np.float64(time), np.float64(step))
    ends = moved[:, : equation.dimension]
    return map_rows(rule, chunk_rows(z), z, ends, 1 - rng.random(ends.shape))


def _noise(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, time: float, step: float, rng: np.random.Generator
) -> np.ndarray:
    shape = len(z), equation.dimension
    normal = signs = stable = np.zeros((len(z), 1))
    if equation.brownian.is_present:
        normal = rng.standard_normal(shape)
    if equation.brownian.varies:
        signs = rng.choice([-1.0, 1.0], shape)
    if equation.has_jumps:
        stable = stable_draws(float(equation.alpha(coefficients)), shape, rng)

    def increments(rows: np.ndarray, *variates: np.ndarray) -> jax.Array:
        return _increments(equation, coefficients, rows, np.float64(time), np.float64(step), Variates(*variates))

    return _padded(map_rows(increments, chunk_rows(z), z, normal, signs, stable), z)


_increments = jax.jit(jax.vmap(noise_increment, in_axes=(None, None, 0, None, None, 0)))
_switched = jax.jit(jax.vmap(switched, in_axes=(None, None, None, None, 0, 0)))
_arrived = jax.jit(jax.vmap(arrived, in_axes=(None, None, None, None, 0, 0, 0)))
