"""The snapshots' scatter reaches every error, and a misfit is weighed by its size."""

import numpy as np
import pytest
from audit import SYSTEMS
from bent import course
from laboratory import snapshots
from other_kinds import run, well

import fokkerfit as ff
from fokkerfit._cli import main

TIMES = np.linspace(0, 2, 14)
WELL = {"drift": "a*x - b*x^3", "trust": "all"}


def shifted(size, seed=0, rows=3000, bend=0.0):
    """Brownian motion with a drift of 1, from a wide start. Each snapshot has its own shift."""
    rng = np.random.default_rng(seed)
    return {t: rng.normal(t + bend * t * t + rng.normal(0, size), np.sqrt(1 + 0.25 * t), rows) for t in TIMES}


@pytest.fixture(scope="module")
def scattered():
    data = shifted(0.1)
    return data, ff.fit(data, drift="v", trust="all")


def test_the_error_of_a_speed_is_that_of_a_line_through_the_means(scattered):
    data, fit = scattered
    means = np.array([rows.mean() for rows in data.values()])
    (slope, _), covariance = np.polyfit(TIMES, means, 1, cov=True)
    speed, stderr = fit.parameters["v"], covariance[0, 0] ** 0.5
    assert abs(speed.value - slope) < stderr and speed.stderr == pytest.approx(stderr, rel=0.3)
    counting = ff.fit(shifted(0), drift="v", trust="all")
    assert counting.summary["intervals"]["scatter"] is None and "counting error only" in str(counting).replace(
        "\n ", ""
    )
    stated = float(fit.summary["intervals"]["note"].partition(" times")[0].split()[-1])
    assert stated == pytest.approx(speed.stderr / counting.parameters["v"].stderr, rel=0.1)


def test_derived_values_and_bands_have_the_same_error(scattered):
    fit = scattered[1]
    speed, band = fit.parameters["v"], fit.drift_band([[0.5]])
    assert fit.derive("double: 2*v")["double"].stderr == pytest.approx(2 * speed.stderr, rel=1e-3)
    assert (band.low.item(), band.high.item()) == pytest.approx((speed.low, speed.high), rel=1e-3)


def test_a_share_s_band_holds_new_snapshots_also_after_saving(scattered, tmp_path):
    fit, between = scattered[1], np.linspace(0.5, 1.5, 60)
    band = ff.load(fit.save(tmp_path / "fit", report=False)).share("x < 1", between)
    rng, size = np.random.default_rng(1), np.std([rows.mean() - t for t, rows in scattered[0].items()], ddof=1)
    new = np.array([np.mean(rng.normal(t + rng.normal(0, size), np.sqrt(1 + 0.25 * t), 3000) < 1) for t in between])
    assert np.mean((band.low < new) & (new < band.high)) > 0.85
    assert np.mean(band.high - band.low) < 1.6 * 2 * 1.96 * np.std(new - band.value)


@pytest.mark.slow
def test_a_band_leans_towards_a_misfit_that_is_smooth_in_time():
    band = ff.fit(shifted(0, bend=0.4), drift="v", trust="all").share("x < 1.4", [1.0])
    assert band.value < 0.47 and band.low < 0.5 < band.high < 0.56  # the true mean is 1.4 then


@pytest.mark.slow
@pytest.mark.parametrize("intervals", ["profile", "bootstrap:40"])
def test_other_intervals_count_it_too(scattered, intervals):
    standard = scattered[1].parameters["v"]
    other = ff.fit(scattered[0], drift="v", trust="all", intervals=intervals, workers=1).parameters["v"]
    assert other.high - other.low == pytest.approx(standard.high - standard.low, rel=0.1)


@pytest.mark.slow
def test_conditions_pool_their_scatter(scattered):
    tables = [
        np.c_[np.full(3000, time), np.full(3000, dose), rows]
        for dose in range(2)
        for time, rows in shifted(0.1, seed=dose).items()
    ]
    data = dict(zip(["time", "dose", "x"], np.vstack(tables).T, strict=True))
    fit = ff.fit(data, drift="v", condition="dose", trust="all", workers=1)
    speed, band = fit.parameters["v"], fit.given(dose=1).drift_band([[0.0]])
    assert speed.stderr == pytest.approx(0.1 / np.sqrt(2 * len(TIMES) * TIMES.var()), rel=0.35)
    assert band.high.item() == pytest.approx(speed.high, rel=1e-3)


@pytest.mark.slow
def test_scatter_buys_no_term_in_a_comparison(scattered):
    rivals = {"steady": ff.Model(drift="v"), "rising": ff.Model(drift="v + a*t + b*t^2")}
    summary = ff.compare(scattered[0], rivals, workers=1).summary
    steady, rising = summary["models"]
    assert summary["best"] == "steady" and "scatter" in summary["conclusion"]
    assert steady["deviance"] - rising["deviance"] > 2 * np.log(42_000)  # by counting alone the other would win


@pytest.mark.slow
def test_scatter_buys_no_term_in_a_discovery():
    data = course(SYSTEMS["well"], 12, 10_000, "smooth", 0.04, np.random.default_rng(0))
    chances = ff.discover(data, trust="all").summary["terms"]
    assert [term for term, chance in chances.items() if chance > 0.75] == ["drift:x:x", "drift:x:x^3"]


