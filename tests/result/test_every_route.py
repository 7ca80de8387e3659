"""The report, `annotate` and `design` take whatever the fit took."""

import anndata
import numpy as np
import pandas as pd
import pytest
from option_pairs import HIGH_WALL, small_case
from scipy import stats

import fokkerfit as ff
from fokkerfit._report.charts import charts


def as_cells(table):
    table = table.rename(index=str)
    return anndata.AnnData(table[["x"]].to_numpy(), table.drop(columns="x"), pd.DataFrame(index=["x"]))


@pytest.fixture(scope="module")
def timed_doses():
    """A joint fit whose drift depends on time, but not at the first dose."""
    table, _ = small_case(["condition"])
    known = {"fix": {"a": 0.5, "k": 1, "m": 0.8, "sigma:x": 0.5}, "trust": "all"}
    return table, ff.fit(table, drift="k*(m - x) + a*dose*t", condition="dose", **known)


def test_a_drift_that_changes_with_time_in_some_conditions_is_drawn_at_three_times(timed_doses, tmp_path):
    _, fit = timed_doses
    assert (fit.save(tmp_path / "fit") / "report.html").exists()
    panels = charts(fit)["drift"].panels
    assert [panel.title for panel in panels] == ["t = 0", "t = 1", "t = 2"]
    for time, panel in enumerate(panels):
        for dose, line in enumerate(panel.marks[1:]):
            assert line.y == pytest.approx(0.8 - line.x + 0.5 * dose * time)


def test_each_cell_of_a_joint_fit_has_the_drift_at_its_own_time(timed_doses):
    table, fit = timed_doses
    velocity = fit.annotate(as_cells(table)).obsm["velocity_fokkerfit"][:, 0]
    assert velocity == pytest.approx((0.8 - table.x + 0.5 * table.dose * table.time).to_numpy())


def test_a_condition_must_be_named_by_its_label(timed_doses):
    with pytest.raises(ff.InputError, match=r"given\(dose="):
        timed_doses[1].given("dose=1")


@pytest.mark.parametrize("labels", ["well", "well,plate", ["well", "plate"], None])
def test_labels_are_read_as_read_takes_them(labels):
    table = small_case(["condition"])[0].assign(well="A", plate="B")
    known = {"drift": "0.8 - x + 0.5*dose", "fix": {"sigma:x": 0.5}, "trust": "all"}
    fit = ff.fit(table, columns="x", labels=labels, condition="dose", **known)
    named = labels.split(",") if isinstance(labels, str) else labels or []
    assert fit.summary["data"]["source"]["options"]["labels"] == [*named, "dose"]


@pytest.mark.slow
@pytest.mark.parametrize("instrument", ["outliers", "measurement_noise", "printed digits"])
def test_a_cell_that_was_recorded_beyond_a_wall_counts_as_at_the_wall(instrument):
    table, keywords = small_case({"absorb", instrument} - {"printed digits"})
    if instrument == "printed digits":
        table.loc[table.x == HIGH_WALL, "x"] += 1e-4
    cells, is_beyond = as_cells(table), (table.x > HIGH_WALL).to_numpy()
    fit = ff.fit(cells, **keywords | {"fix": {"k": 1, "m": 0.8, "sigma:x": 0.5}}, trust="all")
    fit.annotate(cells, {"high": "x > 1.4"})
    assert is_beyond.sum() > 5 and (cells.obs["fokkerfit_fate_high"][is_beyond] == 1).all()
    assert cells.obsm["velocity_fokkerfit"][is_beyond] == pytest.approx(0.8 - HIGH_WALL)
    assert (fit.fates(cells[is_beyond], "x > 1.4", 3, n=10).probability == 1).all()
    if instrument == "printed digits":  # nothing in this model can record a cell further out
        with pytest.raises(ff.InputError, match="beyond a wall"):
            fit.annotate(as_cells(table.assign(x=table.x + 1)), {"high": "x > 1.4"})


def test_a_cell_that_noise_put_where_the_drift_has_no_value_takes_its_neighbours():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": np.repeat([0, 0.1], 300), "x": rng.normal(1.5, 0.3, 600)})
    fit = ff.fit(table, drift="-log(x)", fix={"sigma:x": 0.2}, measurement_noise=0.2, trust="all")
    table.loc[0, "x"] = -0.1
    velocity = fit.annotate(as_cells(table)).obsm["velocity_fokkerfit"][:, 0]
    assert velocity == pytest.approx(-np.log(table.x.clip(table.x[1:].min())).to_numpy())


def test_a_cell_from_before_the_span_has_no_fate_and_the_others_have_theirs():
    table, _ = small_case([])
    fit = ff.fit(table[table.time > 0], drift="0.8 - x", fix={"sigma:x": 0.5}, trust="all")
    fates = fit.annotate(as_cells(table), {"high": "x > 0.8"}).obs["fokkerfit_fate_high"].to_numpy()
    assert np.array_equal(np.isnan(fates), table.time == 0)
    x = table.x[table.time == 1]
    expected = stats.norm.cdf((x - 0.8) * np.exp(-1) / np.sqrt(0.125 * (1 - np.exp(-2))))
    assert np.abs(fates[table.time == 1] - expected).mean() < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("option", ["batch", "background", "outliers"])
def test_an_instruments_own_unknowns_do_not_make_a_formula_a_network(option):
    table, keywords = small_case([option])
    plan = ff.fit(table, **keywords, trust="all").design(4, 2000, target="k")
    assert len(plan["times"]) == 4 and 0 < plan["stderr"]["k"] < 0.5


def fisher_errors(times, rows, doses):
    """Of k, m, a and σ, for normal snapshots whose first mean and variance are unknown in each condition."""

    def moments(k, m, a, sigma, *starts):
        fade, rests = np.exp(-k * np.array(times)), m + a * np.array(doses)[:, None] / k
        means, variances = np.reshape(starts, (2, -1, 1))
        return np.array([rests + (means - rests) * fade, variances * fade**2 + sigma**2 / (2 * k) * (1 - fade**2)])

    best = np.array([1, 0.8, 0.5, 0.5, *np.repeat([0.2, 0.18**2], len(doses))])
    slopes = np.array([(moments(*(best + 1e-6 * unit)) - moments(*best)) / 1e-6 for unit in np.eye(len(best))])
    variances = moments(*best)[1]
    weighted = (slopes / [variances**0.5, 2**0.5 * variances]).reshape(len(best), -1)
    return np.sqrt(np.diag(np.linalg.inv(rows * weighted @ weighted.T)))[:4]


@pytest.mark.slow
def test_a_joint_design_has_the_errors_of_all_conditions_together():
    table, keywords = small_case(["condition"])
    plan = ff.fit(table, **keywords, trust="all").design(3, 5000, (0, 4))
    errors = [plan["stderr"][name] for name in ("k", "m", "a", "sigma:x")]
    np.testing.assert_allclose(errors, fisher_errors(plan["times"], 5000, (0, 1)), rtol=0.2)
    assert any("each of the 2 conditions" in warning for warning in plan["warnings"])
