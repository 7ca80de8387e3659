"""Test systems and their data, from exact laws or a plain Euler scheme. Nothing here shares code with fokkerfit."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.stats import levy_stable

Clouds = dict[float, np.ndarray]
Field = Callable[[np.ndarray], np.ndarray]


def euler(
    drift: Field,
    sigma: Field | float,
    start: Callable[[int], np.ndarray],
    times: Sequence[float],
    rows: int,
    rng: np.random.Generator,
    epsilon: float = 0.0,
    step: float = 2e-3,
) -> Clouds:
    """Each snapshot has particles of its own. The drift takes Heun's step, limited so that a far jump returns."""
    x, now, clouds = start(rows * len(times)), 0.0, {}
    for time in times:
        count = round((time - now) / step)
        for _ in range(count):
            dt = (time - now) / count
            noise = (sigma(x) if callable(sigma) else sigma) * np.sqrt(dt) * rng.normal(size=x.shape)
            if epsilon:
                noise += epsilon * dt ** (1 / 1.5) * levy_stable.rvs(1.5, 0, size=x.shape, random_state=rng)
            reach = np.abs(x) / 2 + 1
            first = (drift(x) * dt).clip(-reach, reach)
            x = x + noise + (first + (drift(x + first + noise) * dt).clip(-reach, reach)) / 2
        clouds[time], x, now = x[:rows], x[rows:], time
    return clouds


def relaxation(
    times: Sequence[float],
    rows: int,
    rng: np.random.Generator,
    k: float = 1.0,
    sigma: float = 0.7,
    start: tuple = (2, 0.2),
) -> Clouds:
    """dX = -k X dt + σ dB, from a normal law with the mean and deviation `start`."""
    fades = {time: np.exp(-k * time) for time in times}
    variances = {time: (start[1] * fade) ** 2 + sigma**2 / (2 * k) * (1 - fade**2) for time, fade in fades.items()}
    return {time: rng.normal(start[0] * fades[time], np.sqrt(variances[time]), rows) for time in times}


def square_root(
    times: Sequence[float],
    rows: int,
    rng: np.random.Generator,
    s: float,
    k: float = 1.0,
    m: float = 1.0,
    start: float = 3.0,
) -> Clouds:
    """dX = k (m - X) dt + s √X dB from a point, whose law is a noncentral chi-squared."""
    scales = {time: s**2 * -np.expm1(-k * time) / (4 * k) for time in times}
    return {
        time: scale * rng.noncentral_chisquare(4 * k * m / s**2, start * np.exp(-k * time) / scale, rows)
        for time, scale in scales.items()
    }


def double_well(
    times: Sequence[float],
    rows: int,
    rng: np.random.Generator,
    dimension: int = 1,
    sigma: float = 1.0,
    epsilon: float = 0.0,
) -> Clouds:
    """dX = (X - X³) dt + σ dB + ε dL on each axis, with α = 1.5, from N(0, 0.2²)."""
    return euler(
        lambda x: x - x * x * x, sigma, lambda n: rng.normal(0, 0.2, (n, dimension)), times, rows, rng, epsilon
    )
