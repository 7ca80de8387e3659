"""Motion that leaves the snapshots as they are: the pace of whatever is at equilibrium, and flow along contours."""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.special import chdtrc, ndtr

from .._forward.particles import as_particles
from .._infer.diagnostics import central_probes
from .._model.clouds import quantiles, spread, thinned
from .._model.measurement.apply import recorded_rows, undone
from .._model.terms import mean_covariance
from .check import listed
from .doubt import Doubt, blind_spot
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
    """Find directions in which the snapshots do not change, so that drift and noise can grow by one factor for free.

    All snapshots are tested, and then those after the first, since a transient may be over by the second.
    """
    problem, equation = survey.problem, survey.equation
    if equation.names_time:
        return
    times, clouds = problem.data.times, _comparable(survey)
    if problem.initial is not None:
        rng = problem.rng("checks")
        particles = as_particles(equation, survey.coefficients, problem.initial.draw(20_000, rng), rng)
        initial = recorded_rows(equation, survey.coefficients, particles, 0.0, rng)
        if len(initial) < _FEWEST_ROWS:  # it began outside the window, so it has changed
            return
        times, clouds = np.append(0, times), [equation.seen_scaling.to_z(initial), *clouds]
    has_transient = len(times) > 2 and times[-1] - times[1] >= (times[1] - times[0]) / 2
    effects = cache(partial(_Effects.of, survey))
    is_explained = np.zeros(problem.dimension, bool)
    for skipped in range(1 + has_transient):
        for where, directions in _still_directions(clouds[skipped:], equation.seen_columns):
            if skipped and _lingers([cloud @ directions for cloud in clouds]) or where and equation.population.hidden:
                continue
            directions = directions if where else np.eye(problem.dimension)  # with the hidden coordinates
            axes = directions.any(axis=1)
            blind = [] if is_explained[axes].all() else _sharing_a_clock(survey, effects(), directions)
            if blind:
                is_explained |= axes
                finding = f"The snapshots do not differ{where} by more than sampling noise, as at equilibrium"
                if skipped:
                    finding = (
                        f"The population has stopped changing{where} by the second time, as far as sampling noise shows"
                    )
                whose = f" for {listed(blind)}" if where else ""
                yield blind_spot(
                    f"{finding}. Only the ratio of drift to noise can be seen{whose}, not their common scale. Add "
                    "snapshots from while it changes, or fix the noise with --fix.",
                    blind,
                )


def _comparable(survey: Survey) -> list[np.ndarray]:
    """Return the recorded rows, less what the instrument does differently from one time to the next."""
    equation, data = survey.equation, survey.problem.data
    clouds, steps = list(data.sample), equation.measurement.steps
    earliest = min((number for number, step in enumerate(steps) if step.depends_on_time), default=len(steps))
    for number in reversed(range(earliest, len(steps))):
        clouds = [undone(equation, number, survey.coefficients, *pair) for pair in zip(clouds, data.times, strict=True)]
    return clouds


def _lingers(clouds: list[np.ndarray]) -> bool:
    """Whether the second snapshot still leans towards the first, beside the later ones.

    That is one question, where `_alike` asks many, so a few hundred rows can answer it.
    """
    bounded = _bounded(np.concatenate(clouds), like=np.concatenate(clouds[1:]))
    first, both = np.split(np.hstack([bounded, bounded**2]), [len(clouds[0])])
    second, late = np.split(both, [len(clouds[1])])
    covariance = np.cov(both.T)
    # Fisher's discriminant between the first snapshot and the rest, along which the second is tested against the late.
    lean = np.linalg.lstsq(covariance, first.mean(axis=0) - both.mean(axis=0), rcond=None)[0]
    error = np.sqrt(lean @ covariance @ lean * (1 / len(second) + 1 / len(late)))
    return bool(ndtr(-lean @ (second.mean(axis=0) - late.mean(axis=0)) / error) < _LINGERING_LEVEL)


