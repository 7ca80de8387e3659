"""The simulator: it runs clouds of particles with the steps of `Diffusion`, whose lengths it chooses as it goes.

It is meant to be right in any units and far out in the tails, so it does not limit the drift as a fit does. It checks
the error of every particle's step, and integrates the drift of the few that fail with a stiff solver.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._model.arrays import Array, Scalar
from .._model.clouds import spread, thinned
from .._model.equation import Equation, chunk_rows
from .._runtime import map_rows
from .edges import edges_around, no_edges, stepped_near_edges
from .flow import is_smooth, stiff_flow
from .step import Diffusion, Particle, Split, Variates, draw_noise

SCOUTING = 8  # the coarseness of pilots, which only show where the population goes
_BLOCK = 400_000  # numbers moved together
_NETWORK_ROWS = 4096  # moved together, so that their units stay in the cache
_EXPLODED = 0.03  # the share of escapes past which following the rest is slow, and of no use
_MOST_STEPS = 200_000
_DEFORMATION = 0.05  # of the cloud in one step; the splitting error goes as its square
_FEWEST_STEPS = (24, 96, 192)  # for plain terms; for those that vary; and near an edge or a wall, where the order is 1
_SWITCHES = 0.2  # in one step; as for the deformation
_ROOM = 20  # the least distance between two walls, in deviations of one step's noise
_SURVEYED = 256  # particles, from which the step's length is chosen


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
    """Return the particles at `end`, in scaled units. One that escaped to infinity is NaN, and all are if many did.

    `coarseness` is a factor on the steps' length. If this is one of several `legs` of a run, it needs fewer steps.
    """
    z = as_particles(equation, coefficients, z, rng)
    if end - begin <= 1e-12 * abs(end):  # a step within the rounding of the time would never end
        return np.array(z, float)
    with np.errstate(all="ignore"):
        edges = no_edges(equation.dimension)
        if equation.brownian.varies:
            # Particles that start on an edge show by their drift which side of it they are on.
            rows = thinned(z, _SURVEYED)
            nudge = 1e-3 * (end - begin) * equation.velocities(coefficients, rows, begin)
            edges = edges_around(equation, [coefficients], [rows], [rows[:, : equation.dimension] + nudge])
        run = _Run(equation, coefficients, edges, coarseness, rng)
        blocks = np.array_split(z, -(-z.size // _BLOCK))
        return np.concatenate([run.advance(block, begin, end, legs) for block in blocks])


def paths(
    equation: Equation,
    coefficients: np.ndarray,
    z: np.ndarray,
    begin: float,
    times: Sequence[float] | np.ndarray,
    rng: np.random.Generator,
    coarseness: float = 1.0,
    legs: int = 1,
) -> list[np.ndarray]:
    """Return the same particles at each of the increasing `times`."""
    clouds = []
    for earlier, later in pairwise([begin, *times]):
        z = advance(equation, coefficients, z, earlier, later, rng, coarseness, legs)
        clouds.append(z)
    return clouds


def as_particles(equation: Equation, coefficients: np.ndarray, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Complete rows to whole particles of weight 1. What they do not hold is drawn as at the start."""
    population = equation.population
    if population.is_plain or z.shape[1] > equation.dimension:
        return z
    if population.hidden and z.shape[1] < equation.dimension:
        normals = rng.standard_normal((len(z), len(population.hidden_columns)))
        z = np.hstack([z, population.hidden.first(coefficients[equation.where("hidden")], equation.scaling, normals)])
    traits, state = rng.standard_normal((len(z), population.traits)), z[:, :0]
    if population.states:
        shares = population.states.shares(coefficients[equation.where("states")]).clip(0)
        state = np.eye(len(shares))[rng.choice(len(shares), len(z), p=shares / shares.sum())]
    return np.hstack(Particle(equation.bounds.within(z), traits, state, np.ones((len(z), 1))))


class _Survey(NamedTuple):
    """What a few of its particles say of a cloud."""

    centre: np.ndarray
    width: np.ndarray  # the unit in which a step's error is measured
    rate: float  # at which the drift deforms nine tenths of the cloud


