"""What is said about a fit, once, for both the terminal and the page."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .equation import Summary, equation_lines, is_near_zero
from .wording import number, rounded, wide_ends

_MOST_ROWS = 40
_LIKELY = 0.01  # the probability from which a term that was not chosen is listed
_RUNNERS_UP = 3
_TIED = 0.99  # a correlation at which rounding each estimate alone changes the equation


class EstimateRow(NamedTuple):
    name: str
    value: str
    stderr: str
    interval: str
    wide: str


class SummaryView(NamedTuple):
    verdict: str
    meaning: str
    checks: list[tuple[str, str, str]]  # name, status, message
    audit: list[tuple[str, str, str]]  # likewise
    warnings: list[str]
    equation: list[str]
    estimates: list[EstimateRow]
    diffusion: list[EstimateRow]
    left_out: str  # what a long table lacks
    notes: list[str]
    terms: list[tuple[str, str, str]]  # of a discovery: name, probability, and whether it is chosen
    rarer: str  # what that table lacks
    runners_up: list[tuple[str, str]]  # the difference from the chosen equation, and the probability
    hold_out_title: str
    hold_out: list[tuple[str, str, str]]  # predictor, Kolmogorov–Smirnov, Wasserstein
    ran: str


def summary_view(summary: Summary) -> SummaryView:
    usable = summary["verdict"] != "failed"
    parameters, diffusion = (summary[part] if usable else {} for part in ("parameters", "diffusion"))
    shown, left_out = _selection(parameters)
    held, terms = summary["hold_out"], _terms(summary) if "discovery" in summary else []
    rarer = len(summary.get("terms", ())) - len(terms)
    return SummaryView(
        verdict=summary["verdict"],
        meaning=_meaning(summary),
        checks=[(name, check["status"], check["message"]) for name, check in summary["checks"].items()],
        audit=[(name, each["status"], each["message"]) for name, each in summary.get("audit", {}).items()],
        warnings=summary["warnings"],
        equation=equation_lines(summary),
        estimates=rows(shown),
        diffusion=rows(diffusion) if len(diffusion) <= _MOST_ROWS else [],
        left_out=left_out,
        notes=_notes(summary) if usable else [],
        terms=terms,
        rarer=f"and {rarer:,} more, each below {_LIKELY}" if rarer else "",
        runners_up=_runners_up(summary["discovery"]) if terms else [],
        hold_out_title=_hold_out_title(held) if held else "",
        hold_out=_scores(held) if held else [],
        ran=_ran(summary),
    )


def rows(parameters: Mapping[str, Mapping[str, Any]]) -> list[EstimateRow]:
    table = []
    for name, parameter in parameters.items():
        value, stderr, low, high = rounded(parameter)
        interval = f"{low or '-∞'} to {high or '∞'}" if stderr else "fixed" if parameter["fixed"] else "unknown"
        low, high = wide_ends(parameter)
        table.append(
            EstimateRow(name, value, stderr, interval, f"{low or '-∞'} to {high or '∞'}" if low or high else "")
        )
    return table


def _chance(probability: float) -> str:
    return "> 0.999" if probability > 0.999 else "< 0.001" if probability < 0.001 else f"{probability:.3f}"


def _terms(summary: Summary) -> list[tuple[str, str, str]]:
    chosen, ranked = summary["discovery"]["terms"], sorted(summary["terms"].items(), key=lambda pair: -pair[1])
    others = [name for name, chance in ranked if name not in chosen and chance >= _LIKELY] or [ranked[0][0]][
        len(chosen) :
    ]
    return [(name, _chance(summary["terms"][name]), "chosen" * (name in chosen)) for name in (*chosen, *others)]


def _runners_up(discovery: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [("the chosen terms", _chance(discovery["probability"]))]
    for other in discovery["runners_up"][:_RUNNERS_UP]:
        pairs = ("with", other, discovery), ("without", discovery, other)
        changes = {word: [name for name in more["terms"] if name not in fewer["terms"]] for word, more, fewer in pairs}
        difference = "; ".join(f"{word} {', '.join(names)}" for word, names in changes.items() if names)
        rows.append((difference, _chance(other["probability"])))
    return rows


def _meaning(summary: Summary) -> str:
    """With what the audit could not settle."""
    sentences = [_of_the_checks(summary)]
    for status, words in (("untestable", "Untestable"), ("skipped", "Not audited")):
        if causes := _causes(summary, status):
            sentences.append(f"{words}: {', '.join(causes)}.")
    return " ".join(sentences)


def _causes(summary: Summary, status: str) -> list[str]:
    return [cause for cause, finding in summary.get("audit", {}).items() if finding["status"] == status]


def _of_the_checks(summary: Summary) -> str:
    if summary["verdict"] == "ok":
        return "All four checks passed."
    if summary["verdict"] == "failed":
        return "There is no usable result."
    doubts = [
        f"{name} {'did not run' if check['status'] == 'skipped' else 'did not pass'}"
        for name, check in summary["checks"].items()
        if check["status"] != "pass"
    ]
    if causes := _causes(summary, "warn"):
        doubts.append(f"the audit points to {' or '.join(causes)}")
    if count := len(summary["warnings"]):
        doubts.append("there is a warning" if count == 1 else f"there are {count} warnings")
    return f"Read the checks before you use the estimates: {'; '.join(doubts)}."


def _selection(parameters: Mapping[str, Any]) -> tuple[Mapping[str, Any], str]:
    if len(parameters) <= _MOST_ROWS:
        return parameters, ""
    clear = [name for name, entry in parameters.items() if not (name.startswith("drift:") and is_near_zero(entry))]
    kept = set(sorted(clear, key=lambda name: name.startswith("drift:"))[:_MOST_ROWS])
    kind = "drift coefficients, each too uncertain alone to tell from 0" if len(kept) == len(clear) else "parameters"
    shown = {name: entry for name, entry in parameters.items() if name in kept}
    return shown, f"{len(parameters) - len(kept):,} more {kind}"


def _notes(summary: Summary) -> list[str]:
    free = [entry for entry in summary["parameters"].values() if not entry["fixed"]]
    notes = [summary["intervals"]["note"]] if any(entry["stderr"] for entry in free) else []
    if notes and any(finding["intervals"] for finding in summary.get("audit", {}).values()):
        notes[0] += " The wide ones hold under any one artefact that the audit cannot rule out."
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


def _scores(held: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    scores = {"this model": held, "this model, bridged": held.get("bridge"), **held["baselines"]}
    scores |= {"the other replicates": held.get("replicates"), "sampling noise alone": held["sampling_noise"]}
    return [(name, number(score["ks"], 2), number(score["wasserstein"])) for name, score in scores.items() if score]


def _ran(summary: Summary) -> str:
    snapshots, (begin, end) = summary["snapshots"], summary["span"]
    seconds = f", {summary['seconds']:,.1f} s" if "seconds" in summary else ""
    rows = f"{sum(each['n'] for each in snapshots):,} rows in {len(snapshots):,} snapshot{'s' * (len(snapshots) > 1)}"
    return (
        f"{rows if snapshots else 'Predicted from the other conditions'}, span {begin:.10g} to {end:.10g}. "
        f"Method {summary['method']}, seed {summary['settings']['seed']}{seconds}."
    )
