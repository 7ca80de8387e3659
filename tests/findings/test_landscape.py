"""Derived quantities, zeros and barriers, against closed forms."""

import numpy as np
import pytest
from test_passage import known

import fokkerfit as ff


@pytest.fixture(scope="module")
def well(wells):
    return ff.fit(wells, drift="a*x - b*x^3")


def test_one_parameter_keeps_its_own_intervals(relaxation):
    k, found = relaxation.parameters["k"], relaxation.derive("tau: 1/k", "2*tau", "{D:x}", "c: pi")
    assert found["tau"][:4] == pytest.approx((1 / k.value, k.stderr / k.value**2, 1 / k.high, 1 / k.low))
    assert (found["2*tau"].wide_low, found["2*tau"].wide_high) == pytest.approx((2 / k.wide_high, 2 / k.wide_low))
    assert found["{D:x}"].high == pytest.approx(relaxation.summary["diffusion"]["D:x"]["high"])
    assert found["c"].fixed and relaxation.derive({"tau": "1/k"})["tau"] == found["tau"]


def test_several_follow_their_covariance_and_the_audit(well):
    found, (a, b, _) = well.derive("d: a - b", "same: a + 0*b"), well.parameters.values()
    stderr = np.sqrt([1, -1, 0] @ well.covariance @ [1, -1, 0])
    assert found["d"].stderr == pytest.approx(stderr) and stderr < np.hypot(a.stderr, b.stderr) / 2
    assert found["d"].high - found["d"].low == pytest.approx(2 * 1.96 * stderr, rel=0.02)
    assert a.wide_high - a.wide_low > 1.3 * (a.high - a.low)
    assert (found["same"].wide_low, found["same"].wide_high) == pytest.approx(
        (a.wide_low, a.wide_high), abs=0.4 * a.stderr
    )


def test_a_pole_within_the_errors_leaves_no_interval(well):
    a, b, _ = (each.value for each in well.parameters.values())
    for text in (f"1/(a - {a + 1e-3})", f"1/(a - b - {a - b + 1e-3})"):
        assert well.derive(f"r: {text}")["r"][2:4] == (None, None)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        (["r: sigma:x^2"], r"in braces: \{sigma:x\}"),
        (["1/K"], "Did you mean 'k'"),
        (["r: k", "r: 2*k"], "Two formulas"),
        (["log(-k)"], "no finite value at k = "),
        ([], "one or more formulas"),
    ],
)
def test_formulas_that_are_refused(relaxation, formulas, message):
    with pytest.raises(ff.InputError, match=message):
        relaxation.derive(*formulas)


def test_a_double_well(well, tmp_path):
    found = ff.load(well.save(tmp_path / "well", report=False)).landscape()
    closed = well.derive("x: sqrt(a/b)", "rate: 2*a", "h: a^2/(4*b)", "ratio: h/{D:x}")
    assert [point["kind"] for point in found["points"]] == ["stable", "unstable", "stable"]
    point, (barrier, back) = found["points"][2], found["barriers"]
    assert barrier["from"] == back["to"] == found["points"][0]["position"] and barrier["supported"]
    parts = {"x": (point, "position", ""), "rate": (point, "rates", "rates_")}
    parts |= {"h": (barrier, "value", ""), "ratio": (barrier, "over_D", "over_D_")}
    for name, (entry, key, prefix) in parts.items():
        assert np.squeeze(entry[key]) == pytest.approx(closed[name].value, rel=1e-8)
        for end in ("low", "high", "wide_low", "wide_high"):
            assert np.squeeze(entry[prefix + end]) == pytest.approx(
                getattr(closed[name], end), abs=0.4 * closed[name].stderr
            )


def test_a_tilted_circle_has_a_barrier_each_way():
    found = known("0.5 - sin(x)", fix={"sigma:x": 1}, periodic="x=-pi,pi").landscape()
    assert [point["position"][0] for point in found["points"]] == pytest.approx([np.pi / 6, 5 * np.pi / 6])
    forward = np.sqrt(3) - np.pi / 3
    assert sorted(each["value"] for each in found["barriers"]) == pytest.approx([forward, forward + np.pi])
    assert all(each["over_D"] == pytest.approx(2 * each["value"]) for each in found["barriers"])


def test_a_gradient_that_is_stated_as_a_drift_has_barriers_in_any_units():
    fix = {"sigma:x": 0.5, "sigma:y": 0.5}
    found = known(["x - x^3 + 4*(y - x)", "-4*(y - x)"], fix=fix).landscape()
    assert [point["kind"] for point in found["points"]] == ["stable", "saddle", "stable"]
    assert [(each["value"], each["over_D"]) for each in found["barriers"]] == [pytest.approx((0.25, 2))] * 2


def test_a_spiral_has_rates_and_no_barriers():
    found = known(["-0.5*x + 2*y", "-2*x - 0.5*y"], fix={"sigma:x": 0.5, "sigma:y": 0.5}).landscape()
    (point,) = found["points"]
    assert (point["rates"], point["frequencies"]) == (pytest.approx([0.5, 0.5]), pytest.approx([2, 2]))
    assert not found["barriers"] and "no potential" in found["notes"][0]


def test_what_lies_beyond_the_data_says_so():
    found = known("0.1*(50 - x)", fix={"sigma:x": 0.5}).landscape()
    assert [(point["position"], point["supported"]) for point in found["points"]] == [(pytest.approx([50]), False)]
    assert "no isolated zero" in known("1", fix={"sigma:x": 0.5}).landscape()["notes"][0]


def test_jumps_have_no_barrier_over_d():
    found = known("x - x^3", noise="levy", fix={"alpha": 1.5, "epsilon:x": 0.5}).landscape()
    assert [(each["value"], each["over_D"]) for each in found["barriers"]] == [(pytest.approx(0.25), None)] * 2


def test_a_well_that_may_be_absent_has_a_probability():
    rng = np.random.default_rng(0)
    data = ff.simulate(
        ff.Model(drift="0.37 + x - x^3", fix={"sigma:x": 0.7}), rng.normal(-0.5, 0.4, 999), [0, 0.3, 1], 3000
    )
    fit = ff.fit(data, drift="c + x - x^3", bound={"c": (None, 0.38)}, trust="all")
    shallow, _, deep = fit.landscape()["points"]
    assert 0.3 < shallow["probability"] < 0.95 < deep["probability"] and shallow["low"] == [None]
