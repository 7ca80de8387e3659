import math

import jax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fokkerfit as ff
from fokkerfit._formula import Name, from_tuples, names, parse
from fokkerfit._model import formula


def value(text, **values):
    with jax.enable_x64(True):
        return float(formula.evaluate(formula.parse(text), values))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x^-1", 0.5),
        ("1e-1*x + .5", 0.7),
        ("lambda*x - gamma", 1),
        ("x − x³", -6),
        ("µ*x**2", 28),
        ("max(x, 3) + sqrt(-x)", 3),
        ("(-x)^lambda", -8),
        ("exp(-x)/(1 + x)", math.exp(-2) / 3),
    ],
)
def test_formulas_read_as_on_paper(text, expected):
    assert value(text, x=2.0, gamma=5.0, **{"lambda": 3.0, "µ": 7.0}) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    ["", "2x", "a x", "x +", "(x", "x.y", "x[0]", "x if a else b", "f(x)", "sin(x, y)", "1e999", "'x'", "x, y", "x//2"]
    + ["(" * 500 + "x" + ")" * 500, "x+" * 3000 + "x", "-" * 3000 + "x"],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ff.InputError):
        formula.parse(text)


PIECES = st.sampled_from([*"+-*/^(),. xa2", "sin", "min", "1e5", "**", "lambda", "µ", "\n", "\0", "²", "_", "1_0", "٣"])


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.one_of(st.text(max_size=20), st.lists(PIECES, max_size=14).map("".join)))
def test_any_text_gives_a_value_or_our_own_error(text):
    try:
        tree = formula.parse(text)
    except ff.InputError as error:
        assert "formula" in str(error)
    else:
        assert formula.evaluate(tree, dict.fromkeys(formula.names(tree), 1.5)).shape == ()


def test_a_tree_is_searched_rewritten_and_saved():
    tree = parse("a*x - sin(x)^2/-b")
    assert names(tree, parse("c + a")) == ("a", "x", "b", "c")
    assert tree.substituted({"x": parse("x + u"), "b": Name("x")}) == parse("a*(x + u) - sin(x + u)^2/-x")
    assert tree.evaluate({"a": 2.0, "x": 0.5, "b": 4.0}) == pytest.approx(1 + math.sin(0.5) ** 2 / 4)
    assert parse("-x^2").as_tuples == ("negative", ("^", ("name", "x"), ("number", 2.0)))
    assert {from_tuples(tree.as_tuples)} == {tree} != {parse("a*x")}
