"""Where the data cannot answer, the fit says so."""

import numpy as np
import pytest
from systems import snapshots, unknown

import fokkerfit as ff


def normal_snapshots(seed, widths, dimension=1):
    rng = np.random.default_rng(seed)
    return ff.Snapshots({time: rng.normal(0, width, (8000, dimension)) for time, width in widths.items()})


@pytest.mark.parametrize("seed", range(3))
def test_equilibrium_hides_the_clock(seed):
    fit = ff.fit(normal_snapshots(seed, {0: 1, 1: 1, 2: 1}), drift="-k*x")
    assert fit.verdict == "warning"
    assert "equilibrium" in fit.checks["identifiable"].message
    assert fit.parameters["sigma:x"].stderr is None


def test_equilibrium_is_no_obstacle_once_the_noise_is_known():
    fit = ff.fit(normal_snapshots(0, {0: 1, 1: 1, 2: 1}), drift="-k*x", fix={"sigma:x": 2})
    assert fit.verdict == "ok"
    assert fit.parameters["k"].value == pytest.approx(2, abs=0.1)


def test_a_relaxation_that_is_over_by_the_second_snapshot():
    fit = ff.fit(normal_snapshots(0, {0: 0.3, 1: 1, 2: 1, 3: 1}), drift="-k*x")
    assert "stopped changing" in fit.checks["identifiable"].message


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_round_cloud_hides_its_rotation(seed):
    widths = {t: np.sqrt(0.5 - 0.4 * np.exp(-2 * t)) for t in (0, 0.3, 1)}
    fit = ff.fit(
        normal_snapshots(seed, widths, 2),
        drift=["-k*x - w*y", "w*x - k*y"],
        sigma="isotropic",
        method="grid",
        trust="all",
    )
    assert fit.verdict == "warning"
    assert "rotation" in fit.checks["identifiable"].message
    assert fit.parameters["w"].stderr is None
    assert fit.parameters["k"].low < 1.1 and fit.parameters["k"].high > 0.9


def test_a_linear_drift_on_a_double_well_is_a_misfit_and_no_failure():
    fit = ff.fit(snapshots(), drift="poly:1", trust="all")
    assert fit.verdict == "warning"
    assert fit.checks["goodness_of_fit"].status == "warn"
    assert fit.checks["goodness_of_fit"].value > 0.025


def test_brownian_noise_on_data_with_jumps_is_a_misfit():
    assert ff.fit(snapshots("levy"), unknown()).verdict == "warning"
    assert ff.fit(snapshots("levy"), unknown(), tolerance=0, trust="all").checks["goodness_of_fit"].status == "warn"


def test_redundant_unknowns_are_named():
    fit = ff.fit(snapshots(), drift="a*c*x - b*x^3", method="grid")
    assert "a, c" in fit.checks["identifiable"].message
    assert (fit.parameters["a"].stderr, fit.parameters["b"].stderr) == (None, pytest.approx(0.05, abs=0.02))


def test_jumps_that_are_not_there_leave_alpha_unknown():
    assert ff.fit(snapshots(), noise="brownian+levy", method="grid").checks["identifiable"].status == "warn"


def test_a_wall_is_noticed():
    folded = ff.Snapshots({time: np.abs(rows) for time, rows in snapshots().items()})
    assert any("limit near x" in warning for warning in ff.fit(folded, method="grid").summary["warnings"])


@pytest.mark.parametrize(("bound", "binds"), [((0, 0.5), True), ((1.5, None), True), ((0, 5), False)])
def test_a_bound_that_binds_is_named(bound, binds):
    fit = ff.fit(snapshots(rows=2000), drift="a*x - b*x^3", bound={"b": bound}, method="grid", trust="all")
    assert any("b stopped at its bound" in warning for warning in fit.summary["warnings"]) == binds
    assert (fit.verdict == "ok") != binds


def test_a_run_cut_short_is_not_converged():
    fit = ff.fit(snapshots(), unknown(), method="pinn", steps=4)
    assert (fit.verdict, fit.checks["converged"].status) == ("warning", "warn")
