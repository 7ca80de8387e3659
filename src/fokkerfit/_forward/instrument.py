"""The measurement's steps as linear maps of masses, each from one mesh to the next.

A node's mass is spread by a kernel of order six, so it keeps its moments wherever it lands, and the result is smooth
in the step's coefficients, even where a noise is far narrower than the cells.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._model.equation import Equation
from .._model.measurement.apply import normals, reads_unseen, recorded_bounds
from .._model.measurement.background import Background
from .._model.measurement.outliers import Outliers
from .layers import Kinds
from .mesh import Mesh, along_each, deposit, node_points, outer, spread_over, tensor_points
from .meshing import mesh_for

_RANK = 12  # products of one-axis maps that carry the correlation between a control's two columns
_NEGLIGIBLE = 1e-9


class Map(NamedTuple):
    """What one step does at one time, to masses with the mesh's shape and perhaps one more axis of columns."""

    apply: Callable[[np.ndarray], np.ndarray]
    made_from: np.ndarray  # it need not be made again while these numbers stay


class Stage:
    """A step of the measurement between two meshes. This general one turns each value into a normal distribution."""

    def __init__(self, equation: Equation, number: int, source: Mesh, target: Mesh) -> None:
        self.equation, self.number, self.source, self.target = equation, number, source, target
        self.step = equation.measurement.steps[number]

    def maps(self, coefficients: np.ndarray, times: np.ndarray, near: Sequence[Map] = ()) -> list[Map]:
        """Return a map for each time. Those of other coefficients, `near`, are kept where they still hold."""
        distinct, points = times if self.step.depends_on_time else times[:1], self._points
        laws = normals(
            self.equation, self.number, coefficients, np.tile(points, (len(distinct), 1)), distinct.repeat(len(points))
        )
        maps = [
            near[k] if near and np.array_equal(law, near[k].made_from, equal_nan=True) else Map(self._map(*law), law)
            for k, law in enumerate(np.reshape(laws, (2, len(distinct), len(points), -1)).swapaxes(0, 1))
        ]
        return maps * (len(times) // len(maps))

    @cached_property
    def _is_joint(self) -> bool:
        return self.step.joins_axes(self.equation.seen_columns)

    @cached_property
    def _points(self) -> np.ndarray:
        """The values that the step is given: all nodes, or those of the axes side by side if each goes alone."""
        nodes = [axis.nodes for axis in self.source]
        longest = max(map(len, nodes))
        return tensor_points(nodes) if self._is_joint else np.column_stack([np.resize(line, longest) for line in nodes])

    def _map(self, means: np.ndarray, variances: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map that puts a normal distribution on the target for each point."""
        shape, matrices = [axis.size for axis in self.source], []
        for axis, target in enumerate(self.target):
            used = slice(None if self._is_joint else shape[axis])
            slopes = np.gradient(means[used, axis].reshape(shape if self._is_joint else -1))
            spacing = np.hypot(*slopes).ravel() if self._is_joint else np.abs(slopes)
            matrices.append(spread_over(target, means[used, axis], variances[used, axis], spacing))
        return lambda masses: (_jointly if self._is_joint else along_each)(matrices, masses)


class _OfTheUnseen(Stage):
    """A first step that reads a particle's kind or hidden coordinate, and so takes all layers of the whole mesh."""

    def __init__(self, equation: Equation, kinds: Kinds | None, source: Mesh, target: Mesh) -> None:
        super().__init__(equation, 0, source, target)
        self.kinds, self.shape = kinds, ([kinds.count] if kinds else []) + [axis.size for axis in source]

    @cached_property
    def _points(self) -> np.ndarray:
        points = node_points(self.source)
        return self.kinds.with_each(points) if self.kinds else points

    def _map(self, means: np.ndarray, variances: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        matrices = []
        for of_axis, target in zip(means.T, self.target, strict=True):
            slopes = [np.gradient(of_axis.reshape(self.shape), axis=-1 - axis) for axis in range(len(self.source))]
            matrices.append(spread_over(target, of_axis, 0.0, np.linalg.norm(slopes, axis=0).ravel()))

        def applied(masses: np.ndarray) -> np.ndarray:
            flat = masses.reshape(len(means), *masses.shape[len(self.shape) :])
            return matrices[0].astype(flat.dtype) @ flat if len(matrices) == 1 else _jointly(matrices, flat[:, None])

        return applied


def _jointly(matrices: Sequence[np.ndarray], masses: np.ndarray) -> np.ndarray:
    """Apply a step in which each node of a plane has a kernel of its own on each axis."""
    first, second = (matrix.astype(masses.dtype) for matrix in matrices)
    if masses.ndim == 2:
        return first * masses.ravel() @ second.T
    flat, reached = masses.reshape(first.shape[1], -1), np.abs(first) > _NEGLIGIBLE
    return np.array([second[:, near] * row[near] @ flat[near] for row, near in zip(first, reached, strict=True)])


class _Steady(Stage):
    """A step that is the same at all times, and reads only its own coefficients."""

    def maps(self, coefficients: np.ndarray, times: np.ndarray, near: Sequence[Map] = ()) -> list[Map]:
        of_step = coefficients[self.equation.of_step(self.number)]
        is_same = near and np.array_equal(of_step, near[0].made_from)
        return [near[0] if is_same else Map(self._map_of(of_step), of_step)] * len(times)

    def _map_of(self, coefficients: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        raise NotImplementedError


class _Background(_Steady):
    """The background: the control is put on a mesh of its own, and each of its nodes is one shift."""

    step: Background

    @cached_property
    def _atoms(self) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        """The control's values, their weights as a sum of products by axis, and what each value does on each axis."""
        rows, step = self.step.control.rows, self.step
        mesh = mesh_for([(rows - step.centre) / step.width], False)
        masses = deposit(mesh, (rows - step.centre) / step.width, np.full(len(rows), 1 / len(rows)))
        factors = [masses[:, None]]
        if len(mesh) == 2:
            left, sizes, right = np.linalg.svd(masses - np.outer(masses.sum(axis=1), masses.sum(axis=0)))
            factors = [np.column_stack([masses.sum(axis=1), left[:, :_RANK] * sizes[:_RANK]])]
            factors += [np.column_stack([masses.sum(axis=0), right[:_RANK].T])]
        longest = max(axis.size for axis in mesh)
        values = step.centre + step.width * np.column_stack([np.resize(axis.nodes, longest) for axis in mesh])
        place = self.equation.seen_place(np.zeros(self.equation.size), self._points[:, None], 0.0)
        sums, tensors = np.asarray(step.added(place, values)), []
        for axis, target in enumerate(self.target):
            means = sums[: self.source[axis].size, : mesh[axis].size, axis].clip(target.nodes[0], target.nodes[-1])
            spacing = np.min([np.abs(slope) for slope in np.gradient(means)], axis=0)
            tensors.append(spread_over(target, means.ravel(), 0.0, spacing.ravel()).reshape(-1, *means.shape))
        return values, factors, tensors

    def _map_of(self, coefficients: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        values, factors, tensors = self._atoms
        tilts = np.asarray(self.step.tilts(coefficients, values))
        terms = [
            np.moveaxis(tensor @ (factor * tilts[: len(factor), axis, None]), 2, 0).copy()
            for axis, (tensor, factor) in enumerate(zip(tensors, factors, strict=True))
        ]
        return lambda masses: sum((along_each(term, masses) for term in zip(*terms, strict=True)), np.float32(0))  # pyright: ignore[reportReturnType]


class _Outliers(_Steady):
    """The mixture (1 - w) m + w Σm q of the masses m with the outliers' distribution q, whose share is w."""

    step: Outliers

    @cached_property
    def _to_nodes(self) -> list[np.ndarray]:
        return [axis.interpolation().T for axis in self.target]

    @cached_property
    def _carried(self) -> list[np.ndarray]:
        pairs = zip(self.source, self.target, strict=True)
        return [spread_over(target, source.nodes, 0.0, source.widths) for source, target in pairs]

    def _map_of(self, coefficients: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        knots, shares = (
            self.equation.seen_scaling.to_z(self.step.knots).T,
            np.asarray(self.step.cumulative(coefficients)).T,
        )
        marginals = []
        for to_nodes, axis, *table in zip(self._to_nodes, self.target, knots, shares, strict=True):
            marginals.append(to_nodes @ np.diff(np.interp(axis.edges[1:-1], *table), prepend=0, append=1))
        junk = outer(marginals)

        def mixed(masses: np.ndarray) -> np.ndarray:
            masses, total = along_each(self._carried, masses), masses.sum(axis=tuple(range(junk.ndim)))
            return (masses + coefficients[0] * (np.multiply.outer(junk, total) - masses)).astype(masses.dtype)

        return mixed


def stages_on(equation: Equation, meshes: Sequence[Mesh], kinds: Kinds | None = None) -> list[Stage]:
    """Return a stage for each step. `meshes` hold the state, and then what each step passes on.

    The first stage takes the `seen_masses`, or all layers if it reads something unseen.
    """
    classes, seen = {Background: _Background, Outliers: _Outliers}, [mesh[: equation.seen] for mesh in meshes]
    steps = enumerate(equation.measurement.steps)
    stages = [classes.get(type(step), Stage)(equation, number, *seen[number : number + 2]) for number, step in steps]
    return [_OfTheUnseen(equation, kinds, *meshes[:2]), *stages[1:]] if reads_unseen(equation) else stages


def meshes_after(equation: Equation, first: Mesh, clouds: Sequence[Sequence[np.ndarray]]) -> tuple[Mesh, ...]:
    """Return the state's mesh, and one for the `clouds` that each step passes on."""
    return first, *(mesh_for(of_step, equation.has_jumps, None, recorded_bounds(equation)) for of_step in clouds)
