"""Binary formats and objects in memory."""

import datetime
import gzip
import sys
import zipfile

import numpy as np
import pytest
from scipy.io import savemat
from writers import mat73, workbook

import fokkerfit as ff

STACK = np.random.default_rng(0).normal(size=(3, 5, 2))
TIMES = np.array([0.0, 0.5, 2.0])
EXPECTED = ff.Snapshots(dict(zip(TIMES, STACK, strict=True)))
LONG = {"time": TIMES.repeat(5), "x": STACK[..., 0].ravel(), "y": STACK[..., 1].ravel()}
CELLS = np.empty(3, dtype=object)
CELLS[:] = list(STACK)


def test_workbooks(tmp_path):
    path, clock = tmp_path / "book.xlsx", datetime.time
    course = [["Title"], [], [None, "time", "x"]] + [[None, clock(h), x] for h in (0, 1) for x in (1.234, "2,5")]
    data = ff.read(workbook(path, {"notes": [["made in", 2024]], "data": course}))
    assert data == ff.Snapshots({0: [1.234, 2.5], 3600: [1.234, 2.5]})
    data = ff.read(workbook(path, {f"day {t}": [["x"], [t], [t + 0.5], [9]] for t in (1, 3)}))
    assert data == ff.Snapshots({1: [1, 1.5, 9], 3: [3, 3.5, 9]})
    workbook(path, {"wild": course, "mutant": [*course, [None, clock(1), "<LOD"]]})
    with pytest.raises(ff.InputError, match="--part one of 'wild', 'mutant'"):
        ff.read(path)
    with pytest.raises(ff.InputError, match="sheet 'mutant', row 8, column 'x': '<LOD'"):
        ff.read(path, part="mutant")


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_each_kind_of_workbook_hides_sheets_and_keeps_errors(tmp_path, suffix):
    sheets = {f"{t}h": [["x", "y"], *cloud.round(9).tolist()] for t, cloud in zip(TIMES, STACK, strict=True)}
    path = workbook(
        tmp_path / f"book{suffix}", sheets | {"9h": [[], [None, "x"], [None, 1], [None, "#DIV/0!"]]}, ["9h"]
    )
    data = ff.read(tmp_path)
    assert data == ff.Snapshots(dict(zip(TIMES, STACK.round(9), strict=True)))
    assert "Passed over hidden sheets, which --part can read: '9h'." in data.notes
    with pytest.raises(ff.InputError, match="sheet '9h', row 4, column 'x': '#DIV/0!'"):
        ff.read(path, part="9h", times=9)


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_a_workbooks_dates_and_times_of_day_are_joined(tmp_path, suffix):
    moments = [(datetime.date(2024, 1, day), datetime.time(*time)) for day, time in ((30, (9, 30)), (31, (8, 15)))]
    rows = [["date", "time", "x"], *([*moment, x] for moment in moments for x in (1.5, 2.5))]
    assert list(ff.read(workbook(tmp_path / f"book{suffix}", {"data": rows}))) == [0, 22.75]


def test_a_sheet_that_cannot_be_read_is_a_warning(tmp_path):
    sheets = {"0h": [["x"], [1], [2], [3]], "1h": [["x"], [4], [5], [6]], "2h": [["x"], ["=A1"]]}
    assert "sheet '2h' has no rows" in ff.read(workbook(tmp_path / "a.xlsx", sheets)).warnings[0]


def test_a_strict_workbook(tmp_path):
    usual = zipfile.ZipFile(workbook(tmp_path / "a.xlsx", {"data": [["time", "x"], [0, 1.5], [0, 2.5]]}))
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w") as strict:
        for name in usual.namelist():
            text = usual.read(name).decode()
            for space in ("spreadsheetml/{}main", "officeDocument/{}relationships"):
                old = "schemas.openxmlformats.org/" + space.format("2006/")
                text = text.replace(old, "purl.oclc.org/ooxml/" + space.format(""))
            strict.writestr(name, text)
    assert ff.read(tmp_path / "b.xlsx") == ff.Snapshots({0: [1.5, 2.5]})


@pytest.mark.parametrize(
    "variables",
    [
        LONG,
        {"t0": STACK[0], "t0.5": STACK[1], "t2": STACK[2]},
        {"times": TIMES, "data": STACK},
        {"times": TIMES, "data": STACK.transpose(1, 2, 0)},
        {"t": LONG["time"], "data": STACK.reshape(-1, 2)},
    ],
)
def test_named_arrays(tmp_path, variables):
    np.savez(tmp_path / "a.npz", **variables)
    savemat(tmp_path / "a.mat", variables)
    (tmp_path / "a.gz").write_bytes(gzip.compress(mat73(tmp_path / "b.mat", variables).read_bytes()))
    if all(value.ndim < 3 for value in variables.values()):
        savemat(tmp_path / "c.mat", {name.replace("0.5", "5"): v for name, v in variables.items()}, format="4")
        assert ff.Snapshots(dict(ff.read(tmp_path / "c.mat", times=TIMES if "t0" in variables else None))) == EXPECTED
    for source in (tmp_path / "a.npz", tmp_path / "a.mat", tmp_path / "b.mat", tmp_path / "a.gz", variables):
        assert ff.Snapshots(dict(ff.read(source))) == EXPECTED


