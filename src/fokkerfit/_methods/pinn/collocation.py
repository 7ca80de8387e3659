"""Where the residual is enforced: points drawn from the law as it stands, with more of them in its tails."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._forward.mesh import Axis
from ..._runtime import map_rows
from .chart import even_levels
from .law import NetworkLaw, evaluate, with_time
from .network import line_jacobian
from .sampling import weighted_subset

_EDGE = 4  # lattice nodes at each end that see too little of their line to carry a residual
_BLOCK_SIDES = (32, 10, 4, 3, 2)  # by dimension


class Lines:
    """The lattice lines through the collocation points, along which the jump integrals run.

    The points come in small blocks, each a product of a few nodes on every axis at one time, so that they share lines.
    """

    def __init__(self, law: NetworkLaw, blocks: np.ndarray, tau: np.ndarray, chosen: np.ndarray) -> None:
        """`blocks` holds node numbers (blocks, side, ..., side, d), and `chosen` indexes its points."""
        self.architecture, self.lattice = law.architecture, law.lattice
        dimension, self.side = blocks.shape[-1], blocks.shape[1]
        table = np.array([axis.nodes for axis in law.lattice])
        self.numbers = blocks.reshape(-1, dimension)[chosen]
        order = np.arange(blocks[..., 0].size).reshape(blocks.shape[:-1])
        nodes, slots = [], []
        for axis in range(dimension):
            members = np.moveaxis(order, axis + 1, -1).reshape(-1, self.side)
            through = table[np.arange(dimension), blocks.reshape(-1, dimension)[members[:, 0]]]
            line = np.repeat(with_time(through, tau[members[:, 0]])[:, None], table.shape[1], axis=1)
            line[..., axis] = table[axis]
            nodes.append(line)
            slots.append(np.argsort(members.ravel())[chosen] + axis * order.size)
        self.nodes, self.slots = np.concatenate(nodes), np.column_stack(slots)

    def rows(self, matrix: Callable[[Axis, float], np.ndarray], alpha: float) -> np.ndarray:
        """Each point's row of a matrix on each axis, for densities: (points, d, nodes)."""
        pairs = zip(self.lattice, self.numbers.T, strict=True)
        return np.stack([(matrix(axis, alpha) / axis.widths[:, None])[at] for axis, at in pairs], axis=1)

    def ratios(self, weights: np.ndarray) -> np.ndarray:
        """The density along each point's lines, over that at the point."""
        values = evaluate(self.architecture, weights, self.nodes.reshape(-1, self.nodes.shape[-1]))
        along = values.reshape(self.nodes.shape[:2])[self.slots // self.side]
        return np.exp(np.minimum(along - np.take_along_axis(along, self.numbers[..., None], axis=2), 25))

    def jacobian(self, weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Of each point's sum of `terms`, which are constants times `ratios`, in the network's weights."""
        terms = terms.copy()
        np.put_along_axis(terms, self.numbers[..., None], 0, axis=2)
        np.put_along_axis(terms, self.numbers[..., None], -terms.sum(axis=2, keepdims=True), axis=2)
        factors = np.zeros((len(self.nodes) * self.side, self.nodes.shape[1]), np.float32)
        factors[self.slots] = np.where(np.abs(terms) < 1e-12, 0, terms)
        narrow, factors = weights.astype(np.float32), factors.reshape(len(self.nodes), self.side, -1)
        sums = map_rows(lambda *part: line_jacobian(self.architecture, narrow, *part), 32, self.nodes, factors)
        sums = sums.reshape(-1, len(weights))
        return sum((sums[slots] for slots in self.slots.T[1:]), sums[self.slots[:, 0]])


class Collocation(NamedTuple):
    xi: np.ndarray
    tau: np.ndarray
    shares: np.ndarray  # of the average under p
    lines: Lines | None


def collocate(law: NetworkLaw, count: int, jumps: bool, rng: np.random.Generator) -> Collocation:
    dimension = len(law.lattice)
    blocks = None
    if jumps:
        blocks, tau, proposed = _blocks(law, count, rng)
        numbers = blocks.reshape(-1, dimension)
        xi = np.column_stack([axis.nodes[at] for axis, at in zip(law.lattice, numbers.T, strict=True)])
    else:
        levels = even_levels(count * (4 if dimension <= 2 else 8), dimension + 1, rng)
        tau = _times(levels[:, -1])
        xi, proposed = np.empty((len(tau), dimension)), np.empty(len(tau))
        nearest = np.abs(tau[:, None] - law.landmarks).argmin(axis=1)
        for index, proposal in enumerate(law.proposals):
            own = nearest == index
            xi[own], proposed[own] = proposal.draw(levels[own, :-1], 1.7 if dimension <= 2 else 1.35)
    ratios = np.exp(law.log_density(xi, tau) - proposed)
    ratios = np.minimum(ratios / ratios.mean(), 30) + 2e-3 * (ratios > 0)
    chosen, shares = weighted_subset(ratios, count, rng.random(len(ratios)))
    lines = None if blocks is None else Lines(law, blocks, tau, chosen)
    return Collocation(xi[chosen], tau[chosen], shares / shares.sum(), lines)


def _times(levels: np.ndarray) -> np.ndarray:
    """A few fall on the ends themselves."""
    return (1.04 * levels - 0.02).clip(0, 1)


def _blocks(law: NetworkLaw, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Node numbers in blocks, and each point's τ and log proposal density."""
    dimension = len(law.lattice)
    side = _BLOCK_SIDES[dimension - 1]
    tau = _times(np.linspace(0, 1, -(-count * (2 if dimension == 1 else 3) // (2 * side**dimension))))
    shifts, blocks, proposed = even_levels(len(tau), dimension, rng), [], []
    for time, shift in zip(tau, shifts, strict=True):
        numbers, logarithms = [], []
        for index, axis in enumerate(law.lattice):
            levels = (np.arange(side) + shift[index])[:, None] / side
            xi, logarithm = law.proposal(time).marginal([index]).draw(levels, 1.5)
            numbers.append(axis.cell_number(xi[:, 0]).round().astype(int).clip(_EDGE, axis.size - 1 - _EDGE))
            logarithms.append(logarithm)
        blocks.append(np.stack(np.meshgrid(*numbers, indexing="ij"), axis=-1))
        proposed.append(np.sum(np.meshgrid(*logarithms, indexing="ij"), axis=0))
    return np.array(blocks), np.repeat(tau, side**dimension), np.ravel(proposed)
