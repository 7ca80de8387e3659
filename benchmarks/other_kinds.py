"""Data that are not of the kind that is fitted to them, from simulators that share no code with fokkerfit.

In `HIDDEN_FROM_SNAPSHOTS` the fitted model describes the snapshots, or nearly, and yet its parameters are not the true
ones. In `WRONG_KINDS` it misfits, and the laboratory is not to blame.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

TIMES, LATER_TIMES = (0, 0.25, 0.5, 1, 2), (0.1, 0.4, 0.8, 1.3, 2)
LINEAR, WELL = {"drift": "p - k*x"}, {"drift": "a*x - b*x^3"}

Rng = np.random.Generator


class Case(NamedTuple):
    make: Callable[[Rng], dict]
    options: dict  # of the fit
    truth: dict = {}


def run(rng: Rng, x: np.ndarray, drift: Callable, sigma: Any, end: float, begin: float = 0, dt: float = 0.02) -> Any:
    """By Heun's scheme. The drift is a function of the states and the time."""
    steps = int(np.ceil((end - begin) / dt))
    for time in np.linspace(begin, end, steps, endpoint=False):
        h = (end - begin) / steps
        here, kick = drift(x, time), sigma * h**0.5 * rng.standard_normal(x.shape)
        x = x + h / 2 * (here + drift(x + h * here + kick, time + h)) + kick
    return x


def well(x: np.ndarray, t: float = 0) -> np.ndarray:
    return x - x * x * x


def own_levels(rng: Rng) -> dict:
    levels = {t: rng.normal(0, 0.4, 1000) for t in TIMES}
    return {t: m + run(rng, rng.normal(1, 0.14, 1000), lambda x, _: 3 - x, 0.2, t) for t, m in levels.items()}


def behind_noise(rng: Rng) -> dict:
    return {t: rng.normal(run(rng, rng.normal(1, 0.15, 3000), lambda x, _: 3 - x, 0.4, t), 0.2) for t in TIMES}


def attraction(rng: Rng) -> dict:
    return {t: run(rng, rng.normal(1, 0.3, 2000), lambda x, _: 3 - x - (x - x.mean()), 0.6, t) for t in TIMES}


def many_columns(rng: Rng) -> dict:
    return {t: rng.normal(run(rng, rng.normal(0.3, 0.3, (300, 21)), well, 0.7, t), 0.15) for t in (0.1, 0.5, 1, 2)}


def noise_and_death(rng: Rng) -> dict:
    """The second coordinate is the logarithm of the chance to have survived."""
    data = {}
    for t in LATER_TIMES:
        first = np.c_[rng.normal(0.3, 0.3, 20_000), np.zeros(20_000)]
        x, alive = run(rng, first, lambda z, _: np.c_[well(z[:, 0]), -0.15 * z[:, 0] ** 2], np.array([0.7, 0]), t).T
        data[t] = rng.normal(x[rng.random(len(x)) < np.exp(alive)][:5000], 0.1)
    return data


def same_particles(rng: Rng) -> dict:
    times, x, data = np.linspace(0.05, 2, 40), rng.normal(0.3, 0.3, 300), {}
    for time in times:
        x = run(rng, x, well, 0.7, time, time - 0.05)
        data[time] = rng.permutation(x)
    return data


_OF_THE_WELL = {"a": 1, "b": 1, "sigma:x": 0.7}
_WIDE = {"drift": [f"a*x{i} - b*x{i}^3" for i in range(1, 22)], "sigma": "isotropic"}
HIDDEN_FROM_SNAPSHOTS = {
    "own levels": Case(own_levels, LINEAR, {"sigma:x": 0.2}),
    "own levels with --vary": Case(own_levels, LINEAR | {"vary": "p=normal"}, {"spread:p": 0.4, "sigma:x": 0.2}),
    "a linear drift behind noise": Case(behind_noise, LINEAR, {"sigma:x": 0.4}),
    "attraction": Case(attraction, LINEAR, {"sigma:x": 0.6}),
    "21 columns behind noise": Case(many_columns, _WIDE, {"a": 1, "b": 1}),
    "faint noise and death": Case(noise_and_death, WELL, _OF_THE_WELL),
    "the same particles": Case(same_particles, WELL, _OF_THE_WELL),
}


