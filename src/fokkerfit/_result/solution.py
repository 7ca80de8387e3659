"""The numbers of a fit, in scaled units, whichever method found them."""

from collections.abc import Callable, Sequence

import numpy as np

from .._errors import InputError
from .._formula import names
from .._forward.law import Density, Law
from .._forward.recorded import RecordedDensity
from .._model.equation import Equation
from .._model.measurement.apply import true_times
from .._model.records import record, saved, static

Sampler = Callable[[int, np.random.Generator], np.ndarray]  # draws so many rows, in the user's units


@saved("allowance", "moves mean root is_positive factor")
@record
class Allowance:
    """How far the coefficients would be off under one artefact that the audit cannot rule out."""

    moves: np.ndarray  # (coefficients, sizes of the artefact): the effect of each size
    mean: np.ndarray  # of those sizes
    root: np.ndarray  # of their covariance
    is_positive: bool | tuple[bool, ...] = static(default=False)  # whether all sizes, or each, cannot be negative
    factor: float = 1.0  # by which the sampling errors grow

    def shifts(self, normals: np.ndarray) -> np.ndarray:
        """Return a shift of the coefficients for each row of standard normal variates."""
        sizes = self.mean + normals @ self.root.T
        return np.where(self.is_positive, sizes.clip(0), sizes) @ self.moves.T


@saved("solution", "equation coefficients law errors quantile counting_only allowances")
@record
class Solution:
    """A fitted equation with its distribution over time and its uncertainty, under one condition."""

    equation: Equation
    coefficients: np.ndarray
    law: Law
    errors: np.ndarray | None  # E, with the coefficients' covariance E Eᵀ; None where no honest figure exists
    quantile: float  # the half-width of a 95% interval, in standard errors
    counting_only: bool  # False where the covariance also holds the variation between replicates
    allowances: tuple[Allowance, ...] = ()

    @property
    def states(self) -> Sequence[str | None]:
        """The states that a question can be about. A model without any has the one entry None."""
        return self.equation.population.state_names or [None]

    def scaled_times(self, times: object) -> np.ndarray:
        """Return the user's time or times as a vector in scaled units, and refuse any that is before the span."""
        moments = finite_times(times)
        scaled = self.equation.scaling.to_s(moments)
        if scaled.min() < -1e-9:
            raise InputError(
                f"The time {moments.min():.10g} is before the span, which starts at "
                f"{self.equation.scaling.origin:.10g}. A density cannot be run backward: fit again with a --span that "
                "starts earlier."
            )
        return np.maximum(scaled, 0)

    def densities(self, scaled_times: np.ndarray) -> list[Density]:
        """Return the distribution of the true state at each time. The times may be in any order."""
        distinct, position = np.unique(scaled_times, return_inverse=True)
        densities = self.law.at(self.equation, self.coefficients, distinct)
        return [densities[index] for index in position]

    def recorded(self, scaled_times: np.ndarray) -> list[RecordedDensity]:
        """Return the distribution of what would be recorded. At a snapshot's own time it has its batch effects."""
        # An initial distribution that was fitted to a snapshot holds when that snapshot was really taken.
        first, *later = true_times(self.equation, self.coefficients, np.append(0, scaled_times))
        pairs = zip(self.densities((later - first).clip(0)), scaled_times, strict=True)
        return [RecordedDensity(self.equation, self.coefficients, density, time) for density, time in pairs]

    def pdf(self, density: Density | RecordedDensity, x: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        """Evaluate the density's marginal on these axes at the rows of `x`, all in the user's units."""
        scaling = self.equation.scaling
        z = scaling.to_z(x.reshape(len(x), -1), list(axes))
        return density.pdf(z, tuple(axes)) / scaling.scale[list(axes)].prod()

    def samplers(self, scaled_times: np.ndarray, observed: bool) -> list[Sampler]:
        """Return a sampler for each time: of the true particles, or of what would be recorded of them."""
        if observed and not self.equation.measurement.is_ideal:
            return [density.rows for density in self.recorded(scaled_times)]
        columns = slice(self.equation.seen if observed else None)
        return [
            lambda count, rng, density=density: self.shown(density.sample(count, rng))[:, columns]
            for density in self.densities(scaled_times)
        ]

    def shown(self, particles: np.ndarray) -> np.ndarray:
        """Return particles as the user sees them: the coordinates in their own units, and then any state's number."""
        x = self.equation.to_x(particles[:, : self.equation.dimension])
        count = len(self.equation.population.state_names)
        return np.column_stack([x, particles[:, -count - 1 : -1].argmax(axis=1)]) if count else x

    def kind(self, state: str | None) -> np.ndarray:
        """Return what follows the coordinates in a typical particle of that state: its traits, state and weight."""
        population = self.equation.population
        states = population.state_names
        if states and state not in states:
            raise InputError(
                f"This fit has the states {', '.join(states)}. Name one of them, as in state={states[-1]!r}."
            )
        if not states and state is not None:
            raise InputError("This fit has no states. Leave out `state`.")
        indicators = [name == state for name in states]
        return np.array([] if population.is_plain else [*np.zeros(population.traits), *indicators, 1.0])

    def in_state(self, z: np.ndarray, state: str | None) -> np.ndarray:
        """Return typical particles of that state at these points. Without states, a bare point stands for one."""
        kind = self.kind(state)
        return z if state is None else of_kind(z, kind)

    def drift_time(self, time: float | None) -> np.float64:
        """Return the scaled time at which to evaluate the drift. It may be left out if the drift does not change."""
        if time is None and self.changes_with_time(noise_too=False):
            raise InputError("This drift depends on time. Say when, with --time.")
        return np.float64(0 if time is None else self.equation.scaling.to_s(one_time(time)))

    def changes_with_time(self, noise_too: bool = True) -> bool:
        """Whether the equation changes with time; or, without `noise_too`, whether the drift or the growth does.

        The drift is tried at random places and times, since nothing else can show that of a Python function.
        """
        equation = self.equation
        if not equation.depends_on_time:
            return False
        growth = equation.population.growth
        others = growth.formulas if growth else ()
        if noise_too:
            others = equation.motion_formulas[len(equation.drift.formulas) :]
        rng = np.random.default_rng(0)
        z = rng.normal(size=(256, equation.dimension))
        first, later = (equation.velocities(self.coefficients, z, s) for s in (0.0, rng.uniform(0, 2, len(z))))
        return "t" in names(*others) or not np.array_equal(first, later, equal_nan=True)


def of_kind(z: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Return whole particles at these points, which all have the same `Solution.kind`."""
    return np.hstack([z, np.tile(kind, (len(z), 1))])


def finite_times(times: object) -> np.ndarray:
    """Return the user's time or times as a vector."""
    try:
        moments = np.array(times, float).reshape(-1)
    except (TypeError, ValueError):
        moments = np.zeros(0)
    if not moments.size or not np.isfinite(moments).all():
        raise InputError(f"A time must be a finite number, not {times!r}.")
    return moments


def one_time(time: object) -> float:
    """Return the user's time, and refuse several."""
    moments = finite_times(time)
    if len(moments) != 1:
        raise InputError(f"Give one time here, not {len(moments)}.")
    return float(moments[0])
