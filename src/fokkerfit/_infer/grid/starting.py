"""The start of a grid fit: the family of initial densities with its first weights, and a tamer drift."""

from dataclasses import replace

import numpy as np

from ..._forward.generator import Discretisation
from ..._forward.mesh import Mesh
from ..._forward.solver import default_tolerance
from ..._model.measurement.apply import reads_unseen
from ..._model.measurement.chain import Measurement
from ..behind import carrier, seen_at_first
from ..coordinates import Coordinates
from ..engine.point import Unknowns
from ..experiment import Experiment
from ..optimiser import minimise
from ..problem import Problem
from .first_density import FirstDensity
from .layout import bins_on
from .likelihood import Likelihood, Solved

_FAR_OFF = 2.0  # the loss for each bin from which a start is poor; a true model has about a tenth of that
_BULK = 0.99  # the share of the rows within which such a start is first improved
_PSEUDOCOUNTS = 1e-4  # in each bin meanwhile, as a share of a snapshot


def first_density(problem: Problem, start: np.ndarray, cloud: np.ndarray, edges: np.ndarray) -> FirstDensity:
    """Return the family of initial densities, for a `cloud` that looks like the states at the span's start."""
    equation, time = problem.equation, float(problem.data.times[0])
    seen = slice(equation.seen)
    bounds, cloud, edges = equation.bounds.on(seen), cloud[:, seen], edges[:, seen]
    can_move = bool(problem.response_names) and not np.isfinite([edges, bounds.places]).any()
    carried = carrier(equation, start, cloud, time) if can_move else None
    visible = seen_at_first(problem.data, equation, start)
    is_blurred = equation.measurement.blurs or reads_unseen(equation)
    return FirstDensity(cloud, time == 0, edges, visible, carried, is_blurred, bounds, problem.data.counts[0])


def fitted_alone(problem: Problem, family: FirstDensity, meshes: tuple[Mesh, ...], start: np.ndarray) -> Unknowns:
    """Fit the initial density's weights to its own rows, with no motion."""
    data = problem.data
    if data.times[0] == 0:
        alone = replace(problem, data=Experiment(np.zeros(1), data.ordered[:1], data.weights and data.weights[:1]))
    else:
        ideal, meshes = replace(problem.equation, measurement=Measurement()), meshes[:1]
        alone = replace(problem, equation=ideal, data=Experiment(np.zeros(1), (family.cloud,)))
    held = Coordinates.held(start[: alone.equation.size])
    best = minimise(
        Likelihood.on(meshes, alone, held, bins_on(meshes, alone, family.unfolding.edges), family),
        family.start,
        family.constraints,
        steps=25,
        tolerance=0.3,
        strengths=np.full(family.constraints.groups, 10.0),
        learn_strengths=15,
        weakest=family.weakest,
    )
    return Unknowns(best.position, family.constraints, best.strengths, family.weakest)


def tamed(likelihood: Likelihood, start: Solved) -> np.ndarray | None:
    """Return a better position, if the start is far off and has wild tails that make the solver ring.

    A regression leaves a polynomial in 2D free where there are no rows. The likelihood is rough from there, and has
    other basins. So the bulk is fitted first, with the far drift tamed, the initial density held and the tails drowned
    in pseudocounts: from the start, and from no drift at all, which grows only the terms that the data ask for.
    """
    problem, coordinates, bins = likelihood.problem, likelihood.coordinates, likelihood.bins
    is_flexible = problem.dimension == 2 and set(problem.parameter_map.names_in("drift")) - set(problem.model.fix)
    if not (is_flexible and bins.rings(start.shares).any() and start.value > _FAR_OFF * np.sum(bins.rows > 1)):
        return None
    horizon = np.quantile(np.linalg.norm(np.concatenate(problem.data.typical), axis=1), _BULK)
    bulk = replace(
        likelihood,
        space=Discretisation(likelihood.space.mesh, float(horizon), likelihood.space.kinds),
        bins=replace(bins, phantom=max(bins.phantom, _PSEUDOCOUNTS * float(bins.totals.mean()))),
        first=None,
        family=(likelihood.first_masses(start.position).ravel(), likelihood.family[1][:, :0]),
    )
    position, weights = np.split(start.position, [coordinates.size])
    no_drift = coordinates.coefficients(position)
    no_drift[problem.equation.where("drift")] = 0
    no_drift = np.linalg.lstsq(coordinates.basis, no_drift - coordinates.origin, rcond=None)[0]
    optima = []
    for candidate in (position, no_drift.clip(*coordinates.constraints[:2])):
        problem.progress("grid: fitting the bulk")
        objective, at = bulk.adapted(candidate, 4 * default_tolerance(problem.dimension))
        optima.append(minimise(objective, at, coordinates.constraints, steps=12, tolerance=3, learn_strengths=0))
    return np.append(min(optima, key=lambda best: np.nan_to_num(best.local.value, nan=np.inf)).position, weights)
