"""Courses whose snapshots are each bent in their own way, from a simulator that shares no code with fokkerfit.

A size is a share of the whole course's deviation on each axis.
"""

from collections.abc import Callable

import numpy as np
from laboratory import System

SPAN = (0.1, 2.0)


def shift(x: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    return x + size * rng.standard_normal(x.shape[1])


def affine(x: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    return shift(x * (1 + size * rng.standard_normal(x.shape[1])), size, rng)


def smooth(x: np.ndarray, size: float, rng: np.random.Generator, length: float = 1.0) -> np.ndarray:
    """Move each axis by a Gaussian process in its own value, made of random Fourier features."""
    shape = (12, 1, x.shape[1])
    waves = np.cos(rng.normal(0, 1 / length, shape) * x + rng.uniform(0, 2 * np.pi, shape))
    return x + size * np.sqrt(2 / len(waves)) * waves.sum(axis=0)


def rough(x: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    return smooth(x, size / 2, rng, length=0.4)


def mixing(x: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Move each axis by a Gaussian process in all the values."""
    count, dimension = 12, x.shape[1]
    frequencies = rng.normal(0, dimension**-0.5, (count, dimension, dimension))
    return x + size * np.sqrt(2 / count) * np.cos(x @ frequencies + rng.uniform(0, 7, (count, 1, dimension))).sum(0)


def selection(x: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Record each particle with a chance that is a smooth random function of its values."""
    chances = np.exp((smooth(x, 2 * size, rng) - x).sum(axis=1))
    return x[rng.random(len(x)) * chances.max() < chances]


BENDS: dict[str, Callable] = {bend.__name__: bend for bend in (shift, affine, smooth, rough, mixing, selection)}


def course(system: System, count: int, rows: int, bend: str, size: float, rng: np.random.Generator) -> dict:
    """Return so many snapshots, closer together early on. The bend "late" takes each at a slightly wrong time."""
    stated = SPAN[0] + (SPAN[1] - SPAN[0]) * np.linspace(0, 1, count) ** 1.5
    times = (stated + (bend == "late") * size * rng.standard_normal(count)).clip(0.005)
    clouds = [_states(system, time, rows * (3 if bend == "selection" else 1), rng) for time in times]
    if bend in BENDS:
        centre, width = np.concatenate(clouds).mean(axis=0), np.concatenate(clouds).std(axis=0)
        clouds = [centre + width * BENDS[bend]((x - centre) / width, size, rng)[:rows] for x in clouds]
    return {time * system.clock: system.unit * x for time, x in zip(stated, clouds, strict=True)}


def _states(system: System, time: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """By Heun's scheme."""
    x, steps = rng.normal(system.first, 0.3, (count, len(system.first))), int(np.ceil(time / 0.025))
    h = time / steps
    for _ in range(steps):
        here = system.drift(x)
        guess = x + h * here + system.sigma * h**0.5 * rng.standard_normal(x.shape)
        x = guess + h / 2 * (system.drift(guess) - here)
    return x
