import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._store import archive, folder

X = np.linspace(40, 70, 7)


def contents(path):
    return {entry.name: entry.read_bytes() for entry in path.iterdir()}


@pytest.fixture
def saved(fit, tmp_path):
    return fit.save(tmp_path / "fit", report=False)


@pytest.mark.parametrize("which", ["fit", "neural_fit"])
def test_a_loaded_fit_gives_the_same_answers(which, request, tmp_path):
    fit = request.getfixturevalue(which)
    loaded = ff.load(fit.save(tmp_path / "new" / "fit", report=False))
    assert loaded.summary == fit.summary == json.loads((tmp_path / "new/fit/summary.json").read_text())
    assert np.array_equal(loaded.density(X, 5), fit.density(X, 5))
    assert np.array_equal(loaded.drift_band(X).low, fit.drift_band(X).low)
    assert np.array_equal(loaded.covariance, fit.covariance)
    assert ff.simulate(loaded.model, "point(60)", [1], 10) == ff.simulate(fit.model, "point(60)", [1], 10)


def test_the_archive_opens_without_pickle(saved):
    with np.load(saved / "model.npz", allow_pickle=False) as arrays:
        assert all(arrays[name].dtype != object for name in arrays.files)


def test_only_force_replaces_and_other_files_stay(saved, neural_fit):
    (saved / "notes.txt").write_text("mine")
    before = contents(saved)
    with pytest.raises(ff.InputError, match="force=True"):
        neural_fit.save(saved, report=False)
    assert contents(saved) == before
    neural_fit.save(saved, force=True, report=False)
    assert ff.load(saved).summary == neural_fit.summary
    assert set(contents(saved)) == set(before) and (saved / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("trouble", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_an_interrupt_leaves_the_earlier_result_whole(saved, neural_fit, monkeypatch, trouble):
    before, synced = contents(saved), []

    def sync(descriptor):
        synced.append(descriptor)
        if len(synced) > 1:
            raise trouble

    monkeypatch.setattr(os, "fsync", sync)
    for path in (saved, saved.parent / "other"):
        with pytest.raises((ff.InputError, KeyboardInterrupt)):
            neural_fit.save(path, force=True, report=False)
    assert contents(saved) == before
    assert list(saved.parent.iterdir()) == [saved]


def test_an_interrupt_between_renames_finishes_them(saved, neural_fit, monkeypatch):
    replace = Path.replace

    def interrupted(source, target):
        monkeypatch.undo()
        replace(source, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        neural_fit.save(saved, force=True, report=False)
    assert ff.load(saved).summary == json.loads((saved / "summary.json").read_text()) == neural_fit.summary


def test_a_report_that_fails_does_not_lose_the_fit(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("fokkerfit._report.page.report_html", lambda *arguments: 1 / 0)
    with pytest.warns(RuntimeWarning, match="without report.html"):
        fit.save(tmp_path)
    assert ff.load(tmp_path).summary == fit.summary


@pytest.mark.parametrize(
    "harm",
    [
        lambda whole: b"",
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:20_000] + bytes(100) + whole[20_100:],
        lambda whole: archive.pack({}, {}),
        lambda whole: archive.pack({"summary": {}, "fit": {"tag": "Popen", "fields": {}}}, {}),
    ],
)
def test_a_damaged_fit_is_named(saved, harm):
    (saved / "model.npz").write_bytes(harm((saved / "model.npz").read_bytes()))
    for open_it in (ff.load, folder.read_summary):
        with pytest.raises(ff.InputError, match="damaged"):
            open_it(saved)


def test_a_newer_or_missing_fit_is_named(saved):
    (saved / "model.npz").write_bytes(archive.pack({"format": archive.FORMAT + 1}, {}))
    with pytest.raises(ff.InputError, match="newer"):
        ff.load(saved)
    (saved / "model.npz").unlink()
    with pytest.raises(ff.InputError, match="missing"):
        ff.load(saved)
    with pytest.raises(ff.InputError, match="no saved fit"):
        ff.load(saved / "nowhere")


def test_a_function_drift_reopens_only_with_that_function(data, tmp_path):
    def drift(x, t, params):
        return -params["k"] * (x - 50)

    fit = ff.fit(data, drift=drift, start={"k": 1}, method="grid")
    fit.save(tmp_path, report=False)
    assert np.array_equal(ff.load(tmp_path, drift=drift).density(X, 5), fit.density(X, 5))
    with pytest.raises(ff.InputError, match="drift=function"):
        ff.load(tmp_path)
    with pytest.raises(ff.InputError, match="other values"):
        ff.load(tmp_path, drift=lambda x, t, params: -params["k"] * (x - 51))
