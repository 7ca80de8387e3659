"""Do the data look like samples of the fitted law, and like data that such a model can describe?"""

import numpy as np

from .._errors import InputError
from .._forward.distances import MEAN_KS, ks_distances
from .._forward.edges import no_edges
from .._infer.diagnostics import MISFIT_LEVEL, misfit_probability
from .._infer.estimate import Estimate
from .._infer.pilot import edges_of
from .._infer.problem import Problem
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


def goodness_of_fit(
    problem: Problem, estimate: Estimate, is_inexact: bool
) -> tuple[Check, list[dict[str, float | None]]]:
    """`is_inexact` says that the law failed its numerical check, so that a misfit need not be the model's."""
    equation = problem.equation
    try:
        distances, own_noise = _distances(problem, estimate.evidence)
    except InputError as error:
        blank: list[dict[str, float | None]] = [{"distance": None, "expected": None} for _ in problem.data.times]
        return Check("warn", None, f"The model cannot be held against the data. {error}"), blank
    expected = MEAN_KS * np.sqrt(1 / problem.data.counts + own_noise)
    snapshots: list[dict[str, float | None]] = [
        {"distance": float(row.max()), "expected": float(noise)} for row, noise in zip(distances, expected, strict=True)
    ]
    worst, axis = np.unravel_index(np.argmax(distances / expected[:, None]), distances.shape)
    when = equation.scaling.to_t(problem.data.times[worst])
    size = (
        f"a Kolmogorov–Smirnov distance of {distances[worst, axis]:.2g} in {equation.columns[axis]} at time "
        f"{when:.10g}, where sampling noise gives about {expected[worst]:.2g}"
    )
    probability = misfit_probability(estimate)
    significance = "p < 1e-12" if probability < 1e-12 else f"p = {probability:.2g}"
    value = float(distances.max())
    if estimate.evidence.misfit is None:
        return Check("skipped", value, f"There was no test of the fit. The largest gap is {size}."), snapshots
    if probability >= MISFIT_LEVEL:
        return Check(
            "pass", value, f"The snapshots agree with the model ({significance}). The worst has {size}."
        ), snapshots
    message = (
        f"The model misfits ({significance}). The worst snapshot has {size}. The estimates describe the nearest model "
        f"of this form, not the process. {MISFIT_ADVICE}"
    )
    if is_inexact:
        message = (
            f"The data differ from the computed law ({significance}). The worst snapshot has {size}. That may be the "
            "numerical error, so mend it before you doubt the model."
        )
    return Check("warn", value, message), snapshots


def _distances(problem: Problem, estimate: Estimate) -> tuple[np.ndarray, np.ndarray | float]:
    """For each snapshot and axis; and the share of a variance that the law's own particles add."""
    if estimate.distances is not None:
        return estimate.distances, 0.0
    # Just before each snapshot, so that a law which restarts from the data must predict it.
    times = np.append(problem.data.times[0], problem.data.times[1:] - 1e-5 * np.diff(problem.data.times))
    times[0] *= 1 - 1e-5 * (problem.initial is not None)
    densities = estimate.law.at(problem.equation, estimate.coefficients, times)
    clouds = in_threads(lambda density: density.cloud(), densities)
    distances = np.array(in_threads(lambda pair: ks_distances(*pair), zip(clouds, problem.data.ordered, strict=True)))
    return distances, np.array([1 / len(weights) if np.ptp(weights) == 0 else 0 for _, weights in clouds])


def data_warnings(problem: Problem, coefficients: np.ndarray) -> list[str]:
    warnings, scaling = [], problem.equation.scaling
    edges, clouds = edges_of(problem, coefficients), problem.data.typical
    for number, step in enumerate(problem.equation.measurement.steps):
        if step.blurs:  # the ends of a guess at what lies behind a blur mean nothing
            edges, clouds = no_edges(problem.dimension), problem.data.stages[number + 1]
    for axis, column in enumerate(problem.equation.seen_columns):
        if (
            limit := _wall(
                [cloud[:, axis].copy() for cloud in clouds], edges[:, axis], problem.equation.bounds.ends[axis]
            )
        ) is not None:
            place = scaling.centre[axis] + scaling.scale[axis] * limit
            place = 0.0 if abs(place) < 1e-9 * scaling.scale[axis] else place
            warnings.append(
                f"The data pile up against a limit near {column} = {place:.4g}, where the model has no wall. If it "
                "is one, state it with --reflect, --absorb or --periodic; if the instrument set it, with --window or "
                "--saturate. Otherwise transform the column (log or asinh)."
            )
    if problem.data.counts.min() < _FEW_ROWS and problem.free_count:
        warnings.append(
            f"A snapshot has only {problem.data.counts.min()} rows, so the intervals may be too narrow. Ask for "
            "bootstrap or profile intervals, or add rows."
        )
    return warnings


def _wall(snapshots: list[np.ndarray], edges: np.ndarray, walls: Ends) -> float | None:
    """An end of the whole range at which some snapshot's density is still high, and the model has no reason for it."""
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
