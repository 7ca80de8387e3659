"""Each kind of population is recovered from independent data, and what the fit then answers is right."""

from pathlib import Path

import numpy as np
import pandas as pd
import populations as true
import pytest
from audit import SYSTEMS
from laboratory import snapshots
from scipy.stats import norm

import fokkerfit as ff
from fokkerfit._report.charts import charts

TIMES = (0, 0.25, 0.5, 1, 2)
PROMOTER = {"drift": "a*on - k*x", "states": "off,on", "rate": ["off>on: up", "on>off: down"]}
OSCILLATOR = {"drift": ["x: v", "v: -k*x - g*v"], "hidden": "v", "fix": {"sigma:x": 0}}
BOTH = pytest.mark.parametrize("method", ["grid", "simulation"])


def rng():
    return np.random.default_rng(0)


@BOTH
@pytest.mark.slow
def test_a_sediment_settles_into_the_barometric_law(method, recovers):
    fit = ff.fit(true.sediment(TIMES, 2000, rng()), drift="-v", reflect="x=0,", method=method)
    recovers(fit, {"v": 1.5, "sigma:x": 0.8})
    x, rate = np.array([0.01, 0.3, 1]), 2 * fit.parameters["v"].value / fit.parameters["sigma:x"].value ** 2
    np.testing.assert_allclose(fit.stationary_density(x), rate * np.exp(-rate * x), rtol=0.01)
    assert fit.sample(2000, 0.7).min() >= 0 and fit.density([-0.01], 1) == 0
    assert "x is turned back at 0" in str(fit)


@pytest.mark.slow
def test_a_polynomial_on_a_circle_is_a_fourier_series_in_any_unit(recovers):
    degrees = {time: np.degrees(x) % 360 for time, x in true.tilted_sine(TIMES, 2000, rng()).items()}
    fit = ff.fit(degrees, drift="poly:1", periodic="x=-180,180")
    wanted = {"drift:x:1": 1, "drift:x:sin(2*pi*x/360)": -1.5, "drift:x:cos(2*pi*x/360)": 0, "sigma:x": 0.8}
    recovers(fit, {name: np.degrees(value) for name, value in wanted.items()}, most=4)
    assert fit.density([200], 1) == pytest.approx(fit.density([-160], 1))
    with pytest.raises(ff.InputError, match="no potential"):
        fit.potential([0])


@pytest.mark.slow
def test_fixed_alleles_are_counted_and_not_taken_for_saturation(recovers):
    data = true.wright_fisher((0, 10, 30, 60), 500, rng())
    fit = ff.fit(data, drift="s*x*(1-x)", sigma="sqrt(x*(1-x)/(2*N))", absorb="x=0,1")
    recovers(fit, {"s": 0.02, "N": 25}, most=1)
    assert fit.share("x >= 1", 60).value[0] == pytest.approx(np.mean(data[60] == 1), abs=0.05)
    strength = 4 * fit.parameters["N"].value * fit.parameters["s"].value
    kimura = np.expm1(-0.2 * strength) / np.expm1(-strength)
    assert fit.fates([0.2], "x >= 1", 600).probability[0] == pytest.approx(kimura, abs=0.035)
    assert [panel.title for panel in charts(fit)["shares"].panels] == ["stuck at x = 0", "stuck at x = 1"]


@pytest.mark.slow
def test_buris_flies_drift_like_ten_and_need_their_walls():
    flies = {"data": Path(__file__).parents[2] / "examples" / "flies.csv", "drift": "0", "method": "grid"}
    flies |= {"sigma": "sqrt(frequency*(1 - frequency)/(2*N))", "trust": "all"}
    assert 9 < ff.fit(**flies, absorb="frequency=0,1").parameters["N"].value < 11
    recurrence, walls = ff.fit(**flies).summary["warnings"][:2]
    assert "same particles" in recurrence and "absorb" in walls


@pytest.fixture(scope="module")
def culture():
    return true.dividing_well(TIMES, 2000, rng())


