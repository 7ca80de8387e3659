"""The summary as plain text."""

import textwrap
from collections.abc import Sequence

from .._text import aligned, printable
from .equation import Summary
from .summary_view import SummaryView, summary_view

_WIDTH = 100


def summary_text(summary: Summary) -> str:
    said = summary_view(summary)
    blocks = [
        wrapped(said.meaning, f"Verdict: {said.verdict}. ", "  "),
        [
            line
            for name, status, text in said.checks + _audit(said)
            for line in wrapped(text, f"  {status:<7} {name:<17} ")
        ],
        [line for warning in said.warnings for line in wrapped(warning, "  Warning: ")],
        [line for text in said.equation for line in wrapped(text, "  ", " " * 7)],
        _estimates(said),
        [line for note in said.notes for line in wrapped(note, "  ")],
        *_discovery(said),
        _hold_out(said),
        wrapped(said.ran, ""),
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _audit(said: SummaryView) -> list[tuple[str, str, str]]:
    """Only what was found. The verdict names what is untestable, and the report says the rest."""
    return [finding for finding in said.audit if finding[1] == "warn"]


def _estimates(said: SummaryView) -> list[str]:
    if not said.estimates and not said.left_out:
        return []
    header = ("parameter", "estimate", "std. error", "95% interval", "wide interval")
    shown = len(header) - (not any(row.wide for row in said.estimates))
    lines = table([row[:shown] for row in (header, *said.estimates, *said.diffusion)])
    after = 1 + len(said.estimates)
    lines[after:after] = [f"  and {said.left_out}: see summary.json"] * bool(said.left_out)
    if said.diffusion:
        lines.insert(-len(said.diffusion), "  As diffusion coefficients, D = σσᵀ/2:")
    return lines


def _discovery(said: SummaryView) -> list[list[str]]:
    if not said.terms:
        return []
    terms = table([("term", "probability", ""), *said.terms]) + [f"  {said.rarer}"] * bool(said.rarer)
    return [terms, table([("equation", "probability"), *said.runners_up])]


def _hold_out(said: SummaryView) -> list[str]:
    if not said.hold_out:
        return []
    header = ("predicted by", "Kolmogorov–Smirnov", "Wasserstein")
    return [f"{said.hold_out_title}; smaller is better:", *table([header, *said.hold_out])]


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    return [f"  {line}" for line in aligned(rows, gap="   ")]


def wrapped(text: str, lead: str, indent: str | None = None) -> list[str]:
    indent = " " * len(lead) if indent is None else indent
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )
