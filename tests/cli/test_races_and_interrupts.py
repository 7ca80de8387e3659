"""Nothing is lost to a race, an interrupt or a limit on memory, and a host program keeps its settings."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fokkerfit as ff
from fokkerfit._runtime import one_blas_thread
from fokkerfit._store import staging
from fokkerfit._store.annotated import write_copy
from fokkerfit._store.folder import MODEL, SUMMARY, write_files

INTERRUPTED = """
import atexit, signal, sys, time
from fokkerfit._cli.process import run_interruptibly
signal.signal(signal.SIGINT, signal.default_int_handler)
atexit.register(print, "unloaded")

class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def lost():
    Finaliser()
    for _ in range(2000):
        time.sleep(0.01)

def disguised():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("initialization failed") from None

def loading():
    import _imp, importlib.machinery

    def set_up(module):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            print("a compiled module would have aborted")

    _imp.exec_dynamic = set_up
    importlib.machinery.ExtensionFileLoader("a", "a.so").exec_module(None)
    for _ in range(2000):
        time.sleep(0.01)

sys.exit(run_interruptibly(globals()[sys.argv[1]]))
"""
CLUSTER_OF_THREADS = """
import jax, fokkerfit as ff, numpy as np
from distributed import LocalCluster
before = dict(jax.config.values)
table = {"time": [0, 1] * 100, "well": list("AABB") * 50, "x": np.random.default_rng(0).normal(size=200)}
with LocalCluster(1, 1, processes=False, dashboard_address=None, host="127.0.0.1", protocol="tcp://") as cluster:
    ff.fit_groups(table, drift="-k*x", group="well", scheduler=cluster.scheduler_address, trust="all", method="grid")
assert dict(jax.config.values) == before
"""


@pytest.mark.parametrize("exists, force", [(False, False), (True, False), (True, True)])
def test_of_saves_that_race_to_one_folder_one_is_kept_whole(tmp_path, exists, force):
    start = threading.Barrier(4)

    def save(folder, content):
        start.wait()
        try:
            write_files(folder, {MODEL: content, SUMMARY: content}, force)
        except ff.InputError as error:
            assert "already holds a result" in str(error)
            return None
        return content

    with ThreadPoolExecutor(4) as pool:
        for turn in range(50):
            folder = tmp_path / str(turn)
            if exists:
                folder.mkdir()
            winners = set(pool.map(save, [folder] * 4, [b"a", b"b", b"c", b"d"])) - {None}
            kept = {file.name: file.read_bytes() for file in folder.iterdir()}
            assert len(winners) == (4 if force else 1) and set(kept) == {MODEL, SUMMARY}
            assert kept[MODEL] == kept[SUMMARY] and kept[MODEL] in winners


@pytest.mark.parametrize("case", ["lost", "disguised", "loading"])
def test_an_interrupt_ends_the_process_without_unloading_libraries(case):
    done = subprocess.run([sys.executable, "-c", INTERRUPTED, case], capture_output=True, text=True, timeout=15)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "interrupted\n")


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is checked on Linux only")
def test_too_little_address_space_is_told_before_jax_aborts(tmp_path):
    code = "import resource; resource.setrlimit(resource.RLIMIT_AS, (10**9,) * 2)\n"
    code += "from fokkerfit._cli import program; raise SystemExit(program())"
    done = subprocess.run([sys.executable, "-c", code, "fit", "a.csv"], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2 and "1 GB of virtual memory" in done.stderr and "ulimit -v" in done.stderr


def test_calls_that_overlap_leave_the_blas_threads_as_they_were():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        before = threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before


@pytest.mark.slow
def test_a_cluster_of_threads_leaves_the_settings_of_jax_as_they_were():
    pytest.importorskip("distributed")
    subprocess.run([sys.executable, "-c", CLUSTER_OF_THREADS], check=True)


def test_an_annotated_copy_tells_scvelo_of_its_velocity_and_never_replaces_a_file_unasked(tmp_path):
    anndata = pytest.importorskip("anndata")
    from fokkerfit._result.annotation import Annotation

    source, target, ones = tmp_path / "a.h5ad", tmp_path / "b.h5ad", np.ones((3, 2))
    uns = {"velocity_params": {"embeddings": ["tsne"]}}
    anndata.AnnData(ones, obsm={"velocity_tsne": ones}, uns=uns).write_h5ad(source)
    annotation = Annotation({}, {"velocity_pca": 2 * ones}, {})
    assert write_copy(source, target, lambda _: annotation, force=False)[1] == ["velocity_tsne"]
    assert list(anndata.read_h5ad(target).uns["velocity_params"]["embeddings"]) == ["tsne", "pca"]
    with pytest.raises(ff.InputError, match="exists already"):
        write_copy(source, target, lambda _: annotation, force=False)


def test_a_lock_that_a_killed_save_left_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(staging, "_PATIENCE", 0.05)
    (tmp_path / staging._LOCK).mkdir()
    write_files(tmp_path, {MODEL: b"a"})
    assert [file.name for file in tmp_path.iterdir()] == [MODEL]
