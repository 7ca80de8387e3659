import numpy as np
import processes
import pytest

import fokkerfit as ff

STATED = ff.Model(drift="-k*x", start={"k": 1, "sigma:x": 0.7}, initial="normal(2, 0.2)")


def fisher_errors(times, rows):
    """Of k and σ for normal snapshots whose first mean and variance are unknown too."""

    def moments(k, sigma, mean, variance):
        fade = np.exp(-k * np.array(times))
        return np.array([mean * fade, variance * fade**2 + sigma**2 / (2 * k) * (1 - fade**2)])

    best = np.array([1, 0.7, 2, 0.04])
    slopes = np.array([(moments(*(best + 1e-6 * unit)) - moments(*best)) / 1e-6 for unit in np.eye(4)])
    weighed = (slopes / [moments(*best)[1] ** 0.5, 2**0.5 * moments(*best)[1]]).reshape(4, -1)
    return np.sqrt(np.diag(np.linalg.inv(rows * weighed @ weighed.T)))[:2]


def test_the_errors_are_fishers_and_the_times_avoid_equilibrium(relaxation):
    plan = relaxation.design(4, 50_000, (0, 12))
    assert plan["even"]["times"] == [0, 4, 8, 12] and plan["times"][0] == 0 and plan["times"][2] < 3
    np.testing.assert_allclose(list(plan["stderr"].values()), fisher_errors(plan["times"], 50_000), rtol=0.12)
    assert all(plan["stderr"][name] < plan["even"]["stderr"][name] / 2 for name in ("k", "sigma:x"))


def test_a_target_gains_at_the_cost_of_the_rest():
    for_k, for_sigma = (ff.design(STATED, 3, 2000, (0, 4), target=name)["times"] for name in ("k", "sigma:x"))
    (k, sigma), (other_k, other_sigma) = fisher_errors(for_k, 1), fisher_errors(for_sigma, 1)
    assert k < other_k and other_sigma < sigma


@pytest.mark.slow
def test_even_times_that_hide_whole_turns_are_avoided():
    model = ff.Model(drift="w", start={"w": 2 * np.pi, "sigma:x": 0.5}, initial="normal(0, 0.3)", periodic="x=-pi,pi")
    plan = ff.design(model, 4, 2000, (0, 3))
    assert plan["even"]["stderr"]["w"] is None and "aliasing" in plan["warnings"][0] and len(plan["warnings"]) == 1
    assert np.diff(plan["times"]).min() <= 0.25 and plan["stderr"]["w"] < 0.05


def test_a_start_at_equilibrium_identifies_nothing():
    model = ff.Model(drift="-k*x", start={"k": 1, "sigma:x": 2**0.5}, initial="normal(0, 1)")
    with pytest.raises(ff.InputError, match="No 3 snapshots in that span can identify"):
        ff.design(model, 3, 2000, (0, 2))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((1, 1000), {}, "One alone"),
        ((3, 5), {}, "number of rows"),
        ((3, 1000, (2, 1)), {}, "LOW below HIGH"),
        ((3, 1000, (-2, -1)), {}, "run backward"),
        ((3, 1000), {"target": "K"}, "Did you mean 'k'"),
    ],
)
def test_requests_that_are_refused(relaxation, arguments, options, message):
    with pytest.raises(ff.InputError, match=message):
        relaxation.design(*arguments, **options)


@pytest.mark.slow
def test_a_network_is_refused():
    data = ff.Snapshots(processes.relaxation((0, 1), 500, np.random.default_rng(0)))
    with pytest.raises(ff.InputError, match="network's weights"):
        ff.fit(data, drift="neural", trust="all").design(3, 1000)
