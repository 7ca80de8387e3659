"""Motion that leaves the snapshots as they are: the pace of whatever is at equilibrium, and flow along contours."""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc, ndtr

from .._forward.particles import as_particles
from .._infer.coordinates import coordinates_around
from .._infer.diagnostics import central_probes, drift_effects, drift_probes
from .._infer.problem import Problem
from .._model.clouds import quantiles, spread, thinned
from .._model.measurement.apply import recorded_rows, undone
from .._model.terms import mean_covariance
from .check import Doubt, listed
from .survey import Survey

_ALIKE_LEVEL = 1e-3  # the share of populations at equilibrium that are taken for changing
_LINGERING_LEVEL = 0.025  # one side of a 95% interval: at this level an infinitely fast clock falls outside it
_MOST_DIMENSIONS = 10  # in which oblique directions and flows are searched
# The part of a term that the unknowns may fail to rescale, if its direction is an axis and if it was estimated.
_UNREACHED = (0.02, 0.15)
_CUTS = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)  # few cells, for power against a smooth change
_CERTAIN = 0.03  # a drift whose error is below this share of it has no part that goes unseen
_NEAR = 5  # widths, beyond which a row would weigh too much in a covariance
_FEWEST_ROWS = 200
_NUDGE = 1e-6  # of a coordinate, for differences
_SEEN_FLOW = 3.5  # the mean squared score of a flow, of which sampling noise alone gives 1


def equilibrium(survey: Survey) -> Iterator[Doubt]:
    """Where the snapshots do not change, drift and noise can grow by one factor at no cost."""
    problem = survey.problem
    if problem.equation.names_time:
        return
    times, clouds = problem.data.times, _comparable(survey)
    if problem.initial is not None:
        equation, rng = problem.equation, problem.rng("checks")
        particles = as_particles(equation, survey.coefficients, problem.initial.draw(20_000, rng), rng)
        first = recorded_rows(equation, survey.coefficients, particles, 0.0, rng)
        if len(first) < _FEWEST_ROWS:  # it began outside the window, so it has changed
            return
        times, clouds = np.append(0, times), [equation.seen_scaling.to_z(first), *clouds]
    has_transient = len(times) > 2 and times[-1] - times[1] >= (times[1] - times[0]) / 2
    effects, explained = cache(partial(_Effects.of, survey)), np.zeros(problem.dimension, bool)
    for first in range(1 + has_transient):
        for where, directions in _still_directions(clouds[first:], problem.equation.seen_columns):
            if first and _lingers([cloud @ directions for cloud in clouds]) or where and problem.model.hidden:
                continue
            directions = directions if where else np.eye(problem.dimension)
            if explained[directions.any(axis=1)].all():
                continue
            if blind := _sharing_a_clock(problem, effects(), directions):
                explained |= directions.any(axis=1)
                finding = (
                    f"The population has stopped changing{where} by the second time, as far as sampling noise shows"
                    if first
                    else f"The snapshots do not differ{where} by more than sampling noise, as at equilibrium"
                )
                yield Doubt(
                    f"{finding}. Only the ratio of drift to noise can be seen{f' for {listed(blind)}' * bool(where)}, "
                    "not their common scale. Add snapshots from while it changes, or fix the noise with --fix.",
                    blind,
                    blind,
                )


def _comparable(survey: Survey) -> list[np.ndarray]:
    """The recorded rows, less what the instrument does differently from one time to the next."""
    equation, data = survey.problem.equation, survey.problem.data
    clouds, steps = list(data.sample), equation.measurement.steps
    earliest = min((number for number, step in enumerate(steps) if step.depends_on_time), default=len(steps))
    for number in reversed(range(earliest, len(steps))):
        clouds = [undone(equation, number, survey.coefficients, *pair) for pair in zip(clouds, data.times, strict=True)]
    return clouds


def _lingers(clouds: list[np.ndarray]) -> bool:
    """Whether the second snapshot still leans towards the first, beside the later ones.

    That is one question, where `_alike` asks many, so a few hundred rows can answer it.
    """
    late = np.concatenate(clouds[2:])
    centre, width = np.median(np.concatenate(clouds[1:]), axis=0), spread(np.concatenate(clouds[1:])) + 1e-12

    def features(cloud: np.ndarray) -> np.ndarray:
        bounded = np.tanh((cloud - centre) / (2 * width))
        return np.hstack([bounded, bounded**2])

    first, second, late = features(clouds[0]), features(clouds[1]), features(late)
    both = np.concatenate([second, late])
    covariance = np.cov(both.T)
    lean = np.linalg.lstsq(covariance, first.mean(axis=0) - both.mean(axis=0), rcond=None)[0]
    error = np.sqrt(lean @ covariance @ lean * (1 / len(second) + 1 / len(late)))
    return bool(ndtr(-lean @ (second.mean(axis=0) - late.mean(axis=0)) / error) < _LINGERING_LEVEL)


