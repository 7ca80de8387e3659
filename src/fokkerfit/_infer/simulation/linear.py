"""The whitened moments, linearised in the optimiser's coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from ..coordinates import Coordinates
from ..optimiser import Constraints, Paraboloid, minimise
from .weights import Weights


def slot_map(slots: np.ndarray, coordinates: Coordinates) -> sparse.csr_array:
    """The matrix from a move of the position to the move in every (block, slot)."""
    basis = sparse.csr_array(np.vstack([coordinates.basis, np.zeros(coordinates.size)]))
    return sparse.csr_array(basis[slots.ravel()])


@dataclass(frozen=True)
class Spectrum:
    """Directions of unit apparent information, and the share of it that is real."""

    directions: np.ndarray
    duals: np.ndarray  # a move's components along the directions are duals.T @ move
    shares: np.ndarray

    @staticmethod
    def of(apparent: np.ndarray, spurious: np.ndarray) -> "Spectrum":
        if not len(apparent):
            return Spectrum(apparent, apparent, np.zeros(0))
        apparent = apparent + np.diag(1e-11 * np.diag(apparent) + 1e-10)
        shares, directions = eigh(spurious, apparent)
        return Spectrum(directions, apparent @ directions, 1 - shares)

    @cached_property
    def curvature(self) -> np.ndarray:
        """The real information, kept positive enough to step with."""
        return (self.duals * self.shares.clip(0.5)) @ self.duals.T

    def real(self, penalty: np.ndarray) -> np.ndarray:
        """The shares, put at next to nothing where they are mostly noise. A prior's part is always real."""
        return np.maximum(self.shares * np.clip((self.shares - 0.2) / 0.3, 0, 1), penalty @ self.directions**2).clip(
            1e-3
        )

    def errors(self, penalty: np.ndarray) -> np.ndarray:
        """Independent errors of the position, as columns, if the weights are the moments' true precision."""
        return self.directions / self.real(penalty)


class Linear:
    """Noise in simulated slopes looks like information. The two halves' disagreement measures how much."""

    def __init__(self, halves: np.ndarray, weights: Weights, to_slots: sparse.csr_array) -> None:
        self.halves, self.weights, self._to_slots = halves, weights, to_slots
        self.slopes = weights.whiten((halves[0] + halves[1]) / 2)

    def gram(self, columns: np.ndarray) -> np.ndarray:
        """The inner products of columns that are laid out as the slopes are."""
        stacked = _by_block(columns)
        blocks = [block.T @ block for block in stacked]
        matrix = blocks[0] if len(blocks) == 1 else sparse.block_diag(blocks, format="csr")
        product = self._to_slots.T @ (self._to_slots.T @ matrix).T
        return product if isinstance(product, np.ndarray) else product.toarray()

    @cached_property
    def information(self) -> np.ndarray:
        return self.gram(self.slopes)

    def gather(self, by_slot: np.ndarray) -> np.ndarray:
        """From (blocks, slots, columns) to (coordinates, columns)."""
        return self._to_slots.T @ by_slot.reshape(by_slot[..., 0].size, by_slot.shape[2])

    def scores(self, white: np.ndarray) -> np.ndarray:
        """The slopes' inner products with columns of whitened moments."""
        return self.gather(_by_block(self.slopes).mT @ _by_block(white))

    def effects(self, moves: np.ndarray) -> np.ndarray:
        """What columns of moves do to the whitened moments."""
        return self.slopes @ (self._to_slots @ moves).reshape(*self.slopes.shape[1::2], moves.shape[1])

    def spectrum(self, penalty: np.ndarray) -> Spectrum:
        """`penalty` is a prior's precision, which counts as real."""
        return Spectrum.of(self.information + np.diag(penalty), self.spurious)

    @property
    def spurious(self) -> np.ndarray:
        return self.gram(self.weights.whiten((self.halves[0] - self.halves[1]) / 2))


def real_part(score: np.ndarray, apparent: np.ndarray, spurious: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The score and the information that are left without the noise in the slopes."""
    spectrum = Spectrum.of(apparent + np.diag(1e-9 * np.diag(apparent) + 1e-9), spurious)
    duals, real = spectrum.duals, spectrum.real(np.zeros(len(score)))
    return duals * real @ (score @ spectrum.directions), duals * real**2 @ duals.T


class Linearisation(NamedTuple):
    """The moments near one position."""

    white: np.ndarray  # simulated less observed, whitened
    linear: Linear
    spectrum: Spectrum


def newton(
    local: Linearisation, position: np.ndarray, limits: Constraints, strengths: np.ndarray
) -> tuple[np.ndarray, float]:
    """The step that solves the estimating equations within the bounds, and its length in standard errors."""
    if not len(position):
        return position, 0.0
    spectrum, scores = local.spectrum, local.linear.scores(local.white[..., None])[:, 0]
    model = Paraboloid(position, scores, spectrum.curvature - np.diag(limits.penalty(strengths)))
    end = minimise(model, position, limits, steps=4, strengths=strengths, learn_strengths=0, damping=1e-9)
    move = end.position - position
    return move, float(np.linalg.norm(spectrum.shares.clip(0) * (spectrum.duals.T @ move)))


def close_enough(freedom: float) -> float:
    """Half a standard error in all, or with many unknowns a tenth in each."""
    return max(0.5, 0.1 * np.sqrt(freedom))


def _by_block(columns: np.ndarray) -> np.ndarray:
    intervals, blocks, size, count = columns.shape
    return columns.swapaxes(0, 1).reshape(blocks, intervals * size, count)
