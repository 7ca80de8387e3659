"""The arrays that every training step reads, in the user's units."""

import numpy as np
from scipy.stats import gaussian_kde

from ..._forward.mesh import outer, tensor_points
from ..._model.arrays import Array, Scalar
from ..._model.equation import Equation
from ..._model.records import record, static
from ..problem import Problem
from .jumps import jump_quadrature
from .recipe import Recipe
from .unknowns import limits, unscaled


@record
class PaperSetting:
    equation: Equation  # unscaled
    limits: Array  # (2, names)
    low: Array  # (d + 1,): the box, and then the span
    high: Array
    times: Array
    rows: tuple[Array, ...]  # each snapshot (d, n + batch), shuffled and wrapped, so that a minibatch is a slice
    nodes: Array | None  # (d, m) of the trapezoid rule; None for Monte Carlo
    weights: Array  # (m,)
    kde: Array | None  # (snapshots, m) for the KDE loss, or None
    jump_matrices: Array | None  # (d, side - 2, side), or None
    jump_curvatures: Array | None  # (d,)
    tau: Scalar
    learning_rate: Scalar
    batches: tuple[int, ...] = static()
    points: int = static()
    draws: int = static()
    gradient: bool = static()  # whether a neural drift is that of a potential

    @property
    def cost(self) -> int:
        """Roughly the network evaluations in a step."""
        return sum(self.batches) + len(self.times) * len(self.weights) + 4 * self.points


def setting_for(problem: Problem, recipe: Recipe) -> PaperSetting:
    """Shuffle the rows within the box, and lay out the quadrature of ∫p and of the jumps."""
    equation, scaling, rng = problem.equation, problem.equation.scaling, problem.rng("minibatches")
    clouds = [scaling.to_x(cloud) for cloud in problem.data.rows]
    clouds = [rng.permutation(x[((x >= recipe.low) & (x <= recipe.high)).all(axis=1)]) for x in clouds]
    batches = tuple(min(recipe.batch, len(cloud)) for cloud in clouds)
    nodes = kde = matrices = curvatures = None
    if problem.dimension > 3:
        weights = np.full(recipe.nodes, np.prod(recipe.high - recipe.low) / recipe.nodes)
    else:
        axes = np.linspace(recipe.low, recipe.high, recipe.nodes).T
        halved = np.r_[0.5, np.ones(recipe.nodes - 2), 0.5]
        nodes, weights = tensor_points(list(axes)).T, outer([halved * (axis[1] - axis[0]) for axis in axes]).ravel()
        if recipe.loss == "kde":
            kde = np.array([gaussian_kde(cloud.T, "silverman")(nodes) for cloud in clouds])
        if equation.has_jumps:
            parts = [jump_quadrature(axis, problem.model.fix["alpha"]) for axis in axes]
            matrices, curvatures = map(np.array, zip(*parts, strict=True))
    return PaperSetting(
        equation=unscaled(equation),
        limits=limits(problem),
        low=np.append(recipe.low, scaling.to_t(0)),
        high=np.append(recipe.high, scaling.to_t(1)),
        times=scaling.to_t(problem.data.times),
        rows=tuple(np.concatenate([cloud, cloud[:size]]).T for cloud, size in zip(clouds, batches, strict=True)),
        nodes=nodes,
        weights=weights,
        kde=kde,
        jump_matrices=matrices,
        jump_curvatures=curvatures,
        tau=np.float64(recipe.tau),
        learning_rate=np.float64(recipe.learning_rate),
        batches=batches,
        points=recipe.points,
        draws=recipe.nodes,
        gradient=equation.drift.is_gradient,
    )
