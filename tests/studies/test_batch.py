import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from batch_jobs import call, loaded_by_path, work

import fokkerfit as ff
from fokkerfit._batch import Batch
from fokkerfit._batch.ledger import fingerprint


def test_workers_use_double_precision_and_one_bad_job_loses_no_other():
    jobs = {"dies": ("exit",), "a": (2,), "raises": (0,), "refuses": ("refuse",), "b": (4,)}
    outcomes = Batch(workers=2).run(work, jobs, shared=(10,))
    assert list(outcomes) == list(jobs)
    assert [outcomes[name].value["value"] for name in "ab"] == [10.5, 10.25]
    assert outcomes["a"].value["bits"] == 64 and outcomes["a"].value["process"] != os.getpid()
    assert "status 7" in str(outcomes["dies"].error) and "memory" not in str(outcomes["dies"].error)
    assert "ZeroDivisionError" in str(outcomes["raises"].error)
    assert isinstance(outcomes["refuses"].error, ff.InputError)
    with pytest.raises(ProcessLookupError):
        os.kill(outcomes["a"].value["process"], 0)


@pytest.mark.parametrize("name", ["my_drift", "models.drift", "colorsys"])
def test_a_function_from_a_module_loaded_by_path_runs_in_the_calling_process(tmp_path, monkeypatch, name):
    outcomes = Batch(workers=2).run(call, {"a": (1,), "b": (2,)}, (loaded_by_path(tmp_path, name, monkeypatch),))
    assert [outcome.value for outcome in outcomes.values()] == [3, 6]


def test_a_batch_resumes_only_what_finished_with_the_same_input(tmp_path):
    def interrupt(message):
        if message.startswith("2 of"):
            raise KeyboardInterrupt

    jobs = {"a": (2,), "fails": (0,), "b": (4,)}
    with pytest.raises(KeyboardInterrupt):
        Batch(workers=1, folder=tmp_path, progress=interrupt).run(work, jobs, (10,))
    batch = Batch(workers=1, folder=tmp_path)
    again = batch.run(work, jobs, (10,))
    assert [outcome.resumed for outcome in again.values()] == [True, False, False]
    assert again["a"].value["value"] == 10.5
    assert not any(outcome.resumed for outcome in batch.run(work, jobs, (20,)).values())
    for file in tmp_path.iterdir():
        file.write_bytes(b"damaged")
    assert batch.run(work, jobs, (10,))["b"].value["value"] == 10.25


def test_the_fingerprint_sees_data_and_model_and_distrusts_the_users_code():
    def key(last=2.0, **model):
        return fingerprint(ff.Snapshots({0: np.array([1.0, last])}), ff.Model(**model))

    assert key() == key()
    assert len({key(), key(2.5), key(fix={"a": 1}), key(fix={"a": 2}), key(drift=work), key(drift=work)}) == 6


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import sys; sys.path.append({str(Path(__file__).parent)!r})\n"
        "from batch_jobs import work\n"
        "from fokkerfit._batch import Batch\n"
        "def own(kind): return {'value': kind}\n"
        "jobs = {'a': (1,), 'b': (2,)}\n"
        "outcomes = [*Batch(2).run(work, jobs, (0,)).values(), *Batch(2).run(own, jobs).values()]\n"
        "print([outcome.value['value'] for outcome in outcomes])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True, timeout=120)
    assert done.stdout == "[1.0, 0.5, 1, 2]\n"
