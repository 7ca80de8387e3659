"""The derivatives of the bins' shares along artefacts, from what the fit has solved already."""

from collections.abc import Sequence

import numpy as np

from ..._forward.generator import Discretisation, Generator
from ..._forward.grid_density import GridDensity
from ..._forward.layers import seen_masses
from ..._forward.mesh import along_each, outer
from ..._model.measurement.apply import reads_unseen
from ..artefacts import Artefact, Birth, Blur, Delay, Junk, OfRecords, Push, Spread, Stuck, Tilt
from .likelihood import Likelihood, Solved

_TRAIT = 0.05  # the step of the second difference in a particle's trait

Changes = dict[int, np.ndarray]  # of the masses, for each snapshot that has any


def share_slopes(likelihood: Likelihood, at: Solved, artefacts: Sequence[Artefact]) -> np.ndarray:
    """Return the derivatives as an array (snapshots, bins, artefacts)."""
    is_state_recorded = len(likelihood.meshes) == 1 and not likelihood.problem.equation.population.hidden
    recorded = likelihood.space if is_state_recorded else Discretisation(likelihood.last_mesh)
    births = [artefact for artefact in artefacts if isinstance(artefact, Birth)]
    pushes = [artefact for artefact in artefacts if isinstance(artefact, Push)]
    is_first_fitted = is_state_recorded and likelihood.first is not None
    blurs = [artefact for artefact in artefacts if isinstance(artefact, Blur) and is_first_fitted]
    driven = dict(zip(map(id, [*births, *pushes, *blurs]), _driven(likelihood, at, births, pushes, blurs), strict=True))
    binned = np.zeros((*at.shares.shape, len(artefacts)))
    for column, artefact in enumerate(artefacts):
        parts = [_through_the_instrument(likelihood, at, driven[id(artefact)])] if id(artefact) in driven else []
        if isinstance(artefact, OfRecords):
            parts.append(_of_the_records(recorded, at.masses, artefact))
        elif isinstance(artefact, Delay | Spread | Stuck):
            parts.append(_through_the_instrument(likelihood, at, _of_the_states(likelihood, at, artefact)))
        for changes in filter(None, parts):
            together = along_each(likelihood.windows, np.stack([*changes.values()], axis=-1))
            binned[[*changes], :, column] += together.reshape(-1, len(changes)).T
    return np.nan_to_num(at.of_shares(binned), copy=False)


def _of_the_records(space: Discretisation, masses: list[np.ndarray], artefact: OfRecords) -> Changes:
    """A blur of the variance v adds (vp)''/2 to the density p, a move by m adds -(mp)', and a tilt by r adds rp."""
    if isinstance(artefact, Junk):
        ranges = zip(space.mesh, artefact.ends.T, strict=True)
        even = outer([axis.widths * (low <= axis.nodes) * (axis.nodes <= high) for axis, (low, high) in ranges])
        return {snapshot: even * (own.sum() / even.sum()) - own for snapshot, own in enumerate(masses)}
    transport, _, diffusion = space.parts[artefact.axis].matrices
    places = np.ix_(*(axis.nodes for axis in space.mesh))
    if isinstance(artefact, Blur):
        matrix, weights, field = diffusion, np.ones(len(masses)), artefact.variance(places[artefact.axis]) / 2
    elif isinstance(artefact, Tilt):
        matrix, weights, field = np.eye(len(transport)), artefact.weights, artefact.rise(places[artefact.axis])
    else:
        matrix, weights, field = transport, artefact.weights, artefact.move(places[artefact.argument])
    return {
        snapshot: weights[snapshot] * space.along(matrix, (field * masses[snapshot])[..., None], artefact.axis)[..., 0]
        for snapshot in np.flatnonzero(weights).tolist()
    }


