"""Fits that are slow for their size, on data from the plain simulators."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from processes import Clouds, euler, relaxation

TIMES = (0.0, 0.2, 0.5, 1.0, 1.6)
RING = 50


class Corner(NamedTuple):
    clouds: Callable[[np.random.Generator], Clouds]
    options: list[str]
    truth: dict[str, float]  # of the parameters that are not 0


def _sine(rng: np.random.Generator) -> Clouds:
    return euler(lambda x: -1.5 * np.sin(2 * x), 0.6, lambda n: rng.normal(1, 1.5, n), TIMES, 10_000, rng)


def _forced(rng: np.random.Generator, dimension: int) -> Clouds:
    """The last coordinate is the clock."""

    def drift(x: np.ndarray) -> np.ndarray:
        rates = np.ones_like(x)
        rates[:, 0] = x[:, 0] - x[:, 0] * x[:, 0] * x[:, 0] + 0.8 * np.cos(3 * x[:, -1])
        rates[:, 1:-1] = x[:, :1] - 1.5 * x[:, 1:-1]
        return rates

    moves = np.append(np.ones(dimension), 0)
    clouds = euler(drift, 0.6 * moves, lambda n: moves * rng.normal(0, 0.3, (n, dimension + 1)), TIMES, 10_000, rng)
    return {time: cloud[:, :-1] for time, cloud in clouds.items()}


def _ring(rng: np.random.Generator) -> Clouds:
    centre, width = np.cos(np.arange(RING) ** 2), rng.permutation(np.geomspace(0.2, 3, RING))

    def drift(x: np.ndarray) -> np.ndarray:
        return -x + 0.8 * np.roll(x, -1, 1) - 0.4 * np.roll(x, 1, 1)

    return euler(drift, 1.0, lambda n: rng.normal(centre, width, (n, RING)), TIMES, 10_000, rng, step=0.01)


def _ring_truth() -> dict[str, float]:
    names = [f"x{axis + 1}" for axis in range(RING)]
    truth = {f"sigma:{name}": 1.0 for name in names}
    for shift, value in ((0, -1.0), (-1, 0.8), (1, -0.4)):
        truth |= {f"drift:{name}:{other}": value for name, other in zip(names, np.roll(names, shift), strict=True)}
    return truth


_FORCED, _WELL = "--drift=a*x - b*x^3 + A*cos(3*t)", {"a": 1.0, "b": 1.0, "A": 0.8, "sigma:x": 0.6}
CORNERS = {
    "sine": Corner(_sine, ["--drift=-A*sin(q*x)"], {"A": 1.5, "q": 2.0, "sigma:x": 0.6}),
    "forced-1d": Corner(lambda rng: _forced(rng, 1), [_FORCED], _WELL),
    "forced-2d": Corner(
        lambda rng: _forced(rng, 2), [_FORCED, "--drift=c*x - k*y"], _WELL | {"c": 1.0, "k": 1.5, "sigma:y": 0.6}
    ),
    # Over 30 of its widths, which a mesh follows, and over 100, which only particles do.
    "travels": Corner(
        lambda rng: relaxation(TIMES, 10_000, rng, 1.0, 0.3, (7.5, 0.15)), ["--drift=-k*x"], {"k": 1.0, "sigma:x": 0.3}
    ),
    "travels-far": Corner(
        lambda rng: relaxation(TIMES, 10_000, rng, 1.0, 0.3, (30, 0.15)), ["--drift=-k*x"], {"k": 1.0, "sigma:x": 0.3}
    ),
    "coupled-50d": Corner(_ring, ["--drift=poly:1"], _ring_truth()),
}