@dataclass(frozen=True)
class _Run:
    """One call of the simulator. A cloud is an array with a row for each particle."""

    equation: Equation
    coefficients: np.ndarray
    edges: np.ndarray  # where the noise vanishes
    coarseness: float
    rng: np.random.Generator

    def advance(self, cloud: np.ndarray, begin: float, end: float, legs: int) -> np.ndarray:
        """Survey the cloud, take a few steps of the length that suits it, and so on to the end."""
        equation, population = self.equation, self.equation.population
        has_edges, has_walls = np.isfinite(self.edges).any(), population.has_wall("reflect", "absorb", "escape")
        varies = equation.brownian.varies or equation.depends_on_time or has_walls
        fewest = _FEWEST_STEPS[int(varies) + int(has_edges or has_walls)]
        longest = (end - begin) * min(0.25, self.coarseness * legs / fewest)
        # The drift after a step's noise is owed to the next step, unless the place in between is needed.
        defers_drift = population.is_plain and not has_edges
        now, owed = begin, 0.0
        for surveys in count():
            survey = self._survey(cloud, now, longest)
            planned = max(min(longest, _DEFORMATION * self.coarseness / survey.rate), (end - begin) / _MOST_STEPS)
            if not surveys:
                planned /= 4  # A start at a point says nothing of the stiffness around it.
            for _ in range(2 ** min(surveys, 3)):
                left = end - now
                # The last steps shrink, so that particles are also seen just after a far jump.
                tapers = equation.has_jumps and self.coarseness <= 1 and planned / 16 < left < 2 * planned
                length = left / 2 if tapers else min(planned, left)
                half = length / 2
                start = self._switched(cloud, now, half)
                variates = self._draw(len(cloud))
                if population.walls or population.growth:
                    variates = variates._replace(walls=1 - self.rng.random((len(cloud), equation.dimension)))
                split = Split(owed + half) if defers_drift else Split(half, half)
                cloud = self._moved(start, now + half, length, split, variates, survey)
                if has_edges:
                    cloud = stepped_near_edges(
                        equation, self.coefficients, self.edges, start, cloud, now, length, self.rng
                    )
                now, owed = now + length, half
                cloud = self._switched(cloud, now, half)
                if length == left:
                    return self._moved(cloud, end, 0.0, Split(owed), variates, survey) if defers_drift else cloud
            if np.isnan(cloud[:, 0]).mean() > _EXPLODED:
                break
        return np.full_like(cloud, np.nan)

    def _draw(self, particles: int) -> Variates:
        return draw_noise(self.equation, self.equation.alpha(self.coefficients), particles, self.rng)

    def _switched(self, cloud: np.ndarray, s: float, duration: float) -> np.ndarray:
        if not self.equation.population.switches:
            return cloud
        rule = partial(_switched, self.equation, self.coefficients, np.float64(s), np.float64(duration))
        return map_rows(rule, chunk_rows(cloud), cloud, self.rng.random(len(cloud)))

    def _moved(
        self, cloud: np.ndarray, middle: float, length: float, split: Split, variates: Variates, survey: _Survey
    ) -> np.ndarray:
        """Apply `Diffusion.moved`. Where its drift is too inexact, take the step again with the stiff solver's."""
        equation, dimension = self.equation, self.equation.dimension
        size = min(chunk_rows(cloud), _NETWORK_ROWS) if equation.has_network else chunk_rows(cloud)

        def explicit(rows: np.ndarray, split: Split, chosen: np.ndarray | slice) -> np.ndarray:
            clock = np.array([middle, length, max(self.coarseness, 1.0)]), jax.tree.map(np.float64, split)
            rule = partial(_moved, equation, self.coefficients, *clock, survey.width[:dimension])
            return map_rows(rule, size, rows, *(np.asarray(numbers)[chosen] for numbers in variates))

        def implicit(rows: np.ndarray, s: float, duration: float) -> np.ndarray:
            start = rows[:, :dimension]
            rows = stiff_flow(self._field, rows, s, duration, survey.centre, survey.width)
            if equation.population.walls:
                inside = equation.bounds.within(rows[:, :dimension])
                rows[:, :dimension] = np.where(equation.bounds.is_stuck(start), start, inside)
            return rows

        moved = explicit(cloud, split, slice(None))
        failed = np.flatnonzero(np.isnan(moved[:, 0]))
        failed = failed[np.isfinite(cloud[failed]).all(axis=1)]
        if failed.size:
            rows = implicit(cloud[failed], middle - float(split.before), float(split.before))
            rows = explicit(rows, jax.tree.map(np.zeros_like, split), failed)
            moved[failed] = rows if split.after is None else implicit(rows, middle, float(split.after))
        return moved

    def _field(self, cloud: np.ndarray, s: np.ndarray | float) -> np.ndarray:
        """Return the velocity of whole rows, which is 0 but in their coordinates."""
        return _widened(self.equation.velocities(self.coefficients, cloud, s), cloud)

    def _survey(self, cloud: np.ndarray, s: float, length: float) -> _Survey:
        equation, coefficients = self.equation, self.coefficients
        rows = cloud[np.linspace(0, len(cloud) - 1, _SURVEYED).astype(int)]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if not len(rows):
            return _Survey(np.zeros(cloud.shape[1]), np.ones(cloud.shape[1]), 1e-300)
        # A cloud at one point has no width, so it takes a little of what one step would give it.
        velocity, rule = (
            self._field(rows, s),
            partial(_noise, equation, coefficients, np.float64(s), np.float64(length)),
        )
        noise = map_rows(rule, _SURVEYED, rows, *map(np.asarray, self._draw(len(rows))))
        reach = np.abs(_widened(noise, rows)) + np.abs(length * velocity)
        width = spread(rows) + 1e-3 * np.nan_to_num(np.median(reach, axis=0))
        width = np.where(width > 0, width, width.max() or 1.0)
        # The rate of deformation is |J u| / |u|, for the drift's Jacobian J and a random direction u, in widths.
        direction = _widened(self.rng.normal(size=(len(rows), equation.dimension)), rows)
        change = (self._field(rows + 1e-3 * width * direction, s) - velocity) / (1e-3 * width)
        rates = np.nan_to_num(np.linalg.norm(change, axis=1) / np.linalg.norm(direction, axis=1))
        if equation.population.switches:
            switches = np.nan_to_num(equation.switchings(coefficients, rows, s)).max(axis=1)
            rates = np.maximum(rates, switches * _DEFORMATION / _SWITCHES)
        if equation.population.walls:
            gaps = np.ptp(equation.bounds.places, axis=0) / _ROOM
            crossings = np.nan_to_num(equation.sigma_diagonals(coefficients, rows, s) / gaps).max(axis=1) ** 2
            rates = np.maximum(rates, crossings * _DEFORMATION)
        return _Survey(np.median(rows, axis=0), width, max(float(np.quantile(rates, 0.9)), 1e-300))