def _of_the_states(likelihood: Likelihood, at: Solved, artefact: Delay | Spread | Stuck) -> Changes:
    first, times = likelihood.first_layers(at.position), likelihood.problem.data.times
    if isinstance(artefact, Stuck):
        return {snapshot: first - layers for snapshot, layers in enumerate(at.layers)}
    if isinstance(artefact, Delay):
        assert at.solver is not None
        # An initial density that is seen holds when its snapshot was taken, so all others have had less time.
        delays = artefact.weights - artefact.weights[0] if likelihood.is_first_seen else artefact.weights
        return {k: delays[k] * at.solver.rate(at.layers[k], times[k]) for k in np.flatnonzero(delays).tolist()}
    # A trait of the variance v adds v/2 times the density's second derivative in the trait.
    kinds = (artefact.at(likelihood.coefficients(at.position), trait) for trait in (_TRAIT, -_TRAIT))
    runs = [likelihood.solver(at.position, *kind).run(first, likelihood.schedule) for kind in kinds]
    mixed = likelihood.by_snapshot(at.position, list(np.mean(runs, axis=0)))
    return dict(enumerate(np.subtract(mixed, at.layers) / _TRAIT**2))


def _driven(
    likelihood: Likelihood, at: Solved, births: Sequence[Birth], pushes: Sequence[Push], blurs: Sequence[Blur]
) -> list[Changes]:
    """Solve for all in one run. Growth at the rate g adds gp to the density's rate of change, and a drift v -(vp)'.

    Behind a blur the initial density was sharper by just as much. If that were left to its fitted family, the wiggles
    that chance has put into it would seem to rule the blur out.
    """
    space, solver = likelihood.space, at.solver
    if not (births or pushes or blurs) or solver is None:
        return []
    rates = np.reshape([birth.rate(space.sites.T) for birth in births], (len(births), *space.shape))
    transports = [parts.matrices[0] for parts in space.parts]
    bases = [(axis, own * space.mesh[axis].nodes ** power) for power in (0, 1) for axis, own in enumerate(transports)]

    def sources(operator: Generator, time: float, masses: np.ndarray) -> np.ndarray:
        at_nodes = masses.reshape(-1, len(space.nodes)).sum(axis=0)
        terms = [push.terms(at_nodes @ space.nodes / at_nodes.sum(), time) for push in pushes]
        moved = np.concatenate([space.along(matrix, masses, axis) for axis, matrix in bases], axis=-1)
        pushed = moved @ np.reshape(terms, (len(pushes), len(bases))).T
        if any(push.noise for push in pushes):
            pushed += operator.diffuse(masses) * [push.noise * push.wave(time) for push in pushes]
        return np.concatenate(
            [np.moveaxis(rates, 0, -1) * masses, pushed, np.zeros((*space.shape, len(blurs)))], axis=-1
        )

    first, no_directions = likelihood.first_layers(at.position), likelihood.coordinates.basis[:, :0]
    sharper = [-_of_the_records(space, [first], blur)[0] for blur in blurs]
    at_first = np.stack([0 * first] * (len(births) + len(pushes)) + sharper, axis=-1)
    slopes = solver.differentiate(first, likelihood.schedule, no_directions, at_first, sources)[1]
    return [dict(enumerate(own)) for own in np.moveaxis(np.array(likelihood.by_snapshot(at.position, slopes)), -1, 0)]


def _through_the_instrument(likelihood: Likelihood, at: Solved, changes: Changes) -> Changes:
    equation = likelihood.problem.equation
    if not reads_unseen(equation):
        changes = {snapshot: seen_masses(equation, change) for snapshot, change in changes.items()}
    for maps in at.maps:
        changes = {snapshot: maps[snapshot].apply(change) for snapshot, change in changes.items()}
    return changes


def rows_beyond(likelihood: Likelihood, solved: Solved, ends: np.ndarray) -> np.ndarray:
    """Return the rows that are expected below and above these ends, as an array (snapshots, 2, axes)."""
    dimension = ends.shape[1]
    boxes = np.tile([[-np.inf], [np.inf]], (2, dimension, 1, dimension))
    for side, axis in np.ndindex(2, dimension):
        boxes[side, axis, 1 - side, axis] = ends[side, axis]
    low, high = np.moveaxis(boxes.reshape(-1, 2, dimension), 1, 0)
    shares = [GridDensity(likelihood.last_mesh, masses).between(low, high) for masses in solved.masses]
    return (likelihood.bins.totals * shares).reshape(-1, 2, dimension)
