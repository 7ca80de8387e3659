"""An equation's instrument at work on particles: forward to rows of data, and roughly backward."""

from functools import partial

import jax
import numpy as np

from ..._formula import Name, names
from ..._runtime import map_rows
from ..arrays import Array, Scalar
from ..clouds import peak_width
from ..equation import Equation, chunk_rows
from ..population.walls import Bounds
from .batch import BatchEffects
from .response import Response
from .step import Chance

_SHARPEST = 0.3


def passed_on(
    equation: Equation, coefficients: Array, z: Array, s: Scalar, chances: Chance, is_weighted: bool = False
) -> tuple[list[Array], Scalar]:
    """Return one particle's value after each step, and its weight. `chances` has a row for each step."""
    values, weight = [], 1.0
    for number, step in enumerate(equation.measurement.steps):
        chance = Chance(chances.normal[number], chances.uniform[number])  # pyright: ignore[reportArgumentType]
        draw = step.weighted if is_weighted else step.drawn
        z, factor = draw(coefficients[equation.of_step(number)], equation.seen_place(coefficients, z, s), chance)
        z = recorded_bounds(equation).wrapped(z, jax.numpy)
        values, weight = [*values, z], weight * factor
    return values, weight


def recorded_bounds(equation: Equation) -> Bounds:
    """Return the walls of the recorded values, which are only periods.

    An angle is recorded within its range, whatever blurs it, unless `--measure` makes something else of it.
    """
    bounds, response = equation.bounds.on(slice(equation.seen)), equation.measurement.step(Response)
    is_angle = bounds.of_kind("periodic")[0]
    if response:
        is_angle &= [tree == Name(name) for tree, name in zip(response.formulas, equation.columns, strict=False)]
    ends = tuple(("periodic", "periodic") if repeats else ("", "") for repeats in is_angle)
    return Bounds(bounds.places + np.where(is_angle, 0, [[-np.inf], [np.inf]]), ends)


def reads_unseen(equation: Equation) -> bool:
    """Return whether what is recorded depends on more than the measured coordinates, as only `--measure` can."""
    response = equation.measurement.step(Response)
    return response is not None and not set(names(*response.formulas)).isdisjoint(equation.population.unseen_names)


def chances_for(equation: Equation, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw the fields of a `Chance`, for each particle and step."""
    shape = (count, len(equation.measurement.steps))
    return rng.standard_normal((*shape, equation.seen)), rng.random(shape)


def stages_after(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return the particles' measured coordinates as they are, and then after each step."""
    if not equation.measurement.steps:
        return [z[:, : equation.seen]]

    def run(rows: np.ndarray, *chances: np.ndarray) -> jax.Array:
        return _stages(equation, coefficients, rows, np.float64(s), Chance(*chances))

    stages = map_rows(run, chunk_rows(z), z, *chances_for(equation, len(z), rng))
    return [z[:, : equation.seen], *stages.swapaxes(0, 1)]


def recorded_rows(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: float, rng: np.random.Generator
) -> np.ndarray:
    """Return what is written down for these particles, in the user's units. With a window that is fewer rows."""
    rows, limits = stages_after(equation, coefficients, z, s, rng)[-1], equation.measurement.limits
    x = equation.seen_scaling.to_x(rows) if equation.measurement.steps else equation.to_x(rows)
    return x if limits is None else limits.recorded(x)


def stages_before(
    equation: Equation, coefficients: np.ndarray, rows: np.ndarray, s: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Guess clouds like those of `stages_after` from recorded rows. They serve only layouts and starts."""
    scaling, limits = equation.seen_scaling, equation.measurement.limits
    stages = [rows if limits is None else scaling.to_z(limits.undone(scaling.to_x(rows), rng))]
    for number in reversed(range(len(equation.measurement.steps))):
        cloud = undone(equation, number, coefficients, stages[0], s)
        if equation.measurement.steps[number].blurs:  # what is much sharper than its record is an artefact of the guess
            least = _SHARPEST * peak_width(stages[0])
            cloud = cloud + least * (peak_width(cloud) < least) * rng.standard_normal(cloud.shape)
        stages.insert(0, cloud)
    if equation.population.walls and not equation.measurement.is_ideal:
        stages[0] = equation.bounds.on(slice(equation.seen)).folded(stages[0])
    return stages


def undone(equation: Equation, number: int, coefficients: np.ndarray, rows: np.ndarray, s: float) -> np.ndarray:
    """Guess the values before step `number` from the `rows` after it."""
    normal = partial(normals, equation, number, coefficients, s=s)
    place = equation.seen_place(coefficients, rows, s)
    return equation.measurement.steps[number].undone(coefficients[equation.of_step(number)], place, normal)


def normals(
    equation: Equation, number: int, coefficients: np.ndarray, z: np.ndarray, s: Scalar
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and the variances that one step gives these values."""
    times = np.broadcast_to(np.asarray(s, float), len(z))
    both = map_rows(lambda *rows: _normals(equation, number, coefficients, *rows), 1024, z, times)
    return both[:, 0], both[:, 1]


def true_times(equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return when the snapshots with these scaled times were really taken, given any errors of timing."""
    for number, step in enumerate(equation.measurement.steps):
        if isinstance(step, BatchEffects) and "time" in step.kinds:
            effects = coefficients[equation.of_step(number)]
            return times + np.array([step.effects("time", effects, equation.scaling, time) for time in times]).ravel()
    return times


def with_effects_drawn(equation: Equation, coefficients: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the coefficients of one more experiment, whose snapshots have random effects of their own."""
    (effects, variances), drawn = equation.random_effects, coefficients.copy()
    drawn[effects] = np.sqrt(coefficients[variances]) * rng.standard_normal(len(effects))
    return drawn


@jax.jit
@partial(jax.vmap, in_axes=(None, None, 0, None, 0))
def _stages(equation: Equation, coefficients: Array, z: Array, s: Scalar, chances: Chance) -> jax.Array:
    return jax.numpy.stack(passed_on(equation, coefficients, z, s, chances)[0])


@partial(jax.jit, static_argnums=1)
def _normals(equation: Equation, number: int, coefficients: Array, z: Array, s: Array) -> jax.Array:
    def one(z: Array, s: Scalar) -> jax.Array:
        place = equation.seen_place(coefficients, z, s)
        return jax.numpy.stack(equation.measurement.steps[number].normal(coefficients[equation.of_step(number)], place))

    return jax.vmap(one)(z, s)
