"""`simulation` behind an instrument: one run from a fitted first law."""

import numpy as np
import pandas as pd
import pytest

import fokkerfit as ff


@pytest.mark.slow
def test_every_step_and_limit_at_once_in_three_dimensions(relaxing, recovers, tmp_path):
    def background(rng, count):
        return rng.gamma(4, 0.05, (count, 3)) + rng.normal(0, 0.1, (count, 1))

    def instrument(x, time, rng):
        y = x * np.array([np.exp(-0.2 * time), 1, 1]) + background(rng, len(x)) + rng.normal(0, 0.2, x.shape)
        y[:, 1] = y[:, 1].clip(max=2.5)
        y[:, 2] = np.round(y[:, 2] / 0.4) * 0.4
        return y[y[:, 0] > 0.1]

    options = {"measure": "x: x*exp(-fade*t)", "measurement_noise": 0.2, "saturate": "y=,2.5", "window": "x=0.1,"}
    data, control = (
        relaxing(instrument, 2000, times=(0, 0.4, 1.2), dimension=3),
        background(np.random.default_rng(7), 2000),
    )
    fit = ff.fit(ff.Snapshots(data), drift=["-k*x", "-k*y", "-k*z"], sigma="isotropic", background=control, **options)
    recovers(fit, {"k": 1, "sigma": 0.7, "fade": 0.2})
    assert fit.summary["method"] == "simulation" and fit.summary["model"]["resolution"] == {"z": pytest.approx(0.4)}

    fit = ff.load(fit.save(tmp_path / "fit"))
    assert "true state" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    for time in (0, 1.2):
        assert fit.sample(5000, time).std(axis=0) == pytest.approx(relaxing.law(time)[1], rel=0.1)
        assert fit.sample(5000, time, observed=True).std(axis=0) == pytest.approx(data[time].std(axis=0), rel=0.06)
    x = np.linspace(-1, 4, 201)
    assert fit.density(x, 1.2, columns=["x"], observed=True).sum() * 0.025 == pytest.approx(1, abs=0.05)


def test_it_agrees_with_the_exact_likelihood_on_a_gated_histogram(relaxing):
    def table(time, rows):
        values, counts = np.unique(np.round(rows[rows > 0.125] * 4) / 4, return_counts=True)
        return pd.DataFrame({"time": time, "x": values, "count": counts})

    data = pd.concat(table(*pair) for pair in relaxing(rows=5000, times=(0, 0.4, 1.2)).items())
    exact, other = (ff.fit(data, drift="-k*x", window="x=0.125,", method=method) for method in ("grid", "simulation"))
    assert exact.verdict == other.verdict == "ok"
    for name, own in other.parameters.items():
        assert 0.95 < own.stderr / exact.parameters[name].stderr < 1.6
        assert abs(own.value - exact.parameters[name].value) < 2 * own.stderr


@pytest.mark.slow
def test_it_tells_a_wrong_instrument(relaxing):
    data = ff.Snapshots(relaxing(lambda x, _, rng: x * rng.normal(1, 0.25, x.shape), times=(0.2, 0.5, 1.2)))
    model = ff.Model("-k*x", initial="normal(2, 0.3)", span=(0, 1.2))
    ranked = ff.compare(
        data,
        {"plain": model, "right": ff.Model(**vars(model) | {"measurement_noise": "r*x"})},
        method="simulation",
        workers=1,
    )
    right, plain = ranked.summary["models"]
    assert (right["name"], right["verdict"], plain["checks"]["goodness_of_fit"]["status"]) == ("right", "ok", "warn")
    assert right["parameters"]["r"]["value"] == pytest.approx(0.25, abs=0.015)