def first_of_two(drift: Callable, sigma: tuple, mean: tuple, spread: tuple, rng: Rng) -> dict:
    """Only x is seen. `drift(x, y, t)` gives both rates of change."""

    def both(z: np.ndarray, t: float) -> np.ndarray:
        return np.column_stack(np.broadcast_arrays(*drift(*z.T, t)))

    firsts = {t: rng.normal(mean, spread, (4000, 2)) for t in LATER_TIMES}
    return {t: run(rng, z, both, np.array(sigma), t, dt=0.01)[:, 0] for t, z in firsts.items()}


def with_memory(drift: Callable, start: float, memory: float) -> Callable[[Rng], dict]:
    """The noise is an Ornstein–Uhlenbeck process y, which tends to white noise of σ = 0.7 as its memory shrinks."""
    spreads = 0.3, 0.7 / np.sqrt(2 * memory)
    return partial(first_of_two, lambda x, y, _: (drift(x) + y, -y / memory), (0, 0.7 / memory), (start, 0), spreads)


def driven(drift: Callable, start: float, rng: Rng) -> dict:
    return {t: run(rng, rng.normal(start, 0.3, 2000), drift, 0.6, t) for t in np.linspace(0, 2, 9)}


def counts(first: float, births: float, burst: float, rng: Rng) -> dict:
    """Molecules come alone, or in geometric bursts of this mean, and each decays at the rate 1."""
    data = {}
    for t in TIMES:
        owners = np.repeat(np.arange(2000), rng.poisson(births * t, 2000))
        sizes = rng.geometric(1 / (1 + burst), len(owners)) - 1 if burst else 1
        left = rng.binomial(sizes, np.exp(-rng.uniform(0, t, len(owners))))
        data[t] = rng.poisson(first * np.exp(-t), 2000) + np.bincount(owners, left, 2000)
    return data


def spring(x: np.ndarray) -> np.ndarray:
    return 1 - x - 0.4 * x * x * x


def switch(x: np.ndarray) -> np.ndarray:
    return 1.5 * np.tanh(2 * x) - x


SWITCH = {"drift": "g*tanh(2*x) - k*x"}
CUBIC, SPRING = {"drift": "poly:3"}, {"drift": "p - k*x - c*x^3"}
# By kind. The last of each was kept out of all tuning.
WRONG_KINDS = {
    "memory": [
        Case(with_memory(well, 0.3, 0.15), WELL),
        Case(with_memory(well, -0.5, 0.3), CUBIC),
        Case(with_memory(spring, -1.0, 0.25), SPRING),
        Case(with_memory(switch, 0.2, 0.2), SWITCH),
    ],
    "a hidden coordinate": [
        Case(partial(first_of_two, lambda x, y, _: (well(x) + y, -y), (0.5, 0.6), (0, 0.6), (0.3, 0.4)), WELL),
        Case(partial(first_of_two, lambda x, y, _: (y - x, 2 - 2 * y), (0.3, 0.8), (0, 0), (0.3, 0.2)), LINEAR),
        Case(partial(first_of_two, lambda x, y, _: (spring(x) - y, x - y), (0.5, 0.5), (-1, -1), (0.3, 0.3)), SPRING),
        Case(partial(first_of_two, lambda x, y, _: (switch(x) + y, -0.5 * y), (0.5, 0.3), (0, -1), (0.3, 0.4)), SWITCH),
    ],
    "a term in t": [
        Case(partial(driven, lambda x, t: 2 * np.exp(-(((t - 0.7) / 0.3) ** 2)) - x, 0), LINEAR),
        Case(partial(driven, lambda x, t: well(x) + 0.5 * (t > 0.8), -0.3), WELL),
        Case(partial(driven, lambda x, t: spring(x) + 0.5 * np.sin(3 * t), -0.5), SPRING),
        Case(partial(driven, lambda x, t: switch(x) - np.exp(-2 * t), 0.5), SWITCH),
    ],
    "whole counts": [
        Case(partial(counts, 0.4, 2, 0), LINEAR),
        Case(partial(counts, 5, 4, 6), LINEAR),
        Case(partial(counts, 30, 2, 3), LINEAR),
        Case(partial(counts, 1, 6, 1.5), LINEAR),
    ],
}
