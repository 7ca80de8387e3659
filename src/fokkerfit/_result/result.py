"""What can be asked of a fitted equation and its distribution."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._arguments import checked_count
from .._data.cells import Cells, holds_cells
from .._errors import InputError
from .._forward.simulate import MOST_NUMBERS, survivors
from .._model.equation import Equation
from .._model.model import Model
from .._runtime import in_double_precision
from .._spelling import summary_for_caller
from . import fields, population
from .bridge import bridged_density, bridged_rows
from .conditions import ConditionFit, own_view, under
from .data_sample import DataSample
from .discrepancy import Discrepancy, predictions, residuals_of
from .fates import Fates, fates, possible_states
from .parameters import Parameter
from .points import as_points, whole_points
from .propagation import Band
from .regions import Inside, Region, membership
from .solution import Solution, finite_times, one_time
from .summary import is_audited

if TYPE_CHECKING:
    from .._checks import Check

Times = float | Sequence[float] | np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`Fit` without its presentation."""

    model: Model  # with every unknown fixed at its estimate
    _summary: dict[str, Any]
    _covariance: np.ndarray
    _conditions: tuple[ConditionFit, ...]  # a plain fit has one

    @property
    def _own(self) -> ConditionFit:
        """The fit's only condition. A joint fit is refused."""
        if self.model.condition:
            example = " ".join(f"--condition {column}={value}" for column, value in self._conditions[-1].labels.items())
            raise InputError(f"This fit has {len(self._conditions)} conditions. Choose one, as in {example}.")
        return self._conditions[0]

    @property
    def _solution(self) -> Solution:
        return self._own.solution

    @property
    def _data_sample(self) -> DataSample:
        return self._own.data_sample

    @property
    def _held_out(self) -> DataSample | None:
        return self._own.held_out

    @in_double_precision
    def given(self, labels: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """A joint fit under one condition, as a fit that can be asked anything. Its errors are the joint ones.

        Args:
            labels: The value of each label of `condition`, by name.
            **more: The same, as in `dose=3`. A number that the data lack is predicted, given `same_start` or `initial`.

        Raises:
            InputError: There is no such condition, and it cannot be predicted.
        """
        if not self.model.condition:
            raise InputError("This fit has no conditions to choose from. Ask it as it is.")
        if not isinstance(labels or {}, Mapping):
            raise InputError(f"Give each label by its name, as in given({self.model.condition[0]}=1), not {labels!r}.")
        chosen = under(self._conditions, self.model, {**(labels or {}), **more})
        return type(self)(*own_view(chosen, self._conditions, self.model, self._summary, self._covariance), (chosen,))

    def _each_condition(self) -> list[Self]:
        """Return a plain fit for each condition."""
        return [self.given(condition.labels) for condition in self._conditions] if self.model.condition else [self]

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
        """Each of the four checks by name, with its `status`, `value` and `message`."""
        from .._checks import Check

        return MappingProxyType(
            {name: Check(**check) for name, check in summary_for_caller(self._summary["checks"]).items()}
        )

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the measured coordinates."""
        return tuple(self._summary["columns"])

    @property
    def span(self) -> tuple[float, float]:
        """The times between which the equation was fitted."""
        return tuple(self._summary["span"])

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter by name, with its value, standard error and intervals."""
        return MappingProxyType({name: Parameter.of(entry) for name, entry in self._summary["parameters"].items()})

    @property
    def covariance(self) -> np.ndarray:
        """In the order of `parameters`: 0 for a fixed one, and NaN where no honest figure exists."""
        return self._covariance.copy()

    @property
    def _equation(self) -> Equation:
        """The equation's form, which all conditions share."""
        return self._conditions[0].solution.equation

    @property
    def _coordinates(self) -> tuple[str, ...]:
        """The columns, and then the hidden ones."""
        return self._equation.columns

    @property
    def _is_audited(self) -> bool:
        return is_audited(self._summary)

    @property
    def _noise_notes(self) -> tuple[str, ...]:
        """What an answer for single particles rests on, if the snapshots cannot vouch for the noise."""
        return tuple(filter(None, [self._summary["intervals"].get("noise_note")]))

    @cached_property
    def _predictions(self) -> dict[int, np.ndarray]:
        return predictions(self._solution, self._data_sample)

    @property
    def _earliest_time(self) -> float:
        """The first time at which the distribution is known. Particles have none before the first snapshot."""
        return float(self._equation.scaling.to_t(self._solution.law.earliest))

    def _inside(self, region: Region, observed: bool = False) -> Inside:
        """Return a test of rows, which are as `sample` gives them."""
        if observed:
            return membership(region, self.columns)
        return membership(region, self._coordinates, self._equation.population.state_names)

    @in_double_precision
    def _cells(self, source: Any) -> Cells:
        """Read the cells of an AnnData, each at the nearest state that the model allows."""
        cells = Cells.of(source, self.columns, self._summary["data"]["source"])
        return cells if self.model.condition else replace(cells, points=possible_states(self._solution, cells.points))

    def _points(self, points: Any) -> np.ndarray:
        return whole_points(self._cells(points).points if holds_cells(points) else points, self._coordinates)

    @cached_property
    def _states(self) -> DataSample:
        """A guess at the true states behind the recorded rows."""
        return self._data_sample.behind(self._solution, unseen=False)

    @cached_property
    def _usual_places(self) -> np.ndarray:
        """Scaled points that show where the particles were. Only the model knows that of a hidden coordinate."""
        solution, equation = self._solution, self._equation
        if not equation.population.hidden:
            return equation.scaling.to_z(np.concatenate(self._states.rows))
        rng, densities = np.random.default_rng(0), solution.densities(np.linspace(solution.law.earliest, 1, 8))
        return np.concatenate([density.sample(500, rng)[:, : equation.dimension] for density in densities])

    @in_double_precision
    def density(
        self,
        points: Any,
        time: Times,
        *,
        columns: Sequence[str] | None = None,
        observed: bool = False,
        bridge: bool = False,
    ) -> np.ndarray:
        """The fitted density of the population. What is stuck at an absorbing wall has none: ask `share` for it.

        Args:
            points: One row a point, or a dictionary or data frame by column.
            time: One time, or several. Past the span's end the density is a forecast.
            columns: Those of `points`. Fewer than the fit's ask for their marginal density. Hidden ones may be named.
            observed: Whether to describe what the instrument would record, in place of the true state.
            bridge: As for `sample`. It is then a kernel estimate, in one or two columns.

        Returns:
            (n,) for one time, and (times, n) for several.
        """
        known = self.columns if observed or bridge else self._coordinates
        x, axes = as_points(points, known, columns, len(self.columns))
        solution = self._solution
        if bridge:
            values = [bridged_density(solution, self._data_sample, moment, x, axes) for moment in finite_times(time)]
        else:
            is_recorded = observed and not solution.equation.measurement.is_ideal
            densities = (solution.recorded if is_recorded else solution.densities)(solution.scaled_times(time))
            values = [solution.pdf(density, x, axes) for density in densities]
        return np.array(values) if np.ndim(time) else values[0]

    @in_double_precision
    def sample(self, n: int, time: float, *, seed: int = 0, observed: bool = False, bridge: bool = False) -> np.ndarray:
        """Particles from the fitted distribution.

        Args:
            n: How many.
            time: When. Past the span's end they are a forecast.
            seed: Of the random numbers.
            observed: Whether to describe what the instrument would record, in place of the true state.
            bridge: Between two snapshots, correct the fitted motion so that it meets both. It implies `observed`.

        Returns:
            (n, d), in the order of `columns`. Unless `observed`, any hidden coordinates follow, and then the state, by
            its position in `model.states`.
        """
        count = checked_count(n, "The number of particles")
        rng = np.random.default_rng(checked_count(seed, "The seed", 0))
        if count * len(self.columns) > MOST_NUMBERS:
            raise InputError(f"That is more than {MOST_NUMBERS:,} numbers. Ask for fewer particles at a time.")
        if bridge:
            return bridged_rows(self._solution, self._data_sample, one_time(time), count, rng)
        (sample,) = self._solution.samplers(self._solution.scaled_times(one_time(time)), observed)
        return survivors(sample(count, rng), one_time(time))

    @in_double_precision
    def drift(self, points: Any, time: float | None = None, *, state: str | None = None) -> np.ndarray:
        """The fitted drift, (n, d), with the growth as one more column if there is one.

        Args:
            points: One row a point, with every state column, the hidden ones too; or an AnnData.
            time: Needed only if the drift depends on it. For an AnnData the default is each cell's own.
            state: Needed only if the model has states. A parameter that varies is at its median.
        """
        if holds_cells(points) and time is None and self._solution.changes_with_time(noise_too=False):
            cells = self._cells(points)
            return fields.drifts_at_times(self._solution, self._points(cells.points), cells.times(), state)
        return fields.values(fields.drift_at, self._solution, self._points(points), time, state)

    @in_double_precision
    def drift_band(self, points: Any, time: float | None = None, *, state: str | None = None) -> Band:
        """The drift with its pointwise 95% band. `points`, `time` and `state` are as for `drift`.

        Returns:
            `value`, `low` and `high`, each (n, d), and `supported`, which is False where no data are near.
        """
        return fields.band(fields.drift_at, self._solution, self._states, self._points(points), time, state)

    @in_double_precision
    def potential(self, points: Any, time: float | None = None, *, state: str | None = None) -> np.ndarray:
        """V (n,), with drift = -∇V. `points`, `time` and `state` are as for `drift`.

        Unless a formula states it, V is 0 at the data's median.

        Raises:
            InputError: The drift need not be a gradient.
        """
        return fields.values(fields.potential_at, self._solution, self._points(points), time, state)

    @in_double_precision
    def potential_band(self, points: Any, time: float | None = None, *, state: str | None = None) -> Band:
        """The potential with its 95% band. `points`, `time`, `state` and the result are as for `drift_band`."""
        return fields.band(fields.potential_at, self._solution, self._states, self._points(points), time, state)

    @in_double_precision
    def stationary_density(self, points: Any, *, columns: Sequence[str] | None = None) -> np.ndarray:
        """The density (n,) at which the population would settle. `points` and `columns` are as for `density`.

        Raises:
            InputError: There is none, or there are more than two columns.
        """
        from .stationary import stationary_density

        x, axes = as_points(points, self._coordinates, columns, len(self.columns))
        return self._solution.pdf(stationary_density(self._solution), x, axes)

    @in_double_precision
    def share(self, region: Region, times: Times, *, observed: bool = False) -> Band:
        """The share of the population in a region, with 95% intervals.

        Args:
            region: Text such as "x > 0 and -1 < y < 1", which may name states and hidden coordinates; or a
                function from rows, as `sample` gives them, to booleans.
            times: One time, or several.
            observed: Whether to describe what the instrument would record, in place of the true state.

        Returns:
            `value`, `low` and `high` for each time, and `supported`, which is False past the span.
        """
        inside, scaled = self._inside(region, observed), self._solution.scaled_times(times)
        strays = self._discrepancies(region, observed)
        return population.share(self._solution, self._data_sample.counts[0], inside, scaled, observed, strays)

    def _discrepancies(self, region: Region, observed: bool) -> list[Discrepancy]:
        """Return all that a share's band must hold, if the snapshots scatter about the model."""
        if not (self._summary["intervals"].get("scatter") or observed and self.model.batch):
            return []
        inside = None
        if observed or not (callable(region) and self._equation.population.unseen_names):
            with suppress(InputError):  # it names something that the rows do not show
                inside = self._inside(region, observed=True)
        listed = self._summary["snapshots"]
        residuals = residuals_of(self._data_sample, self._predictions if inside and listed else {}, inside)
        of_model = Discrepancy.of(self._solution, self._data_sample, listed, residuals)
        if self._solution.errors is not None:
            return [of_model]
        # Rows show the true state only through an ideal instrument.
        is_shown = listed and (observed or self._equation.measurement.is_ideal)
        return [of_model, of_model.without_the_model(self._data_sample, inside)] if inside and is_shown else []

    @in_double_precision
    def size(self, times: Times) -> Band:
        """The population's size, relative to the span's start, with 95% intervals.

        Args:
            times: One time, or several.

        Returns:
            As for `share`.

        Raises:
            InputError: The growth has a part that only measured sizes could show, and there were none.
        """
        return population.size(self._solution, self._solution.scaled_times(times), "sizes" in self._summary["model"])

    @in_double_precision
    def fates(
        self,
        points: Any,
        region: Region,
        time: float,
        *,
        start: Times | None = None,
        n: int = 2000,
        paths: int = 0,
        seed: int = 0,
    ) -> Fates:
        """For a particle at each point, the probability of being in a region at a later time.

        One that has escaped is in no region. With growth it is the share of the particle's descendants.

        Args:
            points: One row a point, with every state column, or an AnnData. Anything unseen that is left out is as
                it is there.
            region: As for `share`.
            time: When the particles are counted.
            start: When they leave the points: one time, or one for each point. The default is the span's start, or for
                an AnnData each cell's own time.
            n: The particles that are run from each point.
            paths: How many whole paths to keep from each point.
            seed: Of the random numbers.

        Returns:
            `probability` and its `stderr` from the simulation alone, and `paths` (points, paths, times, d) at `times`.
            `notes` says what they rest on.
        """
        if holds_cells(points):
            cells = self._cells(points)
            points, start = cells.points, cells.times() if start is None else start
        found = fates(
            self._solution,
            whole_points(points, self._coordinates, len(self.columns)),
            self._inside(region),
            finite_times(self.span[0] if start is None else start),
            one_time(time),
            checked_count(n, "The number of particles"),
            checked_count(paths, "The number of paths", 0),
            checked_count(seed, "The seed", 0),
        )
        found.notes = self._noise_notes
        return found
