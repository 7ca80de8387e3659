"""The Fokker–Planck operator of one equation on a mesh of one or two axes, and its derivatives in the coefficients.

Masses have the mesh's shape and one more axis, of columns that move independently. Where particles differ in kind, an
axis of layers comes first.
"""

from functools import cached_property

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
    """Apply to each place its own matrix over the states: (states, states, places, 1 or columns)."""
    by_state = masses.reshape(len(matrices), -1, masses.shape[-1])
    moved = sum(matrices[:, source] * layer for source, layer in enumerate(by_state))
    return np.reshape(moved, (*masses.shape[:-1], -1))


def _switching(equation: Equation, rates: np.ndarray) -> np.ndarray:
    """Return the matrices of `between_states`, from the rates (sites, switches, columns), which all states share."""
    states = equation.population.states
    assert states is not None
    return np.einsum("rij,nrc->ijnc", states.transfers, rates[: len(rates) // len(states.states)])


class Generator:
    """The operator A of dm/ds = A m at one time, less the growth that all particles have `shared`.

    That growth only scales the masses. Left in, it would cost time steps, and their error would seem to reveal it.
    """

    def __init__(
        self, space: Discretisation, equation: Equation, coefficients: np.ndarray, time: float, pace: float = 1.0
    ) -> None:
        """`pace` is a factor on the drift."""
        self.space, self.equation, self.coefficients, self.time = space, equation, coefficients, time
        terms = terms_at(equation, coefficients, space.sites, time)
        self.alpha, self.rates = float(terms.alpha[0]), terms.rates[0]
        # A formula may have no value, or a wild one, in the empty corners of the mesh.
        speed = _tamed(
            pace * terms.velocity * space.beyond,
            space.extent * 1e12 / equation.scaling.duration.clip(max=1),
        )
        self.velocity = speed.reshape(*space.shape, -1)
        covariance = np.where(np.isfinite(terms.covariance), terms.covariance, 0)
        self.covariance = covariance.reshape(*space.shape, equation.dimension, -1)
        self.is_mixed = equation.dimension == 2 and equation.brownian.kind == "full"
        self.growth = self.switching = None
        self.shared = 0.0
        if equation.population.growth or equation.population.switches:
            rates = np.nan_to_num(packed_terms(equation, coefficients, space.sites, time, reactions))
            if equation.population.growth:
                growth = rates[:, 0].clip(*_GROWTH_RANGE)
                self.shared = float(space.central @ growth)
                self.growth = (growth - self.shared).reshape(space.shape)
            if equation.population.switches:
                self.switching = _switching(equation, rates[:, 1:, None].clip(0, _FASTEST_SWITCH))
        self.lines = [self._lines(axis) for axis in range(equation.dimension)]
        self._switch_inverses: dict[float, np.ndarray] = {}

    def _lines(self, axis: int) -> Lines:
        """Return the part of A that acts along one axis. The first axis takes the growth too."""
        is_last = axis == self.equation.dimension - 1

        def by_line(field: np.ndarray) -> np.ndarray:
            return field if is_last else field.swapaxes(-1, -2)

        velocity = self.velocity[..., axis]
        fields = by_line(np.array([velocity, np.abs(velocity), self.covariance[..., axis, axis] / 2]))
        growth = 0.0 if self.growth is None or axis else by_line(self.growth)
        jumps = self.rates[axis] * self.space.jumps(self.alpha)[axis] if self.equation.has_jumps else None
        return Lines(self.space.parts[axis], fields, growth, jumps, is_last)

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
            by_place = np.eye(len(self.switching)) - step * np.moveaxis(self.switching[..., 0], 2, 0)
            self._switch_inverses[step] = np.moveaxis(np.linalg.inv(by_place), 0, 2)[..., None].copy()
        return between_states(narrowed(self._switch_inverses[step], masses.dtype), masses)

    def distance(self, other: "Generator", step: float) -> float:
        """Return by what share `relax` would differ with the other operator."""
        gaps = [mine.distance(lines, step) for mine, lines in zip(self.lines, other.lines, strict=True)]
        if self.switching is not None:
            gaps.append(float(np.max(np.abs(other.switching - self.switching) / (1 / step + np.abs(self.switching)))))
        return max(gaps)


class Sensitivity:
    """The derivatives of the operator A along some directions of the coefficients."""

    def __init__(self, generator: Generator, directions: np.ndarray, dtype: type) -> None:
        self.generator, self.dtype = generator, dtype
        space, equation = generator.space, generator.equation
        given = equation, generator.coefficients, directions, space.sites, generator.time
        slopes = slopes_at(*given)

        def field(values: np.ndarray) -> np.ndarray:
            return _finite(values).reshape(*space.shape, -1).astype(dtype)

        self.rates, self.alpha = slopes.rates[0], slopes.alpha[0]
        self.shear = field(slopes.covariance[:, 0, -1]) if generator.is_mixed else None
        self.fields = []
        for axis in range(equation.dimension):
            velocity = field(slopes.velocity[:, axis] * space.beyond)
            sign = np.sign(generator.velocity[..., axis, None]).astype(dtype)
            parts = [velocity, sign * velocity, field(slopes.covariance[:, axis, axis] / 2)]
            self.fields.append(np.stack(parts, axis + bool(space.kinds)))
        self.growth = self.switching = None
        self.shared = np.zeros(directions.shape[1])
        if generator.growth is not None or generator.switching is not None:
            rates = np.concatenate([part for _, part in packed_slopes(*given, reactions)])
            if generator.growth is not None:
                self.shared = space.central @ _finite(rates[:, 0])
                self.growth = field(rates[:, 0] - self.shared)
            if generator.switching is not None:
                self.switching = _switching(equation, _finite(rates[:, 1:])).astype(dtype)

    @cached_property
    def _jump_slopes(self) -> list[np.ndarray]:
        return [jump_matrix_slope(axis, self.generator.alpha) / axis.widths for axis in self.generator.space.mesh]

    def apply(self, masses: np.ndarray, columns: slice) -> np.ndarray:
        """Return (∂A) m, with a column for each of the directions in `columns`."""
        generator, space, narrow = self.generator, self.generator.space, narrowed(masses, self.dtype)
        parts = []
        for axis, (fields, stencils_of_axis) in enumerate(zip(self.fields, space.parts, strict=True)):
            at = axis + bool(space.kinds)
            stacked = fields[..., columns] * np.expand_dims(narrow, at)
            stacked = stacked.reshape(*masses.shape[:at], -1, *stacked.shape[at + 2 :])
            parts.append(
                stencils_of_axis.sparse @ stacked
                if stacked.ndim == 2
                else space.along(stencils_of_axis.joined(self.dtype), stacked, axis)
            )
        rate = parts[0] if len(parts) == 1 else parts[0] + parts[1]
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
        if self.switching is not None:
            rate += between_states(self.switching[..., columns], narrow)
        return rate


def _finite(slopes: np.ndarray) -> np.ndarray:
    """Return derivatives that single precision can hold, with 0 where a formula has none."""
    if np.abs(slopes).max(initial=0) < 1e25:
        return slopes
    return np.nan_to_num(slopes, posinf=0, neginf=0).clip(-1e25, 1e25)


def _tamed(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Return the values within ±limit, and 0 for NaN."""
    return values if np.abs(values).max() < limit.min() else np.nan_to_num(values).clip(-limit, limit)
