"""The model in scaled units: the parts of the equation, and the blocks of coefficients that they bring."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._formula import Tree, names
from .._runtime import map_rows
from .arrays import Array, Scalar
from .blocks import Block, SharedUnknowns
from .conditions import Each
from .drifts.family import Drift
from .measurement.chain import Measurement
from .measurement.step import Nuisance
from .noise import Brownian, Jumps
from .population.variation import WHOLE_DRIFT
from .population.walls import Bounds
from .population.whole import Population
from .records import record, saved, static
from .scaling import Place, Scaling

_NO_ALPHA = 1.5  # stands in where there are no jumps, whose rate is then 0


class Placed(NamedTuple):
    """A block, and the place of its coefficients."""

    block: Block
    where: slice  # in the vector of coefficients


@saved("equation", "scaling drift brownian jumps columns unknowns measurement population each")
@record
class Equation:
    """The whole model in scaled units, as a function of one vector of coefficients.

    A particle moves by dZ = a ds + σ dB + ε dL. The `population` says what else befalls it, and the `measurement` how
    it is recorded. Ask the equation what a model has, rather than the options with which the user stated it.

    Wherever a method takes a point z, it also takes a whole particle: see `Population`. A bare point stands for a
    typical particle there.
    """

    scaling: Scaling
    drift: Drift
    brownian: Brownian
    jumps: Jumps
    columns: tuple[str, ...] = static()  # the measured ones, and then any hidden
    unknowns: tuple[str, ...] = static()  # of formulas and functions
    measurement: Measurement = Measurement()
    population: Population = Population()
    each: Each | None = None  # only in the equation of a joint fit, which is never run or saved

    @cached_property
    def blocks(self) -> dict[str, Placed]:
        """Every part that can bring unknowns, by name. Saved coefficients are in this order, so new ones go last."""
        states = self.population.states
        parts = {
            "drift": self.drift,
            "unknowns": SharedUnknowns(self.unknowns, frozenset(states.factors if states else ())),
        }
        parts |= {"brownian": self.brownian, "jumps": self.jumps, **self.population.blocks}
        for number, step in enumerate(self.measurement.steps):
            parts |= {f"step {number}": step, f"nuisance {number}": step.nuisance}
        parts |= {"each": self.each} if self.each else {}
        ends = accumulate(block.size for block in parts.values())
        return {
            name: Placed(block, slice(end - block.size, end))
            for (name, block), end in zip(parts.items(), ends, strict=True)
        }

    def where(self, name: str) -> slice:
        """Return the place of a block's coefficients."""
        return self.blocks[name].where

    @property
    def motion(self) -> slice:
        """The place of the coefficients before the instrument's own."""
        return slice(self.where(["jumps", *self.population.blocks][-1]).stop)

    def of_step(self, number: int) -> slice:
        """Return the place of all coefficients of one step of the measurement: the named ones, then the nuisance."""
        return slice(self.where(f"step {number}").start, self.where(f"nuisance {number}").stop)

    @property
    def is_nuisance(self) -> np.ndarray:
        """For each coefficient, whether it is one of the instrument's that have no names."""
        return np.concatenate([np.full(block.size, isinstance(block, Nuisance)) for block, _ in self.blocks.values()])

    @cached_property
    def random_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """The places of the coefficients that are random effects, and of each one's variance."""
        pairs = [np.zeros((2, 0), int)]
        for number, step in enumerate(self.measurement.steps):
            variances = step.nuisance.variances
            if variances is not None:
                places = np.array([step.size + np.arange(len(variances)), variances])
                pairs.append(self.of_step(number).start + places)
        effects, variances = np.hstack(pairs)
        return effects, variances

    @property
    def dimension(self) -> int:
        return len(self.columns)

    @property
    def seen(self) -> int:
        """How many of the coordinates are measured."""
        return self.dimension - len(self.population.hidden_columns)

    @property
    def seen_columns(self) -> tuple[str, ...]:
        return self.columns[: self.seen]

    @property
    def seen_scaling(self) -> Scaling:
        return self.scaling.leading(self.seen)

    @property
    def bounds(self) -> Bounds:
        """The walls, in scaled units."""
        walls = self.population.walls
        return Bounds.none(self.dimension) if walls is None else walls.scaled(self.scaling)

    @property
    def size(self) -> int:
        return sum(block.size for block, _ in self.blocks.values())

    @property
    def neutral(self) -> np.ndarray:
        """Coefficients from which a search can start."""
        return np.concatenate([block.neutral for block, _ in self.blocks.values()])

    @property
    def has_network(self) -> bool:
        """Whether the drift's coefficients have no names."""
        return self.drift.prior is not None and not self.drift.names(self.columns)

    @property
    def has_jumps(self) -> bool:
        return self.jumps.size > 0

    def formula_names(self, but: Block | None = None) -> tuple[str, ...]:
        """Return the names in the formulas of every block `but` one, in reading order."""
        return names(*(tree for block, _ in self.blocks.values() if block is not but for tree in block.formulas))

    @property
    def names_time(self) -> bool:
        """Whether a formula of the motion has t in it."""
        return "t" in names(*self.motion_formulas)

    @property
    def motion_formulas(self) -> list[Tree]:
        """The formulas of all but the measurement, beginning with the drift's."""
        blocks = self.drift, self.brownian, *self.population.blocks.values()
        return [tree for block in blocks for tree in block.formulas]

    @property
    def depends_on_time(self) -> bool:
        """Whether the motion may depend on the time. A drift function's use of it can only be found by trying it."""
        return self.drift.may_read_time or self.names_time

    def drawn(self, best: np.ndarray, errors: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw rows of coefficients, best + errors @ N(0, I), with which particles can be run."""
        return self.within_ranges(best + rng.standard_normal((count, errors.shape[1])) @ errors.T)

    def within_ranges(self, draws: np.ndarray) -> np.ndarray:
        """Clip rows of coefficients in place, where a value out of range has no meaning: jumps and states' shares."""
        for block, where in (self.blocks[name] for name in ("jumps", "states") if name in self.blocks):
            draws[:, where] = draws[:, where].clip(*block.ranges.T)
        return draws

    def to_x(self, z: np.ndarray) -> np.ndarray:
        """Convert the first k coordinates (n, k) to the user's units. One that is stuck to a wall is exactly there."""
        count, walls = z.shape[1], self.population.walls
        x = self.scaling.leading(count).to_x(z)
        if walls is None:
            return x
        low, high = walls.places[:, :count]
        nearest_wall = np.where(x - low < high - x, low, high)
        return np.where(self.bounds.on(slice(count)).is_stuck(z), nearest_wall, x.clip(low, high))

    def place(self, coefficients: Array, z: Array, s: Scalar) -> Place:
        """Return all that a formula can read at this point and time."""
        return self._individual(coefficients, z, s)[1]

    def seen_place(self, coefficients: Array, z: Array, s: Scalar) -> Place:
        """Return the same for a step of the measurement. `z` may have many rows, and only the measured coordinates."""
        seen, place = self.seen, self._individual(coefficients, z, s, is_held=False)[1]
        hidden = self.scaling.scale[seen:] * (z[..., seen : self.dimension] if z.shape[-1] > seen else 0)
        values = {name: hidden[..., i] for i, name in enumerate(self.population.hidden_columns)}
        return Place(z[..., :seen], s, self.seen_scaling, self.seen_columns, place.unknowns | values)

    def _individual(self, coefficients: Array, z: Array, s: Scalar, is_held: bool = True) -> tuple[Array, Place]:
        """Return one particle's own coefficients, and its place. With `is_held` that is brought within the walls."""
        population, states = self.population, self.population.state_names
        z, kind = z[..., : self.dimension], z[..., self.dimension :]  # the kind is empty for a bare point
        if population.variation and kind.shape[-1]:
            traits = kind[: population.traits]
            coefficients = population.variation.applied(coefficients[self.where("variation")], coefficients, traits)
        values = coefficients[self.where("unknowns")]
        named: dict[str, Any] = {name: values[i] for i, name in enumerate(self.unknowns)}
        for i, state in enumerate(states, population.traits):
            named[state] = kind[i] if kind.shape[-1] else 1 / len(states)
        z = self.bounds.within(z, jnp) if population.walls and is_held else z
        return coefficients, Place(z, s, self.scaling, self.columns, named)

    def _given(self, block: str, coefficients: Array, z: Array, s: Scalar) -> tuple[Array, Place]:
        """Return the two arguments of a block's methods: its coefficients for this particle, and the place."""
        coefficients, place = self._individual(coefficients, z, s)
        return coefficients[self.where(block)], place

    # For one point, inside compiled code.

    def velocity(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        """Return the drift a."""
        velocity = self.drift.velocity(*self._given("drift", coefficients, z, s))
        variation = self.population.variation
        if variation and WHOLE_DRIFT in set(variation.varied) - set(self.unknowns) and len(z) > self.dimension:
            return velocity * variation.pace(coefficients[self.where("variation")], z[self.dimension :])
        return velocity

    def potential(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        """Return the potential, in the user's units."""
        return self.drift.potential(*self._given("drift", coefficients, z, s))

    def sigma(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        return self.brownian.matrix(*self._given("brownian", coefficients, z, s))

    def sigma_diagonal(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        return self.brownian.diagonal(*self._given("brownian", coefficients, z, s))

    def growth(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        """Return the rate of births less deaths."""
        growth = self.population.growth
        return jnp.zeros((), z.dtype) if growth is None else growth.rate(*self._given("growth", coefficients, z, s))

    def switching(self, coefficients: Array, z: Array, s: Scalar) -> Array:
        """Return the rate of each switch, which a formula may make negative."""
        states = self.population.states
        return jnp.zeros(0, z.dtype) if states is None else states.stated_rates(self.place(coefficients, z, s))

    def kick(self, coefficients: Array, z: Array, s: Scalar, increment: Array) -> Array:
        """Return σ times a Brownian increment, without forming a matrix that is only diagonal."""
        if self.brownian.kind == "full":
            return self.sigma(coefficients, z, s) @ increment
        return self.sigma_diagonal(coefficients, z, s) * increment

    def rates(self, coefficients: Array) -> Array:
        """Return the rate of the jumps on each axis, which is the scaled ε^α."""
        if not self.has_jumps:
            return np.zeros(self.dimension)
        return self.jumps.rates(coefficients[self.where("jumps")], self.scaling)

    def alpha(self, coefficients: Array) -> Scalar:
        return self.jumps.alpha(coefficients[self.where("jumps")]) if self.has_jumps else _NO_ALPHA

    # For many points, from NumPy.

    def velocities(self, coefficients: np.ndarray, z: np.ndarray, s: Scalar) -> np.ndarray:
        return at_points(Equation.velocity, self, coefficients, z, s)

    def sigma_diagonals(self, coefficients: np.ndarray, z: np.ndarray, s: Scalar) -> np.ndarray:
        return at_points(Equation.sigma_diagonal, self, coefficients, z, s)

    def growths(self, coefficients: np.ndarray, z: np.ndarray, s: Scalar) -> np.ndarray:
        return at_points(Equation.growth, self, coefficients, z, s)

    def switchings(self, coefficients: np.ndarray, z: np.ndarray, s: Scalar) -> np.ndarray:
        return at_points(Equation.switching, self, coefficients, z, s)


Local = Callable[[Equation, Array, Array, Scalar], Array]
"""A function of the equation, its coefficients, one point and one time, such as `Equation.velocity`."""


def at_points(
    local: Local, equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: Scalar, chunk: int | None = None
) -> np.ndarray:
    """Evaluate a local function at the rows of `z`, a `chunk` of rows at a time. `s` is one time, or one a row."""
    times = np.broadcast_to(np.asarray(s, float), len(z))
    return map_rows(partial(_at_rows, local, equation, coefficients), chunk or chunk_rows(z), z, times)


@partial(jax.jit, static_argnums=0)
def _at_rows(local: Local, equation: Equation, coefficients: Array, z: Array, s: Array) -> Array:
    return jax.vmap(partial(local, equation, coefficients))(z, s)


def chunk_rows(z: np.ndarray) -> int:
    """Return one of a few sizes of chunk, so that any number of rows takes few compilations and little padding."""
    if len(z) <= 1024:
        return 256
    return 4096 if len(z) <= 40_000 or z.shape[1] > 5 else 32_768
