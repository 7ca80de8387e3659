"""What the summary says of the measurement."""

from typing import Any

import numpy as np

from .._infer.problem import Problem
from .._model.column_formulas import formulas_by_column
from .._model.measurement.background import Control
from .._model.measurement.build import noise_formulas
from .._model.measurement.limits import Lattice
from .._model.model import Model


def described(model: Model, columns: tuple[str, ...]) -> dict[str, Any]:
    """The options in use, the implied and guessed ones too. Formulas come as a list, one for each column."""
    unchanged, control = dict(zip(columns, columns, strict=True)), model.background
    options = {
        "measure": model.measure and formulas_by_column(model.measure, columns, "--measure", unchanged),
        "background": isinstance(control, Control) and f"{len(control.rows):,} control rows",
        "measurement_noise": model.measurement_noise and noise_formulas(model, columns),
        "batch": model.batch,
        "outliers": model.outliers,
        "saturate": {name: ends for name, ends in model.saturate.items() if np.isfinite(ends).any()},
        "window": model.window,
        "resolution": {
            name: own.step if isinstance(own, Lattice) else own for name, own in model.resolution.items() if own
        },
    }
    return {name: value for name, value in options.items() if value}


def assumptions(problem: Problem) -> list[str]:
    model = problem.model
    sentences = {
        "Measurement adds no noise.": not model.measurement_noise and model.background is None,
        "The noise of measurement is Gaussian, and independent between columns and particles.": model.measurement_noise,
        "The background is like the control at all times, and independent of the state.": model.background is not None,
        "Batch effects are normal, and independent from one snapshot to the next.": model.batch,
        "Junk is spread broadly, and is the same share of every snapshot.": model.outliers,
        "The equation holds beyond the limits of what was recorded.": bool(
            {"window", "saturate"} & set(described(model, problem.equation.seen_columns))
        ),
    }
    return [sentence for sentence, holds in sentences.items() if holds]
