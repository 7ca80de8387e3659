"""Mean first-passage times: by the backward equation where a mesh can hold it, and otherwise by particles."""

from typing import NamedTuple

import numpy as np

from ..._text import those_that_hold
from ..fates import scaled_within_walls
from ..regions import Inside
from ..result import Result
from ..solution import of_kind
from .backward import on_a_mesh
from .question import NEVER, SURE, Question
from .simulated import by_particles

_UNSUPPORTED = 0.1  # the share of the way that may lead where no data are


class Passage(NamedTuple):
    """One entry for each point. An end is NaN where no honest figure exists."""

    time: np.ndarray
    low: np.ndarray
    high: np.ndarray
    wide_low: np.ndarray
    wide_high: np.ndarray
    supported: np.ndarray
    probability: np.ndarray  # of ever arriving
    if_reached: np.ndarray  # (points, 3): the mean time of those that do, with its interval
    notes: tuple[str, ...]


def passage(fit: Result, x: np.ndarray, inside: Inside, state: str | None, seed: int) -> Passage:
    """Return the mean time in which a particle in that state, at each row of `x`, first reaches the region."""
    solution, equation = fit._solution, fit._solution.equation
    question = Question(fit, of_kind(scaled_within_walls(solution, x), solution.kind(state)), state, inside)
    changes = solution.changes_with_time()
    has_mesh = equation.dimension <= (1 if equation.has_jumps else 2) and not changes
    with np.errstate(all="ignore"):
        answer = on_a_mesh(question) if has_mesh else by_particles(question, np.random.default_rng(seed))
    table = answer.table * equation.scaling.duration
    if not fit._is_audited:
        table[3:] = np.nan
    is_there = question.holds(question.starts)
    probability = np.where(is_there, 1, answer.probability).clip(0, 1)
    table[:, is_there] = 0
    table[:, probability < NEVER] = np.nan
    may_miss = probability < SURE
    is_supported = is_there | ~(answer.unsupported > _UNSUPPORTED)
    notes = {
        "From some points the region is never reached.": (probability < NEVER).any(),
        "From some points a particle may never arrive, so the mean time is infinite. `probability` is its chance, and "
        "`if_reached` the mean time of those that do.": (may_miss & (probability >= NEVER)).any(),
        "Some particles wander so far before they arrive that the mean time is infinite.": np.isinf(table[0]).any(),
        "For some points the way leads through a region without data, where the answer rests on the model's form "
        "alone.": not is_supported.all(),
        f"The equation depends on time. The particles leave at {fit.span[0]:.10g}.": changes,
        "This is for a particle with the median of what varies.": equation.population.variation,
        "This is for one particle, without its births and deaths.": equation.population.growth,
        "There are no intervals: see the fit's checks.": solution.errors is None,
    }
    time, low, high, wide_low, wide_high = np.where(may_miss, np.inf, table)
    said = (*those_that_hold(notes | answer.notes), *fit._noise_notes)
    return Passage(time, low, high, wide_low, wide_high, is_supported, probability, table[:3].T, said)
