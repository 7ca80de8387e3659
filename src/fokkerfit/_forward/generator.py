"""The Fokker–Planck operator of one equation on a mesh of one or two axes, and its derivatives in the coefficients.

Masses have the mesh's shape and one more axis, of columns that move independently. Where particles differ in kind, an
axis of layers comes first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._model.dynamics import reactions
from .._model.equation import Equation
from .._model.terms import packed_slopes, packed_terms, slopes_at, terms_at
from .layers import Kinds
from .lines import Lines, Parts, narrowed
from .mesh import Mesh, along_back, cell_volumes, node_points
from .stencils import jump_matrix, jump_matrix_slope, stencils

_GROWTH_RANGE, _FASTEST_SWITCH = (-1e6, 200), 1e6  # as rates over the span


class Discretisation:
    """A mesh with its stencils. Beyond a `horizon`, a distance from the origin, the drift only grows linearly."""

    def __init__(self, mesh: Mesh, horizon: float = np.inf, kinds: Kinds | None = None) -> None:
        self.mesh, self.kinds = mesh, kinds
        self.shape = ((kinds.count,) if kinds else ()) + tuple(axis.size for axis in mesh)
        self.nodes = node_points(mesh)
        self.extent = np.abs(self.nodes).max(axis=0)
        self.beyond = np.maximum(np.linalg.norm(self.nodes, axis=1, keepdims=True) / horizon, 1)
        self.sites = self.nodes / self.beyond  # where the equation's terms are taken
        if kinds:
            self.sites, self.beyond = kinds.with_each(self.sites), np.tile(self.beyond, (kinds.count, 1))
        near = np.exp(-np.square(self.sites[:, : len(mesh)]).sum(axis=1).clip(max=1000) / 2)
        self.central = near / near.sum()  # weights of the sites, for a typical value
        self.volumes = cell_volumes(mesh)
        # Divided by the widths, they act on masses. Nothing moves what is stuck.
        self.stencils = [stencils(axis) for axis in mesh]
        self.parts = [Parts(np.stack(parts[:3]) / axis.widths) for parts, axis in zip(self.stencils, mesh, strict=True)]
        self._jumps: tuple[float, list[np.ndarray]] = (np.nan, [])

    def at_times(self, times: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the sites once for each of these times, and the time of each row."""
        return np.tile(self.sites, (len(times), 1)), np.repeat(times, len(self.sites))

    def lines(self, axis: int, fields: np.ndarray, jumps: np.ndarray | None = None) -> list[Lines]:
        """Return the operator along one axis at each time, from its `fields` (parts and growth, times, sites)."""
        is_last = axis == len(self.mesh) - 1
        return Lines.at_times(self.parts[axis], fields if is_last else fields.swapaxes(-1, -2), jumps, is_last)

    def along(self, matrix: np.ndarray, masses: np.ndarray, axis: int) -> np.ndarray:
        """Apply a matrix along one axis of the mesh."""
        return along_back(matrix, masses, len(self.mesh) - axis)

    def jumps(self, alpha: float) -> list[np.ndarray]:
        """Return the jump operator on each axis, for masses and a rate of 1. That of the last α is kept."""
        if alpha != self._jumps[0]:
            self._jumps = alpha, [jump_matrix(axis, alpha) / axis.widths for axis in self.mesh]
        return self._jumps[1]

    def mixed(self, density: np.ndarray) -> np.ndarray:
        """Return the rates of mass that the mixed derivative ∂²/∂x∂y of this density gives."""
        for axis, parts in enumerate(self.stencils):
            density = self.along(parts.slope.astype(density.dtype), density, axis)
        return density


