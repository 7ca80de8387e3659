"""Binary formats and objects in memory."""

import datetime
import sys

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import fokkerfit as ff

STACK = np.random.default_rng(0).normal(size=(3, 5, 2))
TIMES = np.array([0.0, 0.5, 2.0])
EXPECTED = ff.Snapshots(dict(zip(TIMES, STACK, strict=True)))
LONG = {"time": TIMES.repeat(5), "x": STACK[..., 0].ravel(), "y": STACK[..., 1].ravel()}
CELLS = np.empty(3, dtype=object)
CELLS[:] = list(STACK)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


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
    for source in (tmp_path / "a.npz", tmp_path / "a.mat", variables):
        assert ff.Snapshots(dict(ff.read(source))) == EXPECTED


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
    for source in [*sources, pl.from_pandas(dates), tmp_path / "a.parquet", tmp_path / "b.parquet"]:
        assert ff.read(source) == EXPECTED


def test_anndata(tmp_path):
    anndata = pytest.importorskip("anndata")
    from scipy.sparse import csr_matrix

    cells = anndata.AnnData(csr_matrix(STACK.reshape(-1, 2)), obs={"day": LONG["time"]})
    cells.var_names = ["T", "SOX2"]
    cells.obsm["X_pca"] = -STACK.reshape(-1, 2)
    cells.write_h5ad(tmp_path / "a.h5ad")
    for source in (cells, tmp_path / "a.h5ad"):
        assert ff.read(source) == ff.Snapshots({t: -x for t, x in EXPECTED.items()}, ["pca1", "pca2"])
        assert ff.read(source, columns="x=T,y=SOX2") == EXPECTED


def test_a_missing_extra_says_what_to_install(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(ff.InputError, match=r"pip install 'fokkerfit\[anndata\]'"):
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


def test_fcs_saturation_and_spillover_are_warned_of(write):
    path = write(
        fcs([(1, 10, 1023), (2, 20, 1023), (3, 30, 5), (4, 9, 7)], "$SPILLOVER/2,FSC,FL1,1,0.1,0,1/"), "6h.fcs"
    )
    saturated, spillover = ff.read(path).warnings
    assert "FL1 (50%)" in saturated and "spillover matrix was not applied" in spillover
