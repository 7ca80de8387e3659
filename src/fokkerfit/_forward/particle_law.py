"""A distribution held as particles: the latest snapshot, run forward by the fitted equation."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from .._errors import InputError
from .._model.clouds import spread, thinned
from .._model.equation import Equation
from .._model.initial import InitialLaw, SampledLaw
from .._model.population.walls import ON_A_WALL, Bounds
from .._model.records import record, saved, static
from .._runtime import one_blas_thread
from .branching import populations, sample_after
from .joint_density import MOST_AXES, ROWS_FOR_AN_AXIS, JointDensity
from .law import Density, Law
from .particles import as_particles
from .simulate import survivors

_SAVED_NUMBERS = 4_000_000  # 16 MB in a saved fit
_SAVED_ROWS = (2000, 50_000)  # of one snapshot, whatever that comes to
_CLOUD_NUMBERS = 400_000  # behind a marginal density
_BANDWIDTH = 0.85  # a little under Silverman's rule, which flattens two peaks
_SAME_TIME = 1e-9
_SIZE_PARTICLES, _SIZE_DRAWS = 20_000, 16


@saved("law/particles", "times rows ends initial seed")
@record
class ParticleLaw(Law):
    times: np.ndarray
    rows: np.ndarray  # of all snapshots, one after another, each in random order
    ends: np.ndarray  # of each snapshot in `rows`
    initial: InitialLaw | None
    seed: int = static()

    @staticmethod
    def of(times: np.ndarray, clouds: Sequence[np.ndarray], initial: InitialLaw | None, seed: int) -> "ParticleLaw":
        """Keep as many of each snapshot's rows as a saved fit can afford."""
        most = int(np.clip(_SAVED_NUMBERS // (len(clouds) * clouds[0].shape[1]), *_SAVED_ROWS))
        rng = np.random.default_rng(seed)
        kept = [rng.permutation(thinned(cloud, most)) for cloud in clouds]
        ends = np.cumsum([len(cloud) for cloud in kept])
        return ParticleLaw(np.array(times), np.concatenate(kept).astype(np.float32), ends, initial, seed)

    @property
    def restarts(self) -> bool:
        return len(self.times) > 1 or self.initial is not None

    @property
    def earliest(self) -> float:
        return float(self.times[0]) if self.initial is None else 0.0

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[Density]:
        return [self._at(equation, coefficients, float(time)) for time in times]

    def restarted(self, equation: Equation, coefficients: np.ndarray, others: Sequence[Law]) -> "ParticleLaw":
        if self.initial is not None:
            return ParticleLaw(np.zeros(0), self.rows[:0], np.zeros(0, int), self.initial, self.seed)
        firsts = [law.rows[: law.ends[0]] for law in others if isinstance(law, ParticleLaw)]
        return ParticleLaw.of(self.times[:1], [np.concatenate(firsts)], None, self.seed)

    def sizes(
        self, equation: Equation, coefficients: np.ndarray, times: np.ndarray, errors: np.ndarray | None
    ) -> np.ndarray:
        """The standard error is the spread over draws of the coefficients, each with particles of its own."""
        rng, first = np.random.default_rng(self.seed), self._at(equation, coefficients, self.earliest).source
        self._at(equation, coefficients, float(times[0]))  # refuses a time before the first

        def logarithms(at: np.ndarray, count: int) -> list[float]:
            return [size for _, size in populations(equation, at, first.draw(count, rng), self.earliest, times, rng, 2)]

        if errors is None:
            return np.array([logarithms(coefficients, _SIZE_PARTICLES), np.nan * times])
        draws = [
            logarithms(drawn, _SIZE_PARTICLES // 2) for drawn in equation.drawn(coefficients, errors, _SIZE_DRAWS, rng)
        ]
        return np.array([logarithms(coefficients, _SIZE_PARTICLES), np.std(draws, axis=0, ddof=1)])

    def _at(self, equation: Equation, coefficients: np.ndarray, time: float) -> "ParticleDensity":
        latest = int(np.searchsorted(self.times, time + _SAME_TIME, side="right")) - 1
        if latest >= 0:
            rows = np.split(self.rows, self.ends[:-1])[latest].astype(float)
            return ParticleDensity(equation, coefficients, SampledLaw(rows), float(self.times[latest]), time, self.seed)
        if self.initial is None or time < -_SAME_TIME:
            asked, first = equation.scaling.to_t(time), equation.scaling.to_t(self.earliest)
            raise InputError(
                f"Simulation has no distribution at time {asked:g}: it runs particles forward from {first:g}, and "
                "running them backward is ill-posed. Ask for a later time, or fit with --initial and --span."
            )
        return ParticleDensity(equation, coefficients, self.initial, 0.0, time, self.seed)


class ParticleDensity:
    """The distribution at one time. Samples are simulated anew; sums and marginals share one seeded cloud."""

    def __init__(
        self, equation: Equation, coefficients: np.ndarray, source: InitialLaw, begin: float, time: float, seed: int
    ) -> None:
        self._equation, self._coefficients, self.source = equation, coefficients, source
        self._begin, self._time, self._seed = begin, time, seed
        self._kept: np.ndarray | None = None

    @property
    def _moves(self) -> bool:
        return self._time > self._begin + _SAME_TIME

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw particles. At a snapshot's own time these are its rows, repeated if more are asked for."""
        equation, coefficients = self._equation, self._coefficients
        if not self._moves:
            return as_particles(equation, coefficients, self.source.draw(count, rng), rng)
        moved = sample_after(equation, coefficients, self.source.draw, (self._begin, self._time), count, rng, False)
        return survivors(moved, float(equation.scaling.to_t(self._time)))

    @property
    def _points(self) -> np.ndarray:
        if self._kept is not None:  # Python 3.11's cached_property would make threads take turns
            return self._kept
        count = int(np.clip(_CLOUD_NUMBERS // self._equation.dimension, 10_000, 50_000))
        if isinstance(self.source, SampledLaw):
            rows = len(self.source.rows)
            count = rows * int(np.clip(count // rows, 1, max(16, 4000 // rows))) if self._moves else rows
        self._kept = self.sample(count, np.random.default_rng(self._seed))
        return self._kept

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        return self._points[:, : self._equation.dimension], np.full(len(self._points), 1 / len(self._points))

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        rows, bounds = self._points[:, list(axes)], self._equation.bounds.on(list(axes))
        # Paths from one row are not independent, so they count for less in the choice of bandwidth.
        sources = len(self.source.rows) if isinstance(self.source, SampledLaw) else len(rows)
        return smooth_density(rows, points, min(len(rows), 2 * sources) if self._moves else len(rows), bounds)


def smooth_density(rows: np.ndarray, points: np.ndarray, independent: int, bounds: Bounds) -> np.ndarray:
    """Estimate the density at the points, from rows that count for so many `independent` ones."""
    if (dimension := rows.shape[1]) <= 2:
        return kernel_density(rows, points, independent, bounds)
    has_walls, fewest = np.isfinite(bounds.places).any(), ROWS_FOR_AN_AXIS * dimension
    if has_walls or dimension > MOST_AXES or independent < fewest:
        cause = f"that takes {fewest} rows" if independent < fewest else f"the most is {MOST_AXES}"
        raise InputError(
            f"This fit holds its distribution as particles, which give no joint density of {dimension} coordinates: "
            f"{'with a wall or a period the most is 2' if has_walls else cause}. "
            "Ask for the marginal density of fewer, or draw samples."
        )
    with one_blas_thread():
        return np.exp(JointDensity(rows, independent).log_density(points))


def kernel_density(rows: np.ndarray, points: np.ndarray, independent: int, bounds: Bounds | None = None) -> np.ndarray:
    """Return a Gaussian kernel estimate in one or two dimensions. What it puts past a wall is folded back."""
    if bounds is None or not np.isfinite(bounds.places).any():
        return _smoothed(rows, points, independent)
    free, points = rows[~bounds.is_stuck(rows).any(axis=1)], bounds.wrapped(points)
    if len(free) < 2:
        return np.zeros(len(points))
    images = []
    for values, (low, high), ends in zip(points.T, bounds.places.T, bounds.ends, strict=True):
        mirrored = [2 * wall - values for wall in (low, high) if np.isfinite(wall)]
        images.append([values, *([values - high + low, values + high - low] if "periodic" in ends else mirrored)])
    everywhere = np.concatenate([np.column_stack(image) for image in product(*images)])
    total = _smoothed(free, everywhere, independent).reshape(-1, len(points)).sum(axis=0) * len(free) / len(rows)
    return total * (np.abs(bounds.within(points) - points) < ON_A_WALL).all(axis=1)


def _smoothed(rows: np.ndarray, points: np.ndarray, independent: int) -> np.ndarray:
    """Return a binned kernel estimate, on a grid that stretches out to the furthest row."""
    from scipy.ndimage import gaussian_filter, map_coordinates  # slow to import, and most fits never need it

    dimension = rows.shape[1]
    centre, width = np.median(rows, axis=0), np.maximum(spread(rows), 1e-6)
    # In these coordinates the bulk is all but undistorted, and the kernel widens along heavy tails.
    warped, asked = (4 * np.arcsinh((x - centre) / (4 * width)) for x in (rows, points))
    bandwidth = _BANDWIDTH * independent ** (-1 / (dimension + 4))
    low, high = warped.min(axis=0) - 6 * bandwidth, warped.max(axis=0) + 6 * bandwidth
    bins = np.minimum(np.ceil((high - low) / bandwidth * (16 if dimension == 1 else 6)), 8192 // dimension**3)
    cell = (high - low) / bins
    counts, _ = np.histogramdd(warped, bins.astype(int).tolist(), list(zip(low, high, strict=True)))
    smooth = gaussian_filter(counts, bandwidth / cell, mode="constant", truncate=5.5) / (len(rows) * cell.prod())
    values = map_coordinates(smooth, ((asked - low) / cell - 0.5).T, order=1, mode="constant")
    return values / (width * np.cosh(asked / 4)).prod(axis=1)
