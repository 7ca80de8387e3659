"""A distribution held as a network, and the network's evaluation at any number of points."""

import numpy as np

from ..._forward.grid_density import GridDensity
from ..._forward.law import Density
from ..._forward.learned import ImportanceDensity, LearnedLaw
from ..._forward.mesh import Axis, Mesh
from ..._model.equation import Equation
from ..._model.records import record, saved
from ..._runtime import map_rows, on_cores, padded_chunks
from .moving_coordinates import MovingCoordinates, Proposal
from .network import Architecture, log_density, log_density_jacobian


def with_time(xi: np.ndarray, tau: np.ndarray | float) -> np.ndarray:
    """Return the rows (ξ..., τ) that the network takes."""
    return np.column_stack([xi, np.broadcast_to(tau, len(xi))]).astype(np.float32)


def evaluate(architecture: Architecture, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the log density at rows (ξ..., τ)."""
    narrow, size = weights.astype(np.float32), 1024 if architecture.dimension == 1 else 4096
    return map_rows(lambda rows: log_density(architecture, narrow, rows), size, points, threads=True).astype(float)


def jacobian_at(architecture: Architecture, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the Jacobian of the log density in the weights: (points, weights), in Fortran's order."""
    narrow, jacobian = weights.astype(np.float32), np.empty((len(weights), len(points)), np.float32)

    def fill(piece: tuple[slice, list[np.ndarray]]) -> None:
        rows, (chunk,) = piece
        jacobian[:, rows] = np.asarray(log_density_jacobian(architecture, narrow, chunk))[:, : rows.stop - rows.start]

    on_cores(fill, padded_chunks(256, points))
    return jacobian.T


@saved("law/network", "architecture weights coordinates lattice landmarks proposals")
@record
class NetworkLaw(LearnedLaw):
    architecture: Architecture
    weights: np.ndarray
    moving: MovingCoordinates
    lattice: Mesh  # in ξ: the box, and the nodes for integrals along an axis
    landmarks: np.ndarray  # the τ of each proposal
    proposals: tuple[Proposal, ...]

    @property
    def box(self) -> np.ndarray:
        """The low and the high corner of the box in ξ."""
        return np.array([axis.edges[[0, -1]] for axis in self.lattice]).T

    def holds(self, xi: np.ndarray) -> np.ndarray:
        """Tell which points are within the box."""
        return (xi == xi.clip(*self.box)).all(axis=1)

    def log_density(self, xi: np.ndarray, tau: np.ndarray | float) -> np.ndarray:
        """Return the log density of the standardised coordinates. Outside the box there is nothing."""
        values = evaluate(self.architecture, self.weights, with_time(xi.clip(*self.box), tau))
        return np.where(self.holds(xi), values.clip(max=50), -np.inf)

    def proposal(self, tau: float) -> Proposal:
        """Return the proposal for importance sampling that is nearest in time."""
        return self.proposals[np.argmin(np.abs(self.landmarks - tau))]

    def within(self, equation: Equation, time: float) -> Density:
        tau = float(self.moving.to_tau(max(time, 0.0)))
        centre, width, *_ = self.moving.motion(tau)

        def height(z: np.ndarray) -> np.ndarray:
            return np.exp(self.log_density((z - centre) / width, tau))

        def propose(levels: np.ndarray, axes: list[int]) -> tuple[np.ndarray, np.ndarray]:
            xi, log_density = self.proposal(tau).marginal(axes).draw(levels, 1.15)
            return centre[axes] + width[axes] * xi, np.exp(log_density) / width[axes].prod()

        if equation.dimension > 2:
            return ImportanceDensity(equation.dimension, height, propose)
        mesh = tuple(Axis(centre[i] + width[i] * axis.refined(2).edges) for i, axis in enumerate(self.lattice))
        return GridDensity.of(mesh, height)
