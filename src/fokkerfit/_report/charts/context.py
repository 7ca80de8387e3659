"""What the charts of one fit share: the snapshots and columns shown, their ranges, and one solve for all times."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._forward.law import Density
from ..._forward.particle_law import ParticleLaw
from ..._forward.particle_series import SmoothedCloud, particle_series
from ..._forward.recorded import RecordedDensity
from ..._model.measurement.apply import recorded_bounds
from ..._result.data_sample import DataSample
from ..._result.result import Result
from ..drawing import DATA, HELD_OUT, PlotAxis, axis_around
from ..wording import distinct

_MOST_COLUMNS = 12
_RECORDED_NUMBERS = 200_000
_SAMPLED = 8192


class PlottedSnapshot(NamedTuple):
    """One snapshot, by its position in a `DataSample`."""

    data_sample: DataSample
    position: int
    time: float
    label: str
    held_out: bool

    @property
    def size(self) -> int:
        return int(self.data_sample.counts[self.position])

    @property
    def colour(self) -> str:
        return HELD_OUT if self.held_out else DATA

    @property
    def rows(self) -> np.ndarray:
        return self.data_sample.rows[self.position]

    def quantiles(self, axis: int, *levels: float) -> np.ndarray:
        sample = self.data_sample
        return np.interp(levels, sample.levels[self.position], sample.quantiles[self.position][:, axis])

    def reach(self, axis: int, tails: bool = False) -> tuple[float, float]:
        """Return a range for nearly all rows, which heavy tails cannot stretch without limit."""
        share, fence = (1e-4, 25) if tails else (0.002, 1.2)
        least, low, high, most = self.quantiles(axis, share, 0.05, 0.95, 1 - share)
        return max(least, low - fence * (high - low)), min(most, high + fence * (high - low))

    def edges(self, axis: int, view: PlotAxis, tails: bool = False) -> np.ndarray:
        """Return the edges of a histogram's bins. For tails they widen outward, where rows are few."""
        low, middle, high = self.quantiles(axis, 0.05, 0.5, 0.95)
        width = high - low or view.length
        core = width * (0.7 if tails else 1e3)
        ends = np.arcsinh((view.ends - middle) / core)
        count = np.ptp(ends) * core / width * min(1.3 * self.size ** (1 / 3), 40)
        return middle + core * np.sinh(np.linspace(ends[0], ends[1], int(np.clip(count, 8, 160)) + 1))


