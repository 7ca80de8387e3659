"""Keeps the total mass at 1 where no snapshot does.

The residual alone lets mass stream in from the far tails, where it has no weight.
"""

import numpy as np

from ..._forward.mesh import cell_volumes, node_points
from ..._runtime import map_rows
from .law import NetworkLaw, evaluate, with_time
from .network import line_jacobian


class Mass:
    """A term that holds log ∫p at 0 at each τ, as firmly as if `rows` particles had been counted."""

    def __init__(self, law: NetworkLaw, taus: np.ndarray, rows: float) -> None:
        self.architecture, self.scale = law.architecture, np.sqrt(rows)
        nodes = node_points(law.lattice)
        self.points = np.array([with_time(nodes, tau) for tau in taus])
        self.volumes = cell_volumes(law.lattice).ravel()

    def _masses(self, weights: np.ndarray) -> np.ndarray:
        values = evaluate(self.architecture, weights, self.points.reshape(-1, self.points.shape[-1]))
        return self.volumes * np.exp(values.clip(-60, 50)).reshape(len(self.points), -1)

    def residual(self, weights: np.ndarray) -> np.ndarray:
        return self.scale * np.log(self._masses(weights).sum(axis=1))

    def jacobian(self, weights: np.ndarray) -> np.ndarray:
        masses, narrow = self._masses(weights), weights.astype(np.float32)
        shares = masses / masses.sum(axis=1, keepdims=True)
        factors = np.where(shares < 1e-12, 0, self.scale * shares).astype(np.float32)[:, None]
        return map_rows(lambda *part: line_jacobian(self.architecture, narrow, *part), 4, self.points, factors)[:, 0]
