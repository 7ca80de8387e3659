"""What is said about a fit, once, for both the terminal and the page."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .equation import equation_lines, is_near_zero
from .wording import Summary, estimate_cells, number

Table = list[tuple[str, ...]]  # a header and the rows under it, or nothing at all

_MOST_ROWS = 40
_LIKELY = 0.01  # the probability from which a term that was not chosen is listed
_RUNNERS_UP = 3
_TIED = 0.99  # a correlation at which rounding each estimate alone changes the equation


class SummaryView(NamedTuple):
    """The summary as texts and tables, which the terminal and the page only lay out."""

    verdict: str
    meaning: str
    checks: list[tuple[str, str, str]]  # name, status, message
    audit: list[tuple[str, str, str]]  # likewise
    warnings: list[str]
    equation: list[str]
    estimates: Table
    diffusion_rows: int  # at the end of that table
    left_out: str  # what a long table lacks
    notes: list[str]
    terms: Table  # of a discovery
    rarer: str  # what that table lacks
    runners_up: Table
    hold_out_title: str
    hold_out: Table
    ran: str


def summary_view(summary: Summary) -> SummaryView:
    """Choose and word what is shown. A failed fit shows no estimates."""
    is_usable, held = summary["verdict"] != "failed", summary["hold_out"]
    parameters, left_out = _selection(summary["parameters"] if is_usable else {})
    diffusion = summary["diffusion"] if is_usable and len(summary["diffusion"]) <= _MOST_ROWS else {}
    terms = _terms(summary) if "discovery" in summary else []
    rarer = len(summary.get("terms", ())) - len(terms[1:])

    def findings(part: str) -> list[tuple[str, str, str]]:
        return [(name, finding["status"], finding["message"]) for name, finding in summary.get(part, {}).items()]

    return SummaryView(
        verdict=summary["verdict"],
        meaning=_meaning(summary),
        checks=findings("checks"),
        audit=findings("audit"),
        warnings=summary["warnings"],
        equation=equation_lines(summary),
        estimates=estimates_table({**parameters, **diffusion}) if parameters or left_out else [],
        diffusion_rows=len(diffusion),
        left_out=left_out,
        notes=_notes(summary) if is_usable else [],
        terms=terms,
        rarer=f"and {rarer:,} more, each below {_LIKELY}" if rarer else "",
        runners_up=_runners_up(summary["discovery"]) if terms else [],
        hold_out_title=_hold_out_title(held) if held else "",
        hold_out=_scores(held) if held else [],
        ran=_ran(summary),
    )


def estimates_table(parameters: Mapping[str, Mapping[str, Any]]) -> Table:
    """Tabulate parameters. The column of wide intervals is left out if it would be empty."""
    header = "parameter", "estimate", "std. error", "95% interval", "wide interval"
    rows = [(name, *estimate_cells(parameter)) for name, parameter in parameters.items()]
    columns = len(header) if any(row[-1] for row in rows) else -1
    return [row[:columns] for row in (header, *rows)]


def _chance(probability: float) -> str:
    return "> 0.999" if probability > 0.999 else "< 0.001" if probability < 0.001 else f"{probability:.3f}"


def _terms(summary: Summary) -> Table:
    """Tabulate a discovery's chosen terms and the likely others. If there are neither, the likeliest stands alone."""
    chosen, chances = summary["discovery"]["terms"], summary["terms"]
    ranked = sorted(chances, key=chances.get, reverse=True)
    shown = chosen + [name for name in ranked if name not in chosen and chances[name] >= _LIKELY] or ranked[:1]
    rows = [(name, _chance(chances[name]), "chosen" if name in chosen else "") for name in shown]
    return [("term", "probability", ""), *rows]


def _runners_up(discovery: Mapping[str, Any]) -> Table:
    """Tabulate the likeliest equations, each by its difference from the chosen one."""
    rows: Table = [("equation", "probability"), ("the chosen terms", _chance(discovery["probability"]))]
    for other in discovery["runners_up"][:_RUNNERS_UP]:
        pairs = ("with", other, discovery), ("without", discovery, other)
        changes = {word: [name for name in more["terms"] if name not in fewer["terms"]] for word, more, fewer in pairs}
        difference = "; ".join(f"{word} {', '.join(names)}" for word, names in changes.items() if names)
        rows.append((difference, _chance(other["probability"])))
    return rows


