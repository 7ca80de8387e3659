"""The Fokker–Planck residual, divided by p and averaged under p, at fixed collocation points."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._forward.stencils import jump_matrix, jump_matrix_slope
from ..._model.dynamics import expanded_terms
from ..._model.equation import Equation
from ..._model.terms import Terms, packed_slopes, packed_terms
from ..._runtime import map_rows, on_cores, padded_chunks
from .collocation import Collocation, Lines
from .law import NetworkLaw, with_time
from .moving_coordinates import Motion
from .network import Architecture, Local, residual_jacobian, residuals

# Past this size a residual counts linearly. In a young tail it is huge, and no network can follow it there.
_ROBUST = 1.0
# Where the flow is stiffer than this, the residual is a difference of huge terms, yet an error fades at once.
_STIFF = 4.0
_CHUNK = 512


class Residual(NamedTuple):
    residual: np.ndarray
    local: Local
    rates: np.ndarray  # (points, d)
    ratios: np.ndarray  # (points, d, nodes)
    jump_rows: np.ndarray  # likewise: the jump integral at each point, as weights on its lines


@dataclass(frozen=True)
class ResidualLoss:
    equation: Equation
    architecture: Architecture
    lines: Lines | None
    points: np.ndarray  # (ξ, τ)
    motion: Motion
    z: np.ndarray
    s: np.ndarray
    carried: np.ndarray  # the velocity of the moving coordinates themselves
    shares: np.ndarray  # each point's weight

    @staticmethod
    def at(equation: Equation, coefficients: np.ndarray, law: NetworkLaw, points: Collocation) -> "ResidualLoss":
        """Fix the points' places and weights. Where the flow is stiff a point counts for less."""
        motion = law.moving.motion(points.tau)
        z, s = motion.centre + motion.width * points.xi, law.moving.to_s(points.tau)
        carried = motion.drift / motion.width + points.xi * motion.growth
        stiffness = np.nan_to_num(packed_terms(equation, coefficients, z, s, expanded_terms)[:, -1]) * motion.pace
        shares, rows = points.shares / (1 + (stiffness / _STIFF) ** 2), with_time(points.xi, points.tau)
        return ResidualLoss(equation, law.architecture, points.lines, rows, motion, z, s, carried, shares)

    def _standardised(self, packed: np.ndarray, alpha: float, rows: slice = slice(None)) -> tuple[np.ndarray, ...]:
        """Return advection, diffusion, rates and the constant term in (ξ, τ); or their slopes, with one more axis."""
        terms, extra = Terms.unpack(packed[:, :-1]), (..., *[None] * (packed.ndim - 2))
        pace, width = self.motion.pace[rows, None], self.motion.width[rows]
        left, right = self.architecture.pairs
        halves = np.where(left == right, 0.5, 1.0)
        return (
            terms.velocity * (pace / width)[extra],
            terms.covariance[:, left, right] * (halves * pace / (width[:, left] * width[:, right]))[extra],
            terms.rates * (pace / width**alpha)[extra],
            packed[:, -1] * pace[:, 0][extra],
        )

    def evaluate(self, weights: np.ndarray, coefficients: np.ndarray) -> Residual:
        terms = np.nan_to_num(packed_terms(self.equation, coefficients, self.z, self.s, expanded_terms)).clip(-1e9, 1e9)
        alpha = float(self.equation.alpha(coefficients))
        advection, diffusion, rates, constant = self._standardised(terms, alpha)
        local = Local(self.points, (advection - self.carried).astype(np.float32), diffusion.astype(np.float32))
        narrow = weights.astype(np.float32)
        varying = map_rows(
            lambda *part: residuals(self.architecture, narrow, Local(*part)), _CHUNK, *map(np.asarray, local)
        )
        rows = self.lines.rows(jump_matrix, alpha) if self.lines else np.zeros((*rates.shape, 0))
        ratios = self.lines.ratios(weights) if self.lines else rows
        jumps = np.einsum("ni,nij,nij->n", rates, rows, ratios)
        return Residual(varying + constant - self.motion.growth.sum(axis=1) - jumps, local, rates, ratios, rows)

    def value(self, residual: np.ndarray) -> float:
        """Return the weighted sum of the pseudo-Huber loss 2c (√(r² + c²) - c), which is r² for a small residual."""
        return float(2 * _ROBUST * self.shares @ (np.hypot(residual, _ROBUST) - _ROBUST))

    def root(
        self, here: Residual, weights: np.ndarray, coefficients: np.ndarray, basis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return s and J such that the gradient is Jᵀ(s r) and the Gauss–Newton matrix is JᵀJ.

        J has a column for each direction of the coefficients in `basis`, and then one for each weight.
        """
        count = basis.shape[1]
        scale = np.sqrt(2 * _ROBUST * self.shares / np.hypot(here.residual, _ROBUST)).astype(np.float32)
        jacobian, narrow = np.empty((len(scale), count + len(weights)), np.float32, "F"), weights.astype(np.float32)

        def fill(piece: tuple[slice, list[np.ndarray]]) -> np.ndarray:
            rows, chunk = piece
            block, factors = map(np.asarray, residual_jacobian(self.architecture, narrow, Local(*chunk)))
            np.multiply(block[:, : len(scale[rows])], scale[rows], out=jacobian.T[count:, rows])
            return factors[: len(scale[rows])]

        factors = on_cores(fill, padded_chunks(_CHUNK // 2, *map(np.asarray, here.local)))
        if self.lines:
            terms = (scale[:, None] * here.rates)[..., None] * here.jump_rows * here.ratios
            jacobian[:, count:] -= self.lines.jacobian(weights, terms)
        if count:
            jacobian[:, :count] = (
                self._equation_jacobian(here, np.concatenate(factors), coefficients, basis) * scale[:, None]
            )
        return scale, jacobian

    def _equation_jacobian(
        self, here: Residual, factors: np.ndarray, coefficients: np.ndarray, basis: np.ndarray
    ) -> np.ndarray:
        """Differentiate the residual along `basis`. It is linear in the terms, and α also changes the jump integral."""
        alpha = float(self.equation.alpha(coefficients))
        slope, bend = np.split(factors, [self.equation.dimension], axis=1)
        integrals, by_alpha = (here.jump_rows * here.ratios).sum(axis=2), np.zeros(len(factors))
        if self.lines and np.any(self.equation.alpha(basis)):
            changes = (self.lines.rows(jump_matrix_slope, alpha) * here.ratios).sum(axis=2)
            by_alpha = (here.rates * (changes - np.log(self.motion.width) * integrals)).sum(axis=1)
        blocks = []
        for rows, packed in packed_slopes(self.equation, coefficients, basis, self.z, self.s, expanded_terms):
            *parts, constant = self._standardised(packed, alpha, rows)
            total = constant - by_alpha[rows, None] * Terms.unpack(packed[:, :-1]).alpha
            for factor, part in zip((slope, -bend, -integrals), parts, strict=True):
                total += np.einsum("ni,nip->np", factor[rows], part)
            blocks.append(total)
        return np.nan_to_num(np.concatenate(blocks)).clip(-1e12, 1e12)
