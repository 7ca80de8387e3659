"""At the time limit the best fit so far is kept, and nothing is claimed that was not computed."""

import json
import time
from pathlib import Path

import numpy as np
import plates
import pytest

import fokkerfit as ff
from fokkerfit import _clock
from fokkerfit._cli import main
from fokkerfit._infer.engine import rounds

DATA = Path(__file__).parents[2] / "examples" / "double-well.csv"
WELL = {"drift": "a*x - b*x^3"}
SLOW = pytest.mark.slow


@pytest.fixture
def cut_at(monkeypatch):
    """Give the keywords of a call whose time runs out at the first message with these words, or at a later one."""
    now = [0.0]
    monkeypatch.setattr(_clock, "monotonic", lambda: now[0])

    def keywords(words, skipped=0, over=1000):
        heard, now[0] = [], 0.0

        def progress(message):
            heard.extend([message] * (words in message))
            now[0] = 100 + over if len(heard) > skipped else 0

        return {"time_limit": 100, "progress": progress}

    return keywords


def has_intervals(fit):
    return any(parameter.stderr for parameter in fit.parameters.values())


def test_a_limit_that_is_not_reached_changes_nothing():
    free, limited = ff.fit(DATA, **WELL), ff.fit(DATA, time_limit=1e6, **WELL)
    assert limited.parameters == free.parameters and limited.verdict == "ok"
    assert (free.summary["settings"]["time_limit"], limited.summary["settings"]["time_limit"]) == (None, 1e6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"method": "simulation"}, marks=SLOW),
        pytest.param({"method": "pinn"}, marks=SLOW),
        pytest.param({"method": "simulation", "measurement_noise": 0.05}, marks=SLOW),
        pytest.param({"vary": "a", "growth": "g*x", "batch": "shift"}, marks=SLOW),
    ],
)
def test_a_search_that_is_cut_short_can_be_saved_and_asked(cut_at, options, tmp_path):
    fit = ff.fit(DATA, **WELL, **options, **cut_at(": step"))
    assert fit.verdict == "warning" and "cut short the search" in fit.summary["warnings"][0]
    assert not has_intervals(fit) and fit.checks["converged"].status == "warn" and fit.summary["steps"] == 1
    assert fit.parameters["sigma:x"].value == pytest.approx(0.7, abs=0.3) and "no scatter" not in str(fit)
    share = ff.load(fit.save(tmp_path / "fit")).share("x > 0", fit.span[1])
    assert share.value == pytest.approx(np.mean(ff.read(DATA).points[-1] > 0), abs=0.15) and np.isnan(share.low)
    assert "time limit" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")


@SLOW
def test_each_condition_of_a_joint_fit_that_is_cut_short_can_be_asked(cut_at):
    data = plates.dose_response(500, np.random.default_rng(0), doses=(0, 10))
    fit = ff.fit(data, drift="u - c*x^3", condition="dose", each="u", **cut_at(": step"))
    low, high = (fit.given(dose=dose).sample(2000, 2.0).mean() for dose in (0, 10))
    means = data[data.time == 2].groupby("dose").x.mean().tolist()
    assert not has_intervals(fit) and [low, high] == pytest.approx(means, abs=0.15)


@SLOW
def test_the_paper_s_recipe_stops_too(cut_at):
    fit = ff.fit(DATA, method="paper", **WELL, **cut_at("Step "))
    assert 0 < fit.summary["steps"] < 20_000 and not has_intervals(fit)


def test_an_audit_that_is_cut_short_leaves_the_standard_intervals_only(cut_at):
    fit, whole = ff.fit(DATA, **WELL, **cut_at("audit")), ff.fit(DATA, **WELL)
    assert fit.parameters["a"][:4] == whole.parameters["a"][:4] and fit.parameters["a"].wide_low is None
    assert {finding["status"] for finding in fit.summary["audit"].values()} == {"skipped"}
    assert fit.verdict == "warning" and "cut short the audit" in fit.summary["warnings"][0]


def test_a_finished_search_has_a_little_overtime_for_its_intervals(cut_at):
    assert has_intervals(ff.fit(DATA, trust="all", **WELL, **cut_at("error bars", over=5)))
    late = ff.fit(DATA, trust="all", **WELL, **cut_at("error bars", over=50))
    assert not has_intervals(late) and "no intervals" in late.summary["warnings"][0]


def test_refits_that_are_cut_short_give_no_interval_and_no_score(cut_at):
    fit = ff.fit(DATA, intervals="bootstrap", hold_out="all", workers=1, **WELL, **cut_at("2 of 200"))
    assert fit.summary["intervals"]["kind"] == "standard" and fit.summary["hold_out"] is None
    assert "the standard ones" in fit.summary["warnings"][0] and "the hold-out" in fit.summary["warnings"][0]


def test_a_comparison_names_the_rivals_that_it_had_no_time_for(cut_at):
    rivals = {"linear": ff.Model(drift="poly:1"), "cubic": ff.Model(drift="poly:3")}
    summary = ff.compare(DATA, rivals, workers=1, **cut_at("1 of 2")).summary
    assert summary["best"] == "linear" and "may be the best: cubic" in summary["conclusion"]
    assert summary["models"][1]["score"] is None


def test_groups_that_had_no_time_are_named(cut_at):
    data = plates.dose_response(300, np.random.default_rng(0), doses=(0, 10))
    first, second = ff.fit_groups(data, group="dose", workers=1, **WELL, **cut_at("1 of 2")).summary["groups"]
    assert first["parameters"] and "time limit" in second["error"]


@SLOW
def test_a_discovery_that_is_cut_short_claims_no_term(cut_at):
    early, late = (ff.discover(DATA, **cut_at(words)) for words in (": step", "checking the choice"))
    assert len(early.parameters) == 7 and list(late.parameters) == ["drift:x:x", "drift:x:x^3", "sigma:x"]
    for fit in (early, late):
        assert not has_intervals(fit) and "terms" not in fit.summary and "choice of terms" in str(fit)


@SLOW
def test_workers_are_not_waited_for():
    began = time.monotonic()
    fit = ff.fit(DATA, intervals="bootstrap:20000", workers=2, time_limit=10, **WELL)
    assert time.monotonic() - began < 60 and "time limit" in fit.summary["warnings"][0]


def test_a_limit_before_any_estimate_is_an_error_without_a_traceback(tmp_path, capsys):
    assert main(["fit", str(DATA), "--time-limit", "1e-9", "--out", str(tmp_path / "fit")]) == 3
    assert "before there was any estimate" in capsys.readouterr().err and not (tmp_path / "fit").exists()


def test_the_command_line_records_its_limit(tmp_path, capsys):
    assert main(["fit", str(DATA), "--time-limit", "1e6", "--json", "--no-report", "--out", str(tmp_path / "fit")]) == 0
    assert json.loads(capsys.readouterr().out)["settings"]["time_limit"] == 1e6


@pytest.mark.parametrize("limit", [0, -1, "soon", True, float("nan"), float("inf")])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(ff.InputError, match="number of seconds"):
        ff.fit(DATA, time_limit=limit)


def test_a_slow_fit_says_so_at_its_first_step_and_names_the_cause(monkeypatch):
    messages, real = [], time.monotonic
    ff.fit(DATA, drift="poly:3", steps=2, trust="all", progress=messages.append)
    assert not any("minutes" in message for message in messages)
    monkeypatch.setattr(rounds, "monotonic", lambda: real() + 60)
    ff.fit(DATA, drift="neural", steps=2, trust="all", progress=messages.append)
    assert any("10 minutes or more" in message and "unknowns of --drift" in message for message in messages)
