"""Runs the compiled paths on any number of rows, in pieces of fixed size."""

from collections.abc import Iterator

import jax
import numpy as np

from ..._model.equation import Equation
from ..._model.population.growth import NeuralGrowth
from ..._runtime import padded_chunks
from ..affine import is_affine
from .draws import Leg, quantile_tables
from .paths import MOST_STEPS, backward_slopes, endpoints, forward_slopes, regressed
from .structure import is_separable, slot_table

_MANY = 200  # coefficients, from which it pays to multiply out their derivatives at the end
_FEW_AXES = 5  # up to which differentiated paths are cheap even for a linear drift
_FEW_STEPS = 16  # for which that has a kernel of its own, since it clears room for all of them


def power_of_two(value: float, least: int, most: int) -> int:
    """Round down to a power of two within these limits, so that few sizes are ever compiled."""
    return int(np.clip(2 ** np.floor(np.log2(max(value, 1))), least, most))


class Simulator:
    """The paths of one equation, with the precision, the pieces and the kind of derivative that suit it.

    A derivative is taken for each slot, not each coefficient: those that move independent axes share one.
    """

    def __init__(self, equation: Equation) -> None:
        self.equation, self.separable, self.slots = equation, is_separable(equation), slot_table(equation)
        self.dtype = np.dtype(np.float32 if _single_precision_is_safe(equation) else np.float64)
        dimension, slots = equation.dimension, self.slots.shape[1]
        self._backward = not self.separable and slots > 6 * dimension and not equation.population.unseen_names
        self.has_weights = not equation.population.is_plain
        self.most_steps = MOST_STEPS * (1 if self._backward or equation.population.is_plain else 4)
        self._directions = (self.slots.T[:, :, None] == np.arange(equation.size)).any(axis=1).astype(self.dtype)
        numbers = 65_536 if self.separable else 16_384  # at a time; a coupled model's features take more of the cache
        self._chunk = power_of_two(numbers / dimension, 128, 512 if self._backward else 1024)
        self._slope_chunk = power_of_two(100_000 / (dimension * max(slots, 1)), 4, min(self._chunk, 256))
        where = regressed(equation) if self._backward and slots > _MANY else slice(0, 0)
        self._skipped = where.start, where.stop
        self._equation = jax.tree.map(self._on_device, equation)
        # The cost of one coordinate's step, relative to a polynomial with Brownian noise.
        self.path_cost = equation.drift.cost + equation.has_jumps
        twice = equation.drift.is_gradient and equation.has_network  # differentiates a network
        # The cost of one path's derivatives over one step, in rough nanoseconds.
        self.is_affine = dimension > _FEW_AXES and is_affine(equation)
        self.slope_cost = 14.0 * dimension * max(slots, 1) * (3 if twice else 1)

    def _on_device(self, leaf: np.ndarray) -> jax.Array:
        return jax.device_put(np.asarray(leaf, self.dtype if np.asarray(leaf).dtype.kind == "f" else None))

    def ends(self, coefficients: np.ndarray, rows: np.ndarray, leg: Leg) -> Iterator[np.ndarray]:
        """Yield the endpoints (axes, 2, rows) of each row's two paths, piece by piece."""
        values = self._on_device(coefficients)
        for count, chunk, part in self._pieces(self._chunk, coefficients, rows, leg):
            ends = np.asarray(endpoints(self._equation, self.separable, values, chunk, part))
            yield ends.reshape(len(ends), 2, -1)[:, :, :count]

    def slopes(self, coefficients: np.ndarray, rows: np.ndarray, leg: Leg) -> tuple[np.ndarray, np.ndarray]:
        """Return the endpoints (axes, paths) and their derivatives (axes, paths, slots). A lost particle has none."""
        values, ends, tangents = self._on_device(coefficients), [], []
        for count, chunk, part in self._pieces(self._slope_chunk, coefficients, rows, leg):
            if self._backward:
                end, tangent = self._by_adjoint(values, chunk, part)
            else:
                end, tangent = forward_slopes(self._equation, self.separable, values, chunk, part, self._directions)
            kept = slice(None) if count == len(chunk) else np.arange(2 * len(chunk)) % len(chunk) < count
            ends.append(np.asarray(end)[:, kept])
            tangents.append(np.asarray(tangent)[:, kept])
        tangent = np.concatenate(tangents, axis=1)
        if not np.isfinite(tangent.sum()):
            tangent[~np.isfinite(tangent)] = 0
        return np.concatenate(ends, axis=1), tangent

    def _by_adjoint(self, values: jax.Array, rows: np.ndarray, leg: Leg) -> tuple[np.ndarray, np.ndarray]:
        """Run `backward_slopes`, and multiply out the derivatives that it gives as two factors."""
        (first, last), segments = self._skipped, int(leg.steps) + 1
        room = MOST_STEPS + 1 if first == last or segments > _FEW_STEPS else _FEW_STEPS
        results = backward_slopes(self._equation, values, rows, leg, self._skipped, room)
        ends, others, responses, regressors = map(np.asarray, results)
        if first == last:
            return ends, others
        tangents = np.empty((*ends.shape, others.shape[2] + last - first), others.dtype)
        tangents[..., :first], tangents[..., last:] = others[..., :first], others[..., first:]
        responses = responses[:segments].transpose(2, 1, 4, 0, 3).reshape(*ends.shape, len(ends), -1)
        regressors = regressors[:segments].swapaxes(0, 1).reshape(ends.shape[1], 2 * segments, -1)
        np.matmul(responses, regressors, out=tangents[..., first:last].reshape(*responses.shape[:3], -1))
        return ends, tangents

    def rows_of_paths(self, count: int) -> np.ndarray:
        """Return the row from which each path of `slopes` starts."""
        pieces = np.split(np.arange(count), np.arange(self._slope_chunk, count, self._slope_chunk))
        return np.concatenate([np.tile(piece, 2) for piece in pieces])

    @property
    def batch(self) -> int:
        """How many rows' derivatives to hold at once."""
        return 16 * self._slope_chunk

    def _pieces(
        self, size: int, coefficients: np.ndarray, rows: np.ndarray, leg: Leg
    ) -> Iterator[tuple[int, np.ndarray, Leg]]:
        """Yield the number of real rows in each padded piece, the piece, and its leg."""
        tables = quantile_tables(float(self._equation.alpha(coefficients)))
        begin, step, pace = np.array([leg.begin, leg.step, leg.pace], self.dtype)
        leg = leg._replace(begin=begin, step=step, pace=pace, tables=tables)
        for where, (chunk,) in padded_chunks(size, rows):
            yield where.stop - where.start, chunk.astype(self.dtype, copy=False), from_row(leg, where.start)


def from_row(leg: Leg, row: int) -> Leg:
    """Return the leg with the same random numbers, for the rows from this one on."""
    return leg._replace(key=leg.key + np.array([row, 0], np.uint32))


def _single_precision_is_safe(equation: Equation) -> bool:
    """Tell whether no formula is evaluated, and the user's units are of a moderate size."""
    sizes = np.append(equation.scaling.scale, equation.scaling.duration)
    is_plain = equation.drift.suits_single_precision and not equation.brownian.varies
    is_plain &= all(isinstance(part, NeuralGrowth) for part in equation.population.blocks.values())
    return is_plain and bool(np.all((sizes > 1e-3) & (sizes < 1e3)))
