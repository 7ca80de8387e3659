"""Which column is the time, the state, a label or a count, and what is refused as ambiguous."""

import numpy as np
import pandas as pd
import pytest

import fokkerfit as ff
from fokkerfit._data import sizes_of

_rng = np.random.default_rng(0)
TIME = np.repeat([0, 3], 120)
GLOW, SPOTS = _rng.normal(5, 1, 240).round(3), _rng.poisson(12, 240)
BINS = {"time": np.repeat([0, 3], 8), "size": np.tile(np.arange(8), 2)}
COUNTS = np.array([1, 9, 4, 0, 2, 7, 3, 1, 2, 2, 8, 5, 1, 0, 6, 4])


def test_every_column_is_accounted_for():
    table = {"day": TIME, "well": ["A1"] * 240, "dose": TIME * 0, "glow": GLOW, "area": GLOW**2}
    for options in ({}, {"columns": "glow"}):
        notes = ff.read(table, labels="dose", **options).notes
        assert notes[0].startswith("Columns: time 'day'; state 'glow'") and notes[0].endswith("labels 'dose'.")
        assert all(f"'{name}'" in " ".join(notes) for name in table)


@pytest.mark.parametrize("name", ["n", "Freq", "Number of cells", "Count (events)", "tally"])
@pytest.mark.parametrize("sizes", [BINS["size"], 0.25 + BINS["size"] / 2, 1.5 ** BINS["size"]], ids=str)
def test_what_may_be_a_histogram_is_refused_until_an_option_decides(name, sizes):
    table = BINS | {"size": sizes, name: COUNTS}
    with pytest.raises(ff.InputError, match="may be a histogram.*--count-column.*--columns"):
        ff.read(table)
    data = ff.read(table, count_column=name)
    assert data.columns == ("size",) and sizes_of(data).tolist() == [27, 28]
    assert sizes_of(ff.read(table, columns=["size", name])).tolist() == [8, 8]


@pytest.mark.parametrize("rows", [120, 6000])
def test_a_running_index_beside_counts_of_molecules_is_no_histogram(rows):
    table = {"k": np.arange(2 * rows), "time": np.repeat([0, 3], rows), "spots": np.resize(SPOTS, 2 * rows)}
    assert ff.read(table).columns == ("spots",)


def test_counts_that_are_left_out_of_a_stated_state_are_warned_of():
    assert "may be a histogram" in ff.read(BINS | {"n": COUNTS}, columns="size").warnings[0]
    assert not ff.read({"time": TIME, "glow": GLOW, "n": SPOTS}, columns="glow").warnings
    assert ff.read({"time": TIME, "glow": GLOW, "n": SPOTS}).columns == ("glow", "n")


