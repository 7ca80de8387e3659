"""What reading learns of the measurement: windows from gates, the shares that filters keep, and saturation."""

import re

import numpy as np
import pytest
from writers import fcs

import fokkerfit as ff
from fokkerfit._data import warnings_given

INF = np.inf
ROWS = 2000
_rng = np.random.default_rng(0)
TIME = np.repeat([0, 1, 2], ROWS)
CELLS = {"time": TIME, "u": _rng.normal(3, 1, 3 * ROWS), "size": _rng.uniform(1, 2, 3 * ROWS)}
CELLS["u"][:3] = -999, 0, -0.5


@pytest.mark.parametrize(
    "where, options, window",
    [
        ("x > 2", {}, (2, INF)),
        ("u > 2", {}, (2, INF)),
        ("2 <= x < 2^2", {}, (2, 4)),
        (["x > 1", "4 > u", "x > 2", "x < 5"], {}, (2, 4)),
        ("x > 2 and size < 1.5 and time < 2", {}, (2, INF)),
        ("2 < x < 1000", {}, (2, INF)),
        ("x > 2", {"transform": "log2"}, (1, INF)),
        ("0 < x < 4", {"transform": "log2"}, (-INF, 2)),
        ("x > 2", {"columns": "x=u/size"}, (2, INF)),
        ("u/size > 2", {"columns": "x=u/size"}, (2, INF)),
        ("2 < u < 4", {"columns": "x=2^-u"}, (1 / 16, 1 / 4)),
        ("u < 4", {"columns": "x=1 - 2*u"}, (-7, INF)),
        ("x > -999", {}, ()),
        ("x != -999", {}, ()),
        ("x > 0", {"transform": "log"}, ()),
        ("u > 0", {"columns": "x=log(u)"}, ()),
        ("u > 2", {"columns": "x=u/size"}, ()),
        ("size > 1.5", {}, ()),
        ("x < 100 or x > 200", {}, ()),
    ],
)
def test_a_bound_on_the_state_that_cuts_into_the_rows_is_a_window(where, options, window):
    data = ff.read(CELLS, where=where, **{"columns": "x=u"} | options)
    assert data._recording.windows == ({"x": window} if window else {})
    keeps_the_code = where == "x < 100 or x > 200"
    assert [warning[:11] for warning in data.warnings] == ["'u' is -999"] * keeps_the_code
    assert any("taken into the model" in note for note in data.notes) == bool(window)


@pytest.mark.parametrize("where", ["x < 2 or x > 3", "x + size < 5", "x != 0", "x/size > 2", "x > time", "abs(x) > 2"])
def test_any_other_test_of_the_state_is_a_bias(where):
    data = ff.read(CELLS, columns="x=u", where=["x > -999", where])
    (warning,) = data.warnings
    assert warning.startswith(f"'{where}' chooses rows by their state") and not data._recording.windows


def test_a_gate_on_the_source_of_a_folded_column_is_no_window():
    data = ff.read(CELLS, columns="x=(u - 3)^2", where="u > 2.5")
    assert "the fit is biased" in data.warnings[0] and not data._recording.windows


def test_dropping_values_below_a_limit_of_detection_is_a_bias(write):
    path = write("time,x\n0,1.5\n0,2.5\n0,<LOD\n1,3.5\n1,2\n")
    assert "the fit is biased" in ff.read(path, where="x != <LOD").warnings[0]


@pytest.mark.parametrize("where", ["0 < x < 5", "1 <= x <= 4", "0.5 < x < 4.5", "0.2 <= x < 4.9"])
def test_on_whole_numbers_a_window_ends_between_two_of_them(where):
    histogram = {"time": np.repeat([0, 1], 7), "x": np.tile(np.arange(7), 2), "count": [90, 60, 9, 5, 3, 2, 1] * 2}
    assert ff.read(histogram, where=where)._recording.windows == {"x": (0.5, 4.5)}


def test_rows_of_other_times_and_wells_imply_no_window():
    x = np.where(TIME == 2, CELLS["u"], np.abs(CELLS["u"] - 2) + 2)
    cells = {"time": TIME, "x": x, "well": np.where((x < 2) | (np.arange(len(x)) % 2 == 0), "A1", "A2")}
    assert ff.read(cells, where="x > 2")._recording.windows
    assert not any(ff.read(cells, where=["x > 2", other])._recording.windows for other in ("time < 2", "well = A2"))


def losing(shares, rows=ROWS, name="size", seed=0):
    """Cells of which these shares have a 1 in the named column."""
    rng, time = np.random.default_rng(seed), np.repeat(np.arange(len(shares)), rows)
    return {"time": time, "x": rng.normal(size=len(time)), name: 1.0 * (rng.random(len(time)) < np.take(shares, time))}


@pytest.mark.parametrize(
    "shares, rows, warns",
    [((0.9, 0.7, 0.5), 300, True), ((0.04, 0.02), 10_000, True), ((0.9, 0.86), 50_000, False), ((0.9, 0.6), 10, False)],
)
def test_a_share_must_change_beyond_noise_and_by_a_tenth(shares, rows, warns):
    cells = losing(shares, rows)
    for where in ("0.5 < size < 2", "size = 1"):
        data = ff.read(cells, columns="x", where=where)
        assert ["changes with time" in warning for warning in data.warnings] == [True] * warns
        noted = [float(share) / 100 for share in re.findall(r"([\d.]+)% at time", data.notes[-1])]
        assert noted == pytest.approx([len(cloud) / rows for cloud in data.points], rel=0.03)


