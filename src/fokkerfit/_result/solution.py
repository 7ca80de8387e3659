"""The numbers of a fit, in scaled units, whichever method found them."""

from collections.abc import Callable

import numpy as np

from .._errors import InputError
from .._forward.law import Density, Law
from .._forward.recorded import RecordedDensity
from .._model import formula
from .._model.equation import Equation
from .._model.measurement.apply import true_times
from .._model.records import record, saved, static


@saved("allowance", "moves mean root is_positive factor")
@record
class Allowance:
    """How far the coefficients would be off under one artefact that the audit cannot rule out."""

    moves: np.ndarray  # (coefficients, sizes of the artefact)
    mean: np.ndarray  # of those sizes
    root: np.ndarray  # of their covariance
    is_positive: bool = static(default=False)
    factor: float = 1.0  # on the counting errors

    def shifts(self, normals: np.ndarray) -> np.ndarray:
        """Of the coefficients, from a row of standard variates for each."""
        sizes = self.mean + normals @ self.root.T
        return (sizes.clip(0) if self.is_positive else sizes) @ self.moves.T


@saved("solution", "equation coefficients law errors quantile counting_only allowances")
@record
class Solution:
    equation: Equation
    coefficients: np.ndarray
    law: Law
    errors: np.ndarray | None  # as in `Uncertainty`; None where no honest figure exists
    quantile: float  # the half-width of a 95% interval, in standard errors
    counting_only: bool  # False where the covariance also holds the variation between replicates
    allowances: tuple[Allowance, ...] = ()

    def scaled_times(self, times: object) -> np.ndarray:
        """The user's time or times as a vector, none of them before the span."""
        moments = finite_times(times)
        scaled = self.equation.scaling.to_s(moments)
        if scaled.min() < -1e-9:
            origin = self.equation.scaling.origin
            raise InputError(
                f"The time {moments.min():.10g} is before the span, which starts at {origin:.10g}. "
                "A density cannot be run backward: fit again with a --span that starts earlier."
            )
        return np.maximum(scaled, 0)

    def densities(self, scaled_times: np.ndarray) -> list[Density]:
        """The law at times in any order."""
        distinct, position = np.unique(scaled_times, return_inverse=True)
        found = self.law.at(self.equation, self.coefficients, distinct)
        return [found[index] for index in position]

    def recorded(self, scaled_times: np.ndarray) -> list[RecordedDensity]:
        """What the instrument would record then. At a snapshot's own time that includes its batch effects."""
        equation, coefficients = self.equation, self.coefficients
        # A law that was fitted to a snapshot at the span's start holds when that one was really taken.
        first, *later = true_times(equation, coefficients, np.append(0, scaled_times))
        pairs = zip(self.densities((later - first).clip(0)), scaled_times, strict=True)
        return [RecordedDensity(equation, coefficients, density, time) for density, time in pairs]

    def rows(self, scaled_times: np.ndarray, observed: bool) -> list[Callable[[int, np.random.Generator], np.ndarray]]:
        """For each time, what draws particles in the user's units: as they are, or as they would be recorded."""
        if observed and not self.equation.measurement.is_ideal:
            return [density.rows for density in self.recorded(scaled_times)]
        shown = slice(self.equation.seen if observed else None)
        return [
            lambda n, rng, own=each: self.shown(own.sample(n, rng))[:, shown] for each in self.densities(scaled_times)
        ]

    def shown(self, particles: np.ndarray) -> np.ndarray:
        """As the user sees them: all coordinates in their own units, and then the number of any state."""
        equation = self.equation
        x, count = equation.to_x(particles[:, : equation.dimension]), len(equation.population.state_names)
        return np.column_stack([x, particles[:, -count - 1 : -1].argmax(axis=1)]) if count else x

    def in_state(self, z: np.ndarray, state: str | None) -> np.ndarray:
        """Typical particles of that state at these points. It may be left out if there are none."""
        population = self.equation.population
        if (state is None) != (not (states := population.state_names)) or state not in (*states, None):
            wanted = f"Name one of them, as in state={states[-1]!r}." if states else "Leave out `state`."
            raise InputError(f"This fit has {'the states ' + ', '.join(states) if states else 'no states'}. {wanted}")
        kind = [*[0.0] * population.traits, *(float(each == state) for each in states), 1.0]
        return np.hstack([z, np.tile(kind, (len(z), 1))]) if states else z

    def drift_time(self, time: float | None) -> float:
        """The scaled time at which to read the equation's terms. It may be left out where it does not matter."""
        if time is not None:
            return float(self.equation.scaling.to_s(one_time(time)))
        if self.changes_with_time(noise_too=False):
            raise InputError("This drift depends on time. Say when, with --time.")
        return 0.0

    def changes_with_time(self, noise_too: bool = True) -> bool:
        """By trial, since that is the only way to learn it of a function."""
        equation, rng = self.equation, np.random.default_rng(0)
        if not equation.depends_on_time:
            return False
        growth = equation.population.growth
        others = (
            equation.motion_formulas[len(equation.drift.formulas) :] if noise_too else growth.formulas if growth else ()
        )
        if any("t" in formula.names(tree) for tree in others):
            return True
        z = rng.normal(size=(256, equation.dimension))
        first, later = (equation.velocities(self.coefficients, z, s) for s in (0.0, rng.uniform(0, 2, len(z))))
        return not np.array_equal(first, later, equal_nan=True)


def finite_times(times: object) -> np.ndarray:
    try:
        moments = np.array(times, float).reshape(-1)
    except (TypeError, ValueError):
        moments = np.zeros(0)
    if not moments.size or not np.isfinite(moments).all():
        raise InputError(f"A time must be a finite number, not {times!r}.")
    return moments


def one_time(time: object) -> float:
    if len(moments := finite_times(time)) != 1:
        raise InputError(f"Give one time here, not {len(moments)}.")
    return float(moments[0])