def _still_directions(clouds: list[np.ndarray], columns: tuple[str, ...]) -> Iterator[tuple[str, np.ndarray]]:
    """Sets of linear combinations of the axes, as columns, in which nothing changes; each with words for it."""
    axes = np.eye(len(columns))
    if _alike(clouds):
        yield "", axes
    if len(columns) == 1:
        return
    alike = [axis for axis in range(len(columns)) if _alike([cloud[:, [axis]] for cloud in clouds])]
    still = [axis for axis in alike if _keeps_correlations(clouds, axes[axis], np.delete(axes, axis, axis=1))]
    # Axes that share an unknown can only be rescaled together, and one with its own can be alone.
    for chosen in [still] * (1 < len(still) < len(columns)) + [[axis] for axis in still[:_MOST_DIMENSIONS]]:
        yield f" in {listed([columns[axis] for axis in chosen])}", axes[:, chosen]
    if not still and len(columns) <= _MOST_DIMENSIONS:
        weights = _least_changing(clouds)
        is_alike = _alike([cloud @ weights[:, None] for cloud in clouds])
        if is_alike and _keeps_correlations(clouds, weights, null_space(weights[None])):
            yield " in one combination of the columns", weights[:, None]


def _least_changing(clouds: list[np.ndarray]) -> np.ndarray:
    """The combination of the axes whose mean, variance and covariances differ least between the snapshots."""
    clipped = [cloud.clip(-_NEAR, _NEAR) for cloud in clouds]
    pooled = np.concatenate(clipped)
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(pooled.T) + 1e-9 * np.eye(pooled.shape[1]))).T
    change = 0
    for cloud in clipped:
        white = (cloud - pooled.mean(axis=0)) @ whiten
        mean, excess = white.mean(axis=0), white.T @ white / len(white) - np.eye(len(whiten))
        change = change + len(white) * (np.outer(mean, mean) + excess @ excess / 2)
    weights = whiten @ np.linalg.eigh(change)[1][:, 0]
    return weights / np.linalg.norm(weights)


def _keeps_correlations(clouds: list[np.ndarray], weights: np.ndarray, others: np.ndarray) -> bool:
    """Whether this combination keeps its correlation with the others, whose change would time it."""
    correlations, counts = [], np.array([len(cloud) for cloud in clouds])
    for cloud in clouds:
        views = cloud @ np.column_stack([weights, others])
        bounded = np.tanh((views - np.median(views, axis=0)) / (2 * spread(views) + 1e-12))
        correlations.append(np.nan_to_num(np.corrcoef(bounded.T)[0, 1:]))
    scores = np.arctanh(np.clip(correlations, -0.999, 0.999))  # Fisher's transform, whose variance is 1 / rows
    statistics = counts @ (scores - np.average(scores, axis=0, weights=counts)) ** 2
    return bool(chdtrc(len(clouds) - 1, statistics.max()) >= _ALIKE_LEVEL / len(statistics))


def _alike(clouds: list[np.ndarray]) -> bool:
    """Whether a chi-squared test on each axis, and on the diagonals of the first two, finds no difference."""
    views = [cloud if cloud.shape[1] == 1 else np.hstack([cloud, cloud[:, :2] @ [[1, 1], [1, -1]]]) for cloud in clouds]
    for axis in range(views[0].shape[1]):
        cuts = quantiles(np.concatenate([view[:, axis] for view in views]), _CUTS)
        table = np.array(
            [np.bincount(np.searchsorted(cuts, view[:, axis]), minlength=len(_CUTS) + 1) for view in views]
        )
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        statistic = ((table - expected) ** 2 / expected.clip(1e-9)).sum()
        if chdtrc(len(_CUTS) * (len(clouds) - 1), statistic) < _ALIKE_LEVEL / views[0].shape[1]:
            return False
    return True


