"""What the charts of one fit share: the snapshots and columns shown, their ranges, and one solve for all times."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._forward.law import Density
from ..._forward.particle_law import ParticleLaw
from ..._forward.particle_series import SmoothedCloud, particle_series
from ..._forward.recorded import RecordedDensity
from ..._model.measurement.apply import recorded_bounds
from ..._model.population.walls import Bounds
from ..._result.data_sample import DataSample
from ..._result.result import Result
from ..drawing import DATA, HELD_OUT, PlotAxis, axis_around
from ..wording import distinct

_MOST_COLUMNS = 12
_RECORDED_NUMBERS = 200_000
_SAMPLED = 8192


class PlottedSnapshot(NamedTuple):
    """One snapshot."""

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
        return np.interp(
            levels, self.data_sample.levels[self.position], self.data_sample.quantiles[self.position][:, axis]
        )

    def reach(self, axis: int, tails: bool = False) -> tuple[float, float]:
        """A range for nearly all rows, which heavy tails cannot stretch without limit."""
        share, fence = (1e-4, 25) if tails else (0.002, 1.2)
        least, low, high, most = self.quantiles(axis, share, 0.05, 0.95, 1 - share)
        return max(least, low - fence * (high - low)), min(most, high + fence * (high - low))

    def edges(self, axis: int, view: PlotAxis, tails: bool = False) -> np.ndarray:
        """Of a histogram's bins. For tails they widen outward, where rows are few."""
        low, middle, high = self.quantiles(axis, 0.05, 0.5, 0.95)
        width = high - low or view.high - view.low
        core = width * (0.7 if tails else 1e3)
        ends = np.arcsinh((np.array([view.low, view.high]) - middle) / core)
        count = np.ptp(ends) * core / width * min(1.3 * self.size ** (1 / 3), 40)
        return middle + core * np.sinh(np.linspace(ends[0], ends[1], int(np.clip(count, 8, 160)) + 1))


