"""A question about a first passage, in scaled units, and the form of its answer."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..._errors import InputError
from ..._model.clouds import thinned
from ..fields import NEIGHBOURING_ROWS, reach_of
from ..fixed_points import DriftField
from ..regions import Inside
from ..result import Result
from ..solution import of_kind

SURE, NEVER = 0.999, 1e-12  # the chances of arriving that count as certain, and as none
_SOUGHT = 40_000  # points, among which the region is looked for


class Answer(NamedTuple):
    """For each start, what is known of the particles that arrive."""

    table: np.ndarray  # (5, starts): the mean time, and the ends of its 95% interval and of its wide one
    probability: np.ndarray  # of ever arriving
    unsupported: np.ndarray  # the share of the way that leads where no data are
    notes: dict[str, object]  # sentences, each with whether it holds


@dataclass(frozen=True)
class Question:
    """How long do the particles at `starts` take to reach the region?"""

    fit: Result
    starts: np.ndarray  # whole particles
    state: str | None  # that of the starts
    inside: Inside

    @cached_property
    def kinds(self) -> np.ndarray:
        """What follows the coordinates in a particle, with a row for each state."""
        return np.array([self.fit._solution.kind(state) for state in self.fit._solution.states])

    @cached_property
    def field(self) -> DriftField:
        """The drift in the state of the starts."""
        solution = self.fit._solution
        return DriftField(solution.equation, solution.coefficients, solution.kind(self.state), np.float64(0))

    def holds(self, particles: np.ndarray) -> np.ndarray:
        """Whether each particle is in the region."""
        equation = self.field.equation
        z, kind = np.split(particles, [equation.dimension], axis=1)
        z = equation.bounds.wrapped(z)
        shown = self.fit._solution.shown(np.hstack([z, kind]))
        if equation.population.walls:  # so that "x >= 1" holds on a wall at 1, whatever the rounding
            for scaled, stated in zip(equation.bounds.places, equation.population.walls.places, strict=True):
                np.copyto(shown[:, : equation.dimension], stated, where=z == scaled)
        return np.array(self.inside(shown))

    def holds_by_state(self, z: np.ndarray) -> np.ndarray:
        """Whether a particle at each point is in the region, with a row for each state."""
        return np.array([self.holds(of_kind(z, kind)) for kind in self.kinds])

    @cached_property
    def _data(self) -> tuple[KDTree, float]:
        rows = thinned(self.fit._usual_places[:, : len(self.fit.columns)], NEIGHBOURING_ROWS)
        return KDTree(rows), reach_of(rows)

    def is_near_data(self, particles: np.ndarray) -> np.ndarray:
        """Whether each particle has data near it. This is `fields.supported`, made quick for many points."""
        (tree, reach), equation = self._data, self.field.equation
        z = equation.bounds.wrapped(particles[:, : equation.dimension])[:, : equation.seen]
        return np.isfinite(np.asarray(tree.query(z, 3, distance_upper_bound=reach)[0])[:, -1])

    @cached_property
    def entrances(self) -> np.ndarray:
        """For each start, about the nearest place in the region. It is sought among random points, near and far."""
        rows, rng = self.fit._usual_places, np.random.default_rng(0)
        starts = self.starts[:, : rows.shape[1]]
        centres = np.vstack([starts, thinned(rows, len(starts) + 100)])
        moves = rng.normal(size=(_SOUGHT, rows.shape[1])) * np.exp(rng.normal(0.5, 2.5, (_SOUGHT, 1)))
        tried = self.field.equation.bounds.within(np.vstack([rows, rng.choice(centres, _SOUGHT) + moves]))
        hits = tried[self.holds_by_state(tried).any(axis=0)]
        if not len(hits):
            raise InputError(
                "The region holds no place that a particle could reach, or too small a one to find. Check its signs "
                "and units, and widen it. A wall belongs to it only with <= or >=."
            )
        return hits[KDTree(hits).query(starts)[1]]
