"""The paper's quadrature for ∫ (p(x + y) - p(x)) ν(dy), with p = 0 outside the box."""

import numpy as np
from scipy.special import zeta

from ..._forward.stencils import levy_constant


def jump_quadrature(nodes: np.ndarray, alpha: float) -> tuple[np.ndarray, float]:
    """Return the rule for evenly spaced nodes: the integral at the inner ones is `matrix @ p + curvature * p''`.

    The paper prints the term for jumps out of the box with a plus. They are a loss, so it is subtracted.
    """
    constant = levy_constant(alpha)
    spacing, inner = nodes[1] - nodes[0], nodes[1:-1]
    is_diagonal = np.eye(len(nodes), dtype=bool)[1:-1]
    matrix = spacing * np.where(is_diagonal, np.inf, np.abs(inner[:, None] - nodes)) ** (-1 - alpha)
    matrix[:, [0, -1]] /= 2
    leaving = ((inner - nodes[0]) ** -alpha + (nodes[-1] - inner) ** -alpha) / alpha
    matrix[is_diagonal] = -matrix.sum(axis=1) - leaving
    return constant * matrix, float(-constant * zeta(alpha - 1) * spacing ** (2 - alpha))
