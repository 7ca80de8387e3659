"""Data against model, for each snapshot."""

from typing import NamedTuple

import numpy as np

from ..drawing import (
    DATA,
    DOTS,
    HELD_OUT,
    MODEL,
    TRUE,
    Chart,
    Dots,
    Line,
    Mark,
    Panel,
    PlotAxis,
    bars,
    contours,
    lattice,
)
from .context import PlotContext, PlottedSnapshot

_LATTICE = 64
_DOTS = 700
_DOT_COLOURS = {DATA: DOTS, HELD_OUT: "#c2660a"}  # darker than the bars
_RIDGE_DECADES = 3
_MOST_WIDENED = 2.5  # the factor by which an axis may grow to hold the true density too


def snapshot_charts(context: PlotContext) -> dict[str, Chart]:
    """Draw histograms in 1D and ridges of each column above, on both scales; and in 2D the rows with contours too."""
    key = [("data", DATA)]
    key += [("model, as recorded", MODEL), ("true state", TRUE)] if context.is_measured else [("model", MODEL)]
    if context.fit._held_out:
        key.append(("held-out data", HELD_OUT))
    remarks, shown, count = "", len(context.snapshots), len(context.all_snapshots)
    if shown < count:
        remarks += f" {shown} of {count:,} snapshots are shown, the worst among them."
    remarks += context.omitted_columns
    if context.is_measured and not all(_shows_truth(context, axis) for axis in context.axes):
        remarks += " A true state on a scale of its own is drawn only over time, further down."
    if context.solution.law.restarts:
        remarks += " The model predicts each snapshot from the one before, by particles. Smoothing widens its tails."
    if context.fit._summary["model"]["initial"] is None:
        remarks += " The starting density comes from the data, so agreement at the first time tests little."
    if len(context.columns) == 1:
        linear, tails = ([_histogram(context, one, log) for one in context.snapshots] for log in (False, True))
        caption = f"Each snapshot and the fitted density.{remarks}"
        of_tails = "The same on a logarithmic scale, out to the rare rows."
    else:
        linear, tails = ([ridges(context, axis, log) for axis in context.axes] for log in (False, True))
        caption = f"Each column alone, with every snapshot scaled to its own peak.{remarks}"
        of_tails = f"The same on a logarithmic scale. Each row spans a factor of {10**_RIDGE_DECADES:,} below its peak."
    charts = {"snapshots": Chart("Data against model", caption, linear, key)}
    if len(context.columns) == 2:
        charts["marginals"] = charts["snapshots"]._replace(title="Marginals")
        caption = f"Up to {_DOTS} rows of each snapshot. The contours hold 25%, 60% and 90% of the fit in view."
        panels = [_joint(context, snapshot) for snapshot in context.snapshots]
        dots = [(label, _DOT_COLOURS.get(colour, colour)) for label, colour in key if colour != TRUE]
        charts["snapshots"] = Chart("Data against model", caption, panels, dots)
    return charts | {"tails": Chart("Tails", of_tails, tails, key)}


def _title(snapshot: PlottedSnapshot) -> str:
    return f"t = {snapshot.label}, {'held out' if snapshot.held_out else f'n = {snapshot.size:,}'}"


def _shows_truth(context: PlotContext, axis: int) -> bool:
    """Whether to draw the true state beside the record, which is not done where it is on a scale of its own."""
    data, true = context.view(axis, context.snapshots), context.views[axis]
    both = max(data.high, true.high) - min(data.low, true.low)
    return context.is_measured and both < _MOST_WIDENED * min(data.length, 2 * true.length)


def _shared_view(context: PlotContext, axis: int, tails: bool) -> PlotAxis:
    true_snapshots = context.true_snapshots if _shows_truth(context, axis) else []
    return context.view(axis, context.snapshots + true_snapshots, tails)


def _view(context: PlotContext, snapshot: PlottedSnapshot, axis: int, tails: bool = False) -> PlotAxis:
    """Return the range of all snapshots, unless this one would be a sliver in it."""
    shared, alone = _shared_view(context, axis, tails), context.view(axis, [snapshot], tails)
    return alone if alone.length < shared.length / 8 else shared


