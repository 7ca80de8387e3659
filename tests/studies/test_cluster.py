import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from batch_jobs import fit_seed

import fokkerfit as ff
from fokkerfit._batch import Batch

distributed = pytest.importorskip("distributed")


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
