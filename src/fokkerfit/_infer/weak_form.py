"""A regression on the weak form of the equation, which gives start values.

For a smooth bump φ, the mean of φ changes between snapshots by the time integral of the mean of Lφ. The trapezoid rule
for that integral is crude, but it needs no density.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import gamma

import numpy as np
from scipy.special import hyp1f1

from .._forward.lines import narrowed
from .._model.clouds import thinned
from .._model.equation import Equation
from .._model.population.walls import Bounds
from .._model.terms import packed_slopes, packed_terms
from .._runtime import in_threads
from .coordinates import Coordinates, coordinates_around
from .optimiser import Evaluation, Objective, Quadratic, minimise
from .problem import Problem

_MOST_SNAPSHOTS = 24
_MEAN_ROWS = 8000  # of a snapshot, for the bumps' means; the trapezoid rule's error is larger than theirs
_ROUGH_ROWS = (64, 256)  # on a line, where they are evenly spaced quantiles, and otherwise
_BUMP_WIDTHS = (0.5, 1.1)  # in widths of the data: narrower ones would magnify that error
_LEAST_DEVIATION = 0.05  # of a bump, so that one without rows gets no great weight
_NEAREST_BUMP, _DIED_OUT = 0.5, 3.0  # from a wall: in widths of the data, and in its own
_FAR_WORSE = 1.5  # a factor on the mean squared residual
_PULL = 0.02  # the precision of a prior around the guess, which holds whatever the bumps cannot see


@dataclass(frozen=True)
class WeakForm:
    """The equations E φ(later) - E φ(earlier) = ∫ E Lφ ds, for each bump φ and each interval between snapshots.

    Each interval's residuals are weighed by their own size, so that one too long for the rule does little harm.
    """

    equation: Equation
    times: np.ndarray
    rows: list[np.ndarray]  # of each snapshot
    designs: list[np.ndarray]  # (bumps, rows, terms)
    weights: np.ndarray  # (intervals, bumps)
    changes: np.ndarray  # of each bump's mean
    floor: float  # under an interval's variance: that of sampling
    # Without formulas the terms are linear in the coefficients, or near enough for a start: a basis, and its slopes.
    steady: tuple[np.ndarray, np.ndarray] | None = None

    @staticmethod
    def of(problem: Problem, guess: np.ndarray, rng: np.random.Generator) -> "WeakForm":
        """Place random bumps on the data, and tabulate what each row adds to their means and rates."""
        equation, dimension, bounds = problem.equation, problem.dimension, problem.equation.bounds
        clouds, times = list(problem.data.typical), problem.data.times
        if problem.initial is not None:
            clouds, times = [problem.initial.draw(4000, rng), *clouds], np.append(0, times)
        chosen = np.unique(np.linspace(0, len(times) - 1, _MOST_SNAPSHOTS).round().astype(int))
        clouds, times = [thinned(clouds[index], _MEAN_ROWS) for index in chosen], times[chosen]
        count = 16 if dimension == 1 else min(30 * dimension, 150)
        centres = thinned(np.concatenate([thinned(cloud, count) for cloud in clouds]), count).clip(-4, 4)
        # Each bump varies along two axes at most, or in many dimensions it would hold no rows.
        active = np.argsort(rng.random(centres.shape), axis=1) < 2
        sharpness = active / rng.uniform(*_BUMP_WIDTHS, (len(centres), 1))

        if equation.population.walls:
            centres, sharpness = _clear_of_walls(bounds, centres, sharpness)

        def bumps(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            offsets = bounds.shortest(np.where(bounds.is_stuck(rows), 1e3, rows)[None] - centres[:, None])
            offsets *= sharpness[:, None]
            return offsets, np.exp(-np.einsum("bni,bni->bn", offsets, offsets) / 2)

        most = 512 if dimension == 1 or dimension > 5 else 1024
        rows = [stratified(cloud, most) if len(cloud) > most else cloud for cloud in clouds]
        alpha = float(equation.alpha(guess)) if equation.has_jumps else None
        designs = in_threads(lambda array: _design(*bumps(array), sharpness, alpha), rows)
        values = in_threads(lambda cloud: bumps(cloud)[1], clouds)
        deviations = np.array([array.std(axis=1) for array in values])
        weights = 1 / (deviations[1:] + deviations[:-1] + _LEAST_DEVIATION)
        changes = np.diff([array.mean(axis=1) for array in values], axis=0)
        form = WeakForm(equation, times, rows, designs, weights, changes, 1 / min(1500, *map(len, clouds)))
        if equation.unknowns:
            return form
        basis = coordinates_around(problem, guess).basis
        return replace(form, steady=(basis, form.rate_slopes(guess, basis))) if basis.size else form

    def rates(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the mean of Lφ for each snapshot and bump."""
        terms = packed_terms(self.equation, coefficients, *self._places)
        return self._summed(slice(0, len(terms)), terms[..., None])[..., 0]

    def rate_slopes(self, coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Return the derivatives of the `rates` along the columns of `basis`."""
        if self.steady and np.array_equal(basis, self.steady[0]):
            return self.steady[1]
        parts = packed_slopes(self.equation, coefficients, basis, *self._places)
        return reduce(np.add, (self._summed(*part) for part in parts))

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        return np.concatenate(self.rows), np.repeat(self.times, [*map(len, self.rows)])

    def _summed(self, rows: slice, terms: np.ndarray) -> np.ndarray:
        """Return what columns of terms, at a slice of all snapshots' rows, add to the rates."""
        sums, first = np.zeros((len(self.times), self.changes.shape[1], terms.shape[2])), 0
        for total, design in zip(sums, self.designs, strict=True):
            begin, end = max(rows.start, first), min(rows.stop, first + design.shape[1])
            if begin < end:
                block = terms[begin - rows.start : end - rows.start, : design.shape[2]].reshape(-1, terms.shape[2])
                total += design[:, begin - first : end - first].reshape(len(design), -1) @ block.astype(design.dtype)
            first += design.shape[1]
        return sums

    def rough(self) -> "WeakForm":
        """Return the form on fewer rows, which is enough to tell basins apart."""
        every = [max(len(rows) // _ROUGH_ROWS[self.equation.dimension > 1], 1) for rows in self.rows]
        rows = [whole[stride // 2 :: stride] for whole, stride in zip(self.rows, every, strict=True)]
        designs = [
            narrowed(whole[:, stride // 2 :: stride] * stride, np.float32)
            for whole, stride in zip(self.designs, every, strict=True)
        ]
        return replace(self, rows=rows, designs=designs, steady=None)

    def is_far_worse(self, loss: float, best: float) -> bool:
        return loss > best + self.changes.size * np.log(_FAR_WORSE) / 2

    def solve(self, problem: Problem, guess: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the least loss under the plain trapezoid rule, and its coefficients."""
        return self._minimise(problem, guess, np.full(len(self.changes), 0.5))

    def polish(self, problem: Problem, coefficients: np.ndarray) -> np.ndarray:
        """Solve again with transients integrated as exponentials, since the trapezoid rule overrates quick ones."""
        for _ in range(2):
            sizes = np.linalg.norm(self.rates(coefficients), axis=1) + 1e-9
            decay = 1.5 * np.log(sizes[:-1] / sizes[1:]).clip(1e-3)
            if not decay.max() > 1:
                break
            coefficients = self._minimise(problem, coefficients, 1 / decay - 1 / np.expm1(decay))[1]
        return coefficients

    def regression(self, coordinates: Coordinates) -> "_Regression":
        return _Regression(self, coordinates, np.full(len(self.changes), 0.5))

    def _minimise(self, problem: Problem, guess: np.ndarray, early: np.ndarray) -> tuple[float, np.ndarray]:
        coordinates = coordinates_around(problem, guess)
        if not coordinates.size:
            return 0.0, guess
        return regressed(_Regression(self, coordinates, early), coordinates)


def regressed(objective: Objective, coordinates: Coordinates) -> tuple[float, np.ndarray]:
    """Return the least loss, and its coefficients."""
    limits = coordinates.constraints
    limits = limits._replace(precision=np.where(limits.group < 0, _PULL, limits.precision))
    best = minimise(objective, coordinates.start, limits, steps=20, tolerance=0.3, learn_strengths=0, damping=1e-2)
    return float(np.nan_to_num(best.local.value, nan=np.inf)), coordinates.coefficients(best.position)


@dataclass(frozen=True)
class _Residuals(Evaluation):
    residuals: np.ndarray  # (intervals, bumps)
    variances: np.ndarray


@dataclass(frozen=True)
class _Regression:
    """The loss Σ (bumps / 2) log(variance) over the intervals, whose variances are thereby profiled out."""

    form: WeakForm
    coordinates: Coordinates
    early: np.ndarray  # the weight of each interval's first end

    def _trapezoid(self, rates: np.ndarray) -> np.ndarray:
        lengths = np.diff(self.form.times)
        ends = ((lengths * self.early, rates[:-1]), (lengths * (1 - self.early), rates[1:]))
        return np.add(*(np.einsum("k,kb...->kb...", *end) for end in ends))

    def evaluate(self, position: np.ndarray) -> _Residuals:
        form = self.form
        residuals = (self._trapezoid(form.rates(self.coordinates.coefficients(position))) - form.changes) * form.weights
        variances = np.mean(residuals**2, axis=1) + form.floor
        return _Residuals(position, float(residuals.shape[1] * np.log(variances).sum() / 2), residuals, variances)

    def expand(self, at: _Residuals) -> Quadratic:
        slopes = self.form.rate_slopes(self.coordinates.coefficients(at.position), self.coordinates.basis)
        scale = 1 / np.sqrt(at.variances)[:, None]
        jacobian = (self._trapezoid(slopes) * (self.form.weights * scale)[..., None]).reshape(at.residuals.size, -1)
        return Quadratic(at.value, jacobian.T @ (at.residuals * scale).ravel(), jacobian.T @ jacobian)


def _clear_of_walls(bounds: Bounds, centres: np.ndarray, sharpness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move and narrow the bumps, so that they die out at every wall, and within half of a period."""
    (low, high), is_periodic = bounds.places, bounds.of_kind("periodic")[0]
    margin = np.where(is_periodic, 0, np.minimum(_NEAREST_BUMP, (high - low) / 4))
    centres = centres.clip(low + margin, high - margin)
    room = np.where(is_periodic, (high - low) / 2, np.minimum(centres - low, high - centres))
    return centres, np.where(sharpness > 0, np.maximum(sharpness, _DIED_OUT / room), 0)


def stratified(cloud: np.ndarray, count: int) -> np.ndarray:
    """Return the rows at evenly spaced quantiles of the first column."""
    return cloud[np.argsort(cloud[:, 0])[((np.arange(count) + 0.5) / count * len(cloud)).astype(int)]]


def _design(offsets: np.ndarray, values: np.ndarray, sharpness: np.ndarray, alpha: float | None) -> np.ndarray:
    """Return what each of the packed terms, at each row, adds to the mean of Lφ: (bumps, rows, terms).

    Lφ = a·∇φ + S:∇∇φ / 2 + the jumps' part. The array stops after the last term that can add anything.
    """
    bumps, rows, dimension = offsets.shape
    slope = -offsets * sharpness[:, None]
    local, left, right = np.empty((bumps, rows, dimension * (dimension + 1))), *np.triu_indices(dimension)
    local[..., :dimension] = weighed = slope * (values / rows)[..., None]
    for i, j in zip(left, right, strict=True):
        curvature = weighed[..., i] * slope[..., j] - (values * (sharpness[:, [i]] ** 2 / rows) if i == j else 0)
        local[..., (i + 1) * dimension + j] = local[..., (j + 1) * dimension + i] = curvature / 2
    if alpha is None:
        return local
    # The fractional Laplacian of a normal bump is Kummer's function.
    table = np.sinh(np.linspace(0, 6, 300))
    peak = -(2 ** (alpha / 2)) * gamma((1 + alpha) / 2) / np.sqrt(np.pi)
    profile = peak * hyp1f1((1 + alpha) / 2, 0.5, -(table**2) / 2)
    others = np.exp(-((offsets**2).sum(axis=-1, keepdims=True) - offsets**2) / 2)
    jumps = np.interp(np.abs(offsets), table, profile) * sharpness[:, None] ** alpha * others
    return np.concatenate([local, jumps / rows], axis=-1)
