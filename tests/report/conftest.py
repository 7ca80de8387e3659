"""Small fits to Ornstein–Uhlenbeck data, whose law has a closed form."""

import dataclasses

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._infer.plan import Plan


@pytest.fixture(scope="session")
def awkward_name():
    return '=1+1<img src="a">$\\x_$&'


@pytest.fixture(scope="session")
def moments():
    """The mean and standard deviation under dx = -x dt + dB, from normal(2, 0.3)."""
    return lambda time: (2 * np.exp(-time), np.sqrt(0.5 + (0.09 - 0.5) * np.exp(-2 * time)))


@pytest.fixture(scope="session")
def line_data(moments, awkward_name):
    rng = np.random.default_rng(0)
    return ff.Snapshots({time: rng.normal(*moments(time), 4000) for time in (0, 0.3, 0.7, 1.5)}, [awkward_name])


@pytest.fixture(scope="session")
def line_fit(line_data):
    return ff.fit(line_data, drift="poly:1", method="grid", hold_out=0.7)


@pytest.fixture(scope="session")
def plane_fit():
    """Free diffusion in a flow of (1, -4)."""
    rng = np.random.default_rng(0)
    clouds = {t: rng.normal([t, 10 - 4 * t], np.sqrt(1 + t) * np.array([1, 3]), (1500, 2)) for t in (0, 1, 2)}
    return ff.fit(ff.Snapshots(clouds, ["u", "v"]), drift="axis-poly:0", method="grid")


@pytest.fixture(scope="session")
def space_fit():
    """The same in a flow of (1, 0, -1)."""
    rng = np.random.default_rng(0)
    clouds = {t: rng.normal([t, 10, -t], np.sqrt(1 + t), (500, 3)) for t in (0, 1, 2)}
    return ff.fit(ff.Snapshots(clouds, ["u", "v", "w"]), drift="poly:0", method="simulation")


@pytest.fixture(scope="session")
def failed_summary(line_data):
    estimate = Plan.estimate

    def diverge(*arguments):
        found = estimate(*arguments)
        return dataclasses.replace(found, coefficients=found.coefficients * np.nan, converged=False)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(ff.FitError) as failure:
        patch.setattr(Plan, "estimate", diverge)
        ff.fit(line_data, drift="poly:1", method="grid")
    return failure.value.summary