def test_shares_beside_the_counts_are_no_state_but_an_axis_of_that_name_is():
    data = ff.read(BINS | {"count": COUNTS, "fraction": COUNTS / 27, "Cumulative %": np.cumsum(COUNTS) / 0.55})
    assert data.columns == ("size",) and sizes_of(data).tolist() == [27, 28] and not data.warnings
    joint = BINS | {"size": BINS["size"] // 2, "frequency": np.tile([0.25, 0.75], 8), "count": COUNTS}
    assert ff.read(joint).columns == ("size", "frequency")


@pytest.mark.parametrize(
    "more, message, columns",
    [
        ({"upper": BINS["size"] + 1}, "edges of bins", "x=(size + upper)/2"),
        ({"size": BINS["size"] / 4, "upper": (BINS["size"] + 1) / 4}, "edges of bins", "x=(size + upper)/2"),
        ({"error": np.sqrt(COUNTS + 1)}, "the bins may be 'size' or 'error'", "size"),
    ],
)
def test_unclear_bins_are_refused(more, message, columns):
    table = BINS | more | {"count": COUNTS + 1}
    with pytest.raises(ff.InputError, match=message):
        ff.read(table, count_column="count")
    assert sizes_of(ff.read(table, columns=columns)).tolist() == [35, 36]


@pytest.mark.parametrize(
    "code", [np.tile(np.repeat([1, 2, 3], [30, 50, 40]), 2), _rng.permutation(np.tile([0.1, 0.3], 120))], ids=str
)
def test_a_code_is_refused_also_beside_whole_numbers(code):
    with pytest.raises(ff.InputError, match="'zinc' takes only.*--columns 'spots'"):
        ff.read({"time": TIME, "zinc": code, "spots": SPOTS})


def test_low_counts_of_molecules_are_no_code():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        table = {"time": TIME, "rare": rng.poisson(0.05 + TIME / 10), "low": rng.poisson(1, 240), "spots": SPOTS}
        assert ff.read(table).columns == ("rare", "low", "spots")


def test_numberings_are_labels_but_a_copy_number_is_measured():
    numbering = dict.fromkeys(["FieldIndex", "Original_Event_Number", "Metadata_Site"], _rng.permutation(240))
    assert ff.read({"time": TIME, **numbering, "copy_number": SPOTS}).columns == ("copy_number",)


@pytest.mark.parametrize("rows", [4, 300])
@pytest.mark.parametrize("first, second", [("3.2", "3.20"), ("007", "7"), ("2E1", "20"), ("9" * 17, "9" * 16 + "8")])
def test_a_label_stays_text_at_any_length(write, rows, first, second):
    lines = [f"{line},0,{k}.{i + 1}\n" for k, line in enumerate((first, second)) for i in range(rows)]
    path = write("line,time,x\n" + "".join(lines))
    parts = ff.read(path, labels="line").split("line")
    assert {name: int(part[0].max()) for name, part in parts.items()} == {first: 0, second: 1}
    assert (
        ff.read(path, where=f"line = {first}") == ff.read(path, where=f"line != {second}", columns="x") == parts[first]
    )


def test_a_label_stays_text_in_a_sample_sheet_and_in_a_frame(write):
    files = [write(f"x\n{i}.25\n{i}.5\n", f"{name}.csv") for i, name in enumerate("ab")]
    sheet = write("file,time,line\na,0,3.2\nb,0,3.20\n", "sheet.txt")
    assert ff.read(files, sample_sheet=sheet, where="line = 3.20") == ff.Snapshots({0: [1.25, 1.5]})
    frame = pd.DataFrame({"time": 0, "line": 10**17 + np.array([1, 1, 2, 2]), "x": [1.5, 2, 3, 4]})
    assert list(ff.read(frame, labels="line").split("line")) == [str(10**17 + 1), str(10**17 + 2)]


@pytest.mark.parametrize("repeats", [1, 200])
def test_one_number_is_one_label_and_matches_however_it_is_typed(write, repeats):
    path = write("time;dose;x\n" + "0;2;1,5\n0;2,0;2,5\n0;0,50;3,5\n0;0,50;4,5\n" * repeats)
    assert list(ff.read(path, labels="dose").split("dose")) == ["0.50", "2"]
    assert ff.read(path, where="dose = 0.5")[0].min() == 3.5 and ff.read(path, where="dose = 2.0")[0].max() == 2.5


@pytest.mark.parametrize("header", ["Days,WT,,,", "Days,WT,WT,WT,WT"])
def test_one_row_a_time_may_be_led_by_a_unit(write, header):
    data = ff.read(write(header + "\n1,1.5,2.5,3,4\n4,5.5,6.5,7,8\n"))
    assert data == ff.Snapshots({1: [1.5, 2.5, 3, 4], 4: [5.5, 6.5, 7, 8]}) and data.source["time_unit"] == "d"


def test_a_plate_readers_temperature_is_no_well(write):
    data = ff.read(write("Time [s],Temp. [°C],B2,B3\n0,30.1,0.1,0.2\n60,30.2,0.3,0.5\n"), layout="wide")
    assert data == ff.Snapshots({0: [0.1, 0.2], 60: [0.3, 0.5]})


def test_renumbered_cells_are_not_taken_for_followed_ones():
    table = {"time": TIME, "cell": np.tile(np.arange(120), 2)}
    assert not ff.read(table | {"glow": GLOW}).warnings
    assert "same particles" in ff.read(table | {"glow": GLOW + np.tile(GLOW[:120], 2)}).warnings[0]


def test_a_gate_that_empties_a_time_is_warned_of_in_one_file_or_many(write):
    table = pd.DataFrame({"time": TIME, "glow": GLOW, "area": SPOTS + 100 * (TIME == 0)})
    files = [write(rows[["glow", "area"]].to_csv(index=False), f"t{time}.csv") for time, rows in table.groupby("time")]
    for source in (table, files):
        assert "0% at time" in ff.read(source, columns="glow", where="area > 90").warnings[0]
        assert not ff.read(source, columns="glow", where=["area > 90", "time < 1"]).warnings


@pytest.mark.parametrize("code, warns", [(-99, True), (9999, True), (-9, False), (-998, False)])
def test_a_code_for_missing_values_is_warned_of(code, warns):
    data = ff.read({"time": TIME, "glow": np.r_[code, GLOW[1:]]})
    assert ["marks a missing value" in warning for warning in data.warnings] == [True] * warns
    assert not ff.read({"time": TIME, "glow": np.r_[999, GLOW[1:] * 100]}).warnings
