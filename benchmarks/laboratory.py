"""Experiments that go wrong in one way each, from a simulator that shares no code with fokkerfit.

Sizes are for a system with a width of about 1 and a span of about 2. Another's are in its own `unit` and span.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

TIMES = np.array([0.1, 0.4, 0.8, 1.3, 2])


class System(NamedTuple):
    drift: Callable[[np.ndarray], np.ndarray]
    sigma: float
    first: tuple  # the mean of each axis; the deviation is 0.3 units
    options: dict  # of the fit
    truth: dict
    jumps: float = 0.0  # ε, with α = 1.5
    unit: float = 1.0
    clock: float = 1.0


# By name: its cause, and a faint and a plain size.
ARTEFACTS = {
    "noise": ("measurement_noise", 0.1, 0.25),
    "growth": ("growth", 0.2, 0.6),
    "death": ("growth", 0.3, 0.9),
    "batch": ("batch", 0.01, 0.05),
    "bleaching": ("batch", 0.04, 0.12),
    "timing": ("clock", 0.02, 0.07),
    "gate": ("window", 0.005, 0.05),
    "soft limit": ("window", 1 / 6, 1 / 3),
    "junk": ("outliers", 0.003, 0.03),
    "stuck": ("variation", 0.015, 0.05),
    "rate": ("variation", 0.2, 0.5),
    "diffusion": ("variation", 0.3, 0.7),
}
UNAUDITED = {"coloured noise": (None, 0.05, 0.15), "hidden force": (None, 0.1, 0.3)}


def snapshots(system: System, artefact: str, size: float, rows: int, rng: np.random.Generator) -> dict:
    on = dict.fromkeys([*ARTEFACTS, *UNAUDITED], 0.0) | {artefact: size}
    times, unit = (TIMES + rng.normal(0, on["timing"], len(TIMES))).clip(0.005), system.unit
    spare = 8 if on["growth"] or on["death"] else 3 if on["gate"] else 1
    clouds = [_states(system, on, time, spare * rows, rng) for time in times]
    gate, recorded = np.quantile(np.concatenate(clouds[1:])[:, 0], on["gate"]), {}
    for time, x in zip(TIMES, clouds, strict=True):
        x = rng.permutation(x[x[:, 0] > gate] if on["gate"] else x)[:rows] * np.exp(-on["bleaching"] * time)
        x = unit * np.tanh(x * on["soft limit"] / unit) / on["soft limit"] if on["soft limit"] else x
        x = x + unit * on["noise"] * rng.standard_normal(x.shape)
        x = x * rng.normal(1, on["batch"], x.shape[1]) + unit * rng.normal(0, on["batch"], x.shape[1])
        junk = unit * rng.normal(np.divide(system.first, 2), 2, x.shape)
        recorded[time * system.clock] = np.where(rng.random((len(x), 1)) < on["junk"], junk, x)
    return recorded


def _states(system: System, on: dict, time: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """By Heun's scheme, in the units of the sizes."""
    x, steps = rng.normal(system.first, 0.3, (count, len(system.first))), int(np.ceil(time / 0.02))
    moves, h = rng.random((count, 1)) >= on["stuck"], time / steps
    rates, amplitudes = moves * np.exp(
        np.array([on["rate"], on["diffusion"] / 2])[:, None, None] * rng.normal(size=(2, count, 1))
    )
    force, memory, born = rng.standard_normal(x.shape), on["coloured noise"] or 0.5, np.zeros(count)

    def growth(x: np.ndarray) -> np.ndarray:
        near = x[:, 0].clip(-4, 4)  # or one far jump would take over
        return on["growth"] * near - on["death"] * near**2

    for _ in range(steps):
        kick = system.sigma * amplitudes * h**0.5 * rng.standard_normal(x.shape)
        if on["coloured noise"] or on["hidden force"]:
            later = np.exp(-h / memory) * force + np.sqrt(-np.expm1(-2 * h / memory)) * rng.standard_normal(x.shape)
            push, force = h * (force + later) / 2, later
            kick = kick + on["hidden force"] * push if on["hidden force"] else system.sigma * push / np.sqrt(2 * memory)
        if system.jumps:
            kick += moves * system.jumps * h ** (1 / 1.5) * _stable(x.shape, rng)
        guess = x + h * rates * system.drift(x) + kick
        x, before = guess + h / 2 * rates * (system.drift(guess) - system.drift(x)), x
        born += h / 2 * (growth(before) + growth(x))
    if on["growth"] or on["death"]:  # by rejection, but for the heaviest thousandth
        x = x[np.log(rng.random(count)) < born - np.quantile(born, 0.999)]
    return system.unit * x


def _stable(shape: tuple, rng: np.random.Generator) -> np.ndarray:
    """With α = 1.5, by Chambers, Mallows and Stuck."""
    angle = rng.uniform(-np.pi / 2, np.pi / 2, shape)
    return np.sin(1.5 * angle) * np.cbrt(rng.standard_exponential(shape) / np.cos(angle / 2) / np.cos(angle) ** 2)
