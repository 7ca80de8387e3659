"""The noise beside a network, with the network's weights integrated out.

Near equilibrium the data fix mostly the ratio of drift to noise. Each weight's prior then pulls both down a little,
and the maximum has the noise too low. The room that the weights gain with more noise makes up for it.
"""

import numpy as np

from ..matrices import inverse
from .search import Maximum

_PROBE = 0.3  # in standard errors
_LINEAR = 3.0  # likewise, the longest move for which one slope will do


def marginal_move(found: Maximum) -> np.ndarray:
    """From the maximum to that of Laplace's approximation, along the ways in which the noise moves the whole fit."""
    likelihood, constraints, best = found
    problem, penalty, position = likelihood.problem, constraints.penalty(best.strengths), best.position
    # In 1D the data decide few weights, and the intervals cover as they are.
    if not problem.equation.has_network or problem.dimension == 1 or problem.is_trial or not best.converged:
        return 0 * position
    is_noise = np.pad(likelihood.moves_noise, (0, len(position) - likelihood.coordinates.size))
    bread = inverse(best.local.matrix + np.diag(penalty))
    variances, rotation = np.linalg.eigh(bread[np.ix_(is_noise, is_noise)])
    directions = bread[:, is_noise] @ rotation / np.sqrt(variances)

    def is_allowed(move: np.ndarray) -> bool:
        return bool(np.all((constraints.lower <= position + move) & (position + move <= constraints.upper)))

    def room(matrix: np.ndarray) -> float:
        return -np.linalg.slogdet((matrix + np.diag(penalty))[np.ix_(~is_noise, ~is_noise)])[1] / 2

    if not all(is_allowed(side * _PROBE * each) for each in directions.T for side in (-1, 1)):
        return 0 * position
    problem.progress("grid: integrating over the network's weights")
    nearby = (likelihood.expand(likelihood.evaluate(position + _PROBE * each)).matrix for each in directions.T)
    slopes = np.nan_to_num([(room(each) - room(best.local.matrix)) / _PROBE for each in nearby], posinf=0, neginf=0)
    move = directions @ slopes * _LINEAR / max(float(np.linalg.norm(slopes)), _LINEAR)
    return move if is_allowed(move) else 0 * position
