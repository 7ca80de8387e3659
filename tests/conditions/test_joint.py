"""One fit over several conditions."""

import jax
import numpy as np
import pandas as pd
import pytest
from plates import FORMULA, RESPONSE, dose_response, plate, response, states

import fokkerfit as ff
from fokkerfit._cli import main
from fokkerfit._infer.conditions import parts_of
from fokkerfit._infer.problem import scaled_problem

QUICK = {"trust": "all", "workers": 1}
LINEAR = {"drift": "-k*x", "condition": "strain", **QUICK}


def strains(rates=(1, 2), rows=1500, seed=0, first=(2,), times=((0, 0.3, 1), (0, 0.3, 1))):
    courses = {name: (lambda x, k=k: -k * x, 0.6, own) for name, k, own in zip(("wt", "ko"), rates, times, strict=True)}
    return plate("strain", courses, rows, np.random.default_rng(seed), first)


@pytest.fixture(scope="module")
def doses():
    return dose_response(1000, np.random.default_rng(0), (0, 1, 3, 10))


@pytest.fixture(scope="module")
def joint(doses):
    return ff.fit(doses, drift=FORMULA, condition="dose", same_start=True)


def test_a_dose_response_is_recovered_and_predicts_another_dose(joint, recovers, tmp_path):
    recovers(joint, RESPONSE)
    assert "dose" not in joint.parameters and joint.covariance.shape == (4, 4)
    new = ff.load(joint.save(tmp_path)).given(dose=2)
    true, band = (
        np.mean(states(response(2), 0.6, [-0.5], 1, 100_000, np.random.default_rng(0)) > 0.5),
        new.share("x > 0.5", 1),
    )
    assert abs(band.value - true) < band.high - band.low < 0.03
    assert new.parameters["dose"].value == 2 and new.verdict == "ok" and "drift" in new.plot()
    assert "outside the data's 0 to 10" in joint.given(dose=20).summary["warnings"][0]
    assert ff.simulate(joint.given(dose="3.0").model, "point(0)", [5], 2000)[5].mean() == pytest.approx(1.33, abs=0.06)
    assert "dose=10" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_conditions_that_share_nothing_fit_as_they_do_apart():
    """The second route for the estimates, their errors, and the errors of a share."""
    data = strains(times=((0, 0.3, 1), (0.2, 0.5, 0.8)))
    together = ff.fit(data, **LINEAR, each=["k", "sigma:x"])
    for name, alone in ff.fit_groups(data, drift="-k*x", group="strain", method="grid", **QUICK).items():
        own = together.given(strain=name)
        for key, expected in alone.parameters.items():
            assert own.parameters[key] == together.parameters[f"{key}[{name}]"]
            assert own.parameters[key].value == pytest.approx(expected.value, abs=0.15 * expected.stderr)
            assert own.parameters[key].stderr == pytest.approx(expected.stderr, rel=0.05)
        widths = [np.ptp(each.share("x > 1", 0.6)[1:3]) for each in (own, alone)]
        assert widths[0] == pytest.approx(widths[1], rel=0.05)
    assert "parameters" in together.plot() and "sigma:x dB" in str(together)


def test_labels_stay_text_in_the_report_and_the_figures(tmp_path):
    data = strains(rows=300).replace({"wt": "<b>wt", "ko": r"$\k$"})
    fit = ff.fit(data, **LINEAR, each="k")
    assert "<b>wt" not in (fit.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    assert all(figure._repr_png_() for figure in fit.plot().values())


def test_each_condition_has_its_own_value_of_a_polynomials_term():
    data = ff.read(strains(rows=50), labels=["strain"])
    with jax.enable_x64():
        problem = scaled_problem(
            data, ff.Model("poly:3", noise="brownian+levy", condition="strain", each=["drift:x:x", "epsilon:x"])
        )
        joint = np.random.default_rng(0).uniform(0.5, 1.5, problem.equation.size)
        values = problem.parameter_map.named(joint)
        for part in parts_of(problem):
            for name, value in part.problem.parameter_map.named(part.coefficients(joint)).items():
                assert value == pytest.approx(values[part.condition.own.get(name, name)], rel=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"same_start": True}, {"measurement_noise": 0.1}], ids=["restart", "same start", "cohort"]
)
@pytest.mark.slow
def test_simulation_fits_conditions_in_three_dimensions(options, recovers):
    data = strains(rows=1000, first=(2, -1, 1))
    data[list("xyz")] += np.random.default_rng(1).normal(0, options.get("measurement_noise", 0), (len(data), 3))
    model = {"drift": ["-k*x", "-k*y", "-k*z"], "sigma": "isotropic", "each": "k", "trust": "all" if options else ""}
    fit = ff.fit(data, **LINEAR | model | options)
    recovers(fit, {"k[wt]": 1, "k[ko]": 2, "sigma": 0.6})
    assert fit.given(strain="ko").sample(4000, 0.6)[:, 0].mean() == pytest.approx(2 * np.exp(-1.2), abs=0.04)
    assert options or fit.summary["audit"]["batch"]["p"] > 0.005


@pytest.mark.slow
def test_the_audit_finds_what_all_conditions_suffer_and_the_advice_mends_it(doses, recovers):
    noisy = doses.assign(x=doses.x + np.random.default_rng(0).normal(0, 0.25, len(doses)))
    fit = ff.fit(noisy, drift=FORMULA, condition="dose", trust="growth,batch,clock,variation")
    assert fit.summary["audit"]["measurement_noise"]["status"] == "warn"
    assert fit.parameters["c"].wide_low < 0.5 < fit.parameters["c"].wide_high and fit.parameters["c"].high < 0.5


