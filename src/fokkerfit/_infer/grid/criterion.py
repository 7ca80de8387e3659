"""The likelihood of one condition's snapshots, as a criterion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np

from ..._errors import InputError
from ..._forward.grid_law import GridLaw
from ..._forward.layers import Kinds
from ..._forward.mesh import Mesh
from ..._forward.solver import default_tolerance, halved
from ..artefacts import Artefact
from ..conditions import Part, first_states
from ..diagnostics import chance_of
from ..engine.criterion import ArtefactSlopes, Comparison, Criterion, Evidence, SharedStart
from ..engine.curvature import Curvature
from ..engine.point import Point
from ..engine.rounds import Outcome, Path, Round
from ..engine.search import WITH_EFFECTS, search
from ..engine.total import Total
from ..estimate import Estimate
from ..pilot import cloud_at_start
from ..problem import Problem
from .artefacts import rows_beyond, share_slopes
from .deviance import deviance
from .layout import bins_on, fitted_stages, layout
from .likelihood import Likelihood, Linearised, Solved
from .starting import first_density, fitted_alone, tamed
from .statistics import distances, expected_rows, information_and_scatter, pearson


class _Settings(NamedTuple):
    steps: int  # the optimiser's limit
    tolerance: float  # the length of a last step, in standard errors; longer in 2D, where slopes are in float32
    cells: tuple[float, ...]  # of each level's mesh, over those of the first


_SETTINGS = {1: _Settings(80, 0.05, (1.0, 1.5, 2.25, 3.4)), 2: _Settings(30, 0.3, (1.0, 1.4, 2.0))}  # by dimension
_PLENTY = 2e5  # rows on a plane, whose estimates need all the cells of a mesh as it is laid out
_DRAFTS = (0.55, 0.85)  # the least factor on those cells for fewer rows, and the largest that saves enough
_ROUND_STEPS = 15  # after these the time steps are chosen anew, for the equation as it then is
_STALE = 1.5  # a converged round stands unless it would now need this many times the time steps
_FEWEST_ROUGH = 4  # steps, that are worth a round of their own
_ROUGH = 1.0  # in standard errors: near enough to choose a layout, the time steps, or the variances of random effects
_ROUGHER = 1.5  # the factor by which fewer time steps may raise the loss
_ON_A_DRAFT = 0.8  # the length of a last step, in standard errors, where a Newton step on a finer mesh follows
_UNSOLVED = 1e3  # a loss for each row that no density has: the mesh cannot follow such a start at all
_MISFIT_LEVEL = 0.01  # below this p, the spread of the scores is taken from the rows instead of the model
_FINEST_TRAITS = 2.25  # the factor on their nodes, whose error falls far faster than the mesh's
_MOST_NUMBERS = 5e6  # in the matrices of all layers, past which a finer mesh would not fit in memory


@dataclass(frozen=True, kw_only=True)
class GridCriterion(Criterion):
    """It holds the meshes and the time steps still. An unknown initial distribution is a `FirstDensity`."""

    objective: Likelihood
    cells: tuple[float, ...]  # of each level's mesh, over those that were laid out
    level: int = 0  # of the mesh whose optimum the point is
    searched: int = 0  # of the objective's mesh, which gives the derivatives
    steps: int = 0  # that the optimiser has taken on this layout
    is_guessed: bool = False  # whether the meshes rest on a guess at the states that the fit has not yet borne out

    NAME = "grid"
    FINER = "a finer mesh and shorter time steps"
    IS_LIKELIHOOD = True
    NEGLIGIBLE = 0.25
    JOINT_TOLERANCE = 0.1
    ROUGH_PRIOR = 1.0  # under which each of the initial density's waves may change it by a factor of e

    @staticmethod
    def check(problem: Problem) -> None:
        if kinds := Kinds.of(problem.equation):
            kinds.check(problem.dimension)
        size, rows = problem.equation.size, problem.data.counts.sum()
        if problem.parameter_map.names_in("drift") and size > rows * problem.dimension / 2:
            raise InputError(f"The model has {size} unknowns, too many for {rows} rows. Use a lower degree.")

    @staticmethod
    def limits(problem: Problem) -> tuple[int, int]:
        steps = _SETTINGS[problem.dimension].steps
        return steps, max(steps, problem.steps or 0) // 4 + 1

    @staticmethod
    def shared_start(problem: Problem, parts: list[Part], start: np.ndarray) -> SharedStart:
        """Make one family of initial densities, for the first snapshots of all conditions together."""
        earliest = min(parts, key=lambda part: part.problem.data.times[0])
        start = earliest.coefficients(start)
        own = earliest.problem.with_states_guessed(start)
        meshes, edges = layout(own, start)
        cloud = first_states(problem)
        family = first_density(own, start, cloud_at_start(own, start) if cloud is None else cloud, edges)
        family.carried = None  # it would follow one condition's instrument
        return SharedStart(parts, family, fitted_alone(own, family, meshes, start))

    @classmethod
    def init(cls, problem: Problem, point: Point, path: Path | None, family: Any = None) -> "GridCriterion":
        problem = problem.with_states_guessed(point.coefficients)
        criterion = cls._laid_out(problem, point, path, family, 0 if path else len(point.position))
        steps = _ROUND_STEPS if problem.is_trial else min((problem.steps or 2 * _ROUND_STEPS) // 2, _ROUND_STEPS)
        return criterion._roughly(steps) if steps >= _FEWEST_ROUGH else criterion

    def _roughly(self, steps: int) -> "GridCriterion":
        """Come near the optimum with fewer time steps. The layout or the priors may change there anyway.

        They are halved twice, or once on a draft, unless that would change the loss by much.
        """
        criterion = self.amended(round=self.round._replace(steps=steps, tolerance=_ROUGH))
        for _ in range(1 if self.cells[0] < 1 else 2):
            rough = replace(criterion.objective, schedule=halved(criterion.objective.schedule))
            solved = rough.evaluate(self.point.position)
            if not solved.value < _ROUGHER * self._solved.value:
                break
            criterion = criterion.amended(objective=rough, evaluation=solved)
        return criterion

    @classmethod
    def _laid_out(cls, problem: Problem, point: Point, path: Path | None, family: Any, shared: int) -> "GridCriterion":
        start, cells = point.coefficients, _levels(problem, is_alone=path is not None)
        (meshes, edges), tolerance = layout(problem, start), _step_tolerance(problem, cells[0])
        if family is None and problem.initial is None:
            family = first_density(problem, start, cloud_at_start(problem, start), edges)
            point = point.with_initial(fitted_alone(problem, family, meshes, start))
        searched = meshes if cells[0] == 1 else _refined(meshes, cells[0])
        likelihood = Likelihood.on(searched, problem, point.coordinates, bins_on(meshes, problem, edges), family)
        likelihood, solved = likelihood.adapted(point.position, tolerance)
        likelihood, solved = likelihood.with_enough_nodes(solved, spare=1.1)
        if path and (position := tamed(likelihood, solved)) is not None:
            likelihood, solved = likelihood.adapted(position, tolerance)
        if path and problem.is_trial and not solved.value < _UNSOLVED * likelihood.bins.totals.sum():
            raise FloatingPointError
        criterion = cls(
            problem=problem,
            objective=likelihood,
            cells=cells,
            point=point.at(solved.position),
            path=path,
            shared=shared,
            round=_round(problem, 0, cells[0]),
            is_guessed=bool(problem.data.stages),
        )
        return criterion.amended(evaluation=solved)

    def update(self, outcome: Outcome) -> "GridCriterion":
        """Lay the meshes out again if the states are not where they were guessed, or else choose new time steps."""
        if outcome.is_last:
            return self
        problem, before = self.problem, self.objective
        if self.is_guessed and outcome.is_early and (stages := fitted_stages(before, self._solved)):
            problem = replace(problem, data=replace(problem.data, stages=stages))
            family = before.first if self.shared > self.point.coordinates.size else None
            return self._laid_out(problem, self.fresh_point(problem), self.path, family, self.shared)
        solver = self._solved.solver if self.is_alone else None
        tolerance = _step_tolerance(problem, self.cells[self.searched])
        likelihood, solved = before.adapted(self.point.position, tolerance, solver)
        likelihood, solved = likelihood.with_enough_nodes(solved)
        is_stale = likelihood.space.kinds != before.space.kinds or likelihood.time_steps >= _STALE * before.time_steps
        if self.is_alone and outcome.converged and self.round.tolerance < _ROUGH and not is_stale:
            # Only the variances of random effects can ask for another round, in which the other priors are held.
            return self.amended(is_settled=True, is_guessed=False, round=self.round._replace(learning=0))
        steps = self.steps + outcome.steps if self.round.tolerance < _ROUGH else 0
        following = _round(problem, steps, self.cells[self.searched])
        changes = {
            "steps": steps,
            "round": following._replace(damping=min(following.damping, outcome.damping)),
            "is_guessed": False,
            "is_settled": not self.is_alone,
        }
        return replace(self, objective=likelihood, **changes).amended(evaluation=solved)

    def compare(self) -> Comparison:
        solved, local = self._finest[1], self._local
        gradient, information = self.objective.normal_equations(solved, local.slopes, local.size_slopes)
        if self.point.coordinates.size:
            is_draft = self.cells[self.level] < 1  # whose optimum is never the answer
            return Comparison(gradient, information=information, excess=np.inf if is_draft else 0.0)
        # With no unknowns to move, the gap between the cumulative shares is the error, in units of sampling noise.
        gaps = np.abs(np.cumsum(local.at.shares - solved.shares, axis=1)) * 2 * np.sqrt(self.objective.bins.totals)
        return Comparison(gradient, information=information, density_error=float(gaps.max()))

    def refine(self, excess: float) -> Self | None:
        if not self._can_refine:
            return None
        (likelihood, solved), level = self._finest, self.level + 1
        round_ = _round(self.problem, 0, self.cells[level])
        changes = {"level": level, "searched": level, "steps": 0, "round": round_, "is_settled": False}
        return replace(self, objective=likelihood, is_guessed=False, **changes).amended(evaluation=solved)

    def correct(self, point: Point) -> Self | None:
        if not self._can_refine:
            return None
        corrected = replace(self, point=point, level=self.level + 1)
        return corrected.amended(evaluation=self.evaluation, linearisation=self.linearisation, curvature=self.curvature)

    def finalise(self) -> Evidence:
        (finest, solved), problem, position = self._finest, self.problem, self.point.position
        bins, kinds, expected = finest.bins, finest.space.kinds, expected_rows(finest, solved)
        misfit = pearson(bins, expected, self.own_freedom)
        misfits = chance_of(misfit) < _MISFIT_LEVEL and not problem.is_trial
        masses, slopes = finest.first_masses(position), finest.first_slopes(position)
        # On a line the checks can hold the distribution against the rows themselves.
        leaves_distances = self.is_alone and problem.is_direct and problem.dimension == 1
        estimate = Estimate(
            self.NAME,
            self.point.coefficients,
            GridLaw(finest.space.mesh, masses, self.point.coordinates.basis, slopes, kinds.nodes if kinds else ()),
            misfit=misfit,
            deviance=deviance(finest, solved),
            distances=None if leaves_distances else distances(bins, expected),
            size_residuals=problem.data.sizes and solved.sizes * problem.data.sizes.errors,
        )
        information, scatter = information_and_scatter(self.objective, self._local, misfits)
        wants_observed = misfits and problem.dimension == 1  # in 2D each set of derivatives is too dear
        return Evidence(estimate, Curvature(information), scatter, wants_observed_curvature=wants_observed)

    def slopes_along(self, artefacts: Sequence[Artefact]) -> ArtefactSlopes:
        """The residuals are the finest mesh's, so that the searched mesh's error is not taken for an artefact."""
        local, solved = self._local, self._finest[1]
        slopes = np.concatenate([local.slopes, share_slopes(self.objective, local.at, artefacts)], axis=2)
        size_slopes = np.pad(local.size_slopes, ((0, 0), (0, len(artefacts))))
        gradient, jacobian = self.objective.whitened(solved, slopes, size_slopes)
        return ArtefactSlopes(gradient, jacobian, noise=jacobian[:0])

    def rows_beyond(self, ends: np.ndarray) -> np.ndarray:
        return rows_beyond(*self._finest, ends)

    @property
    def _solved(self) -> Solved:
        return cast(Solved, self.evaluation)

    @property
    def _local(self) -> Linearised:
        return cast(Linearised, self.linearisation)

    @cached_property
    def _finest(self) -> tuple[Likelihood, Solved]:
        """The likelihood on the next finer mesh and its value, if the fit is to be verified."""
        if not self.problem.verify:
            return self.objective, self._solved
        wanted, present, kinds = self.cells[self.level + 1], self.cells[self.searched], self.objective.space.kinds
        kinds = kinds and kinds.refined(min(wanted, _FINEST_TRAITS) / max(present, 1))
        finer = self.objective.with_layout(_refined(self.objective.meshes, wanted / present), kinds)
        return finer.adapted(self.point.position, _step_tolerance(self.problem, wanted))

    @property
    def _can_refine(self) -> bool:
        """Whether a still finer mesh could check the next one."""
        space = self._finest[0].space
        is_small = not space.kinds or len(space.sites) * max(space.shape[1:]) < _MOST_NUMBERS
        return is_small and self.level + 2 < len(self.cells)


def snapshot_information(problem: Problem, truth: np.ndarray, rows: int) -> tuple[np.ndarray, ...]:
    """See `Plan.snapshot_information`. One step from the truth sets the initial density and its prior."""
    criterion = cast(GridCriterion, search(Total.init(replace(problem, steps=1), truth, GridCriterion)).alone)
    local, point = criterion._local, criterion.point
    variances = rows * local.at.shares.clip(0) + criterion.objective.bins.phantom
    jacobian = local.slopes * (rows / np.sqrt(variances))[..., None]
    basis = np.pad(point.coordinates.basis, ((0, 0), (0, len(point.initial.group))))
    return jacobian.mT @ jacobian, np.diag(point.penalty), basis


def _levels(problem: Problem, is_alone: bool) -> tuple[float, ...]:
    """Return the cells of each level. On a plane with few rows a draft comes first, which gives all derivatives.

    A mesh's error falls as cells⁻⁴ and the sampling error as rows^(-1/2), so the cells that matter grow as rows^(1/8).
    """
    cells, draft = _SETTINGS[problem.dimension].cells, (problem.data.counts.sum() / _PLENTY) ** (1 / 8)
    is_corrected = is_alone and problem.verify and problem.free_count > 0
    return (max(draft, _DRAFTS[0]), *cells) if problem.dimension == 2 and is_corrected and draft < _DRAFTS[1] else cells


def _refined(meshes: tuple[Mesh, ...], factor: float) -> tuple[Mesh, ...]:
    return tuple(tuple(axis.refined(factor) for axis in mesh) for mesh in meshes)


def _step_tolerance(problem: Problem, cells: float) -> float:
    """Return that of the time steps, whose error must fall a little faster than the mesh's."""
    return default_tolerance(problem.dimension) / cells**2.5


def _round(problem: Problem, steps: int, cells: float) -> Round:
    """Return the round that follows so many steps. The priors' strengths must stop moving before the position can."""
    tolerance = _ON_A_DRAFT if cells < 1 else _SETTINGS[problem.dimension].tolerance
    tolerance = max(tolerance, WITH_EFFECTS if problem.has_effects else 0)
    return Round(_ROUND_STEPS, tolerance, learning=(8, 3, 0)[min(steps // _ROUND_STEPS, 2)])
