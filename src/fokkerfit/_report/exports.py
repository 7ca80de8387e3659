"""The parameters as CSV and as a LaTeX table."""

import csv
import io

from .._text import printable
from .equation import Summary
from .wording import rounded, wide_ends

_FIELDS = ("value", "stderr", "low", "high")
_WIDE = ("wide_low", "wide_high")
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "#$%&_{}"},
        **{character: f"{{{character}}}" for character in "[]*"},  # these would be read as options of \\
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def parameters_csv(summary: Summary) -> str:
    """With all digits. A missing figure is an empty cell."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["parameter", *_FIELDS, "fixed", *_WIDE])
    for name, entry in _parameters(summary).items():
        cells = *(entry[field] for field in _FIELDS), str(entry["fixed"]).lower(), *map(entry.get, _WIDE)
        writer.writerow([spreadsheet_text(name), *cells])
    return buffer.getvalue()


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet will not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def parameters_latex(summary: Summary) -> str:
    """Rounded to the errors. It needs no package."""
    lines = [
        f"% fokkerfit verdict: {summary['verdict']}",
        r"\begin{tabular}{lrrrr}",
        r"\hline",
        r"parameter & estimate & std.\ error & 95\% interval & wide interval \\",
        r"\hline",
    ]
    for name, entry in _parameters(summary).items():
        value, stderr, low, high = map(_maths, rounded(entry))
        ends = low or r"$-\infty$", high or r"$\infty$"
        interval = " to ".join(ends) if stderr else "fixed" if entry["fixed"] else "unknown"
        low, high = map(_maths, wide_ends(entry))
        wide = " to ".join([low or r"$-\infty$", high or r"$\infty$"]) if low or high else ""
        lines.append(rf"\texttt{{{printable(name).translate(_LATEX)}}} & {value} & {stderr} & {interval} & {wide} \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _parameters(summary: Summary) -> dict:
    """A failed fit has no estimates to pass on."""
    return {} if summary["verdict"] == "failed" else {**summary["parameters"], **summary["diffusion"]}


def _maths(text: str) -> str:
    digits, _, power = text.partition("e")
    return text and (rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$")
