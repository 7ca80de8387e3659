"""What works on one route works on all: the audit, batch effects and outliers, sizes, and the guard on growth."""

import numpy as np
import pandas as pd
import pytest
from audit import ring
from laboratory import ARTEFACTS, snapshots
from populations import dividing_well

import fokkerfit as ff

RING = ring(["x", "y", "z"], "simulation")
# A noise of measurement too small to matter, which only keeps runs from restarting at the rows.
ROUTES = {"restart": {}, "cohort": {"measurement_noise": 0.01}}


def spoiled(artefact, size):
    return snapshots(RING, artefact, size, 2000, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("artefact", ["clean", "gate", "junk", "rate"])
def test_simulation_tests_every_cause_and_sees_the_one_that_is_there(route, artefact, monkeypatch):
    monkeypatch.setattr("fokkerfit._audit.verdicts.trials", lambda *_: [])  # the tests alone, without their refits
    cause, _, size = ARTEFACTS.get(artefact, (None, 0, 0))
    audit = ff.fit(spoiled(artefact, size), **RING.options, **ROUTES[route]).summary["audit"]
    chances = {name: finding["p"] for name, finding in audit.items() if finding["status"] != "modelled"}
    assert len(chances) == 7 - len(ROUTES[route]) and None not in chances.values()
    assert chances[cause] < 1e-3 if cause else min(chances.values()) > 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("artefact", "size", "option", "truth"),
    [
        ("batch", 0.05, {"batch": "shift,gain"}, {}),
        ("timing", 0.05, {"batch": "time"}, {}),
        ("junk", 0.03, {"outliers": True}, {"outliers": 0.03}),
    ],
)
def test_batch_effects_and_outliers_are_fitted_in_three_dimensions(artefact, size, option, truth, recovers):
    data = spoiled(artefact, size)
    assert ff.fit(data, **RING.options, trust="all").checks["goodness_of_fit"].status == "warn"
    recovers(ff.fit(data, **RING.options, **option, trust="all"), RING.truth | truth, most=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["grid", "simulation"])
def test_each_condition_has_its_own_population_sizes(method, recovers):
    """A drug adds 0.4 a dose to the growth everywhere, which only the sizes can show."""
    rng, times, rows, sizes = np.random.default_rng(0), (0, 0.5, 1, 2), [], []
    for dose in (0, 1):
        clouds, counts = dividing_well(times, 2000, rng)
        rows += [pd.DataFrame({"time": time, "dose": dose, "x": np.ravel(x)}) for time, x in clouds.items()]
        sizes += [
            (t, dose, (1 + dose) * size * np.exp(0.4 * dose * t + rng.normal(0, 0.05))) for t, size in counts.items()
        ]
    fit = ff.fit(
        pd.concat(rows),
        drift="a*x - b*x^3",
        growth="c + d*dose + r*x",
        condition="dose",
        sizes=pd.DataFrame(sizes, columns=["time", "dose", "size"]),
        method=method,
        trust="all",
    )
    recovers(fit, {"c": 0.3, "d": 0.4, "r": 0.5, "a": 1}, most=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_joint_fit_of_normal_distributions_cannot_tell_linear_growth_from_drift(seed):
    """Growth r*x moves a normal mean by r times the variance, as a change of m does."""
    rng, times = np.random.default_rng(seed), (0, 0.3, 0.7, 1.3, 2)
    rows = pd.concat(
        pd.DataFrame({"time": time, "well": well, "x": rng.normal(2 * np.exp(-time), 0.5, 4000)})
        for well in "AB"
        for time in times
    )
    fit = ff.fit(rows, drift="-k*(x - m)", growth="r*x", condition="well", trust="all")
    assert "growth from drift" in fit.checks["identifiable"].message and fit.parameters["r"].stderr is None
