"""The operator's pieces on one axis.

Each maps densities at the nodes to rates of mass, and conserves all that does not escape.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import circulant
from scipy.special import gamma, zeta

from .mesh import Axis, stencil_matrix


class Stencils(NamedTuple):
    transport: np.ndarray  # of a p; with `upwind` it is of order 5
    upwind: np.ndarray  # of |a| p
    diffusion: np.ndarray  # of S p / 2, of order 4
    slope: np.ndarray  # minus the derivative in η, for the mixed term


def _face_gradient(axis: Axis) -> np.ndarray:
    """Return the matrix from values at the nodes to their derivative in η at the faces."""
    return stencil_matrix(np.arange(axis.size - 1) + 0.5, axis.size, 4, derivative=1)


def stencils(axis: Axis) -> Stencils:
    """Return the stencils of an axis with its walls. What an absorbing wall takes goes to that wall's own cell."""
    if axis.is_periodic:
        longer, copies = axis.unrolled()
        overlap = (longer.size - axis.size) // 2
        return Stencils(*(part[overlap:-overlap] @ copies for part in _between_reflecting_ends(longer)))
    free = axis.free
    parts = np.zeros((len(Stencils._fields), axis.size, axis.size))
    parts[:, free, free] = _between_reflecting_ends(inner := axis.interior)
    for side, end in enumerate(axis.ends):
        if end in ("absorb", "escape"):
            # S p / 2 vanishes on the face, which holds also where S does. The drift carries out, and never in.
            cell, distance = (free.start, free.stop - 1)[side], abs(inner.nodes[-side] - inner.edges[-side])
            outflow = np.array([side - 0.5, 0.5, 1 / distance, 0])
            parts[:, cell, cell] -= outflow
            parts[:, -side, cell] += outflow * (end == "absorb")
    return Stencils(*parts)


def _between_reflecting_ends(axis: Axis) -> Stencils:
    """Return the stencils with no flux through either end."""
    size = axis.size
    # The flux through each face for a flow to the right. The last cell is never upstream of what flows into it.
    rightward = np.zeros((size - 1, size))
    for face in range(size - 1):
        reach = min(face, size - 2 - face, 2)
        weights = ([1], [-1 / 6, 5 / 6, 1 / 3], [1 / 30, -13 / 60, 47 / 60, 9 / 20, -1 / 20])[reach]
        rightward[face, face - reach : face + reach + 1] = weights
    leftward = rightward[::-1, ::-1]
    gain = np.diff(np.eye(size), axis=0).T
    gradient = _face_gradient(axis)
    return Stencils(
        transport=gain @ (rightward + leftward) / 2,
        upwind=gain @ (rightward - leftward) / 2,
        diffusion=-gradient.T @ (gradient / axis.face_widths[:, None]),
        slope=stencil_matrix(np.arange(size, dtype=float), size, 5, derivative=1).T,
    )


def jump_matrix(axis: Axis, alpha: float) -> np.ndarray:
    """Return the matrix of ∫ (p(x + y) - p(x)) ν(dy): the trapezoid rule in η, with zeta terms for the singularity.

    Jumps that leave the axis land in its end cells, which stand for everything beyond.
    """
    nodes, widths = axis.nodes, axis.widths
    if axis.is_periodic:  # each wave simply decays at the rate |k|^α
        rates = np.abs(2 * np.pi * np.fft.fftfreq(axis.size, widths[0])) ** alpha
        return circulant(np.fft.ifft(-rates).real) * widths
    distance = np.abs(nodes[:, None] - nodes) + np.diag(np.full(axis.size, np.inf))
    matrix = np.outer(widths, widths) * distance ** (-1 - alpha)
    matrix[0] += widths * (nodes - axis.edges[0]) ** -alpha / alpha
    matrix[-1] += widths * (axis.edges[-1] - nodes) ** -alpha / alpha
    matrix -= np.diag(matrix.sum(axis=0))
    gradient, bend = _face_gradient(axis), np.diff(np.eye(axis.size), 2, axis=0)
    matrix += zeta(alpha - 1) * gradient.T @ (gradient * axis.face_widths[:, None] ** (1 - alpha))
    matrix -= zeta(alpha - 3) / 12 * bend.T @ (bend * widths[1:-1, None] ** (1 - alpha))
    return matrix * levy_constant(alpha)


def levy_constant(alpha: float) -> float:
    """Return the C for which jumps at the rate ν(dy) = C |y|^(-1-α) dy have the characteristic exponent -|k|^α."""
    return alpha * gamma((1 + alpha) / 2) / (2 ** (1 - alpha) * np.sqrt(np.pi) * gamma(1 - alpha / 2))


def jump_matrix_slope(axis: Axis, alpha: float) -> np.ndarray:
    """Return the derivative of `jump_matrix` in α."""
    return (jump_matrix(axis, alpha + 1e-4) - jump_matrix(axis, alpha - 1e-4)) / 2e-4
