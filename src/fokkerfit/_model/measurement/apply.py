"""An equation's instrument at work on particles: forward to rows of data, and roughly backward."""

from functools import partial

import jax
import numpy as np

from ..._runtime import map_rows
from ..arrays import Array, Scalar
from ..clouds import peak_width
from ..equation import Equation, chunk_rows
from .batch import BatchEffects
from .step import Chance

_SHARPEST = 0.3


def passed_on(
    equation: Equation, coefficients: Array, z: Array, s: Scalar, chances: Chance
) -> tuple[list[Array], Scalar]:
    """One particle's value after each step, and its weight. For compiled code; `chances` has a row for each step."""
    values, weight = [], 1.0
    for number, step in enumerate(equation.measurement.steps):
        chance = Chance(chances.normal[number], chances.uniform[number])  # pyright: ignore[reportArgumentType]
        z, factor = step.drawn(coefficients[equation.of_step(number)], equation.place(coefficients, z, s), chance)
        values, weight = [*values, z], weight * factor
    return values, weight


def chances_for(equation: Equation, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The fields of a `Chance`, for each particle and step."""
    shape = (count, len(equation.measurement.steps))
    return rng.standard_normal((*shape, equation.dimension)), rng.random(shape)


def stages_after(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """The particles as they are, and then after each step."""
    if not equation.measurement.steps:
        return [z]

    def run(rows: np.ndarray, *chances: np.ndarray) -> jax.Array:
        return _stages(equation, coefficients, rows, np.float64(s), Chance(*chances))

    return [z, *map_rows(run, chunk_rows(z), z, *chances_for(equation, len(z), rng)).swapaxes(0, 1)]


def recorded_rows(
    equation: Equation, coefficients: np.ndarray, z: np.ndarray, s: float, rng: np.random.Generator
) -> np.ndarray:
    """What is written down for these particles, in the user's units. With a window that is fewer rows."""
    x, limits = equation.scaling.to_x(stages_after(equation, coefficients, z, s, rng)[-1]), equation.measurement.limits
    return x if limits is None else limits.recorded(x)


def stages_before(
    equation: Equation, coefficients: np.ndarray, rows: np.ndarray, s: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Clouds that look like `stages_after`, from recorded rows. They only serve layouts and starts."""
    scaling, limits = equation.scaling, equation.measurement.limits
    stages = [rows if limits is None else scaling.to_z(limits.undone(scaling.to_x(rows), rng))]
    for number in reversed(range(len(equation.measurement.steps))):
        cloud = undone(equation, number, coefficients, stages[0], s)
        if equation.measurement.steps[number].blurs:  # what is much sharper than its record is an artefact of the guess
            least = _SHARPEST * peak_width(stages[0])
            cloud = cloud + least * (peak_width(cloud) < least) * rng.standard_normal(cloud.shape)
        stages.insert(0, cloud)
    return stages


def undone(equation: Equation, number: int, coefficients: np.ndarray, rows: np.ndarray, s: float) -> np.ndarray:
    normal = partial(normals, equation, number, coefficients, s=s)
    own, place = coefficients[equation.of_step(number)], equation.place(coefficients, rows, s)
    return equation.measurement.steps[number].undone(own, place, normal)


def normals(
    equation: Equation, number: int, coefficients: np.ndarray, z: np.ndarray, s: Scalar
) -> tuple[np.ndarray, np.ndarray]:
    """The means and the variances that one step gives these values."""
    times = np.broadcast_to(np.asarray(s, float), len(z))
    both = map_rows(lambda *rows: _normals(equation, number, coefficients, *rows), 1024, z, times)
    return both[:, 0], both[:, 1]


def true_times(equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> np.ndarray:
    """When the snapshots with these scaled times were really taken."""
    for number, step in enumerate(equation.measurement.steps):
        if isinstance(step, BatchEffects) and "time" in step.kinds:
            own = coefficients[equation.of_step(number)]
            return times + np.array([step.effects("time", own, equation.scaling, time) for time in times]).ravel()
    return times


def with_effects_drawn(equation: Equation, coefficients: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The coefficients of one more experiment, whose snapshots have random effects of their own."""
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
        own, place = coefficients[equation.of_step(number)], equation.place(coefficients, z, s)
        return jax.numpy.stack(equation.measurement.steps[number].normal(own, place))

    return jax.vmap(one)(z, s)
