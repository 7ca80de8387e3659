"""Files that instruments and other programs wrote."""

import numpy as np
import pytest
from scipy.io import loadmat

import fokkerfit as ff


@pytest.mark.parametrize("name", ["colloids/snapshots", "emt/snapshots", "ipsc/snapshots", "yeast/control"])
def test_plain_tables_agree_with_numpy(measured, name):
    table = np.loadtxt(measured / f"{name}.csv", delimiter=",", skiprows=1)
    data = ff.read(measured / f"{name}.csv")
    assert np.array_equal(np.concatenate(data.points), table[np.argsort(table[:, 0], kind="stable"), 1:])
    assert np.array_equal(data.times, np.unique(table[:, 0])) and not data.warnings


def test_the_cytometer_folder_gives_the_yeast_snapshots(measured):
    data = ff.read(measured / "yeast/fcs", columns="gfp=FITC-A", transform="asinh:50")
    expected = ff.read(measured / "yeast/snapshots.csv")
    assert data.columns == expected.columns and list(data) == list(expected) and not data.warnings
    np.testing.assert_allclose(np.sort(data.points, axis=1), np.sort(expected.points, axis=1), rtol=1e-4, atol=1e-9)


def test_the_padded_qpcr_table_has_a_gene_called_t(measured):
    data, expected = ff.read(measured / "ipsc/as_published.csv"), ff.read(measured / "ipsc/snapshots.csv")
    assert len(data.columns) == 96 and "T" in data.columns
    assert {t: len(x) for t, x in data.items()} == {t: len(x) for t, x in expected.items()}


@pytest.mark.parametrize(
    "name, shape", [("data1", (13367, 7)), ("Data001", (20949, 5)), ("G11", (5785, 11)), ("Data003", (25000, 7))]
)
def test_an_fcs_file_is_one_snapshot_without_its_clock(measured, name, shape):
    path = measured / f"formats/fcs/{name}.fcs"
    with pytest.raises(ff.InputError, match="acquisition clock"):
        ff.read(path)
    assert ff.read(path, times=[0])[0].shape == shape


def test_anndata_files(measured):
    pytest.importorskip("anndata")
    data = ff.read(measured / "formats/h5ad/thp1_timecourse.h5ad")
    assert list(data) == [0, 1, 6, 12, 24, 48, 72, 96] and {x.shape for x in data.points} == {(120, 10)}
    old = measured / "formats/h5ad/anndata_v0.7.8.h5ad"
    with pytest.raises(ff.InputError, match="no time column"):
        ff.read(old, part="X")
    assert ff.read(old, part="X", times=[0])[0].shape == (30, 20)


def test_a_matlab_cell_array_of_time_courses(measured):
    path = measured / "formats/mat/simulated_cell_array.mat"
    with pytest.raises(ff.InputError, match="each a whole time course"):
        ff.read(path, part="data_tot_array", time_column="timeline")
    data, raw = ff.read(path, part="data_tot_array{2}", time_column="timeline"), loadmat(path)
    np.testing.assert_allclose(data.times, raw["timeline"][0], rtol=1e-14)
    assert np.array_equal(data.points[3], raw["data_tot_array"][0, 1][:, 3])


@pytest.mark.parametrize(
    "name, rows, first",
    [
        ("trackmate_four_header_rows", 433, [11.709097, 24.682594]),
        ("trackmate_one_header_row", 180, [9.483313, 12.219460]),
        ("trackpy", 2499, [294.792544, 5.785986]),
    ],
)
def test_tracking_exports(measured, name, rows, first):
    data = ff.read(measured / f"formats/tracking/{name}.csv")
    assert data.columns == ("x", "y") and sum(map(len, data.points)) == rows
    np.testing.assert_allclose(data[0][0], first, atol=1e-6)
    assert "independent snapshots" in data.warnings[0]
