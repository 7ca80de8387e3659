"""The noise beside a network, with the network's weights integrated out.

Near equilibrium the data fix mostly the ratio of drift to noise. Each weight's prior then pulls both down a little,
and the maximum has the noise too low. The room that the weights gain with more noise makes up for it.
"""

import numpy as np

from ..matrices import inverse
from .total import Total

_PROBE = 0.3  # in standard errors
_LINEAR = 3.0  # likewise, the longest move for which one slope will do


def marginal_move(total: Total) -> np.ndarray | None:
    """Return the move from a likelihood's maximum to that of Laplace's approximation, if one is needed.

    That approximation adds -log det(H) / 2 to the log likelihood, where H is the curvature in all but the noise.
    """
    problem, point = total.problem, total.point
    # In 1D the data decide few weights, and the intervals cover as they are.
    is_needed = total.kind.IS_LIKELIHOOD and problem.equation.has_network and problem.dimension > 1
    if not is_needed or problem.is_trial or not total.converged:
        return None
    is_noise = np.zeros(len(point.position), bool)
    is_noise[~point.is_initial] = point.coordinates.moving(problem.equation, "brownian", "jumps", "unknowns")
    (position, here), prior = total.expansion, np.diag(point.penalty)
    bread = inverse(here.matrix + prior)
    variances, rotation = np.linalg.eigh(bread[np.ix_(is_noise, is_noise)])
    directions = bread[:, is_noise] @ rotation / np.sqrt(variances)  # how a standard error of the noise moves the fit
    if not all(point.allows(position + side * _PROBE * direction) for direction in directions.T for side in (-1, 1)):
        return None

    def room(information: np.ndarray) -> float:
        return -np.linalg.slogdet((information + prior)[np.ix_(~is_noise, ~is_noise)])[1] / 2

    problem.progress(f"{total.path.label}: integrating over the network's weights")
    nearby = np.array([room(total.expansion_at(position + _PROBE * direction).matrix) for direction in directions.T])
    slopes = np.nan_to_num((nearby - room(here.matrix)) / _PROBE, posinf=0, neginf=0)
    move = directions @ slopes * _LINEAR / max(float(np.linalg.norm(slopes)), _LINEAR)
    return move if move.any() and point.allows(position + move) else None
