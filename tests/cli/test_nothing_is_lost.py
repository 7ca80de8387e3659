"""What a killed save, a changed archive or a damaged cache leaves behind."""

import io
import json
import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit import _cache
from fokkerfit._store import archive, folder, staging

KILLED_SAVE = """
import os, pathlib, signal, sys
from fokkerfit._store.folder import write_files
os.fsync = lambda descriptor: os.kill(os.getpid(), signal.SIGKILL)
write_files(pathlib.Path(sys.argv[1]), {"a": b"killed"})
"""
COMPILATION = """
import jax
from fokkerfit._runtime import keep_compilations
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))
keep_compilations()
print(jax.jit(lambda x: x * x + 1)(3.0), sum(hits))
"""


@pytest.mark.parametrize("exists", [False, True])
def test_the_next_save_removes_what_a_killed_one_left_but_not_a_running_one(tmp_path, exists):
    out = tmp_path / "out"
    if exists:
        folder.write_files(out, {"a": b"earlier"})
    assert subprocess.run([sys.executable, "-c", KILLED_SAVE, out]).returncode == -signal.SIGKILL
    assert len(list(tmp_path.rglob(".fokkerfit-*"))) == 1
    (mine := tmp_path / ".fokkerfit-notes").mkdir()
    with staging.staging_folder(tmp_path) as running:
        folder.write_files(out, {"a": b"next"})
        assert set(tmp_path.rglob(".fokkerfit-*")) == {running.parent, mine}
    assert (out / "a").read_bytes() == b"next"


@pytest.mark.parametrize("member", ["manifest", "array0"])
def test_an_archive_that_was_changed_and_zipped_again_is_damaged(tmp_path, member):
    whole = archive.pack({"summary": {"verdict": "ok", "span": [0, 1]}}, {"array0": np.arange(6.0).reshape(2, 3).T})
    (path := tmp_path / "model.npz").write_bytes(whole)
    manifest, arrays = archive.unpack(path)
    assert manifest["summary"]["span"] == [0, 1]
    with zipfile.ZipFile(io.BytesIO(whole)) as old:
        stored = json.loads(np.load(old.open("manifest.npy")).tobytes())
    stored["summary"].pop("span" if member == "manifest" else "", None)
    arrays["array0"] = arrays["array0"][: 2 if member == "array0" else 3]
    np.savez(path, manifest=np.frombuffer(json.dumps(stored).encode(), np.uint8), **arrays)
    with pytest.raises(ff.InputError, match="is damaged"):
        archive.unpack(path)


def test_a_fit_from_before_checksums_needs_its_whole_summary(tmp_path):
    with np.load(Path(__file__).parents[1] / "result/saved_fits/format-1/grid/model.npz") as saved:
        arrays = dict(saved)
    manifest = json.loads(arrays.pop("manifest").tobytes())
    for key in manifest["summary"]:
        rest = manifest | {"summary": {name: value for name, value in manifest["summary"].items() if name != key}}
        np.savez(tmp_path / "model.npz", manifest=np.frombuffer(json.dumps(rest).encode(), np.uint8), **arrays)
        with pytest.raises(ff.InputError, match="is damaged"):
            folder.read_summary(tmp_path)


def test_a_damaged_cache_entry_is_replaced_in_silence(tmp_path):
    def compile_anew():
        environment = os.environ | {"FOKKERFIT_CACHE": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", COMPILATION], env=environment, capture_output=True, text=True)
        return done.stdout + done.stderr

    assert compile_anew() == "10.0 0\n"
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:100])
    assert compile_anew() == "10.0 0\n"
    assert compile_anew() == "10.0 1\n"


def test_the_cache_keeps_to_its_limit_and_drops_the_least_recently_used(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "MOST_BYTES", 4000)
    (tmp_path / "notes.txt").write_bytes(bytes(9000))
    cache = _cache.CompilationCache(str(tmp_path))
    for k in range(20):
        cache.put(f"key{k}", bytes(500))
        os.utime(tmp_path / f"key{k}.compiled", (k, k))
        assert cache.get("key0") == bytes(500)
    assert sum(file.stat().st_size for file in tmp_path.glob("key*")) <= 4000
    assert cache.get("key1") is None and cache.get("key19") and (tmp_path / "notes.txt").exists()
