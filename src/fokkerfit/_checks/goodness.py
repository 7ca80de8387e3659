"""Do the data look like samples of the fitted distribution, and like data that such a model can describe?"""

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

MISFIT_ADVICE = (
    "Think of the instrument (--measurement-noise, --batch, --outliers) and of the population (--growth, --vary, "
    "--states), and then of a richer drift, jumps or a state-dependent σ (see `fokkerfit compare`)."
)
_STUCK = 0.01  # the share of a snapshot on an edge that rounding does not explain
_WALL_ROWS = 500  # with fewer, chance alone crowds the outermost rows
_OUTERMOST, _CROWDED = 0.02, 0.1  # that share of a snapshot, within this share of its sharpest peak from the end
_FEW_ROWS = 100  # below which the intervals' coverage is unknown


Distances = list[dict[str, float | None]]  # each snapshot's `distance` from the model, and the `expected` one


class Goodness(NamedTuple):
    check: Check
    snapshots: Distances
    worst_ratio: float  # of a snapshot's distance to the expected one
    misfit: str | None = None  # the message of a misfit of the model, without its advice


def no_distances(problem: Problem) -> Distances:
    return [{"distance": None, "expected": None} for _ in problem.data.times]


def goodness_of_fit(problem: Problem, estimate: Estimate, is_inexact: bool, for_condition: str) -> Goodness:
    """If the distribution `is_inexact`, it has failed its numerical check, and a misfit need not be the model's."""
    try:
        distances, own_noise = _distances(problem, estimate.evidence)
    except InputError as error:
        check = Check("warn", None, f"The model cannot be held against the data. {error}")
        return Goodness(check, no_distances(problem), np.inf)
    expected = MEAN_KS * np.sqrt(1 / problem.data.counts + own_noise)
    pairs = zip(distances.max(axis=1).tolist(), expected.tolist(), strict=True)
    snapshots: Distances = [{"distance": distance, "expected": noise} for distance, noise in pairs]
    ratios = distances / expected[:, None]
    worst, axis = np.unravel_index(np.argmax(ratios), ratios.shape)
    time = problem.equation.scaling.to_t(problem.data.times[worst])
    size = (
        f"a Kolmogorov–Smirnov distance of {distances[worst, axis]:.2g} in {problem.equation.columns[axis]}"
        f"{for_condition} at time {time:.10g}, where sampling noise gives about {expected[worst]:.2g}"
    )
    probability, misfit = misfit_probability(estimate), None
    significance = "p < 1e-12" if probability < 1e-12 else f"p = {probability:.2g}"
    if estimate.evidence.misfit is None:
        status, message = "skipped", f"There was no test of the fit. The largest gap is {size}."
    elif probability >= MISFIT_LEVEL:
        status, message = "pass", f"The snapshots agree with the model ({significance}). The worst has {size}."
    elif is_inexact:
        status = "warn"
        message = (
            f"The data differ from the computed distribution ({significance}). The worst snapshot has {size}. That "
            "may be the numerical error, so mend it before you doubt the model."
        )
    else:
        misfit = (
            f"The model misfits ({significance}). The worst snapshot has {size}. The estimates describe the nearest "
            "model of this form, not the process."
        )
        status, message = "warn", f"{misfit} {MISFIT_ADVICE}"
    return Goodness(Check(status, float(distances.max()), message), snapshots, float(ratios.max()), misfit)


def _distances(problem: Problem, estimate: Estimate) -> tuple[np.ndarray, np.ndarray | float]:
    """Return the distance for each snapshot and axis, and the share of a variance that the model's particles add."""
    if estimate.distances is not None:
        return estimate.distances, 0.0
    # Just before each snapshot, so that a distribution which restarts from the data must predict it.
    times = np.append(problem.data.times[0], problem.data.times[1:] - 1e-5 * np.diff(problem.data.times))
    times[0] *= 1 - 1e-5 * (problem.initial is not None)
    densities = estimate.law.at(problem.equation, estimate.coefficients, times)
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
