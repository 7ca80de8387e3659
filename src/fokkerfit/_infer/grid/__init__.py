"""The exact likelihood through the forward solver, in one or two dimensions."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..._forward.grid_law import GridDensity, GridLaw
from ..._forward.mesh import Mesh, mesh_for
from ..._forward.solver import default_tolerance
from ..bins import Bins
from ..coordinates import Coordinates, coordinates_around
from ..estimate import Estimate
from ..matrices import inverse
from ..optimiser import Constraints, Optimum, minimise
from ..pilot import cloud_at_start, pilot_run
from ..problem import Problem
from .first_density import FirstDensity
from .likelihood import Likelihood
from .uncertainty import covariance, pearson

_NEGLIGIBLE = 0.25  # a numerical error, in standard errors


def fit_grid(problem: Problem, start: np.ndarray, verify: bool = True) -> Estimate:
    """With `verify`, the answer is corrected on finer meshes until the correction is negligible."""
    coordinates = coordinates_around(problem, start)
    like_first = cloud_at_start(problem, start)
    # Between snapshots a cloud can swing out of their hull, unless it lives on a line and the drift is steady.
    route = pilot_run(problem, start, between=problem.dimension == 2 or problem.equation.depends_on_time)
    mesh = mesh_for([cloud for _, cloud in route], problem.equation.has_jumps)
    first = None if problem.initial is not None else FirstDensity(like_first, observed=problem.times[0] == 0)
    likelihood = Likelihood(problem, coordinates, Bins(mesh, problem.ordered), first, mesh)
    constraints, position, strengths = (
        coordinates.constraints,
        coordinates.start,
        np.ones(coordinates.constraints.groups),
    )
    if first is not None:
        alone = _fit_first_density(problem, first, like_first, mesh)
        constraints, position = constraints.joined(first.constraints), np.append(position, alone.position)
        strengths = np.append(strengths, alone.strengths)
    best = _maximise(likelihood, position, constraints, strengths)
    if not np.isfinite(best.local.value) or not np.isfinite(best.local.matrix).all():
        nothing = GridLaw(mesh, likelihood.first_masses(position), np.zeros((len(start), 0)), np.zeros(0))
        return Estimate("grid", start * np.nan, nothing, False, np.inf, best.steps)
    return _conclude(likelihood, best, constraints, verify)


def _maximise(likelihood: Likelihood, position: np.ndarray, constraints: Constraints, strengths: np.ndarray) -> Optimum:
    problem = likelihood.problem
    left, taken = problem.steps or (80 if problem.dimension == 1 else 30), 0
    tolerance = default_tolerance(problem.dimension)
    likelihood.adapt(position, tolerance)
    while True:
        best = minimise(
            likelihood,
            position,
            constraints,
            steps=min(left, 15),
            tolerance=0.05 if problem.dimension == 1 else 0.3,
            strengths=strengths,
            learn_strengths=8 if taken < 15 else 3 * (taken < 30),
            watch=lambda step, *_, taken=taken: problem.progress(f"grid: step {taken + step}"),
        )
        position, strengths, left, taken = best.position, best.strengths, left - max(best.steps, 4), taken + best.steps
        if left <= 0 or not np.isfinite(best.local.value):
            return best._replace(steps=taken)
        # The equation has moved, and may now need shorter time steps than the start did.
        schedule, linearised = likelihood.schedule, likelihood.linearised_at
        likelihood.adapt(position, tolerance)
        if best.converged and sum(map(len, likelihood.schedule)) < 1.5 * sum(map(len, schedule)):
            likelihood.schedule, likelihood.linearised_at = schedule, linearised
            return best._replace(steps=taken)


def _conclude(likelihood: Likelihood, best: Optimum, constraints: Constraints, verify: bool) -> Estimate:
    problem, coordinates, count = likelihood.problem, likelihood.coordinates, likelihood.coordinates.size
    penalty, position = constraints.penalty(best.strengths), best.position
    masses, shares, slopes = likelihood.linearised(position)
    matrix = best.local.matrix + np.diag(penalty)
    bread = inverse(matrix)
    freedom = float(len(position) - penalty @ np.diag(bread))
    loose = (constraints.lower < position) & (position < constraints.upper)

    final, second = likelihood, None
    factors = ((1.5, 2.25, 3.4) if problem.dimension == 1 else (1.4, 2.0)) if verify else ()
    for factor in factors:
        problem.progress("grid: checking on a finer mesh")
        mesh = tuple(axis.refined(factor) for axis in likelihood.space.mesh)
        final = Likelihood(problem, coordinates, likelihood.bins, likelihood.first, mesh)
        masses = final.adapt(position, default_tolerance(problem.dimension) / factor**2.5)
        gradient = np.tensordot(likelihood.bins.loss(final.shares(masses))[1], slopes, 2) + penalty * position
        second = position.copy()
        second[loose] -= inverse(matrix[np.ix_(loose, loose)]) @ gradient[loose]
        second = second.clip(constraints.lower, constraints.upper)
        shift = np.abs(second - position)[:count] / np.sqrt(np.diag(bread)[:count])
        if factor == max(factors) or not best.converged or not _NEGLIGIBLE < shift.max(initial=0) < 10:
            break
        position = second

    densities = [GridDensity(final.space.mesh, each) for each in masses]
    misfit = pearson(likelihood.bins, densities, freedom)
    joint = covariance(likelihood, best.position, penalty, misfits=chdtrc(misfit[1], misfit[0]) < 0.01)
    root = _triangular_root(joint)
    mass_errors = (final.first_slopes(position) @ root[count:]).astype(np.float32)
    return Estimate(
        method="grid",
        coefficients=coordinates.coefficients(position[:count]),
        law=GridLaw(
            final.space.mesh, final.first_masses(position), coordinates.basis @ root[:count, :count], mass_errors
        ),
        converged=best.converged,
        remaining=best.remaining,
        steps=best.steps,
        covariance=coordinates.covariance(joint[:count, :count]),
        errors=coordinates.basis @ root[:count, :count],
        second=None if second is None else coordinates.coefficients(second[:count]),
        second_route="a finer mesh and shorter time steps",
        density_error=_gap(likelihood.bins, shares, final.shares(masses)) if verify and not count else None,
        misfit=misfit,
        deviance=_deviance(problem, densities),
        freedom=float(count - penalty[:count] @ np.diag(bread)[:count]),
    )


def _gap(bins: Bins, shares: np.ndarray, finer: np.ndarray) -> float:
    """The largest difference of cumulative shares, in units of its sampling noise."""
    return float((np.abs(np.cumsum(shares - finer, axis=1)) * 2 * np.sqrt(bins.totals)).max())


def _triangular_root(matrix: np.ndarray) -> np.ndarray:
    if not len(matrix):
        return matrix
    scale = np.sqrt(np.diag(matrix))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return scale[:, None] * np.linalg.qr((vectors * np.sqrt(values.clip(0))).T).R.T


def _deviance(problem: Problem, densities: list[GridDensity]) -> float:
    """From the rows themselves, so that models on different meshes can be compared."""
    axes = tuple(range(problem.dimension))
    total = 0.0
    for cloud, density in zip(problem.ordered, densities, strict=True):
        floor = 1e-3 / len(cloud) / (1 + cloud**2).prod(axis=1)
        total -= 2 * np.log(density.pdf(cloud, axes) + floor).sum()
    return float(total)


def _fit_first_density(problem: Problem, first: FirstDensity, cloud: np.ndarray, mesh: Mesh) -> Optimum:
    """The first density's weights from its own rows, with no equation."""
    rows = problem.ordered[0] if problem.times[0] == 0 else cloud
    alone = replace(problem, times=np.zeros(1), clouds=(rows,))
    held = Coordinates.held(np.zeros(problem.equation.size))
    likelihood = Likelihood(alone, held, Bins(mesh, (rows,)), first, mesh)
    likelihood.schedule = [[]]
    return minimise(
        likelihood,
        first.start,
        first.constraints,
        steps=25,
        tolerance=0.3,
        strengths=np.full(first.constraints.groups, 10.0),
        learn_strengths=15,
    )
