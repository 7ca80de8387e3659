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
        (["cells_0h30", "cells_2h15"], [0.5, 2.25]),
        (["0h30", "2h"], [0.5, 2]),
        (["cells_45min", "cells_1h20_rep1"], [45, 80]),
        (["cells_1h30min", "cells_2h_15min"], [90, 135]),
        (["cells_1d", "cells_1d12h"], [24, 36]),
        (["cells_.5h", "cells_1e1h"], [0.5, 10]),
        (["embryo_E7.5", "embryo_E10.5"], [7.5, 10.5]),
        (["Zellen_Tag3", "Zellen_Tag10"], [3, 10]),
        (["tag1_6h", "tag2_12h"], [6, 12]),
        (["scan_2024-01-31_0900", "scan_2024-02-01T15-30-00"], [0, 30.5]),
        (["sample_1_0h", "sample_2_5h"], [0, 5]),
        (["dose_10_5h", "dose_10_25h"], [5, 25]),
        (["6h_1", "12h_2"], [6, 12]),
    ],
)
def test_times_come_from_names(write, tmp_path, names, times):
    samples(write, names)
    write("About these files", "README.txt")
    assert ff.read(tmp_path) == ff.Snapshots({times[0]: [0.25, 0.5], times[1]: [1.25, 1.5]})


@pytest.mark.parametrize(
    "names",
    [
        ["cells_0_5h", "cells_1h"],
        ["cells_0-5h", "cells_1-0h"],
        ["cells_1_2h", "cells_3h"],
        ["a_0_5h", "b_1h"],
        ["cells_1_30h", "cells_2_15h"],
        ["t0_5", "t1"],
        ["day1_5", "day2_0"],
        ["cells_1h_30", "cells_2h_00"],
        ["cells_1h5", "cells_2h"],
        ["cells_1h90", "cells_2h"],
        ["cells_1,000min", "cells_500min"],
        ["cells_minus5min", "cells_10min"],
        ["2024-01-31_09h00", "2024-02-01_15h00"],
        ["plate_D1", "plate_H2"],
    ],
)
def test_a_name_is_never_read_in_part(write, names):
    paths = samples(write, names)
    with pytest.raises(ff.InputError, match="--times"):
        ff.read(paths)
    assert list(ff.read(paths, times="0.5,1")) == [0.5, 1]


@pytest.mark.parametrize(
    "sheet, times",
    [
        ("file,time,unit\na,30,min\nb,2,h", [30, 120]),
        ("file,date,time\na,2024-01-30,09:00\nb,2024-01-31,8:00", [0, 23]),
    ],
)
def test_a_sample_sheet_may_spread_the_time_over_two_columns(write, sheet, times):
    assert list(ff.read(samples(write, ["a", "b"]), sample_sheet=write(sheet, "sheet.csv"))) == times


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
