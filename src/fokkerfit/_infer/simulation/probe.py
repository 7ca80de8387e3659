"""The moments' derivatives along artefacts, where runs restart from the rows.

What an artefact of the instrument has done to the moments is found by doing a little more of it: to the rows from which
runs start, and to those runs' ends, which stand for the next rows and share their noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..artefacts import Artefact, Birth, Blur, Delay, Pull, Warp
from ..problem import Problem
from .linear import Linear, Linearisation, real_part, slot_map
from .moments import Moments
from .state import State

_ROWS = 4096  # of each snapshot, in each of two halves
_MOVE, _BLUR, _LATER = 0.01, 0.05, 0.02  # the steps of the differences: in widths, and as a share of an interval
_MOST_DIMENSIONS = 20  # each costs several runs
_PIECES = 4  # of a run, at whose ends a path's growth is taken


@dataclass(frozen=True)
class MomentProbe:
    state: State
    local: Linearisation
    kinds = (Blur, Warp, Delay, Birth)

    @staticmethod
    def suits(problem: Problem) -> bool:
        return problem.is_direct and problem.dimension <= _MOST_DIMENSIONS

    def pulls(self, groups: Sequence[Sequence[Artefact]]) -> list[Pull]:
        return [self._pull(*self._whitened(group)) for group in groups]

    def columns(self, artefacts: Sequence[Artefact]) -> list[np.ndarray]:
        """The whitened slopes along the fit's coordinates and then the artefacts, and their noise."""
        moves, size = np.eye(self.state.coordinates.size), self.local.white.size
        pairs = zip((self.local.linear, self._noise), self._whitened(artefacts), strict=True)
        return [np.concatenate([fitted.effects(moves), own], axis=-1).reshape(size, -1) for fitted, own in pairs]

    def _whitened(self, artefacts: Sequence[Artefact]) -> list[np.ndarray]:
        """The mean of the two halves' slopes, and its noise."""
        first, second = (np.stack([half.slopes(each) for each in artefacts], -1) for half in self._halves)
        return [self.local.linear.weights.whiten(each / 2) for each in (first + second, first - second)]

    @cached_property
    def _halves(self) -> list["_Half"]:
        moments, coefficients = self.state.moments, self.state.coefficients
        clouds = (tuple(cloud[half::2][:_ROWS] for cloud in moments.clouds) for half in (0, 1))
        first = len(moments.clouds) - len(self.state.problem.data.times)
        return [
            _Half(replace(moments, clouds=own, repeats=(1,) * len(own), keys=moments.keys + key), coefficients, first)
            for own, key in zip(clouds, np.array([2**28, 2**29], np.uint32), strict=True)
        ]

    def rows_beyond(self, ends: np.ndarray) -> None:
        return None

    def _pull(self, own: np.ndarray, noise: np.ndarray) -> Pull:
        """Noise in the slopes looks like information, so only what both halves agree on counts."""
        (white, linear, spectrum), state = self.local, self.state
        absorbed = spectrum.directions @ (
            spectrum.directions.T @ linear.scores(own) / spectrum.shares.clip(0.5)[:, None]
        )
        left, noise = (
            (part - fitted.effects(absorbed)).reshape(white.size, -1)
            for part, fitted in ((own, linear), (noise, self._noise))
        )
        apparent = left.T @ left + absorbed.T * state.penalty @ absorbed
        score = (state.penalty * state.position) @ absorbed - white.ravel() @ left
        sharper = linear.weights.dispersion  # the misfit that has widened the weights may be this very artefact
        score, information = real_part(score, apparent, noise.T @ noise)
        return Pull(sharper * score, sharper * information, -state.coordinates.basis @ absorbed)

    @cached_property
    def _noise(self) -> Linear:
        linear, to_slots = self.local.linear, slot_map(self.state.moments.simulator.slots, self.state.coordinates)
        return Linear(np.stack([linear.halves[0], -linear.halves[1]]), linear.weights, to_slots)


