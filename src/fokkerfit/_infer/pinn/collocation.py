"""Where the residual is enforced: points drawn from the network's present density, with more of them in its tails."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._forward.learned import even_levels
from ..._forward.mesh import SUBCELLS, Axis
from ..._runtime import map_rows
from .law import NetworkLaw, evaluate, with_time
from .network import line_jacobian
from .sampling import weighted_subset

_EDGE = 4  # lattice nodes at each end that see too little of their line to carry a residual
_BLOCK_SIDES = (32, 10, 4, 3, 2)  # by dimension
_SHIFTS = 4
_MARGIN = 0.02  # the share of the points that fall on each end of the span


class _Blocks(NamedTuple):
    """Points in small blocks, each a product of a few nodes on every axis at one time, so that they share lines.

    Each block has its own shift of the lattice, by a fraction of a cell, so that nothing can hide between the nodes.
    """

    axes: list[list[Axis]]  # on each axis, for each shift
    shifts: np.ndarray  # (points, d)
    numbers: np.ndarray  # of the nodes: (blocks, side, ..., side, d)
    tau: np.ndarray
    proposed: np.ndarray  # each point's log proposal density

    def coordinates(self, axis: int) -> np.ndarray:
        """Return the places of the nodes on each point's line along this axis."""
        return np.array([shifted.nodes for shifted in self.axes[axis]])[self.shifts[:, axis]]

    @property
    def xi(self) -> np.ndarray:
        numbers = self.numbers.reshape(self.shifts.shape)
        return np.hstack([np.take_along_axis(self.coordinates(i), numbers[:, [i]], 1) for i in range(len(self.axes))])