def _widened(moves: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Pad moves of the coordinates with zeros for the rest of each row."""
    return moves if moves.shape == rows.shape else np.pad(moves, ((0, 0), (0, rows.shape[1] - moves.shape[1])))


@jax.jit
def _moved(
    equation: Equation, coefficients: Array, clock: Array, split: Split, width: Array, rows: Array, *variates: Array
) -> Array:
    """Return the rows after a step, with NaN where the error of the drift is too large."""
    middle, length, slack = clock

    def one(row: Array, variates: Variates) -> Array:
        process = Diffusion(equation, coefficients, guard=None)
        particle, drifts = process.moved(Particle.of(equation, row), middle, length, variates, split)
        is_exact = jnp.array([is_smooth(*drift.moves, width, slack) for drift in drifts]).all()
        return jnp.where(is_exact, particle.row, jnp.nan)

    return jax.vmap(one)(rows, Variates(*variates))


@jax.jit
def _noise(equation: Equation, coefficients: Array, s: Scalar, length: Scalar, rows: Array, *variates: Array) -> Array:
    noise = jax.vmap(Diffusion(equation, coefficients).noise, (0, None, None, 0))
    return noise(Particle.of(equation, rows), s, length, Variates(*variates))


@jax.jit
def _switched(
    equation: Equation, coefficients: Array, s: Scalar, duration: Scalar, rows: Array, uniforms: Array
) -> Array:
    switched = jax.vmap(Diffusion(equation, coefficients).switched, (0, None, None, 0))
    return switched(Particle.of(equation, rows), s, duration, uniforms).row