class PlotContext:
    def __init__(self, fit: Result) -> None:
        self.fit, self.columns, self.scaling = fit, fit.columns, fit._solution.equation.scaling
        self.axes = range(min(len(self.columns), _MOST_COLUMNS))
        self.all_snapshots = _snapshots(fit)
        self.snapshots = self._chosen(24 if len(self.columns) == 1 else 12)
        self.is_measured = not fit._solution.equation.measurement.is_ideal
        self.limits = fit._solution.equation.measurement.limits
        # The snapshots, with a guess at their true states in place of the rows.
        behind = {id(each.data_sample): each.data_sample for each in self.all_snapshots}
        behind = {key: each.behind(fit._solution, unseen=True) for key, each in behind.items()}
        self.states = [each._replace(data_sample=behind[id(each.data_sample)]) for each in self.all_snapshots]
        self.coordinates, self.population = fit._coordinates, fit._solution.equation.population
        self.true_axes = range(min(len(self.coordinates), _MOST_COLUMNS))  # with the hidden ones
        law = fit._solution.law
        self.particles = law if isinstance(law, ParticleLaw) else None
        begin = min(self.snapshots[0].time, self.scaling.to_t(law.earliest)) if law.earliest else fit.span[0]
        self.even_times = np.linspace(begin, fit.span[1], {1: 61, 2: 25}.get(len(self.columns), 13))
        unit = fit._summary["data"]["source"].get("time_unit")
        self.time_label = f"time ({unit})" if unit else "time"

    @cached_property
    def views(self) -> list[PlotAxis]:
        """Of the true states. Only the model knows where the hidden ones are."""
        views = [self.view(axis, self.states) for axis in self.axes]
        for axis in self.true_axes[len(views) :]:
            reaches = np.quantile(self.even_samples[..., axis], [0.002, 0.998], axis=1)
            views.append(axis_around(f"{self.coordinates[axis]} (hidden)", reaches))
        return views

    @cached_property
    def even_samples(self) -> np.ndarray:
        """The model's particles at the even times, as `Fit.sample` gives them."""
        densities, shown = [self._densities[time] for time in self.even_times.tolist()], self.fit._solution.shown
        return np.array([shown(each.sample(_SAMPLED, np.random.default_rng(0))) for each in densities])

    def view(self, axis: int, snapshots: list[PlottedSnapshot], tails: bool = False) -> PlotAxis:
        reaches = np.array([snapshot.reach(axis, tails) for snapshot in snapshots])
        margin = 0.06 * (np.ptp(reaches) or 10 * self.scaling.scale[axis])
        return PlotAxis(self.columns[axis], float(reaches.min() - margin), float(reaches.max() + margin))

    def histogram(
        self, snapshot: PlottedSnapshot, axis: int, view: PlotAxis, tails: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The data's edges and densities."""
        edges = self._between_values(axis, snapshot.edges(axis, view, tails))
        return edges, snapshot.data_sample.histogram(snapshot.position, axis, edges)

    def pdf(self, time: float, points: np.ndarray, *axes: int) -> np.ndarray:
        """In the user's units, at an even time or a shown snapshot's."""
        z = self.scaling.to_z(points.reshape(len(points), -1), list(axes))
        return self._densities[time].pdf(z, axes) / self.scaling.scale[list(axes)].prod()

    def recorded_pdf(self, time: float, points: np.ndarray, *axes: int) -> np.ndarray:
        """Likewise, of what the instrument would record at a shown snapshot's time."""
        if not self.is_measured:
            return self.pdf(time, points, *axes)
        z = self.scaling.to_z(points.reshape(len(points), -1), list(axes))
        return self._recorded[time].pdf(z, axes) / self.scaling.scale[list(axes)].prod()

    def recorded_histogram(self, time: float, axis: int, edges: np.ndarray) -> np.ndarray:
        """The density in each bin, in which a pile at a limit shows as it does in the data."""
        return (
            np.histogram(self._recorded_rows[time][:, axis], edges)[0] / len(self._recorded_rows[time]) / np.diff(edges)
        )

    def has_piles(self, axis: int) -> bool:
        """Whether single values hold a share of the rows."""
        limits = self.limits
        if "absorb" in self._recorded_bounds.ends[axis]:
            return True
        return limits is not None and bool(limits.lattices[axis] or np.isfinite(limits.saturation[:, axis]).any())

    def _between_values(self, axis: int, edges: np.ndarray) -> np.ndarray:
        """The nearest edges that lie between rounded values, and that end a bin where the rows end."""
        bounds = self._recorded_bounds
        walls = self.scaling.centre[axis] + self.scaling.scale[axis] * bounds.places[:, axis]
        if self.limits and (lattice := self.limits.lattices[axis]):
            index = lattice.index(edges)
            every = 1 if lattice.transform[0] else max(round(float(np.diff(index).min())), 1)
            cuts = np.unique(np.round(index / every)) * every
            if (is_piled := bounds.of_kind("absorb")[:, axis]).any():  # a pile gets a bin of its own
                first, last = lattice.index(walls).round()
                cuts = np.union1d(
                    cuts.clip(first, last + 1), np.array([[first, first + 1], [last, last + 1]])[is_piled]
                )
            found = lattice.at(cuts - 0.5)
            return found[np.isfinite(found)] if np.isfinite(found).sum() > 2 else edges
        ranges = [self.limits.window[:, axis], self.limits.saturation[:, axis]] if self.limits else []
        ends = np.array([*ranges, walls]) + np.array([-1e-9, 1e-9]) * np.ptp(edges)
        edges = edges.copy()
        for end in ends[(edges[0] < ends) & (ends < edges[-1])]:
            edges[np.abs(edges - end).argmin()] = end
        return edges

    @cached_property
    def _recorded_bounds(self) -> Bounds:
        equation = self.fit._solution.equation
        return recorded_bounds(equation) if equation.measurement.steps else equation.bounds

    @cached_property
    def _recorded(self) -> dict[float, RecordedDensity]:
        times, solution = [snapshot.time for snapshot in self.snapshots], self.fit._solution
        if not self.particles:
            return dict(zip(times, solution.recorded(solution.scaled_times(times)), strict=True))
        equation, coefficients = solution.equation, solution.coefficients
        return {t: RecordedDensity(equation, coefficients, self._densities[t], self.scaling.to_s(t)) for t in times}

    @cached_property
    def _recorded_rows(self) -> dict[float, np.ndarray]:
        count = _RECORDED_NUMBERS // len(self.columns)
        return {time: density.rows(count, np.random.default_rng(0)) for time, density in self._recorded.items()}

    def omissions(self, snapshots: bool = True) -> str:
        """Sentences for a caption."""
        text = ""
        if snapshots and len(self.snapshots) < len(self.all_snapshots):
            text += f" {len(self.snapshots)} of {len(self.all_snapshots):,} snapshots are shown, the worst among them."
        if len(self.axes) < len(self.columns):
            text += f" The first {len(self.axes)} of {len(self.columns)} columns are shown."
        return text

    @cached_property
    def _densities(self) -> dict[float, Density]:
        times, solution = (
            np.unique([*self.even_times, *(snapshot.time for snapshot in self.snapshots)]),
            self.fit._solution,
        )
        scaled = solution.scaled_times(times)
        found = (
            particle_series(self.particles, solution.equation, solution.coefficients, scaled)
            if self.particles
            else solution.densities(scaled)
        )
        if len(self.columns) > 2 and not self.particles:
            # A network's marginals are integrals, which cost far more than a picture needs.
            rng, count, bounds = np.random.default_rng(0), 3 * _SAMPLED, solution.equation.bounds
            found = [SmoothedCloud(each.sample(count, rng), 4 * count, bounds) for each in found]
        return dict(zip(times.tolist(), found, strict=True))

    def _chosen(self, most: int) -> list[PlottedSnapshot]:
        snapshots = self.all_snapshots
        if len(snapshots) <= most:
            return snapshots
        worst = max(self.fit._summary["snapshots"], key=lambda each: (each["distance"] or 0) / (each["expected"] or 1))
        even = np.linspace(0, len(snapshots) - 1, most - 2).round()
        return [
            snapshot
            for i, snapshot in enumerate(snapshots)
            if i in even or snapshot.held_out or snapshot.time == worst["time"]
        ]


def _snapshots(fit: Result) -> list[PlottedSnapshot]:
    data_samples = [fit._data_sample] if fit._held_out is None else [fit._data_sample, fit._held_out]
    found = {
        float(time): (data_sample, position)
        for data_sample in data_samples
        for position, time in enumerate(data_sample.times)
    }
    times = sorted(found)
    return [
        PlottedSnapshot(*found[time], time, label, found[time][0] is not fit._data_sample)
        for time, label in zip(times, distinct(times), strict=True)
    ]
