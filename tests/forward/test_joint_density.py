"""The density of a cloud in many dimensions, against laws in closed form."""

import numpy as np
import pytest
from scipy import stats

import fokkerfit as ff
from fokkerfit._forward.joint_density import JointDensity
from fokkerfit._forward.particle_law import smooth_density
from fokkerfit._model.population.walls import Bounds


def turned_wells(rng, count):
    """Two peaks on each of six axes, then a linear map into odd units."""
    matrix = np.random.default_rng(5).normal(size=(6, 6)) * np.geomspace(1e-3, 1e3, 6)
    plain = rng.choice([-1, 1], (count, 6)) + 0.45 * rng.normal(size=(count, 6))
    lines = np.logaddexp(stats.norm.logpdf(plain, -1, 0.45), stats.norm.logpdf(plain, 1, 0.45)) - np.log(2)
    return plain @ matrix + 7, lines.sum(axis=1) - np.linalg.slogdet(matrix)[1]


def bananas(rng, count):
    plain = rng.normal(size=(count, 4))
    rows = plain.copy()
    rows[:, 1::2] += plain[:, ::2] ** 2
    return rows, stats.norm.logpdf(plain).sum(axis=1)


def three_peaks(rng, count):
    draws = np.random.default_rng(5)
    parts = [stats.multivariate_normal(draws.normal(0, 1.5, 8), draws.uniform(0.1, 1, 8)) for _ in range(3)]
    rows = np.array([part.rvs(count, rng) for part in parts])[rng.integers(3, size=count), np.arange(count)]
    return rows, np.log(np.mean([part.pdf(rows) for part in parts], axis=0))


def heavy_tails(rng, count):
    rows = rng.standard_t(1.5, (count, 3))
    return rows, stats.t.logpdf(rows, 1.5).sum(axis=1)


@pytest.mark.parametrize("law", [turned_wells, bananas, three_peaks, heavy_tails])
def test_the_log_density_at_new_rows_is_the_true_one(law):
    rng = np.random.default_rng(0)
    (rows, _), (points, true) = law(rng, 10_000), law(rng, 4000)
    gaps = JointDensity(rows, len(rows)).log_density(points) - true
    assert np.abs(gaps).mean() < 0.15
    assert np.exp(gaps).mean() == pytest.approx(1, abs=0.02)  # its mass


def test_far_points_have_a_small_density_and_no_nan():
    rows = bananas(np.random.default_rng(0), 2000)[0]
    far = np.array([[1e3, 0, 0, 0], [0, -1e30, 0, 1e300]])
    assert (JointDensity(rows, len(rows)).log_density(far) < -100).all()


@pytest.mark.parametrize(("count", "dimension", "cause"), [(59, 3, "60 rows"), (500, 11, "the most is 10")])
def test_too_few_rows_or_too_many_axes_are_refused(count, dimension, cause):
    rows = np.random.default_rng(0).normal(size=(count, dimension))
    with pytest.raises(ff.InputError, match=cause):
        smooth_density(rows, rows[:1], count, Bounds.none(dimension))
