"""Comparisons and groups as text."""

import math
import textwrap
from typing import Any

_WIDTH = 100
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
            cells = [_with_error(difference), _interval(difference)] if difference else ["", ""]
            rows.append([name * (entry is usable[0]), entry["name"], _with_error(entry["parameters"][name]), *cells])
    blocks.append(_aligned(rows))
    if len(names) > _MOST_PARAMETERS:
        blocks.append("(--json lists every parameter)")
    notes = dict.fromkeys(entry["intervals"]["note"] for entry in usable)
    return "\n\n".join([*blocks, *map(_wrapped, notes), "`fokkerfit show` on a group's folder gives its checks."])


def _rounded(value: float, stderr: float | None) -> str:
    if not stderr:
        return f"{value:.4g}"
    digits = math.floor(math.log10(abs(value) or stderr)) - math.floor(math.log10(stderr)) + 2
    return f"{value:#.{max(digits, 1)}g}".rstrip(".")


def _with_error(entry: dict[str, Any]) -> str:
    error = f" ± {_rounded(entry['stderr'], entry['stderr'])}" if entry["stderr"] else ""
    return _rounded(entry["value"], entry["stderr"]) + error


def _interval(entry: dict[str, Any]) -> str:
    if entry["low"] is None:
        return "none"
    return " to ".join(_rounded(entry[end], entry["stderr"]) for end in ("low", "high"))


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)
