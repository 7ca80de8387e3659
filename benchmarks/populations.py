"""Populations for the studies, from simulators that share no code with fokkerfit: exact laws, or fine Euler steps."""

from collections.abc import Callable, Sequence

import numpy as np
from processes import Clouds
from scipy.linalg import expm

Step = Callable[[np.ndarray, float], np.ndarray]


def stepped(first: Callable[[], np.ndarray], step: Step, times: Sequence[float], longest: float) -> Clouds:
    """Each snapshot has particles of its own."""
    clouds = {}
    for time in times:
        x, count = first(), int(np.ceil(time / longest))
        for _ in range(count):
            x = step(x, time / count)
        clouds[time] = x
    return clouds


def sediment(
    times: Sequence[float], rows: int, rng: np.random.Generator, speed: float = 1.5, sigma: float = 0.8
) -> Clouds:
    """Skorokhod's map of a falling Brownian path, whose lowest point is drawn exactly."""
    clouds = {}
    for time in times:
        first, move = np.abs(rng.normal(1.5, 0.3, rows)), rng.normal(-speed * time, sigma * time**0.5, rows)
        lowest = (move - np.sqrt(move**2 + 2 * sigma**2 * time * rng.standard_exponential(rows))) / 2
        clouds[time] = np.maximum(first + move, move - lowest)
    return clouds


def tilted_sine(times: Sequence[float], rows: int, rng: np.random.Generator) -> Clouds:
    """dθ = (1 - 1.5 sin θ) dt + 0.8 dB, by Heun's scheme."""

    def step(x: np.ndarray, h: float) -> np.ndarray:
        guess = x + h * (1 - 1.5 * np.sin(x)) + 0.8 * h**0.5 * rng.standard_normal(rows)
        return guess + 0.75 * h * (np.sin(x) - np.sin(guess))

    clouds = stepped(lambda: rng.normal(2.8, 0.4, rows), step, times, 0.01)
    return {time: (x + np.pi) % (2 * np.pi) - np.pi for time, x in clouds.items()}


def wright_fisher(
    times: Sequence[float], rows: int, rng: np.random.Generator, s: float = 0.02, size: float = 25
) -> Clouds:
    """The diffusion of a population of this size, as a real Wright–Fisher chain with 40 times the copies and steps."""
    copies, clouds = round(2 * size * 40), {}
    for time in times:
        p = rng.binomial(copies, rng.beta(24, 36, rows)) / copies
        for _ in range(round(40 * time)):
            free = np.flatnonzero((p > 0) & (p < 1))
            p[free] = rng.binomial(copies, p[free] + s / 40 * p[free] * (1 - p[free])) / copies
        # The chain's values lie 1/2000 apart, which a diffusion's do not.
        clouds[time] = p + ((p > 0) & (p < 1)) * rng.uniform(-0.5, 0.5, rows) / copies
    return clouds


def dividing_well(
    times: Sequence[float], rows: int, rng: np.random.Generator, slope: float = 0.5
) -> tuple[Clouds, dict]:
    """The double well x - x³ with σ = 0.8, in which each cell divides or dies at the net rate 0.3 + slope * x.

    Also the sizes. Each time has a culture of its own, several times the sample, so that few rows are relatives.
    """

    def step(x: np.ndarray, h: float) -> np.ndarray:
        guess = x + h * (x - x**3) + 0.8 * h**0.5 * rng.standard_normal(len(x))
        later = guess + h / 2 * (guess - guess * guess * guess - x + x * x * x)
        offspring = np.exp(h * (0.3 + slope * (x + later) / 2)) + rng.random(len(x))
        return np.repeat(later, offspring.astype(int))

    cultures = stepped(lambda: rng.normal(0.3, 0.3, 12 * rows), step, times, 0.02)
    return {t: rng.choice(x, rows, replace=False) for t, x in cultures.items()}, {
        t: len(x) for t, x in cultures.items()
    }


def varied_production(times: Sequence[float], rows: int, rng: np.random.Generator, spread: float = 0.3) -> Clouds:
    """dx = (p - x) dt + 0.3 dB, with a log-normal p of median 2."""
    clouds = {}
    for time in times:
        fade, rates = np.exp(-time), 2 * np.exp(spread * rng.standard_normal(rows))
        clouds[time] = rng.normal(0.2 * fade + rates * (1 - fade), np.sqrt(0.04 * fade**2 + 0.045 * (1 - fade**2)))
    return clouds


