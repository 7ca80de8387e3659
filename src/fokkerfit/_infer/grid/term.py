"""One condition's likelihood, as a term of a joint fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._forward.grid_law import GridLaw
from ..._forward.solver import default_tolerance
from ..artefacts import Artefact
from ..conditions import Part, first_states
from ..coordinates import Coordinates
from ..estimate import Estimate
from ..joint.terms import Closed, Common, Gram, Term, Unknowns
from ..matrices import inverse
from ..pilot import cloud_at_start
from ..problem import Problem
from .deviance import deviance
from .first_density import FirstDensity
from .layout import bins_on, fitted_stages, layout
from .likelihood import Likelihood, Linearised, Solved
from .probe import GridProbe, rows_beyond
from .refinement import DESCRIPTION, can_refine, on_finer_mesh
from .search import first_density, first_density_alone, with_enough_nodes
from .settings import SETTINGS
from .uncertainty import ROUGH, distances, expected_rows, is_misfit, pearson, scores_scatter


@dataclass(frozen=True)
class GridTerm(Term):
    objective: Likelihood
    level: int = 0  # of refinement

    NAME, FINER, ROUGH, KINDS = "grid", DESCRIPTION, ROUGH, GridProbe.kinds

    @staticmethod
    def in_common(problem: Problem, parts: list[Part], start: np.ndarray) -> Common:
        """One family of first densities, made for the first snapshots of all conditions together."""
        part = min(parts, key=lambda part: part.problem.data.times[0])
        start = part.coefficients(start)
        own = part.problem.with_states_guessed(start)
        meshes, edges = layout(own, start)
        cloud = first_states(problem)
        first = first_density(own, start, cloud_at_start(own, start) if cloud is None else cloud, edges)
        first.carried = None  # it would follow one condition's instrument
        return Common(parts, first, _fitted_alone(own, first, meshes, start))

    @classmethod
    def opened(cls, problem: Problem, coordinates: Coordinates, outer: np.ndarray, law: Any) -> Self:
        start = coordinates.coefficients(outer[: coordinates.size])
        problem = problem.with_states_guessed(start)
        (meshes, edges), first, private = layout(problem, start), law, Unknowns.none()
        if law is None and problem.initial is None:
            first = first_density(problem, start, cloud_at_start(problem, start), edges)
            private = _fitted_alone(problem, first, meshes, start)
        likelihood = Likelihood.on(meshes, problem, coordinates, bins_on(meshes, problem, edges), first)
        adapted = likelihood.adapted(np.append(outer, private.position), default_tolerance(problem.dimension))
        return cls(with_enough_nodes(*adapted, 1.1)[0], private)

    def _factor(self, level: int) -> float:
        return (1.0, *SETTINGS[self.objective.problem.dimension].refinements)[level]

    def renewed(self, outer: np.ndarray, is_early: bool) -> Self:
        likelihood, problem = self.objective, self.objective.problem
        tolerance = default_tolerance(problem.dimension) / self._factor(self.level) ** 2.5
        likelihood, solved = likelihood.adapted(np.append(outer, self.private.position), tolerance)
        if self.level:
            return replace(self, objective=likelihood)
        if is_early and problem.data.stages and (stages := fitted_stages(likelihood, solved)):
            guess = problem.with_states_guessed(likelihood.coefficients(solved.position)).guess
            problem = replace(problem, data=replace(problem.data, stages=stages), guess=guess)
            shared = None if len(self.private.position) else likelihood.first
            return self.opened(problem, likelihood.coordinates, outer, shared)
        return replace(self, objective=with_enough_nodes(likelihood, solved)[0])

    def _checked(self, outer: np.ndarray) -> tuple[Likelihood, Solved]:
        """On the next finer mesh, if the fit is to be verified."""
        position, likelihood = np.append(outer, self.private.position), self.objective
        if not likelihood.problem.verify:
            return likelihood, likelihood.evaluate(position)
        return on_finer_mesh(likelihood, position, self._factor(self.level + 1), self._factor(self.level))

    def _local(self, outer: np.ndarray) -> Linearised:
        return self.objective.expand(self.objective.evaluate(np.append(outer, self.private.position)))

    def finer(self, outer: np.ndarray) -> Self | None:
        finer = self._checked(outer)[0]
        return (
            replace(self, objective=finer, level=self.level + 1)
            if can_refine(finer, self._factor(self.level + 1))
            else None
        )

    def closed(self, outer: np.ndarray) -> Closed:
        likelihood, local, (finest, solved) = self.objective, self._local(outer), self._checked(outer)
        problem, bins, penalty, position = likelihood.problem, likelihood.bins, self.private.penalty, solved.position
        used = 1 - penalty * np.diag(inverse(local.matrix[len(outer) :, len(outer) :] + np.diag(penalty)))
        expected, kinds, measured = expected_rows(finest, solved), finest.space.kinds, problem.data.sizes
        misfit, coefficients = pearson(bins, expected, float(used.sum())), likelihood.coefficients(position)
        first = finest.first_masses(position), likelihood.coordinates.basis, finest.first_slopes(position)
        estimate = Estimate(
            "grid",
            coefficients,
            GridLaw(finest.space.mesh, *first, kinds.nodes if kinds else ()),
            True,
            0.0,
            0,
            misfit=misfit,
            deviance=deviance(finest, solved),
            distances=distances(bins, expected),
            size_residuals=measured and solved.sizes * measured.errors,
        )
        information, scatter = scores_scatter(likelihood, local, is_misfit(problem, misfit))
        gradient = np.tensordot(bins.loss(solved.shares)[1], local.slopes, 2) + solved.sizes @ local.size_slopes
        return Closed(estimate, information, scatter, gradient - local.gradient, penalty)

    def gram(self, outer: np.ndarray, artefacts: Sequence[Artefact]) -> Gram:
        (finest, solved), penalty = self._checked(outer), np.pad(self.private.penalty, (len(outer), 0))
        is_private = np.arange(len(penalty)) >= len(outer)
        probe = GridProbe(self.objective, self._local(outer), penalty, is_private, solved, finest.last_mesh)
        score, unexplained, _ = probe.left_of(artefacts, ~is_private)
        return Gram(-score, unexplained.T @ unexplained, np.zeros((len(score),) * 2))

    def rows_beyond(self, outer: np.ndarray, ends: np.ndarray) -> np.ndarray:
        finest, solved = self._checked(outer)
        return rows_beyond(finest.bins, finest.last_mesh, solved, ends)


def _fitted_alone(problem: Problem, first: FirstDensity, meshes: tuple, start: np.ndarray) -> Unknowns:
    alone = first_density_alone(problem, first, meshes, start)
    return Unknowns(alone.position, first.constraints, alone.strengths, first.weakest)
