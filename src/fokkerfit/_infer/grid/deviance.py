"""The likelihood of the rows themselves, so that models on different meshes can be compared.

A row counts by the model's density there, but by its mass along an axis on which the row is rounded, saturated or stuck
at a wall. That must hold for every model alike, or one that smears a pile would win by the pile's height.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..._forward.grid_density import GridDensity
from ..._forward.mesh import outer
from ..._forward.recorded import chances, kept_share
from ..._model.measurement.apply import reads_unseen
from ..._model.measurement.limits import Limits
from ..._model.measurement.outliers import Outliers
from ..._model.population.walls import Bounds
from ..._runtime import in_threads
from ..bins import SMEAR
from .likelihood import Likelihood, Solved


def deviance(likelihood: Likelihood, solved: Solved) -> float:
    """Return -2 log likelihood, with densities in units of the rows' own widths."""
    problem = likelihood.problem
    data, scaling, limits = problem.data, problem.equation.seen_scaling, _with_piles(likelihood)
    units = problem.recorded or scaling
    stretch, ordered = units.scale / scaling.scale, data.ordered

    def chances_of(rows: np.ndarray, masses: np.ndarray, axes: tuple[int, ...]) -> tuple[np.ndarray | float, float]:
        """Return the rows' chances along these axes among what is recorded of the masses, and how much that is."""
        density = GridDensity(likelihood.last_mesh, masses)
        if limits is None:
            return density.pdf(rows[:, axes], axes) * stretch[list(axes)].prod() if axes else 1.0, masses.sum()
        values = limits.values(scaling.to_x(rows)) if len(rows) else rows
        factors = [np.where(np.equal(*limits.cells(axis, values[:, axis])), stretch[axis], 1) for axis in axes]
        kept = masses.sum() * kept_share(density, limits, scaling)
        return chances(density, limits, scaling, values, axes) * np.prod(factors, axis=0), kept

    def of_snapshot(index: int) -> float:
        rows, total = ordered[index], 0.0
        chance = np.zeros(len(rows))
        for chosen, masses, axes in _parts(likelihood, solved, index):
            within_part, kept = chances_of(rows[chosen], masses, axes)
            chance[chosen] = kept * within_part
            total += kept
        standard = rows if units is scaling else units.to_z(scaling.to_x(rows))
        floor = 1e-3 / data.counts[index] / (1 + standard**2).prod(axis=1)  # bounds what a stray row costs
        return -2 * np.sum(np.log(chance / total + floor) * (data.weights[index] if data.weights else 1))

    return float(sum(in_threads(of_snapshot, range(len(ordered))), solved.sizes @ solved.sizes))


def _with_piles(likelihood: Likelihood) -> Limits | None:
    """Return the instrument's limits. With no step in between, an absorbing wall acts on the record as a saturation."""
    equation, mesh = likelihood.problem.equation, likelihood.last_mesh
    limits, everywhere = equation.measurement.limits, Bounds.none(len(mesh)).places
    if not any("absorb" in axis.ends for axis in mesh):
        return limits
    limits = limits or Limits(everywhere, everywhere, (None,) * len(mesh))
    inner = equation.seen_scaling.to_x(np.transpose([axis.interior.edges[[0, -1]] for axis in mesh]))
    piles = np.where(np.transpose([axis.ends for axis in mesh]) == "absorb", inner, everywhere)
    return Limits(limits.saturation.clip(*piles), limits.window, limits.lattices)


def _parts(
    likelihood: Likelihood, solved: Solved, index: int
) -> Iterator[tuple[np.ndarray | slice, np.ndarray, tuple[int, ...]]]:
    """Split a snapshot by the piles that the measurement's steps have passed on from absorbing walls.

    Each part is its rows, its recorded masses, and the axes along which it is not piled. The last is in no pile.
    """
    equation, rows = likelihood.problem.equation, likelihood.problem.data.ordered[index]
    free, mesh = solved.masses[index], likelihood.seen_mesh
    if not equation.measurement.steps or not equation.population.has_wall("absorb") or reads_unseen(equation):
        yield slice(None), free, tuple(range(len(mesh)))
        return
    # Each cell of each axis, and each value of each row, is labelled: 1 or 2 for the pile below or above, or else 0.
    state = solved.stages[0][index].clip(1e-30)
    of_cells, of_rows = [np.zeros(axis.size, int) for axis in mesh], np.zeros(rows.shape, int)
    for axis, side in np.argwhere(np.array([axis.ends for axis in mesh]) == "absorb"):
        is_stuck = np.indices(state.shape)[axis] == side * (mesh[axis].size - 1)
        pile = _passed_on(likelihood, solved, index, state * is_stuck) / state.sum()
        if (is_piled := _rows_in(pile, axis, likelihood, rows)).any():
            of_cells[axis][-side] = of_rows[is_piled, axis] = 1 + side
    for labels in product(*map(np.unique, of_cells)):
        if any(labels):
            is_part = outer([cells == label for cells, label in zip(of_cells, labels, strict=True)])
            pile = _passed_on(likelihood, solved, index, state * is_part)
            free = free - pile
            yield (of_rows == labels).all(axis=1), pile, tuple(np.flatnonzero(np.equal(labels, 0)).tolist())
    yield of_rows.sum(axis=1) == 0, free, tuple(range(len(mesh)))


def _passed_on(likelihood: Likelihood, solved: Solved, index: int, masses: np.ndarray) -> np.ndarray:
    """Return what is recorded of some of a snapshot's masses, without the outliers that replace a share of them."""
    problem, coefficients = likelihood.problem, likelihood.coefficients(solved.position)
    for number, stage in enumerate(likelihood.instrument):
        if isinstance(stage.step, Outliers):
            share = problem.equation.of_step(number).start
            masses, coefficients[share] = masses * (1 - coefficients[share]), 0
        masses = stage.maps(coefficients, problem.data.times, solved.maps[number])[index].apply(masses)
    return masses


def _rows_in(pile: np.ndarray, axis: int, likelihood: Likelihood, rows: np.ndarray) -> np.ndarray:
    """Tell which rows have the commonest value near a pile, if they are at least half of what it should hold.

    Otherwise a noise has spread the pile, and it has a density. A rounded or saturated value counts by its mass anyway.
    """
    equation, line, values = likelihood.problem.equation, likelihood.last_mesh[axis], rows[:, axis]
    centre = np.average(np.indices(pile.shape)[axis], weights=pile)
    distinct, counts = np.unique(values[np.abs(line.cell_number(values) - centre) <= SMEAR], return_counts=True)
    if counts.max(initial=0) < max(pile.sum() * len(rows) / 2, 2):
        return np.zeros(len(rows), bool)
    is_piled, limits = values == distinct[counts.argmax()], equation.measurement.limits
    if limits:
        is_piled &= np.equal(*limits.cells(axis, limits.values(equation.seen_scaling.to_x(rows))[:, axis]))
    return is_piled
