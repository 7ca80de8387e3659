import numpy as np
import pytest

TIMES = (0, 0.3, 0.7, 1.3, 2)


def law(time):
    """The mean and deviation of dX = -X dt + 0.7 dB from N(2, 0.3²)."""
    return 2 * np.exp(-time), np.sqrt(0.245 - 0.155 * np.exp(-2 * time))


@pytest.fixture(scope="session")
def relaxing():
    """Exact snapshots of that process, each passed through `instrument(x, time, rng)`."""

    def snapshots(instrument=lambda x, time, rng: x, rows=4000, seed=0, times=TIMES, dimension=1):
        rng = np.random.default_rng(seed)
        return {time: instrument(rng.normal(*law(time), (rows, dimension)), time, rng) for time in times}

    snapshots.law = law
    return snapshots
