"""How the instrument is stated, what is guessed, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import fokkerfit as ff
from fokkerfit._fit.recording import with_recording

KNOWN = {"drift": "-x", "fix": {"sigma:x": 0.7}}


def frame(clouds):
    return pd.concat(pd.DataFrame({"time": time, "x": rows[:, 0]}) for time, rows in clouds.items())


def test_ranges_take_text_pairs_and_constants():
    assert ff.Model(window="x=-pi,2*pi").window == {"x": (-np.pi, 2 * np.pi)}
    assert ff.Model(saturate=["x=,max(1,2)", "y = 0,"]) == ff.Model(saturate={"x": (None, 2), "y": (0, np.inf)})
    assert ff.Model(batch="time, shift") == ff.Model(batch=["shift", "time"])
    assert repr(ff.Model(measurement_noise=0.2)).endswith("measurement_noise=('0.2',))")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "x=2,1"}, "empty range 2 to 1"),
        ({"window": "x=,"}, "Cannot read the range"),
        ({"window": "1,2"}, "COLUMN=LOW,HIGH"),
        ({"window": "x=a,2"}, "formula of constants"),
        ({"window": ["x=0,9", "x=1,9"]}, "twice"),
        ({"window": "X=-9,9"}, "not a state column"),
        ({"window": "x=0,"}, r"row\(s\) of 'x' lie outside.*implies its window"),
        ({"saturate": "x=,2"}, r"row\(s\) of 'x' lie outside"),
        ({"resolution": "x=-1"}, "above 0"),
        ({"resolution": "x=0.1"}, "do not look rounded"),
        ({"batch": "offset"}, "shift, gain, time"),
        ({"outliers": 0.02}, "on or off"),
        ({"measurement_noise": -0.1}, "cannot be -0.1"),
        ({"measurement_noise": ["r", "q"]}, "2 formula"),
        ({"measure": "y: 2*x"}, "not a state column"),
        ({"measure": "3"}, "must change with x"),
        ({"background": pd.DataFrame({"y": np.arange(50.0)})}, "In the control"),
        ({"measurement_noise": "r", "fix": {"r": -1}}, "negative"),
        ({"outliers": True, "fix": {"outliers": 0.9}}, "between 0 and 0.5"),
        ({"measurement_noise": 0.1, "method": "pinn"}, "cannot do a measurement"),
        ({"window": "x=-9,9", "method": "paper", "drift": "poly:1"}, "cannot do a measurement"),
        ({"batch": "shift", "method": "pinn"}, "cannot do .*batch effects"),
        ({"outliers": True, "method": "pinn"}, "cannot do .*outliers"),
    ],
)
def test_bad_options_are_refused_with_their_cause(relaxing, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.fit(ff.Snapshots(relaxing(rows=200)), **{"drift": "-k*x"} | options)


def test_what_no_method_can_do_is_refused(relaxing):
    with pytest.raises(ff.InputError, match="cannot do more than 2 dimensions"):
        ff.fit(ff.Snapshots(relaxing(rows=200, dimension=3)), batch="shift", method="grid")


def test_rounding_is_guessed_where_it_shows_and_the_method_can_honour_it(relaxing):
    def guessed(step, method="auto", **options):
        data = ff.Snapshots(relaxing(lambda x, *_: np.round(x / step) * step))
        data, model = with_recording(data, ff.Model(**options), method)
        return (
            {name: getattr(own, "step", own) for name, own in model.resolution.items()},
            len(data.notes),
            len(data.warnings),
        )

    assert guessed(0.25) == guessed(0.25, "simulation") == ({"x": 0.25}, 1, 0)
    assert guessed(0.01) == ({"x": 0.01}, 1, 0)
    assert guessed(0.01, "simulation") == guessed(0.01, "pinn") == guessed(1e-4) == ({}, 0, 0)
    assert guessed(0.25, "pinn") == ({}, 0, 1)
    assert guessed(0.25, resolution="x=0") == ({"x": 0}, 0, 0)


def test_a_guess_does_not_bind_a_fit_of_its_model_to_other_data(relaxing):
    model = with_recording(ff.Snapshots(relaxing(lambda x, *_: x.round(1))), ff.Model(), "auto")[1]
    assert model.resolution and not with_recording(ff.Snapshots(relaxing()), model, "auto")[1].resolution


def test_a_gate_on_counts_ends_between_two_of_them(relaxing):
    table = frame(relaxing(lambda x, *_: np.round(4 * x + 6)))
    for gate, end in (("x > 5", 5.5), ("x >= 5", 4.5), ("x > 4.2", 4.5)):
        data, model = with_recording(ff.read(table, where=gate, transform="asinh:3"), ff.Model(), "auto")
        assert model.window["x"] == pytest.approx((np.arcsinh(end / 3), np.inf))


def test_simulate_applies_the_options_in_their_order():
    options = {"measure": "2*x", "background": np.full(50, 1.0), "measurement_noise": "0.1*x"}
    model = ff.Model(**KNOWN, **options, saturate="x=,5.3", window="x=4.6,", resolution="x=0.1")
    rows = ff.simulate(model, "point(2)", [0], 40_000)[0][:, 0]
    assert (
        len(rows) == 40_000
        and np.allclose(rows, rows.round(1))
        and (rows.min(), rows.max()) == pytest.approx((4.6, 5.3))
    )
    # N(5, 0.5²): the share above 5.25, among those above 4.6.
    assert np.mean(rows > 5.25) == pytest.approx(0.3085 / 0.7881, abs=0.008)


def test_simulate_gives_each_snapshot_its_own_effects_and_junk():
    fix = {"sigma:x": 0, "batch:shift:x": 0.3, "batch:time": 0.1}
    data = ff.simulate(ff.Model("4", fix=fix, batch="shift,time"), "point(0)", np.arange(1, 201), 2)
    offsets = np.array([rows[0, 0] - 4 * time for time, rows in data.items()])
    assert all(np.ptp(rows) < 1e-9 for rows in data.points) and offsets.std() == pytest.approx(0.5, rel=0.15)
    model = ff.Model("0", fix={"sigma:x": 1, "outliers": 0.1}, outliers=True)
    rows = ff.simulate(model, "normal(100, 1)", [0], 20_000)[0]
    assert np.mean(np.abs(rows - 100) > 4) == pytest.approx(0.1 / 5, rel=0.3)


def test_a_window_that_holds_nothing_is_an_error():
    with pytest.raises(ff.InputError, match="window holds 0 of"):
        ff.simulate(ff.Model(**KNOWN, window="x=50,"), "point(0)", [1], 100)
