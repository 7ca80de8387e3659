"""Would an artefact in a simpler rival explain the data as well as the winner's extra physics does?"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._audit import audit, named
from .._data import Snapshots
from .._infer.estimate import Estimate
from .._infer.plan import Plan
from .._infer.problem import scaled_problem
from .._model.model import Model
from .._result.parameters import NORMAL_95

CLEAR_LEAD = 6.0  # in the score, which is odds of 20 to 1
_LIKE_JUMPS = ("outliers", "variation")  # both give heavy tails


def artefacts_as_good(
    data: Snapshots,
    plan: Plan,
    options: Mapping[str, Any],
    models: Mapping[str, Model],
    entries: list[dict[str, Any]],
    rows: int,
) -> Iterator[str]:
    """Sentences for the conclusion. `entries` are ranked."""
    best, *others = entries
    usable = [entry for entry in others if entry["score"] is not None]
    smooth = [
        entry for entry in usable if "levy" in models[best["name"]].noise and "levy" not in entry["model"]["noise"]
    ]
    simpler = next(iter(smooth or [entry for entry in usable if entry["freedom"] < best["freedom"] - 0.5]), None)
    if simpler is None or simpler["delta"] < CLEAR_LEAD:
        return
    if simpler["checks"].get("identifiable", {}).get("status") == "warn":
        yield f"No artefact was weighed in place of the extra terms, since {simpler['name']} has a blind spot."
        return
    problem = scaled_problem(data, models[simpler["name"]], **options)
    estimate = plan.estimate(problem)
    tried = audit(data, problem, estimate, {}, NORMAL_95, forced=_LIKE_JUMPS if smooth else ()).trials
    good = named(tried)
    if plan.has_likelihood:
        good = [trial for trial in tried if _score(trial.estimate, rows) < best["score"] + CLEAR_LEAD]
    weighed = [cause for cause in _LIKE_JUMPS if any(trial.estimate and trial.form.cause == cause for trial in tried)]
    if good:
        advice = f" Compare them again with {good[0].form.flags} in each." * bool(good[0].estimate)
        causes = " or ".join(dict.fromkeys(trial.form.cause for trial in good))
        yield f"But an artefact explains the data as well: {simpler['name']}, with {causes}.{advice}"
    elif smooth and plan.has_likelihood and weighed:
        yield f"In place of jumps, {' or '.join(weighed)} would not do as well."
    elif smooth:
        yield "Outliers and variation between particles can look like jumps, and were not weighed."


def _score(estimate: Estimate | None, rows: int) -> float:
    return (
        np.inf if estimate is None or estimate.deviance is None else estimate.deviance + np.log(rows) * estimate.freedom
    )
