"""A figure as plain data. `svg.py` draws it for the page, and `figures.py` with Matplotlib."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MODEL, DATA, DOTS, HELD_OUT, GUIDE, INK = "#0b5cad", "#c3c8cf", "#6b7280", "#f2c185", "#9aa1ab", "#1f2933"
TRUE = "#1b7f4d"
EARLY_TO_LATE = ("#c2660a", "#8a4fa8", MODEL)
_SHADES = np.array([(255, 255, 255), (198, 219, 239), (107, 174, 214), (33, 113, 181), (8, 48, 107)])
PALETTE = np.stack([np.interp(np.linspace(0, 4, 64), range(5), part) for part in _SHADES.T], axis=1).astype(np.uint8)


class Line(NamedTuple):
    """NaN makes a gap."""

    x: np.ndarray
    y: np.ndarray
    colour: str = MODEL
    dashed: bool = False
    width: float = 1.6


class Area(NamedTuple):
    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    colour: str = MODEL
    opacity: float = 0.22


class Dots(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    colour: str = DOTS


class Arrows(NamedTuple):
    """From each row of `tails` to the same row of `heads`."""

    tails: np.ndarray
    heads: np.ndarray
    colour: str = MODEL


class Heat(NamedTuple):
    """Shades from 0 to 1 that fill the panel, in even cells indexed [x, y]."""

    shades: np.ndarray


Mark = Line | Area | Dots | Arrows | Heat


class PlotAxis(NamedTuple):
    label: str
    low: float
    high: float
    decades: bool = False  # the values are base-10 logarithms
    names: Sequence[str] | None = None  # in place of numbers, at 0, 1, 2, ...


class Panel(NamedTuple):
    x: PlotAxis
    y: PlotAxis
    marks: Sequence[Mark]
    title: str = ""
    aspect: float = 0.78  # height over width
    frames: Sequence[Sequence[Mark]] = ()  # more marks for each position of the chart's slider


class Chart(NamedTuple):
    title: str
    caption: str
    panels: Sequence[Panel]
    key: Sequence[tuple[str, str]] = ()  # label and colour
    slider: Sequence[str] = ()  # a label for each position


def bars(edges: np.ndarray, heights: np.ndarray, base: float, colour: str) -> Area:
    """A histogram."""
    tops = np.repeat(heights, 2)
    return Area(np.repeat(edges, 2)[1:-1], np.full_like(tops, base), tops, colour, 1.0)


def rule(x: PlotAxis, height: float) -> Line:
    return Line(np.array([x.low, x.high]), np.full(2, height), GUIDE, width=0.6)


def axis_around(label: str, values: np.ndarray) -> PlotAxis:
    """An axis that holds the finite values, with a margin."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    margin = 0.06 * (high - low) if high - low > 1e-12 * abs(high) else abs(high) / 2 or 1.0
    return PlotAxis(label, low - margin, high + margin)


def centres(axis: PlotAxis, count: int) -> np.ndarray:
    """Of even cells that fill the axis."""
    return axis.low + (axis.high - axis.low) * (np.arange(count) + 0.5) / count


def lattice(x: PlotAxis, y: PlotAxis, count: int) -> np.ndarray:
    """The centres (count², 2) of even cells that fill a panel."""
    return np.stack(np.meshgrid(centres(x, count), centres(y, count), indexing="ij"), axis=-1).reshape(-1, 2)


def contours(x: PlotAxis, y: PlotAxis, values: np.ndarray, levels: np.ndarray, colour: str = MODEL) -> Line:
    """Of values on a lattice."""
    from contourpy import contour_generator

    generator = contour_generator(centres(x, len(values)), centres(y, len(values)), values.T, line_type="Separate")
    gap = np.full((1, 2), np.nan)
    pieces = [np.vstack([np.asarray(line), gap]) for level in levels for line in generator.lines(level)]
    points = np.concatenate([gap, *pieces])
    return Line(points[:, 0], points[:, 1], colour, width=1.1)