class _Effects(NamedTuple):
    """The terms of the equation as they are, and then, along the last axis, the effect of each free direction."""

    basis: np.ndarray  # those directions
    drift: np.ndarray  # (probes, d, 1 + directions)
    noise: np.ndarray  # (Brownian and stable, d, d, 1 + directions)

    @staticmethod
    def of(survey: Survey) -> "_Effects":
        problem, equation, best = survey.problem, survey.problem.equation, survey.coefficients
        basis, probes = coordinates_around(problem, best).basis, central_probes(problem)

        def noise_at(at: np.ndarray) -> np.ndarray:
            return np.array([mean_covariance(equation, at, *probes) / 2, np.diag(equation.rates(at))])

        drift, here = equation.velocities(best, *drift_probes(problem))[..., None], noise_at(best)
        drift = np.concatenate([drift, drift_effects(problem, best, basis).reshape(*drift.shape[:2], -1)], axis=2)
        noise = np.zeros((*here.shape, drift.shape[2]))
        noise[..., 0] = here
        for column in np.flatnonzero(np.delete(basis, equation.where("drift"), axis=0).any(axis=0)):
            noise[..., 1 + column] = (noise_at(best + _NUDGE * basis[:, column]) - here) / _NUDGE
        return _Effects(basis, np.nan_to_num(drift) / np.sqrt(len(drift)), noise)

    def along(self, directions: np.ndarray) -> list[np.ndarray]:
        """The drift and the noise of these combinations of the axes, each flattened."""
        drift = np.einsum("nik,ij->njk", self.drift, directions, optimize=True)
        noise = np.einsum("tijk,ia,jb->tabk", self.noise, directions, directions, optimize=True)
        return [part.reshape(-1, self.drift.shape[2]) for part in (drift, noise)]


def _sharing_a_clock(problem: Problem, terms: _Effects, still: np.ndarray) -> list[str]:
    """The parameters that act in these directions alone, if together they can rescale the drift and noise there."""
    is_oblique, others = np.count_nonzero(still) > still.shape[1], still
    if is_oblique:
        # The rest of the state is what a snapshot leaves uncorrelated with this combination.
        others = np.mean([np.cov(cloud.clip(-_NEAR, _NEAR).T) for cloud in problem.data.typical], axis=0) @ still
    tolerance = _UNREACHED[int(is_oblique)]
    own, elsewhere = terms.along(still), np.vstack(terms.along(null_space(others.T)))[:, 1:]
    confined = _without_effect(elsewhere, np.vstack(own)[:, 1:], tolerance)
    # Each of the two counts alike, however small it has come out.
    wanted = np.vstack([part / max(np.linalg.norm(part[:, 0]), 1e-12) for part in own])
    effects = wanted[:, 1:] @ confined
    effects /= np.linalg.norm(effects, axis=0).clip(1e-300)
    if np.linalg.norm(wanted[:, 0] - effects @ np.linalg.lstsq(effects, wanted[:, 0], rcond=None)[0]) > tolerance:
        return []  # A fixed value, a formula or another axis sets the clock.
    levels = problem.parameter_map.levels @ terms.basis
    moved = np.linalg.norm(levels @ confined, axis=1) > tolerance * np.linalg.norm(levels, axis=1)
    pairs = zip(problem.parameter_map.names, moved, strict=True)
    timeless = {"alpha", *problem.instrument_names}
    return [name for name, is_moved in pairs if is_moved and name in problem.free_names and name not in timeless]


def _without_effect(elsewhere: np.ndarray, own: np.ndarray, tolerance: float) -> np.ndarray:
    """An orthonormal basis of the combinations of columns that have next to none of their effect elsewhere."""
    whole = own.T @ own + (outside := elsewhere.T @ elsewhere)
    norms = np.sqrt(np.diag(whole)).clip(1e-12)
    root = (
        np.linalg.inv(np.linalg.cholesky(whole / np.outer(norms, norms) + 1e-10 * np.eye(len(norms)))).T
        / norms[:, None]
    )
    shares, combinations = np.linalg.eigh(root.T @ outside @ root)
    return np.linalg.qr(root @ combinations[:, shares < tolerance**2])[0]


def invisible_flow(survey: Survey) -> Iterator[Doubt]:
    """Whether the least certain part of the drift moves particles only along the contours of every snapshot."""
    problem, equation = survey.problem, survey.problem.equation
    if not 2 <= problem.dimension <= _MOST_DIMENSIONS or survey.drift_error < _CERTAIN:
        return
    step = 1e-3 / max(survey.drift_error, 1) * survey.errors @ survey.weakest
    scores = []
    for time, cloud in zip(problem.data.times, problem.data.typical, strict=True):
        flow = np.subtract(*(equation.velocities(survey.coefficients + shift, cloud, time) for shift in (step, 0)))
        width = np.subtract(*np.quantile(cloud, [0.84, 0.16], axis=0))
        standard = (cloud - np.median(cloud, axis=0)) / width * 2
        for centre in thinned(standard, 16).clip(-1.5, 1.5):
            offset = standard - centre
            rate = np.exp(-(offset**2).sum(axis=1) / problem.dimension) * (offset * flow / width).sum(axis=1)
            scores.append(rate.mean() ** 2 / rate.var() * len(rate))
    if np.mean(scores) < _SEEN_FLOW:
        involved = survey.least_certain
        yield Doubt(
            f"A rotation that keeps every snapshot as it is cannot be seen: {listed(involved) or 'the drift'} can "
            "change along it at no cost. Start the population off-centre or elongated, state a --potential, or fix it.",
            involved,
            involved,
        )
