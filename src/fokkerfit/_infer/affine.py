"""Many axes that a linear drift couples, under constant Brownian noise, so that each row's future is normal.

A point has a last coordinate of 1 here, so that one matrix holds the whole drift.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from .._model.arrays import Array, Scalar
from .._model.equation import Equation
from .coordinates import Coordinates
from .problem import Problem

_DOUBLINGS = 7  # from one short step to a whole gap
_STEPS = 200  # of the search for a start: directions that take more are hardly seen by the data
_ROWS_FOR_AN_AXIS = 5


def is_affine(equation: Equation) -> bool:
    """Tell whether the closed forms hold and pay. They do not up to 2D, with independent axes or under a prior."""
    drift, dimension = equation.drift, equation.dimension
    if dimension <= 2 or drift.prior or equation.depends_on_time:
        return False
    if equation.has_jumps or equation.brownian.varies or not equation.population.is_plain:
        return False
    if (read := drift.axes_read(equation.columns)) is not None and not np.triu(read | read.T, 1).any():
        return False
    rng = np.random.default_rng(0)
    coefficients, z = rng.uniform(0.5, 1.5, equation.size), 3 * rng.normal(size=(64, dimension))
    first, middle, last = (equation.velocities(coefficients, z + t * (z[::-1] - z), 0.0) for t in (0, 0.5, 1))
    return bool(np.abs(first + last - 2 * middle).max() < 1e-9 * np.abs(last - first).max())


@jax.jit
def matrices(equation: Equation, coefficients: Array) -> Array:
    """Return the drift's matrix A, and S = σσᵀ."""
    origin = jnp.zeros(equation.dimension)
    slope, sigma = (
        jax.jacfwd(equation.velocity, 1)(coefficients, origin, 0.0),
        equation.sigma(coefficients, origin, 0.0),
    )
    drift = jnp.column_stack([slope, equation.velocity(coefficients, origin, 0.0)])
    return jnp.stack([jnp.pad(drift, ((0, 1), (0, 0))), jnp.pad(sigma @ sigma.T, (0, 1))])


def transition(drift: Array, noise: Array, length: Scalar) -> tuple[Array, Array]:
    """Return F = exp(A t), which takes a row to its mean after the time t, and the covariance C around that.

    Both come from a short step by doubling: F ← F F, and C ← F C Fᵀ + C.
    """
    step, unit = length / 2**_DOUBLINGS, np.eye(len(drift))
    half = unit + step / 2 * drift
    flow, covariance = unit + step * drift @ half, step * half @ noise @ half.T
    for _ in range(_DOUBLINGS):
        flow, covariance = flow @ flow, flow @ covariance @ flow.T + covariance
    return flow, covariance


def suits_covariances(problem: Problem) -> bool:
    """Tell whether the drift is affine, and the snapshots have enough rows for their covariances."""
    counts = [*map(len, problem.data.typical)]
    has_rows = len(counts) > 1 and min(counts) >= _ROWS_FOR_AN_AXIS * problem.dimension
    return has_rows and problem.free_count > 0 and is_affine(problem.equation)


def affine_start(coordinates: Coordinates, parts: list[tuple[Problem, np.ndarray, Coordinates]]) -> np.ndarray:
    """Return the coefficients that best carry each snapshot's mean and covariance to the next.

    Each condition comes with the places of the coordinates that move it, and what they do to its coefficients.
    """
    from scipy.optimize import minimize  # slow to import

    terms = [
        (part.equation, used, of_part.origin, sparse.csr_array(of_part.basis), _gaps(part))
        for part, used, of_part in parts
    ]

    def loss(position: np.ndarray) -> tuple[float, np.ndarray]:
        total, slopes = 0.0, np.zeros(len(position))
        for equation, used, origin, basis, gaps in terms:
            value, gradient = _misfit(equation, origin + basis @ position[used], *gaps)
            total, slopes[used] = total + float(value), slopes[used] + np.asarray(gradient) @ basis
        return float(np.nan_to_num(total, nan=1e30, posinf=1e30)), np.nan_to_num(slopes)

    box = np.column_stack(coordinates.constraints[:2])
    best = minimize(loss, coordinates.start, jac=True, method="L-BFGS-B", bounds=box, options={"maxiter": _STEPS})
    return coordinates.coefficients(best.x)


def _gaps(problem: Problem) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return the lengths of the gaps between snapshots with the moments at their two ends, and each gap's weight."""
    clouds = problem.data.typical
    means = np.array([np.append(cloud.mean(axis=0), 1) for cloud in clouds])
    covariances = np.array([np.pad(np.cov(cloud.T), (0, 1)) for cloud in clouds])
    whiteners = np.linalg.inv(np.linalg.cholesky(covariances[1:] + 1e-4 * np.eye(problem.dimension + 1)))[:, :-1]
    gaps = np.diff(problem.data.times), means[:-1], means[1:], covariances[:-1], covariances[1:], whiteners
    counts = np.array([*map(len, clouds)])
    return gaps, 1 / (1 / counts[:-1] + 1 / counts[1:])


def _misfit_of(equation: Equation, coefficients: Array, gaps: tuple[Array, ...], weights: Array) -> Array:
    """Return the misfit of the predicted means and covariances: a negative log likelihood, were the clouds normal."""
    drift, variance = matrices(equation, coefficients)

    def one(length: Array, mean: Array, later_mean: Array, covariance: Array, later: Array, whitener: Array) -> Array:
        flow, noise = transition(drift, variance, length)
        of_mean = whitener @ (flow @ mean - later_mean)
        of_covariance = whitener @ (flow @ covariance @ flow.T + noise - later) @ whitener.T
        return (of_mean**2).sum() / 2 + (of_covariance**2).sum() / 4

    return weights @ jax.vmap(one)(*gaps)


_misfit = jax.jit(jax.value_and_grad(_misfit_of, 1))