@pytest.mark.slow
def test_a_design_does_not_promise_that_more_rows_remove_it(scattered):
    few, many = (scattered[1].design(6, rows)["stderr"]["v"] for rows in (3000, 300_000))
    assert few > many > 0.7 * few > 0.02


def test_more_rows_do_not_fail_a_good_model():
    data = course(SYSTEMS["well"], 6, 30_000, "smooth", 0.03, np.random.default_rng(0))
    fit = ff.fit(data, drift=WELL["drift"])
    assert fit.verdict == "ok" and "by less than the tolerance" in fit.checks["goodness_of_fit"].message
    assert all(own.low < SYSTEMS["well"].truth[name] < own.high for name, own in fit.parameters.items())
    assert ff.fit(data, **WELL, tolerance=0).checks["goodness_of_fit"].status == "warn"


def test_a_misfit_is_given_with_its_size_and_place():
    data = shifted(0)
    data[TIMES[6]] += 0.3
    check = ff.fit(data, drift="v", trust="all").checks["goodness_of_fit"]
    place = float(check.message.split("x ≤ ")[1].split(",")[0])
    assert check.status == "warn" and f"at time {TIMES[6]:.10g}" in check.message
    assert check.value == pytest.approx(0.108, abs=0.025) and abs(place - TIMES[6] - 0.15) < 0.6  # 2Φ(0.135) - 1
    assert ff.fit(data, drift="v", trust="all", tolerance=0.15).verdict == "ok"


@pytest.mark.slow
def test_replicates_are_the_yardstick_of_a_misfit():
    tables = [
        np.c_[np.full(1000, time), np.full(1000, well), rows]
        for well in range(2)
        for time, rows in list(shifted(0.2, seed=well, rows=1000).items())[::3]
    ]
    data = dict(zip(["time", "well", "x"], np.vstack(tables).T, strict=True))
    fit = ff.fit(data, drift="v", replicate="well", trust="all", workers=1)
    typical = float(fit.checks["goodness_of_fit"].message.split("is typically ")[1].split()[0])
    assert 0.04 < typical < 0.16  # two shifts differ by about 0.19, which is a distance of 0.07


@pytest.mark.slow
@pytest.mark.parametrize("method", ["grid", "simulation"])
def test_a_wrong_dependence_is_beyond_the_tolerance_though_each_column_fits(method):
    rng = np.random.default_rng(0)
    data = {
        t: rng.multivariate_normal([t, t], np.eye(2) * 0.1 + t * np.array([[1, 0.7], [0.7, 1]]), 4000) for t in range(3)
    }
    check = ff.fit(data, drift=["u", "v"], method=method, trust="all").checks["goodness_of_fit"]
    assert check.status == "warn" and "along a diagonal of x and y" in check.message


@pytest.mark.slow
def test_a_few_far_rows_are_no_vast_scatter():
    fit = ff.fit(snapshots(SYSTEMS["well"], "junk", 0.03, 10_000, np.random.default_rng(0)), **WELL)
    assert 0.025 < fit.parameters["a"].stderr < 0.2


@pytest.mark.parametrize("tolerance", ["-0.1", "3", "3%", "nan"])
def test_a_bad_tolerance_is_refused(tolerance, capsys, tmp_path):
    line = ["fit", "examples/double-well.csv", f"--tolerance={tolerance}", "--out", str(tmp_path / "fit")]
    assert main(line) == 2 and "from 0 to below 1" in capsys.readouterr().err


@pytest.mark.slow
def test_batch_effects_leave_a_slow_trend_to_the_model():
    """The model lacks the response, and must say so, where effects of 0.2 would make it fit."""
    rng = np.random.default_rng(0)
    data = {t: run(rng, rng.normal(0.3, 0.3, 2000), well, 0.7, t) + 0.5 * np.sin(1.5 * t) for t in TIMES}
    fit = ff.fit(data, **WELL, batch="shift")
    assert fit.parameters["batch:shift:x"].value < 0.06


@pytest.mark.slow
def test_batch_effects_do_not_swallow_the_response_to_auxin(measured):
    """Least squares on the means gives a rate of 0.61, an amplitude of 1.36 and an onset of 1.40."""
    fit = ff.fit(
        measured / "auxin" / "snapshots.csv",
        where=["treatment = 10", "time < 5.7", "FL1-A > 100"],
        columns="y=1000*FL1-A/FSC-A",
        transform="log",
        drift="k*(m + a*sigmoid((t-t0)/0.2) - y)",
        start={"t0": 1.45, "k": 0.6, "m": 0.8, "a": 1.3},
        batch="shift",
        trust="all",
    )
    assert fit.verdict == "ok"
    for name, value in {"k": 0.61, "a": 1.36, "t0": 1.40}.items():
        assert fit.parameters[name].low < value < fit.parameters[name].high < 1.5 * value


@pytest.mark.slow
def test_a_model_that_the_data_do_not_identify_has_no_narrow_band_between_snapshots(measured):
    """With 120 unknowns and four snapshots, its residuals are far smaller than its errors."""
    data = ff.read(measured / "emt" / "snapshots.csv")
    fit, cuts = ff.fit(data.without(24), trust="all"), np.median(np.concatenate(data.points), axis=0)
    bands = [fit.share(f"{column} < {cut}", 24) for column, cut in zip(data.columns, cuts, strict=True)]
    shares = np.mean(data[24] < cuts, axis=0)
    assert sum(band.low[0] <= share <= band.high[0] for band, share in zip(bands, shares, strict=True)) >= 8
