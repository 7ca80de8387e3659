"""Each cause is named where it shows, bounded or called untestable where it does not, and mended by the advice."""

import csv
import io

import jax
import numpy as np
import pytest
from audit import SYSTEMS, advised
from laboratory import ARTEFACTS, snapshots

import fokkerfit as ff
from fokkerfit._cli import main
from fokkerfit._infer.artefacts import Birth
from fokkerfit._infer.estimate import Estimate
from fokkerfit._infer.plan import plan_for
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._report.exports import parameters_csv, parameters_latex


def fitted(name, artefact="clean", size=0.0, rows=5000, **changes):
    is_timing = artefact == "timing"  # random errors may happen to be small, or to look like another clock's pace
    data = snapshots(SYSTEMS[name], "clean" if is_timing else artefact, size, rows, np.random.default_rng(0))
    data = {time + is_timing * size * (-1) ** index: rows for index, (time, rows) in enumerate(data.items())}
    return data, ff.fit(data, **SYSTEMS[name].options | changes)


def statuses(fit):
    return {cause: finding["status"] for cause, finding in fit.summary["audit"].items()}


@pytest.mark.parametrize("artefact", ["noise", "growth", "batch", "bleaching", "timing", "gate", "junk", "rate"])
def test_a_plain_artefact_is_named_and_the_advice_mends_it(artefact):
    cause, _, size = ARTEFACTS[artefact]
    data, fit = fitted("well", artefact, size)
    blamed = [each for each, status in statuses(fit).items() if status == "warn"]
    assert fit.verdict == "warning" and cause in blamed and len(blamed) <= 3
    assert "richer drift" not in fit.checks["goodness_of_fit"].message
    advice = advised(fit.summary["audit"][cause]["message"])
    mended = ff.fit(data, **SYSTEMS["well"].options | advice, trust="all")
    assert mended.verdict == "ok"
    for name, true in SYSTEMS["well"].truth.items():
        own, (low, high) = mended.parameters[name], fit.summary["audit"][cause]["intervals"][name]
        assert abs(own.value - true) < 3.5 * own.stderr and low < own.value < high