class _Half:
    """Some rows of each cloud. The `first` that is a snapshot may follow draws from a stated law."""

    def __init__(self, moments: Moments, coefficients: np.ndarray, first: int) -> None:
        self.moments, self.coefficients, self.first = moments, coefficients, first
        runs = (moments.simulator.ends(coefficients, moments.clouds[k], moments.leg(k)) for k in moments.intervals)
        self.ends = [np.hstack([piece.reshape(len(piece), -1) for piece in pieces]) for pieces in runs]
        self.base, self._known = self._means(self.ends), {}

    def _means(self, ends: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.moments.bases, ends, strict=True)
        return np.array([self.moments.features.values(*pair).mean(axis=2, dtype=float) for pair in pairs])

    def slopes(self, artefact: Artefact) -> np.ndarray:
        """Of simulated less observed moments, when the artefact is allowed for."""
        weights = np.zeros(len(self.moments.clouds))
        if isinstance(artefact, Birth):
            return np.array([path.moved_by(artefact) for path in self._paths])
        if isinstance(artefact, Delay):
            weights[self.first + artefact.snapshot] = 1
            return np.diff(weights)[:, None, None] * self._speeds
        assert isinstance(artefact, Blur | Warp)
        weights[self.first :] = artefact.weights if isinstance(artefact, Warp) else 1
        simulated, observed = self._spoiled(artefact)
        return weights[1:, None, None] * observed - weights[:-1, None, None] * simulated

    def _spoiled(self, artefact: Blur | Warp) -> np.ndarray:
        if isinstance(artefact, Warp):
            if (key := (artefact.axis, *artefact.move.coef)) not in self._known:
                self._known[key] = self._moved(artefact.axis, lambda z: _MOVE * artefact.move(z)) / _MOVE
            return self._known[key]

        def blurred(sign: int) -> np.ndarray:
            return self._moved(artefact.axis, lambda z: sign * _BLUR * np.sqrt(artefact.variance(z).clip(0)))

        return (blurred(1) + blurred(-1)) / (2 * _BLUR**2)

    def _moved(self, axis: int, move: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        clouds, ends = tuple(cloud.copy() for cloud in self.moments.clouds), [each.copy() for each in self.ends]
        for values in (*(cloud[:, axis] for cloud in clouds), *(each[axis] for each in ends)):
            values += move(values)
        simulated = replace(self.moments, clouds=clouds).simulated(self.coefficients)
        return np.nan_to_num([simulated - self.base, self._means(ends) - self.base])

    @cached_property
    def _speeds(self) -> np.ndarray:
        """How each interval's simulated moments change with its length."""
        lengths = np.diff(times := self.moments.times)
        longer = replace(self.moments, times=times + _LATER * (times - times[0]))
        return np.nan_to_num(longer.simulated(self.coefficients) - self.base) / (_LATER * lengths[:, None, None])

    @cached_property
    def _paths(self) -> list["_Paths"]:
        """Of each interval."""
        moments, found = self.moments, []
        for k in moments.intervals:
            leg, length = moments.leg(k), (moments.times[k + 1] - moments.times[k]) / _PIECES
            steps, stops = np.array(-(-moments.steps[k] // _PIECES), np.int32), [moments.clouds[k].T]
            for piece in range(_PIECES):
                key = leg.key + np.array([0, 2**10 * (piece + 1)], np.uint32)
                part = leg._replace(begin=leg.begin + piece * length, step=length / steps, steps=steps, key=key)
                pieces = moments.simulator.ends(self.coefficients, stops[-1].T, part)
                stops.append(np.hstack([ends[:, 0] for ends in pieces]))
            values, trail = moments.features.values(moments.bases[k], stops[-1]), np.nan_to_num(np.stack(stops, axis=1))
            found.append(_Paths(values - values.mean(axis=2, keepdims=True), trail, length))
        return found


class _Paths(NamedTuple):
    features: np.ndarray  # at their ends, centred
    trail: np.ndarray  # (coordinates, stops, paths)
    step: float

    def moved_by(self, birth: Birth) -> np.ndarray:
        """Growth moves a feature's mean by its covariance with the growth along the path."""
        grown = np.trapezoid(birth.rate(self.trail), dx=self.step, axis=0)
        return self.features @ np.asarray(grown, self.features.dtype) / self.trail.shape[-1]
