"""Do the data look like samples of the fitted distribution, and like data that such a model can describe?"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._forward.distances import MEAN_KS, ks_distances
from .._forward.edges import no_edges
from .._infer.diagnostics import MISFIT_LEVEL, misfit_probability
from .._infer.estimate import Estimate
from .._infer.pilot import edges_of
from .._infer.problem import Problem
from .._messages import Message
from .._model.clouds import peak_width, quantiles
from .._model.population.walls import Ends
from .._runtime import in_threads
from .check import Check
from .counts import counted_columns, counts_advice
from .misfit import Gap, just_before, place_of, worst_diagonal
from .recurrence import RECURRENCE, particles_recur

_WORTH_A_THOUGHT = ("measurement_noise", "batch", "outliers", "growth", "vary", "states")
_STUCK = 0.01  # the share of a snapshot on an edge that rounding does not explain
_WALL_ROWS = 500  # with fewer, chance alone crowds the outermost rows
_OUTERMOST, _CROWDED = 0.02, 0.1  # that share of a snapshot, within this share of its sharpest peak from the end
_FEW_ROWS = 100  # below which the intervals' coverage is unknown


Distances = list[dict[str, float | None]]  # each snapshot's `distance` from the model, and the `expected` one


class Goodness(NamedTuple):
    check: Check
    snapshots: Distances
    excess: float  # of the largest distance over sampling noise
    misfit: str | None = None  # the message of a misfit of the model, without its advice


def no_distances(problem: Problem) -> Distances:
    return [{"distance": None, "expected": None} for _ in problem.data.times]


def goodness_of_fit(problem: Problem, estimate: Estimate, is_inexact: bool, for_condition: str) -> Goodness:
    """A misfit warns if it is significant, and also exceeds sampling noise by more than the tolerance.

    If the distribution `is_inexact`, it has failed its numerical check, and a misfit need not be the model's.
    """
    reference, probability = estimate.evidence, misfit_probability(estimate)
    try:
        distances, own_noise = _distances(problem, reference)
    except InputError as error:
        check = Check("warn", None, f"The model cannot be held against the data. {error}")
        return Goodness(check, no_distances(problem), np.inf)
    expected = MEAN_KS * np.sqrt(1 / problem.data.counts + own_noise)
    worst, axis = map(int, np.unravel_index(np.argmax(distances - expected[:, None]), distances.shape))
    gap, place = Gap(distances[worst, axis], expected[worst], worst, f"in {problem.equation.columns[axis]}"), ""
    if probability < MISFIT_LEVEL:
        with suppress(InputError):  # no rows can be drawn, so the distances alone stand
            gap, place = _located(problem, reference, gap, axis)
    pairs = zip(distances.max(axis=1).tolist(), expected.tolist(), strict=True)
    snapshots: Distances = [{"distance": distance, "expected": noise} for distance, noise in pairs]
    time = problem.equation.scaling.to_t(problem.data.times[gap.snapshot])
    size = (
        f"a Kolmogorov–Smirnov distance of {gap.distance:.2g} {gap.along}{for_condition} at time {time:.10g}, where "
        f"sampling noise gives about {gap.expected:.2g}{place}"
    )
    significance, misfit = "p < 1e-12" if probability < 1e-12 else f"p = {probability:.2g}", None
    if reference.misfit is None:
        status, message = "skipped", f"There was no test of the fit. The largest gap is {size}."
    elif probability >= MISFIT_LEVEL:
        status, message = "pass", f"The snapshots agree with the model ({significance}). The worst has {size}."
    elif problem.tolerance and gap.excess <= problem.tolerance:
        status = "pass"
        message = (
            f"The snapshots differ from the model ({significance}), but by less than the tolerance of "
            f"{problem.tolerance:g}. The worst has {size}."
        )
    elif is_inexact:
        status = "warn"
        message = (
            f"The data differ from the computed distribution ({significance}). The worst snapshot has {size}. That "
            "may be the numerical error, so mend it before you doubt the model."
        )
    else:
        misfit = (
            f"The model misfits ({significance}), by more than the tolerance of {problem.tolerance:g}. The worst "
            f"snapshot has {size}. The estimates describe the nearest model of this form, not the process: quote them "
            "with that gap."
        )
        status, message = "warn", f"{misfit} {misfit_advice(problem)}"
    return Goodness(Check(status, float(max(distances.max(), gap.distance)), message), snapshots, gap.excess, misfit)


def misfit_advice(problem: Problem) -> str:
    """Say what else to think of, without the options that the model has already."""
    lacking = [f"--{name.replace('_', '-')}" for name in _WORTH_A_THOUGHT if not getattr(problem.model, name)]
    of_options = f", and of the instrument and the population ({', '.join(lacking)})" if lacking else ""
    return f"Think of a richer equation (see `fokkerfit compare`){of_options}."


def _located(problem: Problem, estimate: Estimate, gap: Gap, axis: int) -> tuple[Gap, str]:
    """Return a misfit's largest gap, and words for its place. The columns alone do not show a wrong dependence."""
    if problem.equation.seen > 1 and gap.excess <= problem.tolerance:
        diagonal = worst_diagonal(problem, estimate)
        if diagonal.excess > gap.excess:
            return diagonal, ""
    return gap, f": {place_of(problem, estimate, gap.snapshot, axis)}"


