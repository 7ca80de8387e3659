"""`--reflect`, `--absorb`, `--escape` and `--periodic`: the ends of a coordinate's range."""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Array, Scalar
from ..blocks import Block
from ..features import Feature
from ..records import record, saved, static
from ..scaling import Scaling, Values

KINDS = ("reflect", "absorb", "escape", "periodic")
ON_A_WALL = 1e-9  # of the population's width: nearer than this is at the wall
_SOFTENING = 0.2  # of a noiseless step's length: the least spread of a crossing, so that it has a derivative

Ends = tuple[str, str]  # the kinds of wall below and above; "" for none


class Bounds(NamedTuple):
    """The walls in the units of the rows at hand, which may be the user's or the scaled ones."""

    places: np.ndarray  # (2, d); infinite where there is none
    ends: tuple[Ends, ...]

    @staticmethod
    def none(dimension: int) -> "Bounds":
        return Bounds(np.tile([[-np.inf], [np.inf]], dimension), (("", ""),) * dimension)

    def of_kind(self, *kinds: str) -> np.ndarray:
        """Return whether each side of each axis, (2, d), has a wall of one of these kinds."""
        return np.isin(np.array(self.ends).T, kinds)

    def on(self, axes: Any) -> "Bounds":
        """Return the walls of some of the axes."""
        chosen = np.arange(len(self.ends))[axes]
        return Bounds(self.places[:, chosen], tuple(self.ends[axis] for axis in chosen))

    def wrapped(self, z: Values, xp: Any = np) -> Values:
        """Bring each periodic coordinate into its range."""
        is_periodic = self.of_kind("periodic")[0]
        if not is_periodic.any():
            return z
        low, high = xp.where(is_periodic, self.places, np.array([[0], [1]]))
        return xp.where(is_periodic, z - (high - low) * xp.floor((z - low) / (high - low)), z)

    def shortest(self, gaps: np.ndarray) -> np.ndarray:
        """Take differences of places the short way around each period."""
        if not self.of_kind("periodic").any():
            return gaps
        middle = np.where(self.of_kind("periodic"), self.places, 0).mean(axis=0)
        return self.wrapped(gaps + middle) - middle

    def within(self, z: Values, xp: Any = np) -> Values:
        """Return the nearest place that the walls allow."""
        z, (low, high) = self.wrapped(z, xp), self.places
        return xp.where(z < low, low, xp.where(z > high, high, z))

    def folded(self, z: np.ndarray) -> np.ndarray:
        """Guess the states of rows that noise has carried past the walls, by their mirror images."""
        inside = self.within(z)
        return np.where(self.is_stuck(inside), inside, self.within(2 * inside - self.wrapped(z)))

    def is_stuck(self, z: Values, slack: Any = ON_A_WALL) -> Values:
        """Return for each coordinate whether an absorbing wall holds it."""
        below, above = self.of_kind("absorb")
        return cast(Values, below & (z <= self.places[0] + slack) | above & (z >= self.places[1] - slack))

    def loosened(self, cloud: np.ndarray, spare: np.ndarray) -> np.ndarray:
        """Replace the stuck values by draws of free ones: the cloud's own, or those of `spare` if it has few."""
        cloud, rng = cloud.copy(), np.random.default_rng(0)
        is_stuck = self.is_stuck(cloud)
        for axis in np.flatnonzero(is_stuck.any(axis=0)):
            free, others = (rows[~self.is_stuck(rows)[:, axis], axis] for rows in (cloud, spare))
            pool = free if len(free) >= 20 else others
            if len(pool):
                cloud[is_stuck[:, axis], axis] = rng.choice(pool, is_stuck[:, axis].sum())
        return cloud

    def after_step(self, before: Array, after: Array, variance: Array, uniform: Array) -> tuple[Array, Scalar]:
        """Return where one particle ends that would have moved freely to `after`, and a factor on its weight.

        Between the two it is a Brownian bridge, whose deepest point is drawn as by Lépingle. That is exact for one wall
        and constant terms. An escape lowers the weight, and a chance event carries its likelihood ratio.
        """
        # On each axis take the nearer wall, and the distances from it before and after the step.
        is_real = self.of_kind("reflect", "absorb", "escape")
        places = jnp.where(is_real, self.places, 0)
        gaps = jnp.where(is_real, jnp.abs(before + after - 2 * places), jnp.inf)
        is_upper, has_wall = gaps[1] < gaps[0], is_real.any(axis=0)
        wall, inward = jnp.where(is_upper, places[1], places[0]), jnp.where(is_upper, -1, 1)
        first, last = inward * (before - wall), inward * (after - wall)
        reflects, absorbs, escapes = (jnp.where(is_upper, *self.of_kind(kind)[::-1]) for kind in KINDS[:3])
        # The bridge's least distance is (a + b - √((b - a)² - 2 v log U)) / 2, for the distances a, b and variance v.
        deepest = (first + last - jnp.sqrt((last - first) ** 2 - 2 * variance * jnp.log(uniform) + 1e-300)) / 2
        # It touches the wall with the chance exp(-2ab / v).
        is_clear = has_wall & (first > ON_A_WALL) & (last > 0)
        spread = variance + _SOFTENING**2 * jnp.maximum((last - first) ** 2 - 100 * variance, 0) + 1e-100
        hit = jnp.where(is_clear, jnp.exp(-2 * jnp.where(is_clear, first * last, 0) / spread), 1.0)
        # An absorption is drawn, and its factor of 1 carries the derivative of the logarithm of its chance.
        is_held = self.is_stuck(before)
        chance = jnp.where(absorbs & ~is_held, jnp.where(uniform < hit, hit, 1 - hit), 1.0)
        factor = jnp.where(escapes, 1 - hit, chance / jax.lax.stop_gradient(chance))
        # A reflection pushes the particle in by as much as the bridge went past the wall.
        after = jnp.where(absorbs & (uniform < hit), wall, after + reflects * inward * jnp.maximum(-deepest, 0))
        return self.within(jnp.where(is_held, before, after), jnp), factor.prod()


@saved("population/walls", "places ends")
@record
class Walls(Block):
    """The walls of all coordinates. Each acts on its own coordinate alone, and the others go on."""

    places: np.ndarray  # (2, d), in the user's units
    ends: tuple[Ends, ...] = static()

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.WALLS})

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.places, self.ends)

    def scaled(self, scaling: Scaling) -> Bounds:
        return Bounds(scaling.to_z(self.places), self.ends)

    def has(self, *kinds: str) -> bool:
        return any(end in kinds for ends in self.ends for end in ends)
