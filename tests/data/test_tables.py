"""One data set, saved in the many ways that people save it."""

import gzip

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._data.formats import bulk, text

PLAIN = "time,x\n0,1.5\n0,-2.25\n2,3.5\n2,1004.75\n"
EXPECTED = ff.Snapshots({0: [1.5, -2.25], 2: [3.5, 1004.75]})
ROWS = PLAIN.split("\n", 1)[1]

SPELLINGS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "aligned": PLAIN.replace(",", "    "),
    "old Mac": PLAIN.replace("\n", "\r"),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "decimal comma, spaces": PLAIN.replace(",", " ").replace(".", ","),
    "decimal comma, quoted": 'time,x\n0,"1,5"\n0,"-2,25"\n2,"3,5"\n2,"1.004,75"\n',
    "thousands": PLAIN.replace("1004.75", '"1,004.75"').replace("-", "−"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 unmarked": PLAIN.encode("utf-16-le"),
    "Windows": ("Größe in µm\n" + PLAIN).encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "title": "Run 7, second try\n\n" + PLAIN,
    "export details": "Operator,none\nRows,4\nDate,2024-01-31\n\n" + PLAIN,
    "comments": '# a 5" dish\n' + PLAIN.replace("2,3.5", "# 1,7.5\n2,3.5") + "# end",
    "units": "time,x\ns,um\n" + ROWS,
    "padding": ",,,\n" + "".join(f",{line},\n" for line in PLAIN.split()) + ",,,\n",
    "joined files": PLAIN.replace("2,3.5", "time,x\n2,3.5"),
    "R write.csv": '"","time","x"\n"1",0,1.5\n"2",0,-2.25\n"3",2,3.5\n"4",2,1004.75\n',
    "R write.table": '"time" "x"\n"1" 0 1.5\n"2" 0 -2.25\n"3" 2 3.5\n"4" 2 1004.75\n',
    "savetxt": "# time x\n" + ROWS.replace(",", " "),
    "savetxt, commas": "# time,x\n" + ROWS,
    "no header": ROWS,
    "identifiers": "cell_id,TIME,x,note\n7,0,1.5,a;b\n8,0,-2.25,c;d\n9,2,3.5,e;f\n10,2,1004.75,g;h\n",
    "wide": "0h,2h\n1.5,3.5\n-2.25,1004.75\n",
    "wide, mixed": "0,2h\n1.5,3.5\n-2.25,1004.75\n",
    "wide, named": "x_t0,x_t2\n1.5,3.5\n-2.25,1004.75\n",
    "wide, row names": ",0,2\n0,1.5,3.5\n1,-2.25,1004.75\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_snapshots(write, spelling):
    assert ff.read(write(SPELLINGS[spelling])) == EXPECTED


@pytest.mark.parametrize(
    "first, second, times, unit",
    [
        ("30min", "12h", [30, 720], "min"),
        ("0", "day 3", [0, 3], "d"),
        ("t=0.5", "T2", [0.5, 2], None),
        ("00:00:10", "01:30:00", [10, 5400], "s"),
        ("1h30min", "2 hours", [90, 120], "min"),
        ("2024-02-28", "1 Mar 2024", [0, 2], "d"),
        ("01/02/2024", "13/02/2024", [0, 12], "d"),
        ("02/01/2024", "02/13/2024", [0, 12], "d"),
        ("01.02.2024", "03.02.2024", [0, 2], "d"),
        ("2024-03-31T01:00+01:00", "2024-03-31T04:00+02:00", [0, 2], "h"),
        ("20240131", "20240201", [0, 1], "d"),
        ("45323", "45325", [0, 2], "d"),
    ],
)
def test_times_as_people_write_them(write, first, second, times, unit):
    data = ff.read(write(f"date,x\n{second},3.5\n{second},4\n{first},1\n{first},2\n"))
    assert data == ff.Snapshots({times[0]: [1, 2], times[1]: [3.5, 4]})
    assert data.source["time_unit"] == unit


@pytest.mark.parametrize(
    "content, message, options, expected",
    [
        ("t;x\n0;1,234\n0;2,500\n", "--decimal", {"decimal": "comma"}, {0: [1.234, 2.5]}),
        ("t;x\n0;1,234\n0;2,500\n", "--decimal", {"decimal": "point"}, {0: [1234, 2500]}),
        ("t\tx\n0\t1.234\n0\t987\n", "--decimal", {"decimal": "comma"}, {0: [1234, 987]}),
        (
            "t,x\n01/02/2024,1\n01/02/2024,2\n01/03/2024,3\n01/03/2024,4\n",
            "--date-order",
            {"date_order": "dmy"},
            {0: [1, 2], 29: [3, 4]},
        ),
        ("0,1\n1.5,2.5\n3.5,4.5\n", "--layout wide", {"layout": "wide"}, {0: [1.5, 3.5], 1: [2.5, 4.5]}),
        ("a,x\n0,1\n0,2\n", "no time column.*--time-column", {"time_column": "a"}, {0: [1, 2]}),
        ("x\n1,5\n2,5\n", "no time column.*--times", {"times": [3]}, {3: [1.5, 2.5]}),
        ("t,x\n0,<LOD\n0,1\n0,2\n", "row 2, column 'x': '<LOD'", {"where": "x != <LOD"}, {0: [1, 2]}),
        ("t,x,y\n0,1,5\n0,2,5\n", "'y' is constant", {"columns": "x"}, {0: [1, 2]}),
        ("t,x\n0,1\n0,2\nTotal,3\n", "row 4.*'Total'", {"where": "t != total"}, {0: [1, 2]}),
        (
            "day,hour,x\n1,0,1\n1,0,2\n1,6,3\n1,6,4\n",
            "several time columns",
            {"time_column": "hour", "columns": "x"},
            {0: [1, 2], 6: [3, 4]},
        ),
    ],
)
def test_a_doubt_is_refused_and_the_named_option_settles_it(write, content, message, options, expected):
    with pytest.raises(ff.InputError, match=message):
        ff.read(write(content))
    assert ff.read(write(content), **options) == ff.Snapshots(expected)


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "is empty"),
        ("time,x\n", "no rows"),
        ("time,x\n0,1,5\n0,2,5\n", "more cells"),
        ("time,x\n0,1\n0,inf\n", "row 3.*infinite"),
        ("time,x\n0,1.5\n0,10³\n", "row 3.*not a number"),
        ("time,x\n0,1.5\n0,1_0\n", "row 3.*not a number"),
        ("time,x\n#DIV/0!,1\n0,2\n0,3\n", "row 2.*#DIV/0!"),
        ("0,<LOD\n0,2.5\n0,3.5\n1,4.5\n1,5.5\n", "row 1.*<LOD"),
        ('time,x,note\n0,1,"a\n0,2,b\n0,3,c\n', "row 2: a quote is not closed"),
        ("time x y\n0 1 2\n0 3\n0 4 5\n", "row 3.*fewer cells"),
        ("time,x\n0,1\n,2\n,3\n1,4\n,5\n", "most rows have no 'time'"),
        ("time,x\n0,1\n1,2\n2,3\n", "single trajectory"),
        ("time,x\n1h,1\n1h,2\n30,3\n30,4\n", "has no unit"),
        ("time,x,y\n0,1,<LOD\n0,2,<LOD\n0,3,<LOD\n0,4,1.5\n", "row 2, column 'y'"),
        ("well,x,time\nA1,ND,\nA1,2,0\nA1,3,0\n", "row 2, column 'x': 'ND'"),
        ("d1,d2\n1.1,2.2\n1.4,2.5\n", "ambiguous"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_bad_tables_are_refused_with_their_cause(write, content, message):
    with pytest.raises(ff.InputError, match=message):
        ff.read(write(content))


def test_missing_values_are_counted(write):
    data = ff.read(write(PLAIN + "0,NA\n5,\n,1\n"))
    assert data == EXPECTED
    assert "Dropped 3 of 7 rows" in data.warnings[0] and "No rows remain at time 5" in data.warnings[0]


def test_a_wide_table_may_have_bare_times_and_columns_of_unequal_length(write):
    data = ff.read(write("0,0.5,12\n1.25,2.25,3.25\n1.75,2.75,3.75\n1.11,,3.11\n,,3.99\n"), columns="gfp")
    assert data == ff.Snapshots({0: [1.25, 1.75, 1.11], 0.5: [2.25, 2.75], 12: [3.25, 3.75, 3.11, 3.99]}, ["gfp"])
    assert not data.warnings


def test_counters_and_codes_do_not_become_state(write):
    x = np.random.default_rng(0).normal(size=40)
    counter = "time,k,x\n" + "".join(f"{i // 20},{i % 20 + 1},{x[i]}\n" for i in range(40))
    assert ff.read(write(counter)).columns == ("x",)
    code = "time,k,x\n" + "".join(f"{i // 20},{i % 3},{x[i]}\n" for i in range(40))
    with pytest.raises(ff.InputError, match="'k' takes only 3 values"):
        ff.read(write(code))
    assert ff.read(write(code), columns="k,x").columns == ("k", "x")


def test_pandas_column_numbers_are_not_taken_for_a_particle(write):
    with pytest.raises(ff.InputError, match="ambiguous"):
        ff.read(write("0,1\n" + ROWS))
    assert ff.read(write("0,1\n" + ROWS), time_column="0") == EXPECTED


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("arrow_bytes", [0, 10**9], ids=["arrow", "numpy"])
def test_the_fast_paths_agree_with_the_careful_one(write, monkeypatch, separator, arrow_bytes):
    monkeypatch.setattr(bulk, "ARROW_BYTES", arrow_bytes)
    x = np.random.default_rng(1).normal(size=900)
    rows = ["time,well,x"] + [f"{i % 3 / 2},w{i % 2},{float(x[i])!r}" for i in range(900)]
    rows[500] = rows[500] + "\n0,w0,NA"
    path = write("A title\n" + "\n".join(rows).replace(",", separator) + "\n\n")
    with monkeypatch.context() as patch:
        patch.setattr(text, "_read_any", None)
        fast = ff.read(path, labels="well")
    monkeypatch.setattr(text, "read_long", lambda *_: None)
    assert fast.split("well") == ff.read(path, labels="well").split("well")
    assert "first in row 503" in fast.warnings[0]
    assert fast[0.5][:, 0].tolist() == x[1::3].tolist()


def test_a_fault_far_down_a_long_file_is_found(write):
    rows = "".join(f"0;{i}\n" for i in range(5, 905))
    with pytest.raises(ff.InputError, match="row 902.*'<LOD'"):
        ff.read(write("time;x\n" + rows + "0;<LOD\n"))
    with pytest.raises(ff.InputError, match="row 902.*'1.234' is ambiguous"):
        ff.read(write("time;x\n" + rows + "0;1.234\n"))
