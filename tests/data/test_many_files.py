"""One file a time."""

import pytest

import fokkerfit as ff


def samples(write, names):
    return [write(f"x\n{i}.25\n{i}.5\n", name + ".csv") for i, name in enumerate(names)]


@pytest.mark.parametrize(
    "names, times",
    [
        (["IP_0.5_Minutes_30", "IP_0.5_Minutes_120"], [30, 120]),
        (["cells-30min", "cells-2h"], [30, 120]),
        (["day3_rep2", "day10_rep2"], [3, 10]),
        (["run7_t0.5", "run7_t2"], [0.5, 2]),
        (["0.5", "2"], [0.5, 2]),
        (["well_2d_t=1", "well_2d_t=4"], [1, 4]),
        (["2024-01-31_6h", "2024-02-01_30h"], [6, 30]),
        (["scan_2024-01-31", "scan_2024-02-02"], [0, 2]),
        (["10uM_0p5h", "10uM_1h"], [0.5, 1]),
    ],
)
def test_times_come_from_names(write, tmp_path, names, times):
    samples(write, names)
    write("About these files", "README.txt")
    assert ff.read(tmp_path) == ff.Snapshots({times[0]: [0.25, 0.5], times[1]: [1.25, 1.5]})


def test_a_bare_number_is_a_time_only_when_told(write):
    paths = samples(write, ["sample_1", "sample_2"])
    with pytest.raises(ff.InputError, match="--time-column with 'sample'"):
        ff.read(paths)
    assert list(ff.read(paths, time_column="sample")) == [1, 2]
    assert list(ff.read(paths, times="1h,90min")) == [60, 90]


def test_doses_in_names_are_labels(write):
    paths = samples(write, [f"IP_{dose}_Minutes_{t}" for dose in ("0.0", "0.5") for t in (0, 30)])
    assert "Pooled files" in ff.read(paths).warnings[0]
    dosed = ff.Snapshots({0: [2.25, 2.5], 30: [3.25, 3.5]})
    assert ff.read(paths, where="IP = 0.5") == dosed
    grouped = ff.read(paths, labels="IP")
    assert grouped.split("IP")["0.5"] == dosed and not grouped.warnings


def test_a_sample_sheet_gives_times_and_labels(write, tmp_path):
    samples(write, ["a", "b", "c", "blank"])
    sheet = write("Plate one\nFile;Hours;strain\nb.csv;0,5;wt\nA;2;wt\nc.csv;2;mutant\n", "sheet.csv")
    data = ff.read(tmp_path, sample_sheet=sheet, labels="strain")
    assert data.split("strain")["wt"] == ff.Snapshots({0.5: [1.25, 1.5], 2: [0.25, 0.5]})
    assert data.source["time_unit"] == "h" and "'blank.csv'" in data.warnings[0]


def test_columns_are_matched_by_name(write):
    first, second = write("a,b\n1,2\n3,4\n", "t0.csv"), write("B,A\n6,5\n8,7\n", "t1.csv")
    assert ff.read([first, second])[1].tolist() == [[5, 6], [7, 8]]
    with pytest.raises(ff.InputError, match="has the columns"):
        ff.read([first, write("a,c\n1,2\n3,5\n", "t2.csv")])
    with pytest.raises(ff.InputError, match="same contents"):
        ff.read([first, first])


def test_an_acquisition_clock_does_not_pass_for_the_time(write):
    paths = [write(f"Time,x\n1,{t}.1\n1,{t}.2\n2,{t}.3\n2,{t}.4\n", f"{t}h.csv") for t in (0, 6)]
    with pytest.raises(ff.InputError, match="--time-column file"):
        ff.read(paths)
    data = ff.read(paths, time_column="file")
    assert list(data) == [0, 6] and data.columns == ("x",)
