"""Fits behind an instrument, to data from exact laws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fokkerfit as ff

TRUTH = {"k": 1, "sigma:x": 0.7}
GRID = {"drift": "-k*x", "method": "grid"}


def noisy(x, time, rng):
    return x + rng.normal(0, 0.25, x.shape)


def gated(x, time, rng):
    y = noisy(x, time, rng).clip(max=2.3)
    return y[y[:, 0] > 0]


def batched(x, time, rng):
    return x + rng.normal(0, 0.04)


def with_junk(x, time, rng):
    return np.where(rng.random(x.shape) < 0.03, rng.uniform(-4, 6, x.shape), x)


CASES = {
    "response": (lambda x, t, _: 50 * x * np.exp(-0.2 * t), {"measure": "50*x*exp(-fade*t)"}, {"fade": 0.2}),
    "far offset": (lambda x, *_: x + 5, {"measure": "x + c"}, {"c": 5}),
    "growing noise": (lambda x, _, rng: x * rng.normal(1, 0.15, x.shape), {"measurement_noise": "r*x"}, {"r": 0.15}),
    "junk": (with_junk, {"outliers": True}, {"outliers": 0.03}),
    "saturation": (lambda x, *_: x.clip(0, 2.2), {"saturate": "x=0,2.2"}, {}),
    "rounding": (lambda x, *_: np.round(x * 2) / 2, {}, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_an_option_recovers_the_equation_behind_it(relaxing, recovers, name):
    instrument, options, truth = CASES[name]
    data = ff.Snapshots(relaxing(instrument))
    recovers(ff.fit(data, **GRID, **options), TRUTH | truth)


def test_a_filter_on_the_state_implies_its_window(relaxing, recovers):
    table = pd.concat(pd.DataFrame({"time": time, "x": rows[:, 0]}) for time, rows in relaxing().items())
    fit = ff.fit(table, drift="-k*x", where="x > 0")
    recovers(fit, TRUTH)
    assert fit.summary["model"]["window"]["x"] == [pytest.approx(0, abs=1e-6), None]
    with pytest.raises(ff.InputError, match="cannot do a measurement"):
        ff.fit(table, drift="-k*x", where="x > 0", method="pinn")


def test_a_background_is_added_before_the_transform_and_its_error_counts(relaxing, recovers):
    def fitted(control_rows):
        clouds = relaxing(lambda x, _, rng: 100 * np.exp(x) + rng.gamma(4, 20, x.shape))
        control = np.random.default_rng(9).gamma(4, 20, control_rows) / 100
        return ff.fit({t: rows / 100 for t, rows in clouds.items()}, **GRID, transform="log", background=control)

    large, small = fitted(20_000), fitted(100)
    recovers(large, TRUTH)
    recovers(small, TRUTH)
    assert small.parameters["k"].stderr > 1.3 * large.parameters["k"].stderr


def test_a_histogram_fits_as_its_rows_do_and_a_billion_take_no_room(relaxing, recovers):
    def histogram(total):
        edges, rng = np.arange(-3, 4.1, 0.25), np.random.default_rng(0)
        counts = {t: rng.multinomial(total, np.diff(stats.norm.cdf(edges, *relaxing.law(t)))) for t in (0, 0.3, 0.7, 2)}
        return pd.concat(pd.DataFrame({"time": t, "x": edges[1:] - 0.125, "count": n}) for t, n in counts.items())

    table = histogram(3000)
    counted, listed = (
        ff.fit(table, **GRID),
        ff.fit(table.loc[:, ["time", "x"]].iloc[np.repeat(np.arange(len(table)), table["count"])], **GRID),
    )
    for name, own in counted.parameters.items():
        assert own.value == pytest.approx(listed.parameters[name].value, abs=0.1 * own.stderr)
        assert own.stderr == pytest.approx(listed.parameters[name].stderr, rel=0.03)
    huge = ff.fit(histogram(10**9), **GRID, hold_out=0.3)
    recovers(huge, TRUTH, most=1e-3)
    assert huge.summary["snapshots"][0]["n"] == huge.summary["hold_out"]["n"] == 10**9
    assert huge.summary["hold_out"]["ks"] < 0.006 and "at most 1,000,000" in huge.summary["intervals"]["note"]


@pytest.fixture(scope="module")
def batches(relaxing):
    return ff.Snapshots(relaxing(batched, times=np.linspace(0, 2, 7), seed=1))


@pytest.mark.slow
def test_batch_effects_widen_every_kind_of_interval(batches, recovers, by_counting):
    plain, fit = ff.fit(batches, **GRID, trust="all"), ff.fit(batches, **GRID, batch="shift", trust="all")
    recovers(fit, TRUTH)
    shift, k = fit.parameters["batch:shift:x"], fit.parameters["k"]
    assert plain.verdict == "warning" and 0 < shift.low < 0.04 < shift.high < 0.15
    assert k.stderr > 2 * plain.parameters["k"].stderr
    for kind in ("profile", "bootstrap:40"):
        other = ff.fit(batches, **GRID, batch="shift", intervals=kind, workers=1, trust="all").parameters
        width = other["k"].high - other["k"].low if kind == "profile" else 3.92 * other["k"].stderr
        assert width == pytest.approx(k.high - k.low, rel=0.3), kind
        assert other["batch:shift:x"][2:4] == pytest.approx(shift[2:4])


def test_no_batch_effect_is_an_ordinary_answer(relaxing, batches):
    assert ff.fit(ff.Snapshots(relaxing()), **GRID, batch="shift", trust="all").parameters["batch:shift:x"].low == 0
    held, plain = (
        ff.fit(batches, **GRID, batch="shift", fix={"batch:shift:x": 0}, trust="all"),
        ff.fit(batches, **GRID, trust="all"),
    )
    assert held.parameters["k"].value == pytest.approx(plain.parameters["k"].value, abs=1e-3)


def test_errors_of_timing_are_found(relaxing, recovers):
    really, rng = {0: 0.02, 0.3: 0.24, 0.6: 0.66, 0.9: 0.87, 1.3: 1.38, 2: 1.97}, np.random.default_rng(0)
    data = ff.Snapshots({time: rng.normal(*relaxing.law(true), 4000) for time, true in really.items()})
    fit = ff.fit(data, **GRID, batch="time")
    recovers(fit, TRUTH | {"batch:time": 0.055}, most=0.1)
    assert fit.sample(50_000, 0.3, observed=True).mean() == pytest.approx(data[0.3].mean(), abs=0.015)


@pytest.mark.parametrize(
    ("instrument", "options", "blind", "words"),
    [
        (noisy, {"measurement_noise": "r"}, {"r", "sigma:x"}, "drift that is linear"),
        (noisy, {"measurement_noise": "r", "drift": "poly:3"}, {"r", "sigma:x"}, "drift that is linear"),
        (lambda x, *_: 2 * x, {"measure": "g*x"}, {"g", "sigma:x"}, "only renames the states"),
        (lambda x, *_: x + 1, {"measure": "x + c", "drift": "k*(m - x)"}, {"c", "m"}, "only renames the states"),
    ],
)
def test_what_the_instrument_hides_gets_no_interval(relaxing, instrument, options, blind, words):
    fit = ff.fit(ff.Snapshots(relaxing(instrument)), **GRID | options)
    assert fit.checks["identifiable"].status == "warn" and words in fit.checks["identifiable"].message
    assert {name for name, parameter in fit.parameters.items() if parameter.stderr is None} == blind


def test_a_stated_start_reveals_the_noise_of_a_linear_model(relaxing, recovers):
    data = ff.Snapshots(relaxing(noisy, times=(0.2, 0.6, 2)))
    recovers(ff.fit(data, **GRID, measurement_noise="r", initial="normal(2, 0.3)", span=(0, 2)), TRUTH | {"r": 0.25})


def test_a_window_does_not_hide_an_equilibrium(relaxing):
    data = ff.Snapshots(dict(enumerate(relaxing(gated, times=(20, 21, 22)).values())))
    fit = ff.fit(data, **GRID, measurement_noise=0.25, window="x=0,", steps=15)
    assert "as at equilibrium" in fit.checks["identifiable"].message


def test_compare_weighs_an_instrument_against_physics(relaxing):
    rivals = [ff.Model("-k*x", noise="brownian+levy", fix={"alpha": 1.5}), ff.Model("-k*x", outliers=True)]
    rivals += [ff.Model("-k*x", outliers=True, measure="100*x")]
    ranked = ff.compare(ff.Snapshots(relaxing(with_junk, 2000)), rivals, method="grid", workers=1, steps=15)
    first, second, jumps = ranked.summary["models"]
    # The same model in other units has the same likelihood.
    assert "outliers" in ranked.best and second["delta"] < 1 and jumps["delta"] > 50


def test_groups_each_have_the_instrument(relaxing, recovers):
    table = pd.concat(
        pd.DataFrame({"time": time, "well": well, "x": rows[:, 0]})
        for seed, well in enumerate("AB")
        for time, rows in relaxing(gated, seed=seed).items()
    )
    options = {"measurement_noise": 0.25, "saturate": "x=,2.3", "window": "x=0,"}
    for fit in ff.fit_groups(table, group="well", workers=1, **GRID, **options).values():
        recovers(fit, TRUTH)


@pytest.fixture(scope="module")
def fit(relaxing, tmp_path_factory):
    options = {"measurement_noise": 0.25, "saturate": "x=,2.3", "window": "x=0,"}
    found = ff.fit(ff.Snapshots(relaxing(gated, 10_000)), **GRID, **options, hold_out=0.7)
    return ff.load(found.save(tmp_path_factory.mktemp("fit"), report=False))


def test_questions_are_of_the_true_state_unless_observed(fit, relaxing):
    (mean, deviation), x = relaxing.law(1.3), np.array([-0.3, 0.2, 1, 2.4])
    true, seen = stats.norm(mean, deviation), stats.norm(mean, np.hypot(deviation, 0.25))
    assert fit.density(x, 1.3) == pytest.approx(true.pdf(x), abs=0.012)
    assert fit.density(x, 1.3, observed=True) == pytest.approx(seen.pdf(x) * [0, 1, 1, 0] / seen.sf(0), abs=0.012)
    for observed, share in ((False, true.sf(1)), (True, seen.sf(1) / seen.sf(0))):
        band = fit.share("x > 1", 1.3, observed=observed)
        assert abs(band.value - share) < band.high - band.low < 0.05
    assert fit.sample(2000, 1.3).min() < 0 < fit.sample(2000, 1.3, observed=True).min()
    assert fit.sample(2000, 0, observed=True).max() == 2.3


def test_the_held_out_snapshot_meets_the_recorded_law(fit):
    assert fit.summary["hold_out"]["ks"] < 2 * fit.summary["hold_out"]["sampling_noise"]["ks"]


def test_its_model_simulates_the_same_instrument(fit, relaxing):
    again = ff.simulate(fit.model, "normal(2, 0.3)", [1.3], 20_000)[1.3]
    assert stats.ks_2samp(again, relaxing(gated, 20_000, 5)[1.3]).statistic < 0.02


def test_the_report_draws_both_densities(fit, tmp_path):
    page = (fit.save(tmp_path / "fit") / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("model, as recorded", "true state", "noise of deviation 0.25"))
    assert "Measurement adds no noise" not in page
