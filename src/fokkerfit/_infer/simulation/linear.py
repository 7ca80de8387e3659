"""The whitened moments, linearised in the optimiser's coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..coordinates import Coordinates
from ..engine.curvature import Curvature
from ..optimiser import Quadratic
from .weights import Weights


def slot_map(slots: np.ndarray, coordinates: Coordinates) -> sparse.csr_array:
    """Return the matrix from a move of the position to the move in every (block, slot)."""
    basis = sparse.csr_array(np.vstack([coordinates.basis, np.zeros(coordinates.size)]))
    return sparse.csr_array(basis[slots.ravel()])


@dataclass(frozen=True)
class Jacobian:
    """The derivatives of the whitened moments, from two independent halves of the paths.

    Their mean is the Jacobian J, and half their difference is a draw E of its noise.
    """

    halves: np.ndarray  # (2, intervals, blocks, features, slots), before whitening
    weights: Weights
    to_slots: sparse.csr_array

    @cached_property
    def slopes(self) -> np.ndarray:
        return self.weights.whiten((self.halves[0] + self.halves[1]) / 2)

    @property
    def noise(self) -> np.ndarray:
        return self.weights.whiten((self.halves[0] - self.halves[1]) / 2)

    @cached_property
    def information(self) -> np.ndarray:
        return self.gram(self.slopes)

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.information, self.gram(self.noise))

    def gram(self, columns: np.ndarray) -> np.ndarray:
        """Return the inner products of columns that are laid out as the slopes are."""
        blocks = [block.T @ block for block in _by_block(columns)]
        matrix = blocks[0] if len(blocks) == 1 else sparse.block_diag(blocks, format="csr")
        product = self.to_slots.T @ (self.to_slots.T @ matrix).T
        return product if isinstance(product, np.ndarray) else product.toarray()

    def gather(self, by_slot: np.ndarray) -> np.ndarray:
        """Turn an array (blocks, slots, columns) into one (coordinates, columns)."""
        return self.to_slots.T @ by_slot.reshape(by_slot[..., 0].size, by_slot.shape[2])

    def scores(self, white: np.ndarray) -> np.ndarray:
        """Return Jᵀr for the whitened moments r, or for columns of them on a last axis."""
        if white.ndim == 3:
            return self.scores(white[..., None])[:, 0]
        return self.gather(_by_block(self.slopes).mT @ _by_block(white))

    def in_slots(self, moves: np.ndarray) -> np.ndarray:
        """Turn columns of moves into an array (blocks, slots, columns), which the slopes can multiply."""
        return (self.to_slots @ moves).reshape(*self.halves.shape[2::2], moves.shape[1])

    def expansion(self, white: np.ndarray) -> "Expansion":
        return Expansion(half_square(white), self.scores(white), self.information, white, self)


@dataclass(frozen=True)
class Expansion(Quadratic):
    white: np.ndarray  # the simulated less the observed moments, whitened
    jacobian: Jacobian


def half_square(white: np.ndarray) -> float:
    return float(np.nan_to_num(np.square(white).sum() / 2, nan=np.inf))


def _by_block(columns: np.ndarray) -> np.ndarray:
    intervals, blocks, size, count = columns.shape
    return columns.swapaxes(0, 1).reshape(blocks, intervals * size, count)
