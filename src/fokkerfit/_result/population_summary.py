"""What the summary says of the population."""

from typing import Any

import numpy as np

from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._model.model import Model
from .._model.population.sizes import SUPPOSED_ERROR, Sizes
from .._options import POPULATION


def described(model: Model) -> dict[str, Any]:
    """The options in use."""
    options = {name: getattr(model, name) for name in POPULATION}
    options["sizes"] = "measured" if isinstance(model.sizes, Sizes) else model.sizes
    options["growth"] = model.growth if isinstance(model.growth, str | None) else "learned"
    return {name: value for name, value in options.items() if value}


def sizes(problem: Problem, estimate: Estimate) -> list[dict[str, float]]:
    """For each snapshot, if they were measured: its size with its error, and the model's on the same scale."""
    measured, residuals = problem.data.sizes, estimate.size_residuals
    if measured is None or residuals is None:
        return []
    rows = np.exp(measured.logarithms) * np.array([np.ones(len(residuals)), measured.errors, np.exp(residuals)])
    return [dict(zip(("size", "size_stderr", "fitted_size"), row, strict=True)) for row in rows.T]


def assumptions(problem: Problem) -> list[str]:
    population, model = problem.equation.population, problem.model
    unseen, is_supposed = population.unseen_names, isinstance(model.sizes, Sizes) and model.sizes.stderr is None
    is_closed = not population.changes_size
    sentences = {
        "Every particle follows the same equation, independently of the others and of its own past.": not unseen,
        "Particles move independently, and differ only in what the model names.": unseen,
        "At the span's start, what is unseen is independent of what is measured.": unseen,
        "No particle is born, dies or leaves, and each snapshot is a fresh random sample of the population.": is_closed,
        "Each snapshot is a fresh random sample of the particles that there are then.": not is_closed,
        "A particle's offspring begin exactly as it is.": population.growth,
        f"Each measured size has an error of {SUPPOSED_ERROR:.0%}.": is_supposed,
        "Every snapshot took the same share of the population.": problem.data.sizes and problem.data.sizes.is_of_rows,
        "There are no walls: nothing but the drift holds the particles in.": not population.walls,
        "A wall acts on its own coordinate alone.": population.walls and problem.dimension > 1,
    }
    return [sentence for sentence, holds in sentences.items() if holds]