@BOTH
@pytest.mark.slow
def test_sizes_reveal_the_growth_that_all_share(method, culture, recovers):
    clouds, sizes = culture
    fit = ff.fit(clouds, drift="a*x - b*x^3", growth="c + r*x", sizes=sizes, method=method)
    recovers(fit, {"a": 1, "b": 1, "c": 0.3, "r": 0.5, "sigma:x": 0.8})
    size = fit.size([0, 2])
    assert size.value[0] == 1 and size.low[1] < sizes[2] / sizes[0] < size.high[1] < 1.2 * size.value[1]
    assert fit.drift([1.0])[0, 1] == pytest.approx(fit.parameters["c"].value + fit.parameters["r"].value)
    assert method == "simulation" or {"size", "growth"} <= set(charts(fit))


def test_without_sizes_only_the_shared_growth_is_lost(culture):
    fit = ff.fit(culture[0], drift="a*x - b*x^3", growth="c + r*x")
    assert [name for name, check in fit.checks.items() if check.status != "pass"] == ["identifiable"]
    assert fit.parameters["c"].stderr is None and "sizes" in fit.checks["identifiable"].message
    assert abs(fit.parameters["r"].value - 0.5) < 3 * fit.parameters["r"].stderr < 0.15
    with pytest.raises(ff.InputError, match="sizes"):
        fit.size(1)


@pytest.mark.slow
def test_a_network_learns_the_growth_and_keeps_it_in_the_fitted_model(culture):
    clouds, sizes = culture
    fit, x = ff.fit(clouds, drift="a*x - b*x^3", growth="neural", sizes=sizes), np.linspace(-1, 1, 5)
    np.testing.assert_allclose(fit.drift(x)[:, 1], 0.3 + 0.5 * x, atol=0.15)
    assert ff.evolve(fit.model, clouds[0], [2]).sizes[0] == pytest.approx(sizes[2] / sizes[0], 0.12)


def test_sizes_that_contradict_the_model_warn(culture):
    clouds, sizes = culture
    fit = ff.fit(clouds, drift="a*x - b*x^3", growth="c + r*x", sizes=sizes | {0.5: 2 * sizes[0.5]})
    assert fit.verdict == "warning" and "The sizes misfit: at time 0.5" in fit.summary["warnings"][0]


@pytest.mark.slow
def test_an_error_bar_that_rests_on_a_growing_tail_is_withheld():
    """k ends at 0.85 ± 0.025. The law stays normal, and by its moments the true 0.7 is only three errors away."""
    system, case = SYSTEMS["spiral 2D"], ("spiral 2D", "growth", 0.2, 10_000)
    data = snapshots(system, *case[1:], np.random.default_rng([*repr(case).encode(), 0]))
    growth = "g1*(x - 0.5) + g2*(x - 0.5)^2 + g3*(y + 0.6) + g4*(y + 0.6)^2"
    fit = ff.fit(data, growth=growth, trust="all", **system.options)
    assert "growth from drift" in fit.checks["identifiable"].message and fit.parameters["k"].stderr is None


@pytest.mark.parametrize("sizes, seed", [(None, 8), (None, 10), (dict.fromkeys((0, 0.3, 0.7, 1.3, 2), 1.0), 0)])
@pytest.mark.slow
def test_a_normal_law_cannot_tell_linear_growth_from_drift(sizes, seed):
    """Growth r*x moves the mean by r times the variance. With seeds 8 and 10, r ends ten of its errors from 0."""
    draws = np.random.default_rng(seed)
    clouds = {t: draws.normal(2 * np.exp(-t), 0.5, 4000) for t in (0, 0.3, 0.7, 1.3, 2)}
    fit = ff.fit(
        clouds, drift="-k*(x - m)", growth="r*x" + " + c + d*exp(-k*t)" * bool(sizes), sizes=sizes, trust="all"
    )
    assert "growth from drift" in fit.checks["identifiable"].message
    assert fit.parameters["m"].stderr is None and fit.parameters["r"].stderr is None


