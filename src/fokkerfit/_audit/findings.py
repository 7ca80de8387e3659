"""What the audit says of a cause, and how that enters the summary."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._result.parameters import Parameter
from .._result.solution import Allowance
from .._result.summary import plain
from .refits import Trial

LITTLE = 0.1  # a share of the misfit

Intervals = dict[str, tuple[float, float]]


class Finding(NamedTuple):
    status: str
    message: str
    p: float | None = None
    intervals: Intervals = {}
    allowances: tuple[Allowance, ...] = ()  # the same for any function of the coefficients


class Audit(NamedTuple):
    findings: dict[str, Finding]
    trials: list[Trial] = []

    @property
    def allowances(self) -> tuple[Allowance, ...]:
        return tuple(each for finding in self.findings.values() for each in finding.allowances)


def ends_of(parameter: Parameter) -> tuple[float, float]:
    return -np.inf if parameter.low is None else parameter.low, np.inf if parameter.high is None else parameter.high


def hull(tables: Iterable[Intervals]) -> Intervals:
    found: Intervals = {}
    for table in tables:
        for name, (low, high) in table.items():
            known = found.get(name, (low, high))
            found[name] = min(known[0], low), max(known[1], high)
    return found


def with_audit(summary: dict[str, Any], found: Audit, misfit: str | None) -> dict[str, Any]:
    """The summary with the findings, the wide intervals, and the verdict and advice that follow from them."""
    findings, goodness = found.findings, summary["checks"]["goodness_of_fit"]
    counting = {name: ends_of(Parameter.of(entry)) for name, entry in summary["parameters"].items()}
    wide = hull([counting, *(finding.intervals for finding in findings.values())])
    parameters = {
        name: entry | {"wide_low": wide[name][0], "wide_high": wide[name][1]}
        for name, entry in summary["parameters"].items()
    }
    diffusion = {name: entry | _of_diffusion(name, parameters, summary) for name, entry in summary["diffusion"].items()}
    causes = [cause for cause, each in findings.items() if each.status == "warn"]
    message = goodness["message"]
    if misfit:
        message = f"{misfit} {_advice(found, causes, message.removeprefix(misfit).strip())}"
    changes = {
        "verdict": "warning" if causes else summary["verdict"],
        "parameters": parameters,
        "diffusion": diffusion,
        "checks": summary["checks"] | {"goodness_of_fit": goodness | {"message": message}},
        "audit": {
            cause: {"status": each.status, "p": each.p, "message": each.message, "intervals": each.intervals}
            for cause, each in findings.items()
        },
    }
    return summary | plain(changes)


def _advice(found: Audit, causes: list[str], general: str) -> str:
    """Say what to do about a misfit."""
    if causes:
        return f"The audit traces it to {' or '.join(causes)}: allow for that before you try a richer equation."
    if all(finding.p is None for finding in found.findings.values()):
        return general
    refits = [trial for trial in found.trials if trial.estimate and trial.explained > LITTLE]
    nearest = max(refits, key=lambda trial: trial.explained, default=None)
    part = f" The nearest is {nearest.form.cause}, with {nearest.explained:.0%}." if nearest else ""
    return (
        f"No single artefact explains it.{part} Try a richer drift, jumps or a state-dependent σ (see "
        "`fokkerfit compare`), or several options of the instrument and the population at once."
    )


def _of_diffusion(name: str, parameters: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, float]:
    """Return the wide interval of a diffusion coefficient, which is known only if that is σ²/2 for one σ."""
    sigma, is_full = parameters["sigma" + name[1:]], summary["model"]["sigma"] == "full"
    return {end: np.nan if is_full else sigma[end] ** 2 / 2 for end in ("wide_low", "wide_high")}
