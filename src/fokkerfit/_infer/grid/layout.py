"""The meshes of a fit, for the state and for what each step of the measurement passes on, and the bins on the last."""

import numpy as np

from ..._forward.grid_density import GridDensity
from ..._forward.instrument import meshes_after
from ..._forward.mesh import Mesh
from ..._forward.meshing import mesh_for
from ..._model.clouds import peak_width, spread
from ..bins import Bins, unresolved_breaks
from ..experiment import Clouds
from ..pilot import edges_of, pilot_run
from ..problem import Problem
from .likelihood import Likelihood, Solved

_ROWS = 4000  # drawn from a fitted density, to hold against the cloud for which the mesh was laid out
_STRAYED = 0.02  # the share of them that may lie well outside that cloud
# What counts as well outside, in widths: where the initial density's family ends, and where cells have doubled in size.
_MARGINS = (0.7, 1.6)
_SHARPER = 0.5  # the least width of their sharpest peak, over that cloud's


def layout(problem: Problem, start: np.ndarray) -> tuple[tuple[Mesh, ...], np.ndarray]:
    """Return the meshes, and the edges at which the state's mesh ends."""
    equation = problem.equation
    # Between snapshots a cloud can swing out of their hull, unless it lives on a line and the drift is steady.
    route = pilot_run(problem, start, between=problem.dimension == 2 or equation.depends_on_time)
    clouds = [cloud for _, cloud in route]
    edges = edges_of(problem, start, clouds)
    mesh = mesh_for(clouds, equation.has_jumps, edges, equation.bounds)
    return meshes_after(equation, mesh, problem.data.stages[1:]), edges


def bins_on(meshes: tuple[Mesh, ...], problem: Problem, edges: np.ndarray) -> Bins:
    """Count the data on the last mesh."""
    data, limits, seen = problem.data, problem.equation.measurement.limits, problem.equation.seen
    return Bins.of(
        meshes[-1][:seen],
        data.ordered,
        edges=edges[:, :seen] if len(meshes) == 1 else None,
        weights=data.weights,
        limits=limits and (limits, problem.equation.seen_scaling),
        breaks=_breaks(meshes[-1][:seen], problem, edges) if len(meshes) > 1 else (),
    )


def _breaks(mesh: Mesh, problem: Problem, edges: np.ndarray) -> list[np.ndarray]:
    """On each axis, find where the measurement's steps have left the walls and edges, if those still show sharply."""
    ends = (problem.equation.bounds.of_kind("reflect", "absorb", "escape") | np.isfinite(edges)).sum(axis=0)
    clouds = problem.data.stages[-1] if problem.data.stages else problem.data.sample
    return [
        np.array([place for cloud in clouds if ends[i] for place in unresolved_breaks(axis, cloud[:, i], ends[i])])
        for i, axis in enumerate(mesh)
    ]


def fitted_stages(likelihood: Likelihood, solved: Solved) -> tuple[Clouds, ...]:
    """Draw clouds from the fitted densities if the states are not where the meshes expected them, and else none."""
    data, rng = likelihood.problem.data, np.random.default_rng(0)

    def drawn(stage: int) -> Clouds:
        whole = (layers.sum(axis=0) if likelihood.space.kinds else layers for layers in solved.layers)
        masses = solved.stages[stage] if stage else whole
        return tuple(GridDensity(likelihood.meshes[stage], layers).sample(_ROWS, rng) for layers in masses)

    # Behind a blur, a sharper peak than expected is mostly misfit, and a mesh for it would only be slow.
    blurs, bounds = likelihood.problem.equation.measurement.blurs, likelihood.problem.equation.bounds
    pairs = list(zip(drawn(0), data.typical, strict=True))
    if not any(_has_left(*pair, _MARGINS[index > 0], 0 if blurs else _SHARPER) for index, pair in enumerate(pairs)):
        return ()
    states = []
    for fitted, expected in pairs:
        blur = _SHARPER * peak_width(expected) if blurs else 0
        states.append(bounds.within(fitted + blur * rng.normal(size=fitted.shape) * ~bounds.is_stuck(fitted)))
    # The last mesh also holds the bins, so it keeps to the data, whatever the model makes of them.
    stages = [tuple(states), *map(drawn, range(1, len(data.stages)))]
    stages[-1] = tuple(np.concatenate(pair) for pair in zip(stages[-1], data.stages[-1], strict=True))
    return tuple(stages)


def _has_left(fitted: np.ndarray, expected: np.ndarray, margin: float, sharper: float) -> bool:
    """Tell whether the fitted cloud has strayed from the expected one, or has a far sharper peak."""
    low, high = np.quantile(expected, [0.002, 0.998], axis=0) + np.array([[-margin], [margin]]) * spread(fitted)
    has_strayed = np.mean((fitted < low) | (fitted > high), axis=0) > _STRAYED
    return bool((has_strayed | (peak_width(fitted) < sharper * peak_width(expected))).any())
