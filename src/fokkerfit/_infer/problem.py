"""The scaled problem: what a method is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._data import Snapshots
from .._errors import InputError
from .._model.build import build_equation
from .._model.clouds import thinned
from .._model.equation import Equation
from .._model.initial import InitialLaw, initial_law
from .._model.model import Model
from .._model.parameter_map import ParameterMap
from .._model.scaling import Scaling

FEWEST_ROWS = 10


@dataclass(frozen=True)
class Problem:
    """Snapshots and equation in scaled units, in which the span is 0 to 1."""

    model: Model
    equation: Equation
    times: np.ndarray
    clouds: tuple[np.ndarray, ...]
    initial: InitialLaw | None  # at time 0, if the user knows it
    seed: int = 0
    steps: int | None = None  # the optimiser's limit
    tune: Mapping[str, Any] = field(default_factory=dict)  # experts' overrides
    progress: Callable[[str], None] = lambda message: None

    @property
    def dimension(self) -> int:
        return self.equation.dimension

    @property
    def counts(self) -> np.ndarray:
        return np.array([len(cloud) for cloud in self.clouds])

    @cached_property
    def parameter_map(self) -> ParameterMap:
        return ParameterMap.of(self.equation)

    @cached_property
    def samples(self) -> tuple[np.ndarray, ...]:
        """Enough of each snapshot for its quantiles and shape."""
        return tuple(thinned(cloud, 30_000) for cloud in self.clouds)

    @cached_property
    def ordered(self) -> tuple[np.ndarray, ...]:
        """The snapshots, sorted where they lie on a line, which makes looking them up on a mesh much faster."""
        return tuple(np.sort(cloud, axis=0) for cloud in self.clouds) if self.dimension == 1 else self.clouds

    @cached_property
    def _usual_probes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.probes(512)

    def probes(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Typical places and times of the data."""
        if count is None:
            return self._usual_probes
        parts = [thinned(cloud, -(-count // len(self.times))) for cloud in self.samples]
        return np.concatenate(parts)[-count:], np.repeat(self.times, [len(part) for part in parts])[-count:]

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])


def scaled_problem(data: Snapshots, model: Model, seed: int = 0, **options: Any) -> Problem:
    """Scale the data and bind the model to its columns. `options` are the last fields of `Problem`."""
    first, last = float(data.times[0]), float(data.times[-1])
    span = model.span or (first, last)
    if first < span[0] or last > span[1]:
        raise InputError(
            f"The span {span[0]:g},{span[1]:g} does not hold all snapshots ({first:g} to {last:g}). "
            "Widen --span, or leave those snapshots out."
        )
    if model.columns and tuple(model.columns) != data.columns:
        raise InputError(
            f"The model is for the columns {', '.join(model.columns)}, and the data have {', '.join(data.columns)}. "
            "Choose and name the data's columns with --columns."
        )
    for time, cloud in data.items():
        if len(cloud) < FEWEST_ROWS:
            raise InputError(
                f"The snapshot at time {time:g} has {len(cloud)} row(s), and a snapshot needs {FEWEST_ROWS}. "
                "Check the time column, round the times into groups, or leave that time out."
            )
    scaling = Scaling.around(data.points, span)
    for column, scale, centre in zip(data.columns, scaling.scale, scaling.centre, strict=True):
        if not scale > 1e-13 * abs(centre):
            raise InputError(f"The column {column!r} is constant. Leave it out with --columns.")
    clouds = tuple(scaling.to_z(cloud) for cloud in data.points)
    equation = build_equation(model, data.columns, scaling, clouds, seed)
    initial = None if model.initial is None else initial_law(model.initial, data.columns).scaled(scaling)
    problem = Problem(model, equation, scaling.to_s(data.times), clouds, initial, seed, **options)
    if initial is not None and span[0] == first:
        raise InputError(
            f"--initial is the law at the start of the span, which is the first snapshot's time ({first:g}). "
            f"Say when that law held, as in --span T0,{last:g} with T0 below {first:g}, or drop --initial."
        )
    if len(data) == 1 and initial is None and equation.size > len(model.fix):
        raise InputError(
            "One snapshot cannot reveal an equation with unknowns. Add snapshots at other times, give the law at an "
            "earlier time with --initial and --span, or fix every parameter with --fix."
        )
    return problem
