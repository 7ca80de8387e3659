import numpy as np
import pytest
from scipy.stats import t as student

import fokkerfit as ff

OPTIONS = {"drift": "-k*x", "method": "grid", "workers": 1}


def relaxing(rate, seed, n=2000):
    model = ff.Model(drift="-k*x", fix={"k": rate, "sigma:x": 0.7})
    return ff.simulate(model, "normal(2, 0.3)", [0.1, 0.5, 1], n, seed=seed)


def table(path, parts):
    """A file with one labelled time course for each (dose, well)."""
    rows = [
        f"{time},{dose},{well},{x}"
        for (dose, well), data in parts.items()
        for time, cloud in data.items()
        for x in cloud[:, 0]
    ]
    path.write_text("\n".join(["time,dose,well,x", *rows]))
    return path


@pytest.fixture(scope="module")
def data():
    return relaxing(1.0, seed=0)


@pytest.fixture(scope="module")
def standard(data):
    return ff.fit(data, **OPTIONS)


def test_bootstrap_errors_agree_with_the_standard_ones(data, standard):
    fit = ff.fit(data, intervals="bootstrap:40", **OPTIONS, trust="all")
    assert fit.summary["intervals"]["resamples"] == 40
    for name, parameter in fit.parameters.items():
        assert parameter.stderr == pytest.approx(standard.parameters[name].stderr, rel=0.35)
        assert parameter.stderr != standard.parameters[name].stderr
        assert parameter.low < standard.parameters[name].value < parameter.high


def test_profile_intervals_agree_with_the_standard_ones_where_those_hold(data, standard):
    fit = ff.fit(data, intervals="profile", **OPTIONS)
    for name, parameter in standard.parameters.items():
        ends = fit.parameters[name][2:4]
        assert ends == pytest.approx(parameter[2:4], abs=0.3 * parameter.stderr) and ends != parameter[2:4]


def test_a_profile_reaches_zero_for_jumps_that_are_not_there(data):
    fit = ff.fit(data, noise="brownian+levy", fix={"alpha": 1.5}, intervals="profile", **OPTIONS)
    assert fit.parameters["epsilon:x"].low == 0 < fit.parameters["epsilon:x"].high < 0.1


def test_replicates_give_the_t_interval_of_their_own_fits(tmp_path, standard):
    rates = [0.85, 0.95, 1.05, 1.15]
    path = table(tmp_path / "wells.csv", {("a", f"w{i}"): relaxing(rate, i) for i, rate in enumerate(rates)})
    fit = ff.fit(path, replicate="well", **OPTIONS)
    rate = fit.parameters["k"]
    assert rate.high - rate.value == pytest.approx(student.ppf(0.975, 3) * np.std(rates, ddof=1) / 2, rel=0.2)
    assert "counting error only" not in fit.summary["intervals"]["note"]
    for widths in (lambda own: own.drift_band([1.0]), lambda own: own.share("x > 1", [1])):
        assert np.ptp(widths(fit)[1:3]) > 3 * np.ptp(widths(standard)[1:3])


def test_replicates_that_agree_by_chance_keep_the_counting_error(tmp_path, data, standard, by_counting):
    path = table(tmp_path / "copies.csv", {("a", "w1"): data, ("a", "w2"): data})
    rate, alone = ff.fit(path, replicate="well", **OPTIONS).parameters["k"], standard.parameters["k"]
    assert rate.high - rate.low == pytest.approx((alone.high - alone.low) / np.sqrt(2), rel=0.1)


def test_groups_give_differences_survive_a_bad_group_and_resume(tmp_path, data):
    one_time = ff.Snapshots({0.5: data[0.5]})
    parts = {("0", "w"): data, ("1/2", "w"): relaxing(1.5, 1), ("broken", "w"): one_time}
    path, options = table(tmp_path / "doses.csv", parts), {**OPTIONS, "resume": tmp_path / "ledger"}
    fits = ff.fit_groups(path, group="dose", **options)
    assert list(fits) == ["0", "1/2"]
    assert fits.summary["verdict"] == "warning" and "One snapshot" in fits.summary["groups"][2]["error"]
    differences = fits.summary["differences"]["1/2"]
    assert differences["k"]["stderr"] == pytest.approx(np.hypot(*(fit.parameters["k"].stderr for fit in fits.values())))
    for name, value in {"k": 0.5, "sigma:x": 0}.items():
        assert abs(differences[name]["value"] - value) < 3.5 * differences[name]["stderr"] < 0.1

    folder = ff.fit_groups(path, group="dose", **options).save(tmp_path / "out", report=False)
    assert ff.load(folder / "2-1_2").summary == fits["1/2"].summary  # with its seconds, so it was not fitted again
    with pytest.raises(ff.InputError, match="one fit for each group"):
        ff.load(folder)


@pytest.mark.slow
def test_compare_finds_jumps_and_only_where_they_are(data):
    model = ff.Model(drift="-k*x", noise="levy", fix={"k": 1, "epsilon:x": 0.4, "alpha": 1.5})
    jumping = ff.simulate(model, "normal(2, 0.3)", [0.1, 0.5, 1], 2000)
    for snapshots, noise in ((data, "brownian"), (jumping, "levy")):
        comparison = ff.compare(snapshots, fix={"alpha": 1.5}, **OPTIONS)
        assert len(comparison.models) == 3
        assert comparison.models[comparison.best].noise == noise


def test_compare_finds_the_degree_that_is_enough(data):
    comparison = ff.compare(data, {f"degree {n}": ff.Model(drift=f"poly:{n}") for n in (3, 0, 1)}, workers=1)
    assert list(comparison.models) == ["degree 1", "degree 3", "degree 0"]
    assert comparison.summary["models"][2]["checks"]["goodness_of_fit"]["status"] == "warn"


def test_compare_refuses_a_name_that_no_rival_has(data):
    with pytest.raises(ff.InputError, match="Did you mean 'alpha'"):
        ff.compare(data, fix={"alhpa": 1.5})
