"""Ornstein–Uhlenbeck data in awkward units, where every answer has a closed form."""

from typing import NamedTuple

import numpy as np
import pytest

import fokkerfit as ff


class Relaxation(NamedTuple):
    """dx = -rate (x - centre) dt + sigma dB, from a normal law at time 0."""

    rate: float = 0.1
    centre: float = 50.0
    sigma: float = 2.0
    first_mean: float = 62.0
    first_sd: float = 2.0

    def moments(self, time, mean=None, sd=None):
        mean, sd = self.first_mean if mean is None else mean, self.first_sd if sd is None else sd
        decay = np.exp(-self.rate * np.asarray(time))
        variance = (sd * decay) ** 2 + self.sigma**2 / (2 * self.rate) * (1 - decay**2)
        return self.centre + (mean - self.centre) * decay, np.sqrt(variance)

    def snapshots(self, times, n, seed):
        rng = np.random.default_rng(seed)
        return ff.Snapshots({time: rng.normal(*self.moments(time), n) for time in times})


@pytest.fixture(scope="session")
def truth():
    return Relaxation()


@pytest.fixture(scope="session")
def data(truth):
    return truth.snapshots([0, 4, 10, 20], 5000, seed=1)


@pytest.fixture(scope="session")
def fit(data):
    return ff.fit(data, drift="-k*(x - m)", method="grid")


@pytest.fixture(scope="session")
def neural_fit(data):
    return ff.fit(data, drift="neural", method="grid")


@pytest.fixture(scope="session")
def plane_fit():
    """Free diffusion with a flow and correlated noise: σσᵀ = [[1, 3], [3, 25]]."""
    rng = np.random.default_rng(2)
    spread = np.array([[1.0, 3.0], [3.0, 25.0]])
    clouds = {time: rng.multivariate_normal([time, -4 * time], spread * (1 + time), 3000) for time in (0, 1, 2)}
    return ff.fit(ff.Snapshots(clouds, ["u", "v-1"]), drift="poly:0", sigma="full", method="grid")
