"""The simulator: Strang splitting of the exact noise and an accurate flow. No far jump is lost or clipped."""

from collections.abc import Sequence

import jax
import numpy as np

from .._model.clouds import spread, thinned
from .._model.dynamics import Variates, noise_increment, stable_factors
from .._model.equation import Equation, chunk_rows
from .._runtime import map_rows
from .edges import edges_around, no_edges, stepped_near_edges
from .flow import flow

_BLOCK = 400_000  # numbers moved together
_EXPLODED = 0.03  # the share of escapes past which following the rest is slow, and of no use
_MOST_STEPS = 200_000
_DEFORMATION = 0.05  # of the cloud in one step; the splitting error goes as its square
_FEWEST_STEPS = (24, 96, 192)  # for plain terms; for those that vary; and near an edge, where the order is only 1


def stable_draws(alpha: float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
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
) -> np.ndarray:
    """The particles at `end`, in scaled units. One that escaped to infinity is NaN, and all are if many did."""
    if end - begin <= 1e-12 * abs(end):  # a step within the rounding of the time would never end
        return np.array(z, float)
    blocks = np.array_split(z, -(-z.size // _BLOCK))
    with np.errstate(all="ignore"):
        edges = no_edges(z.shape[1])
        if equation.brownian.varies:
            # Particles that start on an edge show by their drift which side of it they are on.
            rows = thinned(z, 256)
            ahead = rows + 1e-3 * (end - begin) * equation.velocities(coefficients, rows, begin)
            edges = edges_around(equation, [coefficients], [rows], [ahead])
        return np.concatenate(
            [_advance(equation, coefficients, edges, part, begin, end, rng, coarseness) for part in blocks]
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


def _advance(
    equation: Equation,
    coefficients: np.ndarray,
    edges: np.ndarray,
    z: np.ndarray,
    begin: float,
    end: float,
    rng: np.random.Generator,
    coarseness: float,
) -> np.ndarray:
    def field(points: np.ndarray, time: np.ndarray | float) -> np.ndarray:
        return equation.velocities(coefficients, points, time)

    varying = equation.brownian.varies or equation.depends_on_time
    now, owed, count, has_edges = begin, 0.0, 0, np.isfinite(edges).any()
    longest = (end - begin) * min(0.25, coarseness / _FEWEST_STEPS[int(varying) + int(has_edges)])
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
            moved = flow(field, z, now - owed, owed + taken / 2, centre, width)
            moved = moved + _noise(equation, coefficients, moved, now + taken / 2, taken, rng)
            # The second half of the flow joins the next step's first, unless the state in between is needed.
            owed = taken / 2
            if taken == left or has_edges:
                moved, owed = flow(field, moved, now + owed, owed, centre, width), 0.0
            z = stepped_near_edges(equation, coefficients, edges, z, moved, now, taken, rng) if has_edges else moved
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
    velocity = equation.velocities(coefficients, rows, time)
    reach = np.abs(_noise(equation, coefficients, rows, time, step, rng)) + np.abs(step * velocity)
    width = spread(rows) + 1e-3 * np.nan_to_num(np.median(reach, axis=0))
    width = np.where(width > 0, width, width.max() or 1.0)
    nudge = rng.normal(size=rows.shape)
    change = (equation.velocities(coefficients, rows + 1e-3 * width * nudge, time) - velocity) / (1e-3 * width)
    rates = np.nan_to_num(np.linalg.norm(change, axis=1) / np.linalg.norm(nudge, axis=1))
    return np.median(rows, axis=0), width, max(float(np.quantile(rates, 0.9)), 1e-300)


def _noise(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, time: float, step: float, rng: np.random.Generator
) -> np.ndarray:
    normal = signs = stable = np.zeros((len(z), 1))
    if equation.brownian.is_present:
        normal = rng.standard_normal(z.shape)
    if equation.brownian.varies:
        signs = rng.choice([-1.0, 1.0], z.shape)
    if equation.has_jumps:
        stable = stable_draws(float(equation.alpha(coefficients)), z.shape, rng)

    def increments(rows: np.ndarray, *variates: np.ndarray) -> jax.Array:
        return _increments(equation, coefficients, rows, np.float64(time), np.float64(step), Variates(*variates))

    return map_rows(increments, chunk_rows(z), z, normal, signs, stable)


_increments = jax.jit(jax.vmap(noise_increment, in_axes=(None, None, 0, None, None, 0)))
