"""A law held as particles: the latest snapshot, run forward by the fitted equation."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._model.clouds import spread, thinned
from .._model.equation import Equation
from .._model.initial import InitialLaw, SampledLaw
from .._model.records import record, saved, static
from .law import Density, Law
from .particles import advance
from .simulate import survivors

_SAVED_NUMBERS = 4_000_000  # 16 MB in a saved fit
_SAVED_ROWS = (2000, 50_000)  # of one snapshot, whatever that comes to
_CLOUD_NUMBERS = 400_000  # behind a marginal density
_BANDWIDTH = 0.85  # a little under Silverman's rule, which flattens two peaks
_SAME_TIME = 1e-9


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

    def _at(self, equation: Equation, coefficients: np.ndarray, time: float) -> "ParticleDensity":
        latest = int(np.searchsorted(self.times, time + _SAME_TIME, side="right")) - 1
        if latest >= 0:
            rows = np.split(self.rows, self.ends[:-1])[latest].astype(float)
            return ParticleDensity(equation, coefficients, SampledLaw(rows), float(self.times[latest]), time, self.seed)
        if self.initial is None or time < -_SAME_TIME:
            asked, first = equation.scaling.to_t(time), equation.scaling.to_t(self.earliest)
            raise InputError(
                f"The simulation method has no law at time {asked:g}: it runs particles forward from {first:g}, and "
                "running them backward is ill-posed. Ask for a later time, or fit with --initial and --span."
            )
        return ParticleDensity(equation, coefficients, self.initial, 0.0, time, self.seed)


class ParticleDensity:
    """The law at one time. Samples are simulated anew; sums and marginals share one seeded cloud."""

    def __init__(
        self, equation: Equation, coefficients: np.ndarray, source: InitialLaw, begin: float, time: float, seed: int
    ) -> None:
        self._equation, self._coefficients, self._source = equation, coefficients, source
        self._begin, self._time, self._seed = begin, time, seed

    @property
    def _moves(self) -> bool:
        return self._time > self._begin + _SAME_TIME

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """At a snapshot's own time these are its rows, repeated if more are asked for."""
        rows = self._source.draw(count, rng)
        if not self._moves:
            return rows
        moved = advance(self._equation, self._coefficients, rows, self._begin, self._time, rng)
        return survivors(moved, float(self._equation.scaling.to_t(self._time)))

    @cached_property
    def _points(self) -> np.ndarray:
        count = int(np.clip(_CLOUD_NUMBERS // self._equation.dimension, 10_000, 50_000))
        if isinstance(self._source, SampledLaw):
            rows = len(self._source.rows)
            count = rows * int(np.clip(count // rows, 1, max(16, 4000 // rows))) if self._moves else rows
        return self.sample(count, np.random.default_rng(self._seed))

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        return self._points, np.full(len(self._points), 1 / len(self._points))

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        if len(axes) > 2:
            columns = self._equation.columns
            raise InputError(
                f"This fit holds its law as particles, which give no joint density of {len(axes)} coordinates. Ask for "
                f"the marginal density of any one or two, such as {columns[0]} and {columns[1]}, or draw samples."
            )
        rows = self._points[:, list(axes)]
        # Paths from one row are not independent, so they count for less in the choice of bandwidth.
        sources = len(self._source.rows) if isinstance(self._source, SampledLaw) else len(rows)
        return kernel_density(rows, points, min(len(rows), 2 * sources) if self._moves else len(rows))


def kernel_density(rows: np.ndarray, points: np.ndarray, independent: int) -> np.ndarray:
    """A Gaussian kernel estimate in one or two dimensions, on a grid that stretches out to the furthest row."""
    from scipy.ndimage import gaussian_filter, map_coordinates  # slow to import, and most fits never need it

    dimension = rows.shape[1]
    centre, width = np.median(rows, axis=0), np.maximum(spread(rows), 1e-6)
    # In these coordinates the bulk is all but undistorted, and the kernel widens along heavy tails.
    warped, asked = (4 * np.arcsinh((each - centre) / (4 * width)) for each in (rows, points))
    bandwidth = _BANDWIDTH * independent ** (-1 / (dimension + 4))
    low, high = warped.min(axis=0) - 6 * bandwidth, warped.max(axis=0) + 6 * bandwidth
    bins = np.minimum(np.ceil((high - low) / bandwidth * (16 if dimension == 1 else 6)), 8192 // dimension**3)
    cell = (high - low) / bins
    counts, _ = np.histogramdd(warped, bins.astype(int).tolist(), list(zip(low, high, strict=True)))
    smooth = gaussian_filter(counts, bandwidth / cell, mode="constant", truncate=5.5) / (len(rows) * cell.prod())
    values = map_coordinates(smooth, ((asked - low) / cell - 0.5).T, order=1, mode="constant")
    return values / (width * np.cosh(asked / 4)).prod(axis=1)