@pytest.fixture(scope="module")
def unseen():
    """Linear growth leaves a normal law normal. The scatter that chance gives to this seed is left out."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Estimate, "scatter", None)
        return fitted("linear", "growth", 0.3)


def test_what_cannot_be_seen_is_untestable_and_within_the_wide_interval(unseen):
    fit, m = unseen[1], unseen[1].parameters["m"]
    assert fit.verdict == "ok" and statuses(fit)["growth"] == "untestable" and statuses(fit)["outliers"] == "pass"
    assert m.wide_low < 0 < m.low - m.stderr and m.wide_high - m.wide_low < 9 * (m.high - m.low)
    assert (
        "Untestable:" in str(fit).split("\n\n")[0] and "m could be off by" in fit.summary["audit"]["growth"]["message"]
    )
    assert len(m) == 5  # programs unpack it


def test_the_first_order_move_is_that_of_the_models_own_option(unseen):
    with jax.enable_x64():
        problem = scaled_problem(ff.Snapshots(unseen[0]), ff.Model("-k*(x - m)"))
        estimate = plan_for([problem], "grid").estimate(problem)
        pull = estimate.solution.scores([Birth(0, 1)]).of(np.arange(1))
    scaling = problem.equation.scaling
    moves = problem.parameter_map.jacobian(estimate.coefficients) @ pull.moves[:, 0]
    move = moves[problem.parameter_map.names.index("m")] * 0.1 * scaling.scale[0] * scaling.duration
    other = ff.fit(unseen[0], **SYSTEMS["linear"].options, growth="0.1*x", trust="all").parameters["m"]
    assert abs(move) > other.stderr and other.value - unseen[1].parameters["m"].value == pytest.approx(move, 0.05)


def test_trust_narrows_the_wide_intervals(unseen):
    data, fit = unseen
    less, none = (ff.fit(data, **SYSTEMS["linear"].options, trust=trust) for trust in ("growth, clock", "all"))
    assert statuses(less)["clock"] == "trusted" and set(statuses(none).values()) == {"trusted"}
    assert fit.parameters["m"].wide_low < less.parameters["m"].wide_low < none.parameters["m"].low
    assert none.parameters["m"].wide_low is None and none.derive("tau: 1/k")["tau"].wide_high is None
    with pytest.raises(ff.InputError, match="Did you mean 'growth'"):
        ff.fit(data, trust="grwth")


def test_the_wide_intervals_reach_the_page_the_exports_and_the_terminal(unseen, tmp_path, capsys):
    fit = ff.load(unseen[1].save(tmp_path / "fit"))
    row = next(row for row in csv.DictReader(io.StringIO(parameters_csv(fit.summary))) if row["parameter"] == "m")
    assert float(row["wide_low"]) == fit.parameters["m"].wide_low
    assert main(["show", str(tmp_path / "fit")]) == 0
    page = (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    for text in (capsys.readouterr().out, parameters_latex(fit.summary), fit._repr_html_(), page):
        assert "wide interval" in text
    assert "Error budget" in page and "cannot rule out growth" in page


def test_a_wrong_equation_is_not_blamed_on_an_artefact():
    _, fit = fitted("well", drift="-k*(x - m)", rows=10_000)
    assert "warn" not in statuses(fit).values() and "richer drift" in fit.checks["goodness_of_fit"].message


def test_a_term_that_noise_has_made_does_not_pass():
    _, fit = fitted("well", "noise", 0.2, 10_000, drift="a*x - b*x^3 + q*x^5")
    q = fit.parameters["q"]
    assert q.low > 0 and statuses(fit)["measurement_noise"] == "warn" and q.wide_low < 0.01


def test_a_stated_cause_is_modelled_and_the_others_are_still_audited():
    _, fit = fitted("well", "junk", 0.02, measurement_noise=0.01, window="x=-20,")
    assert [statuses(fit)[cause] for cause in ("measurement_noise", "window", "outliers")] == ["modelled"] * 2 + [
        "warn"
    ]


@pytest.mark.slow
def test_above_two_dimensions_batches_are_found_and_their_option_is_advised():
    _, fit = fitted("ring 5D", "batch", 0.05, 1000)
    assert statuses(fit)["batch"] == "warn" and "skipped" not in statuses(fit).values()
    assert advised(fit.summary["audit"]["batch"]["message"]) == {"batch": "shift,gain"}
    assert all(
        fit.parameters[name].wide_low < true < fit.parameters[name].wide_high
        for name, true in SYSTEMS["ring 5D"].truth.items()
    )


def test_with_too_many_columns_the_audit_is_said_to_be_skipped(monkeypatch):
    monkeypatch.setattr("fokkerfit._audit.verdicts._MOST_COLUMNS", 0)
    _, fit = fitted("linear", rows=500, trust="growth,batch,clock,measurement_noise")
    assert "Not audited: window, outliers, variation." in " ".join(str(fit).split())


def test_a_term_that_faint_noise_could_have_made_is_not_vouched_for():
    """No test finds this noise, and the linear step bounds it at 0.14, which leaves half of q. That is truly 0."""
    data = snapshots(SYSTEMS["well"], "noise", 0.2, 10_000, np.random.default_rng([14, 102]))
    fit = ff.fit(data, **SYSTEMS["well"].options, sigma="s*exp(q*x^2)")
    q, finding = fit.parameters["q"], fit.summary["audit"]["measurement_noise"]
    assert q.wide_low < 0 < q.low
    assert finding["status"] == "untestable" and "With that, q =" in finding["message"]


def test_a_comparison_weighs_outliers_against_jumps():
    data = snapshots(SYSTEMS["linear"], "junk", 0.02, 1000, np.random.default_rng(0))
    rivals = [ff.Model("-k*x"), ff.Model("-k*x", noise="levy")]
    found = ff.compare(data, rivals, workers=1)
    assert "levy" in found.best
    assert "explains the data as well: -k*x, brownian, with outliers" in found.summary["conclusion"]
