import csv
import io
import json

import numpy as np
import pytest

from fokkerfit._cli import main


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("FOKKERFIT_CACHE", "")
    monkeypatch.chdir(tmp_path)

    def command(*words, status=0):
        assert main([*map(str, words)]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return command


def test_from_a_file_to_a_waiting_time(run, wells, tmp_path):
    rows = np.vstack([np.column_stack([np.full(len(cloud), time), cloud]) for time, cloud in wells.items()])
    np.savetxt("data.csv", rows, delimiter=",", header="time,x", comments="")
    summary = json.loads(run("discover", "data.csv", "--terms", "1,x,x^3", "--terms", "x: x^2", "--json", "--out", "f"))
    assert list(summary["terms"]) == ["drift:x:1", "drift:x:x", "drift:x:x^3", "drift:x:x^2"]
    assert "the chosen terms" in run("show", "f")
    (height,) = csv.DictReader(io.StringIO(run("derive", "f", "h: -{drift:x:x}^2/(4*{drift:x:x^3})")))
    barrier = json.loads(run("landscape", "f", "--json"))["barriers"][0]
    assert float(height["low"]) < 0.25 < float(height["high"]) and float(height["value"]) == pytest.approx(
        barrier["value"]
    )
    assert run("landscape", "f").count("Stable point") == 2
    (tmp_path / "at.csv").write_text("x\n-1\n2\n")
    far, there = csv.DictReader(io.StringIO(run("passage", "f", "--at", "at.csv", "--region", "x > 1")))
    assert (
        float(far["low"]) < 14.3 < float(far["high"]) and there["time"] == "0"
    )  # by quadrature, for the true equation
    assert "Leave out --drift" in run("design", "f", "--snapshots", 3, "-n", 500, "--drift", "-x", status=2)


def test_a_design_from_a_stated_model(run):
    words = "design", "--drift", "-k*x", "--fix", "k=1", "--fix", "sigma:x=1", "--snapshots", 3, "-n", 900
    assert "--span" in run(*words, "--initial", "normal(3, 0.2)", status=2)
    assert "--initial" in run(*words, "--span", "0,9", status=2)
    assert "Take 900 rows at each of the times 0, " in run(*words, "--initial", "normal(3, 0.2)", "--span", "0,9")
