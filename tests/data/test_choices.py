"""Columns, filters, transforms, warnings, limits and tables of points."""

import hashlib
import json

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._data import limits, parse_time, read_points

CELLS = "time,FITC-A,FSC-A,well\n" + "".join(
    f"{t}h,{t + k},{100 * k},{well}\n" for t in (0, 1, 2) for k, well in enumerate(["A1", "A1", "A2", "A2", "B1"], 1)
)


def test_choices_are_applied_and_recorded(write):
    where = ["FSC-A > 100", "well = a1,A2", "time < 90min"]
    data = ff.read(write(CELLS), columns={"gfp": "fitc-a"}, where=where, transform="gfp=asinh:5")
    assert data == ff.Snapshots({t: np.arcsinh((t + np.array([2, 3, 4])) / 5) for t in (0, 1)}, ["gfp"])
    assert "'FSC-A > 100' left out 3 rows." in data.notes and "Replaced 'gfp' by asinh(gfp / 5)." in data.notes
    source = json.loads(json.dumps(data.source))
    assert source["options"]["where"] == where and source["columns"] == {"gfp": "FITC-A"}
    assert source["files"][0]["sha256"] == hashlib.sha256(CELLS.encode()).hexdigest()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"columns": "FITC"}, "Did you mean 'FITC-A'"),
        ({"columns": "well"}, "'A1' is not a number"),
        ({"columns": "time"}, "is the time"),
        ({"where": "well = C3"}, "No row passes"),
        ({"where": "time > 5"}, "No snapshot passes"),
        ({"where": "well"}, "not a test"),
        ({"where": "well != A1 and FSC-A > 1"}, "one test"),
        ({"transform": "sqrt"}, "not known"),
        ({"transform": ["log", "FSC-A=log"]}, "two transforms"),
        ({"labels": "dose"}, "no column 'dose'"),
        ({"layout": "tall"}, "long or wide"),
        ({"times": [1]}, "--times"),
    ],
)
def test_bad_choices_are_refused(write, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.read(write(CELLS), **options)


def test_log_refuses_values_that_it_would_lose():
    with pytest.raises(ff.InputError, match="2 values too low for log"):
        ff.read({0: [-1, 0, 1]}, transform="log")


def test_only_tracks_that_recur_are_warned_of():
    table = {"time": [0, 0, 1, 1], "x": [1, 2, 3, 4]}
    assert "independent snapshots" in ff.read(table | {"track": [1, 2, 2, 3]}).warnings[0]
    assert not ff.read(table | {"track": [1, 2, 3, 4]}).warnings


def test_clipped_values_are_warned_of_but_a_point_start_is_not():
    x = np.random.default_rng(0).lognormal(size=500)
    assert "saturated" in ff.read({1: np.minimum(x, 4)}).warnings[0]
    assert not ff.read({0: np.zeros(500), 1: x}).warnings


def test_limits(write, monkeypatch):
    with pytest.raises(ff.InputError, match="201 state columns"):
        ff.read({0: np.random.default_rng(0).normal(size=(3, 201))})
    with pytest.raises(ff.InputError, match="10,001 times"):
        ff.read({"time": np.arange(20_002) // 2, "x": np.sin(np.arange(20_002))})
    with pytest.raises(ff.InputError, match="20,001 columns"):
        ff.read(write("1.5," * 20_000 + "2\n"))
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(ff.InputError, match="exceeds the limit"):
        ff.read(write(CELLS))


def test_points_come_by_name_and_none_is_dropped(write):
    names, points = read_points(write("id;Y;x\n1;0,5;2\n2;0,5;3\n"), ["x", "y", "z"])
    assert names == ("x", "y") and points.tolist() == [[2, 0.5], [3, 0.5]]
    assert read_points(write("id,a,b\n1,2,3\n"))[0] == ("a", "b")
    assert read_points(write("1.5\n2\n"), ["gfp"])[1].tolist() == [[1.5], [2]]
    assert read_points(write("x\n1.234\n2\n"), ["x"])[1].tolist() == [[1.234], [2]]
    for content, message in [
        ("x,y\n1,2\n3,\n", "row 3.*missing"),
        ("x,y\n1,2\n,\n3,4\n", "row 3.*missing"),
        ("x\n1\n\n2\n", "row 3.*missing"),
        ("a\n1\n", "none of the columns"),
        ("1\n2\n", "no header"),
    ]:
        with pytest.raises(ff.InputError, match=message):
            read_points(write(content), ["x", "y"])


def test_a_time_with_a_unit_needs_the_unit_of_the_data():
    assert parse_time("-0.5") == -0.5 and parse_time("2h", "min") == 120
    for text in ("2h", "nan", "inf", "soon"):
        with pytest.raises(ff.InputError):
            parse_time(text)


def test_no_option_is_ignored(write, tmp_path):
    clouds = {0: [1, 2], 0.5: [3, 4]}
    np.savez(tmp_path / "a.npz", t0=[1, 2], t1=[3, 4])
    for source in (clouds, tmp_path / "a.npz"):
        assert ff.read(source, times=[10, 20]) == ff.Snapshots({10: [1, 2], 20: [3, 4]})
        for options in ({"times": [1]}, {"time_column": "t"}, {"layout": "wide"}, {"compensate": True}):
            with pytest.raises(ff.InputError, match="--" + next(iter(options)).replace("_", "-")):
                ff.read(source, **options)
    with pytest.raises(ff.InputError, match="Keep one"):
        ff.read(write("a,x\n0,1\n0,2\n"), times=[1], time_column="a")


@pytest.mark.parametrize("path", ["a\0b", "a" * 300])
def test_an_impossible_path_is_refused(write, path):
    for options in ({"source": path}, {"sample_sheet": path}, {"compensate": path}):
        with pytest.raises(ff.InputError):
            ff.read(**{"source": write(CELLS).parent} | options)
