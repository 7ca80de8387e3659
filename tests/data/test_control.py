"""A control sample is read as the data were, short of the transform."""

import numpy as np
import pandas as pd
import pytest
from writers import fcs

import fokkerfit as ff
from fokkerfit._data import read_control

_rng = np.random.default_rng(0)
FITC, FSC = _rng.integers(10, 900, (2, 200)).astype(float)
CELLS = {"time": np.repeat([0, 1], 100), "FITC-A": FITC, "FSC-A": FSC, "dose": np.tile([1, 2], 100)}


@pytest.mark.parametrize(
    "control",
    [
        np.c_[FSC, FITC],
        {"a": FITC, "other": -FITC, "B": FSC},
        pd.DataFrame({"time": CELLS["time"], "a": FITC, "b": FSC}),
        {0: np.c_[FSC, FITC][:50], 1: np.c_[FSC, FITC][50:]},
        np.c_[CELLS["time"], FSC, FITC],
        ff.Snapshots({0: np.c_[FITC, FSC]}, ["a", "b"]),
        ff.read({"time": CELLS["time"], "a": FITC, "b": FSC}, transform="log"),
    ],
)
def test_any_source_gives_its_rows_in_the_order_of_the_state(control):
    for data in (ff.Snapshots({0: np.eye(2)}, ["b", "a"]), ["b", "a"]):
        np.testing.assert_allclose(read_control(control, data)[0], np.c_[FSC, FITC])


def test_formulas_and_gates_on_other_measurements_apply_and_no_others():
    where = ["100 < FSC-A < 800", "dose > 1", "dose = 2", "gfp > 0.5", "time < 5", "SSC-A > 0"]
    data = ff.read(CELLS | {"SSC-A": FSC}, columns="gfp=FITC-A/FSC-A", where=where, transform="log")
    rows, notes, _ = read_control(CELLS | {"dose": np.zeros(200)}, data)
    gated = (FSC > 100) & (FSC < 800)
    assert np.array_equal(rows[:, 0], (FITC / FSC)[gated])
    assert f"'100 < FSC-A < 800' left out {200 - gated.sum()} particles of the control." in notes
    assert sum("was not applied" in note for note in notes) == 5 and "Pooled the control's 2 times." in notes
    rows, notes, _ = read_control({"gfp": FITC}, data)
    assert np.array_equal(rows[:, 0], FITC) and "before any transform" in notes[0]


def test_an_fcs_control_needs_no_time_and_is_compensated(write):
    def file(events, name):
        return write(fcs(events, keys={"SPILL": "2,FL1-A,FL2-A,1,0.25,0.125,1"}), name)

    data = ff.read(file(np.c_[FSC, FITC], "cells_1h.fcs"), columns="gfp=FL1-A", compensate=True)
    rows, *_ = read_control(file(np.c_[FITC, FSC], "unstained.fcs"), data)
    np.testing.assert_allclose(rows[:, 0], (np.c_[FITC, FSC] @ np.linalg.inv([[1, 0.25], [0.125, 1]]))[:, 0])
    rows, notes, _ = read_control({"FL1-A": FITC, "FL2-A": FSC}, data)
    assert np.array_equal(rows[:, 0], FITC) and "compensated already" in notes[0]


def test_a_text_control_takes_the_decimal_mark_and_drops_gaps(write):
    data = ff.read(write("time;x\n0;1,500\n0;2,500\n"), decimal="comma")
    rows, notes, _ = read_control(write("well;x\n" + "A;1,250\n" * 30 + "A;NA\n", "control.csv"), data)
    assert rows.tolist() == [[1.25]] * 30 and "Dropped 1 row of the control for missing values." in notes


def test_a_histogram_is_drawn_from():
    small, *_ = read_control({"x": [0, 1, 2], "count": [10, 0, 30]}, ["x"])
    assert sorted(small[:, 0]) == [0] * 10 + [2] * 30
    huge = {"x": [0, 1, 2], "count": [1e15, 0, 3e15]}
    rows, *_ = read_control(huge, ["x"])
    assert rows.shape == (200_000, 1) and rows.mean() == pytest.approx(1.5, abs=0.01)
    assert np.array_equal(rows, read_control(huge, ["x"])[0])


@pytest.mark.parametrize(
    "control, message",
    [
        ({"FL1": FITC, "FSC-A": FSC}, "no column 'gfp' or 'FITC-A'. It has 'FL1', 'FSC-A'"),
        (np.c_[FITC, FSC], "2 columns without names, but the state has 1"),
        (FITC[:19], "19 usable rows.*at least 20"),
        ({"FITC-A": FITC, "FSC-A": -FSC}, "No row of .* passes --where 'FSC-A > 0'"),
        ("absent.csv", "control for --background: There is no file or folder absent.csv"),
    ],
)
def test_a_control_that_cannot_serve_is_refused(control, message):
    data = ff.read(CELLS, columns="gfp=FITC-A", where="FSC-A > 0")
    with pytest.raises(ff.InputError, match=message):
        read_control(control, data)
