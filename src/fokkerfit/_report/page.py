"""The report as one offline HTML file, and the summary for a notebook."""

import base64
from collections.abc import Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from .._result.result import Result
from .._text import printable
from .charts import charts, history_charts
from .exports import parameters_csv, parameters_latex
from .summary_view import estimates_table, summary_view
from .svg import layout
from .wording import Summary, distinct, number


def summary_html(summary: Summary) -> str:
    """Return the summary as a fragment of HTML, for a notebook."""
    return _templates().get_template("notebook.html").render(said=summary_view(summary))


def report_html(fit: Result | None, summary: Summary | None = None) -> str:
    """Return the page of a fit, or of a failed fit's summary. A fit with no time for checks has none for pictures."""
    summary = fit.summary if fit else summary
    if summary is None:
        raise TypeError("A report needs a fit or a summary.")
    was_cut = summary["settings"].get("time_limit") and summary["checks"]["identifiable"]["status"] == "skipped"
    exports = {"parameters.csv": parameters_csv(summary), "parameters.tex": parameters_latex(summary)}
    page = _templates().get_template("report.html")
    return page.render(
        summary=summary,
        said=summary_view(summary),
        every_estimate=estimates_table({**summary["parameters"], **summary["diffusion"]}),
        downloads={name: base64.b64encode(text.encode()).decode() for name, text in exports.items()},
        charts=charts(fit) if fit and not was_cut else history_charts(summary),
        snapshots=_snapshots(summary),
        provenance=_provenance(summary),
    )


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(layout=layout, printable=printable)
    return templates


def _snapshots(summary: Summary) -> list[tuple[str, ...]]:
    """Tabulate each snapshot's size, and its distance from the model unless the fit failed."""
    snapshots = summary["snapshots"]
    columns = {"condition": [snapshot["condition"] for snapshot in snapshots]} if "conditions" in summary else {}
    columns["time"] = distinct([snapshot["time"] for snapshot in snapshots]) if snapshots else []
    columns["rows"] = [f"{snapshot['n']:,}" for snapshot in snapshots]
    if summary["verdict"] != "failed":
        columns |= {key: [number(snapshot.get(key), 2) for snapshot in snapshots] for key in ("distance", "expected")}
    return [tuple(columns), *zip(*columns.values(), strict=True)]


def _provenance(summary: Summary) -> dict[str, str]:
    """Say how the data were read, and which model, settings and versions made the fit."""
    source = {name: value for name, value in summary["data"]["source"].items() if name != "files"}
    parts = {"Reading": source, "Model": summary["model"], "Settings": summary["settings"]}
    parts["Versions"] = summary["versions"]
    return {name: _spelt(part) for name, part in parts.items() if _spelt(part)}


def _spelt(value: Any) -> str:
    """Write nested dictionaries and lists as running text, without their empty entries."""
    if isinstance(value, Mapping):
        return "; ".join(
            f"{name} ({_spelt(entry)})" if isinstance(entry, Mapping) else f"{name} = {_spelt(entry)}"
            for name, entry in value.items()
            if entry not in (None, {}, [])
        )
    return ", ".join(map(_spelt, value)) if isinstance(value, list) else str(value)
