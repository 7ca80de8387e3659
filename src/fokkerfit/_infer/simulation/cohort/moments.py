"""The moment conditions: each snapshot's mean features, less those of the cohort as it would be recorded then.

Each snapshot has paths of its own, so their errors are independent. Arrays of moments are (snapshots, 1, features).
Where sizes were measured, the size's logarithm is one more feature.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...._model.equation import Equation
from ...._model.measurement.apply import chances_for, recorded_bounds, true_times
from ...._model.measurement.chain import Measurement
from ...experiment import Experiment
from ...pilot import cloud_at_start, shrunk
from ...problem import Problem
from ..draws import Leg
from ..features import Basis, Features
from ..settings import SETTINGS
from ..simulator import Simulator
from ..structure import ALWAYS_PAIRED, coupled_pairs
from ..weights import Weights
from .first_law import FirstLaw
from .recording import Cutoffs, after_steps, recorded

_CHUNK = 4096
_DEGREES_IN_A_WIDTH = 2.5  # the highest degree of a feature, for each step of a rounding that fits in a width
_EARLIER_WIDTH = 0.85  # of the first snapshot's, for a guess at the distribution before it
_FEWEST_KEPT = 1e-3  # the share of the cohort that a window must let through


class Recorded(NamedTuple):
    """The particles of one snapshot, or its rows."""

    values: np.ndarray  # (axes, particles)
    weights: np.ndarray
    tapers: np.ndarray  # what each counts for, near a window's edge
    origins: np.ndarray  # its row in the initial distribution
    sizes: np.ndarray | None = None  # the weight that each row of the initial distribution leaves to a measured size


def simulator_of(equation: Equation) -> Simulator:
    return Simulator(replace(equation, measurement=Measurement()))


def features_of(problem: Problem) -> Features:
    dimension, rows = problem.equation.seen, int(min(np.median(problem.data.counts), SETTINGS.cohort_rows))
    pairs = list(combinations(range(dimension), 2)) if dimension <= ALWAYS_PAIRED else coupled_pairs(problem)
    # A polynomial that wiggles between rounded values would seem to tell what they cannot.
    highest = max(int(_DEGREES_IN_A_WIDTH / max(coarseness(problem), 1e-3)), 2)
    return Features.for_rows(rows, dimension, pairs, separable=False, highest=highest)


def coarseness(problem: Problem) -> float:
    """The longest step of any rounding, in widths of a snapshot."""
    pairs = zip(problem.data.times, problem.data.sample, strict=True)
    steps = np.array([Cutoffs.of(problem.equation, *pair).steps for pair in pairs])
    widths = np.array([rows.clip(*np.quantile(rows, [0.01, 0.99], axis=0)).std(axis=0) for rows in problem.data.sample])
    # A start from one value has no width, and no slopes either.
    return float(np.divide(steps, widths, out=0 * steps, where=widths > 1e-9).max())


def _deformation(problem: Problem, start: np.ndarray) -> float:
    """The rate at which the drift turns or squeezes most of the population, or its states mix."""
    equation, (z, s) = problem.equation, problem.data.probes(64)
    here = equation.velocities(start, z, s)
    slopes = [(equation.velocities(start, z + 1e-4 * axis, s) - here) / 1e-4 for axis in np.eye(equation.dimension)]
    rates = np.abs(np.linalg.eigvals(np.nan_to_num(np.stack(slopes, axis=2), posinf=0, neginf=0))).max(axis=1)
    if equation.population.switches:
        rates = np.maximum(rates, np.nan_to_num(equation.switchings(start, z, s)).max(axis=1) / 2)
    return float(np.quantile(rates, 0.75))


@dataclass(frozen=True)
class Cohort:
    equation: Equation
    data: Experiment
    simulator: Simulator
    features: Features
    first: FirstLaw
    begin: float
    bases: tuple[Basis, ...]
    cutoffs: tuple[Cutoffs, ...]
    pairs: int  # of paths, for each snapshot
    steps: np.ndarray
    seed: int
    merged: int = 1

    @staticmethod
    def of(problem: Problem, start: np.ndarray) -> "Cohort":
        data, equation, features = problem.data, problem.equation, features_of(problem)
        # What is unseen has its stated distribution at the span's start, so the run must begin there.
        begin = float(data.times[0]) if problem.initial is None and not equation.population.unseen_names else 0.0
        guess = data.typical[0] if begin == data.times[0] else shrunk(cloud_at_start(problem, start), _EARLIER_WIDTH)
        first = FirstLaw.of(problem, features, (simulator := simulator_of(equation)).dtype, guess[:, : equation.seen])
        pace, fewest = SETTINGS.steps_in_span, SETTINGS.cohort_pairs[0]
        if not equation.population.is_plain:
            pace = max(pace, _deformation(problem, start) / SETTINGS.cohort_turn)
            fewest = max(fewest * SETTINGS.steps_in_span / pace, SETTINGS.fewest_pairs)
        steps = np.ceil((data.times - begin) * pace).clip(2, simulator.most_steps).astype(int)
        wanted = np.clip(SETTINGS.cohort_size * data.counts.max(), fewest, SETTINGS.cohort_pairs[1])
        wanted = min(wanted, max(SETTINGS.cohort_work / (steps.sum() * problem.dimension), fewest))
        return Cohort(
            problem.equation,
            data,
            simulator,
            features,
            first,
            begin,
            tuple(Basis.over(rows, features.degree, recorded_bounds(equation)) for rows in data.sample),
            tuple(Cutoffs.of(problem.equation, *pair) for pair in zip(data.times, data.sample, strict=True)),
            pairs=len(first.rows) * max(round(wanted / len(first.rows)), 1),
            steps=steps,
            # Other data get other paths, or every fit with the default seed would share one error.
            seed=int(problem.rng(f"cohort {data.sample[-1][:32, 0].argsort()}").integers(2**30)),
        )

    @property
    def snapshots(self) -> range:
        return range(len(self.bases))

    @property
    def shape(self) -> tuple[int, int]:
        """Of one snapshot's moments."""
        return 1, self.features.shape[1] + bool(self.data.sizes)

    @property
    def is_first_seen(self) -> bool:
        """Whether the initial distribution is unknown, and is that of the first snapshot."""
        return self.begin == self.data.times[0]

    def lengths(self, coefficients: np.ndarray) -> np.ndarray:
        """Return how long the run to each snapshot is, with any errors of timing."""
        times = true_times(self.equation, coefficients, self.data.times)
        return (times - (times[0] if self.is_first_seen else self.begin)).clip(0)

    def leg(self, k: int, stream: int, coefficients: np.ndarray) -> tuple[Leg | None, np.random.Generator]:
        """Return the run to snapshot k, and other random numbers for it. None leads to the start of a plain cohort."""
        rng, length = np.random.default_rng([self.seed, k, stream]), self.lengths(coefficients)[k]
        counts = np.array(self.steps[k] * (length > 0), np.int32), np.array(self.merged, np.int32)
        key = rng.integers(2**30, size=2, dtype=np.uint32)
        is_needed = length > 0 or not self.equation.population.is_plain
        return Leg(self.begin, length / self.steps[k], *counts, key) if is_needed else None, rng

    def states(self, coefficients: np.ndarray, starts: np.ndarray, leg: Leg | None) -> np.ndarray:
        """Return the particles at the end of a leg: one for each start, and then their mirrors."""
        if leg is None or leg.steps == 0 and self.equation.population.is_plain:
            return np.tile(starts, (2, 1)).astype(float)
        ends = np.concatenate(list(self.simulator.ends(coefficients[self.equation.motion], starts, leg)), axis=2)
        return ends.reshape(len(ends), -1).T.astype(float)

    def run(self, coefficients: np.ndarray, tilts: np.ndarray) -> list[Recorded] | None:
        """Record the cohort at each time. It is None if too many particles escape, or a window keeps next to none."""
        origins, weights, found = np.arange(self.pairs) % len(self.first.rows), self.first.weights(tilts), []
        starts, origins = self.first.rows[origins], np.tile(origins, 2)
        for k in self.snapshots:
            leg, rng = self.leg(k, 0, coefficients)
            z = self.states(coefficients, starts, leg)
            normal, uniform = chances_for(self.equation, self.pairs, rng)
            chances = np.concatenate([normal, -normal]), np.concatenate([uniform, 1 - uniform])
            values, factors = recorded(
                self.equation, *after_steps(self.equation, coefficients, z, self.cutoffs[k], chances)
            )
            if np.isnan(z).any(axis=1).mean() > SETTINGS.most_lost or np.mean(factors > 0) < _FEWEST_KEPT:
                return None
            found.append(self._kept(k, values, factors * weights[origins], origins))
            if measured := self.data.sizes:
                counted = factors if measured.is_of_rows else np.nan_to_num(z[:, -1])
                found[-1] = found[-1]._replace(sizes=np.bincount(origins, counted) * weights)
        return found

    def _kept(self, k: int, values: np.ndarray, weights: np.ndarray, origins: np.ndarray) -> Recorded:
        values, weights, origins = (each[weights > 0] for each in (values, weights, origins))
        tapers = np.asarray(self.cutoffs[k].counts_for(values))
        return Recorded(np.ascontiguousarray(values.T, np.float32), weights, tapers, origins)

    def _pieces(self, k: int, own: Recorded) -> Iterator[tuple[slice, np.ndarray]]:
        for first in range(0, len(own.weights), _CHUNK):
            part = slice(first, first + _CHUNK)
            yield part, self.features.values(self.bases[k], np.ascontiguousarray(own.values[:, part]))[0]

    def means(self, particles: list[Recorded]) -> np.ndarray:
        def mean(k: int, own: Recorded) -> np.ndarray:
            shares = own.weights * own.tapers / (own.weights @ own.tapers)
            return np.sum([values @ shares[part].astype(np.float32) for part, values in self._pieces(k, own)], 0, float)

        means = np.array([mean(*pair) for pair in enumerate(particles)])
        if measured := self.data.sizes:
            logarithms = np.log([own.sizes.sum() for own in particles if own.sizes is not None])
            means = np.column_stack([means, measured.centred(logarithms if len(logarithms) else measured.logarithms)])
        return means[:, None]

    @cached_property
    def _rows(self) -> list[Recorded]:
        return [
            self._kept(k, rows.clip(-1e5, 1e5), np.ones(len(rows)) if own is None else own, np.zeros(len(rows), int))
            for k, (rows, own) in enumerate(self.data.weighted)
        ]

    @cached_property
    def observed(self) -> np.ndarray:
        return self.means(self._rows)

    def influences(self, particles: list[Recorded]) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """In pieces: the snapshot, what a row like each particle adds to its moments, and their shares and origins."""
        for k, (own, mean) in enumerate(zip(particles, self.means(particles), strict=True)):
            shares = own.weights / own.weights.sum()
            factors, centre = (own.tapers / (shares @ own.tapers)).astype(np.float32), mean.T.astype(np.float32)
            for part, values in self._pieces(k, own):
                values = np.vstack([values, np.tile(centre[-1:], values.shape[1])]) if self.data.sizes else values
                yield k, (values - centre) * factors[part], shares[part].astype(np.float32), own.origins[part]

    def weights(self, particles: list[Recorded], ridge: float, is_simulated: bool = True) -> Weights:
        """From the model's particles, which are many and, unlike the rows, bring no bias."""
        size = self.shape[1]
        covariances = np.zeros((len(particles), size, size))
        for k, influence, shares, _ in self.influences(particles):
            covariances[k] += (influence * shares) @ influence.T
        own = np.array([np.square(each.weights / each.weights.sum()).sum() for each in particles])
        scales = 1 / self.data.counts + 2 * own * is_simulated  # mirrored paths may count as one
        if self.data.sizes:
            covariances[:, -1, -1] = (self.data.sizes.errors**2 + own * is_simulated) / scales
        ridges = np.maximum(ridge, size * own / 10)[:, None] * np.diagonal(covariances, axis1=1, axis2=2).clip(1)
        factors = np.linalg.cholesky((covariances + ridges[..., None] * np.eye(size)) * scales[:, None, None])
        inverses = np.linalg.inv(factors)[:, None]
        return Weights(inverses, np.zeros_like(inverses), (ridges * scales[:, None])[:, None], self.data.counts)

    def excess_variance(self, particles: list[Recorded], weights: Weights) -> float:
        """Of the whitened moments' squared length, over that of a chi-squared distribution."""
        seconds, fourths = np.zeros((2, len(particles)))
        for k, influence, shares, _ in self.influences(particles):
            white = (weights.inverses[k, 0] * weights.dispersion**0.5).astype(np.float32) @ influence
            squares = np.square(white, dtype=float).sum(axis=0) / self.data.counts[k]
            seconds[k], fourths[k] = seconds[k] + shares @ squares, fourths[k] + shares @ squares**2
        return float(np.sum((fourths - seconds**2 - 2 * seconds) / self.data.counts))

    def deviance(self, residual: np.ndarray) -> float:
        """The misfit by the rows' own covariance, and on features that any two models share."""
        white = self.weights(self._rows, SETTINGS.rough_ridge, is_simulated=False).whiten(residual)
        is_paired = self.features.dimension <= ALWAYS_PAIRED
        return float(
            np.square(white[..., : None if is_paired else self.features.dimension * self.features.degree]).sum()
        )
