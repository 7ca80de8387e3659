"""Data against model, for each snapshot."""

import numpy as np

from ..drawing import DATA, DOTS, HELD_OUT, MODEL, Chart, Dots, Line, Mark, Panel, PlotAxis, bars, contours, lattice
from .context import PlotContext, PlottedSnapshot

_LATTICE = 64
_DOTS = 700
_HELD_OUT_DOTS = "#c2660a"
_RIDGE_DECADES = 3


def snapshot_charts(context: PlotContext) -> dict[str, Chart]:
    key = [("data", DATA), ("model", MODEL), *[("held-out data", HELD_OUT)] * (context.fit._held_out is not None)]
    remarks = context.omissions()
    if context.particles:
        remarks += " The model predicts each snapshot from the one before, by particles. Smoothing widens its tails."
    if context.fit._summary["model"]["initial"] is None:
        remarks += " The starting density comes from the data, so agreement at the first time tests little."
    if len(context.columns) == 1:
        linear, tails = (
            [_histogram(context, snapshot, tails) for snapshot in context.snapshots] for tails in (False, True)
        )
        return {
            "snapshots": Chart("Data against model", f"Each snapshot and the fitted density.{remarks}", linear, key),
            "tails": Chart("Tails", "The same on a logarithmic scale, out to the rare rows.", tails, key),
        }
    linear, tails = ([_ridges(context, axis, tails) for axis in context.axes] for tails in (False, True))
    marginal = f"Each column alone, with every snapshot scaled to its own peak.{remarks}"
    decades = f"The same on a logarithmic scale. Each row spans a factor of {10**_RIDGE_DECADES:,} below its peak."
    if len(context.columns) > 2:
        return {
            "snapshots": Chart("Data against model", marginal, linear, key),
            "tails": Chart("Tails", decades, tails, key),
        }
    joint = f"Up to {_DOTS} rows of each snapshot. The contours hold 25%, 60% and 90% of the fitted law in view."
    dots = [(label, {DATA: DOTS, HELD_OUT: _HELD_OUT_DOTS}.get(colour, colour)) for label, colour in key]
    return {
        "snapshots": Chart(
            "Data against model", joint, [_joint(context, snapshot) for snapshot in context.snapshots], dots
        ),
        "marginals": Chart("Marginals", marginal, linear, key),
        "tails": Chart("Tails", decades, tails, key),
    }


def _title(snapshot: PlottedSnapshot) -> str:
    return f"t = {snapshot.label}, {'held out' if snapshot.held_out else f'n = {snapshot.size:,}'}"


def _view(context: PlotContext, snapshot: PlottedSnapshot, axis: int, tails: bool = False) -> PlotAxis:
    """The range of all snapshots, unless this one would be a sliver in it."""
    shared, own = context.view(axis, context.snapshots, tails), context.view(axis, [snapshot], tails)
    return own if own.high - own.low < (shared.high - shared.low) / 8 else shared


def _curves(
    context: PlotContext, snapshot: PlottedSnapshot, axis: int, view: PlotAxis, tails: bool
) -> tuple[np.ndarray, ...]:
    """The histogram's edges and heights, and the model's points and densities."""
    edges, heights = snapshot.histogram(axis, view, tails)
    # Not at the outermost rows themselves, where a density that is infinite at an edge would dwarf the rest.
    x = np.union1d(np.linspace(view.low, view.high, 70), np.linspace(*snapshot.reach(axis), 90)[1:-1])
    return edges, heights, x, context.pdf(snapshot.time, x, axis)


def _histogram(context: PlotContext, snapshot: PlottedSnapshot, tails: bool) -> Panel:
    view = _view(context, snapshot, 0, tails)
    edges, heights, x, model = _curves(context, snapshot, 0, view, tails)
    peak = float(np.nanmax([*heights, *model])) or 1.0
    if not tails:
        marks = [bars(edges, heights, 0, snapshot.colour), Line(x, model)]
        return Panel(view, PlotAxis("density", 0, 1.06 * peak), marks, _title(snapshot))
    floor = min(0.3 / snapshot.size / np.diff(edges).max(), peak / 100)
    y = PlotAxis("density", np.log10(floor), np.log10(2 * peak), decades=True)
    marks = [
        bars(edges, np.log10(heights.clip(floor)), y.low, snapshot.colour),
        Line(x, np.log10(model.clip(floor / 100))),
    ]
    return Panel(view, y, marks, _title(snapshot))


def _ridges(context: PlotContext, axis: int, tails: bool) -> Panel:
    view, marks = context.view(axis, context.snapshots, tails), list[Mark]()
    for row, snapshot in enumerate(context.snapshots):
        edges, heights, x, model = _curves(context, snapshot, axis, view, tails)
        peak = np.nanmax([*heights, *model]) or 1.0
        data, curve = (
            (1 + np.log10(part / peak) / _RIDGE_DECADES).clip(0) if tails else part / peak for part in (heights, model)
        )
        marks += [bars(edges, row + 0.92 * data, row, snapshot.colour), Line(x, row + 0.92 * curve, width=1.2)]
    y = PlotAxis(
        context.time_label, -0.05, len(context.snapshots), names=[snapshot.label for snapshot in context.snapshots]
    )
    return Panel(view, y, marks, aspect=max(0.78, 0.2 + 0.13 * len(context.snapshots)))


def _joint(context: PlotContext, snapshot: PlottedSnapshot) -> Panel:
    x, y = (_view(context, snapshot, axis) for axis in (0, 1))
    values = context.pdf(snapshot.time, lattice(x, y, _LATTICE), 0, 1)
    ordered = np.sort(np.nan_to_num(values))[::-1]
    levels = ordered[np.searchsorted(ordered.cumsum(), np.array([0.25, 0.6, 0.9]) * ordered.sum())]
    rows = snapshot.rows[np.random.default_rng(0).permutation(len(snapshot.rows))[:_DOTS]]
    marks = [
        Dots(rows[:, 0], rows[:, 1], _HELD_OUT_DOTS if snapshot.held_out else DOTS),
        contours(x, y, values.reshape(_LATTICE, -1), levels),
    ]
    return Panel(x, y, marks, _title(snapshot), aspect=1.0)
