"""The step of rounded values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fokkerfit._data import lattice_of

NORMAL = np.random.default_rng(0).normal(size=50_000)
CAUCHY = np.random.default_rng(0).standard_cauchy(50_000)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.integers(-3000, 3000), min_size=3, max_size=200, unique=True),
    st.floats(1e-6, 1e6),
    st.floats(-1e4, 1e4),
)
def test_the_step_is_the_greatest_common_divisor_of_the_gaps(indices, step, shift):
    values = step * (np.array(indices) + shift)
    found, offset = lattice_of(values)
    assert found == pytest.approx(step * np.gcd.reduce(np.diff(indices)), rel=1e-8) and 0 <= offset < found
    multiples = (values - offset) / found
    np.testing.assert_allclose(multiples, np.rint(multiples), atol=1e-4)


@pytest.mark.parametrize(
    "values, step, offset",
    [
        ((np.rint(9 * NORMAL) / 3).round(4), 1 / 3, 0),
        ([0.3333, 0.6667, 1], 1 / 3, 0),
        ([0, 0.3333, 0.33333, 0.6667, 0.66667, 1, 1.3333], 1 / 3, 0),
        ((np.arange(33) / 32).round(3), 1 / 32, 0),
        (NORMAL.round(1).astype(np.float32), 0.1, 0),
        (NORMAL.round(1) + 1e6 + 0.03, 0.1, 0.03),
        ((np.rint(4 * NORMAL) / 4 + 1e6).astype(np.float32), 0.25, 0),
        (np.floor(NORMAL) + 0.5, 1, 0.5),
        ((np.rint(3 * CAUCHY) / 3).round(4), 1 / 3, 0),
        (CAUCHY.round(1).astype(np.float32), 0.1, 0),
        (np.rint(CAUCHY * np.abs(CAUCHY)) / 4, 0.25, 0),
        (np.insert(2 * np.rint(NORMAL), 1, 3), 1, 0),
        (np.insert(np.zeros(50_000), 1, [2, 5]), 1, 0),
    ],
)
def test_printing_single_precision_far_tails_and_rare_values(values, step, offset):
    assert lattice_of(np.array(values)) == pytest.approx((step, offset), abs=1e-7)


@pytest.mark.parametrize(
    "values",
    [
        NORMAL,
        CAUCHY,
        NORMAL + 1e6,
        NORMAL.astype(np.float32),
        (NORMAL + 1500).astype(np.float32),
        np.rint(NORMAL[::-1]) + 1e-3 * NORMAL,
        np.insert(np.rint(NORMAL), 1, NORMAL[:20]),
        np.log1p(np.arange(50)),
        np.sign(NORMAL),
        np.array([1, 2, 3, np.nan]),
        np.empty(0),
    ],
)
def test_continuous_values_and_fewer_than_three_have_none(values):
    assert lattice_of(values) is None


@pytest.mark.parametrize("size", [3, 4, 6, 20])
def test_a_few_continuous_values_seldom_pass_by_accident(size):
    assert sum(lattice_of(values) is not None for values in NORMAL[: 100 * size].reshape(100, size)) <= 1


def test_a_given_step_is_only_checked():
    assert lattice_of(np.array([1.3]), 0.5) == pytest.approx((0.5, 0.3))
    assert lattice_of(NORMAL.round(1), 0.05) == (0.05, 0)
    assert lattice_of(NORMAL.round(1), 0.2) is None and lattice_of(NORMAL, 0.1) is None
