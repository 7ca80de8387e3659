"""The Fokker–Planck operator of one equation on a mesh of one or two axes, and its derivatives in the coefficients.

Masses have the mesh's shape and one more axis, of columns that move independently.
"""

from functools import cached_property

import numpy as np

from .._model.equation import Equation
from .._model.terms import slopes_at, terms_at
from .mesh import Mesh, along, outer, tensor_points
from .stencils import jump_matrix, jump_matrix_slope, stencils


class Discretisation:
    """A mesh with its stencils. Beyond a `horizon`, a distance from the origin, the drift only grows linearly."""

    def __init__(self, mesh: Mesh, horizon: float = np.inf) -> None:
        self.mesh = mesh
        self.shape = tuple(axis.size for axis in mesh)
        self.nodes = tensor_points([axis.nodes for axis in mesh])
        self.beyond = np.maximum(np.linalg.norm(self.nodes, axis=1, keepdims=True) / horizon, 1)
        self.sites = self.nodes / self.beyond  # where the equation's terms are taken
        self.volumes = outer([axis.widths for axis in mesh])
        # Divided by the widths, they act on masses.
        self.stencils = [stencils(axis) for axis in mesh]
        self.parts = [np.stack(parts[:3]) / axis.widths for parts, axis in zip(self.stencils, mesh, strict=True)]
        self._jumps: tuple[float, list[np.ndarray]] = (np.nan, [])

    def jumps(self, alpha: float) -> list[np.ndarray]:
        if alpha != self._jumps[0]:
            self._jumps = alpha, [jump_matrix(axis, alpha) / axis.widths for axis in self.mesh]
        return self._jumps[1]

    def mixed(self, density: np.ndarray) -> np.ndarray:
        for axis, parts in enumerate(self.stencils):
            density = along(parts.slope.astype(density.dtype), density, axis)
        return density


def on_lines(matrices: np.ndarray, masses: np.ndarray, axis: int) -> np.ndarray:
    """Apply to each line of the mesh along `axis` its own matrix."""
    if masses.ndim == 2 or axis == 1:
        return matrices @ masses
    result = np.empty_like(masses)
    np.matmul(matrices, masses.swapaxes(0, 1), out=result.swapaxes(0, 1))
    return result


class Generator:
    """The operator at one time."""

    def __init__(self, space: Discretisation, equation: Equation, coefficients: np.ndarray, time: float) -> None:
        self.space, self.equation, self.coefficients, self.time = space, equation, coefficients, time
        terms = terms_at(equation, coefficients, space.sites, time)
        self.alpha, self.rates = float(terms.alpha[0]), terms.rates[0]
        # A formula may have no value, or a wild one, in the empty corners of the mesh.
        speed = _tamed(
            terms.velocity * space.beyond,
            np.abs(space.nodes).max(axis=0) * 1e12 / equation.scaling.duration.clip(max=1),
        )
        self.velocity = speed.reshape(*space.shape, -1)
        self.covariance = np.nan_to_num(terms.covariance, posinf=0).reshape(*space.shape, equation.dimension, -1)
        self.is_mixed = equation.dimension == 2 and equation.brownian.kind == "full"
        self._inverses: dict[tuple[float, np.dtype], list[np.ndarray]] = {}
        self._lines = {np.dtype(float): [self._line_matrices(axis) for axis in range(equation.dimension)]}

    def _line_matrices(self, axis: int) -> np.ndarray:
        def by_line(field: np.ndarray) -> np.ndarray:
            return np.moveaxis(field, axis, -1)[..., None, :]

        transport, upwind, diffusion = self.space.parts[axis]
        velocity = by_line(self.velocity[..., axis])
        matrices = transport * velocity + upwind * np.abs(velocity)
        matrices += diffusion * by_line(self.covariance[..., axis, axis] / 2)
        if self.equation.has_jumps:
            matrices += self.rates[axis] * self.space.jumps(self.alpha)[axis]
        return np.ascontiguousarray(matrices)

    def apply(self, masses: np.ndarray) -> np.ndarray:
        if masses.dtype not in self._lines:
            self._lines[masses.dtype] = [_narrowed(lines, masses.dtype) for lines in self._lines[np.dtype(float)]]
        lines = self._lines[masses.dtype]
        rate = on_lines(lines[0], masses, 0)
        if len(lines) == 2:
            rate += on_lines(lines[1], masses, 1)
        if self.is_mixed:
            shear = (self.covariance[..., 0, 1] / self.space.volumes)[..., None].astype(masses.dtype)
            rate += self.space.mixed(shear * masses)
        return rate

    def relax(self, step: float, masses: np.ndarray) -> np.ndarray:
        """Solve with (1 - step * the operator), one axis at a time."""
        exact, wanted = (step, np.dtype(float)), (step, masses.dtype)
        if exact not in self._inverses:
            lines = self._lines[np.dtype(float)]
            self._inverses[exact] = [np.linalg.inv(np.eye(each.shape[-1]) - step * each) for each in lines]
        if wanted not in self._inverses:
            self._inverses[wanted] = [_narrowed(each, masses.dtype) for each in self._inverses[exact]]
        for axis, inverses in enumerate(self._inverses[wanted]):
            masses = on_lines(inverses, masses, axis)
        return masses


