"""Experiments with several conditions, from a simulator that shares no code with fokkerfit."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

TIMES = (0, 0.3, 0.7, 1.2, 2)
DOSES = (0, 0.5, 1, 3, 10)
RESPONSE = {"v": 2, "K": 1.5, "c": 0.5, "sigma:x": 0.6}
FORMULA = "v*dose/(K + dose) - c*x^3"


def states(
    drift: Callable, sigma: float, first: Sequence[float], time: float, rows: int, rng: np.random.Generator
) -> np.ndarray:
    """By Heun's scheme, from a normal law with a deviation of 0.3."""
    x, steps = rng.normal(first, 0.3, (rows, len(first))), int(np.ceil(time / 0.01))
    for _ in range(steps):
        h = time / steps
        guess = x + h * drift(x) + sigma * h**0.5 * rng.standard_normal(x.shape)
        x = guess + h / 2 * (drift(guess) - drift(x))
    return x


def plate(
    label: str, courses: dict, rows: int, rng: np.random.Generator, first: Sequence[float] = (-0.5,)
) -> pd.DataFrame:
    """`courses` has the drift, σ and times of each value of the label."""
    return pd.concat(
        pd.DataFrame(states(drift, sigma, first, time, rows, rng), columns=list("xyz"[: len(first)])).assign(
            time=time, **{label: value}
        )
        for value, (drift, sigma, times) in courses.items()
        for time in times
    )


def response(dose: float) -> Callable:
    return lambda x: 2 * dose / (1.5 + dose) - 0.5 * x * x * x


def dose_response(rows: int, rng: np.random.Generator, doses: Sequence[float] = DOSES) -> pd.DataFrame:
    return plate("dose", {dose: (response(dose), 0.6, TIMES) for dose in doses}, rows, rng)
