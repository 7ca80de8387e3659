"""Error bars from refits: the bootstrap, and the variation between replicates."""

import dataclasses
import re
from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from scipy.special import stdtrit

from .._batch import Batch
from .._data import Snapshots, sizes_of
from .._data.conditions import by_condition, spelt
from .._errors import InputError
from .._infer.conditions import joint_experiment
from .._infer.estimate import Estimate
from .._infer.experiment import Experiment
from .._infer.plan import Plan
from .._infer.problem import FEWEST_ROWS, Problem
from .._progress import silent
from .._result.parameters import NORMAL_95, Uncertainty
from .profile import profile

Study = Callable[[Estimate, Collection[str]], Uncertainty]

DEFAULT_RESAMPLES = 200
RESAMPLES_RANGE = (40, 100_000)  # the extremes of fewer would not span 95%
_NEAR_ENOUGH = 0.5  # standard errors: a refit that stops this short of its optimum still counts


def interval_study(
    problem: Problem, plan: Plan, data: Snapshots, intervals: str, replicate: str | None, batch: Batch
) -> Study:
    """What turns an estimate, with its unidentified names, into error bars. Bad options are refused before the fit."""
    stated = re.fullmatch(r"standard|profile|bootstrap(?::([0-9]{1,9}))?", str(intervals))
    if not stated:
        raise InputError(f"Unknown --intervals {intervals!r}. Use standard, profile, bootstrap or bootstrap:N.")
    problem = dataclasses.replace(problem, progress=silent)
    if replicate is not None:
        if intervals != "standard":
            raise InputError("--replicate makes intervals of its own. Leave out --intervals.")
        return partial(_between_replicates, problem, plan, replicate, _replicates(problem, data, replicate), batch)
    if intervals == "standard":
        return lambda estimate, unidentified: Uncertainty.of(estimate)
    if intervals == "profile":
        return partial(profile, problem, plan, batch)
    count = int(stated[1] or DEFAULT_RESAMPLES)
    if not RESAMPLES_RANGE[0] <= count <= RESAMPLES_RANGE[1]:
        raise InputError(f"The bootstrap takes {RESAMPLES_RANGE[0]} to {RESAMPLES_RANGE[1]:,} resamples, not {count}.")
    return partial(_bootstrap, problem, plan, count, batch)


def _bootstrap(
    problem: Problem, plan: Plan, count: int, batch: Batch, estimate: Estimate, _: Collection[str]
) -> Uncertainty:
    errors = _instrument_errors(problem, estimate)
    jobs = {f"resample {index + 1}": (index,) if errors is None else (index, errors) for index in range(count)}
    found, warnings = _refits(batch, _refit_resample, jobs, problem, plan, estimate, tolerated=0.05)
    if len(found) < count / 2:
        return Uncertainty.of(estimate)._replace(warnings=(*warnings, "The intervals are the standard ones instead."))
    draws = np.array(list(found.values()))
    ends = np.quantile([problem.parameter_map.values(draw) for draw in draws], [0.025, 0.975], axis=0, method="weibull")
    return Uncertainty(
        (draws - draws.mean(axis=0)).T / np.sqrt(len(draws) - 1),
        "bootstrap",
        f"The intervals are percentiles of {len(draws):,} resamples of the rows.",
        intervals={**dict(zip(problem.parameter_map.names, map(tuple, ends.T), strict=True)), **estimate.intervals},
        warnings=warnings,
        details={"resamples": len(draws)},
    ).with_scatter(problem, estimate)


def _instrument_errors(problem: Problem, estimate: Estimate) -> np.ndarray | None:
    """The errors that no resample of the rows shows: those of a control sample, and of batch effects."""
    equation = problem.equation
    if estimate.errors is None or not equation.is_nuisance.any():
        return None
    is_held = equation.is_nuisance | np.isin(np.arange(equation.size), equation.random_effects[1])
    return estimate.errors * is_held[:, None]


def _refit_resample(
    problem: Problem, plan: Plan, start: np.ndarray, index: int, errors: np.ndarray | None = None
) -> np.ndarray:
    """The coefficients that have `errors` are drawn from those, and held."""
    rng = problem.rng(f"bootstrap {index}")
    data = problem.data.resampled(rng)
    problem = dataclasses.replace(problem, seed=int(rng.integers(2**31)), holds_nuisance=errors is not None)
    return _refit_to(
        problem, plan, start if errors is None else start + errors @ rng.normal(size=errors.shape[1]), data
    )


