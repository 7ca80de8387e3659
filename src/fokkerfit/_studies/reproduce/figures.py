"""The paper's kinds of figure. A case's own figure shows its first seed."""

import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .cases import LOSS_STUDY
from .data import axis_nodes
from .study import CaseResult

_TRUE, _OURS, _KDE = "black", "tab:red", "tab:blue"
_THIN = {"alpha": 0.7, "linewidth": 1}
_STARS = {"color": _KDE, "marker": "*", "linestyle": ""}
Curves = Mapping[str, Any]


def figure_files(results: Sequence[CaseResult]) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the PNG image of each figure."""
    studies: dict[str, list[CaseResult]] = {}
    for result in results:
        if result.curves:
            yield f"{result.case.name}.png", _png(_case_figure(result, result.curves))
        if result.case.name.startswith(LOSS_STUDY) and "density_errors" in result.score:
            studies.setdefault(result.case.name.rsplit("-", 2)[0], []).append(result)
    for name, members in studies.items():
        yield f"{name}.png", _png(_loss_figure(name, members))


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def _panels(title: str, count: int) -> tuple[Figure, Iterator[Axes]]:
    across = count if count <= 4 else 3 if count <= 6 else 4
    down = -(-count // across)
    figure = Figure(figsize=(max(3.6 * across, 5), 3.1 * down + 0.3), layout="constrained")
    figure.suptitle(title)
    return figure, (figure.add_subplot(down, across, place + 1) for place in range(count))


def _case_figure(result: CaseResult, curves: Curves) -> Figure:
    """Draw the densities, then their errors or the drift, and then the optimiser's path."""
    experiment, times = result.case.experiment, curves.get("times", ())
    history = curves["history"] if curves["history"] and curves["history"]["parameters"] else None
    count = len(times) * experiment.dimension + 1 + bool(history)
    figure, panels = _panels(f"{result.case.name}, by {result.score['method']}", count)
    for index in range(len(times)):
        if experiment.dimension == 1:
            _density(next(panels), curves, index)
        else:
            _maps(next(panels), next(panels), curves, index)
    if experiment.is_known:
        axes = next(panels)
        _errors(axes, result, "density_errors", "ours", color=_OURS, **_THIN)
        _errors(axes, result, "kde_errors", "KDE", **_STARS)
        axes.legend()
    else:
        (_arrows if experiment.dimension == 2 else _drift)(next(panels), curves)
    if history:
        _history(next(panels), history, result.case.truth)
    return figure


def _density(axes: Axes, curves: Curves, index: int) -> None:
    x, time = axis_nodes(1), curves["times"][index]
    axes.plot(x, curves["true_density"][index], color=_TRUE, label="reference")
    if time in curves["kde"]:
        axes.plot(x, curves["kde"][time], ":", color=_KDE, label="KDE")
    axes.plot(x, curves["density"][index], "--", color=_OURS, label="ours")
    axes.set(xlim=(-3, 3), xlabel="x", ylabel="density", title=f"t = {time:g}")
    axes.legend(fontsize="small")


def _maps(left: Axes, right: Axes, curves: Curves, index: int) -> None:
    x, time = axis_nodes(2), curves["times"][index]
    true, ours = (curves[key][index].reshape(len(x), -1).T for key in ("true_density", "density"))
    reach = np.abs(ours - true).max()
    for axes, values, title, colours, low, high in (
        (left, true, f"reference density, t = {time:g}", "viridis", 0, true.max()),
        (right, ours - true, "ours minus reference", "RdBu_r", -reach, reach),
    ):
        axes.figure.colorbar(axes.pcolormesh(x, x, values, cmap=colours, vmin=low, vmax=high), ax=axes)
        axes.set(xlabel="x", ylabel="y", title=title)


def _drift(axes: Axes, curves: Curves) -> None:
    x = curves["places"][:, 0]
    axes.plot(x, curves["true_drift"][:, 0], color=_TRUE, label="true")
    axes.plot(x, curves["drift"], "--", color=_OURS)[0].set_label("ours")
    axes.set(xlabel="x", title="drift" if curves["drift"].shape[1] == 1 else "drift on each axis")
    axes.legend()


def _arrows(axes: Axes, curves: Curves) -> None:
    scale = 2 * np.quantile(np.linalg.norm(curves["true_drift"], axis=1), 0.85)
    for key, colour in (("true_drift", _TRUE), ("drift", _OURS)):
        axes.quiver(*curves["places"].T, *curves[key].T, color=colour, angles="xy", scale_units="xy", scale=scale)
    axes.set(xlabel="x", ylabel="y", title="drift: true (black), ours (red)")


def _history(axes: Axes, history: Curves, truth: Mapping[str, float]) -> None:
    for value in set(truth.values()):
        axes.axhline(value, color=_TRUE, linestyle=":", linewidth=0.8)
    for name, path in history["parameters"].items():
        axes.plot(history["steps"], np.array(path, float), label=name)
    axes.set(xlabel="step", title="parameters")
    if len(history["parameters"]) <= 7:
        axes.legend(fontsize="x-small")


def _errors(axes: Axes, result: CaseResult, kind: str, label: str, **style: Any) -> None:
    """Draw this kind of error against time, with one curve for each seed."""
    for index, errors in enumerate(run[kind] for run in result.score["runs"] if kind in run):
        axes.semilogy([*map(float, errors)], [*errors.values()], label=None if index else label, **style)
    axes.set(xlabel="t", ylabel="relative L2 error")


def _loss_figure(name: str, members: Sequence[CaseResult]) -> Figure:
    """Compare the two losses' errors in the density, with a panel for each weight τ."""
    taus = sorted({member.case.experiment.tune["tau"] for member in members})
    figure, panels = _panels(name, len(taus))
    for tau, axes in zip(taus, panels, strict=True):
        rivals = [member for member in members if member.case.experiment.tune["tau"] == tau]
        for member in rivals:
            is_kde = member.case.experiment.tune["loss"] == "kde"
            colour, label = ("tab:cyan", "KDE loss") if is_kde else (_OURS, "particle loss")
            _errors(axes, member, "density_errors", label, color=colour, **_THIN)
        _errors(axes, rivals[0], "kde_errors", "KDE", **_STARS)
        axes.sharey(figure.axes[0])
        axes.set_title(f"τ = {tau:g}")
    figure.axes[0].legend()
    return figure
