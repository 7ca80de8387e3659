"""The report's charts as Matplotlib figures. Neither pyplot nor any global setting is touched."""

import io
import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .._result.result import Result
from .._text import printable
from .charts import charts
from .drawing import PALETTE, Area, Arrows, Chart, Dots, Heat, Line, Mark, Panel
from .ticks import ticks

_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_PANEL_INCHES = 3.2


class Picture(Figure):
    """A figure that a notebook shows even though pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class Figures(dict[str, Figure]):
    """Figures by name. A notebook shows them all."""

    def _ipython_display_(self) -> None:
        from IPython.display import display  # pyright: ignore[reportMissingImports]

        display(*self.values())


def figures(fit: Result) -> Figures:
    """Draw each chart of the report that needs no slider."""
    return Figures({name: figure(chart) for name, chart in charts(fit).items() if chart.panels and not chart.slider})


def figure(chart: Chart) -> Figure:
    """Lay a chart's panels out in rows of at most four."""
    columns = math.ceil(len(chart.panels) / math.ceil(len(chart.panels) / 4))
    rows, width = math.ceil(len(chart.panels) / columns), _PANEL_INCHES * (1.5 if columns == 1 else 1)
    height = rows * width * chart.panels[0].aspect + 0.3 + 0.3 * bool(chart.key)
    picture = Picture(figsize=(columns * width, height), layout="constrained")
    picture.suptitle(chart.title, **_LITERAL)
    for index, panel in enumerate(chart.panels):
        _draw_panel(picture.add_subplot(rows, columns, index + 1), panel)
    if chart.key:
        handles = [Patch(color=colour, label=label) for label, colour in chart.key]
        legend = picture.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 4), frameon=False)
        for text in legend.get_texts():
            text.update(_LITERAL)
    return picture


def _draw_panel(axes: Axes, panel: Panel) -> None:
    for mark in panel.marks:
        _draw(axes, panel, mark)
    for side, axis in ((axes.xaxis, panel.x), (axes.yaxis, panel.y)):
        values, texts, label = ticks(axis)
        side.set_ticks(values, texts, **_LITERAL if axis.names else {})
        side.set_label_text(label, **_LITERAL)
    axes.set(xlim=panel.x.ends, ylim=panel.y.ends)
    axes.set_title(printable(panel.title), fontsize="medium", **_LITERAL)
    axes.spines[["top", "right"]].set_visible(False)


def _draw(axes: Axes, panel: Panel, mark: Mark) -> None:
    match mark:
        case Line(x, y, colour, dashed, width):
            axes.plot(x, y, color=colour, linestyle="--" if dashed else "-", linewidth=width)
        case Area(x, low, high, colour, opacity):
            axes.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0)
        case Dots(x, y, colour):
            axes.scatter(x, y, s=3, color=colour, alpha=0.6, linewidths=0)
        case Arrows(tails, heads, colour) if len(tails):
            axes.quiver(*tails.T, *(heads - tails).T, color=colour, angles="xy", scale_units="xy", scale=1, width=0.004)
        case Heat(shades):
            extent = *panel.x.ends, *panel.y.ends
            style: dict[str, Any] = {"cmap": ListedColormap(PALETTE / 255), "vmin": 0, "vmax": 1, "aspect": "auto"}
            axes.imshow(shades.T, origin="lower", extent=extent, interpolation="bilinear", **style)