class PlotContext:
    """One plain fit, ready to be drawn. Densities are at the `even_times` and at those of the `snapshots` shown."""

    def __init__(self, fit: Result) -> None:
        solution, equation = fit._solution, fit._solution.equation
        self.fit, self.solution, self.scaling, self.population = fit, solution, equation.scaling, equation.population
        self.columns, self.coordinates = fit.columns, equation.columns  # the second have the hidden ones too
        self.axes = range(min(len(self.columns), _MOST_COLUMNS))
        self.true_axes = range(min(len(self.coordinates), _MOST_COLUMNS))
        self.is_measured, self.limits = not equation.measurement.is_ideal, equation.measurement.limits
        self._bounds = recorded_bounds(equation) if equation.measurement.steps else equation.bounds  # of the rows
        samples = [sample for sample in (fit._data_sample, fit._held_out) if sample]
        self.all_snapshots = _in_order(samples)
        self.snapshots = self._chosen(24 if len(self.columns) == 1 else 12)
        # The same snapshots, with a guess at their true states in place of the rows.
        self.true_snapshots = _in_order([sample.behind(solution, unseen=True) for sample in samples])
        begin = min(self.snapshots[0].time, fit._earliest_time) if solution.law.earliest else fit.span[0]
        self.even_times = np.linspace(begin, fit.span[1], {1: 61, 2: 25}.get(len(self.columns), 13))
        unit = fit._summary["data"]["source"].get("time_unit")
        self.time_label = f"time ({unit})" if unit else "time"

    @cached_property
    def views(self) -> list[PlotAxis]:
        """An axis for each coordinate of the true state. Only the model knows where the hidden ones are."""
        views = [self.view(axis, self.true_snapshots) for axis in self.axes]
        for axis in self.true_axes[len(views) :]:
            reaches = np.quantile(self.even_samples[..., axis], [0.002, 0.998], axis=1)
            views.append(axis_around(f"{self.coordinates[axis]} (hidden)", reaches))
        return views

    @cached_property
    def even_samples(self) -> np.ndarray:
        """The model's particles at the even times, as `Fit.sample` gives them."""
        samples = [self._densities[time].sample(_SAMPLED, np.random.default_rng(0)) for time in self.even_times]
        return np.array([self.solution.shown(particles) for particles in samples])

    @property
    def omitted_columns(self) -> str:
        """A sentence to append to a caption, if not all columns are shown."""
        shown, count = len(self.axes), len(self.columns)
        return f" The first {shown} of {count} columns are shown." if shown < count else ""

    def view(self, axis: int, snapshots: list[PlottedSnapshot], tails: bool = False) -> PlotAxis:
        """Return an axis that holds nearly all rows of these snapshots."""
        reaches = np.array([snapshot.reach(axis, tails) for snapshot in snapshots])
        margin = 0.06 * (np.ptp(reaches) or 10 * self.scaling.scale[axis])
        return PlotAxis(self.columns[axis], float(reaches.min() - margin), float(reaches.max() + margin))

    def histogram(
        self, snapshot: PlottedSnapshot, axis: int, view: PlotAxis, tails: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges and the densities of the data's histogram."""
        edges = self._between_values(axis, snapshot.edges(axis, view, tails))
        return edges, snapshot.data_sample.histogram(snapshot.position, axis, edges)

    def pdf(self, time: float, points: np.ndarray, *axes: int, observed: bool = False) -> np.ndarray:
        """Return the model's marginal density: of the true state, or at a snapshot of what would be recorded."""
        densities = self._recorded if observed and self.is_measured else self._densities
        return self.solution.pdf(densities[time], points, axes)

    def recorded_histogram(self, time: float, axis: int, edges: np.ndarray) -> np.ndarray:
        """Return the model's density in each bin, in which a pile at a limit shows as it does in the data."""
        values = self._recorded_rows[time][:, axis]
        return np.histogram(values, edges)[0] / len(values) / np.diff(edges)

    def has_piles(self, axis: int) -> bool:
        """Whether single values hold a share of the rows."""
        limits = self.limits
        is_cut = limits is not None and bool(limits.lattices[axis] or np.isfinite(limits.saturation[:, axis]).any())
        return is_cut or "absorb" in self._bounds.ends[axis]

    def _between_values(self, axis: int, edges: np.ndarray) -> np.ndarray:
        """Return the nearest edges that lie between rounded values, and that end a bin where the rows end."""
        walls = self.scaling.centre[axis] + self.scaling.scale[axis] * self._bounds.places[:, axis]
        lattice = self.limits and self.limits.lattices[axis]
        if lattice:
            index = lattice.index(edges)
            every = 1 if lattice.transform[0] else max(round(float(np.diff(index).min())), 1)
            cuts = np.unique(np.round(index / every)) * every
            is_piled = self._bounds.of_kind("absorb")[:, axis]
            if is_piled.any():  # a pile gets a bin of its own
                first, last = lattice.index(walls).round()
                cuts = np.union1d(cuts.clip(first, last + 1), np.add.outer([first, last], [0, 1])[is_piled])
            moved = lattice.at(cuts - 0.5)
            return moved[np.isfinite(moved)] if np.isfinite(moved).sum() > 2 else edges
        ranges = [self.limits.window[:, axis], self.limits.saturation[:, axis]] if self.limits else []
        ends = np.array([*ranges, walls]) + np.array([-1e-9, 1e-9]) * np.ptp(edges)
        edges = edges.copy()
        for end in ends[(edges[0] < ends) & (ends < edges[-1])]:
            edges[np.abs(edges - end).argmin()] = end
        return edges

    @cached_property
    def _recorded(self) -> dict[float, RecordedDensity]:
        times, solution = [snapshot.time for snapshot in self.snapshots], self.solution
        if not isinstance(solution.law, ParticleLaw):
            return dict(zip(times, solution.recorded(solution.scaled_times(times)), strict=True))
        equation, coefficients = solution.equation, solution.coefficients
        return {t: RecordedDensity(equation, coefficients, self._densities[t], self.scaling.to_s(t)) for t in times}

    @cached_property
    def _recorded_rows(self) -> dict[float, np.ndarray]:
        count = _RECORDED_NUMBERS // len(self.columns)
        return {time: density.rows(count, np.random.default_rng(0)) for time, density in self._recorded.items()}

    @cached_property
    def _densities(self) -> dict[float, Density]:
        """The model's distribution at each time that any chart shows, from one run."""
        solution, times = self.solution, np.union1d(self.even_times, [snapshot.time for snapshot in self.snapshots])
        scaled = solution.scaled_times(times)
        if isinstance(solution.law, ParticleLaw):
            densities = particle_series(solution.law, solution.equation, solution.coefficients, scaled)
        else:
            densities = solution.densities(scaled)
            if len(self.columns) > 2:  # a network's marginals are integrals, which cost far more than a picture needs
                rng, count, bounds = np.random.default_rng(0), 3 * _SAMPLED, solution.equation.bounds
                densities = [SmoothedCloud(density.sample(count, rng), 4 * count, bounds) for density in densities]
        return dict(zip(times.tolist(), densities, strict=True))

    def _chosen(self, most: int) -> list[PlottedSnapshot]:
        """Choose about so many snapshots: evenly spaced ones, any that was held out, and the one that fits worst."""
        if len(self.all_snapshots) <= most:
            return self.all_snapshots
        worst = max(self.fit._summary["snapshots"], key=lambda row: (row["distance"] or 0) / (row["expected"] or 1))
        even = spaced(len(self.all_snapshots), most - 2)
        return [
            snapshot
            for index, snapshot in enumerate(self.all_snapshots)
            if index in even or snapshot.held_out or snapshot.time == worst["time"]
        ]


def _in_order(samples: list[DataSample]) -> list[PlottedSnapshot]:
    """Return the snapshots of the fitted sample and of any held-out one after it, by time."""
    places = {float(time): (sample, position) for sample in samples for position, time in enumerate(sample.times)}
    times = sorted(places)
    return [
        PlottedSnapshot(*places[time], time, label, places[time][0] is not samples[0])
        for time, label in zip(times, distinct(times), strict=True)
    ]


def spaced(count: int, most: int) -> np.ndarray:
    """Choose at most `most` evenly spaced positions below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def drift_times(fits: Sequence[Result]) -> dict[str, float]:
    """Return the times at which to draw these fits' drifts, by label: three if any changes, or one without a label."""
    begin, end = min(fit.span for fit in fits)
    if not any(fit._solution.changes_with_time(noise_too=False) for fit in fits):
        return {"": begin}
    times = np.linspace(begin, end, 3).tolist()
    return {f"t = {label}": time for label, time in zip(distinct(times), times, strict=True)}
