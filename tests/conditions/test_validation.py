"""Leaving data out, and the bridge between two snapshots."""

import numpy as np
import pytest
from plates import FORMULA, dose_response, plate, states
from scipy import stats

import fokkerfit as ff
from fokkerfit._cli import main

QUICK = {"trust": "all", "workers": 1}


def course(drift, sigma, times, first, rows=2000):
    return plate("well", {1: (drift, sigma, times)}, rows, np.random.default_rng(0), first).drop(columns="well")


@pytest.fixture(scope="module")
def splitting():
    return course(lambda x: 2 * x - x**3, 0.6, (0, 0.4, 0.8, 1.2), (0.1,))


@pytest.fixture(scope="module")
def wrong(splitting):
    return ff.fit(splitting, drift="poly:0", method="grid", hold_out="all", **QUICK)


def test_each_inner_time_is_left_out_in_turn_beside_a_fit_to_all(splitting, wrong):
    held = wrong.summary["hold_out"]
    assert len(wrong.summary["snapshots"]) == 4 and [each["time"] for each in held["each"]] == [0.4, 0.8]
    assert held["ks"] == pytest.approx(np.mean([each["ks"] for each in held["each"]]))
    assert (
        held["each"][1] == ff.fit(splitting, drift="poly:0", method="grid", hold_out=0.8, **QUICK).summary["hold_out"]
    )


def test_a_baseline_that_wins_is_a_warning(splitting, wrong):
    assert "clearly better: transport interpolation" in wrong.summary["warnings"][0]
    assert ff.fit(splitting, drift="a*x - b*x^3", method="grid", hold_out=0.8, **QUICK).verdict == "ok"


def test_the_bridge_meets_both_snapshots_even_under_a_wrong_model(splitting, wrong, tmp_path, capsys):
    for time, near in ((0.8, 0.801), (1.2, 1.2)):
        rows = splitting.x[splitting.time == time]
        bridged, bare = (
            stats.ks_2samp(wrong.sample(50_000, near, bridge=each)[:, 0], rows).statistic for each in (True, False)
        )
        assert bridged < 0.01 < 0.05 < bare
    x = np.linspace(-4, 4, 200)
    assert np.trapezoid(wrong.density(x, 1.0, bridge=True), x) == pytest.approx(1, abs=0.01)
    folder = str(wrong.save(tmp_path, report=False))
    assert (
        main(["sample", folder, "--time", "2", "-n", "3", "--bridge"]) == 2 and "between two" in capsys.readouterr().err
    )


@pytest.mark.slow
def test_the_bridge_follows_a_rotation_that_interpolation_cuts_short():
    data = course(lambda x: x @ np.array([[0, 2.0], [-2.0, 0]]), 0.3, (0, 0.3, 0.8, 1.4), (2, 0), 500)
    fit = ff.fit(data, drift=["-w*y", "w*x"], sigma="isotropic", method="simulation", hold_out=0.8, **QUICK)
    held = fit.summary["hold_out"]
    assert held["bridge"]["wasserstein"] < held["baselines"]["transport interpolation"]["wasserstein"] / 4
    rows = fit.sample(3000, 0.8, bridge=True)
    assert rows.std(axis=0) == pytest.approx((0.09 + 0.09 * 0.8) ** 0.5, rel=0.1)
    assert fit.sample(1000, 1.4, bridge=True).mean(axis=0) == pytest.approx(
        data[data.time == 1.4][["x", "y"]].mean(), abs=1e-3
    )


def test_the_bridge_takes_the_short_way_round_a_circle():
    data = course(lambda x: 1.0, 0.3, (0, 0.5, 1.5), (2.2,), 500)
    fit = ff.fit(data, drift="w", periodic="x=-pi,pi", method="grid", **QUICK)
    mean = np.exp(1j * fit.sample(2000, 1.0, bridge=True)).mean()
    assert mean == pytest.approx(
        np.exp(1j * states(lambda x: 1.0, 0.3, [2.2], 1, 5000, np.random.default_rng(0))).mean(), abs=0.05
    )


def test_each_inner_dose_is_left_out_beside_the_floor_of_the_replicates():
    data = dose_response(600, np.random.default_rng(0), (0, 1, 10)).assign(well=lambda table: np.arange(len(table)) % 2)
    data["x"] += 0.2 * data.well
    fit = ff.fit(
        data,
        drift=FORMULA,
        fix={"K": 1.5},
        condition="dose",
        same_start=True,
        hold_out="dose",
        replicate="well",
        **QUICK,
    )
    held = fit.summary["hold_out"]
    assert {each["condition"] for each in held["each"]} == {"1"} and len(fit.summary["conditions"]) == 3
    assert held["wasserstein"] < held["baselines"]["transport interpolation"]["wasserstein"] / 2
    assert held["replicates"]["wasserstein"] == pytest.approx(0.2, abs=0.03) and "the other replicates" in str(fit)
