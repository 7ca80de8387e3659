"""A guess at the rows that lay beyond a limit, from those next to it. It serves layouts and starts, never estimates."""

import numpy as np

from ..clouds import spread

_DEPTH, _STRIPS = 1.5, 8  # the rows from which the distribution is continued: how deep in widths, and in how many bins
_BENDS = (-4.0, -0.1)  # the range of the logarithm's quadratic term, in widths; a normal distribution has -0.5
_PLAIN_BEND = -2.0  # where the rows show no fall at all
_MOST_MISSING = 2.0  # the rows that are supposed beyond a window, over those inside


def unpiled(
    x: np.ndarray, axis: int, is_piled: np.ndarray, limit: float, outward: int, rng: np.random.Generator
) -> np.ndarray:
    """Guess values beyond a saturation, for the rows that sit at it. `outward` is -1 below, and 1 above."""
    distances, count = _tail(x[~is_piled, axis], limit, outward, spread(x)[axis], int(is_piled.sum()), rng)
    # Their number is known, so the tail is stretched until its density joins that of the rows.
    return limit + outward * distances * np.clip(is_piled.sum() / max(count, 1e-9), 0.2, 3)


def missing(x: np.ndarray, axis: int, limit: float, outward: int, rng: np.random.Generator) -> np.ndarray:
    """Guess rows beyond one end of a window. On the other axes they follow a regression on the nearest rows."""
    distances, count = _tail(x[:, axis], limit, outward, spread(x)[axis], int(_MOST_MISSING * len(x)), rng)
    beyond = limit + outward * distances[: int(min(count, len(distances)))]
    nearest = x[np.argsort(-outward * x[:, axis])[: max(len(x) // 4, 2)]]
    offsets = nearest - nearest.mean(axis=0)
    slopes = offsets.T @ offsets[:, axis] / (offsets[:, axis] @ offsets[:, axis] or 1.0)
    donors = nearest[rng.integers(len(nearest), size=len(beyond))]
    rows = donors + np.outer(beyond - donors[:, axis], slopes)
    rows[:, axis] = beyond
    return rows


def _tail(
    values: np.ndarray, limit: float, outward: int, width: float, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Draw distances beyond the limit from a normal tail that joins the values there, and estimate its count of rows.

    The tail is log density = bend u² + slope u + level, at u widths from the limit. It is fitted to a histogram of the
    values inside, with the most weight on the bins next to the limit.
    """
    width = width or abs(limit) * 1e-3 or 1.0
    counts, edges = np.histogram(outward * (values - limit) / width, _STRIPS, (-_DEPTH, 0))
    places, logarithms = (edges[1:] + edges[:-1]) / 2, np.log((counts + 0.5) / (_DEPTH / _STRIPS))
    weights = np.sqrt(counts + 0.5) * np.exp(1.5 * places)
    bend = np.polyfit(places, logarithms, 2, w=weights)[0]
    is_falling, bend = bend < _BENDS[1], np.clip(bend, *_BENDS)
    slope, level = np.polyfit(places, logarithms - bend * places**2, 1, w=weights)
    bend = bend if is_falling or slope < -1 else _PLAIN_BEND
    distances = np.linspace(0, 10, 400)
    density = np.exp(np.polyval([bend, min(slope, 0.5), level], distances))
    # The distribution function, by the trapezoid rule, is inverted at uniform variates.
    total = np.append(0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(distances)))
    return width * np.interp(rng.uniform(0, total[-1], draws), total, distances), float(total[-1])
