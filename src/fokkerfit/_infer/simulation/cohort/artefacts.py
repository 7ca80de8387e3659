"""The derivatives of a cohort's moments along artefacts. Those of the instrument act just before its limits."""

from functools import cached_property

import numpy as np

from ...._model.measurement.apply import chances_for
from ...artefacts import Birth, OfRecords, Push
from ..artefacts import LATER, PIECES, Cloud, Half
from ..draws import Leg
from .moments import Cohort
from .recording import after_steps, recorded

_PAIRS = 4096  # of paths, for each snapshot


class CohortHalf(Half):
    def __init__(self, cohort: Cohort, coefficients: np.ndarray, tilts: np.ndarray, number: int) -> None:
        super().__init__(coefficients, len(cohort.bases), np.random.default_rng([cohort.seed, number]))
        origins = np.arange(number, 2 * _PAIRS, 2) % len(cohort.first.rows)
        self._cohort, self._starts = cohort, cohort.first.rows[origins]
        self._weights = np.tile(cohort.first.weights(tilts)[origins], 2)
        self._legs = [cohort.leg(k, 3 + number, coefficients)[0] for k in cohort.snapshots]
        self._chances = chances_for(cohort.equation, len(self._weights), self._rng)
        self._jitter = self._rng.uniform(-0.5, 0.5, (len(self._weights), cohort.equation.seen))
        self._states = [cohort.states(coefficients, self._starts, leg) for leg in self._legs]
        self._clouds = self._passed_on(self._states)
        self._sums = np.array([self._summed(k, cloud) for k, cloud in enumerate(self._clouds)])

    def _passed_on(self, states: list[np.ndarray]) -> list[Cloud]:
        """Return each snapshot's particles as the instrument's steps pass them on."""
        cohort, clouds = self._cohort, []
        for z, cutoffs in zip(states, cohort.cutoffs, strict=True):
            values, weights = after_steps(cohort.equation, self.coefficients, z, cutoffs, self._chances)
            clouds.append(Cloud(values.T, weights * self._weights))
        return clouds

    def _summed(self, k: int, cloud: Cloud) -> np.ndarray:
        """Return the weighted sums of the features, and then that of the weights, under the smoothed limits."""
        values, tapers = self._cohort.cutoffs[k].smoothly(cloud.values.T, self._jitter)
        features = self._cohort.features.values(self._cohort.bases[k], np.ascontiguousarray(values.T, np.float32))[0]
        weights = cloud.weights * tapers
        return np.append(features @ weights, weights.sum())

    def _changes(self, clouds: list[Cloud]) -> np.ndarray:
        """Return what these clouds, one for each snapshot, add to its mean features."""
        sums, totals = np.array([self._summed(k, cloud) for k, cloud in enumerate(clouds)]), self._sums[:, -1:]
        return ((sums - self._sums / totals * sums[:, -1:]) / totals)[:, None, :-1]

    def _run(self, legs: list[Leg | None], coefficients: np.ndarray) -> np.ndarray:
        return self._changes(self._passed_on([self._cohort.states(coefficients, self._starts, leg) for leg in legs]))

    def of_records(self, artefact: OfRecords) -> np.ndarray:
        return np.sum(
            [factor * self._changes(clouds) for factor, clouds in self.spoiled(artefact, self._clouds)], axis=0
        )

    def weighed(self, effect: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights[:, None, None] * effect

    def delayed(self, delays: np.ndarray) -> np.ndarray:
        # An initial distribution that is seen holds when its snapshot was taken, so all others have had less time.
        return self.weighed(self.speeds, delays - delays[0] if self._cohort.is_first_seen else delays)

    @cached_property
    def speeds(self) -> np.ndarray:
        """How each snapshot's moments change with the length of the run to it."""
        longer = [leg and leg._replace(step=leg.step * (1 + LATER)) for leg in self._legs]
        lengths = np.array([leg.step * leg.steps if leg else 0 for leg in self._legs], float)
        return self.weighed(self._run(longer, self.coefficients), 1 / (LATER * np.where(lengths > 0, lengths, np.inf)))

    def grown(self, birth: Birth) -> np.ndarray:
        growths = [np.trapezoid(birth.rate(trail), times, axis=0) for times, trail in self._trails]
        return self._changes([Cloud(z, w * growth) for (z, w), growth in zip(self._clouds, growths, strict=True)])

    @cached_property
    def _trails(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each snapshot, a few times and the paths' places (axes, times, paths). Fewer steps end a path earlier."""
        trails = []
        for leg, last in zip(self._legs, self._states, strict=True):
            stops = np.unique(np.linspace(0, leg.steps if leg else 0, PIECES + 1).round().astype(np.int32))
            legs = [leg and leg._replace(steps=np.array(steps)) for steps in stops[:-1]]
            places = [*(self._cohort.states(self.coefficients, self._starts, own) for own in legs), last]
            trails.append((stops * (leg.step if leg else 0), np.nan_to_num(places).transpose(2, 0, 1)))
        return trails

    def pushed(self, push: Push) -> np.ndarray:
        return self._run([leg and leg._replace(push=push) for leg in self._legs], self.coefficients)

    def stuck(self) -> np.ndarray:
        return self._run([leg and leg._replace(steps=0 * leg.steps) for leg in self._legs], self.coefficients)

    def of_kind(self, coefficients: np.ndarray, pace: float) -> np.ndarray:
        return self._run([leg and leg._replace(pace=pace) for leg in self._legs], coefficients)

    def beyond(self, ends: np.ndarray) -> np.ndarray:
        """Only paths from distinct rows of the initial distribution count as independent."""
        counts, distinct = [], min(_PAIRS, len(self._cohort.first.rows) // 2)
        for cloud in self._clouds:
            values, weights = recorded(self._cohort.equation, cloud.values.T, cloud.weights)
            counts.append(Cloud(values.T, weights).beyond(ends, distinct))
        return np.stack(counts, axis=1)
