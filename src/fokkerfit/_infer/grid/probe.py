"""The likelihood's derivatives along artefacts, at its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..._forward.generator import Discretisation
from ..._forward.grid_density import GridDensity
from ..._forward.layers import seen_masses
from ..._forward.mesh import Mesh, along_each, outer
from ..._model.measurement.apply import reads_unseen
from ..artefacts import Artefact, Birth, Blur, Delay, Junk, Pull, Spread, Stuck, Warp
from ..bins import Bins
from ..matrices import inverse
from .likelihood import Likelihood, Linearised, Solved


@dataclass(frozen=True)
class GridProbe:
    likelihood: Likelihood
    local: Linearised
    penalty: np.ndarray
    is_loose: np.ndarray  # for each coordinate, whether it is off its bounds
    finest: Solved  # gives the residuals, so that the searched mesh's error is not taken for an artefact
    finest_mesh: Mesh
    kinds = (Blur, Warp, Delay, Birth, Spread, Stuck, Junk)

    def pulls(self, groups: Sequence[Sequence[Artefact]]) -> list[Pull]:
        score, unexplained, absorbed = self.left_of([each for group in groups for each in group])
        loose = self.is_loose[: self.likelihood.coordinates.size]
        moves = -self.likelihood.coordinates.basis[:, loose] @ absorbed[: loose.sum()]
        places = [slice(*ends) for ends in pairwise(accumulate(map(len, groups), initial=0))]
        return [Pull(score[at], unexplained[:, at].T @ unexplained[:, at], moves[:, at]) for at in places]

    def left_of(self, artefacts: Sequence[Artefact], held: np.ndarray | slice = slice(0)) -> tuple[np.ndarray, ...]:
        """The score of each `held` coordinate and artefact; what the loose ones leave of it; and their moves.

        What is left comes as a root of its information, which keeps its precision where that is next to nothing.
        """
        local, loose = self.local, self.is_loose
        _, slope, curvature = self.likelihood.bins.loss(self.finest.shares)
        root = np.sqrt(curvature).reshape(-1, 1)
        slopes, sizes, penalty = local.slopes.reshape(len(root), -1), local.size_slopes[:, loose], self.penalty[loose]
        fitted, own = slopes[:, loose], np.hstack([slopes[:, held], self._slopes(artefacts).reshape(len(root), -1)])
        own_sizes, weighted = np.pad(local.size_slopes[:, held], ((0, 0), (0, len(artefacts)))), root * fitted
        bread = inverse(weighted.T @ weighted + sizes.T @ sizes + np.diag(penalty))
        absorbed = bread @ (weighted.T @ (root * own) + sizes.T @ own_sizes)
        left, left_sizes = own - fitted @ absorbed, own_sizes - sizes @ absorbed
        score = penalty * self.finest.position[loose] @ absorbed - slope.ravel() @ left - self.finest.sizes @ left_sizes
        return score, np.vstack([root * left, left_sizes, np.sqrt(penalty)[:, None] * absorbed]), absorbed

    def rows_beyond(self, ends: np.ndarray) -> np.ndarray:
        return rows_beyond(self.likelihood.bins, self.finest_mesh, self.finest, ends)

    def _slopes(self, artefacts: Sequence[Artefact]) -> np.ndarray:
        """Of the shares: (snapshots, bins, artefacts)."""
        at, births = self.local.at, [each for each in artefacts if isinstance(each, Birth)]
        grown = dict(zip(births, self._grown(births), strict=True))
        binned = np.zeros((*at.shares.shape, len(artefacts)))
        for column, artefact in enumerate(artefacts):
            if isinstance(artefact, Blur | Warp | Junk):
                changes = self._of_the_records(artefact)
            elif isinstance(artefact, Birth):
                changes = self._recorded(grown[artefact])
            else:
                changes = self._recorded(self._of_the_states(artefact))
            for snapshot, change in changes.items():
                binned[snapshot, :, column] = along_each(self.likelihood.windows, change).ravel()
        return np.nan_to_num(binned - at.shares[..., None] * binned.sum(axis=1, keepdims=True)) / at.kept[..., None]

    @cached_property
    def _last(self) -> Discretisation:
        likelihood = self.likelihood
        is_same = len(likelihood.meshes) == 1 and not likelihood.problem.equation.population.hidden
        return likelihood.space if is_same else Discretisation(likelihood.last_mesh)

    def _of_the_records(self, artefact: Blur | Warp | Junk) -> dict[int, np.ndarray]:
        mesh, masses = self._last.mesh, self.local.at.masses
        if isinstance(artefact, Junk):
            pairs = zip(mesh, artefact.ends.T, strict=True)
            junk = outer([axis.widths * (low <= axis.nodes) * (axis.nodes <= high) for axis, (low, high) in pairs])
            return {snapshot: junk * (own.sum() / junk.sum()) - own for snapshot, own in enumerate(masses)}
        (transport, _, diffusion), nodes = self._last.parts[artefact.axis].matrices, mesh[artefact.axis].nodes
        if isinstance(artefact, Blur):
            matrix, weights = diffusion * artefact.variance(nodes) / 2, np.ones(len(masses))
        else:
            matrix, weights = transport * artefact.move(nodes), artefact.weights
        return {
            snapshot: weights[snapshot] * self._last.along(matrix, masses[snapshot][..., None], artefact.axis)[..., 0]
            for snapshot in np.flatnonzero(weights).tolist()
        }

    def _of_the_states(self, artefact: Delay | Spread | Stuck) -> dict[int, np.ndarray]:
        likelihood, at = self.likelihood, self.local.at
        first, times = likelihood.first_layers(at.position), likelihood.problem.data.times
        if isinstance(artefact, Stuck):
            return {snapshot: first - own for snapshot, own in enumerate(at.layers)}
        if isinstance(artefact, Delay):
            assert at.solver is not None
            if artefact.snapshot or likelihood.first is None or times[0]:
                return {artefact.snapshot: at.solver.rate(at.layers[artefact.snapshot], times[artefact.snapshot])}
            # The first density holds when its snapshot was taken, so all others have had less time.
            return {later: -at.solver.rate(at.layers[later], times[later]) for later in range(1, len(times))}
        pairs = zip(artefact.coefficients, artefact.paces, strict=True)
        runs = [likelihood.solver(at.position, *pair).run(first, likelihood.schedule) for pair in pairs]
        mixed = likelihood.by_snapshot(at.position, list(np.mean(runs, axis=0)))
        return dict(enumerate(np.subtract(mixed, at.layers) / artefact.step**2))

    def _grown(self, births: list[Birth]) -> list[dict[int, np.ndarray]]:
        likelihood, at, space = self.likelihood, self.local.at, self.likelihood.space
        if not births or at.solver is None:
            return []
        rates = np.stack([birth.rate(space.sites.T).reshape(space.shape) for birth in births], axis=-1)
        first, nothing = likelihood.first_layers(at.position), likelihood.coordinates.basis[:, :0]
        found = at.solver.differentiate(first, likelihood.schedule, nothing, 0 * rates, rates)[1]
        by_birth = np.moveaxis(np.array(likelihood.by_snapshot(at.position, found)), -1, 0)
        return [dict(enumerate(each)) for each in by_birth]

    def _recorded(self, changes: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        equation = self.likelihood.problem.equation
        if not reads_unseen(equation):
            changes = {snapshot: seen_masses(equation, each) for snapshot, each in changes.items()}
        for maps in self.local.at.maps:
            changes = {snapshot: maps[snapshot].apply(each) for snapshot, each in changes.items()}
        return changes


def rows_beyond(bins: Bins, mesh: Mesh, solved: Solved, ends: np.ndarray) -> np.ndarray:
    dimension = ends.shape[1]
    boxes = np.tile([[-np.inf], [np.inf]], (2, dimension, 1, dimension))
    for side, axis in np.ndindex(2, dimension):
        boxes[side, axis, 1 - side, axis] = ends[side, axis]
    low, high = np.moveaxis(boxes.reshape(-1, 2, dimension), 1, 0)
    shares = [GridDensity(mesh, masses).between(low, high) for masses in solved.masses]
    return (bins.totals * shares).reshape(-1, 2, dimension)
