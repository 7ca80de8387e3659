"""The equation in the user's names, as lines of text."""

import re
from collections.abc import Mapping
from typing import Any

from .wording import rounded

Summary = Mapping[str, Any]

_MOST_TERMS = 10
_MOST_LINES = 12
_CLEAR = 3  # standard errors from 0
_UNNAMED = {"function": "a Python function", "neural": "a neural network", "learned": "a neural network"}
_WALLS = {
    "reflect": "{} is turned back at {}",
    "absorb": "{} sticks at {}",
    "escape": "a particle leaves when {} reaches {}",
    "periodic": "{} is periodic: {} are one place",
}


def equation_lines(summary: Summary) -> list[str]:
    """A failed fit's unknowns keep their names, since its numbers mean nothing."""
    columns, potential = _coordinates(summary), summary["model"]["potential"]
    lines = [
        f"d{_symbol(column)} = {_sum([f'{_drift(summary, axis)} dt', *_noise(summary, axis)])}"
        for axis, column in enumerate(columns[:_MOST_LINES])
    ]
    if len(columns) > _MOST_LINES:
        lines.append(f"and likewise for {len(columns) - _MOST_LINES:,} more column(s)")
    if potential is not None:
        lines.append("V is a neural network" if potential.strip().lower() == "neural" else f"V = {potential}")
    if "levy" in summary["model"]["noise"]:
        lines.append(f"L is symmetric and α-stable, with α = {_value(summary, 'alpha')}")
    return lines + _population(summary) + _recording(summary) + _conditions(summary)


def _conditions(summary: Summary) -> list[str]:
    model = summary["model"]
    if "given" in summary:
        return ["for " + ", ".join(f"{column} = {value}" for column, value in summary["given"].items())]
    if "conditions" not in summary:
        return []
    own = f", each with its own {', '.join(model['each'])}" if "each" in model else ""
    start = ", all from one first law" * ("same_start" in model)
    return [f"for {len(summary['conditions'])} conditions of {' and '.join(model['condition'])}{own}{start}"]


def _coordinates(summary: Summary) -> list[str]:
    return [*summary["columns"], *summary["model"].get("hidden", ())]


def _population(summary: Summary) -> list[str]:
    model, lines = summary["model"], []
    if hidden := model.get("hidden"):
        lines.append(f"{', '.join(hidden)} {'are' if len(hidden) > 1 else 'is'} not measured")
    if states := model.get("states"):
        kept = "" if "rate" in model else ", for life"
        lines.append(f"a particle is {' or '.join(states)}{kept}: the name of its state is 1, and any other 0")
    lines += [f"{switch.replace('>', ' → ')} at the rate {text}" for switch, text in model.get("rate", {}).items()]
    for name, law in model.get("vary", {}).items():
        spread = _value(summary, f"spread:{name}")
        shape = "normal, with deviation" if law == "normal" else "log-normal, with a logarithm of deviation"
        lines.append(f"{name} differs between particles: {shape} {spread}")
    if growth := model.get("growth"):
        rate = _UNNAMED.get(growth) or _filled(summary, growth)
        lines.append(f"births less deaths, for each particle and unit of time: {rate}")
    for option, words in _WALLS.items():
        for column, ends in model.get(option, {}).items():
            lines.append(words.format(column, " and ".join(f"{end:.6g}" for end in ends if end is not None)))
    return lines


def _recording(summary: Summary) -> list[str]:
    """What the instrument does to each column, in its order."""
    model, lines = summary["model"], []
    for axis, column in enumerate(summary["columns"][:_MOST_LINES]):
        noise = model.get("measurement_noise", {axis: "0"})[axis]
        value = model.get("measure", {axis: column})[axis] + " + background" * ("background" in model)
        parts = [value + f" + noise of deviation {noise}" * (noise != "0")]
        parts += [f"with each snapshot's own {' and '.join(model['batch'])}"] if "batch" in model else []
        parts += ["or else junk"] * ("outliers" in model)
        for option, words in (("saturate", "clipped to the range"), ("window", "kept from")):
            if ends := model.get(option, {}).get(column):
                low, high = (
                    sign + "∞" if end is None else f"{end:.6g}" for sign, end in zip(("-", ""), ends, strict=True)
                )
                parts.append(f"{words} {low} to {high}")
        if step := model.get("resolution", {}).get(column):
            parts.append(f"rounded to steps of {step:g}")
        if parts != [column]:
            lines.append(f"{column} is recorded as {', '.join(parts)}")
    return lines