def _bounded(rows: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Standardise the rows by the median and width of `like`, and squash them so that no far row dominates."""
    return np.tanh((rows - np.median(like, axis=0)) / (2 * spread(like) + 1e-12))


def _still_directions(clouds: list[np.ndarray], columns: tuple[str, ...]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield sets of linear combinations of the axes, as columns, in which nothing changes; each with words for it."""
    axes = np.eye(len(columns))
    if _alike(clouds):
        yield "", axes
    if len(columns) == 1:
        return
    alike = [axis for axis in range(len(columns)) if _alike([cloud[:, [axis]] for cloud in clouds])]
    still = [axis for axis in alike if _keeps_correlations(clouds, axes[axis], np.delete(axes, axis, axis=1))]
    # Axes that share an unknown can only be rescaled together, and one with its own can be alone.
    together = [still] if 1 < len(still) < len(columns) else []
    for chosen in together + [[axis] for axis in still[:_MOST_DIMENSIONS]]:
        yield f" in {listed([columns[axis] for axis in chosen])}", axes[:, chosen]
    if not still and len(columns) <= _MOST_DIMENSIONS:
        weights = _least_changing(clouds)
        is_alike = _alike([cloud @ weights[:, None] for cloud in clouds])
        if is_alike and _keeps_correlations(clouds, weights, null_space(weights[None])):
            yield " in one combination of the columns", weights[:, None]


def _least_changing(clouds: list[np.ndarray]) -> np.ndarray:
    """Return the combination of the axes whose mean, variance and covariances differ least between the snapshots."""
    clipped = [cloud.clip(-_NEAR, _NEAR) for cloud in clouds]
    pooled = np.concatenate(clipped)
    whiten = np.linalg.inv(np.linalg.cholesky(np.cov(pooled.T) + 1e-9 * np.eye(pooled.shape[1]))).T
    change = 0
    for cloud in clipped:
        white = (cloud - pooled.mean(axis=0)) @ whiten
        mean = white.mean(axis=0)
        excess = white.T @ white / len(white) - np.eye(len(whiten))
        # The score statistic of a normal distribution against the pooled one, as a quadratic form in the direction.
        change = change + len(white) * (np.outer(mean, mean) + excess @ excess / 2)
    weights = whiten @ np.linalg.eigh(change)[1][:, 0]
    return weights / np.linalg.norm(weights)


def _keeps_correlations(clouds: list[np.ndarray], weights: np.ndarray, others: np.ndarray) -> bool:
    """Whether this combination keeps its correlation with the others, whose change would time it."""
    correlations, counts = [], np.array([len(cloud) for cloud in clouds])
    for cloud in clouds:
        views = cloud @ np.column_stack([weights, others])
        correlations.append(np.nan_to_num(np.corrcoef(_bounded(views, like=views).T)[0, 1:]))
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
    """The terms of the equation as they are, and then, along the last axis, the effect of each column of the basis."""

    drift: np.ndarray  # (probes, d, 1 + columns)
    noise: np.ndarray  # (Brownian and stable, d, d, 1 + columns)

    @staticmethod
    def of(survey: Survey) -> "_Effects":
        equation, best, basis = survey.equation, survey.coefficients, survey.basis
        probes = central_probes(survey.problem)

        def noise_at(at: np.ndarray) -> np.ndarray:
            return np.array([mean_covariance(equation, at, *probes) / 2, np.diag(equation.rates(at))])

        fitted = np.nan_to_num(equation.velocities(best, *survey.probes))
        drift = np.dstack([fitted, survey.basis_effects.reshape(*fitted.shape, -1)])
        here = noise_at(best)
        noise = np.zeros((*here.shape, drift.shape[2]))
        noise[..., 0] = here
        for column in np.flatnonzero(np.delete(basis, equation.where("drift"), axis=0).any(axis=0)):
            noise[..., 1 + column] = (noise_at(best + _NUDGE * basis[:, column]) - here) / _NUDGE
        return _Effects(drift / np.sqrt(len(drift)), noise)

    def along(self, directions: np.ndarray) -> list[np.ndarray]:
        """Return the drift and the noise of these combinations of the axes, each flattened."""
        drift = np.einsum("nik,ij->njk", self.drift, directions, optimize=True)
        noise = np.einsum("tijk,ia,jb->tabk", self.noise, directions, directions, optimize=True)
        return [part.reshape(-1, self.drift.shape[2]) for part in (drift, noise)]


def _sharing_a_clock(survey: Survey, terms: _Effects, still: np.ndarray) -> list[str]:
    """Return the parameters that act in these directions alone, if together they can rescale drift and noise there."""
    problem, duals = survey.problem, still
    is_oblique = np.count_nonzero(still) > still.shape[1]
    if is_oblique:
        # The rest of the state is what a snapshot leaves uncorrelated with this combination.
        duals = np.mean([np.cov(cloud.clip(-_NEAR, _NEAR).T) for cloud in problem.data.typical], axis=0) @ still
    tolerance = _UNREACHED[int(is_oblique)]
    within, elsewhere = terms.along(still), terms.along(null_space(duals.T))
    confined = _without_effect(np.vstack(elsewhere)[:, 1:], np.vstack(within)[:, 1:], tolerance)
    # The drift and the noise count alike, however small either has come out.
    scaled = np.vstack([part / max(np.linalg.norm(part[:, 0]), 1e-12) for part in within])
    fitted, effects = scaled[:, 0], scaled[:, 1:] @ confined
    effects /= np.linalg.norm(effects, axis=0).clip(1e-300)
    if np.linalg.norm(fitted - effects @ np.linalg.lstsq(effects, fitted, rcond=None)[0]) > tolerance:
        return []  # A fixed value, a formula or another axis sets the clock.
    levels = problem.parameter_map.levels @ survey.basis
    is_moved = survey.by_name(np.linalg.norm(levels @ confined, axis=1) > tolerance * np.linalg.norm(levels, axis=1))
    timeless = {"alpha", *problem.instrument_names}
    return [name for name in problem.free_names if is_moved[name] and name not in timeless]


def _without_effect(elsewhere: np.ndarray, within: np.ndarray, tolerance: float) -> np.ndarray:
    """Return an orthonormal basis of the combinations of columns that have next to none of their effect elsewhere.

    Their shares λ solve the generalised eigenproblem B v = λ (A + B) v, for the Gram matrices A and B of the effects
    within and elsewhere. It is scaled to a unit diagonal first.
    """
    outside = elsewhere.T @ elsewhere
    whole = within.T @ within + outside
    norms = np.sqrt(np.diag(whole)).clip(1e-12)
    scales = np.outer(norms, norms)
    shares, combinations = eigh(outside / scales, whole / scales + 1e-10 * np.eye(len(norms)), check_finite=False)
    return np.linalg.qr(combinations[:, shares < tolerance**2] / norms[:, None])[0]


def invisible_flow(survey: Survey) -> Iterator[Doubt]:
    """Ask whether the least certain part of the drift moves particles only along the contours of every snapshot.

    A flow v changes the mean of a test function f at the rate E[v·∇f]. That is tested against 0 for normal bumps f.
    """
    problem, equation = survey.problem, survey.equation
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
        yield blind_spot(
            "A rotation that keeps every snapshot as it is cannot be seen, so the data leave "
            f"{listed(survey.least_certain) or 'part of the drift'} open. Start the population off-centre or "
            "elongated, state a --potential, or fix the rotation with --fix.",
            survey.least_certain,
        )
