import numpy as np
import processes
import pytest

import fokkerfit as ff

TIMES = (0, 0.3, 0.8, 2)


@pytest.fixture(scope="session")
def relaxation():
    """dx = -x dt + 0.7 dB."""
    return ff.fit(ff.Snapshots(processes.relaxation(TIMES, 4000, np.random.default_rng(3))), drift="-k*x")


@pytest.fixture(scope="session")
def wells():
    """dx = (x - x³) dt + 0.7 dB."""
    return ff.Snapshots(processes.double_well(TIMES, 5000, np.random.default_rng(4), sigma=0.7))


@pytest.fixture(scope="session")
def discovered(wells):
    return ff.discover(wells)
