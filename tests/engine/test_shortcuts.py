"""What saves time must leave the answer as it is."""

from dataclasses import replace

import numpy as np
import populations
import pytest
from scipy.optimize import minimize
from scipy.stats import norm
from tenfold import relaxed

import fokkerfit as ff
from fokkerfit._forward import grid_law, tables
from fokkerfit._infer.carry import with_networks_copied
from fokkerfit._infer.grid import criterion
from fokkerfit._infer.pilot import travels_far
from fokkerfit._infer.plan.methods import GRID
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._runtime import in_double_precision

SLOW = pytest.mark.slow


def relaxing(times, rows, columns=1):
    rng = np.random.default_rng(0)
    return ff.Snapshots({time: relaxed(time, (rows, columns), rng) for time in times})


@pytest.fixture(scope="module")
def growing():
    data = ff.Snapshots(populations.toggle((0, 1, 2, 3), 300, np.random.default_rng(0)))
    return data, ff.fit(data, drift="neural", growth="neural", trust="all", tolerance=0.5)


@SLOW
def test_a_draft_mesh_leads_to_the_same_estimate(monkeypatch):
    data, options = relaxing([0, 0.5, 1, 2], 500, 2), {"drift": ["a - k*x", "b - c*y"], "trust": "all"}
    quick = ff.fit(data, **options)
    monkeypatch.setattr(criterion, "_PLENTY", 1)
    careful = ff.fit(data, **options)
    assert quick.parameters != careful.parameters
    for name, own in careful.parameters.items():
        assert quick.parameters[name].value == pytest.approx(own.value, abs=0.15 * own.stderr)
        assert quick.parameters[name].stderr == pytest.approx(own.stderr, rel=0.05)


@in_double_precision
def test_a_search_is_given_up_only_if_it_cannot_reach_the_bar():
    problem = scaled_problem(relaxing([0, 0.5, 1, 2], 500), ff.Model(drift="-k*sinh(q*x)"))
    start = problem.parameter_map.coefficients_for({"k": 0.05, "q": 2, "sigma:x": 2}, problem.equation.neutral)
    free = GRID.fit(problem, start)
    assert GRID.fit(replace(problem, bar=free.bar), start).deviance == pytest.approx(free.deviance)
    assert free.is_finite and not GRID.fit(replace(problem, bar=-1e9), start).is_finite


@in_double_precision
def test_the_sampling_noise_of_many_snapshots_is_no_travel():
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 400)
    resting, moving = ({time: rng.normal(speed * time, 1, 30) for time in times} for speed in (0, 100))
    assert [travels_far(scaled_problem(ff.Snapshots(own), ff.Model())) for own in (resting, moving)] == [False, True]


@SLOW
def test_many_small_snapshots_of_a_true_model_do_not_add_up_to_a_misfit():
    fit = ff.fit(relaxing(np.linspace(0, 3, 1500), 60), drift="-k*x", trust="all")
    assert "agree with the model" in fit.checks["goodness_of_fit"].message


@SLOW
def test_shifts_of_many_snapshots_are_named_though_errors_of_timing_explain_them_as_well():
    rng, times = np.random.default_rng(0), np.linspace(0, 3, 100)
    clouds = {time: relaxed(time, (500, 1), rng) + rng.normal(0, 0.08) for time in times}
    assert ff.fit(clouds, drift="-k*x", tolerance=0).summary["audit"]["batch"]["status"] == "warn"


@SLOW
@pytest.mark.parametrize("seed", range(2))
def test_a_trait_has_enough_nodes_to_give_the_estimate_of_the_exact_likelihood(seed):
    clouds = populations.varied_production((0, 0.5, 1, 2, 4), 2000, np.random.default_rng(seed))
    traits = np.linspace(-5, 5, 101)

    def loss(values):
        (p, k, sigma, spread, mean, sd), total = values, 0.0
        for time, rows in clouds.items():
            fade, rates = np.exp(-k * time), p * np.exp(spread * traits)
            width = np.sqrt((sd * fade) ** 2 + sigma**2 / (2 * k) * (1 - fade**2))
            total -= np.log(
                1e-300 + norm.pdf(rows[:, None], mean * fade + rates / k * (1 - fade), width) @ norm.pdf(traits)
            ).sum()
        return total

    exact = minimize(loss, [2, 1, 0.3, 0.3, 0.2, 0.2], method="L-BFGS-B", bounds=[(0.05, 5)] * 6).x[:4]
    fit = ff.fit(clouds, drift="p - k*x", vary="p", trust="all")
    for own, value in zip(fit.parameters.values(), exact, strict=True):
        assert own.value == pytest.approx(value, abs=0.25 * own.stderr)


@SLOW
@in_double_precision
def test_a_table_and_a_network_drawn_anew_are_both_the_fitted_network(growing):
    data, fit = growing
    problem, fitted = scaled_problem(data, ff.Model(drift="neural", growth="neural")), fit._solution.coefficients
    other, (z, s) = scaled_problem(data, problem.stated, seed=1), problem.data.probes()
    table = tables.tabulated(problem.equation, fitted, 10**6)
    assert not table.has_network
    copies = [(table, fitted, 0.002), (other.equation, with_networks_copied(problem, fitted, other), 0.1)]
    for equation, coefficients, error in copies:
        for term in ("velocities", "growths"):
            wanted = getattr(problem.equation, term)(fitted, z, s)
            assert np.std(getattr(equation, term)(coefficients, z, s) - wanted) < error * np.std(wanted)


@SLOW
def test_a_rough_mesh_gives_the_same_band_of_a_share(growing, monkeypatch):
    rough = growing[1].share("x > 1", [1, 3])
    monkeypatch.setattr(grid_law, "_MANY_ERRORS", np.inf)
    fine = growing[1].share("x > 1", [1, 3])
    assert rough.high - rough.low == pytest.approx(fine.high - fine.low, rel=0.05) and (rough.low != fine.low).all()
