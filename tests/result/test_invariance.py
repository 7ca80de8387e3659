"""Answers depend neither on the order of the columns nor on the units of the state and of time."""

import numpy as np
import pytest
from option_pairs import small_case
from scipy import stats

import fokkerfit as ff

ROUTES = {
    "grid": ([], 1),
    "grid in 2D": ([], 2),
    "grid behind an instrument": (["measurement_noise", "window"], 1),
    "joint": (["condition"], 1),
    "restarts": ([], 3),
    "cohort": (["measurement_noise"], 3),
}
# x' = LENGTH x and t' = HOUR t + EPOCH. The state keeps its zero, on which the audit's gains rightly depend.
LENGTH, HOUR, EPOCH = 1e-3, 3600.0, 1e6


def answers(fit, length=1.0, time=0.7):
    """Return what a user would quote, each as its value, its standard error and the ends of its widest interval."""
    quoted = {name: (p.value, p.stderr, p.wide_low, p.wide_high) for name, p in fit.parameters.items()}
    single = fit.given(dose=1) if fit.model.condition else fit
    place = {column: length * 0.1 * (1 + "xyz".index(column)) for column in fit.columns}
    drift = [part[0, fit.columns.index("x")] for part in single.drift_band(place)[:3]]
    share = [part[0] for part in single.share(f"x > {0.5 * length}", time)[:3]]
    for name, (value, low, high) in {"drift": drift, "share": share}.items():
        quoted[name] = value, (high - low) / 3.92, low, high
    return {name: np.array(figures) for name, figures in quoted.items()}


def assert_alike(expected, changed, standard_errors):
    assert set(expected) == set(changed)
    for name, (value, stderr, *ends) in expected.items():
        assert changed[name][0] == pytest.approx(value, abs=standard_errors * stderr), name
        assert changed[name][1] == pytest.approx(stderr, rel=0.03), name
        assert changed[name][2:] == pytest.approx(ends, abs=0.03 * np.ptp(ends)), name


@pytest.mark.parametrize(
    "route", [name if name == "grid" else pytest.param(name, marks=pytest.mark.slow) for name in ROUTES]
)
def test_other_units_give_the_same_answers(route):
    table, keywords = small_case(*ROUTES[route])
    fit = ff.fit(table, **keywords)
    converted = table.assign(time=HOUR * table.time + EPOCH, **{name: LENGTH * table[name] for name in fit.columns})
    if "measurement_noise" in keywords:
        keywords["measurement_noise"] *= LENGTH
    if "window" in keywords:
        keywords["window"] = {"x": (None, LENGTH * keywords["window"]["x"][1])}
    other = ff.fit(converted, **keywords)
    units = {"k": 1 / HOUR, "m": LENGTH, "a": LENGTH / HOUR, "drift": LENGTH / HOUR, "share": 1.0}
    expected = {name: figures * units.get(name, LENGTH / HOUR**0.5) for name, figures in answers(fit).items()}
    assert_alike(expected, answers(other, LENGTH, HOUR * 0.7 + EPOCH), standard_errors=0.02)
    assert other.verdict == fit.verdict


def in_both_orders(route, **options):
    table, keywords = small_case(*ROUTES[route])
    table["y"] *= 3  # so that the columns cannot stand in for each other
    keywords["drift"]["y"] = "j*(n - y)"
    if "measurement_noise" in keywords:
        keywords["measurement_noise"] = {"x": 0.1, "y": 0.3, "z": 0.1}
    fit = ff.fit(table, **keywords, **options)
    other = ff.fit(table[table.columns[::-1]], **keywords | {"columns": keywords["columns"][::-1]}, **options)
    assert other.columns == fit.columns[::-1]
    return fit, other


@pytest.mark.slow
def test_on_a_grid_another_order_of_the_columns_gives_the_same_answers():
    """The mesh takes its axes in turn, so the two may differ by their numerical error."""
    fit, other = in_both_orders("grid in 2D")
    assert_alike(answers(fit), answers(other), standard_errors=0.1)
    assert other.verdict == fit.verdict


@pytest.mark.slow
@pytest.mark.parametrize("route", ["restarts", "cohort"])
def test_by_simulation_another_order_of_the_columns_is_like_another_seed(route):
    """Each column has its own random numbers, so the orders are compared over seeds, by Student's paired test."""
    runs = [in_both_orders(route, seed=seed, trust="all") for seed in range(5)]
    names = list(runs[0][0].parameters)
    values, stderr = np.array([[[fit.parameters[name][:2] for name in names] for fit in pair] for pair in runs]).T
    assert stats.ttest_rel(values[:, 0], values[:, 1], axis=1).pvalue.min() > 0.01 / len(names)
    assert np.all(np.abs(np.diff(values.mean(axis=2))) < stderr.mean(axis=2)[:, :1])
    np.testing.assert_allclose(*stderr.mean(axis=2).T, rtol=0.15)
