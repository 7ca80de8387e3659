"""A fit is a function of the set of rows, and not of their order in the file."""

import numpy as np
import pandas as pd
import pytest
from processes import relaxation

import fokkerfit as ff
from fokkerfit._fit.row_order import in_standard_order


def table(rows):
    clouds = relaxation((0, 0.4, 1.2), rows, np.random.default_rng(0))
    return pd.concat(pd.DataFrame({"time": time, "x": x}) for time, x in clouds.items())


@pytest.mark.parametrize("method", ["grid", pytest.param("simulation", marks=pytest.mark.slow)])
def test_a_sorted_file_gives_the_same_estimates_and_the_same_audit(method):
    data = table(6000)
    first, second = (ff.fit(rows, drift="-k*x", method=method).summary for rows in (data, data.sort_values("x")))
    assert first["parameters"] == second["parameters"] and first["audit"] == second["audit"]


def test_a_large_snapshot_gives_the_audit_of_a_shuffled_one(monkeypatch):
    data = ff.Snapshots(relaxation((0, 0.4, 1.2), 250_000, np.random.default_rng(0)))
    rotated = ff.fit(data, drift="-k*x").parameters
    monkeypatch.setattr("fokkerfit._fit.row_order._MOST_SHUFFLED", 10**6)
    for name, shuffled in ff.fit(data, drift="-k*x").parameters.items():
        assert rotated[name].value == pytest.approx(shuffled.value, abs=0.1 * shuffled.stderr)
        assert rotated[name].wide_high == pytest.approx(shuffled.wide_high, abs=0.3 * shuffled.stderr)


def test_the_order_does_not_depend_on_units_or_on_ties_and_labels_follow_their_rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"time": [0, 1] * 300, "x": rng.integers(4, size=600), "y": rng.normal(size=600)})
    rows["side"] = np.where(rows.y > 0, "up", "down")
    other = rows.sample(frac=1, random_state=1).assign(x=lambda own: 1000 * own.x - 7, y=lambda own: own.y / 3)
    first, second = (in_standard_order(ff.read(own, labels=["side"], columns=["x", "y"])) for own in (rows, other))
    np.testing.assert_allclose(second[1], first[1] * [1000, 1 / 3] - [7, 0])
    assert second.split("side")["up"][0][:, 1].min() > 0


def test_other_data_get_another_order_so_that_fits_do_not_share_their_simulation_error():
    ranks = [
        in_standard_order(ff.Snapshots({0: np.random.default_rng(seed).normal(size=500)}))[0][:, 0].argsort()
        for seed in (0, 1)
    ]
    assert abs(np.corrcoef(*ranks)[0, 1]) < 0.2
