"""Whatever a file holds, reading gives a result or an InputError."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fokkerfit as ff
from fokkerfit._data import read_points

NAMES = [
    "time",
    "t",
    "T",
    "x",
    "y",
    "id",
    "track",
    "date",
    "frame",
    "h",
    "12h",
    "x_t1",
    "0",
    "1",
    "",
    "#",
    "# t",
    "file",
]
ODD = ["", "NA", "<LOD", "inf", "1e999", "1,234", "1.234", "1,5", '"', '"a\n', "\0", "\x1b[0m", "٣", "²", "# c", " "]
ODD += [
    "12h",
    "1e999h",
    "day 3",
    "01:30",
    "01/02/2024",
    "2024-02-30",
    "2024-01-31T10:00Z",
    "45323",
    "20241399",
    "sep=;",
]
usual = st.sampled_from(["0", "0", "1", "1", "2.5", "-3.25"])
cells = st.one_of(usual, usual, usual, st.sampled_from(ODD + NAMES), st.floats().map(repr), st.text(max_size=4))
options = st.fixed_dictionaries(
    {},
    optional={
        "time_column": st.sampled_from(NAMES),
        "columns": st.sampled_from(["x", "2", "a=x,y", "=", "a,b"]),
        "where": st.sampled_from(["x > 0", "time = 1", "time > 1h", "id != 1", "t<", "time = a", "file = a"]),
        "transform": st.sampled_from(["log", "asinh:5"]),
        "labels": st.sampled_from(["id", "file"]),
        "times": st.sampled_from(["0", "0,1", "a"]),
        "layout": st.sampled_from(["long", "wide"]),
        "decimal": st.sampled_from(["point", "comma"]),
    },
)


@st.composite
def tables(draw):
    width = draw(st.integers(1, 4))
    header = draw(st.lists(st.sampled_from(NAMES), min_size=width, max_size=width))
    row = st.one_of(*[st.lists(c, min_size=width, max_size=width) for c in (usual, cells)], st.lists(cells, max_size=5))
    rows = draw(st.sampled_from([[], [header], [["time", *header[1:]]]])) + draw(st.lists(row, max_size=6)) * 2
    separator = draw(st.sampled_from(",;\t "))
    encoding = draw(st.sampled_from(["utf-8", "utf-16", "cp1252"]))
    return "\n".join(map(separator.join, rows)).encode(encoding, "replace")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "table.csv"


STARTS = [b"", b"FCS3.0", b"PK\x03\x04", b"\x93NUMPY", b"\x1f\x8b", b"\xff\xfe", b"time,x\n"]
noise = st.builds(bytes.__add__, st.sampled_from(STARTS), st.binary(max_size=60))


@settings(max_examples=600, deadline=None, derandomize=True, database=None)
@given(st.one_of(tables(), tables(), tables(), noise), options)
def test_any_file_gives_a_result_or_our_own_error(path, content, options):
    path.write_bytes(content)
    for keywords in ({}, options, dict(list(options.items())[:1])):
        with contextlib.suppress(ff.InputError):
            data = ff.read(path, **keywords)
            assert all(len(x) and np.isfinite(x).all() for x in data.points) and np.isfinite(data.times).all()
            assert all(text.isprintable() for text in data.columns + data.notes + data.warnings)
            json.dumps(data.source, allow_nan=False)
    with contextlib.suppress(ff.InputError):
        assert np.isfinite(read_points(path)[1]).all()


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.floats(-1e100, 1e100), min_size=2, max_size=6, unique=True), st.sampled_from([",.", ";,", "\t,", " ."])
)
def test_numbers_are_read_exactly(path, values, marks):
    separator, decimal = marks
    path.write_text(f"time{separator}x\n" + "".join(f"0.5{separator}{v!r}\n" for v in values).replace(".", decimal))
    assert ff.read(path) == ff.Snapshots({0.5: values})
