"""Instruments that spoil the snapshots of `processes.py`. Nothing here shares code with fokkerfit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

Process = Callable[[Sequence[float], int, np.random.Generator], dict]


@dataclass(frozen=True)
class Instrument:
    """Its steps act in the order of its fields. Limits hold for the first `limited` columns."""

    response: Callable[[np.ndarray, float], np.ndarray] | None = None
    background: Callable[[np.random.Generator, tuple], np.ndarray] | None = None
    noise: Callable[[np.ndarray], np.ndarray] | float = 0.0
    shift: float = 0.0
    gain: float = 0.0
    clock: float = 0.0
    outliers: float = 0.0
    junk: Callable[[np.random.Generator, tuple], np.ndarray] | None = None
    saturation: tuple[float, float] = (-np.inf, np.inf)
    window: tuple[float, float] = (-np.inf, np.inf)
    step: float = 0.0
    limited: int = 1

    def snapshots(self, process: Process, times: Sequence[float], rows: int, rng: np.random.Generator) -> dict:
        """`rows` in each, however many the window loses."""
        really = np.asarray(times) + self.clock * rng.normal(size=len(times))
        spare = 3 if np.isfinite(self.window).any() else 1
        clouds = process(sorted(really), spare * rows, rng)
        return {time: self._recorded(clouds[real], time, rng)[:rows] for time, real in zip(times, really, strict=True)}

    def _recorded(self, x: np.ndarray, time: float, rng: np.random.Generator) -> np.ndarray:
        x = x.reshape(len(x), -1)
        y = self.response(x, time) if self.response else x
        y = y + (self.background(rng, x.shape) if self.background else 0)
        y = y + (self.noise(y) if callable(self.noise) else self.noise) * rng.normal(size=x.shape)
        y = y * (1 + self.gain * rng.normal(size=x.shape[1])) + self.shift * rng.normal(size=x.shape[1])
        if self.junk:
            y = np.where(rng.random((len(x), 1)) < self.outliers, self.junk(rng, x.shape), y)
        own = y[:, : self.limited]
        own[:] = own.clip(*self.saturation)
        y = y[((self.window[0] <= own) & (own <= self.window[1])).all(axis=1)]
        return np.round(y / self.step) * self.step if self.step else y


def as_histogram(clouds: dict) -> dict[str, np.ndarray]:
    """A table with the columns time, x and count."""
    parts = [(time, *np.unique(cloud, return_counts=True)) for time, cloud in clouds.items()]
    return {
        "time": np.concatenate([np.full(len(values), time) for time, values, _ in parts]),
        "x": np.concatenate([values for _, values, _ in parts]),
        "count": np.concatenate([counts for _, _, counts in parts]),
    }
