"""Long and wide files: the quick ways agree with the careful one, and load no more than they need."""

import gzip
import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat
from writers import mat73, workbook

import fokkerfit as ff
from fokkerfit._data.formats import bulk, long_text, text
from fokkerfit._data.options import Options

X = np.random.default_rng(0).normal(size=3000).round(4)


def peak_bytes(read):
    read()  # imports
    tracemalloc.start()
    try:
        return read(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("arrow_bytes", [0, 10**9], ids=["arrow", "numpy"])
@pytest.mark.parametrize("separator, mark", [",.", ";,", "\t,", ",,"])
def test_a_few_odd_rows_leave_the_rest_to_the_compiled_parser(write, monkeypatch, arrow_bytes, separator, mark):
    rows = [["time", "x", "well"], *([i % 2 / 2, x, "a.1" if i % 3 else "b,2"] for i, x in enumerate(X.tolist()))]
    odd = [
        [0.5, "#N/A", "a.1"],
        [],
        ["# a note"],
        ["", "", ""],
        rows[0],
        [0.0, "<LOD", "a.1"],
        [0.0],
        [0.5, "n/a", "a.1"],
    ]
    rows[2000:2000] = odd
    cells = ([str(c).replace(".", mark) if isinstance(c, float) else c for c in row] for row in rows)
    path = write("".join(separator.join(f'"{c}"' if separator in c else c for c in row) + "\n" for row in cells))
    options, by_row, split_rows = {"where": "x != <LOD", "labels": "well"}, [], long_text.split_rows
    with monkeypatch.context() as patch:
        patch.setattr(bulk, "ARROW_BYTES", arrow_bytes)
        patch.setattr(text, "_read_any", None)
        patch.setattr(long_text, "_ROW_BY_ROW_BYTES", 1000)
        patch.setattr(long_text, "split_rows", lambda lines, mark: by_row.extend(lines) or split_rows(lines, mark))
        quick = ff.read(path, **options)
    monkeypatch.setattr(text, "read_long", lambda *_: None)
    careful = ff.read(path, **options)
    assert quick == ff.Snapshots({0: X[::2], 0.5: X[1::2]}) and len(by_row) < 150
    assert quick.split("well") == careful.split("well")
    assert (set(quick.notes), quick.warnings) == (set(careful.notes), careful.warnings)


def test_a_stray_point_among_decimal_commas_is_found(write):
    rows = "".join(f"0;{x}\n" for x in X).replace(".", ",")
    with pytest.raises(ff.InputError, match="row 3002.*one decimal mark"):
        ff.read(write("time;x\n" + rows + "0;1.5\n"), decimal="comma")


@pytest.mark.parametrize("row_names", [False, True])
def test_two_columns_of_a_wide_table_take_little_memory(write, monkeypatch, row_names):
    monkeypatch.setattr(text, "_HEAD_BYTES", 30_000)
    genes = np.random.default_rng(0).normal(size=(200, 1000)).round(2)
    lines = [f"c{i}," * row_names + ",".join(map(str, [*row, i // 100])) for i, row in enumerate(genes.tolist())]
    path = write("\n".join([",".join(f"g{j}" for j in range(1000)) + ",day", *lines]))
    data, peak = peak_bytes(lambda: ff.read(path, columns="g1,d=G20-g999", where="g5 > 0"))
    expected = np.column_stack([genes[:, 1], genes[:, 20] - genes[:, 999]])[genes[:, 5] > 0]
    assert np.array_equal(np.concatenate(data.points), expected) and peak < 4 * path.stat().st_size
    with pytest.raises(ff.InputError, match="Did you mean 'g77'"):
        ff.read(path, columns="g1,gg77")
    monkeypatch.setattr(text, "_read_any", None)
    with pytest.raises(ff.InputError, match="1,000 state columns"):
        ff.read(path)


@pytest.mark.parametrize("suffix", [".xlsx", ".ods"])
def test_a_far_cell_takes_no_memory(tmp_path, suffix):
    rows = [["time", "x", *[None] * 16_000, "note"], *([0, x] for x in X[:300].tolist())]
    path = workbook(tmp_path / f"far{suffix}", {"data": rows})
    data, peak = peak_bytes(lambda: ff.read(path))
    assert data == ff.Snapshots({0: X[:300]}) and peak < 10e6


@pytest.mark.parametrize("arrow_bytes", [0, 10**9], ids=["arrow", "numpy"])
def test_a_label_that_is_first_spelt_in_a_second_way_far_down_stays_apart(write, monkeypatch, arrow_bytes):
    monkeypatch.setattr(bulk, "ARROW_BYTES", arrow_bytes)
    rows = "time,clone,x\n" + "".join(f"0,{clone},{x}\n" for x in X for clone in ("1.1", "2.0", "2"))
    assert text.read_text("a", rows.encode(), Options(labels=("clone",)))[0].columns["clone"].dtype == float
    path = write(rows + "0,1.10,7.5\n0,1.10,8.5\n")
    parts = ff.read(path, labels="clone").split("clone")
    assert {clone: len(part[0]) for clone, part in parts.items()} == {"1.1": 3000, "1.10": 2, "2": 6000}
    assert ff.read(path, where="clone = 1.1") == parts["1.1"]


def test_a_small_packed_file_takes_little_memory(write):
    path = write(gzip.compress(b"time,x\n0,1\n0,2\n"))
    data, peak = peak_bytes(lambda: ff.read(path))
    assert data == ff.Snapshots({0: [1, 2]}) and peak < 20e6


def test_only_the_chosen_part_is_loaded(tmp_path):
    anndata = pytest.importorskip("anndata")

    large = np.random.default_rng(0).integers(0, 16, (1000, 1000)).astype(float)
    small, time = X[:2000].reshape(1000, 2), np.arange(1000) % 2
    cells = anndata.AnnData(
        obs={"time": time}, obsm={"small": small, "large": large}, layers={"a": large}, shape=large.shape
    )
    cells.write_h5ad(tmp_path / "a.h5ad")
    variables = {"small": small, "large": large, "time": time}
    np.savez_compressed(tmp_path / "a.npz", **variables)
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    mat73(tmp_path / "b.mat", variables)
    for path in tmp_path.iterdir():
        data, peak = peak_bytes(lambda path=path: ff.read(path, part="small"))
        assert np.array_equal(data[1], small[1::2]) and peak < large.nbytes, path.name
