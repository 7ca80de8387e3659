"""The paper's cases as data, their scoring, and the command."""

import json
import math

import jax
import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._cli import main
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._studies.reproduce import data, tables
from fokkerfit._studies.reproduce.cases import all_cases, select
from fokkerfit._studies.reproduce.scores import score_case, score_run
from fokkerfit._studies.reproduce.study import jobs_for, plans_for

CASES = all_cases()


def names(*patterns):
    return [case.name for case in select(patterns)]


def record(values):
    parameters = {name: {"value": value, "low": value - 0.02, "high": value + 0.02} for name, value in values.items()}
    return {"verdict": "ok", "seconds": 1.0, "parameters": parameters}


def test_selection_by_name_beginning_and_glob():
    assert names("known-levy-1x100") == ["known-levy-1x100-density"]
    assert names("5d") == ["5d-brownian-7-cubic", "5d-brownian-7-odd"]
    assert names("*refined", "1d-mixed-3-r") == ["1d-mixed-3-refined", "1d-mixed-4-refined"]
    assert len(names("losses")) == 16
    assert len(names()) == len(names("*")) == len(CASES) - 16


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("1d-brownian-early-cubic", 0.158),
        ("1d-mixed-4-cubic", 0.292),
        ("coupled-brownian-5-formula", 0.031),
        ("coupled-levy-5-neural", 0.737),
        ("2d-levy-4-cubic", 0.081),
    ],
)
def test_the_papers_errors_follow_from_its_estimates(name, error):
    assert tables.describe(CASES[name])["paper_error"] == pytest.approx(error, abs=5e-4)


def test_every_case_scores_just_its_unknowns_and_is_told_none_of_them():
    rng = np.random.default_rng(0)
    for case in CASES.values():
        experiment = case.experiment
        snapshots = ff.Snapshots({t: rng.normal(size=(40, experiment.dimension)) for t in experiment.times})
        model = ff.Model(**experiment.model)
        with jax.enable_x64(True):
            unknowns = set(scaled_problem(snapshots, model).parameter_map.names) - set(model.fix)
        assert unknowns == set(case.truth), case.name
        assert not (model.start or model.bound or model.initial)


def test_the_true_drifts_are_the_papers():
    with jax.enable_x64(True):
        well = data.true_drift(CASES["2d-levy-4-neural"].experiment.system, np.array([[2.0, -0.5]]))
        coupled = data.true_drift(CASES["coupled-brownian-5-formula"].experiment.system, np.array([[1.0, 0.0]]))
    np.testing.assert_allclose(well, [[-6, -0.375]])
    np.testing.assert_allclose(coupled, [[-4.25, -7.75]])


def test_first_seeds_come_first_and_refined_cases_keep_their_method():
    jobs = jobs_for(plans_for(select(["1d-mixed-3", "5d"]), None, None, None))
    seeds = [seed for _, _, seed in jobs.values()]
    assert seeds == sorted(seeds) and len(seeds) == 20 + 20 + 10 + 1 + 1
    assert [jobs[f"1d-mixed-3-{fit}, seed 0"][1] for fit in ("cubic", "refined")] == ["pinn", "auto"]


def test_the_coupled_models_swap_is_no_error_but_half_a_swap_is():
    case = CASES["coupled-levy-7-formula"]
    swapped = score_run(case, 0, record({**case.truth, "l0": -0.5, "l1": -0.5, "l2": 1.03, "l3": 1.0}))
    assert swapped["error"] == pytest.approx(0.03)
    assert (swapped["covered"], swapped["intervals"]) == (5, 6)
    assert score_run(case, 0, record({**case.truth, "l0": -0.5, "l2": 1.0}))["error"] == 1.5


def test_failed_runs_and_a_bad_drift_count_against_a_target():
    case = CASES["1d-brownian-late-neural"]
    good, bad = (score_run(case, 0, record({"sigma:x": 1.01}) | {"drift_error": error}) for error in (0.1, 0.2))
    failed = score_run(case, 1, {"verdict": "failed", "seconds": 1.0})
    assert score_case(case, "pinn", 3, [good, good, failed])["met"]
    assert score_case(case, "pinn", 1, [bad])["met"] is False
    score = score_case(case, "pinn", 3, [good, failed, failed])
    assert score["met"] is False and math.isinf(score["error"])
    assert "missed" in tables.report([score]) and "3 of 10" in tables.report([score], markdown=True)


def test_list_and_bad_requests_run_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", "--list", "--json"]) == 0
    assert [entry["case"] for entry in json.loads(capsys.readouterr().out)] == list(CASES)
    monkeypatch.setenv("FOKKERFIT_CACHE", "")
    requests = {"1d-brownain": "--list", "--seeds 0": "seeds", "--method pin": "pinn", "--finished": "no finished fit"}
    for words, cause in requests.items():
        assert main(["reproduce", *words.split()]) == 2
        assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_command_scores_draws_and_resumes(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("FOKKERFIT_CACHE", "")
    words = ["reproduce", "1d-brownian-late-cubic", "known-brownian-3x100", "--method", "grid", "--json"]
    words += ["--out", str(tmp_path), "--workers", "1"]

    def scores(*more):
        assert main([*words, *more]) == 0
        return json.loads(capsys.readouterr().out)["cases"]

    known, cubic = first = scores("--seeds", "1")
    assert 0 < known["density_errors"]["0.3"] < 0.2 and set(known["kde_errors"]) == {"0.1", "0.3", "0.5"}
    assert 0 < cubic["error"] < 0.2 and cubic["intervals"] == 5
    assert cubic["parameters"]["drift:x:x"]["paper"] == 0.9638
    assert "| `1d-brownian-late-cubic` | grid | 1 of 20 | 0.036 |" in (tmp_path / "results.md").read_text()
    assert (tmp_path / "figures" / "known-brownian-3x100-density.png").read_bytes().startswith(b"\x89PNG")
    assert len(list((tmp_path / "data").glob("*-draw0-*.npy"))) == 6
    # The same seconds show that nothing ran again.
    assert [score["runs"] for score in scores("--seeds", "3", "--finished")] == [score["runs"] for score in first]