class Sensitivity:
    """How the operator's action on given masses changes along each of some directions of the coefficients."""

    def __init__(self, generator: Generator, directions: np.ndarray, dtype: type) -> None:
        self.generator, self.dtype = generator, dtype
        space = generator.space
        slopes = slopes_at(generator.equation, generator.coefficients, directions, space.sites, generator.time)

        def field(values: np.ndarray) -> np.ndarray:
            return np.nan_to_num(values, posinf=0, neginf=0).clip(-1e25, 1e25).reshape(*space.shape, -1).astype(dtype)

        self.rates, self.alpha = slopes.rates[0], slopes.alpha[0]
        self.shear = field(slopes.covariance[:, 0, -1]) if generator.is_mixed else None
        self.fields, self.matrices = [], []
        for axis in range(len(space.shape)):
            velocity = field(slopes.velocity[:, axis] * space.beyond)
            sign = np.sign(generator.velocity[..., axis, None]).astype(dtype)
            self.fields.append(np.stack([velocity, sign * velocity, field(slopes.covariance[:, axis, axis] / 2)], axis))
            self.matrices.append(np.hstack(list(space.parts[axis])).astype(dtype))

    @cached_property
    def _jump_slopes(self) -> list[np.ndarray]:
        return [jump_matrix_slope(axis, self.generator.alpha) / axis.widths for axis in self.generator.space.mesh]

    def apply(self, masses: np.ndarray) -> np.ndarray:
        generator, narrow = self.generator, _narrowed(masses, self.dtype)
        parts = []
        for axis, (fields, matrix) in enumerate(zip(self.fields, self.matrices, strict=True)):
            stacked = fields * np.expand_dims(narrow, axis)
            parts.append(along(matrix, stacked.reshape(*masses.shape[:axis], -1, *fields.shape[axis + 2 :]), axis))
        rate = parts[0] if len(parts) == 1 else parts[0] + parts[1]
        if generator.equation.has_jumps:
            for axis, jumps in enumerate(generator.space.jumps(generator.alpha)):
                moved = np.flatnonzero(self.rates[axis])
                rate[..., moved] += along(jumps, masses, axis) * self.rates[axis, moved]
                if self.alpha.any():
                    rate += along(self._jump_slopes[axis], masses, axis) * (generator.rates[axis] * self.alpha)
        if self.shear is not None:
            rate += generator.space.mixed(self.shear * (narrow / generator.space.volumes[..., None].astype(self.dtype)))
        return rate


def _tamed(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values).clip(-limit, limit)


def _narrowed(values: np.ndarray, dtype: type | np.dtype) -> np.ndarray:
    """In a narrower type, without the tiny numbers whose products are subnormal, and so very slow."""
    return values if values.dtype == dtype else np.where(np.abs(values) < 1e-14, 0, values).astype(dtype)
