"""The driver on a criterion with a closed form: weighted least squares, with a private intercept in each condition."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import pandas as pd
import pytest

import fokkerfit as ff
from fokkerfit._forward.law import Law
from fokkerfit._infer.artefacts import Stuck
from fokkerfit._infer.engine import solve
from fokkerfit._infer.engine.criterion import ArtefactSlopes, Comparison, Criterion, Evidence
from fokkerfit._infer.engine.point import Unknowns
from fokkerfit._infer.engine.rounds import Round
from fokkerfit._infer.engine.total import Total
from fokkerfit._infer.estimate import Estimate
from fokkerfit._infer.optimiser import Paraboloid
from fokkerfit._infer.problem import scaled_problem

U = np.linspace(0, 2, 40)
REGRESSORS, ARTEFACT = np.column_stack([U, U**2]), np.sin(3 * U)  # of the unknowns a and b, and of the artefact
COARSENESS = 0.3 * np.cos(2 * U)  # the error of the first resolution; each refinement leaves a thousandth of it


def responses(problem):
    """Each condition has its own, which follow from its rows."""
    return REGRESSORS @ [1, -2] + 100 * problem.data.rows[0][: len(U), 0]


@dataclass(frozen=True, kw_only=True)
class Regression(Criterion):
    level: int = 0

    NAME, FINER, IS_LIKELIHOOD, NEGLIGIBLE, JOINT_TOLERANCE = "regression", "less error", True, 1e-3, 1e-3

    @staticmethod
    def limits(problem):
        return 50, 5

    @classmethod
    def init(cls, problem, point, path, family=None):
        shared, point = 0 if path else len(point.position), point.with_initial(Unknowns.without_priors(np.zeros(1)))
        criterion = cls(problem=problem, objective=None, point=point, path=path, shared=shared, round=Round(9, 1e-3))
        return criterion.at_level(0)

    def residual_and_jacobian(self, level):
        where, coordinates = self.problem.equation.where("unknowns"), self.point.coordinates
        residual = REGRESSORS @ self.point.coefficients[where] + self.point.position[-1] - responses(self.problem)
        return residual + COARSENESS / 1000**level, np.column_stack([REGRESSORS @ coordinates.basis[where], 0 * U + 1])

    def at_level(self, level):
        residual, jacobian = self.residual_and_jacobian(level)
        objective = Paraboloid(self.point.position, residual @ jacobian, jacobian.T @ jacobian)
        return replace(self, objective=objective, level=level, is_settled=False)

    def update(self, outcome):
        return self.amended(is_settled=True)

    def compare(self):
        return Comparison(np.matmul(*self.residual_and_jacobian(self.level + 1)))

    def refine(self, excess):
        return self.at_level(self.level + 1)

    def finalise(self):
        """The true variance of a response is 4, and not the 1 that the weights take it to be."""
        estimate = Estimate(self.NAME, self.point.coefficients, Law(), deviance=0.0)
        return Evidence(estimate, self.curvature, 4 * self.curvature.information)

    def slopes_along(self, artefacts):
        residual, jacobian = self.residual_and_jacobian(self.level)
        jacobian = np.column_stack([jacobian, ARTEFACT])
        return ArtefactSlopes(residual @ jacobian, jacobian, jacobian[:0])


@pytest.mark.parametrize("conditions", [1, 3])
def test_the_estimate_its_errors_its_profile_and_a_score_test_are_those_of_least_squares(conditions):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"time": [0, 1] * 150, "x": rng.normal(size=300), "well": np.repeat(list("ABC"), 100)})
    model = ff.Model("a*x + b*x^2", fix={"sigma:x": 1}, condition="well" if conditions > 1 else ())
    with jax.enable_x64():
        problem = scaled_problem(ff.read(rows, labels=["well"]), model)
        start = problem.parameter_map.coefficients_for({"a": 0, "b": 0, "sigma:x": 1}, problem.equation.neutral)
        solution = solve(Total.init(problem, start, Regression))
        estimate, test = solution.estimate(), solution.scores([Stuck()]).of(np.arange(1))
        root_of_ratio = solution.profile(estimate.coefficients, "a")

    design = np.column_stack([np.tile(REGRESSORS, (conditions, 1)), np.kron(np.eye(conditions), 0 * U + 1).T])
    wanted = np.concatenate([responses(criterion.problem) for criterion in solution.total.criteria])
    best, inverse = np.linalg.lstsq(design, wanted)[0], np.linalg.inv(design.T @ design)
    where, error = problem.equation.where("unknowns"), 2 * np.sqrt(inverse[0, 0])
    assert solution.was_refined and estimate.converged
    assert estimate.coefficients[where] == pytest.approx(best[:2], abs=0.02 * error)
    np.testing.assert_allclose(estimate.errors[where] @ estimate.errors[where].T, 4 * inverse[:2, :2], 1e-6)
    assert root_of_ratio(best[0] + 2 * error) == pytest.approx(2, abs=0.03)

    artefact = np.tile(ARTEFACT, conditions)
    absorbed = np.linalg.lstsq(design, artefact)[0]
    left = artefact - design @ absorbed
    assert test.information.item() == pytest.approx(left @ left) and test.moves[where, 0] == pytest.approx(
        -absorbed[:2]
    )
    assert test.score.item() == pytest.approx(left @ wanted, abs=0.02)
