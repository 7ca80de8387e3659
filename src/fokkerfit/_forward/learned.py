"""What the two PINNs' distributions share: a network gives the density within the span, up to a factor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.equation import Equation
from .grid_law import propagate
from .law import END_OF_SPAN, Density, Law
from .particle_law import ParticleLaw

POOL = 32_768  # points of an importance sample
_WORST_YIELD = 32  # proposals for each row that is drawn


class LearnedLaw(Law):
    """A subclass gives the density `within` the span. Later ones follow from the last by the equation."""

    def within(self, equation: Equation, time: float) -> Density:
        raise NotImplementedError

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[Density]:
        times = np.asarray(times, float)
        later = times[times > END_OF_SPAN]
        densities = [self.within(equation, time) for time in times[times <= END_OF_SPAN]]
        if not later.size:
            return densities
        last = self.within(equation, 1.0)
        if equation.dimension <= 2:
            return [*densities, *propagate(equation, coefficients, last.cloud(), 1.0, later)]
        particles = ParticleLaw.of(np.ones(1), [last.sample(POOL, np.random.default_rng(0))], None, 0)
        return densities + particles.at(equation, coefficients, later)


@dataclass(frozen=True)
class ImportanceDensity:
    """A density f / ∫f in more dimensions than a mesh can hold. Its integrals are means of f / q over draws from q."""

    dimension: int
    height: Callable[[np.ndarray], np.ndarray]  # f
    # From uniform numbers (n, k) and k of the axes to draws from q's marginal on those axes, and its density at them.
    propose: Callable[[np.ndarray, list[int]], tuple[np.ndarray, np.ndarray]]

    def _weighed(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, proposed = self.propose(levels, list(range(self.dimension)))
        return points, self.height(points) / proposed

    @cached_property
    def _pool(self) -> tuple[np.ndarray, np.ndarray]:
        return self._weighed(even_levels(POOL, self.dimension, np.random.default_rng(0)))

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        points, weights = self._pool
        return points, weights / weights.sum()

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        mass, others = self._pool[1].mean(), [axis for axis in range(self.dimension) if axis not in axes]
        if not others:
            return self.height(points) / mass
        count = int(np.clip(2**20 // len(points), 256, 4096))
        draws, proposed = self.propose(even_levels(count, len(others), np.random.default_rng(0)), others)
        marginals = []
        for part in np.array_split(points, -(-len(points) * count // 2**18)):
            whole = np.empty((len(part), count, self.dimension))
            whole[..., list(axes)] = part[:, None]
            whole[..., others] = draws
            heights = self.height(whole.reshape(-1, self.dimension)).reshape(-1, count)
            marginals.append((heights / proposed).mean(axis=1))
        return np.concatenate(marginals) / mass

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw by rejection, under a ceiling on f / q. The rare point above it is repeated in proportion."""
        ratios = np.sort(self._pool[1])
        mass_above = np.cumsum(ratios[::-1])[::-1] - ratios * np.arange(len(ratios), 0, -1)
        ceiling = min(ratios[np.argmax(mass_above <= 1e-3 * ratios.sum())], _WORST_YIELD * ratios.mean())
        kept = []
        while sum(map(len, kept)) < count:
            points, weights = self._weighed(rng.random((POOL, self.dimension)))
            kept.append(np.repeat(points, np.ceil(weights / ceiling - rng.random(POOL)).astype(int), axis=0))
        return rng.permutation(np.concatenate(kept))[:count]


def even_levels(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Return uniform numbers that fill the cube more evenly than random ones: a Kronecker sequence, or Sobol's."""
    if dimension > 3:
        from scipy.stats import qmc  # slow to import, and only needed here

        return qmc.Sobol(dimension, rng=rng).random(1 << (count - 1).bit_length())[:count]
    ratio = (1.618033988749895, 1.324717957244746, 1.220744084605760)[dimension - 1]  # the root of x^(d+1) = x + 1
    return (rng.random(dimension) + np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1))) % 1