def between_states(matrices: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Apply to each place its own matrix over the states: (places, states, states)."""
    by_state = masses.reshape(matrices.shape[1], -1, masses.shape[-1])
    moved = np.empty_like(by_state)
    np.matmul(matrices, by_state.swapaxes(0, 1), out=moved.swapaxes(0, 1))
    return moved.reshape(masses.shape)


def _switch_rates(equation: Equation, rates: np.ndarray) -> np.ndarray:
    """Return the switches' part of the `reactions` (times, sites, ...) at each place, which all states share."""
    return rates[:, : rates.shape[1] // len(equation.population.state_names), 1:]


def generators(
    space: Discretisation, equation: Equation, coefficients: np.ndarray, times: Sequence[float], pace: float = 1.0
) -> list["Generator"]:
    """Return the operator at each of these times. `pace` is a factor on the drift."""
    given, shape = (equation, coefficients, *space.at_times(times)), (len(times), *space.shape)
    terms, population = terms_at(*given), equation.population
    alpha, rates = float(terms.alpha[0]), terms.rates[0]
    # A formula may have no value, or a wild one, in the empty corners of the mesh.
    velocity = pace * terms.velocity.reshape(len(times), -1, equation.dimension) * space.beyond
    velocity = _tamed(velocity, space.extent * 1e12 / equation.scaling.duration.clip(max=1)).reshape(*shape, -1)
    covariance = np.where(np.isfinite(terms.covariance), terms.covariance, 0).reshape(*shape, equation.dimension, -1)
    growth, shared, switching = None, np.zeros(len(times)), [None] * len(times)
    if population.growth or population.switches:
        reacting = np.nan_to_num(packed_terms(*given, reactions)).reshape(len(times), len(space.sites), -1)
        if population.growth:
            growth = reacting[..., 0].clip(*_GROWTH_RANGE)
            shared = growth @ space.central
            growth = (growth - shared[:, None]).reshape(shape)
        if population.states and population.switches:
            by_switch = _switch_rates(equation, reacting).clip(0, _FASTEST_SWITCH)
            switching = np.tensordot(by_switch, population.states.transfers, 1)

    def along(axis: int) -> list[Lines]:
        """Return the part of A that acts along one axis. The first axis takes the growth too."""
        fields = [velocity[..., axis], np.abs(velocity[..., axis]), covariance[..., axis, axis] / 2]
        fields = np.array(fields + [np.zeros(shape) if growth is None or axis else growth])
        jumps = rates[axis] * space.jumps(alpha)[axis] if equation.has_jumps else None
        return space.lines(axis, fields, jumps)

    lines = zip(*map(along, range(equation.dimension)), strict=True)
    growths = [None] * len(times) if growth is None else growth
    by_time = zip(times, lines, velocity, covariance, growths, shared.tolist(), switching, strict=True)
    return [Generator(space, equation, coefficients, alpha, rates, *own) for own in by_time]


@dataclass(eq=False)
class Generator:
    """The operator A of dm/ds = A m at one time, less the growth that all particles have `shared`.

    That growth only scales the masses. Left in, it would cost time steps, and their error would seem to reveal it.
    """

    space: Discretisation
    equation: Equation
    coefficients: np.ndarray
    alpha: float
    rates: np.ndarray  # of the jumps
    time: float
    lines: tuple[Lines, ...]  # its part along each axis
    velocity: np.ndarray
    covariance: np.ndarray
    growth: np.ndarray | None
    shared: float
    switching: np.ndarray | None

    def __post_init__(self) -> None:
        self.is_mixed = len(self.lines) == 2 and self.equation.brownian.kind == "full"
        self._switch_inverses: dict[float, np.ndarray] = {}

    def apply(self, masses: np.ndarray) -> np.ndarray:
        """Return A m."""
        rate = self.lines[-1].apply(masses)
        for lines in self.lines[:-1]:
            rate += lines.apply(masses)
        if self.switching is not None:
            rate += between_states(narrowed(self.switching, masses.dtype), masses)
        if self.is_mixed:
            rate += self._shear(masses)
        return rate

    def _shear(self, masses: np.ndarray) -> np.ndarray:
        density = (self.covariance[..., 0, 1] / self.space.volumes)[..., None].astype(masses.dtype) * masses
        return self.space.mixed(density)

    def diffuse(self, masses: np.ndarray) -> np.ndarray:
        """Return the part of A m that is due to the Brownian noise."""
        rates = [
            self.space.along(parts.matrices[2], self.covariance[..., axis, axis, None] / 2 * masses, axis)
            for axis, parts in enumerate(self.space.parts)
        ]
        return np.sum(rates, axis=0) + (self._shear(masses) if self.is_mixed else 0)

    def relax(self, step: float, masses: np.ndarray) -> np.ndarray:
        """Solve (1 - step A) x = masses approximately: for one axis at a time, and then for the states."""
        for lines in self.lines:
            masses = lines.relax(step, masses)
        if self.switching is None:
            return masses
        if step not in self._switch_inverses:
            self._switch_inverses[step] = np.linalg.inv(np.eye(self.switching.shape[1]) - step * self.switching)
        return between_states(narrowed(self._switch_inverses[step], masses.dtype), masses)

    def distance(self, other: "Generator", step: float) -> float:
        """Return by what share `relax` would differ with the other operator."""
        gaps = [mine.distance(lines, step) for mine, lines in zip(self.lines, other.lines, strict=True)]
        if self.switching is not None:
            gaps.append(float(np.max(np.abs(other.switching - self.switching) / (1 / step + np.abs(self.switching)))))
        return max(gaps)


class _Term(NamedTuple):
    """A part of the operator with a field of 1, and the derivatives of its real field."""

    lines: Lines
    slopes: np.ndarray  # with the directions last; where they are the same at all sites, that is their only axis

    def apply(self, masses: np.ndarray, columns: slice) -> np.ndarray:
        slopes = self.slopes[..., columns]
        return self.lines.apply(masses) * slopes if slopes.ndim == 1 else self.lines.apply(masses * slopes)


def sensitivities(operators: Sequence[Generator], directions: np.ndarray, dtype: type) -> list["Sensitivity"]:
    """Differentiate the operators of one equation, at several times, along some directions of the coefficients."""
    first, count = operators[0], len(operators)
    space, equation, population = first.space, first.equation, first.equation.population
    given = equation, first.coefficients, directions, *space.at_times([own.time for own in operators])
    slopes, nothing = slopes_at(*given), [None] * count

    def field(values: np.ndarray) -> np.ndarray:
        return _finite(values).reshape(count, *space.shape, -1).astype(dtype)

    def along(axis: int) -> Iterator[list[_Term]]:
        """Give the drift's term at each time, and then the diffusion's. The derivative of |a| is sign(a) ∂a."""
        signs, ones = np.sign([own.velocity[..., axis] for own in operators]), np.ones((count, *space.shape))
        velocity = field(slopes.velocity[:, axis].reshape(count, len(space.sites), -1) * space.beyond)
        yield list(map(_Term, space.lines(axis, np.array([ones, signs, 0 * ones, 0 * ones])), velocity))
        diffusion = field(slopes.covariance[:, axis, axis] / 2)
        by_site = diffusion.reshape(count, len(space.sites), -1)
        is_even = (by_site == by_site[:, :1]).all()
        (spreading,) = space.lines(axis, np.multiply.outer([0, 0, 1, 0], ones[:1]))
        yield [_Term(spreading, own) for own in (by_site[:, 0] if is_even else diffusion)]

    shear = field(slopes.covariance[:, 0, -1]) if first.is_mixed else nothing
    growth, shared, switching = nothing, np.zeros((count, directions.shape[1])), nothing
    if population.growth or population.switches:
        rates = _finite(np.concatenate([part for _, part in packed_slopes(*given, reactions)]))
        rates = rates.reshape(count, -1, *rates.shape[1:])
        if population.growth:
            shared = space.central @ rates[:, :, 0]
            growth = field(rates[:, :, 0] - shared[:, None])
        if population.switches:
            switching = _switch_rates(equation, rates).swapaxes(1, 2).astype(dtype, order="C")
    terms = zip(*(own for axis in range(equation.dimension) for own in along(axis)), strict=True)
    by_time = zip(operators, terms, shear, growth, shared, switching, strict=True)
    return [Sensitivity(dtype, slopes.rates[0], slopes.alpha[0], *own) for own in by_time]


@dataclass(eq=False)
class Sensitivity:
    """The derivatives of a generator's terms, each with the directions on its last axis."""

    dtype: type
    rates: np.ndarray
    alpha: np.ndarray
    generator: Generator
    terms: tuple[_Term, ...]  # of the drift and the diffusion on each axis
    shear: np.ndarray | None
    growth: np.ndarray | None
    shared: np.ndarray
    switching: np.ndarray | None  # of each switch's rate: (switches, places, directions)

    @cached_property
    def _jump_slopes(self) -> list[np.ndarray]:
        return [jump_matrix_slope(axis, self.generator.alpha) / axis.widths for axis in self.generator.space.mesh]

    def apply(self, masses: np.ndarray, columns: slice) -> np.ndarray:
        """Return (∂A) m, with a column for each of the directions in `columns`."""
        generator, space, narrow = self.generator, self.generator.space, narrowed(masses, self.dtype)
        rate, *others = (term.apply(narrow, columns) for term in self.terms)
        for other in others:
            rate += other
        if generator.equation.has_jumps:
            for axis, jumps in enumerate(space.jumps(generator.alpha)):
                rates, alpha = self.rates[axis, columns], self.alpha[columns]
                if (moved := np.flatnonzero(rates)).size:
                    rate[..., moved] += space.along(jumps, masses, axis) * rates[moved]
                if alpha.any():
                    rate += space.along(self._jump_slopes[axis], masses, axis) * (generator.rates[axis] * alpha)
        if self.shear is not None:
            rate += space.mixed(self.shear[..., columns] * (narrow / space.volumes[..., None].astype(self.dtype)))
        if self.growth is not None:
            rate += self.growth[..., columns] * narrow
        if self.switching is not None and (states := generator.equation.population.states):
            # Each switch carries a flux, its rate times the mass in its first state, from that state to its second.
            sources, targets = np.transpose(states.switches)
            fluxes = self.switching[..., columns] * narrow.reshape(len(states.states), -1, 1)[sources]
            unit = np.eye(len(states.states), dtype=self.dtype)
            rate += np.tensordot(unit[:, targets] - unit[:, sources], fluxes, 1).reshape(rate.shape)
        return rate


def _finite(slopes: np.ndarray) -> np.ndarray:
    """Return derivatives that single precision can hold, with 0 where a formula has none."""
    if np.abs(slopes).max(initial=0) < 1e25:
        return slopes
    return np.nan_to_num(slopes, posinf=0, neginf=0).clip(-1e25, 1e25)


def _tamed(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Return the values within ±limit, and 0 for NaN."""
    return values if np.abs(values).max() < limit.min() else np.nan_to_num(values).clip(-limit, limit)
