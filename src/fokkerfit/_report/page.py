"""The report as one offline HTML file, and the summary for a notebook."""

import base64
from collections.abc import Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from .._result.result import Result
from .._text import printable
from .charts import charts, history_charts
from .equation import Summary
from .exports import parameters_csv, parameters_latex
from .summary_view import rows, summary_view
from .svg import layout
from .wording import distinct, number


def summary_html(summary: Summary) -> str:
    return _templates().get_template("notebook.html").render(said=summary_view(summary))


def report_html(fit: Result | None, summary: Summary | None = None) -> str:
    """The page of a fit, or of a failed fit's summary."""
    summary = fit.summary if fit else summary
    if summary is None:
        raise TypeError("A report needs a fit or a summary.")
    exports = {"parameters.csv": parameters_csv(summary), "parameters.tex": parameters_latex(summary)}
    page = _templates().get_template("report.html")
    return page.render(
        summary=summary,
        said=summary_view(summary),
        every_estimate=rows({**summary["parameters"], **summary["diffusion"]}),
        downloads={name: base64.b64encode(text.encode()).decode() for name, text in exports.items()},
        charts=charts(fit) if fit else history_charts(summary),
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


def _snapshots(summary: Summary) -> list[list[str]]:
    snapshots, parts = summary["snapshots"], () if summary["verdict"] == "failed" else ("distance", "expected")
    return [
        [
            *[each.get("condition")] * ("conditions" in summary),
            time,
            f"{each['n']:,}",
            *(number(each.get(part), 2) for part in parts),
        ]
        for time, each in zip(
            distinct([each["time"] for each in snapshots]) if snapshots else [], snapshots, strict=True
        )
    ]


def _provenance(summary: Summary) -> dict[str, str]:
    source = {name: value for name, value in summary["data"]["source"].items() if name != "files"}
    parts = {"Reading": source, "Model": summary["model"], "Settings": summary["settings"]}
    return {name: text for name, part in (parts | {"Versions": summary["versions"]}).items() if (text := _spelt(part))}


def _spelt(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(
            f"{name} ({_spelt(entry)})" if isinstance(entry, Mapping) else f"{name} = {_spelt(entry)}"
            for name, entry in value.items()
            if entry not in (None, {}, [])
        )
    return ", ".join(map(_spelt, value)) if isinstance(value, list) else str(value)