def _refit_to(problem: Problem, plan: Plan, start: np.ndarray, data: Experiment) -> np.ndarray:
    estimate = plan.refit(dataclasses.replace(problem, data=data), start)
    if not estimate.is_finite or not (estimate.converged or estimate.remaining < _NEAR_ENOUGH):
        raise RuntimeError("it did not converge")
    return np.asarray(estimate.coefficients)


def _refits(
    batch: Batch,
    function: Callable,
    jobs: dict[str, tuple],
    problem: Problem,
    plan: Plan,
    estimate: Estimate,
    tolerated: float,
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """The coefficients of the refits that worked, and a warning if more than a tolerated share did not."""
    problem = dataclasses.replace(problem, verify=estimate.was_refined)
    outcomes = batch.run(function, jobs, shared=(problem, plan, estimate.coefficients))
    found = {name: outcome.value for name, outcome in outcomes.items() if outcome.error is None}
    lost = [f"{name}: {outcome.error}" for name, outcome in outcomes.items() if outcome.error]
    if len(lost) <= tolerated * len(jobs):
        return found, ()
    return found, (f"{len(lost)} of {len(jobs)} refits failed, so the intervals may be too narrow ({lost[0]}).",)


def _replicates(problem: Problem, data: Snapshots, label: str) -> dict[str, tuple]:
    """Return each replicate's data, in the scaled units of the whole."""
    parts = data.split(label)
    if len(parts) < 2:
        raise InputError(f"--replicate {label} has one value only. It takes two replicates to show their variation.")
    needed = 1 if problem.initial is not None or problem.model.same_start else 2
    for value, part in parts.items():
        present = {spelt(labels): own for labels, own in by_condition(part, problem.model.condition)}
        for condition in problem.conditions:
            own = present.get(spelt(condition.labels))
            if own and len(own) >= needed and sizes_of(own).min() >= FEWEST_ROWS:
                continue
            if problem.is_joint:
                lack = f"lacks {spelt(condition.labels)}, or has too little of it"
                remedy = " in every condition. Number each condition's wells 1, 2, 3."
            else:
                lack = f"has {len(part)} time(s), the smallest with {sizes_of(part).min()} row(s)"
                remedy = ". Give the wells of one time course the same label."
            raise InputError(
                f"The replicate {label} = {value} {lack}. Each replicate is fitted alone, and needs {needed} time(s) "
                f"of {FEWEST_ROWS} rows{remedy}"
            )
    return {value: (joint_experiment(problem, part),) for value, part in parts.items()}


def _between_replicates(
    problem: Problem,
    plan: Plan,
    label: str,
    replicates: dict[str, tuple],
    batch: Batch,
    estimate: Estimate,
    _: Collection[str],
) -> Uncertainty:
    found, warnings = _refits(batch, _refit_to, replicates, problem, plan, estimate, tolerated=0)
    if len(found) < 2:
        return Uncertainty(None, "replicates", "Too few replicates could be fitted for an interval.", warnings=warnings)
    draws, parameter_map = np.array(list(found.values())), problem.parameter_map
    # The estimate is the pooled fit, so its distance from the replicates' mean counts as error too.
    offset = draws.mean(axis=0) - estimate.coefficients
    errors = np.vstack([(draws - draws.mean(axis=0)) / np.sqrt(len(draws) * (len(draws) - 1)), offset]).T
    quantile = float(stdtrit(len(draws) - 1, 0.975))
    if (standard := Uncertainty.of(estimate).errors) is not None:
        # A few replicates can agree by chance, and all share a misfit. No interval may be narrower than the standard.
        errors = _at_least(errors, standard * NORMAL_95 / quantile)
    values = {
        value: {name: own for name, own in parameter_map.named(draw).items() if name not in problem.stand_ins}
        for value, draw in found.items()
    }
    return Uncertainty(
        errors,
        "replicates",
        f"The intervals are Student's t over {len(draws)} replicates ({label}), so they count the variation between "
        "them.",
        quantile,
        warnings=warnings,
        details={"replicates": values},
    )


def _at_least(errors: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The errors, raised to the floor in every direction in which they are below it."""
    both = np.hstack([errors, floor])
    units = np.linalg.norm(both, axis=1, keepdims=True).clip(1e-300)
    axes, sizes, mixing = np.linalg.svd(both / units, full_matrices=False)
    # Where the two covariances sum to the identity, they share their principal directions.
    own = mixing[:, : errors.shape[1]]
    shares, directions = np.linalg.eigh(own @ own.T)
    return units * axes * sizes @ directions * np.sqrt(np.maximum(shares, 1 - shares))
