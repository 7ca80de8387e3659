"""Many cases over many seeds, as one batch that resumes."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ..._arguments import checked_count
from ..._batch import Batch, Jobs, Outcome
from ..._errors import InputError
from ..._fit.verb import checked_options
from ..._progress import Progress, silent
from .cases import Case
from .run import run_experiment
from .scores import score_case, score_run

DEFAULT_METHOD = "pinn"


class CasePlan(NamedTuple):
    case: Case
    method: str
    seeds: int


class CaseResult(NamedTuple):
    case: Case
    score: dict[str, Any]
    curves: dict[str, Any] | None  # of the first seed


class _Recall(Batch):
    """A batch that resumes the finished jobs and runs no others."""

    def _outcomes(self, function: Any, shared: tuple, jobs: Jobs) -> Generator[tuple[str, Outcome], None, None]:
        yield from ((name, Outcome(None, RuntimeError("not run"))) for name in jobs)


def plans_for(cases: Sequence[Case], method: str | None, seeds: int | None, steps: int | None) -> list[CasePlan]:
    """Give each case its method, seeds and steps. A case that is about one method keeps it."""
    checked_options(method or DEFAULT_METHOD, 0, steps, None, 0)
    if seeds is not None:
        checked_count(seeds, "The number of seeds")
    if steps is not None:
        cases = [replace(case, experiment=replace(case.experiment, steps=steps)) for case in cases]
    return [CasePlan(case, case.method or method or DEFAULT_METHOD, seeds or case.seeds) for case in cases]


def jobs_for(plans: Sequence[CasePlan]) -> dict[str, tuple]:
    """List the jobs, with every first seed before any second, so that a study cut short still covers all cases."""
    return {
        _job_name(case, seed): (case.experiment, method, seed)
        for seed in range(max(plan.seeds for plan in plans))
        for case, method, seeds in plans
        if seed < seeds
    }


def run_study(
    plans: Sequence[CasePlan],
    folder: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    finished_only: bool = False,
) -> list[CaseResult]:
    """Run the cases, or with `finished_only` just collect those in the folder, and score them."""
    batch = _Recall(folder=folder / "runs") if finished_only else Batch(workers, scheduler, folder / "runs", progress)
    outcomes = batch.run(run_experiment, jobs_for(plans), (str(folder.resolve()),))
    outcomes = {name: outcome for name, outcome in outcomes.items() if outcome.resumed or not finished_only}
    if not outcomes:
        raise InputError(
            f"{folder} holds no finished fit of these cases, with these options and this code of fokkerfit. "
            "Give the options of the earlier run, or drop --finished."
        )
    results = []
    for case, method, seeds in plans:
        names = {seed: _job_name(case, seed) for seed in range(seeds)}
        records = {seed: _record(outcomes[name]) for seed, name in names.items() if name in outcomes}
        runs = [score_run(case, seed, record) for seed, record in records.items()]
        results.append(CaseResult(case, score_case(case, method, seeds, runs), records.get(0, {}).get("curves")))
    return results


def _job_name(case: Case, seed: int) -> str:
    return f"{case.name}, seed {seed}"


def _record(outcome: Outcome) -> dict[str, Any]:
    if outcome.error is None:
        return outcome.value
    return {"verdict": "failed", "message": str(outcome.error), "seconds": outcome.seconds}
