"""A panel's geometry as SVG attributes. The template writes the elements, and escapes all text."""

import base64
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from .._text import printable
from .drawing import PALETTE, Area, Arrows, Dots, Heat, Line, Mark, Panel
from .ticks import ticks

Element = tuple[str, dict[str, Any]]  # tag and attributes

_FINE = 5  # path coordinates are whole numbers, in this many parts of a pixel
_LETTER = 6.2  # pixels


class Layout(NamedTuple):
    """Where everything in one panel goes, in pixels."""

    width: int
    height: int
    box: tuple[int, int, int, int]  # the plot's left, top, width and height
    fine: int
    title: str
    labels: tuple[str, str]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    marks: list[Element]
    frames: list[list[Element]]


def layout(panel: Panel, width: int) -> Layout:
    """Lay out a panel of this width, with margins for its ticks and labels."""
    x, y = ticks(panel.x), ticks(panel.y)
    height = round(width * panel.aspect)
    left = max(46, round(24 + _LETTER * max(map(len, y.texts), default=0)))
    top = 22 if panel.title else 8
    across, down = width - left - 12, height - top - 36
    pen = _Pen(panel, across * _FINE, down * _FINE)
    return Layout(
        width,
        height,
        (left, top, across, down),
        _FINE,
        printable(panel.title),
        (x.label, y.label),
        list(zip((left + pen.x(np.array(x.values)) / _FINE).round(1).tolist(), x.texts, strict=True)),
        list(zip((top + pen.y(np.array(y.values)) / _FINE).round(1).tolist(), y.texts, strict=True)),
        [pen.element(mark) for mark in panel.marks],
        [[pen.element(mark) for mark in frame] for frame in panel.frames],
    )


class _Pen(NamedTuple):
    """Turns a panel's values into path coordinates, and its marks into elements."""

    panel: Panel
    width: int
    height: int

    def x(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.panel.x.low) / self.panel.x.length).clip(-20, 20) * self.width

    def y(self, values: np.ndarray) -> np.ndarray:
        return ((self.panel.y.high - values) / self.panel.y.length).clip(-20, 20) * self.height

    def element(self, mark: Mark) -> Element:
        """Return the tag and the attributes that draw one mark."""
        match mark:
            case Line(x, y, colour, dashed, width):
                dashes = {"stroke-dasharray": f"{3 * _FINE} {4 * _FINE}"} if dashed else {}
                return "path", _stroke(_path(self.x(x), self.y(y)), colour, width) | dashes
            case Area(x, low, high, colour, opacity):
                known = np.isfinite(low) & np.isfinite(high)
                x, y = np.append(x[known], x[known][::-1]), np.append(high[known], low[known][::-1])
                return "path", {"d": _path(self.x(x), self.y(y)), "fill": colour, "opacity": opacity}
            case Dots(x, y, colour):
                points = np.column_stack([self.x(x), self.y(y)]).round().astype(int).tolist()
                return "path", _stroke("".join(f"M{a} {b}h0" for a, b in points), colour, 1.7) | {"opacity": 0.6}
            case Arrows(tails, heads, colour):
                tail, head = (self.x(ends[:, 0]) + 1j * self.y(ends[:, 1]) for ends in (tails, heads))
                barbs = [head + 0.35 * (tail - head) * np.exp(turn) for turn in (0.45j, -0.45j)]
                strokes = np.column_stack([tail, head, barbs[0], head, barbs[1], np.nan * head]).ravel()
                return "path", _stroke(_path(strokes.real, strokes.imag), colour, 1.1)
            case Heat(shades):
                size = {"width": self.width, "height": self.height, "preserveAspectRatio": "none"}
                return "image", {"href": f"data:image/png;base64,{base64.b64encode(_png(shades)).decode()}", **size}


def _stroke(path: str, colour: str, width: float) -> dict[str, Any]:
    return {"d": path, "stroke": colour, "stroke-width": round(width * _FINE, 1)}


def _path(x: np.ndarray, y: np.ndarray) -> str:
    """Write each run of finite points as a path, in relative steps, which are short."""
    points, known = np.column_stack([x, y]), np.isfinite(x) & np.isfinite(y)
    runs = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
    pieces = []
    for begin, end in runs[np.diff(runs)[:, 0] > 1]:
        steps = np.diff(points[begin:end].round().astype(int), axis=0, prepend=0).ravel().tolist()
        pieces.append(f"M{steps[0]} {steps[1]}l{' '.join(map(str, steps[2:]))}")
    return "".join(pieces).replace(" -", "-")


def _png(shades: np.ndarray) -> bytes:
    """Encode shades as an indexed PNG. An imaging library would add its import to every fit's time."""
    rows = (np.nan_to_num(shades.T[::-1]).clip(0, 1) * (len(PALETTE) - 1)).round().astype(np.uint8)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", *shades.shape, 8, 3, 0, 0, 0),
        b"PLTE" + PALETTE.tobytes(),
        b"IDAT" + zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes()),  # each row starts with its filter, 0
        b"IEND",
    ]
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
