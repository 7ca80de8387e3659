"""The average over a batch effect's variance, against plain quadrature."""

import numpy as np
import pytest
from scipy import stats

from fokkerfit._infer.random_effects import Effects
from fokkerfit._infer.variance_components import Components


def effects_of(seen, errors, owner):
    """Each effect is seen once, with a known error. The prior of each deviation has the scale 1."""
    deviations = np.geomspace(1e-3, 200, 160)
    log_prior = stats.t.logpdf(deviations, 3) + np.log(deviations)
    count = max(owner) + 1
    rungs, log_priors = np.tile(deviations**2, (count, 1)), np.tile(log_prior, (count, 1))
    places = np.arange(len(seen))
    components = Components(seen / errors**2, np.diag(errors**-2.0), np.array(owner), rungs, log_priors)
    return Effects(components, components, places, np.arange(count), 0 * seen)


@pytest.mark.parametrize("size", [0, 0.5, 8])
def test_the_posterior_is_that_of_a_one_way_layout(size):
    rng, owner = np.random.default_rng(0), [0] * 5 + [1] * 4
    errors = rng.uniform(0.1, 0.4, 9)
    seen = rng.normal(0, np.hypot(errors, np.array([size, 1])[owner]))
    posterior = effects_of(seen, errors, owner).posterior(np.ones(2), rng)

    grid = np.linspace(1e-4, 80, 200_000)[:, None]
    weights = stats.norm.pdf(seen[:5], 0, np.hypot(errors[:5], grid)).prod(axis=1) * stats.t.pdf(grid[:, 0], 3)
    weights /= weights.sum()
    kept = grid**2 / (grid**2 + errors[:5] ** 2)
    assert np.diag(posterior.second_moments)[:5] == pytest.approx(
        weights @ (kept * errors[:5] ** 2 + (kept * seen[:5]) ** 2), rel=0.06
    )
    median, high = np.interp([0.5, 0.975], weights.cumsum(), grid[:, 0])
    assert np.sqrt([posterior.medians[0], posterior.intervals[0, 1]]) == pytest.approx([median, high], rel=0.1)
    assert (posterior.intervals[0, 0] == 0) == (size == 0)
