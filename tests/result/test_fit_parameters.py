import dataclasses
import json

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._infer.plan import Plan
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._result.parameters import Uncertainty, tabulate


def test_estimates_and_errors_are_in_the_users_units(fit, truth):
    for name, value in {"k": truth.rate, "m": truth.centre, "sigma:x": truth.sigma}.items():
        parameter = fit.parameters[name]
        assert abs(parameter.value - value) < 3.5 * parameter.stderr < 0.1 * value
        assert parameter.high - parameter.low == pytest.approx(3.92 * parameter.stderr, rel=0.01)
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx([entry.stderr for entry in fit.parameters.values()])


def test_the_summary_is_strict_json_and_a_copy(fit):
    summary = fit.summary
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert set(summary["checks"]) == {"converged", "numerical_error", "identifiable", "goodness_of_fit"}
    assert "counting error only" in summary["intervals"]["note"]
    summary["parameters"].clear()
    assert len(fit.parameters) == 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.model = None


def test_a_fixed_value_is_exact_and_an_interval_keeps_its_bound(data):
    fit = ff.fit(data, drift="-k*(x - m)", fix={"sigma:x": 2.1}, bound={"k": (0.12, 1)}, method="grid")
    assert fit.parameters["sigma:x"] == (2.1, None, None, None, True)
    assert not fit.covariance[2].any() and not fit.covariance[:, 2].any()
    assert fit.parameters["k"].low == 0.12 < fit.parameters["k"].high


def test_an_amplitude_at_zero_has_the_interval_of_its_variance(data):
    problem = scaled_problem(data, ff.Model(drift="0"))
    unit = problem.parameter_map.values(np.ones(1))[0]
    sigma = tabulate(problem, np.zeros(1), Uncertainty(np.array([[0.04]])), ())[0]["sigma:x"]
    assert (sigma.low, sigma.stderr, sigma.high) == pytest.approx((0, 0.2 * unit, 0.28 * unit), rel=1e-3)


def test_unidentified_parameters_get_no_error_bars_and_no_bands(data):
    fit = ff.fit(data, drift="-a*b*(x - m)", method="grid")
    assert fit.verdict == "warning"
    assert fit.parameters["a"][1:] == (None, None, None, False)
    assert np.isnan(fit.covariance[0, 0])
    assert np.isnan(fit.drift_band([55.0]).low).all()


def test_diffusion_is_half_sigma_sigma_transposed(plane_fit):
    found = plane_fit.summary["diffusion"]
    for name, value in {"D:u": 0.5, "D:v-1": 12.5, "D:u:v-1": 1.5}.items():
        assert abs(found[name]["value"] - value) < 3.5 * found[name]["stderr"] < 0.3 * value


def test_the_fitted_model_can_be_simulated(fit, neural_fit, truth):
    for model in (fit.model, neural_fit.model):
        assert model.span is None and model.columns == ("x",)
        cloud = ff.simulate(model, "normal(62, 2)", [10], 20_000)[10]
        assert (cloud.mean(), cloud.std()) == pytest.approx(truth.moments(10), abs=0.25)


def test_a_failed_fit_raises_with_its_summary(data, fit, monkeypatch):
    estimate = Plan.estimate

    def diverge(plan, problem):
        found = estimate(plan, problem)
        return dataclasses.replace(found, coefficients=found.coefficients * np.nan, converged=False)

    monkeypatch.setattr(Plan, "estimate", diverge)
    with pytest.raises(ff.FitError) as failure:
        ff.fit(data, drift="-k*(x - m)", method="grid")
    summary = json.loads(json.dumps(failure.value.summary, allow_nan=False))
    assert summary["verdict"] == "failed"
    assert summary["parameters"]["k"]["value"] is None


def test_a_held_out_snapshot_is_predicted_better_than_by_the_baselines(data, truth):
    summary = ff.fit(data, drift="-k*(x - m)", method="grid", hold_out=10).summary
    score = summary["hold_out"]
    assert [entry["time"] for entry in summary["snapshots"]] == [0, 4, 20]
    assert score["ks"] < 0.03 < min(entry["ks"] for entry in score["baselines"].values())
    gap = truth.moments(4)[0] - truth.moments(10)[0]
    assert score["baselines"]["previous snapshot"]["wasserstein"] == pytest.approx(gap, rel=0.05)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"drfit": "a*x"}, "Did you mean 'drift'"),
        ({"method": "gird"}, "Did you mean 'grid'"),
        ({"model": "a*x"}, "must be a Model"),
        ({"seed": -1}, "seed"),
        ({"hold_out": 0}, "before the span"),
        ({"hold_out": 7}, "no snapshot"),
        ({"intervals": "bootstrap:3"}, "resamples"),
        ({"replicate": "well"}, "no label"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_options_are_refused(data, keywords, words):
    with pytest.raises(ff.InputError, match=words):
        ff.fit(data, **keywords)
