"""What a mesh holds of the unseen: a layer for each kind of particle, and the hidden coordinate's first masses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._model.equation import Equation
from .mesh import Axis, Mesh, deposit, node_points, outer, spread_over, tensor_points

FIRST_NODES = 9
_REACH = 4.4  # the largest trait that has a node, in standard deviations
# Of the nodes, over a trait's typical deviation among particles that look alike. A skewed trait's layers lie twice as
# far apart in its tail, and the ripple that they leave there would pass for information on the noise.
_SPACING = 1.0
_MOST_NODES = {1: 61, 2: 21}  # of a trait, on a line and on a plane
_MOST_NUMBERS = {1: 6e6, 2: 24e6}  # in one set of the layers' matrices; the solver holds some thirty
_CELLS = {1: 220**2, 2: 2 * 76**3}  # in one layer's, at most


@dataclass(frozen=True)
class Kinds:
    """The kinds of particle that have a layer each: every state, with every node of the traits.

    The nodes are evenly spaced. Unlike Gauss's, they then converge however much a trait spreads the particles.
    """

    states: int  # 0 for none
    nodes: tuple[int, ...]  # of each trait

    @staticmethod
    def of(equation: Equation, nodes: tuple[int, ...] = ()) -> "Kinds | None":
        """Return the equation's kinds, or None if all particles are of one."""
        population = equation.population
        is_one = not (population.states or population.variation)
        return None if is_one else Kinds(len(population.state_names), nodes or (FIRST_NODES,) * population.traits)

    @property
    def count(self) -> int:
        return max(self.states, 1) * int(np.prod(self.nodes))

    @cached_property
    def _traits(self) -> np.ndarray:
        axes = [np.linspace(-_REACH, _REACH, count) for count in self.nodes]
        return tensor_points(axes) if axes else np.zeros((1, 0))

    @cached_property
    def rows(self) -> np.ndarray:
        """What follows the coordinates in a particle of each kind."""
        indicators = np.repeat(np.eye(max(self.states, 1))[:, : self.states], len(self._traits), axis=0)
        return np.hstack([np.tile(self._traits, (max(self.states, 1), 1)), indicators, np.ones((self.count, 1))])

    def with_each(self, points: np.ndarray) -> np.ndarray:
        """Return particles at these points, kind by kind."""
        return of_each_kind(points, self.rows)

    def first_shares(self, equation: Equation, coefficients: np.ndarray) -> np.ndarray:
        """Return each kind's share at the start, when states and traits are independent."""
        states, weights = equation.population.states, np.exp(-np.square(self._traits).sum(axis=1) / 2)
        shares = states.shares(coefficients[equation.where("states")]) if states else np.ones(1)
        return np.outer(shares, weights / weights.sum()).ravel()

    def refined(self, factor: float) -> "Kinds":
        return Kinds(self.states, tuple(round((count - 1) * factor) + 1 for count in self.nodes))

    def fits(self, dimension: int) -> bool:
        """Tell whether memory allows so many layers on any mesh."""
        return self.count * _CELLS[dimension] <= _MOST_NUMBERS[dimension]

    def check(self, dimension: int) -> None:
        if not self.fits(dimension):
            raise InputError(
                f"The grid would need {self.count:,} layers, one for each state and each node of the varying "
                "parameters, which is more than memory allows. Use fewer, or particles: --method simulation."
            )

    def enough_for(self, mesh: Mesh, solved: list[np.ndarray], spare: float = 1.3) -> "Kinds":
        """Return kinds with `spare` times the nodes that these masses need, if memory allows, and never fewer."""
        nodes, shape = list(self.nodes), (max(self.states, 1), *self.nodes, -1)
        points = node_points(mesh)
        for trait, count in enumerate(self.nodes):
            gaps = max(_gap(np.moveaxis(masses.reshape(shape), 1 + trait, 0), points) for masses in solved)
            wanted = spare * 2 * _REACH * np.hypot(1, gaps * (count - 1) / (2 * _REACH)) / _SPACING + 1
            nodes[trait] = int(np.clip(np.ceil(wanted - 0.3), count, max(_MOST_NODES[len(mesh)], count)))
        while not Kinds(self.states, tuple(nodes)).fits(len(mesh)) and tuple(nodes) != self.nodes:
            nodes[np.argmax(np.subtract(nodes, self.nodes))] -= 1
        return Kinds(self.states, tuple(nodes))


def of_each_kind(points: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Return particles at all the points, kind by kind. A row of `kinds` is what follows a particle's coordinates."""
    return np.hstack([np.tile(points, (len(kinds), 1)), np.repeat(kinds, len(points), axis=0)])


def _gap(layers: np.ndarray, points: np.ndarray) -> float:
    """Return the typical distance between the means of neighbouring layers, in their own widths."""
    totals = layers.sum(axis=-1, keepdims=True).clip(1e-300)
    means = layers @ points / totals
    variances = (layers @ points**2 / totals - means**2).clip(1e-12)
    squares = np.sum(np.diff(means, axis=0) ** 2 / (variances[1:] + variances[:-1]) * 2, axis=-1, keepdims=True)
    return float(np.sqrt(np.average(np.nan_to_num(squares).clip(max=1e4), weights=totals[1:] + totals[:-1])))


def first_layers(
    mesh: Mesh, kinds: Kinds | None, equation: Equation, coefficients: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Return the whole state's first masses from the measured coordinates', which may have a last axis of columns."""
    if equation.population.hidden:
        hidden = _first_hidden(mesh[1], equation, coefficients)
        seen = np.moveaxis(np.multiply.outer(hidden, seen), 0, 1)
    return outer([kinds.first_shares(equation, coefficients), seen]) if kinds else seen


def _first_hidden(axis: Axis, equation: Equation, coefficients: np.ndarray) -> np.ndarray:
    """Return the hidden coordinate's masses at the start."""
    hidden, moments = equation.population.hidden, coefficients[equation.where("hidden")]
    assert hidden is not None
    if len(moments) and not any(axis.ends):  # smooth in the variance, even where that is 0
        return spread_over(axis, moments[:1], moments[1:], np.zeros(1))[:, 0]
    normals = np.linspace(-6, 6, 4000)[:, None]
    points = equation.bounds.on([1]).within(np.asarray(hidden.first(moments, equation.scaling, normals)))
    weights = np.exp(-(normals[:, 0] ** 2) / 2)
    return deposit((axis,), points, weights / weights.sum())


def seen_masses(equation: Equation, masses: np.ndarray) -> np.ndarray:
    """Sum the masses over the kinds and the hidden coordinate."""
    masses = masses.sum(axis=0) if Kinds.of(equation) else masses
    return masses.sum(axis=1) if equation.population.hidden else masses
