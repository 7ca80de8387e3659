"""What an instrument can hide."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._infer.diagnostics import drift_probes
from .._infer.estimate import Estimate
from .._model.clouds import spread
from .._model.measurement.apply import normals
from .._model.measurement.noise import MeasurementNoise
from .._model.measurement.response import Response
from .check import Doubt, listed
from .relabelling import relabellings
from .survey import Survey

_CLEAR = 3.0  # standard errors, from which a drift counts as curved
_LEANS = 3.0  # the factor by which an error may grow without the prior, before it is the prior's and not the data's
_VAGUE_NOISE = 0.35  # the standard error of a noise's variance, over the narrowest snapshot's variance
_UNBOUNDED = 2.5  # prior scales; with no data at all a deviation's interval ends at 4.2
_MUCH_JUNK = 0.25
_OWED = 0.7  # the correlation from which a parameter shares another's blind spot


def instrument_doubts(survey: Survey, estimate: Estimate) -> Iterator[Doubt]:
    problem = survey.problem
    for number, step in enumerate(problem.equation.measurement.steps):
        if isinstance(step, MeasurementNoise):
            yield from _noise_or_motion(survey, number, step)
        if isinstance(step, Response):
            yield from relabellings(survey)
            yield from _folded(survey, number, step)
    yield from _unbounded_batches(survey, estimate)
    if estimate.unsmoothed_errors is not None:
        pairs = zip(problem.parameter_map.names, estimate.unsmoothed_errors, strict=True)
        if leaning := [name for name, factor in pairs if factor > _LEANS and name in problem.free_names]:
            yield Doubt(
                f"The data tell {listed(leaning)} only if the first density is smooth where the instrument hides it. "
                "State it with --initial, fix the instrument's unknowns, or add a snapshot that shows it whole.",
                leaning,
                leaning,
            )
    if problem.model.outliers and problem.parameter_map.named(survey.coefficients)["outliers"] > _MUCH_JUNK:
        yield Doubt(
            f"Over {_MUCH_JUNK:.0%} of the rows count as junk, which may be taking up a misfit. Try a richer model "
            "without --outliers, or clean the data.",
            [],
            [],
        )


def _noise_or_motion(survey: Survey, number: int, step: MeasurementNoise) -> Iterator[Doubt]:
    """Under a linear drift, a blurred population moves just as a sharp one with a larger σ does."""
    problem, equation, best = survey.problem, survey.problem.equation, survey.coefficients
    z, s = drift_probes(problem)
    for name in (name for name in problem.free_names if name in step.amplitudes):
        direction = problem.parameter_map.levels[problem.parameter_map.names.index(name)]
        effects = np.subtract(*(normals(equation, number, best + shift, z, s)[1] for shift in (direction, 0)))
        axes = np.flatnonzero(effects.any(axis=0))
        is_even = np.ptp(effects, axis=0).max() < 1e-6 * effects.max()
        sigmas = _sigmas(survey, axes)
        narrowest = np.min([spread(cloud) for cloud in problem.data.stages[number + 1]], axis=0)[axes]
        error = float(np.max(survey.level_errors[name] * effects.mean(axis=0)[axes] / narrowest**2))
        can_trade = is_even and problem.initial is None and not problem.model.measure and not equation.brownian.varies
        can_trade &= equation.population.is_plain
        if can_trade and sigmas and all(_is_linear_in(survey, axis) for axis in axes.tolist()):
            yield Doubt(
                "Under a drift that is linear, as far as the data show, noise of measurement looks just like a wider "
                f"start and a larger σ: {listed([name, *sigmas])} cannot be told apart. State the law at the start "
                f"with --initial, or measure the noise and give it as in --fix {name}=0.1.",
                [name, *sigmas],
                [name, *sigmas],
            )
        elif error > _VAGUE_NOISE:
            yield Doubt(
                f"The data cannot tell the noise of measurement, {name}, from the width of the population. Measure it, "
                f"and give it as in --fix {name}=0.1.",
                [name],
                survey.moved_by(survey.errors @ (direction @ survey.errors) / survey.level_errors[name], _OWED),
            )


def _sigmas(survey: Survey, axes: np.ndarray) -> list[str]:
    """The free amplitudes of σ on these axes, if they can follow a blur of each."""
    problem = survey.problem
    columns = problem.equation.columns
    is_shared = problem.dimension == 1 and problem.model.sigma == "isotropic"
    wanted = ["sigma"] if is_shared else [f"sigma:{columns[i]}" for i in axes]
    return wanted if set(wanted) <= set(problem.free_names) else []


def _is_linear_in(survey: Survey, axis: int) -> bool:
    """Whether a step along this axis changes the drift alike everywhere, and only where σ can make up for that."""
    problem, equation = survey.problem, survey.problem.equation
    (z, s), own = drift_probes(problem), np.arange(problem.dimension) == axis
    can_follow = own | (equation.brownian.kind == "full")

    def departure(coefficients: np.ndarray) -> np.ndarray:
        slopes = np.subtract(*(equation.velocities(coefficients, z + 0.3 * sign * own, s) for sign in (1, -1)))
        return np.nan_to_num(slopes - can_follow * slopes.mean(axis=0)).ravel() / np.sqrt(len(z))

    found = departure(survey.coefficients)
    if (size := np.linalg.norm(found)) < 1e-9:
        return True
    # Its error along itself. A curve that is pure noise has about one standard error for each way to bend.
    moves = 1e-3 * survey.errors / np.maximum(np.abs(survey.errors).max(axis=0), 1)
    lengths = np.linalg.norm(survey.errors, axis=0) / np.linalg.norm(moves, axis=0).clip(1e-300)
    errors = [(departure(survey.coefficients + move) - found) @ found / size for move in moves.T] * lengths
    return bool(size < _CLEAR * np.linalg.norm(errors))


def _folded(survey: Survey, number: int, step: Response) -> Iterator[Doubt]:
    problem, equation = survey.problem, survey.problem.equation
    if problem.initial is not None:
        return
    time = float(problem.data.times[0])
    place = equation.seen_place(survey.coefficients, problem.data.stages[number + 1][0], time)
    branches = step.branches(place, partial(normals, equation, number, survey.coefficients, s=time))
    if folded := [column for column, found in zip(equation.seen_columns, branches, strict=True) if len(found) > 1]:
        yield Doubt(
            f"--measure records several values of {listed(folded)} alike, and the fit supposed that the population "
            "began among those nearest to the data. State where it began with --initial.",
            [],
            [],
        )


def _unbounded_batches(survey: Survey, estimate: Estimate) -> Iterator[Doubt]:
    scales = {
        name: survey.problem.parameter_map.named(survey.problem.equation.neutral)[name] for name in estimate.intervals
    }
    if loose := [
        name for name, (low, high) in estimate.intervals.items() if not low and high > _UNBOUNDED * scales[name]
    ]:
        yield Doubt(
            f"The snapshots are too few to tell {listed(loose)} from the motion, so the intervals rest on a supposed "
            f"size, about {scales[loose[0]]:.2g} for {loose[0]}. Add snapshots, or give a measured size with --fix.",
            [],
            [],
        )