def test_escape_is_seen_in_the_rows_that_are_left(recovers):
    """Each particle's crossing is drawn from its Brownian bridge."""
    draws, clouds = rng(), {}
    for time in TIMES:
        first = draws.normal(1.5, 0.25, 3000)
        last = first + draws.normal(-0.5 * time, 0.8 * time**0.5, 3000)
        clouds[time] = last[first * last > 0.32 * time * draws.standard_exponential(3000)]
    fit = ff.fit(clouds, drift="-v", escape="x=0,", sizes="rows")
    recovers(fit, {"v": 0.5, "sigma:x": 0.8})
    assert fit.size(2).value[0] == pytest.approx(len(clouds[2]) / 3000, abs=0.03)


@pytest.mark.slow
def test_variation_is_told_from_noise_also_behind_an_instrument(recovers):
    draws = rng()
    clouds = {t: x + draws.normal(0, 0.1, len(x)) for t, x in true.varied_production(TIMES, 3000, draws).items()}
    fit = ff.fit(clouds, drift="p - k*x", vary="p", measurement_noise=0.1)
    recovers(fit, {"p": 2, "k": 1, "sigma:x": 0.3, "spread:p": 0.3})


@pytest.mark.slow
def test_a_promoters_states_are_recovered_and_can_be_asked_about(recovers, tmp_path):
    fit = ff.fit(true.promoter((0, 0.5, 1, 2, 4), 3000, rng()), **PROMOTER)
    recovers(fit, {"a": 3, "k": 1, "up": 0.8, "down": 0.4, "share:on": 0.2, "sigma:x": 0.3})
    fit = ff.load(fit.save(tmp_path / "fit"))
    share, wanted = fit.share("on > 0", 1), 2 / 3 - (2 / 3 - 0.2) * np.exp(-1.2)
    assert abs(share.value[0] - wanted) < share.high[0] - share.low[0] < 0.03
    assert fit.sample(5000, 1)[:, 1].mean() == pytest.approx(wanted, abs=0.03)
    assert fit.drift([0], state="on") - fit.drift([0], state="off") == pytest.approx(fit.parameters["a"].value)
    x = np.linspace(-2, 5, 200)
    assert np.trapezoid(x * fit.stationary_density(x), x) == pytest.approx(2, abs=0.05)
    assert "off → on at the rate up" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_velocity_is_recovered_from_positions(recovers):
    fit = ff.fit(true.oscillator((0, 0.4, 0.9, 1.3, 1.9, 2.6), 600, rng()), **OSCILLATOR, trust="all")
    recovers(fit, {"k": 4, "g": 0.5, "sigma:v": 0.8, "mean:v": 0.5, "sd:v": 0.3}, most=0.08)
    assert fit.sample(4000, 0)[:, 1].mean() == pytest.approx(fit.parameters["mean:v"].value, abs=0.02)
    assert fit.share("v > 0", 0).value[0] == pytest.approx(norm.cdf(0.5 / 0.3), abs=0.04)
    assert [panel.y.label for panel in charts(fit)["evolution"].panels] == ["x", "v (hidden)"]


@pytest.mark.slow
def test_an_oscillator_seen_at_even_times_names_its_rival():
    """Turning by 2π less the true angle between snapshots gives the same positions."""
    data = true.oscillator((0, 1.2, 2.4, 3.6, 4.8), 300, rng())
    fit = ff.fit(data, **OSCILLATOR, method="simulation", trust="all")
    assert fit.checks["identifiable"].status == "warn" and "as well" in fit.checks["identifiable"].message


@pytest.mark.slow
def test_conditions_that_together_tell_growth_from_drift_are_believed():
    """Alone, each has a far flatter likelihood than the joint errors say."""
    wells = [true.dividing_well(TIMES, 2000, np.random.default_rng(well))[0] for well in range(6)]
    tables = [
        pd.DataFrame({"well": n, "time": t, "x": np.ravel(x)}) for n, own in enumerate(wells) for t, x in own.items()
    ]
    fit = ff.fit(pd.concat(tables), condition="well", drift="a*x - b*x^3", growth="r*x + q*x^2", trust="all")
    assert fit.verdict == "ok" and fit.parameters["q"].low < 0 < fit.parameters["q"].high
