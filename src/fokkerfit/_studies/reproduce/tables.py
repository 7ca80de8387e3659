"""The cases and their scores as tables, for the terminal or in Markdown. Imports nothing heavy."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..._text import aligned
from .cases import Case
from .scores import largest_error

Rows = list[list[str]]
Score = Mapping[str, Any]

_LEGEND = (
    "Errors are medians over seeds, and the paper's are single runs. A parameter error is the largest absolute one; "
    "with a neural drift it covers the noise alone. Errors of a drift or a density are relative L2, and a density's "
    "target holds at t = 0.3 and at t = 1. Coverage counts the 95% intervals that hold the truth. Seconds are a fit's "
    "median, with any compilation, and MB is the largest peak of the process."
)


def describe(case: Case) -> dict[str, Any]:
    """Return what `reproduce --list --json` says of a case."""
    experiment = case.experiment
    return {
        "case": case.name,
        "dimension": experiment.dimension,
        "times": experiment.times,
        "n": experiment.rows,
        "model": experiment.model,
        "seeds": case.seeds,
        "method": case.method,
        "truth": case.truth,
        "paper": case.paper,
        "paper_error": largest_error(case.paper, case.truth) if case.paper else None,
        "target": case.target,
        "drift_target": case.drift_target,
    }


def listing(cases: Sequence[Case]) -> str:
    rows = [["case", "times", "rows", "seeds", "paper's error", "target", "method"]]
    for entry in map(describe, cases):
        figures = [f"{entry['n']:,}", str(entry["seeds"]), _cell(entry["paper_error"]), _cell(entry["target"])]
        rows.append([entry["case"], ",".join(f"{t:g}" for t in entry["times"]), *figures, entry["method"] or "any"])
    return "\n".join(aligned(rows))


def report(scores: Sequence[Score], markdown: bool = False) -> str:
    """Tabulate the truth, the paper's values and ours side by side, and the errors against their targets."""
    inverse = [score for score in scores if score["parameters"]]
    estimates = [(score["case"], _estimates(score)) for score in inverse if score["runs"]]
    errors = [
        ("Problem I: the density, with the equation known", _densities([s for s in scores if not s["parameters"]])),
        ("Problem II: drift and noise", _errors(inverse)),
    ]
    # On a terminal the last lines are the ones in view.
    sections = [(title, rows) for title, rows in (errors + estimates if markdown else estimates + errors) if rows[1:]]
    blocks = [_markdown(title, rows) if markdown else "\n".join([title, *aligned(rows)]) for title, rows in sections]
    judged = [score["met"] for score in scores if score["met"] is not None]
    tally = f"Targets met: {sum(judged)} of {len(judged)}."
    short = sum(len(score["runs"]) < score["target_seeds"] for score in scores)
    if short:
        tally += f" {short} case(s) have fewer seeds than a target is meant for."
    return "\n\n".join([tally, _LEGEND, *blocks] if markdown else [*blocks, _LEGEND, tally])


def _estimates(score: Score) -> Rows:
    columns = {"truth": "truth", "paper": "paper", "first_seed": "ours, one run", "median": "ours, median"}
    rows = [[name, *(_cell(entry[key], "z.4f") for key in columns)] for name, entry in score["parameters"].items()]
    return [["parameter", *columns.values()], *rows]


def _densities(scores: Sequence[Score]) -> Rows:
    rows = [["case", "method", "seeds", "KDE at 0.3", "t = 0.1", "t = 0.3", "t = 1", "target", *_CLOSING]]
    for score in scores:
        ours = [score.get("density_errors", {}).get(time) for time in ("0.1", "0.3", "1")]
        figures = [score.get("kde_errors", {}).get("0.3"), *ours, score["target"]]
        rows.append([*_opening(score), *map(_cell, figures), *_closing(score)])
    return rows


def _errors(scores: Sequence[Score]) -> Rows:
    rows = [["case", "method", "seeds", "paper", "ours", "target", "drift", "target", "coverage", *_CLOSING]]
    for score in scores:
        figures = [_cell(score[key]) for key in ("paper_error", "error", "target", "drift_error", "drift_target")]
        coverage = f"{score['covered']}/{score['intervals']}" if score["intervals"] else "-"
        rows.append([*_opening(score), *figures, coverage, *_closing(score)])
    return rows


def _opening(score: Score) -> list[str]:
    done, wanted = len(score["runs"]), max(score["seeds"], score["target_seeds"])
    return [score["case"], score["method"], str(done) if done == wanted else f"{done} of {wanted}"]


_CLOSING = ("result", "seconds", "MB", "verdicts")


def _closing(score: Score) -> list[str]:
    result = {True: "met", False: "missed", None: "-" if score["runs"] else "not run"}[score["met"]]
    verdicts = ", ".join(f"{count} {name}" for name, count in score["verdicts"].items() if count)
    return [result, _cell(score["seconds"], ".1f"), _cell(score["megabytes"], ".0f"), verdicts or "-"]


def _cell(value: float | None, style: str = ".3f") -> str:
    return "-" if value is None else format(value, style) if math.isfinite(value) else "failed"


def _markdown(title: str, rows: Rows) -> str:
    body = [[f"`{row[0]}`", *row[1:]] for row in rows[1:]]
    alignments = ["---", *["--:"] * (len(rows[0]) - 1)]
    return f"### {title}\n\n" + "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], alignments, *body))