def mat5(path, variables):
    """Lists are cells or struct arrays, as for `mat73`."""

    def convert(value):
        if isinstance(value, list) and isinstance(value[0], dict):
            return np.array([tuple(entry.values()) for entry in value], dtype=[(name, object) for name in value[0]])
        return np.fromiter(value, dtype=object) if isinstance(value, list) else value

    savemat(path, {name: convert(value) for name, value in variables.items()})
    return path


RECORDS = [{"time": time, "x": cloud} for time, cloud in zip(TIMES, STACK, strict=True)]


@pytest.mark.parametrize("save", [mat5, mat73])
@pytest.mark.parametrize(
    "variables, options",
    [
        ({"data": RECORDS}, {}),
        ({"data": RECORDS, "beads": np.ones((12, 3))}, {"part": "data"}),
        ({"data": [r | {"beads": np.ones((4, 3))} for r in RECORDS]}, {"part": "data.x"}),
        ({"data": [{"t": f"{r['time']}h", "x": r["x"][:, 0], "y": r["x"][:, 1]} for r in RECORDS]}, {}),
        ({"data": [r | {"dose": dose} for dose in "ab" for r in RECORDS]}, {"where": "dose = b"}),
        ({"data": [{"x": r["x"]} for r in RECORDS], "time": TIMES}, {}),
        ({"data": [dict(zip(LONG, row, strict=True)) for row in zip(*LONG.values(), strict=True)]}, {}),
        ({"cells": list(STACK), "times": ["0h", "0.5h", "2h"]}, {}),
        ({"run": LONG, "beads": np.ones((12, 3))}, {"part": "run"}),
    ],
)
def test_matlab_structs_and_cells(tmp_path, save, variables, options):
    path = save(tmp_path / "a.mat", variables)
    assert ff.read(path, **options) == EXPECTED
    if "part" in options:
        with pytest.raises(ff.InputError, match="beads.*--part|--part.*beads"):
            ff.read(path)


def test_matlab_cells_count_down_the_columns_and_doubts_are_warned_of(tmp_path):
    from scipy.sparse import eye

    grid = np.fromiter((STACK[0] + k for k in range(6)), dtype=object).reshape((2, 3), order="F")
    data = ff.read(mat5(tmp_path / "a.mat", {"snaps": grid, "time": np.arange(6)}))
    assert data == ff.Snapshots({k: STACK[0] + k for k in range(6)}) and "down the columns" in data.notes[-1]
    for variables, message in [
        ({"X": np.dstack([STACK, STACK[..., :1] ** 2])}, "more than one axis"),
        ({"X": STACK.transpose(2, 1, 0)}, "transpose it"),
        ({"X": STACK, "counts": eye(3).tocsc()}, "no plain array: 'counts'"),
    ]:
        assert message in ff.read(mat5(tmp_path / "a.mat", variables | {"time": TIMES})).warnings[0]


def test_bare_arrays_and_cell_arrays(tmp_path):
    np.save(tmp_path / "long.npy", np.column_stack(list(LONG.values())))
    np.save(tmp_path / "stack.npy", STACK)
    savemat(tmp_path / "cells.mat", {"run": {"time": TIMES, "cells": CELLS}})
    assert ff.read(tmp_path / "long.npy") == ff.read(tmp_path / "cells.mat") == EXPECTED
    assert ff.read(tmp_path / "stack.npy", times=TIMES) == EXPECTED
    with pytest.raises(ff.InputError, match="--times"):
        ff.read(tmp_path / "stack.npy")
    np.save(tmp_path / "objects.npy", CELLS)
    with pytest.raises(ff.InputError, match="pickled"):
        ff.read(tmp_path / "objects.npy")


def test_frames_and_parquet(tmp_path):
    pd, pl = pytest.importorskip("pandas"), pytest.importorskip("polars")
    frame = pd.DataFrame(LONG)
    frame.set_axis(frame.index * 3 + 7).to_parquet(tmp_path / "a.parquet", index=True)
    hours = frame.assign(time=pd.Categorical([f"{t}h" for t in frame.time]))
    gappy = hours.reindex(range(16)).fillna({"x": 1.0, "y": 2.0})
    gappy.to_parquet(tmp_path / "b.parquet", index=False)
    seconds = frame.assign(time=pd.to_timedelta(frame.time, unit="s"))
    dates = frame.assign(time=pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(frame.time, unit="h"))
    sources = [frame, frame.set_index("time"), frame.convert_dtypes(), gappy, seconds, dates, pl.DataFrame(LONG)]
    sources += [type("Derived", (kind,), {"__module__": __name__})(LONG) for kind in (pd.DataFrame, pl.DataFrame)]
    for source in [*sources, pl.from_pandas(dates), tmp_path / "a.parquet", tmp_path / "b.parquet"]:
        assert ff.read(source) == EXPECTED


