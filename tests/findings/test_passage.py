"""First-passage times against closed forms, on the mesh and by particles."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma

import fokkerfit as ff


def known(drift, initial="normal(0, 0.3)", noise="brownian", **options):
    """A fit in which nothing is left to estimate."""
    model = ff.Model(drift=drift, noise=noise, **options)
    return ff.fit(ff.simulate(model, initial, [0, 0.3], 400), model, trust="all")


def exact(potential, d, start, end, floor):
    def inner(y):
        return quad(lambda z: np.exp((potential(y) - potential(z)) / d), floor, y, points=[-1])[0] / d

    return quad(inner, start, end)[0]


@pytest.mark.parametrize("sigma", [0.8, 0.2])
def test_a_double_well_by_quadrature(sigma):
    found = known("x - x^3", fix={"sigma:x": sigma}).passage([-1, 0, 1.5], "x > 0.9")
    times = [exact(lambda x: x**4 / 4 - x**2 / 2, sigma**2 / 2, start, 0.9, -3) for start in (-1, 0)]
    np.testing.assert_allclose(found.time, [*times, 0], rtol=2e-3)
    np.testing.assert_allclose(found.probability, 1)


def test_between_a_reflecting_wall_and_a_level():
    fit = known("0", "uniform(0.2, 0.8)", fix={"sigma:x": 0.5}, reflect="x=0,")
    np.testing.assert_allclose(fit.passage([0, 0.5], "x >= 2").time, (4 - np.array([0, 0.25])) / 0.25, rtol=1e-3)


def test_an_allele_may_be_lost_so_only_those_that_fix_have_a_mean_time():
    fit = known("0", "uniform(0.3, 0.7)", sigma="sqrt(x*(1 - x)/20)", absorb="x=0,1")
    p = np.array([0.2, 0.6])
    found = fit.passage(p, "x >= 1")
    np.testing.assert_allclose(found.probability, p, rtol=1e-3)
    np.testing.assert_allclose(found.if_reached[:, 0], -40 * (1 - p) / p * np.log(1 - p), rtol=5e-3)  # Kimura and Ohta
    assert np.isinf(found.time).all() and "may never arrive" in " ".join(found.notes)
    either = fit.passage(p, "x <= 0 or x >= 1").time
    np.testing.assert_allclose(either, -40 * (p * np.log(p) + (1 - p) * np.log(1 - p)), rtol=5e-3)


def test_around_a_circle_both_ways_count():
    fit = known("0", fix={"sigma:x": 1}, periodic="x=-pi,pi")
    x = np.array([2.0, -3.1])
    along = (x - 1.5) % (2 * np.pi)
    np.testing.assert_allclose(fit.passage(x, "1 < x < 1.5").time, along * (2 * np.pi - 0.5 - along), rtol=1e-3)


@pytest.mark.parametrize("alpha", [0.8, 1.5])
def test_jumps_leave_an_interval_in_getoors_time(alpha):
    fit = known("0", noise="levy", fix={"alpha": alpha, "epsilon:x": 1})
    x = np.array([0, 0.6])
    np.testing.assert_allclose(
        fit.passage(x, "abs(x) > 1").time, (1 - x**2) ** (alpha / 2) / gamma(1 + alpha), rtol=0.01
    )


def test_a_particle_waits_for_its_switch_and_then_travels():
    fix = {"sigma:x": 0.01, "share:on": 0.5}
    fit = known("2*on", states="off,on", rate="off>on: 0.5", fix=fix)
    assert fit.passage([0], "on > 0", state="off").time == pytest.approx(2, rel=1e-3)
    assert fit.passage([0], "x > 3", state="off").time == pytest.approx(3.5, rel=0.01)
    assert fit.passage([0], "x > 3", state="on").time == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize("shear", [0, 0.6])
def test_out_of_a_disc(shear):
    fit = known(["0", "0"], sigma="full", fix={"sigma:x": 1, "sigma:y": 0.5, "sigma:x:y": shear})
    found = fit.passage([[0, 0], [0.5, 0.3]], "x^2 + y^2 > 1").time
    np.testing.assert_allclose(found, np.array([1, 0.66]) / (1.25 + shear**2), rtol=5e-3)


def test_a_mixed_term_matters_to_a_slanted_strip():
    fit = known(["0", "0"], sigma="full", fix={"sigma:x": 1, "sigma:y": 0.5, "sigma:x:y": 0.6})
    assert fit.passage([[0, 0]], "abs(x + y) > 1").time == pytest.approx(1 / (1 + 1.1**2), rel=0.01)


@pytest.mark.slow
def test_particles_leave_a_ball():
    fit = known(["0"] * 3, sigma="isotropic", fix={"sigma": 1}, columns=["x", "y", "z"])
    found = fit.passage([[0.3, 0, 0]], "x^2 + y^2 + z^2 > 1")
    assert found.time == pytest.approx(0.91 / 3, rel=0.025)
    assert found.low < found.time < found.high < 1.04 * found.time


def test_particles_follow_a_drift_that_changes():
    found = known("2*t", fix={"sigma:x": 0.01}).passage([0], "x > 4")
    assert found.time == pytest.approx(2, rel=0.01) and not found.supported.any()


def test_regions_that_are_not_reached_in_a_finite_mean_time():
    assert np.isinf(known("0", fix={"sigma:x": 1}).passage([0], "x > 1").time).all()
    away = known("-1", fix={"sigma:x": 1}).passage([0], "x > 1")
    assert np.isinf(away.time).all() and away.probability == pytest.approx(np.exp(-2), rel=1e-3)
    assert away.if_reached[0, 0] == pytest.approx(1, rel=5e-3)
    walled = known("0", "uniform(0.2, 0.8)", fix={"sigma:x": 0.5}, reflect="x=0,1")
    with pytest.raises(ff.InputError, match="holds no place"):
        walled.passage([0.5], "x > 2")
    with pytest.raises(ff.InputError, match="so rare"):
        known("-x", fix={"sigma:x": 0.2}).passage([0], "x > 3")


def test_the_interval_is_that_of_the_closed_form(relaxation):
    """Far out the pull is all but constant, so the time is nearly log(x0/x1)/k."""
    found, tau = relaxation.passage([400], "x < 100"), relaxation.derive("tau: log(4)/k")["tau"]
    for end in ("low", "high", "wide_low", "wide_high"):
        assert getattr(found, end) / found.time == pytest.approx(
            getattr(tau, end) / tau.value, abs=4e-3
        )  # to first order
    assert not found.supported.any() and relaxation.passage([2], "x < 0.5").supported.all()
