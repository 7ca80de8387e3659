"""What the audit says of a cause, and how that enters the summary."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._result.parameters import Parameter
from .._result.solution import Allowance
from .._result.summary import is_audited, plain
from .refits import Trial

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
    culprits: list[Trial] = []
    besides: Finding = Finding("", "")  # what two causes together, or another kind of model, add to the wide intervals
    advice: str | None = None  # on a misfit that exceeds the tolerance
    warning: str | None = None
    noise_note: str | None = None  # what the snapshots cannot tell the noise from

    @property
    def allowances(self) -> tuple[Allowance, ...]:
        return tuple(each for finding in (*self.findings.values(), self.besides) for each in finding.allowances)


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
    """Return the summary with the findings, the wide intervals, and the verdict and advice that follow from them."""
    findings, goodness, intervals = found.findings, summary["checks"]["goodness_of_fit"], summary["intervals"]
    audit = {
        cause: {"status": each.status, "p": each.p, "message": each.message, "intervals": each.intervals}
        for cause, each in findings.items()
    }
    standard = {name: ends_of(Parameter.of(entry)) for name, entry in summary["parameters"].items()}
    wide = hull([standard, found.besides.intervals, *(finding.intervals for finding in findings.values())])
    if not is_audited({"audit": audit}):
        wide = dict.fromkeys(wide, (np.nan, np.nan))
    parameters = {
        name: entry | {"wide_low": wide[name][0], "wide_high": wide[name][1]}
        for name, entry in summary["parameters"].items()
    }
    diffusion = {name: entry | _of_diffusion(name, parameters, summary) for name, entry in summary["diffusion"].items()}
    if misfit and found.advice:
        goodness = goodness | {"message": f"{misfit} {found.advice}"}
    changes = {
        "verdict": "warning" if found.culprits or found.warning else summary["verdict"],
        "parameters": parameters,
        "diffusion": diffusion,
        "intervals": intervals | {"noise_note": found.noise_note},
        "checks": summary["checks"] | {"goodness_of_fit": goodness},
        "warnings": [*summary["warnings"], *filter(None, [found.warning])],
        "audit": audit,
    }
    return summary | plain(changes)


def _of_diffusion(name: str, parameters: Mapping[str, Any], summary: Mapping[str, Any]) -> dict[str, float]:
    """Return the wide interval of a diffusion coefficient, which is known only if that is σ²/2 for one σ."""
    sigma, is_full = parameters["sigma" + name[1:]], summary["model"]["sigma"] == "full"
    return {end: np.nan if is_full else sigma[end] ** 2 / 2 for end in ("wide_low", "wide_high")}
