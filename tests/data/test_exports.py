"""The habits of particular programs and instruments."""

import datetime
import zipfile

import numpy as np
import pytest
from writers import fcs, workbook

import fokkerfit as ff

EVENTS = np.random.default_rng(0).integers(100, 900, (64, 2)).astype(float)


def rewritten(path, old, new):
    """Change the XML inside a workbook."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))
    return path


def test_factors_and_missing_whole_numbers_of_r(tmp_path):
    pytest.importorskip("anndata")
    import h5py

    text, missing = h5py.string_dtype(), -(2**31)
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        file["X"] = np.arange(6.0)[:, None] ** 2
        file["obs/day"], file["obs/__categories/day"] = np.int32([1, 1, 0, 0, 0, missing]), np.array(["2", "10"], text)
        file["obs/batch"] = np.int32([5, 5, 5, 5, missing, 5])
        file["obs/_index"], file["var/_index"] = np.array(list("abcdef"), text), np.array(["g"], text)
        for frame, columns in (("obs", ["day", "batch"]), ("var", [])):
            file[frame].attrs.update({"_index": "_index", "encoding-type": "dataframe", "encoding-version": "0.1.0"})
            file[frame].attrs["column-order"] = np.array(columns, text)
    data = ff.read(tmp_path / "a.h5ad", labels="batch")
    assert data == ff.Snapshots({2: [4, 9], 10: [0, 1]}, ["g"]) and "Dropped 2 of 6" in data.warnings[0]


def test_a_stain_that_several_channels_share_is_refused(write):
    path = write(fcs(EVENTS, ["PE-A", "PE-H"], keys={"$P1S": "CD8", "$P2S": "CD8"}), "0h.fcs")
    for options in ({"columns": "CD8"}, {"columns": "r=2*cd8"}, {"where": "CD8 > 5"}):
        with pytest.raises(ff.InputError, match="may mean 'PE-A', 'PE-H'"):
            ff.read(path, **options)


@pytest.mark.parametrize(
    "keys, times, warning",
    [
        ([{"$BTIM": clock, "$DATE": "01-JAN-2025"} for clock in ("23:00:00", "00:30:00")], [0, 22.5], "midnight"),
        ([{"$BTIM": "09:00:00", "$DATE": day} for day in ("31-Okt-2024", "01-Dez-2024")], [0, 31 * 24], None),
        ([{"$BTIM": f"1{k}:00:00", "$DATE": "01-JAN-2025", "$P1V": 300 + 20 * k} for k in (0, 1)], [0, 1], "voltage"),
        ([{"$BTIM": f"1{k}:00:00", "$DATE": "01-JAN-2025", "$P2V": 300 + 20 * k} for k in (0, 1)], [0, 1], None),
    ],
)
def test_keywords_that_differ_between_files(write, keys, times, warning):
    files = [write(fcs(EVENTS + k, keys=keywords), f"{'ab'[k]}.fcs") for k, keywords in enumerate(keys)]
    data = ff.read(files, time_column="$BTIM", columns="FL1-A")
    assert list(data) == times and [warning in text for text in data.warnings] == [True] * bool(warning)


def test_a_trace_of_spillover_and_a_meaningless_range_give_no_warning(write):
    keys = {"SPILL": "2,FL1-A,FL2-A,1,2e-6,0,1"}
    assert not ff.read(write(fcs(EVENTS * 1e4, types="<f4", keys=keys), "0h.fcs")).warnings


def test_where_both_spans_fit_the_one_right_behind_the_text_is_taken(write):
    content = fcs(EVENTS, tail=bytes(99))
    start, end = int(content[26:34]), int(content[34:42])
    for place in (start, end):
        content = content.replace(b"|%08d|" % place, b"|%08d|" % (place + 30))
    data = ff.read(write(content, "0h.fcs"))
    assert np.array_equal(data[0], EVENTS) and any("took HEADER's span" in note for note in data.notes)


def test_flowjo_exports_take_their_times_from_the_names_and_either_name_of_a_channel(write):
    files = [write(f"APC-A :: CD4,Time\n{t}.5,0.1\n7,0.3\n9,0.4\n", f"gate_{t}min.csv") for t in (5, 30)]
    for name in ("CD4", "APC-A"):
        assert ff.read(files, columns=f"x={name}") == ff.Snapshots({5: [5.5, 7, 9], 30: [30.5, 7, 9]})


def test_short_years_may_come_first(write):
    path = write("date,x\n" + "".join(f"{day},{x}\n" for day in ("23-11-05", "23-11-09") for x in (1.5, 2.5)))
    with pytest.raises(ff.InputError, match="--date-order ymd"):
        ff.read(path)
    assert list(ff.read(path, date_order="ymd")) == [0, 4]
    assert list(ff.read(write(path.read_text().replace("23-11-05", "19-11-09")))) == [0, 4]


@pytest.mark.parametrize("rows", [1, 300])
@pytest.mark.parametrize("cell", ["2.75*", "#NULL!"])
def test_excluded_values_are_missing(write, rows, cell):
    data = ff.read(write("time,x\n" + "0,1.5\n0,2.5\n" * rows + f"0,{cell}\n"))
    assert len(data[0]) == 2 * rows and "Dropped 1 of" in data.warnings[0]


def test_a_duration_of_days_in_a_clock_format(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [("time", "x"), *((days, x) for days in (0.5, 1.25, 70) for x in (1.5, 2.5))]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    assert list(ff.read(tmp_path / "a.xlsx")) == [43200, 108000, 70 * 86400]
    rows = [["time", "x"], *([datetime.time(hour), x] for hour in (1, 2) for x in (1.5, 2.5))]
    assert list(ff.read(rewritten(workbook(tmp_path / "a.ods", {"a": rows}), b"PT02H", b"PT50H"))) == [3600, 180000]


@pytest.mark.parametrize(
    "suffix, old, new",
    [
        (".xlsx", b'<row r="2"', b'<row r="2" hidden="1"'),
        (".ods", b"<table:table-row>", b'<table:table-row table:visibility="filter">'),
    ],
)
def test_hidden_rows_are_noted(tmp_path, suffix, old, new):
    path = workbook(tmp_path / f"a{suffix}", {"a": [["time", "x"], [0, 1.5], [0, 2.5]]})
    assert not any("hidden rows" in note for note in ff.read(path).notes)
    assert any("hidden rows" in note for note in ff.read(rewritten(path, old, new)).notes)


def test_an_error_that_was_saved_as_zero_is_not_read_as_zero(tmp_path):
    path = workbook(tmp_path / "a.ods", {"a": [["time", "x"], [1, 1.5], [1, "#DIV/0!"]]})
    with pytest.raises(ff.InputError, match="saved as 0"):
        ff.read(rewritten(path, b'"string"><text:p>#', b'"float" office:value="0"><text:p>#'))


def test_a_cell_in_the_far_corner_of_an_ods_sheet_is_no_obstacle(tmp_path):
    path = workbook(tmp_path / "a.ods", {"a": [["time", "x", *[None] * 999, "note"], [0, 1.5], [0, 2.5]]})
    last = b'<table:table-cell office:value-type="string"><text:p># the end</text:p></table:table-cell>'
    rewritten(path, b"</table:table>", b"<table:table-row>%s</table:table-row></table:table>" % last)
    assert ff.read(path) == ff.Snapshots({0: [1.5, 2.5]})


def test_formats_that_are_not_read_are_named(write, tmp_path):
    for content, message in [(b"ITEM: TIMESTEP\n0\n", "LAMMPS"), (b"MuData (format-version=0.1.0)\0", r"\.h5ad")]:
        with pytest.raises(ff.InputError, match=message):
            ff.read(write(content))
    write("{}", "zarr.json")
    with pytest.raises(ff.InputError, match=r"Zarr store.*\.h5ad"):
        ff.read(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["x µm", "durée–€", "T°"])
def test_a_few_letters_are_enough_to_tell_the_encoding(write, encoding, name):
    assert ff.read(write(f"time,{name}\n0,1\n0,2".encode(encoding))).columns == (name,)
