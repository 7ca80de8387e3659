import pickle

import numpy as np
import pytest

import fokkerfit as ff


def test_snapshots_are_sorted_copied_and_read_only():
    later = np.array([1.0, 2.0])
    data = ff.Snapshots({2: later, 0.5: [3, 4, 5]})
    later[0] = 9
    assert list(data) == [0.5, 2.0] and data.columns == ("x",)
    assert data[2].tolist() == [[1.0], [2.0]]
    with pytest.raises(ValueError):
        data.points[0][0] = 1
    with pytest.raises(AttributeError):
        data.columns = ("y",)


@pytest.mark.parametrize(
    "mapping",
    [{}, {0: []}, {0: [np.nan]}, {"a": [1]}, {0: [1], 1: [[1, 2]]}, {0: ["a"]}, {0: [1j]}, {0: [[[1]]]}]
    + [{0: [1e200]}, {1e200: [1]}, {0: [10**400]}],
)
def test_unusable_arrays_are_refused(mapping):
    with pytest.raises(ff.InputError):
        ff.Snapshots(mapping)


@pytest.mark.parametrize("columns", [5, [5], [["x"]], "", ["x", "y"]])
def test_unusable_names_are_refused(columns):
    with pytest.raises(ff.InputError, match="distinct names"):
        ff.Snapshots({0: [1, 2]}, columns)


def test_frames_are_matched_by_name():
    frame = pytest.importorskip("pandas").DataFrame({"a": [1, 2], "b": [3, 4]})
    frames, rows = {0: frame, 1: frame[["b", "a"]]}, [[1, 3], [2, 4]]
    assert ff.Snapshots(frames) == ff.read(frames) == ff.Snapshots({0: rows, 1: rows}, ["a", "b"])
    assert ff.Snapshots(frames, ["b", "a"])[0].tolist() == [[3, 1], [4, 2]]
    assert ff.Snapshots(frames, ["u", "v"])[1].tolist() == rows
    assert ff.Snapshots({0: frame, 1: frame}).columns == ("x", "y")
    with pytest.raises(ff.InputError, match="has the columns"):
        ff.Snapshots({0: frame, 1: frame.set_axis(["b", "c"], axis=1)})


def test_without_forgives_rounding_but_not_another_time():
    data = ff.Snapshots({1e9 + 0.1: [1, 2], 1e9 + 0.2: [3, 4], 1e9 + 0.3: [5, 6]})
    assert [cloud[0, 0] for cloud in data.without(1e9 + 0.1 + 0.2).points] == [1, 3]
    with pytest.raises(ff.InputError, match="no snapshot at time"):
        data.without(1e9 + 0.25)


def test_parts_keep_their_other_labels_through_pickling(write):
    rows = [
        f"{t},{dose},{well},{t + dose + i}" for t in (0, 1) for dose in (10, 2) for well in "ab" for i in (0.1, 0.2)
    ]
    data = ff.read(write("time,dose,well,x\n" + "\n".join(rows)), labels=["dose", "well"])
    parts = pickle.loads(pickle.dumps(data)).split("dose")
    assert list(parts) == ["2", "10"]
    assert parts["10"].without(0).split("well")["b"] == ff.Snapshots({1: [11.1, 11.2]})
    assert not parts["2"].points[0].flags.writeable
    with pytest.raises(ff.InputError, match="no label 'dose'"):
        parts["2"].split("dose")
