"""A law held as a network."""

from functools import cached_property

import numpy as np

from ..._forward.grid_density import GridDensity
from ..._forward.grid_law import propagate
from ..._forward.law import Density, Law
from ..._forward.mesh import Axis, Mesh, outer, tensor_points
from ..._forward.particle_law import ParticleLaw
from ..._model.equation import Equation
from ..._model.records import record, saved
from ..._runtime import map_rows, on_cores, padded_chunks
from .moving_coordinates import MovingCoordinates, Proposal, even_levels
from .network import Architecture, log_density, log_density_jacobian

_POOL = 32_768


def with_time(xi: np.ndarray, tau: np.ndarray | float) -> np.ndarray:
    """The rows that the network takes."""
    return np.column_stack([xi, np.broadcast_to(tau, len(xi))]).astype(np.float32)


def evaluate(architecture: Architecture, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    narrow, size = weights.astype(np.float32), 1024 if architecture.dimension == 1 else 4096
    return map_rows(lambda rows: log_density(architecture, narrow, rows), size, points, threads=True).astype(float)


def jacobian_at(architecture: Architecture, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of the log density: (points, weights), in Fortran's order."""
    narrow, jacobian = weights.astype(np.float32), np.empty((len(weights), len(points)), np.float32)

    def fill(piece: tuple[slice, list[np.ndarray]]) -> None:
        own = jacobian[:, piece[0]]
        own[:] = np.asarray(log_density_jacobian(architecture, narrow, *piece[1]))[:, : own.shape[1]]

    on_cores(fill, padded_chunks(256, points))
    return jacobian.T


@saved("law/network", "architecture weights coordinates lattice landmarks proposals")
@record
class NetworkLaw(Law):
    architecture: Architecture
    weights: np.ndarray
    moving: MovingCoordinates
    lattice: Mesh  # in ξ: the box, and the nodes for integrals along an axis
    landmarks: np.ndarray  # the τ of each proposal
    proposals: tuple[Proposal, ...]

    @property
    def box(self) -> np.ndarray:
        """Its low and high corner."""
        return np.array([axis.edges[[0, -1]] for axis in self.lattice]).T

    def holds(self, xi: np.ndarray) -> np.ndarray:
        return (xi == xi.clip(*self.box)).all(axis=1)

    def log_density(self, xi: np.ndarray, tau: np.ndarray | float) -> np.ndarray:
        """In standardised coordinates. Outside the box there is nothing."""
        values = evaluate(self.architecture, self.weights, with_time(xi.clip(*self.box), tau))
        return np.where(self.holds(xi), values.clip(max=50), -np.inf)

    def proposal(self, tau: float) -> Proposal:
        return self.proposals[np.argmin(np.abs(self.landmarks - tau))]

    def at(self, equation: Equation, coefficients: np.ndarray, times: np.ndarray) -> list[Density]:
        times = np.asarray(times, float)
        later = times[times > 1 + 1e-9]
        densities = [self._within(time) for time in times[times <= 1 + 1e-9]]
        if not later.size:
            return densities
        if equation.dimension <= 2:
            return densities + list(propagate(equation, coefficients, self._within(1.0).cloud(), 1.0, later))
        last = self._within(1.0).sample(_POOL, np.random.default_rng(0))
        return densities + ParticleLaw.of(np.ones(1), [last], None, 0).at(equation, coefficients, later)

    def _within(self, time: float) -> Density:
        tau = self.moving.to_tau(max(time, 0.0))
        if len(self.lattice) > 2:
            return NetworkDensity(self, float(tau))
        lattice, motion = [axis.refined(2) for axis in self.lattice], self.moving.motion(tau)
        volumes = outer([axis.widths for axis in lattice])
        masses = volumes * np.exp(self.log_density(tensor_points([axis.nodes for axis in lattice]), tau)).reshape(
            volumes.shape
        )
        mesh = tuple(Axis(c + w * axis.edges) for axis, c, w in zip(lattice, motion.centre, motion.width, strict=True))
        return GridDensity(mesh, masses / masses.sum())


class NetworkDensity:
    """Above two dimensions, integrals and samples come from importance sampling."""

    def __init__(self, law: NetworkLaw, tau: float) -> None:
        self.law, self.tau, self.motion = law, tau, law.moving.motion(tau)
        self.dimension = len(law.lattice)

    def _weighed(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        xi, proposed = self.law.proposal(self.tau).draw(levels, 1.15)
        return self.motion.centre + self.motion.width * xi, np.exp(self.law.log_density(xi, self.tau) - proposed)

    @cached_property
    def _pool(self) -> tuple[np.ndarray, np.ndarray]:
        return self._weighed(even_levels(_POOL, self.dimension, np.random.default_rng(0)))

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        return self._pool[0], self._pool[1] / self._pool[1].sum()

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        given, rest = list(axes), [axis for axis in range(self.dimension) if axis not in axes]
        draws, proposed = np.zeros((1, 0)), np.zeros(1)
        if rest:
            levels = even_levels(int(np.clip(2**20 // len(points), 256, 4096)), len(rest), np.random.default_rng(0))
            draws, proposed = self.law.proposal(self.tau).marginal(rest).draw(levels, 1.15)
        values = []
        for part in np.array_split(points, -(-len(points) * len(draws) // 2**18)):
            xi = np.empty((len(part), len(draws), self.dimension))
            xi[..., given], xi[..., rest] = (
                ((part - self.motion.centre[given]) / self.motion.width[given])[:, None],
                draws,
            )
            logarithms = self.law.log_density(xi.reshape(-1, self.dimension), self.tau).reshape(xi.shape[:2])
            values.append(np.exp(logarithms - proposed).mean(axis=1))
        return np.concatenate(values) / (self._pool[1].mean() * self.motion.width[given].prod())

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """By rejection, under a ceiling that cuts off a thousandth of the mass at most."""
        ratios = np.sort(self._pool[1])
        excess = np.cumsum(ratios[::-1])[::-1] - ratios * np.arange(len(ratios), 0, -1)
        ceiling, kept = ratios[np.argmax(excess <= 1e-3 * ratios.sum())], []
        while sum(map(len, kept)) < count:
            points, weights = self._weighed(rng.random((_POOL, self.dimension)))
            kept.append(points[rng.random(_POOL) * ceiling < weights])
        return np.concatenate(kept)[:count]
