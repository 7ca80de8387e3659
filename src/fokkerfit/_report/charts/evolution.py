"""The density over time: under a slider, and as a map."""

import numpy as np

from ..drawing import DATA, MODEL, Axis, Chart, Heat, Line, Mark, Panel, bars, centres, lattice
from ..wording import distinct
from .scene import Scene, Shot

_POINTS = 120
_LATTICE = 64


def evolution_charts(scene: Scene) -> dict[str, Chart]:
    span = float(np.ptp(scene.even_times))
    if not span:
        return {}
    shots = {shot.time: shot for shot in scene.shots}
    between = [time for time in scene.even_times.tolist() if min(abs(time - other) for other in shots) > 1e-4 * span]
    times = sorted([*between, *shots])
    films = [_film(scene, axis, times, shots) for axis in scene.axes]
    if len(scene.columns) == 2:
        films.insert(0, _joint_film(scene, times))
    labels = [f"t = {text}" for text in distinct(times)]
    remarks = scene.omissions(snapshots=False)
    if scene.particles:
        remarks += " The model starts anew from each snapshot."
    caption = f"Move the slider. The data appear at the times of the snapshots.{remarks}"
    maps = [_map(scene, axis) for axis in scene.axes]
    return {
        "slider": Chart("The density over time", caption, films, [("data", DATA), ("model", MODEL)], labels),
        "evolution": Chart("The whole span", f"Darker is denser. Each time is scaled to its own peak.{remarks}", maps),
    }


def _film(scene: Scene, axis: int, times: list[float], shots: dict[float, Shot]) -> Panel:
    view = scene.views[axis]
    x = np.linspace(view.low, view.high, _POINTS * (2 if len(scene.columns) == 1 else 1))
    curves = np.array([scene.pdf(time, x, axis) for time in times])
    frames: list[list[Mark]] = [[Line(x, curve)] for curve in curves]
    for time, frame in zip(times, frames, strict=True):
        if shot := shots.get(time):
            frame.insert(0, bars(*shot.histogram(axis, view), 0, shot.colour))
    peaks = np.nan_to_num(curves).max(axis=1)
    top = min(peaks.max(), 5 * np.median(peaks))  # a narrow start must not flatten all the rest
    aspect = 1.0 if len(scene.columns) == 2 else 0.78
    return Panel(view, Axis("density", 0, 1.1 * top or 1.0), [], aspect=aspect, frames=frames)


def _joint_film(scene: Scene, times: list[float]) -> Panel:
    x, y = scene.views
    values = (scene.pdf(time, lattice(x, y, _LATTICE), 0, 1).reshape(_LATTICE, -1) for time in times)
    return Panel(x, y, [], aspect=1.0, frames=[[Heat(each / each.max())] for each in values])


def _map(scene: Scene, axis: int) -> Panel:
    view, times = scene.views[axis], scene.even_times
    curves = np.array([scene.pdf(time, centres(view, _POINTS), axis) for time in times.tolist()])
    shades = curves / curves.max(axis=1, keepdims=True)
    # A cell lies between two times.
    return Panel(Axis(scene.time_label, times[0], times[-1]), view, [Heat((shades[1:] + shades[:-1]) / 2)])
