"""The derivatives of the cohort's moments, from two disjoint halves of its paths: (2, snapshots, 1, features, n)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._model.clouds import spread
from ...._model.measurement.apply import chances_for
from ...._model.measurement.step import Chance
from ...._runtime import padded_chunks
from ..simulator import from_row, power_of_two
from ..weights import Weights
from .artefacts import CohortHalf
from .moments import Cohort, Recorded
from .recording import with_slopes

_NUMBERS = 2e6  # derivatives that are held at once
_LEAST_SPREAD, _LEAST_WIDTH = 0.1, 0.3  # of a trait; and of a hidden start, over its usual width
_NUDGE = 1e-7
_GARROTE = 2.0  # in deviations of a slope's noise


class _Piece(NamedTuple):
    values: np.ndarray  # (axes, paths)
    weights: np.ndarray
    moves: np.ndarray  # the values' derivatives, with the directions last
    rises: np.ndarray  # the weights'
    size: np.ndarray  # the sum of what the paths leave to a measured size, and then its derivatives


def tilt_slopes(cohort: Cohort, particles: list[Recorded], tilts: np.ndarray, weights: Weights) -> np.ndarray:
    """In the initial distribution's tilts, which move no particle, so that the run at hand serves."""
    halves, slopes = np.zeros((2, len(particles), *cohort.shape, len(tilts))), cohort.first.log_slopes(tilts)
    for k, influence, shares, origins in cohort.influences(particles) if len(tilts) else ():
        for half in (0, 1):
            halves[half, k, 0] += 2 * (influence[:, half::2] * shares[half::2]) @ slopes[origins[half::2]]
    if (measured := cohort.data.sizes) and len(tilts):
        sizes = np.array([own.sizes for own in particles])
        for half in (0, 1):
            halves[half, :, 0, -1] = measured.centred(
                sizes[:, half::2] @ slopes[half::2] / sizes[:, half::2].sum(1)[:, None]
            )
    return _denoised(halves, weights) if len(tilts) else halves


def _denoised(halves: np.ndarray, weights: Weights) -> np.ndarray:
    """Most tilts leave most moments alone, and the noise of so many slopes would pass for information.

    So a garrote, after Breiman's, shrinks each whitened slope that is not clear of its noise, which the halves show.
    """
    white = np.array([weights.whiten(half) for half in halves])
    squares = np.square(white[0] - white[1]) / 4 + 1e-300
    by_tilt, by_moment, overall = (squares.mean(axis=axis, keepdims=True) for axis in (2, 3, (2, 3)))
    noise = by_tilt * by_moment / overall
    kept = (1 - _GARROTE**2 * noise / np.square(white.mean(axis=0)).clip(1e-300)).clip(0)
    return np.linalg.solve(weights.inverses, white * (2 - kept) * kept)


def coefficient_slopes(
    cohort: Cohort, coefficients: np.ndarray, tilts: np.ndarray, directions: np.ndarray, pairs: int
) -> np.ndarray:
    """Along directions of the coefficients, from so many fresh pairs of paths."""
    features, first_weights, coefficients = (
        cohort.features,
        cohort.first.weights(tilts),
        _off_zero(cohort, coefficients),
    )
    halves = np.zeros((2, len(cohort.bases), *features.shape, directions.shape[1]))
    rises_of_sizes = np.zeros((2, len(cohort.bases), directions.shape[1]))
    for half, k in np.ndindex(halves.shape[:2]) if halves.size else ():
        origins, basis = np.arange(half, pairs, 2) % len(first_weights), cohort.bases[k]
        total, means, changes = 1e-30, np.zeros(halves.shape[3]), np.zeros(halves.shape[4])
        size = np.append(1e-30, changes)
        for piece in _pieces(cohort, coefficients, directions, first_weights, origins, k, half):
            (values, weights, moves, rises, _), size = piece, size + piece.size
            found = features.values(basis, values)[0]
            halves[half, k] += features.summed_slopes(basis, values, moves * weights[:, None]) + found @ rises
            total, means, changes = total + weights.sum(), means + found @ weights, changes + rises.sum(axis=0)
        halves[half, k] = (halves[half, k] - np.outer(means, changes) / total) / total
        rises_of_sizes[half, k] = size[1:] / size[0]
    lengths = cohort.lengths(coefficients)
    delays = np.transpose([(cohort.lengths(coefficients + _NUDGE * own) - lengths) / _NUDGE for own in directions.T])
    for half in (0, 1) if delays.any() else ():  # errors of timing change how long each run is
        halves[half] += CohortHalf(cohort, coefficients, tilts, half).speeds[..., None] * delays[:, None, None]
    if measured := cohort.data.sizes:
        return np.concatenate([halves, np.array([*map(measured.centred, rises_of_sizes)])[:, :, None, None]], axis=3)
    return halves