def test_chance_alone_does_not_warn_over_many_snapshots():
    read = [ff.read(losing([0.5] * 40, 60, seed=seed), columns="x", where="size > 0") for seed in range(40)]
    assert not any(data.warnings for data in read)
    assert re.fullmatch(r"'size > 0' kept between \d+% at time \d+ and \d+% at time \d+\.", read[0].notes[-1])


def test_groups_may_differ_in_size():
    assert not ff.read(losing((0.9, 0.3), name="well"), where="well = 1").warnings
    assert not ff.read(losing((0.9, 0.3), name="dose"), columns="x", where="dose > 0").warnings
    cells = losing((0.9, 0.3), name="IPTG")
    in_blocks = {name: values[np.argsort(cells["IPTG"], kind="stable")] for name, values in cells.items()}
    assert not ff.read(in_blocks, where="IPTG = 1").warnings


def test_shares_are_of_the_chosen_groups_and_span_files(write):
    def rows(time, kept, well):
        return "".join(f"{time},{i},{int(i < kept)},{well}\n" for i in range(100))

    first = write("time,x,size,well\n" + rows(0, 80, "A") + rows(1, 100, "A") + rows(1, 1, "B") + "soon,1,0,A", "a.csv")
    data = ff.read([first, write("time,x,size,well\n" + rows(1, 60, "A"))], columns="x", where=["size > 0", "well = A"])
    assert "'size > 0' kept 80% at time 0, 80% at time 1." in data.notes


def test_the_yeast_lose_a_changing_share_to_a_gate_on_scatter(measured):
    data = ff.read(measured / "yeast/fcs", columns="gfp=FITC-A", where=["IP = 0.5", "SSC-A > 1000"])
    (warning,) = data.warnings
    assert "between 46% at time 60 and 90% at time 150" in warning


@pytest.fixture
def detector(write):
    """Read one FCS file for each stated range, with the first channel's events clipped."""

    def read(low, high, tops=(1024, 1024), layout=(), **options):
        paths = []
        for time, top in enumerate(tops):
            events = np.random.default_rng(time).normal((500, 500), (300, 50), (1000, 2)).round().clip(low, high)
            paths.append(write(fcs(events, top=top, **dict(layout)), f"cells_{time}h.fcs"))
        return ff.read(paths, **{"columns": "gfp=FL1-A"} | options)

    return read


def test_a_stated_range_where_rows_pile_up_is_a_limit(detector):
    data = detector(0, 1023, transform="asinh:50")
    rows = np.concatenate(data.points)
    assert data._recording.saturation == {"gfp": (0, rows.max())} and rows.max() == pytest.approx(np.arcsinh(20.46))
    assert not data.warnings and "end of the detector's range (0 and 1023)" in data.notes[-1]
    assert detector(-INF, 1024, layout={"types": "<f4"})._recording.saturation == {"gfp": (-INF, 1024)}
    logged = detector(0, 1023, layout={"keys": {"$P1E": "4,1"}}, transform="log10")
    assert logged._recording.saturation["gfp"] == pytest.approx((0, 4 * 1023 / 1024))


def test_a_fit_takes_the_detectors_limits_and_steps_into_its_model(detector):
    data = detector(0, 1023, transform="asinh:50")
    known = {"drift": "0", "fix": {"sigma:gfp": 1e-3}, "method": "grid"}
    fit = ff.fit(data, **known)
    assert fit.summary["model"]["saturate"] == {"gfp": pytest.approx([0, np.arcsinh(20.46)])}
    assert fit.summary["model"]["resolution"] == {"gfp": 1} and fit.verdict == "ok"
    assert "saturate" not in ff.fit(data, **known, saturate="gfp=-inf,inf", steps=1).summary["model"]


def test_no_limit_is_taken_where_no_rows_sit_at_it(detector):
    assert not detector(0, 1023, columns="FL2-A")._recording.saturation
    gated = detector(0, 1023, where="gfp > 0")._recording
    assert gated.saturation == {"gfp": (-INF, 1023)} and gated.windows == {"gfp": (0, INF)}
    beyond = detector(-INF, INF, layout={"types": "<f4"})
    assert not beyond._recording.saturation and "look saturated" in beyond.warnings[0]


def test_files_that_disagree_on_the_range_only_warn(detector):
    data = detector(0, 1023, tops=(1024, 2048))
    assert not data._recording.saturation and "--saturate gfp=0,1023 " in data.warnings[0]


def test_another_pile_names_its_exact_limit_until_that_is_given():
    cells = {"time": TIME, "x": np.minimum(CELLS["size"], 1.8), "y": np.maximum(CELLS["u"], 2)}
    cells["y"][0] = np.nan
    data = ff.read(cells, transform="x=log")
    top = np.concatenate(data.points)[:, 0].max()
    assert data._recording.piles == {"x": (-INF, top), "y": (2, INF)} and not data._recording.saturation
    dropped, piled = data.warnings
    assert float(re.findall(r"--saturate x=,(\S+) and --saturate y=2, ", piled)[0]) == top
    assert warnings_given(data, ["x"]) == data.warnings and warnings_given(data, ["x", "y"]) == (dropped,)


def test_a_pile_at_a_time_that_is_left_out_is_not_reported():
    cells = {"time": TIME, "x": np.where(TIME == 2, np.minimum(CELLS["size"] + 1, 2.5), CELLS["size"])}
    assert ff.read(cells).warnings and not ff.read(cells, where="time < 2").warnings
