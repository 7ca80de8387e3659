"""The Fokker–Planck residual, divided by p and averaged under p, at fixed collocation points."""

from collections.abc import Callable

import numpy as np

from ..._forward.mesh import Axis
from ..._forward.stencils import jump_matrix, jump_matrix_slope
from ..._model.equation import Equation
from ..._model.terms import Terms, packed_slopes, terms_at
from ..._runtime import padded_chunks
from .chart import even_levels
from .law import NetworkLaw, with_time
from .network import Local, residual_jacobian, residuals
from .sampling import weighted_subset

# Past this size a residual counts linearly. In a young tail it is huge, and no network can follow it there.
_ROBUST = 1.0
_EDGE = 4  # lattice nodes at each end that see too little of the line to carry a residual


class ResidualLoss:
    """The points are drawn from the law as it stands, with more of them in its tails."""

    def __init__(
        self, equation: Equation, law: NetworkLaw, count: int, strength: float, rng: np.random.Generator
    ) -> None:
        self.equation, self.architecture, self.lattice = equation, law.architecture, law.lattice
        dimension = equation.dimension
        levels = even_levels(count * (4 if dimension <= 2 else 8), dimension + 1, rng)
        tau = (1.04 * levels[:, -1] - 0.02).clip(0, 1)
        xi, proposed = np.empty((len(tau), dimension)), np.empty(len(tau))
        nearest = np.abs(tau[:, None] - law.landmarks).argmin(axis=1)
        for index, proposal in enumerate(law.proposals):
            own = nearest == index
            xi[own], proposed[own] = proposal.draw(levels[own, :-1], 1.7 if dimension <= 2 else 1.35)
        ratios = np.exp(law.log_density(xi, tau) - proposed)
        ratios = np.minimum(ratios / ratios.mean(), 30) + 2e-3 * (ratios > 0)
        chosen, shares = weighted_subset(ratios, count, rng.random(len(ratios)))
        self.shares, xi, tau = strength * shares / shares.sum(), xi[chosen], tau[chosen]

        self.lines, self.nodes = np.zeros((dimension, 0), np.float32), np.zeros(xi.shape, int)
        if equation.has_jumps:
            self.lines = np.array([axis.nodes for axis in law.lattice], np.float32)
            numbers = np.column_stack(
                [axis.cell_number(values) for axis, values in zip(law.lattice, xi.T, strict=True)]
            )
            self.nodes = numbers.round().astype(int).clip(_EDGE, self.lines.shape[1] - 1 - _EDGE)
            xi = np.take_along_axis(self.lines.T, self.nodes, axis=0).astype(float)
        self.points, self.motion = with_time(xi, tau), law.chart.motion(tau)
        self.z, self.s = self.motion.centre + self.motion.width * xi, law.chart.to_s(tau)
        self.carried = self.motion.drift / self.motion.width + xi * self.motion.growth
        self.chunk = 512 if dimension == 1 or equation.has_jumps else 1024
        self._rows: tuple[float, np.ndarray] = (np.nan, np.zeros((*xi.shape, 0)))
        self._last: tuple[bytes, tuple[np.ndarray, Local, Terms]] | None = None

    def _jump_rows(self, matrix: Callable[[Axis, float], np.ndarray], alpha: float) -> np.ndarray:
        rows = [
            (matrix(axis, alpha) / axis.widths[:, None])[at]
            for axis, at in zip(self.lattice, self.nodes.T, strict=True)
        ]
        return np.stack(rows, axis=1)

    def _standardised(self, terms: Terms, alpha: float, rows: slice = slice(None)) -> tuple[np.ndarray, ...]:
        """Advection, diffusion, rates and the constant term in (ξ, τ); or their slopes, with one more axis."""
        extra = (..., *[None] * (terms.expansion.ndim - 1))
        pace, width = self.motion.pace[rows, None], self.motion.width[rows]
        left, right = self.architecture.pairs
        halves = np.where(left == right, 0.5, 1.0)
        return (
            (terms.velocity - terms.covariance_divergence) * (pace / width)[extra],
            terms.covariance[:, left, right] * (halves * pace / (width[:, left] * width[:, right]))[extra],
            terms.rates * (pace / width**alpha)[extra],
            terms.expansion * pace[:, 0][extra],
        )

    def _residuals(self, weights: np.ndarray, coefficients: np.ndarray) -> tuple[np.ndarray, Local, Terms]:
        key = weights.tobytes() + coefficients.tobytes()
        if self._last is None or self._last[0] != key:
            terms, alpha = (
                terms_at(self.equation, coefficients, self.z, self.s),
                float(self.equation.alpha(coefficients)),
            )
            terms = Terms(*(np.nan_to_num(term).clip(-1e9, 1e9) for term in terms))
            if self.equation.has_jumps and alpha != self._rows[0]:
                self._rows = alpha, self._jump_rows(jump_matrix, alpha)
            advection, diffusion, rates, constant = self._standardised(terms, alpha)
            jumps = rates[..., None] * self._rows[1]
            local = Local(
                self.points, *(part.astype(np.float32) for part in (advection - self.carried, diffusion, jumps))
            )
            varying = np.concatenate([np.asarray(part) for part in self._map(residuals, weights, local)])[: len(jumps)]
            self._last = (
                key,
                (varying + constant - self.motion.growth.sum(axis=1) - jumps.sum(axis=(1, 2)), local, terms),
            )
        return self._last[1]

    def _map(self, kernel: Callable, weights: np.ndarray, local: Local) -> list:
        narrow = weights.astype(np.float32)
        return [
            kernel(self.architecture, narrow, self.lines, Local(*part)) for _, part in padded_chunks(self.chunk, *local)
        ]

    def value(self, weights: np.ndarray, coefficients: np.ndarray) -> float:
        residual = self._residuals(weights, coefficients)[0]
        return float(2 * _ROBUST * self.shares @ (np.hypot(residual, _ROBUST) - _ROBUST))

    def root(self, weights: np.ndarray, coefficients: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """r and J, scaled so that the gradient is Jᵀr and the Gauss–Newton matrix JᵀJ. `basis` has the first columns."""
        residual, local, terms = self._residuals(weights, coefficients)
        count, dimension, alpha = basis.shape[1], self.equation.dimension, float(self.equation.alpha(coefficients))
        scale = np.sqrt(2 * _ROBUST * self.shares / np.hypot(residual, _ROBUST)).astype(np.float32)
        jacobian, factors = np.empty((len(residual), count + len(weights)), np.float32), []
        for index, (block, own) in enumerate(self._map(residual_jacobian, weights, local)):
            rows = slice(index * self.chunk, (index + 1) * self.chunk)
            np.multiply(np.asarray(block)[: len(scale[rows])], scale[rows, None], out=jacobian[rows, count:])
            factors.append(np.asarray(own)[: len(scale[rows])])
        if not count:
            return residual * scale, jacobian
        slope, bend, ratios = np.split(
            np.concatenate(factors), [dimension, dimension + local.diffusion.shape[1]], axis=1
        )
        ratios = ratios.reshape(local.jumps.shape).astype(float) + 1
        integrals, by_alpha = (self._rows[1] * ratios).sum(axis=2), np.zeros(len(residual))
        if self.equation.has_jumps and basis[-1].any():
            changes = (self._jump_rows(jump_matrix_slope, alpha) * ratios).sum(axis=2) - np.log(
                self.motion.width
            ) * integrals
            by_alpha = (self._standardised(terms, alpha)[2] * changes).sum(axis=1)
        for rows, packed in packed_slopes(self.equation, coefficients, basis, self.z, self.s):
            slopes = Terms.unpack(packed)
            *parts, constant = self._standardised(slopes, alpha, rows)
            total = constant - by_alpha[rows, None] * slopes.alpha
            for factor, part in zip((slope, -bend, -integrals), parts, strict=True):
                total += np.einsum("ni,nip->np", factor[rows], part)
            jacobian[rows, :count] = np.nan_to_num(total).clip(-1e12, 1e12) * scale[rows, None]
        return residual * scale, jacobian
