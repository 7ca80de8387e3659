import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from batch_jobs import call, fit_seed, loaded_by_path, square_unless_held

import fokkerfit as ff
from fokkerfit._batch import Batch

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address on loopback, and its two worker processes by id."""
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent), "FOKKERFIT_CACHE": ""}
        workers = [subprocess.Popen(command, env=environment, cwd=tmp_path) for _ in range(2)]
        try:
            scheduler.wait_for_workers(2, timeout=120)
            yield address, {worker.pid: worker for worker in workers}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_worker_ended_in_mid_batch_changes_no_result(cluster, tmp_path):
    address, workers = cluster
    gate, jobs = tmp_path / "gate", {f"seed {seed}": (seed,) for seed in range(5)}
    with ThreadPoolExecutor(1) as background:
        running = background.submit(Batch(scheduler=address).run, fit_seed, jobs, (gate,))
        while not gate.exists() and not running.done():
            time.sleep(0.05)
        workers[int(gate.read_text())].kill()
        found = running.result(timeout=300)
    serial = Batch(workers=1).run(fit_seed, jobs, (None,))
    assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    for name, outcome in serial.items():
        assert outcome.error is None and found[name].error is None
        assert found[name].value == pytest.approx(outcome.value, rel=1e-9)


def test_a_scheduler_that_does_not_answer_is_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr("fokkerfit._batch.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        for address in (f"tcp://127.0.0.1:{port}", f"nonsense://127.0.0.1:{port}"):
            with pytest.raises(ff.InputError, match="Cannot reach"):
                Batch(scheduler=address)


# A scheduler with one worker, in a process that can be ended.
SERVER = """
import asyncio, dask, json, sys
from distributed import Scheduler, Worker

dask.config.set(json.loads(sys.argv[2]))

async def serve():
    local = {"host": "127.0.0.1", "protocol": sys.argv[1], "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(port=0, **local) as scheduler, Worker(scheduler.address, nthreads=3, **local):
        print(scheduler.address, flush=True)
        await asyncio.sleep(300)

asyncio.run(serve())
"""


@pytest.fixture
def serve():
    servers = []

    def serve(protocol, settings=None):
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent), "FOKKERFIT_CACHE": ""}
        command = [sys.executable, "-c", SERVER, protocol, json.dumps(settings or {})]
        servers.append(subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True))
        return servers[-1].stdout.readline().strip(), servers[-1]

    yield serve
    for server in servers:
        server.kill()
        server.communicate()


def tls_settings(folder):
    authority = pytest.importorskip("trustme").CA()
    folder.mkdir()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "own.pem")
    files = {"ca-file": "ca.pem"} | {f"{role}.cert": "own.pem" for role in ("scheduler", "worker", "client")}
    return {f"distributed.comm.tls.{key}": str(folder / name) for key, name in files.items()}


def test_tls_uses_dasks_settings_and_code_loaded_by_path_travels(serve, tmp_path, monkeypatch):
    ours, strangers = tls_settings(tmp_path / "ours"), tls_settings(tmp_path / "strangers")
    address, _ = serve("tls", ours | {"distributed.comm.require-encryption": True})
    assert address.startswith("tls://127.0.0.1")
    monkeypatch.setattr("fokkerfit._batch.cluster._CONNECT_SECONDS", 2)
    for settings in ({}, strangers, {"distributed.comm.tls.ca-file": "absent.pem"}):
        with dask.config.set(settings), pytest.raises(ff.InputError, match="Cannot reach.*distributed.comm.tls"):
            Batch(scheduler=address)
    monkeypatch.undo()
    with dask.config.set(ours):
        triple = loaded_by_path(tmp_path, "my_drift", monkeypatch)
        outcomes = Batch(scheduler=address).run(call, {"a": (1,), "b": (2,)}, (triple,))
        assert [outcome.value for outcome in outcomes.values()] == [3, 6]
        monkeypatch.syspath_prepend(tmp_path / "ours")  # importable here, but not where the worker runs
        local = loaded_by_path(tmp_path / "ours", "drift", monkeypatch)
        assert "could not load the model" in str(Batch(scheduler=address).run(call, {"a": (1,)}, (local,))["a"].error)


@pytest.mark.parametrize("ending, has_folder", [(signal.SIGKILL, False), (signal.SIGSTOP, True)])
def test_a_lost_scheduler_is_an_error_and_the_finished_jobs_resume(serve, tmp_path, monkeypatch, ending, has_folder):
    address, server = serve("tcp")
    (gate := tmp_path / "gate").touch()
    jobs = {str(value): (value,) for value in range(1, 5)}
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def end_it(message):
        if message.startswith("2 of"):
            for name in ("_QUIET_SECONDS", "_ANSWER_SECONDS", "_CONNECT_SECONDS"):
                monkeypatch.setattr(f"fokkerfit._batch.cluster.{name}", 0.3)
            server.send_signal(ending)

    batch = Batch(scheduler=address, folder=tmp_path / "kept" if has_folder else None, progress=end_it)
    with pytest.raises(ff.InputError, match="scheduler at .* was lost, with 2 of 4 fits done") as caught:
        batch.run(square_unless_held, jobs, (gate,))
    gate.unlink()
    folder = re.search(r'(?:kept in |resume=")([^\s"]+\w)', str(caught.value))[1]
    outcomes = Batch(workers=1, folder=folder).run(square_unless_held, jobs, (gate,)).values()
    assert [(o.value, o.resumed) for o in outcomes] == [(1, True), (4, True), (9, False), (16, False)]
