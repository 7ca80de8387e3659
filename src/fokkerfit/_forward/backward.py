"""The backward equation of first passage, as a Markov chain on the nodes of one or two axes. All in scaled units.

The forward stencils are of high order and not monotone, so they cannot hold a rate of escape that is exponentially
small. These rates are Scharfetter and Gummel's, which can. A link that enters the region is cut at its boundary, as by
Shortley and Weller, which keeps the second order on any shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu
from scipy.special import exprel

from .._model.dynamics import reactions
from .._model.equation import Equation
from .._model.population.walls import Bounds
from .._model.terms import packed_terms, terms_at
from .layers import of_each_kind
from .mesh import SUBCELLS, Axis, Mesh, tensor_points
from .stencils import jump_matrix

Test = Callable[[np.ndarray], np.ndarray]  # whether whole particles are in the region

_FURTHEST = 10_000  # the end of an open axis, in half-widths of its core
_CORE = 0.7  # the share of an open axis's cells that are even
_STEEPNESS = 36  # of the cells' growth outside the core
_BISECTIONS = 24
_NEAREST_CUT = 1e-3  # of a link, so that no rate is vast
_CORRECTIONS = 6
_EXACT = 1e-4  # the share by which the last correction may move a solution


def mesh_around(core: np.ndarray, bounds: Bounds, cells: int) -> Mesh:
    """Return a mesh that is even between the `core`'s ends (2, d), and then grows to the walls, or very far."""
    u, axes = np.linspace(-1, 1, 20_001), []
    for (low, high), walls, ends in zip(core.T, bounds.places.T, bounds.ends, strict=True):
        if "periodic" in ends:
            axes.append(Axis(np.linspace(walls[0], walls[1], cells * SUBCELLS + 1), ends))
            continue
        middle, half = (low + high) / 2, (high - low) / 2
        first, last = np.interp(walls, middle + half * _stretched(u), u)
        edges = middle + half * _stretched(np.linspace(first, last, cells * SUBCELLS + 1))
        edges[[0, -1]] = np.where([first > -1, last < 1], walls, edges[[0, -1]])
        below, above = (end if is_reached else "" for end, is_reached in zip(ends, (first > -1, last < 1), strict=True))
        axes.append(Axis(edges, (below, above)))
    return tuple(axes)


def _stretched(u: np.ndarray) -> np.ndarray:
    """Map u in [-1, 1] to a place in half-widths of the core: almost linearly within it, and exponentially beyond."""
    return u / _CORE + _FURTHEST * np.sinh(_STEEPNESS * u) / np.sinh(_STEEPNESS)


def nodes_of(axis: Axis) -> np.ndarray:
    """Return the chain's nodes on an axis. With walls they are the cells' faces, so that a node lies on each wall."""
    return axis.edges[::SUBCELLS] if any(axis.ends) and not axis.is_periodic else axis.nodes


@dataclass(frozen=True)
class _Links:
    """The links from every node to its neighbour on one side of one axis."""

    targets: np.ndarray
    lengths: np.ndarray  # 0 where there is none
    middles: np.ndarray  # as particles


