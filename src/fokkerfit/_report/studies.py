"""Comparisons and groups as text."""

import textwrap
from typing import Any

from .._spelling import for_caller
from .._text import aligned, printable
from .wording import rounded

_WIDTH = 100
_CHECKS = "`fokkerfit show` on a group's folder gives its checks."
_MOST_PARAMETERS = 40


def comparison_text(summary: dict[str, Any]) -> str:
    rows = [["model", "score", "unknowns", "verdict", ""]]
    for entry in summary["models"]:
        doubts = ", ".join(name for name, check in entry["checks"].items() if check["status"] == "warn")
        figures = ["", ""] if entry["error"] else [f"{entry['delta']:.1f}", f"{entry['freedom']:.3g}"]
        rows.append([entry["name"], *figures, entry["verdict"], doubts])
    failures = [f"{entry['name']}: {entry['error']}" for entry in summary["models"] if entry["error"]]
    key = "The score is deviance + log(rows) * unknowns, less that of the best. Lower is better; a lead of 6 is clear."
    return "\n\n".join([_wrapped(summary["conclusion"]), _aligned(rows), *map(_wrapped, [*failures, key])])


def groups_text(summary: dict[str, Any]) -> str:
    label, groups = summary["group"], summary["groups"]
    usable = [entry for entry in groups if not entry["error"]]
    blocks = [_aligned([[label, "verdict", "folder"], *([e["name"], e["verdict"], e["folder"] or ""] for e in groups)])]
    blocks += [_wrapped(f"{label} = {entry['name']}: {entry['error']}") for entry in groups if entry["error"]]
    if not usable:
        return "\n\n".join(blocks)
    names = [name for name, parameter in usable[0]["parameters"].items() if not parameter["fixed"]]
    rows = [["parameter", label, "estimate", f"difference from {summary['reference']}", "95% interval"]]
    for name in names[:_MOST_PARAMETERS]:
        for entry in usable:
            difference = summary["differences"].get(entry["name"], {}).get(name)
            cells = _cells(difference) if difference else ["", ""]
            rows.append([name * (entry is usable[0]), entry["name"], _cells(entry["parameters"][name])[0], *cells])
    blocks.append(_aligned(rows))
    if len(names) > _MOST_PARAMETERS:
        blocks.append(for_caller("(--json lists every parameter)"))
    notes = dict.fromkeys(entry["intervals"]["note"] for entry in usable)
    return "\n\n".join([*blocks, *map(_wrapped, notes), for_caller(_CHECKS)])


def _cells(entry: dict[str, Any]) -> list[str]:
    """The value with its error, and the interval."""
    value, stderr, low, high = rounded({"fixed": False, **entry})
    return [f"{value} ± {stderr}", f"{low} to {high}"] if stderr else [value, "unknown"]


def _aligned(rows: list[list[str]]) -> str:
    return "\n".join(aligned(rows, left=len(rows[0])))


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False)
