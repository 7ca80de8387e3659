"""Gates and derived columns."""

import jax
import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._formula import FUNCTION_NAMES, OPERATIONS
from fokkerfit._model import formula
from fokkerfit._result.regions import membership

AREA, HEIGHT, GREEN, FSC, A = np.random.default_rng(0).uniform(1, 9, (5, 60))
HOURS = np.repeat([0, 1, 2], 20)
CELLS = {"time (h)": HOURS, "FSC-A": AREA, "FSC-H": HEIGHT, "<GFP> and (log)": GREEN, "FSC": FSC, "A": A}


@pytest.mark.parametrize(
    "test, passes",
    [
        ("3 < FSC-A < 7", (AREA > 3) & (AREA < 7)),
        ("7 ≥ fsc-a", AREA <= 7),
        ("FSC-H/FSC-A > 0.8", HEIGHT / AREA > 0.8),
        ("FSC-A > FSC-H", AREA > HEIGHT),
        ("FSC - A > 0", FSC > A),
        ("FSC-A-FSC-H > -2", AREA - HEIGHT > -2),
        ("2 < <GFP> and (log) < 8 and A > 2", (GREEN > 2) & (GREEN < 8) & (A > 2)),
        ("(`FSC-A` - 5)^2 + (FSC-H - 5)^2 < pi^2 or A < 2", (np.hypot(AREA - 5, HEIGHT - 5) < np.pi) | (A < 2)),
        ("ratio > 0.5", GREEN / AREA > 0.5),
        ("30min < time <= 2h and A > 2", (HOURS > 0) & (A > 2)),
        ("time < 1 or time > 90min", HOURS != 1),
        ("A > 2*time", A > 2 * HOURS),
        ("A > -inf", A > 0),
    ],
)
def test_a_gate_keeps_the_rows_that_pass(test, passes):
    data = ff.read(CELLS, columns="ratio=<GFP> and (log)/FSC-A", where=test)
    assert np.array_equal(np.concatenate(data.points)[:, 0], (GREEN / AREA)[passes])


def test_a_derived_column_is_made_before_its_transform_and_recorded():
    data = ff.read(CELLS, columns="top=max(FSC-A,FSC-H),half=top/2", transform="half=log")
    top = np.maximum(AREA, HEIGHT)
    assert np.array_equal(np.concatenate(data.points), np.column_stack([top, np.log(top / 2)]))
    assert data.source["columns"] == {"top": "max(FSC-A,FSC-H)", "half": "top/2"}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"where": "3 < FSC-B < 7"}, "no column 'FSC-B'.*Did you mean"),
        ({"where": "FSC-A > 1,500"}, "plain number"),
        ({"where": "FSC-A > 2024-01-31"}, "plain number"),
        ({"where": "FSC-A > 2h"}, "only the time"),
        ({"where": "1 < 2"}, "compares no column"),
        ({"where": "FSC-A/ > 2"}, "Cannot read the formula 'FSC-A/'"),
        ({"where": "__import__('os') > 2"}, "not a function"),
        ({"columns": "FSC-H/FSC-A"}, "needs a name"),
        ({"columns": "r=FSC-H/FSC-B"}, "no column"),
        ({"columns": "r=2"}, "no column '2'"),
        ({"columns": "r=sqrt(A - 5)"}, "row \\d+: .* has no finite value"),
        ({"columns": "r=A/(FSC - FSC)"}, "no finite value, in 60 rows"),
    ],
)
def test_a_formula_that_is_not_understood_is_refused(options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.read(CELLS, **options)


def test_rows_without_a_value_to_test_or_derive_are_warned_of():
    table = {"time": [0] * 4, "x": [1, 2, 3, 4], "y": [1, np.nan, 1, np.inf]}
    data = ff.read(table, columns="x", where="y > 0")
    assert data[0].ravel().tolist() == [1, 3, 4] and "1 row" in data.warnings[0]
    data = ff.read(table | {"y": [1, np.nan, 1, 2]}, columns="r=x/y")
    assert data[0].ravel().tolist() == [1, 3, 2] and "Dropped 1 of 4" in data.warnings[0]


def test_tables_and_equations_have_the_same_functions():
    assert set(FUNCTION_NAMES) < set(OPERATIONS) == set(formula.OPERATIONS)
    with jax.enable_x64(True):
        for name in FUNCTION_NAMES:
            arguments = (A[:3], FSC[:3]) if name in ("min", "max") else (A[:3],)
            np.testing.assert_allclose(OPERATIONS[name](*arguments), formula.OPERATIONS[name](*arguments), rtol=1e-12)


def test_a_region_matches_names_whole():
    inside = membership("ab-c > 1 and b-c < 0", ("ab", "c", "b-c"))
    assert inside(np.array([[5.0, 1, -1], [5, 4.5, -1], [5, 1, 1]])).tolist() == [True, False, False]
