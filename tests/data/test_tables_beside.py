"""Sample sheets, sizes, controls, matrices, points and cells mean what the same cells would mean as data."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from writers import workbook

import fokkerfit as ff
from fokkerfit._data import read_control, read_points, read_sizes
from fokkerfit._data.cells import Cells

LOCALES = [(",", "."), (",", ","), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (" ", ".")]
STYLES = ["plain", "quoted", "title", "comment", "savetxt", "row names", "short header", "padded", "gzip"]
STYLES += [".xlsx", ".xls", ".ods"]


def spelling(seed, folder):
    """A function that saves a header and rows in the way that this seed picks."""
    rng = np.random.default_rng(seed)
    (separator, mark), style = LOCALES[rng.integers(len(LOCALES))], STYLES[seed % len(STYLES)]
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    ending = rng.choice(["\n", "\r\n"])

    def save(name, header, rows):
        if style.startswith("."):
            return workbook(folder / (name + style), {"Sheet1": [["Größe"], [], header, *rows]})
        rows = [[repr(cell).replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in rows]
        if style in ("row names", "short header"):
            header = ["", *header] if style == "row names" else header
            rows = [[str(i), *row] for i, row in enumerate(rows, start=1)]
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if style in ("quoted", "row names") else csv.QUOTE_MINIMAL
        csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting).writerows([header, *rows])
        before = {"title": "Größe\n\n", "comment": "# in µm\n", "savetxt": "# "}.get(style, "")
        after = (separator * (len(header) - 1) + "\n") * 2 if style == "padded" else ""
        content = (before + text.getvalue() + after).replace("\n", ending).encode(encoding)
        path = folder / f"{name}.txt"
        path.write_bytes(gzip.compress(content) if style == "gzip" else content)
        return path

    return save


@pytest.mark.parametrize("seed", range(96))
def test_one_table_in_any_spelling_gives_the_same_values_in_every_use(tmp_path, write, seed):
    save = spelling(seed, tmp_path)
    rng = np.random.default_rng(seed)
    count = 450 if seed % 5 == 0 else 24  # on either side of the length at which the compiled parser takes over
    x = rng.uniform(1, 2000, count).round(4).tolist()
    times = np.repeat([0.0, 0.5, 2.25], count // 3).tolist()
    doses = ([0.5, 2.0] * count)[:count]
    path = save("table", ["hours", "dose", "size"], [list(row) for row in zip(times, doses, x, strict=True)])

    data = ff.read(path, labels="dose")
    assert list(data) == [0, 0.5, 2.25] and np.concatenate(data.points)[:, 0].tolist() == x
    assert list(data.split("dose")) == ["0.5", "2"]
    found_times, sizes, _, labels = read_sizes(path, data.source)
    assert (found_times.tolist(), sizes.tolist(), dict(labels)["dose"][:2]) == (times, x, ("0.5", "2"))
    assert read_control(path, data)[0][:, 0].tolist() == x
    assert read_points(path, ["size"])[1][:, 0].tolist() == x

    files = [write(f"a,b\n{i}.5,1\n7,2.5\n", f"tube {i}.csv") for i in range(3)]
    rows = [[file.name, time, dose] for file, time, dose in zip(files, [0.0, 0.5, 2.25], doses, strict=False)]
    listed = ff.read(files, sample_sheet=save("sheet", ["file", "hours", "dose"], rows), labels="dose")
    assert {dose: list(part) for dose, part in listed.split("dose").items()} == {"0.5": [0, 2.25], "2": [0.5]}
    unmixed = ff.read(files[0], times=0, compensate=save("matrix", ["b", "a"], [[1.0, 0.125], [0.25, 1.0]]))
    np.testing.assert_allclose(unmixed[0] @ [[1, 0.25], [0.125, 1]], [[0.5, 1], [7, 2.5]])


@pytest.fixture
def tubes(write):
    return [write(f"x\n{i}.25\n{i}.5\n", f"{name}.csv") for i, name in enumerate("abc")]


@pytest.mark.parametrize(
    "sheet, options, times",
    [
        ("name\tplate\tday\nr1\ta\t7\t1\nr2\tb\t8\t2\nr3\tc\t9\t4\n", {}, [1, 2, 4]),
        ("file,date\na,20230227\nb,20230228\nc,20230302\n", {}, [0, 1, 3]),
        ("file;seconds\na;0\nb;900\nc;1.800\n", {"decimal": "comma"}, [0, 900, 1800]),
        ("Operator,Kim\nfile name,time,dose\na,0h,none\nb,1h,none\nc,2h,none\n", {}, [0, 1, 2]),
    ],
)
def test_a_sample_sheet_gives_times_as_data_do(write, tubes, sheet, options, times):
    assert list(ff.read(tubes, sample_sheet=write(sheet, "sheet.txt"), **options)) == times


@pytest.mark.parametrize(
    "sheet, message",
    [
        ("file;seconds\na;0\nb;900\nc;1.800\n", "row 4.*'1.800' is ambiguous.*--decimal"),
        ("file,day\na,0\nb,0,5\nc,1,5\n", "more cells"),
        ("file,day\na,0,25\nb,0,5\nc,1,5\n", "more cells"),
        ("file,day\na,0\nb,NA\nc,2\n", "row 3, column 'day' needs a time"),
        ("file,day\nd,0\ne,1\n", "the data files' names"),
        ("file,day\na,0\nb,1\na,2\n", "lists a twice"),
    ],
)
def test_a_doubtful_sample_sheet_is_refused(write, tubes, sheet, message):
    with pytest.raises(ff.InputError, match=message):
        ff.read(tubes, sample_sheet=write(sheet, "sheet.txt"))


@pytest.mark.parametrize(
    "doses, options, warns",
    [
        ("1 5 1", {}, True),
        ("1 2 5", {}, True),
        ("0 5 5", {}, False),
        ("1 5 1", {"labels": "dose"}, False),
        ("1 5 1", {"where": "dose = 1,5"}, False),
        ("1 5 1", {"where": "time < 2"}, False),
    ],
)
def test_a_time_course_across_conditions_is_warned_of(write, tubes, doses, options, warns):
    rows = list(zip("abc", range(3), doses.split(), strict=True))
    sheet = write("file,time,dose\n" + "".join(f"{file},{time},{dose}\n" for file, time, dose in rows), "sheet.txt")
    table = write("time,dose,x\n" + "".join(f"{time},{dose},{x}\n" for _, time, dose in rows for x in (1.5, 2.5)))
    for data in (ff.read(tubes, sample_sheet=sheet, **options), ff.read(table, **options)):
        assert ["differ in 'dose'" in warning for warning in data.warnings] == [True] * warns


@pytest.mark.parametrize(
    "times, sizes, expected",
    [
        (["0min", "90min"], "Time (h),size\n0,5\n1.5,9\n", [0, 90]),
        (["0h", "48h"], "day,size\n0,5\n2,9\n", [0, 48]),
        (["0h", "48h"], "time,size\n0,5\n48,9\n", [0, 48]),
        (["0", "2"], "days,size\n0,5\n2,9\n", [0, 2]),
        (["2024-05-02", "2024-05-04"], "date,size\n2024-05-01,5\n2024-05-04,9\n", [-1, 2]),
    ],
)
def test_sizes_are_put_on_the_axis_of_the_data(write, times, sizes, expected):
    data = ff.read({"time": np.repeat(times, 2), "x": [1.5, 2, 3, 5]})
    assert read_sizes(write(sizes), data.source)[0].tolist() == expected


def test_the_decimal_mark_of_the_data_reaches_the_sizes_and_is_not_offered_for_points(write):
    sizes, data = write("time;size\n0;3.500\n1;7.000\n", "sizes.csv"), write("time;x\n0;1,5\n0;2,5\n")
    assert read_sizes(sizes, ff.read(data, decimal="comma").source)[1].tolist() == [3500, 7000]
    with pytest.raises(ff.InputError, match=r"ambiguous.*as 1234.0 does\.$"):
        read_points(sizes, ["size"])


def test_a_summary_is_no_point(write):
    with pytest.raises(ff.InputError, match="1 row called 'Mean'"):
        read_points(write("spot,x\np,1\nq,2\nr,6\nMean,3\n"), ["x"])


@pytest.mark.parametrize(
    "control, warning",
    [
        ({"x": np.arange(30) / 7, "events": np.arange(30) % 5}, "may be a histogram"),
        ({"tube": ["buffer", "stained"] * 15, "x": np.sin(np.arange(30))}, "Pooled the rows of every 'tube'"),
    ],
)
def test_a_doubtful_control_is_warned_of(control, warning):
    (given,) = read_control(control, ["x"])[2]
    assert warning in given


@pytest.mark.parametrize(
    "obs, times",
    [
        ({"time": [30, 1, 2], "unit": ["min", "h", "h"]}, [30, 60, 120]),
        ({"time": ["E9", "E9.5", "E12"]}, [9, 9.5, 12]),
        ({"date": ["2023-12-30", "2023-12-31", "2024-01-04"]}, [0, 1, 5]),
    ],
)
def test_cells_have_the_times_that_the_fit_read_even_without_the_earliest(obs, times):
    anndata = pytest.importorskip("anndata")
    frame = pd.DataFrame({name: np.repeat(values, 2) for name, values in obs.items()}, index=list("abcdef"))
    cells = anndata.AnnData(np.arange(6.0)[:, None] ** 2, obs=frame)
    data = ff.read(cells)
    assert list(data) == times
    assert Cells.of(cells[2:], data.columns, data.source).times().tolist() == np.repeat(times[1:], 2).tolist()
