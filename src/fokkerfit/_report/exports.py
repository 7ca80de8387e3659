"""The parameters as CSV and as a LaTeX table."""

import csv
import io

from .._text import printable
from .wording import Summary, estimate_cells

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
    """Write the parameters with all their digits. A missing figure is an empty cell."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["parameter", *_FIELDS, "fixed", *_WIDE])
    for name, entry in _parameters(summary).items():
        cells = *(entry[field] for field in _FIELDS), str(entry["fixed"]).lower(), *map(entry.get, _WIDE)
        writer.writerow([spreadsheet_text(name), *cells])
    return buffer.getvalue()


def spreadsheet_text(text: str) -> str:
    """Return the text as a cell that a spreadsheet will not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def parameters_latex(summary: Summary) -> str:
    """Write the parameters, rounded to their errors, as a table that needs no package."""
    lines = [
        f"% fokkerfit verdict: {summary['verdict']}",
        r"\begin{tabular}{lrrrr}",
        r"\hline",
        r"parameter & estimate & std.\ error & 95\% interval & wide interval \\",
        r"\hline",
    ]
    for name, entry in _parameters(summary).items():
        cells = " & ".join(estimate_cells(entry, _maths))
        lines.append(rf"\texttt{{{printable(name).translate(_LATEX)}}} & {cells} \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _parameters(summary: Summary) -> dict:
    """Return the parameters and the diffusion coefficients. A failed fit has none to pass on."""
    return {} if summary["verdict"] == "failed" else {**summary["parameters"], **summary["diffusion"]}


def _maths(text: str) -> str:
    """Typeset one number."""
    digits, _, power = text.replace("∞", r"\infty").partition("e")
    return text and (rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$")