def promoter(times: Sequence[float], rows: int, rng: np.random.Generator, on: float = 0.8, off: float = 0.4) -> Clouds:
    """dx = (3 on - x) dt + 0.3 dB, with exact switching times. A fifth of the cells begin switched on."""
    clouds = {}
    for time in times:
        is_on, now, made = rng.random(rows) < 0.2, np.zeros(rows), np.zeros(rows)
        while (now < time).any():
            later = np.minimum(now + rng.standard_exponential(rows) / np.where(is_on, off, on), time)
            made += 3 * is_on * (np.exp(later - time) - np.exp(now - time))
            is_on, now = ~is_on, later
        fade = np.exp(-time)
        clouds[time] = rng.normal(0.5 * fade + made, np.sqrt(0.04 * fade**2 + 0.045 * (1 - fade**2)))
    return clouds


def oscillator(times: Sequence[float], rows: int, rng: np.random.Generator) -> Clouds:
    """The position under dv = (-4x - 0.5v) dt + 0.8 dB, from x ~ N(1, 0.2²) and v ~ N(0.5, 0.3²)."""
    matrix, settled, clouds = np.array([[0, 1], [-4, -0.5]]), np.diag([0.16, 0.64]), {}
    for time in times:
        flow = expm(time * matrix)
        covariance = settled + flow @ (np.diag([0.04, 0.09]) - settled) @ flow.T
        clouds[time] = rng.normal((flow @ [1, 0.5])[0], covariance[0, 0] ** 0.5, rows)
    return clouds


def repressilator(times: Sequence[float], rows: int, rng: np.random.Generator) -> Clouds:
    """Three messengers, dm = (10 / (1 + p³) - m) dt + 0.1 dB, each repressed by the protein of the one before.

    The proteins, dp = 2 (m - p) dt + 0.1 dB, begin near 0 and are not seen.
    """

    def drift(x: np.ndarray) -> np.ndarray:
        m, p = x[:, :3], x[:, 3:]
        return np.hstack([10 / (1 + np.roll(p, 1, axis=1).clip(0) ** 3) - m, 2 * (m - p)])

    def step(x: np.ndarray, h: float) -> np.ndarray:
        guess = x + h * drift(x) + 0.1 * h**0.5 * rng.standard_normal(x.shape)
        return guess + h / 2 * (drift(guess) - drift(x))

    clouds = stepped(lambda: rng.normal([1, 1, 2, 0.2, 0.2, 0.2], [0.1] * 3 + [0.05] * 3, (rows, 6)), step, times, 0.01)
    return {time: x[:, :3] for time, x in clouds.items()}


def division(x: np.ndarray) -> np.ndarray:
    """The rate at which a cell of `toggle` divides."""
    return 0.3 * x[:, 1] ** 2 / (1 + x[:, 1] ** 2)


def toggle(times: Sequence[float], rows: int, rng: np.random.Generator, dimension: int = 2) -> Clouds:
    """Two genes that repress each other, and cells that divide when the second is high. Further genes follow them.

    Each snapshot is a whole culture that began with so many cells.
    """
    targets = np.arange(dimension - 2) % 2

    def drift(x: np.ndarray) -> np.ndarray:
        return np.hstack([3 / (1 + x[:, 1::-1] ** 4), 0.7 * x[:, targets]]) - x

    def step(x: np.ndarray, h: float) -> np.ndarray:
        x = x + h * drift(x) + 0.15 * h**0.5 * rng.standard_normal(x.shape)
        return np.repeat(x, 1 + (rng.random(len(x)) < h * division(x)), axis=0)

    return stepped(lambda: rng.normal(0.2, 0.15, (rows, dimension)), step, times, 0.01)


def slow_division(x: np.ndarray) -> np.ndarray:
    """Likewise of `network`."""
    return 0.07 * x[:, 1] ** 2 / (1 + x[:, 1] ** 2)


def network(times: Sequence[float], rows: int, rng: np.random.Generator, dimension: int = 2) -> Clouds:
    """A toggle switch under a signal, which a third gene silences in half the cells. The rest change fate and divide.

    The third gene is not among the columns. Further ones follow the first two.
    """
    targets = np.arange(dimension - 2) % 2
    noise = np.array([0.05, 0.05, *[0.05] * len(targets), 0.01])

    def step(x: np.ndarray, h: float) -> np.ndarray:
        a, b, c = np.square(x[:, [0, 1, -1]]).T
        total = 2 + 0.5 * a + b + 10 * c
        made = np.column_stack([(0.5 * a + 1) / total, (b + 1) / total, 0.3 * x[:, targets], c / (1 + c)])
        x = x + h * (made - 0.4 * x) + noise * h**0.5 * rng.standard_normal(x.shape)
        return np.repeat(x, 1 + (rng.random(len(x)) < h * slow_division(x)), axis=0)

    centres = np.array([[2, 0.2, *np.array([1.5, 0.15])[targets], 0], [0] * dimension + [2]])
    clouds = stepped(lambda: rng.normal(centres[np.arange(rows) % 2], 0.1), step, times, 0.05)
    return {time: x[:, :-1] for time, x in clouds.items()}
