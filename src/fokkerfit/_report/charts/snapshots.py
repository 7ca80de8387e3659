"""Data against model, for each snapshot."""

import numpy as np

from ..drawing import DATA, DOTS, HELD_OUT, MODEL, Axis, Chart, Dots, Line, Mark, Panel, bars, contours, lattice
from .scene import Scene, Shot

_LATTICE = 64
_DOTS = 700
_HELD_OUT_DOTS = "#c2660a"
_RIDGE_DECADES = 3


def snapshot_charts(scene: Scene) -> dict[str, Chart]:
    key = [("data", DATA), ("model", MODEL), *[("held-out data", HELD_OUT)] * (scene.fit._held_out is not None)]
    remarks = scene.omissions()
    if scene.particles:
        remarks += " The model predicts each snapshot from the one before, by particles. Smoothing widens its tails."
    if scene.fit._summary["model"]["initial"] is None:
        remarks += " The starting density comes from the data, so agreement at the first time tests little."
    if len(scene.columns) == 1:
        linear, tails = ([_histogram(scene, shot, tails) for shot in scene.shots] for tails in (False, True))
        return {
            "snapshots": Chart("Data against model", f"Each snapshot and the fitted density.{remarks}", linear, key),
            "tails": Chart("Tails", "The same on a logarithmic scale, out to the rare rows.", tails, key),
        }
    linear, tails = ([_ridges(scene, axis, tails) for axis in scene.axes] for tails in (False, True))
    marginal = f"Each column alone, with every snapshot scaled to its own peak.{remarks}"
    decades = f"The same on a logarithmic scale. Each row spans a factor of {10**_RIDGE_DECADES:,} below its peak."
    if len(scene.columns) > 2:
        return {
            "snapshots": Chart("Data against model", marginal, linear, key),
            "tails": Chart("Tails", decades, tails, key),
        }
    joint = f"Up to {_DOTS} rows of each snapshot. The contours hold 25%, 60% and 90% of the fitted law in view."
    dots = [(label, {DATA: DOTS, HELD_OUT: _HELD_OUT_DOTS}.get(colour, colour)) for label, colour in key]
    return {
        "snapshots": Chart("Data against model", joint, [_joint(scene, shot) for shot in scene.shots], dots),
        "marginals": Chart("Marginals", marginal, linear, key),
        "tails": Chart("Tails", decades, tails, key),
    }


def _title(shot: Shot) -> str:
    return f"t = {shot.label}, {'held out' if shot.held_out else f'n = {shot.size:,}'}"


def _view(scene: Scene, shot: Shot, axis: int, tails: bool = False) -> Axis:
    """The range of all snapshots, unless this one would be a sliver in it."""
    shared, own = scene.view(axis, scene.shots, tails), scene.view(axis, [shot], tails)
    return own if own.high - own.low < (shared.high - shared.low) / 8 else shared


def _curves(scene: Scene, shot: Shot, axis: int, view: Axis, tails: bool) -> tuple[np.ndarray, ...]:
    """The histogram's edges and heights, and the model's points and densities."""
    edges, heights = shot.histogram(axis, view, tails)
    x = np.union1d(np.linspace(view.low, view.high, 70), np.linspace(*shot.reach(axis), 90))
    return edges, heights, x, scene.pdf(shot.time, x, axis)


def _histogram(scene: Scene, shot: Shot, tails: bool) -> Panel:
    view = _view(scene, shot, 0, tails)
    edges, heights, x, model = _curves(scene, shot, 0, view, tails)
    peak = float(np.nanmax([*heights, *model])) or 1.0
    if not tails:
        marks = [bars(edges, heights, 0, shot.colour), Line(x, model)]
        return Panel(view, Axis("density", 0, 1.06 * peak), marks, _title(shot))
    floor = min(0.3 / shot.size / np.diff(edges).max(), peak / 100)
    y = Axis("density", np.log10(floor), np.log10(2 * peak), decades=True)
    marks = [
        bars(edges, np.log10(heights.clip(floor)), y.low, shot.colour),
        Line(x, np.log10(model.clip(floor / 100))),
    ]
    return Panel(view, y, marks, _title(shot))


def _ridges(scene: Scene, axis: int, tails: bool) -> Panel:
    view, marks = scene.view(axis, scene.shots, tails), list[Mark]()
    for row, shot in enumerate(scene.shots):
        edges, heights, x, model = _curves(scene, shot, axis, view, tails)
        peak = np.nanmax([*heights, *model]) or 1.0
        data, curve = (
            (1 + np.log10(part / peak) / _RIDGE_DECADES).clip(0) if tails else part / peak for part in (heights, model)
        )
        marks += [bars(edges, row + 0.92 * data, row, shot.colour), Line(x, row + 0.92 * curve, width=1.2)]
    y = Axis(scene.time_label, -0.05, len(scene.shots), names=[shot.label for shot in scene.shots])
    return Panel(view, y, marks, aspect=max(0.78, 0.2 + 0.13 * len(scene.shots)))


def _joint(scene: Scene, shot: Shot) -> Panel:
    x, y = (_view(scene, shot, axis) for axis in (0, 1))
    values = scene.pdf(shot.time, lattice(x, y, _LATTICE), 0, 1)
    ordered = np.sort(np.nan_to_num(values))[::-1]
    levels = ordered[np.searchsorted(ordered.cumsum(), np.array([0.25, 0.6, 0.9]) * ordered.sum())]
    rows = shot.rows[np.random.default_rng(0).permutation(len(shot.rows))[:_DOTS]]
    marks = [
        Dots(rows[:, 0], rows[:, 1], _HELD_OUT_DOTS if shot.held_out else DOTS),
        contours(x, y, values.reshape(_LATTICE, -1), levels),
    ]
    return Panel(x, y, marks, _title(shot), aspect=1.0)
