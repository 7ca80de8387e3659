import contextlib
import csv
import dataclasses
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._cli import main
from fokkerfit._infer.plan import Plan
from fokkerfit._studies.groups import GroupFits

FIT = ["--drift", "-k*x", "--method", "grid"]


def run(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.MonkeyPatch.context() as patch:
        patch.setenv("FOKKERFIT_CACHE", "")  # so that the tests' own process keeps its settings
        status = main([str(word) for word in words])
    return status, out.getvalue(), err.getvalue()


def table(*words):
    status, out, err = run(*words)
    assert status == 0, err
    header, *rows = csv.reader(io.StringIO(out))
    return dict(zip(header, np.array(rows, float).T, strict=True))


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with data.csv, points.csv and a saved fit."""
    home = tmp_path_factory.mktemp("commands")
    model = ["--drift", "-k*x", "--fix", "k=1", "--fix", "sigma:x=0.7", "--initial", "normal(2, 0.3)"]
    (home / "data.csv").write_text(run("simulate", "--times", "0.1,0.5,1", "-n", "2000,1000,1500", *model)[1])
    (home / "points.csv").write_text("x\n0.5\n1\n9\n")
    status, out, err = run("fit", home / "data.csv", *FIT, "--out", home / "fit")
    assert status == 0, err
    (home / "printed.txt").write_text(out)
    assert "Unknowns: k, sigma:x" in err
    return home


@pytest.fixture(autouse=True)
def at_home(home, monkeypatch):
    monkeypatch.chdir(home)


def test_fit_writes_three_files_and_show_prints_the_same(home):
    assert sorted(os.listdir("fit")) == ["model.npz", "report.html", "summary.json"]
    assert run("show", "fit")[1] == (home / "printed.txt").read_text()
    summary = json.loads(run("show", "fit", "--json")[1])
    assert summary == json.loads((home / "fit/summary.json").read_text())
    assert [entry["n"] for entry in summary["snapshots"]] == [2000, 1000, 1500]
    assert summary["parameters"]["k"]["value"] == pytest.approx(1, abs=0.06)
    assert "sigma:x" in run("show", "fit", "--csv")[1] and "tabular" in run("show", "fit", "--latex")[1]


def test_queries_print_what_python_returns():
    fit, x, at = ff.load("fit"), [0.5, 1, 9], ["--at", "points.csv"]
    assert list(table("density", "fit", "--time", 0.7, *at)["density"]) == list(fit.density(x, 0.7))
    assert list(table("drift", "fit", *at)) == ["x", "drift:x"]
    assert list(table("drift", "fit", *at, "--band")["low:drift:x"]) == list(fit.drift_band(x).low[:, 0])
    assert list(table("potential", "fit", *at, "--band")["supported"]) == [1, 1, 0]
    assert list(table("stationary", "fit", *at)["density"]) == list(fit.stationary_density(x))
    assert list(table("sample", "fit", "--time", 2, "-n", 5, "--seed", 3)["x"]) == list(fit.sample(5, 2, seed=3)[:, 0])
    assert list(table("share", "fit", "--region", "x>1")["high"]) == list(fit.share("x>1", [0.1, 0.5, 1]).high)
    fates = ["fates", "fit", *at, "--region", "-1 < x < 1", "--time", 1]
    assert list(table(*fates)["probability"]) == list(fit.fates(x, "-1 < x < 1", 1).probability)
    assert set(table(*fates, "--paths", 2)["path"]) == {1, 2}


def test_the_default_folder_is_always_new():
    for _ in range(2):
        assert run("fit", "data.csv", *FIT, "--no-report")[0] == 0
    assert ff.load("data-fit").parameters == ff.load("data-fit-2").parameters


def test_a_failed_fit_exits_3_and_never_replaces_a_good_one(monkeypatch):
    ff.load("fit").save("good", report=False)
    before = {path: path.read_bytes() for path in Path("good").iterdir()}
    estimate = Plan.estimate

    def diverge(plan, problem):
        found = estimate(plan, problem)
        return dataclasses.replace(found, coefficients=found.coefficients * np.nan, converged=False)

    monkeypatch.setattr(Plan, "estimate", diverge)
    status, out, err = run("fit", "data.csv", *FIT, "--out", "good", "--force", "--json")
    assert (status, json.loads(out)["verdict"]) == (3, "failed") and "earlier result in good is kept" in err
    assert {path: path.read_bytes() for path in Path("good").iterdir()} == before
    assert sorted(os.listdir("good-failed")) == ["report.html", "summary.json"]
    assert "failed" in run("show", "good-failed")[1].lower()
    assert run("sample", "good-failed", "--time", 1, "-n", 1)[0] == 2
    assert run("fit", "data.csv", *FIT, "--out", "good-failed", "--force", "--no-report")[0] == 3
    assert os.listdir("good-failed") == ["summary.json"]


def test_a_fit_is_saved_though_nobody_reads_its_output():
    unread, pipe = os.pipe()
    os.close(unread)
    words = [sys.executable, "-m", "fokkerfit", "fit", "data.csv", *FIT, "--where", "x > -50", "--no-report"]
    done = subprocess.run(
        [*words, "--out", "piped"], stdout=pipe, stderr=pipe, env=os.environ | {"FOKKERFIT_CACHE": ""}
    )
    assert done.returncode == 0 and ff.load("piped").parameters["k"].value == pytest.approx(1, abs=0.06)
    assert subprocess.run([*words, "--out", "piped"], stdout=pipe, stderr=pipe).returncode == 2
    os.close(pipe)


@pytest.mark.parametrize(
    "redirection, status, has_table, message",
    [(">&-", 0, False, ""), ("2>&- <&-", 0, True, ""), (">/dev/full", 2, False, "error: No space left on device\n")],
)
def test_a_closed_stream_is_harmless_and_a_full_one_is_an_error(redirection, status, has_table, message):
    if "full" in redirection and not os.path.exists("/dev/full"):
        pytest.skip("this system has no /dev/full")
    line = f'"$0" -m fokkerfit inspect data.csv {redirection}'
    done = subprocess.run(["sh", "-c", line, sys.executable], capture_output=True, text=True)
    assert (done.returncode, "snapshots: 3" in done.stdout, done.stderr) == (status, has_table, message)


def test_compare_takes_repeated_options_as_rivals():
    status, out, _ = run("compare", "data.csv", "--drift", "poly:0", "--drift", "-k*x", "--workers", 1, "--json")
    assert status == 0
    assert [entry["name"] for entry in json.loads(out)["models"]] == ["-k*x, brownian", "poly:0, brownian"]


def test_groups_are_tabulated_and_saved_apart_and_a_failed_one_replaces_none(home):
    header, *rows = (home / "data.csv").read_text().splitlines()
    (home / "two.csv").write_text("\n".join([f"{header},strain", *(f"{r},{'ab'[i % 2]}" for i, r in enumerate(rows))]))
    status, out, _ = run("fit", "two.csv", *FIT, "--group", "strain", "--workers", 1, "--no-report")
    assert status == 0 and "difference from a" in out
    assert run("show", "two-fit")[1] == out
    assert ff.load("two-fit/2-b").summary["snapshots"][0]["n"] == 1000

    earlier = (home / "two-fit/2-b/model.npz").read_bytes()
    fits = {"a": ff.load("two-fit/1-a")}
    failure = {"b": ff.load("two-fit/2-b").summary | {"verdict": "failed"}}
    GroupFits(fits, failure, json.loads(run("show", "two-fit", "--json")[1])).save("two-fit", force=True, report=False)
    assert (home / "two-fit/2-b/model.npz").read_bytes() == earlier
    assert json.loads(run("show", "two-fit", "--json")[1])["groups"][1]["folder"] == "2-b-failed"
    assert os.listdir("two-fit/2-b-failed") == ["summary.json"]


def test_a_column_that_looks_like_a_spreadsheet_formula_stays_text(home):
    fit = ff.fit(ff.Snapshots(ff.read("data.csv"), ["=A1"]), drift="poly:1", method="grid")
    fit.save("odd", report=False)
    (home / "odd.csv").write_text(run("sample", "odd", "--time", 1, "-n", 3)[1])
    assert list(table("density", "odd", "--time", 1, "--at", "odd.csv")) == ["'=A1", "density"]


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("fit data.csv --out fit", "--force"),
        ("fit data.csv --out data.csv/fit", "is a file"),
        (f"fit data.csv --out a/{'b' * 300}", "too long"),
        ("show a\0b", "no path can hold"),
        ("fit data.csv --drift a*x+ ", "Cannot read the formula"),
        ("fit data.csv --fix sigma:X=1", "Did you mean 'sigma:x'"),
        ("fit data.csv --fix alpha", "NAME=VALUE"),
        ("fit data.csv --fix sigma:x=big", "finite number"),
        ("fit data.csv --bound sigma:x=1", "LOW,HIGH"),
        ("fit data.csv --span 1", "two numbers"),
        ("fit data.csv --noise levy --noise brownian", "compare"),
        ("fit data.csv --tune nonsense=1", "nonsense"),
        ("fit data.csv --group dose", "dose"),
        ("density fit --time -1 --at points.csv", "--span"),
        ("density fit --time soon --at points.csv", "not a time"),
        ("density nowhere --time 1 --at points.csv", "no saved fit"),
        ("sample fit --time 1 -n 0", "1 or more"),
        ("show data.csv", "not a saved fit"),
        ("simulate --times 1 -n 5 --initial point(0) --drift -k*x", "--fix k=1"),
        ("compare data.csv --noise levy", "two rivals"),
    ],
)
def test_bad_input_exits_2_with_the_remedy(words, remedy):
    status, out, err = run(*words.split())
    assert (status, out) == (2, "")
    assert remedy in err


def test_help_and_show_do_not_import_jax():
    code = "import sys; from fokkerfit._cli import main; main(['fit', '--help']); main(['show', 'fit'])"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'jax' not in sys.modules"], check=True, capture_output=True)


def test_a_fresh_process_fits_in_double_precision_and_changes_no_setting():
    code = (
        "import jax, fokkerfit as ff; before = dict(jax.config.values); "
        "fit = ff.fit('data.csv', drift='-k*x', method='grid'); "
        "assert fit.drift([1.0]).dtype == 'float64' and dict(jax.config.values) == before; "
        "print(fit.parameters['k'].value)"
    )
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert (float(done.stdout), done.stderr) == (pytest.approx(ff.load("fit").parameters["k"].value, rel=1e-9), "")


def test_the_printed_summary_has_a_line_for_each_parameter(home):
    firsts = {line.split()[0] for line in (home / "printed.txt").read_text().splitlines() if line.strip()}
    assert {"Verdict:", "k", "sigma:x"} <= firsts
