"""Would an artefact in a simpler rival explain the data as well as the winner's extra physics does?"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._audit import audit
from .._data import Snapshots
from .._infer.estimate import Estimate
from .._infer.plan import Plan
from .._infer.problem import scaled_problem
from .._model.model import Model
from .._result.parameters import NORMAL_95

CLEAR_LEAD = 6.0  # in the score, which is odds of 20 to 1
_LIKE_JUMPS = ("outliers", "variation")  # both give heavy tails


class Schwarz(NamedTuple):
    """The Bayesian information criterion, of which lower is better, for rows that tell less than independent ones."""

    rows: int
    design_effect: float

    def score(self, deviance: float, unknowns: float) -> float:
        return deviance / self.design_effect + np.log(max(self.rows / self.design_effect, np.e**2)) * unknowns

    def of(self, estimate: Estimate | None) -> float:
        if estimate is None or estimate.deviance is None:
            return np.inf
        return self.score(estimate.deviance, estimate.freedom)


def artefacts_as_good(
    data: Snapshots,
    plan: Plan,
    options: Mapping[str, Any],
    models: Mapping[str, Model],
    entries: list[dict[str, Any]],
    schwarz: Schwarz,
) -> Iterator[str]:
    """Audit the best of the simpler rivals, and yield a sentence for the conclusion. `entries` are ranked.

    If the winner has jumps, the simpler rival is one without them, and the causes of heavy tails are always refitted.
    """
    best, *others = (entry for entry in entries if entry["score"] is not None)
    has_jumps = "levy" in best["model"]["noise"]
    smooth = [entry for entry in others if has_jumps and "levy" not in entry["model"]["noise"]]
    simpler = next(iter(smooth or [entry for entry in others if entry["freedom"] < best["freedom"] - 0.5]), None)
    if simpler is None or simpler["delta"] < CLEAR_LEAD:
        return
    if simpler["checks"]["identifiable"]["status"] == "warn":
        yield f"No artefact was weighed in place of the extra terms, since {simpler['name']} has a blind spot."
        return
    problem = scaled_problem(data, models[simpler["name"]], **options)
    audited = audit(data, problem, plan.estimate(problem), {}, NORMAL_95, forced=_LIKE_JUMPS if smooth else ())
    tried, as_good = audited.trials, audited.culprits
    if plan.has_likelihood:
        as_good = [trial for trial in tried if schwarz.of(trial.estimate) < best["score"] + CLEAR_LEAD]
    weighed = [cause for cause in _LIKE_JUMPS if any(trial.estimate and trial.form.cause == cause for trial in tried)]
    if as_good:
        advice = f" Compare them again with {as_good[0].form.flags} in each." if as_good[0].estimate else ""
        causes = " or ".join(dict.fromkeys(trial.form.cause for trial in as_good))
        yield f"But an artefact explains the data as well: {simpler['name']}, with {causes}.{advice}"
    elif smooth and plan.has_likelihood and weighed:
        yield f"In place of jumps, {' or '.join(weighed)} would not do as well."
    elif smooth:
        yield "Outliers and variation between particles can look like jumps, and were not weighed."
