"""Particles at many times, from one run of one cloud. `ParticleLaw.at` simulates anew for each time."""

from typing import NamedTuple

import numpy as np

from .._model.equation import Equation
from .._model.population.walls import Bounds
from .branching import populations
from .particle_law import ParticleLaw, kernel_density
from .simulate import survivors
from .transport import evenly

_PARTICLES = 8192
_COARSENESS = 6.0  # of the time step: ample for a picture


class SmoothedCloud(NamedTuple):
    """A `Density` of particles that are already there, and count for so many `independent` ones."""

    points: np.ndarray
    independent: int
    bounds: Bounds

    def pdf(self, points: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        return kernel_density(self.points[:, list(axes)], points, self.independent, self.bounds.on(list(axes)))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return evenly(self.points, count, rng)

    def cloud(self) -> tuple[np.ndarray, np.ndarray]:
        return self.points[:, : len(self.bounds.ends)], np.full(len(self.points), 1 / len(self.points))


def particle_series(
    law: ParticleLaw, equation: Equation, coefficients: np.ndarray, times: np.ndarray
) -> list[SmoothedCloud]:
    """Return the cloud at increasing scaled times. A snapshot's own time gets the prediction from the one before."""
    rng = np.random.default_rng(0)
    snapshots = np.split(law.rows.astype(float), law.ends[:-1])
    series, source, now, z, independent = [], None, 0.0, snapshots[0], _PARTICLES
    for time in times:
        # The number of the last snapshot before this time, or -1 for the initial distribution.
        latest = max(int(np.searchsorted(law.times, time - 1e-9)) - 1, 0 if law.initial is None else -1)
        if latest != source:
            if latest < 0 and law.initial is not None:
                z = law.initial.draw(_PARTICLES, rng)
            else:
                rows, now = snapshots[latest], law.times[latest]
                z, independent = rows[np.arange(_PARTICLES) % len(rows)], min(_PARTICLES, 2 * len(rows))
        ((z, _),) = populations(equation, coefficients, z, now, [time], rng, _COARSENESS)
        source, now = latest, time
        series.append(SmoothedCloud(survivors(z, float(equation.scaling.to_t(time))), independent, equation.bounds))
    return series