def test_anndata(tmp_path):
    anndata = pytest.importorskip("anndata")
    from scipy.sparse import csr_matrix

    cells = anndata.AnnData(csr_matrix(STACK.reshape(-1, 2)), obs={"day": LONG["time"]})
    cells.var_names = ["T", "SOX2"]
    cells.obsm["X_pca"] = -STACK.reshape(-1, 2)
    cells.write_h5ad(tmp_path / "a.h5ad")
    views = [each[each.obs["day"] >= 0] for each in (cells, anndata.read_h5ad(tmp_path / "a.h5ad", backed="r"))]
    for source in (cells, tmp_path / "a.h5ad", *views):
        assert ff.read(source) == ff.Snapshots({t: -x for t, x in EXPECTED.items()}, ["pca1", "pca2"])
        assert ff.read(source, columns="x=T,y=SOX2") == EXPECTED


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
@pytest.mark.parametrize("on_disk", [False, True])
def test_anndata_layers_raw_and_what_is_missing(tmp_path, on_disk):
    anndata = pytest.importorskip("anndata")
    from scipy.sparse import csc_matrix, csr_matrix

    def read(cells, genes=("a", "b"), **options):
        cells.var_names = list(genes)
        if on_disk:
            cells.write_h5ad(tmp_path / "a.h5ad")
        return np.concatenate(ff.read(tmp_path / "a.h5ad" if on_disk else cells, **options).points)

    x, obs = STACK.reshape(-1, 2), {"time": LONG["time"]}
    raw = {"X": csr_matrix(np.column_stack([x, x[:, 0]]) + 9), "var": {"var_names": ["a", "b", "c"]}}
    cells = anndata.AnnData(x, obs=obs, layers={"counts": csc_matrix(2 * x)}, raw=raw)
    for options, expected in [
        ({}, x),
        ({"part": "counts"}, 2 * x),
        ({"part": "layers/counts", "columns": "r=b/a"}, x[:, 1:] / x[:, :1]),
        ({"part": "raw"}, raw["X"].toarray()),
        ({"columns": "c=a"}, x[:, :1]),
        ({"columns": "c"}, x[:, :1] + 9),
        ({"columns": "a", "where": "b > -0.7"}, x[x[:, 1] > -0.7, :1]),
    ]:
        assert np.array_equal(read(cells, **options), expected)
    with pytest.raises(ff.InputError, match="'c' only in raw"):
        read(cells, columns="a,c")
    assert np.array_equal(read(anndata.AnnData(x, obs=obs), ["a", "a"]), x)
    with pytest.raises(ff.InputError, match="several variables called 'a'"):
        read(anndata.AnnData(x, obs=obs), ["a", "a"], columns="a")
    for options in ({"part": "X"}, {"columns": "a"}):
        with pytest.raises(ff.InputError, match="has no '?X.*--part one of 'X_pca'.$"):
            read(anndata.AnnData(obs=obs, obsm={"X_pca": x}, shape=x.shape), **options)


def test_a_missing_extra_says_what_to_install(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(ff.InputError, match=r'source folder, run: pip install "\.\[anndata\]"'):
        ff.read(write(b"\x89HDF\r\n", "a.h5ad"))


def fcs(events, extra=""):
    """A big-endian FCS 3.0 file with 24-bit channels: a clock, one with gain and one with a log amplifier."""
    text = f"/$PAR/3/$TOT/{len(events)}/$MODE/L/$DATATYPE/I/$BYTEORD/4,3,2,1/$P2G/2/$P3S/GFP//2/{extra}"
    for i, (name, scale) in enumerate([("Time", "0,0"), ("FSC", "0,0"), ("FL1", "4,0")], start=1):
        text += f"$P{i}N/{name}/$P{i}B/24/$P{i}R/1024/$P{i}E/{scale}/"
    data = b"".join(value.to_bytes(3, "big") for event in events for value in event)
    start = 58 + len(text)
    offsets = (58, start - 1, start, start + len(data) - 1, 0, 0)
    return ("FCS3.0    " + "".join(f"{offset:8}" for offset in offsets) + text).encode() + data


def test_fcs_is_linear_and_its_clock_is_no_state(write):
    data = ff.read(write(fcs([(1, 10, 256), (2, 20, 512)]), "cells_6h.fcs"))
    assert data == ff.Snapshots({6: [[5, 10], [10, 100]]}, ["FSC", "FL1"]) and not data.warnings
    assert ff.read(write(fcs([(1, 10, 256), (2, 20, 512)]), "a.fcs"), times=0, columns="g=GFP/2")[0][1] == 100
    with pytest.raises(ff.InputError, match="cut short"):
        ff.read(write(fcs([(1, 10, 256), (2, 20, 512)])[:-2], "cells_6h.fcs"))


def test_fcs_saturation_is_noted_and_spillover_is_warned_of(write):
    path = write(
        fcs([(1, 10, 1023), (2, 20, 1023), (3, 30, 5), (4, 9, 7)], "$SPILLOVER/2,FSC,FL1,1,0.1,0,1/"), "6h.fcs"
    )
    data = ff.read(path)
    (spillover,) = data.warnings
    assert "50% of 'FL1' is at the end" in data.notes[-1] and "spillover matrix was not applied" in spillover
