"""What works on one route works on all: the audit, batch effects and outliers, sizes, and the guard on growth."""

import numpy as np
import pandas as pd
import pytest
from audit import SYSTEMS
from laboratory import ARTEFACTS, snapshots
from populations import dividing_well

import fokkerfit as ff

RING = SYSTEMS["restart 3D"]


def spoiled(artefact, size):
    is_timing = artefact == "timing"  # random errors may happen to be small, or to look like another clock's pace
    data = snapshots(RING, "clean" if is_timing else artefact, size, 2000, np.random.default_rng(0))
    return {time + is_timing * size * (-1) ** index: rows for index, (time, rows) in enumerate(data.items())}


@pytest.mark.slow
@pytest.mark.parametrize("route", ["restart 3D", "cohort 3D"])
@pytest.mark.parametrize("artefact", ["clean", "gate", "junk", "rate"])
def test_simulation_tests_every_cause_and_sees_the_one_that_is_there(route, artefact, monkeypatch):
    monkeypatch.setattr("fokkerfit._audit.verdicts.trials", lambda *_: [])  # the tests alone, without their refits
    cause, _, size = ARTEFACTS.get(artefact, (None, 0, 0))
    audit = ff.fit(spoiled(artefact, size), **SYSTEMS[route].options).summary["audit"]
    chances = {name: finding["p"] for name, finding in audit.items() if finding["status"] != "modelled"}
    assert len(chances) == 7 - ("cohort" in route) and None not in chances.values()
    assert chances[cause] < 1e-3 if cause else min(chances.values()) > 0.005


@pytest.mark.slow
def test_a_gate_is_not_taken_for_the_batch_effects_that_would_explain_most_of_it():
    audit = ff.fit(spoiled("gate", 0.05), **RING.options).summary["audit"]
    assert [cause for cause, finding in audit.items() if finding["status"] == "warn"] == ["window"]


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
    assert ff.fit(data, **RING.options, trust="all", tolerance=0).checks["goodness_of_fit"].status == "warn"
    recovers(ff.fit(data, **RING.options, **option, trust="all", tolerance=0), RING.truth | truth, most=0.1)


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
def test_an_error_bar_that_rests_on_a_growing_tail_is_withheld_in_a_joint_fit_too():
    """Without the guard this fit is ok, with k = 0.86 ± 0.03. The truth is 0.7."""
    system, case = SYSTEMS["spiral 2D"], ("spiral 2D", "growth", 0.2, 10_000)
    clouds = snapshots(system, *case[1:], np.random.default_rng([*repr(case).encode(), 0]))
    rows = pd.concat(
        pd.DataFrame(x, columns=["x", "y"]).assign(time=time, well=np.resize(["A", "B"], len(x)))
        for time, x in clouds.items()
    )
    growth = "g1*(x - 0.5) + g2*(x - 0.5)^2 + g3*(y + 0.6) + g4*(y + 0.6)^2"
    fit = ff.fit(rows, growth=growth, condition="well", same_start=True, trust="all", workers=1, **system.options)
    assert "growth from drift" in fit.checks["identifiable"].message and fit.parameters["k"].stderr is None