def is_near_zero(parameter: Mapping[str, Any]) -> bool:
    return parameter["value"] is None or abs(parameter["value"]) <= _CLEAR * (parameter["stderr"] or 0)


def _symbol(column: str) -> str:
    return column if len(column) == 1 else f"({column})"


def _value(summary: Summary, name: str) -> str:
    parameter = summary["parameters"].get(name)  # or else each condition has its own
    return (
        name if not parameter or summary["verdict"] == "failed" and not parameter["fixed"] else rounded(parameter).value
    )


def _filled(summary: Summary, text: str) -> str:
    """A formula with the values of the coefficients that are named after their terms."""
    filled = re.sub(r"\{((?:drift|variance|growth):[^{}]*)\}", lambda match: _value(summary, match[1]), text)
    return text if filled == text else filled.replace("+ -", "- ")


def _drift(summary: Summary, axis: int) -> str:
    drift, columns = summary["model"]["drift"], _coordinates(summary)
    if drift is None:
        return f"-∂V/∂{_symbol(columns[axis])}"
    if isinstance(drift, list):
        return f"({_filled(summary, drift[axis])})"
    if not any(name.startswith("drift:") for name in summary["parameters"]):
        return f"({_UNNAMED.get(drift, drift)})"
    if summary["verdict"] == "failed" or any(name.startswith("drift:") for name in summary["model"].get("each", ())):
        return f"(a polynomial of degree {drift.partition(':')[2]})" if "poly:" in drift else f"({drift})"
    return f"({_terms(summary, axis)})"


def _terms(summary: Summary, axis: int) -> str:
    """From parameters that are named after their terms. A long sum shows its clearest, and counts the rest."""
    columns, parameters = _coordinates(summary), summary["parameters"]
    names = [name for name in parameters if name.startswith("drift:")]
    each = len(names) // len(columns)
    names = [name for name in names[axis * each : (axis + 1) * each] if parameters[name]["value"] != 0]
    shown, rest = names, []
    if len(names) > _MOST_TERMS:
        clear = [name for name in names if not is_near_zero(parameters[name])]
        shown = clear[:_MOST_TERMS]
        kind = ", each too uncertain alone to tell from 0" if shown == clear else ""
        rest = [f"{len(names) - len(shown):,} {'more ' * bool(shown)}term(s){kind}"]
    terms = []
    for position, name in enumerate(shown):
        monomial = name.removeprefix(f"drift:{columns[axis]}:")
        factor = "" if monomial == "1" and not position else f"*{_bracketed(monomial, columns)}"
        terms.append(_value(summary, name) + factor)
    return _sum(terms + rest) or "0"


def _bracketed(monomial: str, columns: list[str]) -> str:
    """So that a column such as FITC-A does not read as a difference."""
    odd = sorted((column for column in columns if not column.isidentifier()), key=len, reverse=True)
    pattern = rf"(?<![^*])(?:{'|'.join(map(re.escape, odd))})(?![^*^])"
    return re.sub(pattern, r"(\g<0>)", monomial) if odd else monomial


def _noise(summary: Summary, axis: int) -> list[str]:
    columns, noise, sigma = _coordinates(summary), summary["model"]["noise"], summary["model"]["sigma"]

    def source(letter: str, index: int) -> str:
        return f"d{letter}{index + 1 if len(columns) > 1 else ''}"

    terms = []
    if isinstance(sigma, list):
        terms.append(f"({_filled(summary, sigma[axis])}) {source('B', axis)}")
    elif "brownian" in noise:
        name = "sigma" if sigma == "isotropic" else f"sigma:{columns[axis]}"
        terms.append(f"{_value(summary, name)} {source('B', axis)}")
        for other in range(axis + 1, len(columns)) if sigma == "full" else ():
            terms.append(f"{_value(summary, f'{name}:{columns[other]}')} {source('B', other)}")
    if "levy" in noise:
        terms.append(f"{_value(summary, f'epsilon:{columns[axis]}')} {source('L', axis)}")
    return terms


def _sum(terms: list[str]) -> str:
    return "".join([*terms[:1], *(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])])
