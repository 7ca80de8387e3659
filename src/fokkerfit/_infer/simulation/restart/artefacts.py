"""The moments' derivatives along artefacts, where runs restart from the rows.

If an artefact has changed the distribution at snapshot k by δₖ, the moments of interval k have lost δₖ₊₁ - Pδₖ, where P
runs a cloud through the interval. Both terms are found by doing a little more of the artefact: to the rows from which
runs start, and to those runs' ends, which stand for the next rows and share their noise.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...artefacts import Birth, Junk, OfRecords, Push
from ..artefacts import LATER, PIECES, Cloud, Half
from ..draws import Leg
from .moments import Moments

_ROWS = 4096  # of each snapshot
_VARIED_ROWS = 1024  # likewise, for each trait


class RestartHalf(Half):
    def __init__(self, moments: Moments, coefficients: np.ndarray, snapshots: int, number: int) -> None:
        super().__init__(coefficients, snapshots, np.random.default_rng([number, *moments.keys[0]]))
        self._moments = replace(moments, keys=moments.keys + np.uint32(2 ** (28 + number)))
        self._stated = len(moments.clouds) - snapshots  # 1 if the first cloud was drawn from a stated distribution
        rows = [cloud[number::2][:_ROWS] for cloud in moments.clouds[:-1]]
        self._starts = [Cloud(own.T, np.ones(len(own), own.dtype)) for own in rows]
        self._ends = self._run_all(self._starts)
        self._means = [self._mean(k, cloud) for k, cloud in enumerate(self._ends)]

    def _run(self, start: Cloud, leg: Leg, coefficients: np.ndarray | None = None) -> Cloud:
        """Run each particle forward twice, with opposite noise. The mirrored paths follow the others."""
        coefficients = self.coefficients if coefficients is None else coefficients
        ends = np.concatenate(list(self._moments.simulator.ends(coefficients, start.values.T, leg)), axis=2)
        values, growth = np.split(ends.reshape(len(ends), -1), [len(start.values)])
        return Cloud(values, np.tile(start.weights, 2) * np.nan_to_num(growth).prod(axis=0))

    def _run_all(self, starts: list[Cloud]) -> list[Cloud]:
        return [self._run(start, self._moments.leg(k)) for k, start in enumerate(starts)]

    def _mean(self, k: int, cloud: Cloud) -> np.ndarray:
        values = self._moments.features.values(self._moments.bases[k], np.ascontiguousarray(cloud.values))
        return values @ cloud.weights.astype(values.dtype) / cloud.weights.sum(dtype=float)

    def _changes(self, clouds: list[Cloud]) -> np.ndarray:
        """Return what these clouds, one at the end of each interval, add to its mean features."""
        shares = [cloud.weights.mean() / end.weights.mean() for cloud, end in zip(clouds, self._ends, strict=True)]
        return np.array([shares[k] * (self._mean(k, cloud) - self._means[k]) for k, cloud in enumerate(clouds)])

    def _allowed(self, spoiled: list[Cloud], clouds: list[Cloud]) -> list[Cloud]:
        """Keep spoiled particles within the walls, and those that are stuck at one where they are."""
        bounds = self._moments.bounds
        if not np.isfinite(bounds.places).any():
            return spoiled
        pairs = zip(spoiled, clouds, strict=True)
        rows = (
            np.where(bounds.is_stuck(old.values.T), old.values.T, bounds.within(new.values.T)) for new, old in pairs
        )
        return [Cloud(own.T.astype(new.values.dtype), new.weights) for own, new in zip(rows, spoiled, strict=True)]

    def of_records(self, artefact: OfRecords) -> np.ndarray:
        effect, count, clouds = 0, len(self._starts), self._starts + self._ends
        for factor, spoiled in self.spoiled(artefact, clouds):
            spoiled = spoiled if isinstance(artefact, Junk) else self._allowed(spoiled, clouds)
            effect += factor * np.array([self._changes(self._run_all(spoiled[:count])), self._changes(spoiled[count:])])
        return np.asarray(effect)

    def weighed(self, effect: np.ndarray, weights: np.ndarray) -> np.ndarray:
        (of_starts, of_ends), weights = effect, np.pad(weights, (self._stated, 0))[:, None, None]
        return weights[1:] * of_ends - weights[:-1] * of_starts

    def delayed(self, delays: np.ndarray) -> np.ndarray:
        return np.diff(np.pad(delays, (self._stated, 0)))[:, None, None] * self._speeds

    @cached_property
    def _speeds(self) -> np.ndarray:
        """How each interval's simulated moments change with its length."""
        legs = [self._moments.leg(k) for k in self._moments.intervals]
        longer = [
            self._run(start, leg._replace(step=leg.step * (1 + LATER)))
            for start, leg in zip(self._starts, legs, strict=True)
        ]
        return self._changes(longer) / (LATER * np.diff(self._moments.times)[:, None, None])

    def grown(self, birth: Birth) -> np.ndarray:
        slopes = []
        for centred, trail, step in self._trails:
            growth = np.trapezoid(birth.rate(trail), dx=step, axis=0)
            slopes.append(centred @ np.asarray(growth, centred.dtype))
        return np.array(slopes)

    @cached_property
    def _trails(self) -> list[tuple[np.ndarray, np.ndarray, float]]:
        """For each interval: the paths' centred features, their places (axes, stops, paths), and the stops' gap."""
        moments, trails = self._moments, []
        for k, start in enumerate(self._starts):
            leg, length = moments.leg(k), (moments.times[k + 1] - moments.times[k]) / PIECES
            steps, stops = np.array(-(-moments.steps[k] // PIECES), np.int32), [start]
            for piece in range(PIECES):
                key = leg.key + np.array([0, 2**10 * (piece + 1)], np.uint32)
                part = leg._replace(begin=leg.begin + piece * length, step=length / steps, steps=steps, key=key)
                stops.append(_unmirrored(self._run(stops[-1], part)))
            values = moments.features.values(moments.bases[k], np.ascontiguousarray(stops[-1].values))
            shares = stops[-1].weights / stops[-1].weights.sum()
            centred = (values - (values @ shares)[..., None]) * shares
            trails.append((centred, np.nan_to_num(np.stack([stop.values for stop in stops], axis=1)), length))
        return trails

    def pushed(self, push: Push) -> np.ndarray:
        legs = (self._moments.leg(k)._replace(push=push) for k in self._moments.intervals)
        return self._changes([self._run(start, leg) for start, leg in zip(self._starts, legs, strict=True)])

    def stuck(self) -> np.ndarray:
        """Particles that never move keep the first cloud's places, and their share falls as the others multiply."""
        first, sizes = self._starts[0], np.cumprod([1, *(end.weights.mean() for end in self._ends[:-1])])
        stuck = [Cloud(first.values, first.weights / size) for size in sizes.tolist()]
        return self._changes(stuck) - self._changes(self._run_all(stuck))

    def of_kind(self, coefficients: np.ndarray, pace: float) -> np.ndarray:
        """A trait lasts, so the particles that have it are followed from the first cloud on."""
        cloud = Cloud(self._starts[0].values[:, :_VARIED_ROWS], self._starts[0].weights[:_VARIED_ROWS])
        own, usual = [], []
        for k, end in enumerate(self._ends):
            leg = self._moments.leg(k)
            own.append(self._run(cloud, leg._replace(pace=pace), coefficients))
            usual.append(self._run(cloud, leg))
            cloud = _unmirrored(Cloud(own[-1].values, own[-1].weights / end.weights.mean()))
        return self._changes(own) - self._changes(usual)

    def beyond(self, ends: np.ndarray) -> np.ndarray:
        counts = np.stack([cloud.beyond(ends, len(cloud.weights) // 2) for cloud in self._ends], axis=1)
        return np.pad(counts, ((0, 0), (1 - self._stated, 0), (0, 0), (0, 0)))  # no run leads to a first snapshot


def _unmirrored(cloud: Cloud) -> Cloud:
    count = len(cloud.weights) // 2
    return Cloud(cloud.values[:, :count], cloud.weights[:count])
