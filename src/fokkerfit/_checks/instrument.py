"""What an instrument can hide."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._infer.estimate import Estimate
from .._model.clouds import spread
from .._model.measurement.apply import normals
from .._model.measurement.noise import MeasurementNoise
from .._model.measurement.outliers import Outliers
from .._model.measurement.response import Response
from .check import listed
from .doubt import Doubt, blind_spot
from .relabelling import relabellings
from .survey import Survey

_CLEAR = 3.0  # standard errors, from which a drift counts as curved
_LEANS = 3.0  # the factor by which an error may grow without the prior, before it is the prior's and not the data's
_VAGUE_NOISE = 0.35  # the standard error of a noise's variance, over the narrowest snapshot's variance
_UNBOUNDED = 2.5  # prior scales; with no data at all a deviation's interval ends at 4.2
_MUCH_JUNK = 0.25
_OWED = 0.7  # the correlation from which a parameter shares another's blind spot


def instrument_doubts(survey: Survey, estimate: Estimate) -> Iterator[Doubt]:
    """Yield the doubts about each step of the measurement, and about what those hide of the initial density."""
    problem, measurement = survey.problem, survey.equation.measurement
    for number, step in enumerate(measurement.steps):
        if isinstance(step, MeasurementNoise):
            yield from _noise_or_motion(survey, number, step)
        if isinstance(step, Response):
            yield from relabellings(survey)
            yield from _folded(survey, number, step)
    yield from _unbounded_batches(survey, estimate)
    if estimate.unsmoothed_errors is not None:
        factors = survey.by_name(estimate.unsmoothed_errors)
        leaning = [name for name in problem.free_names if factors[name] > _LEANS]
        if leaning:
            yield blind_spot(
                f"The data tell {listed(leaning)} only if the initial density is smooth where the instrument hides it. "
                "State it with --initial, fix the instrument's unknowns, or add a snapshot that shows it whole.",
                leaning,
            )
    if measurement.step(Outliers) and problem.parameter_map.named(survey.coefficients)["outliers"] > _MUCH_JUNK:
        yield Doubt(
            f"Over {_MUCH_JUNK:.0%} of the rows count as outliers, which may be taking up a misfit. Try a richer model "
            "without --outliers, or clean the data."
        )


def _noise_or_motion(survey: Survey, number: int, step: MeasurementNoise) -> Iterator[Doubt]:
    """Ask whether each unknown noise of measurement can be told from the spread of the population itself.

    Under a linear drift, a blurred population moves just as a sharp one with a larger σ does.
    """
    problem, equation, best = survey.problem, survey.equation, survey.coefficients
    is_plain = equation.population.is_plain and not equation.brownian.varies and not equation.measurement.step(Response)
    for name in (name for name in problem.free_names if name in step.amplitudes):
        level, level_error = survey.levels[name], survey.level_errors[name]
        # The variance that one unit of this level adds, at each probe and on each axis.
        added = np.subtract(*(normals(equation, number, best + shift, *survey.probes)[1] for shift in (level, 0)))
        axes = np.flatnonzero(added.any(axis=0)).tolist()
        is_even = np.ptp(added, axis=0).max() < 1e-6 * added.max()
        is_shared = problem.dimension == 1 and equation.brownian.kind == "isotropic"
        sigmas = ["sigma"] if is_shared else [f"sigma:{equation.columns[axis]}" for axis in axes]
        can_follow = is_plain and is_even and problem.initial is None and set(sigmas) <= set(problem.free_names)
        narrowest = np.min([spread(cloud) for cloud in problem.data.stages[number + 1]], axis=0)
        if can_follow and all(_is_linear_in(survey, axis) for axis in axes):
            yield blind_spot(
                "Under a drift that is linear, as far as the data show, noise of measurement looks just like a wider "
                f"start and a larger σ: {listed([name, *sigmas])} cannot be told apart. State the distribution at the "
                f"start with --initial, or measure the noise and give it as in --fix {name}=0.1.",
                [name, *sigmas],
            )
        elif np.max(level_error * added.mean(axis=0)[axes] / narrowest[axes] ** 2) > _VAGUE_NOISE:
            yield Doubt(
                f"The data cannot tell the noise of measurement, {name}, from the width of the population. Measure it, "
                f"and give it as in --fix {name}=0.1.",
                [name],
                survey.moved_by(survey.errors @ (level @ survey.errors) / level_error, _OWED),
            )


def _is_linear_in(survey: Survey, axis: int) -> bool:
    """Whether a step along this axis changes the drift alike everywhere, and only where σ can make up for that."""
    equation, (z, s) = survey.equation, survey.probes
    unit = np.arange(equation.dimension) == axis
    can_follow = unit | (equation.brownian.kind == "full")

    def curvature(coefficients: np.ndarray) -> np.ndarray:
        changes = np.subtract(*(equation.velocities(coefficients, z + step * unit, s) for step in (0.3, -0.3)))
        return np.nan_to_num(changes - can_follow * changes.mean(axis=0)).ravel() / np.sqrt(len(z))

    fitted = curvature(survey.coefficients)
    size = np.linalg.norm(fitted)
    if size < 1e-9:
        return True
    # The error of the curvature along itself. One that is pure noise has about one standard error for each way to bend.
    steps = 1e-3 / np.maximum(np.abs(survey.errors).max(axis=0), 1)
    effects = [(curvature(survey.coefficients + move) - fitted) @ fitted / size for move in (survey.errors * steps).T]
    return bool(size < _CLEAR * np.linalg.norm(effects / steps))


def _folded(survey: Survey, number: int, step: Response) -> Iterator[Doubt]:
    """Find the columns whose first snapshot could come from several ranges of the state, as under x^2."""
    problem, equation = survey.problem, survey.equation
    if problem.initial is not None:
        return
    time = float(problem.data.times[0])
    place = equation.seen_place(survey.coefficients, problem.data.stages[number + 1][0], time)
    branches = step.branches(place, partial(normals, equation, number, survey.coefficients, s=time))
    folded = [column for column, ranges in zip(equation.seen_columns, branches, strict=True) if len(ranges) > 1]
    if folded:
        yield Doubt(
            f"--measure records several values of {listed(folded)} alike, and the fit supposed that the population "
            "began among those nearest to the data. State where it began with --initial."
        )


def _unbounded_batches(survey: Survey, estimate: Estimate) -> Iterator[Doubt]:
    """Find the batch effects whose intervals run from 0 to about where their priors end."""
    supposed = survey.problem.parameter_map.named(survey.equation.neutral)
    loose = [name for name, (low, high) in estimate.intervals.items() if not low and high > _UNBOUNDED * supposed[name]]
    if loose:
        yield Doubt(
            f"The snapshots are too few to tell {listed(loose)} from the motion, so the intervals rest on a supposed "
            f"size, about {supposed[loose[0]]:.2g} for {loose[0]}. Add snapshots, or give a measured size with --fix."
        )