def _meaning(summary: Summary) -> str:
    """Say what the verdict means, and what the audit could not settle."""

    def causes(status: str) -> list[str]:
        return [cause for cause, finding in summary.get("audit", {}).items() if finding["status"] == status]

    doubts = [
        f"{name} {'did not run' if check['status'] == 'skipped' else 'did not pass'}"
        for name, check in summary["checks"].items()
        if check["status"] != "pass"
    ]
    if causes("warn"):
        doubts.append(f"the audit points to {' or '.join(causes('warn'))}")
    count = len(summary["warnings"])
    if count:
        doubts.append("there is a warning" if count == 1 else f"there are {count} warnings")
    meaning = {
        "ok": "All four checks passed.",
        "warning": f"Read the checks before you use the estimates: {'; '.join(doubts)}.",
        "failed": "There is no usable result.",
    }[summary["verdict"]]
    for status, words in (("untestable", "Untestable"), ("skipped", "Not audited")):
        if causes(status):
            meaning += f" {words}: {', '.join(causes(status))}."
    return meaning


def _selection(parameters: Mapping[str, Any]) -> tuple[Mapping[str, Any], str]:
    """Return the parameters to show, and words for the rest. Of too many, the drift's unclear terms go first."""
    if len(parameters) <= _MOST_ROWS:
        return parameters, ""
    clear = [name for name, entry in parameters.items() if not (name.startswith("drift:") and is_near_zero(entry))]
    kept = set(sorted(clear, key=lambda name: name.startswith("drift:"))[:_MOST_ROWS])
    kind = "drift coefficients, each too uncertain alone to tell from 0" if len(kept) == len(clear) else "parameters"
    shown = {name: entry for name, entry in parameters.items() if name in kept}
    return shown, f"{len(parameters) - len(kept):,} more {kind}"


def _notes(summary: Summary) -> list[str]:
    """Say what the intervals hold, and whether rounding the estimates would change the equation."""
    free = [entry for entry in summary["parameters"].values() if not entry["fixed"]]
    notes = [summary["intervals"]["note"]] if any(entry["stderr"] for entry in free) else []
    if notes and any(finding["intervals"] for finding in summary.get("audit", {}).values()):
        notes[0] += " The wide ones also allow for the artefacts that the audit cannot rule out."
    notes += filter(None, [summary["intervals"].get("noise_note")])
    if any(not entry["stderr"] for entry in free):
        notes.append("Where the interval is unknown, the value may be far off.")
    correlations = summary["correlations"] or {"names": [], "matrix": []}
    pairs = [(abs(entry or 0), i, j) for i, row in enumerate(correlations["matrix"]) for j, entry in enumerate(row[:i])]
    strength, i, j = max(pairs, default=(0, 0, 0))
    if strength > _TIED:
        names = correlations["names"]
        notes.append(
            f"{names[j]} and {names[i]} are strongly correlated ({correlations['matrix'][i][j]:.4f}), so the rounded "
            "values may not give the fitted equation. To compute with it, take all the digits from summary.json."
        )
    return notes


def _hold_out_title(held: Mapping[str, Any]) -> str:
    if "each" in held:
        return f"The mean over {len(held['each']):,} held-out snapshot(s) ({held['n']:,} rows)"
    return f"The held-out snapshot at time {held['time']:.10g} ({held['n']:,} rows)"


def _scores(held: Mapping[str, Any]) -> Table:
    """Tabulate the distances from the held-out rows: of the model, of the baselines, and of a perfect model."""
    scores = {"this model": held, "this model, bridged": held.get("bridge"), **held["baselines"]}
    scores |= {"the other replicates": held.get("replicates"), "sampling noise alone": held["sampling_noise"]}
    rows = [(name, number(score["ks"], 2), number(score["wasserstein"])) for name, score in scores.items() if score]
    return [("predicted by", "Kolmogorov–Smirnov", "Wasserstein"), *rows]


def _ran(summary: Summary) -> str:
    """Say what was fitted, how, and in what time."""
    snapshots, (begin, end) = summary["snapshots"], summary["span"]
    seconds = f", {summary['seconds']:,.1f} s" if "seconds" in summary else ""
    noun = "snapshot" if len(snapshots) == 1 else "snapshots"
    rows = f"{sum(snapshot['n'] for snapshot in snapshots):,} rows in {len(snapshots):,} {noun}"
    return (
        f"{rows if snapshots else 'Predicted from the other conditions'}, span {begin:.10g} to {end:.10g}. "
        f"Method {summary['method']}, seed {summary['settings']['seed']}{seconds}."
    )
