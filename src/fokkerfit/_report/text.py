"""The summary as plain text, and the layout that all plain text shares."""

import textwrap
from collections.abc import Sequence

from .._text import aligned, printable
from .summary_view import SummaryView, summary_view
from .wording import Summary

_WIDTH = 100


def summary_text(summary: Summary) -> str:
    """Give the verdict first, then the checks, the equation and the estimates."""
    view = summary_view(summary)
    # Of the audit only what it found is shown. The verdict names what is untestable, and the report says the rest.
    findings = view.checks + [finding for finding in view.audit if finding[1] == "warn"]
    return paragraphs(
        wrapped(view.meaning, lead=f"Verdict: {view.verdict}. ", indent="  "),
        [line for name, status, text in findings for line in wrapped(text, lead=f"  {status:<7} {name:<17} ")],
        wrapped(*view.warnings, lead="  Warning: "),
        wrapped(*view.equation, lead="  ", indent="       "),
        _estimates(view),
        wrapped(*view.notes, lead="  "),
        table(view.terms) + wrapped(view.rarer, lead="  "),
        table(view.runners_up),
        [f"{view.hold_out_title}; smaller is better:", *table(view.hold_out)] if view.hold_out else [],
        wrapped(view.ran),
    )


def _estimates(view: SummaryView) -> list[str]:
    lines = table(view.estimates)
    end = len(lines) - view.diffusion_rows
    if view.diffusion_rows:
        lines.insert(end, "  As diffusion coefficients, D = σσᵀ/2:")
    if view.left_out:
        lines.insert(end, f"  and {view.left_out}: see summary.json")
    return lines


def paragraphs(*blocks: Sequence[str]) -> str:
    """Join blocks of lines, with an empty line between those that are not empty."""
    return "\n\n".join("\n".join(block) for block in blocks if block)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of an indented table, whose first column is flush left."""
    return [f"  {line}" for line in aligned(rows, gap="   ")]


def wrapped(*texts: str, lead: str = "", indent: str | None = None) -> list[str]:
    """Break each text into lines. Its first begins with `lead`, and the rest with `indent` or as many spaces."""
    indent = " " * len(lead) if indent is None else indent
    wrapper = textwrap.TextWrapper(_WIDTH, lead, indent, break_long_words=False, break_on_hyphens=False)
    return [line for text in texts for line in wrapper.wrap(printable(text))]