def _off_zero(cohort: Cohort, coefficients: np.ndarray) -> np.ndarray:
    """A path's slope in a variance grows without bound as that nears 0, though their mean hardly changes."""
    equation, raised = cohort.equation, coefficients.copy()
    if equation.population.variation:
        raised[equation.where("variation")] = raised[equation.where("variation")].clip(_LEAST_SPREAD**2)
    if hidden := equation.population.hidden:
        least = (_LEAST_WIDTH * np.median([spread(cloud) for cloud in cohort.data.typical], axis=0)) ** 2
        variances = raised[equation.where("hidden")][len(hidden.unstated) :]
        variances[:] = np.maximum(variances, least[equation.seen :][hidden.unstated])
    return raised


def _pieces(
    cohort: Cohort,
    coefficients: np.ndarray,
    directions: np.ndarray,
    first_weights: np.ndarray,
    origins: np.ndarray,
    k: int,
    half: int,
) -> Iterator[_Piece]:
    """Paths from these rows of the initial distribution to snapshot k, as they are recorded."""
    equation, simulator, (leg, rng) = cohort.equation, cohort.simulator, cohort.leg(k, 1 + half, coefficients)
    by_slot = np.vstack([directions[equation.motion], 0 * directions[:1]])[simulator.slots]
    size = power_of_two(_NUMBERS / (directions.shape[1] * equation.dimension), 32, 1024)
    for first in range(0, len(origins), simulator.batch):
        part = origins[first : first + simulator.batch]
        own = part[simulator.rows_of_paths(len(part))]
        z, moves = cohort.first.rows[own], np.zeros((len(own), equation.dimension, directions.shape[1]))
        if leg:
            starts = cohort.first.rows[part]
            ends, tangents = simulator.slopes(coefficients[equation.motion], starts, from_row(leg, first))
            z, moves = ends.T, (tangents @ by_slot).swapaxes(0, 1)
        weights = (first_weights[own] * np.isfinite(z).all(axis=1)).astype(np.float32)
        chances, jitter = chances_for(equation, len(z), rng), rng.uniform(-0.5, 0.5, (len(z), equation.seen))
        for rows, chunk in padded_chunks(size, np.nan_to_num(z).astype(float), moves, *chances, jitter):
            inputs = *chunk[:2], Chance(*chunk[2:4]), chunk[4]
            both, slopes = (
                np.nan_to_num(np.asarray(each, np.float32)[: rows.stop - rows.start], posinf=0, neginf=0)
                for each in with_slopes(equation, coefficients, directions, cohort.cutoffs[k], *inputs)
            )
            values, moved = np.ascontiguousarray(both[:, :-1].T), slopes[:, :-1].swapaxes(0, 1)
            counted = np.column_stack([both[:, -1], slopes[:, -1]])
            if cohort.data.sizes and not cohort.data.sizes.is_of_rows:
                counted = np.nan_to_num(np.column_stack([z[rows, -1], moves[rows, -1]]))
            rises = slopes[:, -1] * weights[rows, None]
            yield _Piece(values, both[:, -1] * weights[rows], moved, rises, weights[rows] @ counted)
