"""What can be asked of a fitted equation and its law."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import checked_count
from .._errors import InputError
from .._forward.simulate import MOST_NUMBERS, survivors
from .._model.model import Model
from .._runtime import in_double_precision
from .._spelling import summary_for_caller
from . import fields, population
from .data_sample import DataSample
from .fields import Band
from .parameters import Parameter
from .points import as_points, whole_points
from .population import Fates
from .regions import Region, membership
from .solution import Solution, one_time

if TYPE_CHECKING:
    from .._checks import Check

Times = float | Sequence[float] | np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`Fit` without its presentation."""

    model: Model  # with every unknown fixed at its estimate
    _summary: dict[str, Any]
    _covariance: np.ndarray
    _solution: Solution
    _data_sample: DataSample
    _held_out: DataSample | None = None

    @property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return summary_for_caller(self._summary)

    @property
    def verdict(self) -> str:
        """`ok` or `warning`."""
        return self._summary["verdict"]

    @property
    def checks(self) -> Mapping[str, "Check"]:
        from .._checks import Check

        return MappingProxyType(
            {name: Check(**check) for name, check in summary_for_caller(self._summary["checks"]).items()}
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._summary["columns"])

    @property
    def span(self) -> tuple[float, float]:
        return tuple(self._summary["span"])

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return MappingProxyType({name: Parameter(**entry) for name, entry in self._summary["parameters"].items()})

    @property
    def covariance(self) -> np.ndarray:
        """In the order of `parameters`: 0 for a fixed one, and NaN where no honest figure exists."""
        return self._covariance.copy()

    @cached_property
    def _states(self) -> DataSample:
        """Where the particles behind the data were."""
        return self._data_sample.behind(self._solution, unseen=False)

    @in_double_precision
    def density(
        self, points: Any, time: Times, *, columns: Sequence[str] | None = None, observed: bool = False
    ) -> np.ndarray:
        """The fitted density of the population.

        Args:
            points: One row a point, or a dictionary or data frame by column.
            time: One time, or several. Past the span's end the density is a forecast.
            columns: Those of `points`. Fewer than the fit's ask for their marginal density.
            observed: Whether to describe what the instrument would record, in place of the true state.

        Returns:
            (n,) for one time, and (times, n) for several.
        """
        x, axes = as_points(points, self.columns, columns)
        solution, scaling = self._solution, self._solution.equation.scaling
        is_recorded = observed and not solution.equation.measurement.is_ideal
        densities = (solution.recorded if is_recorded else solution.densities)(solution.scaled_times(time))
        found = np.array([density.pdf(scaling.to_z(x, axes), tuple(axes)) for density in densities])
        return (found if np.ndim(time) else found[0]) / scaling.scale[axes].prod()

    @in_double_precision
    def sample(self, n: int, time: float, *, seed: int = 0, observed: bool = False) -> np.ndarray:
        """Particles from the fitted law.

        Args:
            n: How many.
            time: When. Past the span's end they are a forecast.
            seed: Of the random numbers.
            observed: Whether to describe what the instrument would record, in place of the true state.

        Returns:
            (n, d), in the order of `columns`.
        """
        count = checked_count(n, "The number of particles")
        rng = np.random.default_rng(checked_count(seed, "The seed", 0))
        if count * len(self.columns) > MOST_NUMBERS:
            raise InputError(f"That is more than {MOST_NUMBERS:,} numbers. Ask for fewer particles at a time.")
        (draw,) = self._solution.rows(self._solution.scaled_times(one_time(time)), observed)
        return survivors(draw(count, rng), one_time(time))

    @in_double_precision
    def drift(self, points: Any, time: float | None = None) -> np.ndarray:
        """The fitted drift, (n, d).

        Args:
            points: One row a point, with every state column.
            time: Needed only if the drift depends on it.
        """
        return fields.values(fields.drift_at, self._solution, whole_points(points, self.columns), time)

    @in_double_precision
    def drift_band(self, points: Any, time: float | None = None) -> Band:
        """The drift with its pointwise 95% band. `points` and `time` are as for `drift`.

        Returns:
            `value`, `low` and `high`, each (n, d), and `supported`, which is False where no data are near.
        """
        return fields.band(fields.drift_at, self._solution, self._states, whole_points(points, self.columns), time)

    @in_double_precision
    def potential(self, points: Any, time: float | None = None) -> np.ndarray:
        """V (n,), with drift = -∇V. `points` and `time` are as for `drift`.

        Unless a formula states it, V is 0 at the data's median.

        Raises:
            InputError: The drift need not be a gradient.
        """
        return fields.values(fields.potential_at, self._solution, whole_points(points, self.columns), time)

    @in_double_precision
    def potential_band(self, points: Any, time: float | None = None) -> Band:
        """The potential with its pointwise 95% band. `points`, `time` and the result are as for `drift_band`."""
        return fields.band(fields.potential_at, self._solution, self._states, whole_points(points, self.columns), time)

    @in_double_precision
    def stationary_density(self, points: Any, *, columns: Sequence[str] | None = None) -> np.ndarray:
        """The density (n,) at which the population would settle. `points` and `columns` are as for `density`.

        Raises:
            InputError: There is none, or there are more than two columns.
        """
        from .stationary import stationary_density

        x, axes = as_points(points, self.columns, columns)
        scaling = self._solution.equation.scaling
        return stationary_density(self._solution).pdf(scaling.to_z(x, axes), tuple(axes)) / scaling.scale[axes].prod()

    @in_double_precision
    def share(self, region: Region, times: Times, *, observed: bool = False) -> Band:
        """The share of the population in a region, with 95% intervals.

        Args:
            region: Text such as "x > 0 and -1 < y < 1", or a function from rows (n, d) to booleans.
            times: One time, or several.
            observed: Whether to describe what the instrument would record, in place of the true state.

        Returns:
            `value`, `low` and `high` for each time, and `supported`, which is False past the span.
        """
        inside, scaled = membership(region, self.columns), self._solution.scaled_times(times)
        return population.share(self._solution, self._data_sample, inside, scaled, observed)

    @in_double_precision
    def fates(
        self,
        points: Any,
        region: Region,
        time: float,
        *,
        start: float | None = None,
        n: int = 2000,
        paths: int = 0,
        seed: int = 0,
    ) -> Fates:
        """For a particle at each point, the probability of being in a region at a later time.

        Args:
            points: One row a point, with every state column.
            region: As for `share`.
            time: When the particles are counted.
            start: When they leave the points. The default is the span's start.
            n: The particles that are run from each point.
            paths: How many whole paths to keep from each point.
            seed: Of the random numbers.

        Returns:
            `probability` and its `stderr` from the simulation alone, and `paths` (points, paths, times, d) at `times`.
        """
        return population.fates(
            self._solution,
            whole_points(points, self.columns),
            membership(region, self.columns),
            (self.span[0] if start is None else one_time(start), one_time(time)),
            checked_count(n, "The number of particles"),
            checked_count(paths, "The number of paths", 0),
            checked_count(seed, "The seed", 0),
        )
