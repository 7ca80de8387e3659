"""Sparse equations for the study of `discover`, and their data. Nothing here shares code with fokkerfit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from processes import Clouds, euler

ROWS = 10_000


class Law(NamedTuple):
    terms: dict[str, dict[str, float]]  # of each column's drift
    sigma: float
    start: tuple[Any, Any]  # the first normal law's means and deviations
    times: tuple[float, ...]
    options: dict[str, Any] = {}
    epsilon: float = 0.0

    @property
    def truth(self) -> dict[str, float]:
        return {f"drift:{column}:{term}": value for column, own in self.terms.items() for term, value in own.items()}


_OTHERS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "1": np.ones_like,
    "sin(x)": np.sin,
    "sin(2*x)": lambda x: np.sin(2 * x),
    "tanh(2*x)": lambda x: np.tanh(2 * x),
    "hill": lambda x: x**4 / (1 + x**4),
    "exp(-x)": lambda x: np.exp(-x),
}


def term_values(term: str, x: np.ndarray) -> np.ndarray:
    """A monomial in x, y and z such as `x^2*y`, or one of a few functions of x."""
    if term in _OTHERS:
        return _OTHERS[term](x[:, 0])
    factors = [x[:, "xyz".index(factor[0])] for factor in term.split("*") for _ in range(int(factor[2:] or 1))]
    return np.prod(factors, axis=0) if len(factors) > 1 else factors[0]


def snapshots(law: Law, rng: np.random.Generator) -> Clouds:
    def drift(x: np.ndarray) -> np.ndarray:
        return np.column_stack([sum(c * term_values(t, x) for t, c in own.items()) for own in law.terms.values()])

    def first(count: int) -> np.ndarray:
        return rng.normal(*law.start, (count, len(law.terms)))

    clouds = euler(drift, law.sigma, first, law.times, ROWS, rng, law.epsilon, law.times[-1] / 400)
    return {t: (x + np.pi) % (2 * np.pi) - np.pi for t, x in clouds.items()} if "periodic" in law.options else clouds


_SHORT, _LONG = (0, 0.2, 0.5, 1, 2), (0, 0.5, 1, 2, 3)
LAWS = {
    "double-well": Law({"x": {"x": 1, "x^3": -1}}, 0.7, (0.3, 0.3), _SHORT),
    "logistic": Law({"x": {"x": 1.5, "x^2": -0.3}}, 0.3, (1.2, 0.2), _LONG),
    "circle": Law({"x": {"1": 1, "sin(x)": -1.5}}, 0.8, (2.8, 0.4), _SHORT, {"periodic": "x=-pi,pi"}),
    "levy": Law({"x": {"x": 1, "x^3": -1}}, 0.0, (0.3, 0.3), _SHORT, {"noise": "levy"}, epsilon=0.6),
    "van-der-pol": Law({"x": {"y": 1}, "y": {"x": -1, "y": 1, "x^2*y": -1}}, 0.4, ([1, 0], [0.5, 0.3]), _LONG),
    "lotka-volterra": Law(
        {"x": {"x": 1, "x*y": -0.5}, "y": {"y": -1, "x*y": 0.4}}, 0.1, ([4, 1.5], [0.5, 0.25]), _LONG
    ),
    "lorenz": Law(
        {"x": {"x": -10, "y": 10}, "y": {"x": 28, "y": -1, "x*z": -1}, "z": {"z": -8 / 3, "x*y": 1}},
        2.0,
        ([2, 3, 20], [3, 4, 5]),
        (0, 0.05, 0.1, 0.2, 0.3),
    ),
    "schlogl": Law({"x": {"1": 0.6, "x": -2.2, "x^2": 2.4, "x^3": -0.6}}, 0.5, (1.3, 0.6), _SHORT),
    # Kept out of all tuning:
    "duffing": Law({"x": {"y": 1}, "y": {"x": 1, "y": -0.4, "x^3": -1}}, 0.3, ([0.6, 0.5], [0.4, 0.25]), _LONG),
    "rossler": Law(
        {"x": {"y": -1, "z": -1}, "y": {"x": 1, "y": 0.2}, "z": {"1": 2, "z": -4, "x*z": 1}},
        0.3,
        ([2, -1, 1.5], [1, 0.6, 0.5]),
        (0, 0.3, 0.6, 1.2, 2),
    ),
}
# The default library lacks a true term of each.
LACKING = {
    "sine": Law({"x": {"sin(2*x)": -1.5}}, 0.6, (0.8, 0.7), _SHORT),
    "tanh": Law({"x": {"tanh(2*x)": -1}}, 0.5, (0.8, 0.6), _SHORT),
    "hill": Law({"x": {"1": 0.3, "x": -1, "hill": 2}}, 0.3, (0.9, 0.3), _SHORT),
    "exponential": Law({"x": {"exp(-x)": 1, "1": -1}}, 0.6, (1.5, 0.4), _SHORT),
    "pendulum": Law({"x": {"y": 1}, "y": {"sin(x)": -2, "y": -0.3}}, 0.3, ([1.5, 0], [0.4, 0.3]), _LONG),
}