def _distances(problem: Problem, estimate: Estimate) -> tuple[np.ndarray, np.ndarray | float]:
    """Return the distance for each snapshot and axis, and the share of a variance that the model's particles add."""
    if estimate.distances is not None:
        return estimate.distances, 0.0
    densities = estimate.law.at(problem.equation, estimate.coefficients, just_before(problem))
    clouds = in_threads(lambda density: density.cloud(), densities)
    distances = np.array(in_threads(lambda pair: ks_distances(*pair), zip(clouds, problem.data.ordered, strict=True)))
    return distances, np.array([1 / len(weights) if np.ptp(weights) == 0 else 0 for _, weights in clouds])


def data_warnings(problem: Problem, coefficients: np.ndarray) -> list[str]:
    """Warn of rows that pile up where the model has no wall, and of snapshots that are too small."""
    equation, warnings = problem.equation, list[str]()
    edges, clouds = edges_of(problem, coefficients), problem.data.typical
    for number, step in enumerate(equation.measurement.steps):
        if step.blurs:  # the ends of a guess at what lies behind a blur mean nothing
            edges, clouds = no_edges(problem.dimension), problem.data.stages[number + 1]
    for axis, column in enumerate(equation.seen_columns):
        limit = _wall([cloud[:, axis].copy() for cloud in clouds], edges[:, axis], equation.bounds.ends[axis])
        if limit is not None:
            centre, scale = equation.scaling.centre[axis], equation.scaling.scale[axis]
            place = centre + scale * limit if abs(centre / scale + limit) >= 1e-9 else 0.0
            text = (
                f"The data pile up against a limit near {column} = {place:.4g}, where the model has no wall. If it "
                "is one, state it with --reflect, --absorb or --periodic; if the instrument set it, with --window or "
                "--saturate. Otherwise transform the column (log or asinh)."
            )
            warnings.append(Message("piled_at_a_limit", text))
    if problem.free_count and (low := counted_columns(problem, reaching_zero=True)):
        warnings.append(Message("low_counts", counts_advice(problem, low)))
    if problem.free_count and particles_recur(problem):
        warnings.append(Message("recurrence", RECURRENCE))
    if problem.data.counts.min() < _FEW_ROWS and problem.free_count:
        text = (
            f"A snapshot has only {problem.data.counts.min()} rows, so the intervals may be too narrow. Ask for "
            "bootstrap or profile intervals, or add rows."
        )
        warnings.append(Message("few_rows", text))
    return warnings


def _wall(snapshots: list[np.ndarray], edges: np.ndarray, walls: Ends) -> float | None:
    """Return an end of the range at which some snapshot's density is still high, for no reason in the model."""
    for sign, edge, wall in zip((1, -1), edges, walls, strict=True):
        if wall:
            continue
        end = min((sign * values).min() for values in snapshots)
        # Vanishing noise explains rows that crowd towards its edge, but not rows that sit on it or stop short of it.
        on_edge = max(np.mean(sign * (values - edge) < 1e-12) for values in snapshots)
        near = min(np.quantile(sign * (values - edge), _OUTERMOST) for values in snapshots) if np.isfinite(edge) else 0
        if on_edge < _STUCK and end - sign * edge < near / 2:
            continue
        for values in snapshots:
            if len(values) < _WALL_ROWS:
                continue
            if quantiles(sign * values, [_OUTERMOST])[0] - end < _CROWDED * peak_width(values[:, None])[0]:
                return float(sign * end)
    return None
