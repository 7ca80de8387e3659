"""The equation in the user's names, as lines of text."""

import re
from collections.abc import Mapping
from typing import Any

from .wording import Summary, rounded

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
    """Write the equation, and what else the model says. In a failed fit the unknowns keep their names."""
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
    differing = f", each with its own {', '.join(model['each'])}" if "each" in model else ""
    start = ", all from one initial distribution" if "same_start" in model else ""
    return [f"for {len(summary['conditions'])} conditions of {' and '.join(model['condition'])}{differing}{start}"]


def _coordinates(summary: Summary) -> list[str]:
    return [*summary["columns"], *summary["model"].get("hidden", ())]


def _population(summary: Summary) -> list[str]:
    """Say what is unseen, how the population grows, and where its walls are."""
    model, lines = summary["model"], []
    hidden, states, growth = map(model.get, ("hidden", "states", "growth"))
    if hidden:
        lines.append(f"{', '.join(hidden)} {'are' if len(hidden) > 1 else 'is'} not measured")
    if states:
        kept = "" if "rate" in model else ", for life"
        lines.append(f"a particle is {' or '.join(states)}{kept}: the name of its state is 1, and any other 0")
    lines += [f"{switch.replace('>', ' → ')} at the rate {text}" for switch, text in model.get("rate", {}).items()]
    for name, law in model.get("vary", {}).items():
        spread = _value(summary, f"spread:{name}")
        shape = "normal, with deviation" if law == "normal" else "log-normal, with a logarithm of deviation"
        lines.append(f"{name} differs between particles: {shape} {spread}")
    if growth:
        rate = _UNNAMED.get(growth) or _filled(summary, growth)
        lines.append(f"births less deaths, for each particle and unit of time: {rate}")
    for option, words in _WALLS.items():
        for column, ends in model.get(option, {}).items():
            lines.append(words.format(column, " and ".join(f"{end:.6g}" for end in ends if end is not None)))
    return lines


def _recording(summary: Summary) -> list[str]:
    """Say what the instrument does to each column, in the order in which it acts."""
    model, lines = summary["model"], []
    for axis, column in enumerate(summary["columns"][:_MOST_LINES]):
        value = model["measure"][axis] if "measure" in model else column
        if "background" in model:
            value += " + background"
        if "measurement_noise" in model and model["measurement_noise"][axis] != "0":
            value += f" + noise of deviation {model['measurement_noise'][axis]}"
        parts = [value]
        if "batch" in model:
            parts.append(f"with each snapshot's own {' and '.join(model['batch'])}")
        if "outliers" in model:
            parts.append("or else an outlier")
        for option, words in (("saturate", "clipped to the range"), ("window", "kept from")):
            if column in model.get(option, ()):
                low, high = ("" if end is None else f"{end:.6g}" for end in model[option][column])
                parts.append(f"{words} {low or '-∞'} to {high or '∞'}")
        if column in model.get("resolution", ()):
            parts.append(f"rounded to steps of {model['resolution'][column]:g}")
        if parts != [column]:
            lines.append(f"{column} is recorded as {', '.join(parts)}")
    return lines


def is_near_zero(parameter: Mapping[str, Any]) -> bool:
    """Whether the estimate is within three standard errors of 0, or is missing."""
    return parameter["value"] is None or abs(parameter["value"]) <= _CLEAR * (parameter["stderr"] or 0)


def _symbol(column: str) -> str:
    return column if len(column) == 1 else f"({column})"


def _value(summary: Summary, name: str) -> str:
    """Write a parameter's value; or its name, if the fit failed or each condition has its own."""
    parameter = summary["parameters"].get(name)
    has_value = parameter and (parameter["fixed"] or summary["verdict"] != "failed")
    return rounded(parameter).value if has_value else name


def _filled(summary: Summary, text: str) -> str:
    """Write a formula with the values of the coefficients that are named after their terms."""
    filled = re.sub(r"\{((?:drift|variance|growth):[^{}]*)\}", lambda match: _value(summary, match[1]), text)
    return text if filled == text else filled.replace("+ -", "- ")


def _drift(summary: Summary, axis: int) -> str:
    """Write one coordinate's drift: with its numbers where it has some, and otherwise in words."""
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
    """Write a drift whose parameters are named after their terms. A long one shows the clearest, and counts others."""
    columns, parameters = _coordinates(summary), summary["parameters"]
    names = [name for name in parameters if name.startswith("drift:")]
    count = len(names) // len(columns)
    names = [name for name in names[axis * count : (axis + 1) * count] if parameters[name]["value"] != 0]
    shown, rest = names, []
    if len(names) > _MOST_TERMS:
        clear = [name for name in names if not is_near_zero(parameters[name])]
        shown = clear[:_MOST_TERMS]
        kind = ", each too uncertain alone to tell from 0" if shown == clear else ""
        rest = [f"{len(names) - len(shown):,} {'more ' if shown else ''}term(s){kind}"]
    terms = []
    for position, name in enumerate(shown):
        monomial = name.removeprefix(f"drift:{columns[axis]}:")
        factor = "" if monomial == "1" and not position else f"*{_bracketed(monomial, columns)}"
        terms.append(_value(summary, name) + factor)
    return _sum(terms + rest) or "0"


def _bracketed(monomial: str, columns: list[str]) -> str:
    """Put brackets around a column such as FITC-A, so that it does not read as a difference."""
    odd = sorted((column for column in columns if not column.isidentifier()), key=len, reverse=True)
    pattern = rf"(?<![^*])(?:{'|'.join(map(re.escape, odd))})(?![^*^])"
    return re.sub(pattern, r"(\g<0>)", monomial) if odd else monomial


def _noise(summary: Summary, axis: int) -> list[str]:
    """Write the terms in dB and dL of one coordinate. A full σ is upper triangular."""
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
    """Join terms by +, or by - where one is negative."""
    return "".join([*terms[:1], *(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])])