class _Curves(NamedTuple):
    """What is drawn of one column of one snapshot."""

    edges: np.ndarray  # of the data's histogram
    heights: np.ndarray
    lines: list[Line]  # the model as it is recorded and, behind an instrument, its true state
    peak: float


def _curves(context: PlotContext, snapshot: PlottedSnapshot, axis: int, view: PlotAxis, tails: bool) -> _Curves:
    """Return the data's histogram and the model's lines. Where there are piles, the model is a histogram too."""
    edges, heights = context.histogram(snapshot, axis, view, tails)
    # Not at the outermost rows themselves, where a density that is infinite at an edge would dwarf the rest.
    x = np.union1d(view.points(70), np.linspace(*snapshot.reach(axis), 90)[1:-1])
    if context.has_piles(axis):
        lines = [Line(edges.repeat(2)[1:-1], context.recorded_histogram(snapshot.time, axis, edges).repeat(2))]
    else:
        lines = [Line(x, context.pdf(snapshot.time, x, axis, observed=True))]
    peak = float(np.nanmax([*heights, *lines[0].y])) or 1.0
    if _shows_truth(context, axis):
        lines.append(Line(x, context.pdf(snapshot.time, x, axis), TRUE, dashed=True))
        peak = float(np.clip(np.nan_to_num(lines[1].y).max(), peak, _MOST_WIDENED * peak))
    return _Curves(edges, heights, lines, peak)


def _histogram(context: PlotContext, snapshot: PlottedSnapshot, tails: bool) -> Panel:
    """Draw one snapshot on a line against the model; for its `tails`, on a logarithmic scale."""
    view = _view(context, snapshot, 0, tails)
    edges, heights, lines, peak = _curves(context, snapshot, 0, view, tails)
    if not tails:
        marks = [bars(edges, heights, 0, snapshot.colour), *lines]
        return Panel(view, PlotAxis("density", 0, 1.06 * peak), marks, _title(snapshot))
    floor = min(0.3 / snapshot.size / np.diff(edges).max(), peak / 100)
    y = PlotAxis("density", np.log10(floor), np.log10(2 * peak), decades=True)
    marks = [
        bars(edges, np.log10(heights.clip(floor)), y.low, snapshot.colour),
        *(line._replace(y=np.log10(line.y.clip(floor / 100))) for line in lines),
    ]
    return Panel(view, y, marks, _title(snapshot))


def ridges(context: PlotContext, axis: int, tails: bool) -> Panel:
    """Stack the snapshots of one column above each other, each scaled to its own peak."""
    view, marks = _shared_view(context, axis, tails), list[Mark]()
    for row, snapshot in enumerate(context.snapshots):
        edges, heights, lines, peak = _curves(context, snapshot, axis, view, tails)
        data, *curves = (
            row + 0.92 * (1 + np.log10(part / peak) / _RIDGE_DECADES if tails else part / peak).clip(0, 1)
            for part in (heights, *(line.y for line in lines))
        )
        marks += [bars(edges, data, row, snapshot.colour)]
        marks += [line._replace(y=curve, width=1.2) for line, curve in zip(lines, curves, strict=True)]
    y = PlotAxis(
        context.time_label, -0.05, len(context.snapshots), names=[snapshot.label for snapshot in context.snapshots]
    )
    return Panel(view, y, marks, aspect=max(0.78, 0.2 + 0.13 * len(context.snapshots)))


def _joint(context: PlotContext, snapshot: PlottedSnapshot) -> Panel:
    """Draw some rows, and the contours that enclose the model's regions of highest density."""
    x, y = (_view(context, snapshot, axis) for axis in (0, 1))
    values = context.pdf(snapshot.time, lattice(x, y, _LATTICE), 0, 1, observed=True)
    ordered = np.sort(np.nan_to_num(values))[::-1]
    levels = ordered[np.searchsorted(ordered.cumsum(), np.array([0.25, 0.6, 0.9]) * ordered.sum())]
    rows = snapshot.rows[np.random.default_rng(0).permutation(len(snapshot.rows))[:_DOTS]]
    marks = [
        Dots(rows[:, 0], rows[:, 1], _DOT_COLOURS[snapshot.colour]),
        contours(x, y, values.reshape(_LATTICE, -1), levels),
    ]
    return Panel(x, y, marks, _title(snapshot), aspect=1.0)