def test_every_well_has_batch_effects_of_its_own(doses, recovers):
    wells = doses.groupby(["dose", "time"]).ngroup().to_numpy()
    shifted = doses.assign(x=doses.x + np.random.default_rng(0).normal(0, 0.05, 20)[wells])
    fit = ff.fit(shifted, drift=FORMULA, condition="dose", batch="shift", **QUICK)
    recovers(fit, RESPONSE | {"batch:shift:x": 0.05}, most=0.3)


def test_a_control_at_rest_is_harmless_unless_it_has_its_own_clock():
    rng = np.random.default_rng(1)
    resting = pd.concat(
        pd.DataFrame({"time": t, "x": rng.normal(0, 0.18**0.5, 1500), "strain": "ko"}) for t in (0, 0.3, 1)
    )
    data = pd.concat([strains().query("strain == 'wt'"), resting])
    assert ff.fit(data, **LINEAR, each="k").verdict == "ok"
    fit = ff.fit(data, **LINEAR, each=["k", "sigma:x"])
    assert "strain=ko" in fit.checks["identifiable"].message
    assert {name for name, own in fit.parameters.items() if own.stderr is None} == {"k[ko]", "sigma:x[ko]"}


@pytest.mark.slow
def test_what_differs_is_found_by_compare_and_warned_of_by_the_fit():
    found = ff.compare(strains(), drift="-k*x", condition="strain", workers=1)
    assert found.best == "each k" and len(found.models) == 4
    assert found.summary["models"][-1]["checks"]["goodness_of_fit"]["status"] == "warn"


def test_different_starts_are_a_misfit_under_same_start():
    data = pd.concat([strains().query("strain == 'wt'"), strains(first=(1.8,)).query("strain == 'ko'")])
    for method in ("grid", "simulation"):
        assert (
            ff.fit(data, **LINEAR, each="k", same_start=True, method=method).checks["goodness_of_fit"].status == "warn"
        )


@pytest.mark.slow
def test_the_other_kinds_of_interval_agree_with_the_standard_one():
    data = strains(rows=900).assign(well=lambda table: np.arange(len(table)) % 3)
    standard, profile, wells = (
        ff.fit(data, **LINEAR, each="k", columns="x", **options).parameters["k[ko]"]
        for options in ({}, {"intervals": "profile"}, {"replicate": "well"})
    )
    assert (profile.low, profile.high) == pytest.approx((standard.low, standard.high), abs=0.2 * standard.stderr)
    assert 0.99 < (wells.high - wells.low) / (standard.high - standard.low) < 6


def test_workers_change_nothing(monkeypatch):
    monkeypatch.setattr("fokkerfit._fit.verb._WORTH_WORKERS", 0)
    here = ff.fit(strains(), **LINEAR, each="k")
    monkeypatch.setattr("fokkerfit._infer.grid.criterion.layout", None)  # so this process cannot do the work
    assert ff.fit(strains(), **LINEAR | {"workers": 2}, each="k").parameters["k[ko]"][:2] == pytest.approx(
        here.parameters["k[ko]"][:2]
    )


def test_a_label_that_becomes_an_unknown_is_named(doses):
    fit = ff.fit(doses.query("dose == 1"), drift="dose - c*x^3", columns="x", method="grid", **QUICK)
    assert fit.verdict == "warning" and "dose is a column of the data" in fit.summary["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": "-strain*x", "condition": "strain"}, "'ko' is not a number"),
        ({"drift": "k*dose - x", "each": "k"}, r"dose=0 the formulas do not depend on k.*k\[0\]"),
        ({"each": "kk"}, "Did you mean 'K'|not a parameter"),
        ({"each": "c", "fix": {"c": 1}}, "both fixed"),
        ({"each": "c", "fix": {"c[7]": 1}}, "no parameter of a condition"),
        ({"fix": {"dose": 1}}, "is a label"),
        ({"condition": None, "same_start": True}, "needs conditions"),
        ({"where": "dose = 1"}, "one condition only"),
        ({"where": "time = 2"}, "one snapshot"),
        ({"method": "pinn"}, "several conditions"),
        ({"growth": "g", "sizes": dict.fromkeys((0, 0.3, 0.7, 1.2, 2), 1)}, "every condition"),
        ({"hold_out": "dose=1"}, "same_start"),
        ({"hold_out": "dose=7"}, "no condition dose=7"),
        ({"hold_out": "dose=1", "same_start": True, "drift": "-k*x"}, "No formula reads dose"),
        ({"replicate": "strain"}, "lacks dose="),
    ],
)
def test_bad_input_is_refused_before_any_fit(doses, options, message):
    data = doses.assign(strain=np.where(doses.dose > 2, "wt", "ko"))
    with pytest.raises(ff.InputError, match=message):
        ff.fit(data, **{"drift": FORMULA, "condition": "dose", "columns": "x"} | options)


def test_a_question_needs_a_condition_that_is_known_or_can_be_predicted(joint, tmp_path, capsys):
    folder = str(joint.save(tmp_path, report=False))
    assert main(["sample", folder, "--time", "1", "-n", "3"]) == 2 and "--condition dose=10" in capsys.readouterr().err
    assert main(["share", folder, "--region", "x > 0", "--condition", "dose=2"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 6
    assert main(["show", folder, "--condition", "dose=3"]) == 0 and "for dose = 3" in capsys.readouterr().out
    for labels, message in (({"dose": "high"}, "only a number"), ({"does": 1}, "needs a value for 'dose'")):
        with pytest.raises(ff.InputError, match=message):
            joint.given(labels)
    with pytest.raises(ff.InputError, match="several conditions"):
        ff.simulate(joint.model, "point(0)", [1], 10)
