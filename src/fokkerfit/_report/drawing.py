"""A figure as plain data. `svg.py` draws it for the page, and `figures.py` with Matplotlib."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

MODEL, DATA, DOTS, HELD_OUT, GUIDE, INK = "#0b5cad", "#c3c8cf", "#6b7280", "#f2c185", "#9aa1ab", "#1f2933"
TRUE = "#1b7f4d"
EARLY_TO_LATE = ("#c2660a", "#8a4fa8", MODEL)


def gradient(colours: Sequence[str], count: int) -> np.ndarray:
    """Return so many RGB triples, (count, 3), that run evenly through these colours."""
    channels = np.transpose([list(bytes.fromhex(colour[1:])) for colour in colours])
    places = np.linspace(0, len(colours) - 1, count)
    return np.transpose([np.interp(places, range(len(colours)), channel) for channel in channels]).astype(np.uint8)


PALETTE = gradient(("#ffffff", "#c6dbef", "#6baed6", "#2171b5", "#08306b"), 64)  # of a `Heat`


class Line(NamedTuple):
    """A curve through these points, in which NaN makes a gap."""

    x: np.ndarray
    y: np.ndarray
    colour: str = MODEL
    dashed: bool = False
    width: float = 1.6


class Area(NamedTuple):
    """The region between two curves."""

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
    """Arrows from each row of `tails` to the same row of `heads`."""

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

    @property
    def ends(self) -> np.ndarray:
        return np.array([self.low, self.high])

    @property
    def length(self) -> float:
        return self.high - self.low

    def points(self, count: int) -> np.ndarray:
        """Return evenly spaced values from end to end."""
        return np.linspace(self.low, self.high, count)


class Panel(NamedTuple):
    """One pair of axes, with its marks from back to front."""

    x: PlotAxis
    y: PlotAxis
    marks: Sequence[Mark]
    title: str = ""
    aspect: float = 0.78  # height over width
    frames: Sequence[Sequence[Mark]] = ()  # more marks for each position of the chart's slider


class Chart(NamedTuple):
    """Panels that share a title, a caption and a key."""

    title: str
    caption: str
    panels: Sequence[Panel]
    key: Sequence[tuple[str, str]] = ()  # label and colour
    slider: Sequence[str] = ()  # a label for each position


def bars(edges: np.ndarray, heights: np.ndarray, base: float, colour: str) -> Area:
    """Draw a histogram."""
    tops = np.repeat(heights, 2)
    return Area(np.repeat(edges, 2)[1:-1], np.full_like(tops, base), tops, colour, 1.0)


def segment(x: ArrayLike, y: ArrayLike, colour: str = GUIDE, width: float = 0.6, dashed: bool = False) -> Line:
    """Draw a level or upright line, from two ends on one axis and one place on the other. By default it is a guide."""
    return Line(np.broadcast_to(x, 2), np.broadcast_to(y, 2), colour, dashed, width)


def named_axis(label: str, names: Sequence[str]) -> PlotAxis:
    """Return an axis with a name at each of 0, 1, 2, ..."""
    return PlotAxis(label, -0.6, len(names) - 0.4, names=names)


def axis_around(label: str, values: np.ndarray) -> PlotAxis:
    """Return an axis that holds the finite values, with a margin."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    margin = 0.06 * (high - low) if high - low > 1e-12 * abs(high) else abs(high) / 2 or 1.0
    return PlotAxis(label, low - margin, high + margin)


def centres(axis: PlotAxis, count: int) -> np.ndarray:
    """Return the centres of even cells that fill the axis."""
    return axis.low + axis.length * (np.arange(count) + 0.5) / count


def lattice(x: PlotAxis, y: PlotAxis, count: int) -> np.ndarray:
    """Return the centres (count², 2) of even cells that fill a panel."""
    return np.stack(np.meshgrid(centres(x, count), centres(y, count), indexing="ij"), axis=-1).reshape(-1, 2)


def contours(x: PlotAxis, y: PlotAxis, values: np.ndarray, levels: np.ndarray, colour: str = MODEL) -> Line:
    """Draw the contours of values on a square `lattice`."""
    from contourpy import contour_generator

    generator = contour_generator(centres(x, len(values)), centres(y, len(values)), values.T, line_type="Separate")
    gap = np.full((1, 2), np.nan)
    pieces = [np.vstack([np.asarray(line), gap]) for level in levels for line in generator.lines(level)]
    points = np.concatenate([gap, *pieces])
    return Line(points[:, 0], points[:, 1], colour, width=1.1)
