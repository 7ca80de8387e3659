"""The derivatives of simulated moments along artefacts, by differences on shared random numbers.

An artefact changes a distribution by a weighted sum of a few clouds: a blur, for one, by the second difference of the
cloud moved both ways. A mean feature m changes linearly with that, by Σw(f - m) / W for particles with the features f
and the weights w, where W is the weight of the unchanged cloud.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..artefacts import Artefact, Birth, Blur, Delay, Junk, OfRecords, Push, Spread, Stuck, Tilt, Warp, Wave

_MOVE, _BLUR = 0.01, 0.05  # the steps of the differences, in widths of the data
_PUSH = 0.03  # likewise in a drift, in widths over the span
_TRAIT = 0.3  # likewise in a particle's trait; a shorter one would drown in the jumps of paths that switch
LATER = 0.02  # likewise in the length of a run, as a share of it
PIECES = 4  # of a run, at whose ends a path's growth is taken


class Cloud(NamedTuple):
    values: np.ndarray  # (axes, particles)
    weights: np.ndarray

    def beyond(self, ends: np.ndarray, count: int) -> np.ndarray:
        """Return how many of the first particles lie beyond each end, and how many were counted: (2, 2, axes).

        None counts as more than one, so that a few heavy particles cannot pass for a crowd.
        """
        values, weights = self.values[:, :count], self.weights[:count]
        shares = (weights / weights[weights > 0].mean()).clip(max=1)
        outside = np.array([values < ends[0, :, None], values > ends[1, :, None]]) @ shares
        return np.array([outside, np.full_like(outside, np.count_nonzero(weights))])


class Half:
    """Some paths of a fitted model. Each method gives the derivative of the simulated less the observed moments."""

    def __init__(self, coefficients: np.ndarray, snapshots: int, rng: np.random.Generator) -> None:
        self.coefficients, self._rng = coefficients, rng
        self._everywhere = np.ones(snapshots)
        self._known: dict[tuple, np.ndarray] = {}  # see `_effect`

    def slopes(self, artefact: Artefact) -> np.ndarray:
        match artefact:
            case Warp(move=Polynomial() as move):
                terms = (size * self._effect(artefact, power) for power, size in enumerate(move) if size)
                return self.weighed(np.sum(list(terms), axis=0), artefact.weights)
            case Warp() | Tilt():
                wave = artefact.move if isinstance(artefact, Warp) else artefact.rise
                return self.weighed(self._effect(artefact, wave), artefact.weights)
            case Blur() | Junk():
                return self.weighed(self.of_records(artefact), self._everywhere)
            case Delay():
                return self.delayed(artefact.weights)
            case Birth():
                return self.grown(artefact)
            case Push():
                return self.pushed(artefact.scaled(_PUSH)) / _PUSH
            case Stuck():
                return self.stuck()
            case Spread():
                # A trait of the variance v adds v/2 times the second derivative in the trait.
                kinds = (artefact.at(self.coefficients, trait) for trait in (_TRAIT, -_TRAIT))
                return np.mean([self.of_kind(*kind) for kind in kinds], axis=0) / _TRAIT**2

    def _effect(self, like: Warp | Tilt, shape: Wave | Polynomial | int) -> np.ndarray:
        """Return the effect of a warp or a tilt by a wave or a power of the value. Many artefacts share each one."""
        is_warp = isinstance(like, Warp)
        key = like.axis, like.argument if is_warp else None, shape
        if key not in self._known:
            function = {"move" if is_warp else "rise": Polynomial.basis(shape) if isinstance(shape, int) else shape}
            self._known[key] = self.of_records(replace(like, weights=self._everywhere, **function))
        return self._known[key]

    def spoiled(self, artefact: OfRecords, clouds: list[Cloud]) -> Iterator[tuple[float, list[Cloud]]]:
        """Give the terms of the change that an artefact of the instrument makes to each of these clouds."""
        if isinstance(artefact, Junk):
            low, high = artefact.ends[..., None]
            yield (
                1.0,
                [Cloud(self._rng.uniform(low, high, z.shape).astype(z.dtype), w * 0 + w.mean()) for z, w in clouds],
            )
            return
        if isinstance(artefact, Tilt):  # by half, so that the weights stay positive
            yield 2.0, [Cloud(z, w * (1 + np.nan_to_num(artefact.rise(z[artefact.axis])) / 2)) for z, w in clouds]
            return
        steps = {_MOVE: 1 / _MOVE} if isinstance(artefact, Warp) else dict.fromkeys((_BLUR, -_BLUR), 0.5 / _BLUR**2)
        for step, factor in steps.items():
            moved = [Cloud(cloud.values.copy(), cloud.weights) for cloud in clouds]
            for cloud in moved:
                z = cloud.values[artefact.axis]
                if isinstance(artefact, Warp):
                    z += step * artefact.move(cloud.values[artefact.argument])
                else:
                    z += step * np.sqrt(artefact.variance(z).clip(0))
            yield factor, moved

    def of_records(self, artefact: OfRecords) -> np.ndarray:
        """Return the effect of an artefact of the instrument, in a form from which any snapshot's part can be taken."""
        raise NotImplementedError

    def weighed(self, effect: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Combine such an effect with the artefact's weight in each snapshot."""
        raise NotImplementedError

    def delayed(self, delays: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def grown(self, birth: Birth) -> np.ndarray:
        """Growth moves a feature's mean by its covariance with the growth along the path."""
        raise NotImplementedError

    def pushed(self, push: Push) -> np.ndarray:
        raise NotImplementedError

    def stuck(self) -> np.ndarray:
        raise NotImplementedError

    def of_kind(self, coefficients: np.ndarray, pace: float) -> np.ndarray:
        """Return the change if the particles had these coefficients, and this factor on their drift, all along."""
        raise NotImplementedError

    def beyond(self, ends: np.ndarray) -> np.ndarray:
        """Return `Cloud.beyond` for independent particles at each snapshot: (2, snapshots, 2, axes)."""
        raise NotImplementedError