class Lines:
    """The lattice lines through the collocation points, along which the jump integrals run."""

    def __init__(self, law: NetworkLaw, blocks: _Blocks, chosen: np.ndarray) -> None:
        """`chosen` indexes the blocks' points."""
        self.architecture, self.axes, self.side = law.architecture, blocks.axes, blocks.numbers.shape[1]
        self.numbers, self.shifts = blocks.numbers.reshape(blocks.shifts.shape)[chosen], blocks.shifts[chosen]
        order = np.arange(len(blocks.tau)).reshape(blocks.numbers.shape[:-1])
        points, nodes, slots = with_time(blocks.xi, blocks.tau), [], []
        for axis in range(len(self.axes)):
            members = np.moveaxis(order, axis + 1, -1).reshape(-1, self.side)
            along = blocks.coordinates(axis)[members[:, 0]]
            line = np.repeat(points[members[:, 0], None], along.shape[1], axis=1)
            line[..., axis] = along
            nodes.append(line)
            slots.append(np.argsort(members.ravel())[chosen] + axis * order.size)
        self.nodes, self.slots = np.concatenate(nodes), np.column_stack(slots)
        self.rows = lru_cache(2)(self._rows)  # α is often fixed

    def _rows(self, matrix: Callable[[Axis, float], np.ndarray], alpha: float) -> np.ndarray:
        """Return each point's row of a matrix on each axis, for densities: (points, d, nodes)."""
        tables = np.array([[matrix(axis, alpha) / axis.widths[:, None] for axis in shifted] for shifted in self.axes])
        return tables[np.arange(len(tables)), self.shifts, self.numbers]

    def ratios(self, weights: np.ndarray) -> np.ndarray:
        """Return the density along each point's lines, over that at the point."""
        values = evaluate(self.architecture, weights, self.nodes.reshape(-1, self.nodes.shape[-1]))
        along = values.reshape(self.nodes.shape[:2])[self.slots // self.side]
        return np.exp(np.minimum(along - np.take_along_axis(along, self.numbers[..., None], axis=2), 25))

    def jacobian(self, weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Differentiate each point's sum of `terms`, which are constants times `ratios`, in the network's weights."""
        terms = terms.copy()
        np.put_along_axis(terms, self.numbers[..., None], 0, axis=2)
        np.put_along_axis(terms, self.numbers[..., None], -terms.sum(axis=2, keepdims=True), axis=2)
        factors = np.zeros((len(self.nodes) * self.side, self.nodes.shape[1]), np.float32)
        factors[self.slots] = np.where(np.abs(terms) < 1e-12, 0, terms)
        narrow, factors = weights.astype(np.float32), factors.reshape(len(self.nodes), self.side, -1)
        sums = map_rows(
            lambda *part: line_jacobian(self.architecture, narrow, *part), 32, self.nodes, factors, threads=True
        )
        sums = sums.reshape(-1, len(weights))
        return sum((sums[slots] for slots in self.slots.T[1:]), sums[self.slots[:, 0]])


class Collocation(NamedTuple):
    xi: np.ndarray
    tau: np.ndarray
    shares: np.ndarray  # of the average under p
    lines: Lines | None


def collocate(
    law: NetworkLaw, count: int, jumps: bool, rng: np.random.Generator, is_unbiased: bool = False
) -> Collocation:
    """Draw the points by importance sampling. Unless it `is_unbiased`, the span's ends and the tails get more."""
    margin = 0.0 if is_unbiased else _MARGIN
    dimension = len(law.lattice)
    blocks = None
    if jumps:
        blocks = _blocks(law, count, margin, rng)
        xi, tau, proposed = blocks.xi, blocks.tau, blocks.proposed
    else:
        levels = even_levels(count * (1 if is_unbiased else 4 if dimension <= 2 else 8), dimension + 1, rng)
        tau = _times(levels[:, -1], margin)
        xi, proposed = np.empty((len(tau), dimension)), np.empty(len(tau))
        nearest = np.abs(tau[:, None] - law.landmarks).argmin(axis=1)
        for index, proposal in enumerate(law.proposals):
            is_near = nearest == index
            xi[is_near], proposed[is_near] = proposal.draw(levels[is_near, :-1], 1.7 if dimension <= 2 else 1.35)
    ratios = np.exp(law.log_density(xi, tau) - proposed)
    if not is_unbiased:
        ratios = np.minimum(ratios / ratios.mean(), 30) + 2e-3 * (ratios > 0)
    chosen, shares = weighted_subset(ratios, len(ratios) if is_unbiased else count, rng.random(len(ratios)))
    lines = None if blocks is None else Lines(law, blocks, chosen)
    return Collocation(xi[chosen], tau[chosen], shares / shares.sum(), lines)


def _times(levels: np.ndarray, margin: float) -> np.ndarray:
    """Turn uniform numbers into values of τ, of which a `margin` falls on each end."""
    return ((1 + 2 * margin) * levels - margin).clip(0, 1)


def _blocks(law: NetworkLaw, count: int, margin: float, rng: np.random.Generator) -> _Blocks:
    """Draw blocks at evenly spaced times, from the proposal's marginals rounded to the lattice."""
    dimension = len(law.lattice)
    side, cuts = _BLOCK_SIDES[dimension - 1], (2 * np.arange(_SHIFTS) + 1) * SUBCELLS // (2 * _SHIFTS)
    axes = [[Axis(axis.edges[cut : cut - SUBCELLS]) for cut in cuts] for axis in law.lattice]
    tau = _times(np.linspace(0, 1, -(-count * (2 if dimension == 1 else 3) // (2 * side**dimension))), margin)
    offsets, shifts = even_levels(len(tau), dimension, rng), rng.integers(_SHIFTS, size=(len(tau), dimension))
    blocks, proposed = [], []
    for time, offset, shift in zip(tau, offsets, shifts, strict=True):
        numbers, logarithms = [], []
        for index in range(dimension):
            axis, levels = axes[index][shift[index]], (np.arange(side) + offset[index])[:, None] / side
            xi, logarithm = law.proposal(time).marginal([index]).draw(levels, 1.5)
            numbers.append(axis.cell_number(xi[:, 0]).round().astype(int).clip(_EDGE, axis.size - 1 - _EDGE))
            logarithms.append(logarithm)
        blocks.append(np.stack(np.meshgrid(*numbers, indexing="ij"), axis=-1))
        proposed.append(np.sum(np.meshgrid(*logarithms, indexing="ij"), axis=0))
    size = side**dimension
    return _Blocks(axes, np.repeat(shifts, size, axis=0), np.array(blocks), np.repeat(tau, size), np.ravel(proposed))
