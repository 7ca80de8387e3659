"""Comparisons and groups as text."""

from typing import Any

from .._spelling import for_caller
from .._text import aligned
from .text import paragraphs, wrapped
from .wording import estimate_cells

_MOST_PARAMETERS = 40


def comparison_text(summary: dict[str, Any]) -> str:
    """Give the conclusion, the rivals from best to worst, and why any failed."""
    rows = [["model", "score", "unknowns", "verdict", ""]]
    for rival in summary["models"]:
        doubts = ", ".join(name for name, check in rival["checks"].items() if check["status"] == "warn")
        figures = ["", ""] if rival["error"] else [f"{rival['delta']:.1f}", f"{rival['freedom']:.3g}"]
        rows.append([rival["name"], *figures, rival["verdict"], doubts])
    failures = [wrapped(f"{rival['name']}: {rival['error']}") for rival in summary["models"] if rival["error"]]
    key = "The score is deviance + log(rows) * unknowns, less that of the best. Lower is better; a lead of 6 is clear."
    return paragraphs(wrapped(summary["conclusion"]), aligned(rows, left=5), *failures, wrapped(key))


def groups_text(summary: dict[str, Any]) -> str:
    """Give each group's verdict, and each parameter in each group with its difference from the reference group."""
    label, groups = summary["group"], summary["groups"]
    verdicts = [[group["name"], group["verdict"], group["folder"] or ""] for group in groups]
    blocks = [aligned([[label, "verdict", "folder"], *verdicts], left=3)]
    blocks += [wrapped(f"{label} = {group['name']}: {group['error']}") for group in groups if group["error"]]
    usable = [group for group in groups if not group["error"]]
    if not usable:
        return paragraphs(*blocks)
    names = [name for name, parameter in usable[0]["parameters"].items() if not parameter["fixed"]]
    rows = [["parameter", label, "estimate", f"difference from {summary['reference']}", "95% interval"]]
    for name in names[:_MOST_PARAMETERS]:
        for group in usable:
            estimate, _ = _cells(group["parameters"][name])
            difference = summary["differences"].get(group["name"], {}).get(name)
            cells = _cells(difference) if difference else ("", "")
            rows.append([name if group is usable[0] else "", group["name"], estimate, *cells])
    blocks.append(aligned(rows, left=5))
    if len(names) > _MOST_PARAMETERS:
        blocks.append([for_caller("(--json lists every parameter)")])
    blocks += map(wrapped, dict.fromkeys(group["intervals"]["note"] for group in usable))
    return paragraphs(*blocks, [for_caller("`fokkerfit show` on a group's folder gives its checks.")])


def _cells(entry: dict[str, Any]) -> tuple[str, str]:
    """Return the value with its error, and the interval."""
    value, stderr, interval, _ = estimate_cells(entry)
    return f"{value} ± {stderr}" if stderr else value, interval
