"""Walls and growth behind a step of the measurement, which moves a wall's pile or jump to a mesh that has no wall."""

import numpy as np
import pytest

import fokkerfit as ff

pytestmark = pytest.mark.slow

DRIFT, TRUTH = "a*x - b*x^3", {"a": 1, "b": 1, "sigma:x": 0.7}
ABSORB, OUTLIERS = {"absorb": "x=,1.4"}, {"outliers": True}


def snapshots(options, more, rows=10_000):
    return ff.simulate(ff.Model(DRIFT, fix=TRUTH | more, **options), "normal(0.3, 0.25)", [0, 0.3, 0.7, 2], rows)


@pytest.mark.parametrize(
    ("options", "more"),
    [
        (ABSORB | OUTLIERS, {"outliers": 0.04}),
        (ABSORB | {"measure": "x: x*exp(-fade*t)"}, {"fade": 0.1}),
        (ABSORB | {"measurement_noise": "0.005"}, {}),
        ({"reflect": "x=,1.2", "batch": "shift"}, {"batch:shift:x": 0.05}),
        ({"growth": "g*x"} | OUTLIERS, {"g": 0.5, "outliers": 0.04}),
    ],
)
def test_the_true_model_fits(options, more, recovers):
    fit = ff.fit(snapshots(options, more), drift=DRIFT, trust="all", **options)
    recovers(fit, {name: value for name, value in (TRUTH | more).items() if not name.startswith("batch")})
    assert fit.checks["goodness_of_fit"].status == "pass"
    assert fit.checks["goodness_of_fit"].value < 2 / np.sqrt(10_000)


def test_a_wrong_drift_still_misfits():
    data = snapshots(ABSORB | OUTLIERS, {"outliers": 0.04})
    fit = ff.fit(data, drift="p - k*x", trust="all", **ABSORB, **OUTLIERS)
    assert fit.checks["goodness_of_fit"].status == "warn"


@pytest.mark.parametrize("limits", [{}, {"window": "x=-1.2,"}])
def test_a_step_that_the_data_lack_gains_nothing_from_the_pile(limits):
    """The deviance of a nested model falls by a chi-squared variate, and a little more between two meshes."""
    steps = [{}, OUTLIERS, {"measure": "x: x*exp(-fade*t)"}]
    models = [ff.Model(DRIFT, **ABSORB, **limits, **step) for step in steps]
    entries = ff.compare(snapshots(ABSORB | limits, {}, 3000), models, workers=1).summary["models"]
    assert np.ptp([entry["deviance"] for entry in entries]) < 12