@dataclass(frozen=True)
class Chain:
    """The Markov chain that stands for the equation. Its nodes are those of the mesh, for each kind in turn."""

    equation: Equation
    mesh: Mesh
    kinds: np.ndarray  # a row for each state: what follows the coordinates in a particle
    inside: Test

    @cached_property
    def axes(self) -> list[np.ndarray]:
        return [nodes_of(axis) for axis in self.mesh]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.kinds), *map(len, self.axes)

    @cached_property
    def particles(self) -> np.ndarray:
        return of_each_kind(tensor_points(self.axes), self.kinds)

    @cached_property
    def is_inside(self) -> np.ndarray:
        return self.inside(self.particles)

    def _at_end(self, axis: int, side: int) -> np.ndarray:
        return self.particles[:, axis] == self.axes[axis][-side]

    @cached_property
    def _links(self) -> list[list[_Links]]:
        return [[self._cut(axis, sign) for sign in (-1, 1)] for axis in range(len(self.mesh))]

    def _cut(self, axis: int, sign: int) -> _Links:
        """Return the links in one direction. One that enters the region ends at its boundary, found by bisection."""
        line, particles = self.mesh[axis], self.particles
        targets = np.roll(np.arange(len(particles)).reshape(self.shape), -sign, axis + 1).ravel()
        lengths = sign * (particles[targets, axis] - particles[:, axis])
        lengths = np.where(lengths > 0, lengths, (lengths + np.ptp(line.edges)) * line.is_periodic)
        for side in np.flatnonzero(np.array(line.ends) == "absorb").tolist():
            lengths[self._at_end(axis, side)] = 0
        entering = np.flatnonzero(~self.is_inside & self.is_inside[targets] & (lengths > 0))
        unit, shares = sign * np.eye(particles.shape[1])[axis], np.ones(len(entering))
        for halving in range(1, _BISECTIONS) if len(entering) else ():
            trial = shares - 0.5**halving
            shares = np.where(
                self.inside(particles[entering] + np.outer(trial * lengths[entering], unit)), trial, shares
            )
        lengths[entering] *= shares.clip(_NEAREST_CUT)
        return _Links(targets, lengths, particles + np.outer(lengths / 2, unit))

    def _matrix(self, targets: np.ndarray, values: np.ndarray) -> sparse.csr_array:
        """Return the matrix with one entry in each row, in the column that `targets` gives."""
        return sparse.csr_array((values, targets, np.arange(len(targets) + 1)), (len(targets),) * 2)

    def rates(self, coefficients: np.ndarray) -> sparse.coo_array:
        """Return the rate from each node (row) to every other. The diagonal means nothing.

        Along a link of length h, with the drift a in its direction, D = σ²/2 and the cell's width w, the rate is

            D / (w h) × B(-a h / D),    where B(x) = x / (eˣ - 1).
        """
        equation, count = self.equation, len(self.particles)
        here, parts, slopes = terms_at(equation, coefficients, self.particles, 0.0), [], []
        for axis, pair in enumerate(self._links):
            widths = (pair[0].lengths + pair[1].lengths).clip(1e-300) / 2
            for sign, links in zip((-1, 1), pair, strict=True):
                there = terms_at(equation, coefficients, links.middles, 0.0)
                push, lengths = sign * np.nan_to_num(there.velocity[:, axis]), links.lengths.clip(1e-300)
                least = 1e-9 * np.abs(push) * lengths + 1e-100  # without noise, the rates are upwind ones
                at_node, middle = (
                    np.nan_to_num(terms.covariance[:, axis, axis] / 2) + least for terms in (here, there)
                )
                # Where the drift rules, the noise's change along a link must not slow it.
                ratio = 1 + (at_node / middle - 1) / (1 + (push * lengths / middle) ** 2)
                rates = ratio * middle / (widths * lengths * exprel(-push * lengths / middle))
                parts.append(self._matrix(links.targets, np.where(links.lengths > 0, np.nan_to_num(rates), 0)))
            slopes.append(self._slope(*pair))
        if len(slopes) == 2 and equation.brownian.kind == "full":
            parts.append(
                sparse.diags_array(here.covariance[:, 0, 1] / 2) @ (slopes[0] @ slopes[1] + slopes[1] @ slopes[0])
            )
        if equation.has_jumps:
            (line,) = self.mesh
            jumps = here.rates[0, 0] * (jump_matrix(line, float(here.alpha[0])) / line.widths).T
            parts.append(sparse.block_diag([sparse.csr_array(jumps)] * len(self.kinds), format="csr"))
        if (states := equation.population.states) and states.switches:
            switching = np.nan_to_num(packed_terms(equation, coefficients, self.particles, 0.0, reactions)[:, 1:])
            layer, place = np.divmod(np.arange(count), count // len(self.kinds))
            for (source, target), rates in zip(states.switches, switching.T, strict=True):
                parts.append(self._matrix(target * (count // len(self.kinds)) + place, rates * (layer == source)))
        return sparse.coo_array(sum(parts[1:], parts[0]))

    def _slope(self, below: _Links, above: _Links) -> sparse.csr_array:
        """Return the derivative along one axis, of the parabola through a node and its neighbours."""
        a, b = (np.where((below.lengths > 0) & (above.lengths > 0), links.lengths, np.nan) for links in (below, above))
        down, up = np.nan_to_num(-b / (a * (a + b))), np.nan_to_num(a / (b * (a + b)))
        inner = self._matrix(below.targets, down) + self._matrix(above.targets, up) - sparse.diags_array(down + up)
        return sparse.csr_array(inner)

    def is_lost(self, coefficients: np.ndarray, rates: sparse.coo_array) -> np.ndarray:
        """Tell from which nodes a particle can never arrive: it has escaped, is running away, or has no path."""
        count, velocity = len(self.particles), self.equation.velocities(coefficients, self.particles, 0.0)
        is_gone = np.zeros(count, bool)
        for axis, line in enumerate(self.mesh):
            for side, end in enumerate(line.ends):
                leaves = (2 * side - 1) * velocity[:, axis] > 0 if not end else end == "escape"
                is_gone |= self._at_end(axis, side) & leaves
        used = (rates.data > 0) & ~is_gone[rates.row]
        sources = np.append(rates.col[used], np.full(self.is_inside.sum(), count))
        targets = np.append(rates.row[used], np.flatnonzero(self.is_inside))
        backward = sparse.csr_array((np.ones(len(sources)), (sources, targets)), (count + 1,) * 2)
        return ~np.isin(np.arange(count), breadth_first_order(backward, count, return_predecessors=False))


class Solver:
    """Solves Q u = -source for the chain's generator Q, with u given in the region and where particles are lost."""

    def __init__(self, chain: Chain, coefficients: np.ndarray) -> None:
        self.rates = chain.rates(coefficients)
        self.is_lost = chain.is_lost(coefficients, self.rates)
        self.free = np.flatnonzero(~chain.is_inside & ~self.is_lost)
        off = sparse.csr_array(self.rates - sparse.diags_array(self.rates.diagonal()))
        self._totals = abs(off).sum(axis=1)[self.free]
        matrix = sparse.csr_array(sparse.diags_array(off.sum(axis=1) * (1 + 1e-15)) - off)[self.free][:, self.free]
        matrix = sparse.csc_array(sparse.diags_array(1 / self._totals) @ matrix)
        self._inverse: Callable[[np.ndarray], np.ndarray] = np.array
        if chain.equation.has_jumps and len(self.free):
            factors = lu_factor(matrix.toarray(), check_finite=False)
            self._inverse = lambda right: lu_solve(factors, right, check_finite=False)
        elif len(self.free):
            self._inverse = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1).solve

    def corrected(self, u: np.ndarray, source: np.ndarray, rates: sparse.coo_array | None = None) -> np.ndarray:
        """Take one step of iterative refinement. With other `rates` nearby, that gives their solution to first order.

        The residual Σⱼ qᵢⱼ (uⱼ - uᵢ) is summed from differences, so it keeps its precision where u is vast and flat.
        """
        rates, moved = self.rates if rates is None else rates, u.copy()
        residual = source + np.bincount(rates.row, rates.data * (u[rates.col] - u[rates.row]), len(u))
        moved[self.free] += self._inverse(residual[self.free] / self._totals)
        return moved

    def solve(self, source: np.ndarray, given: np.ndarray | None = None) -> np.ndarray:
        """Return u at every node, with NaN where the passage is too rare for the arithmetic."""
        u = before = np.zeros(len(source)) if given is None else given.astype(float)
        for _ in range(_CORRECTIONS):
            before, u = u, self.corrected(u, source)
            if np.allclose(u, before, 1e-13, 0):
                break
        return np.where(np.abs(u - before) <= _EXACT * np.abs(u) + 1e-200, u, np.nan)
