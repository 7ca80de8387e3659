"""The shortcuts for quantiles and distances, against the libraries' plain routes."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.stats import ks_2samp

from fokkerfit._forward.distances import ks_distances
from fokkerfit._model.clouds import quantiles, spread
from fokkerfit._result.fields import _distance


@pytest.mark.parametrize("shape", [(1,), (2, 2), (3, 3), (1001,), (400, 3)])
def test_quantiles_are_numpys_and_leave_the_rows_alone(shape):
    cloud, levels = np.random.default_rng(0).standard_cauchy(shape).round(1), [0, 0.37, 1]
    before = cloud.copy()
    np.testing.assert_allclose(quantiles(cloud, levels), np.quantile(cloud, levels, axis=0), atol=1e-12)
    np.testing.assert_array_equal(cloud, before)


def test_a_column_with_a_gap_has_no_quantiles_and_one_of_ties_has_a_width():
    cloud = np.column_stack([np.append(np.arange(99), np.nan), np.arange(100) > 95])
    np.testing.assert_array_equal(quantiles(cloud, [0.5]), [[np.nan, 0]])
    assert spread(cloud)[1] == pytest.approx(np.sqrt(0.04 * 0.96))


@pytest.mark.parametrize("decimals", [1, 9])
def test_the_distance_of_two_samples_is_scipys(decimals):
    rng = np.random.default_rng(decimals)
    first, second = rng.normal(size=(300, 2)).round(decimals), rng.normal(0.2, 1, (170, 2)).round(decimals)
    np.testing.assert_allclose(ks_distances(first, second), ks_2samp(first, second).statistic)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("rank", [0, 3])
def test_near_rows_are_those_that_a_tree_finds(dimension, rank):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(60, dimension)).round(1)
    points = np.vstack([rows[:5], rng.normal(0, 3, (50, dimension))])
    np.testing.assert_allclose(
        _distance(rows, points, rank), KDTree(rows).query(points, [rank + 1])[0][:, 0], atol=1e-7
    )
