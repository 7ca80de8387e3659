"""What the summary says of the model: its options, and what it takes for granted."""

from typing import Any

import numpy as np

from .._infer.problem import Problem
from .._model.build import stated_drift
from .._model.column_formulas import formulas_by_column
from .._model.equation import Equation
from .._model.initial import SampledLaw
from .._model.measurement.background import Control
from .._model.measurement.build import noise_formulas
from .._model.measurement.limits import Lattice
from .._model.model import Model, in_use
from .._model.population.sizes import SUPPOSED_ERROR, Sizes
from .._options import CONDITIONS, MEASUREMENT, POPULATION
from .._text import those_that_hold


def describe(model: Model, equation: Equation) -> dict[str, Any]:
    """Return the model as stated, with defaults filled in. Formulas come as a list, one for each column."""
    columns, drift, kind = equation.columns, None, equation.brownian.kind
    if model.potential is None:
        drift = equation.drift.label(str(stated_drift(model, len(columns))).lower().replace(" ", ""))
        if drift is None and isinstance(model.drift, str | tuple):
            drift = formulas_by_column(model.drift, columns, "--drift")
    laws = model.initial if isinstance(model.initial, tuple | list) and model.hidden else [model.initial]
    laws = [f"{len(law.rows):,} given rows" if isinstance(law, SampledLaw) else law for law in laws]
    return {
        "drift": drift,
        "potential": model.potential,
        "noise": model.noise,
        "sigma": formulas_by_column(model.sigma, columns, "--sigma") if kind == "formula" else kind,
        "fix": model.fix,
        "start": model.start,
        "bound": model.bound,
        "initial": laws[0] if len(laws) == 1 else ", ".join(map(str, laws)),
        **options_in_use(model, equation.seen_columns),
    }


def options_in_use(model: Model, columns: tuple[str, ...]) -> dict[str, Any]:
    """Return the options of the instrument, the population and the conditions, with the implied and guessed ones.

    An option is given as the model holds it, unless that is not plain text and numbers.
    """
    unchanged = {column: column for column in columns}
    options = in_use(model, MEASUREMENT | POPULATION | CONDITIONS) | {
        "measure": model.measure and formulas_by_column(model.measure, columns, "--measure", unchanged),
        "background": isinstance(model.background, Control) and f"{len(model.background.rows):,} control rows",
        "measurement_noise": model.measurement_noise and noise_formulas(model, columns),
        "saturate": {name: ends for name, ends in model.saturate.items() if np.isfinite(ends).any()},
        "resolution": {
            name: step.step if isinstance(step, Lattice) else step for name, step in model.resolution.items() if step
        },
        "growth": model.growth if isinstance(model.growth, str | None) else "learned",
        "sizes": "measured" if isinstance(model.sizes, Sizes) else model.sizes,
    }
    return {name: value for name, value in options.items() if value}


def assumptions(problem: Problem) -> list[str]:
    """Return a sentence for each thing that the fit takes for granted."""
    equation, model, sizes = problem.equation, problem.model, problem.data.sizes
    population, stated = equation.population, options_in_use(model, equation.seen_columns)
    unseen, is_closed = population.unseen_names, not population.changes_size
    sentences = {
        "Every particle follows the same equation, independently of the others and of its own past.": not unseen,
        "Particles move independently, and differ only in what the model names.": unseen,
        "At the span's start, what is unseen is independent of what is measured.": unseen,
        "No particle is born, dies or leaves, and each snapshot is a fresh random sample of the population.": is_closed,
        "Each snapshot is a fresh random sample of the particles that there are then.": not is_closed,
        "A particle's offspring begin exactly as it is.": population.growth,
        f"Each measured size has an error of {SUPPOSED_ERROR:.0%}.": (
            isinstance(model.sizes, Sizes) and model.sizes.stderr is None
        ),
        "Every snapshot took the same share of the population.": sizes and sizes.is_of_rows,
        "There are no walls: nothing but the drift holds the particles in.": not population.walls,
        "A wall acts on its own coordinate alone.": population.walls and problem.dimension > 1,
        "Measurement adds no noise.": not equation.measurement.blurs,
        "The noise of measurement is Gaussian, and independent between columns and particles.": model.measurement_noise,
        "The background is like the control at all times, and independent of the state.": "background" in stated,
        "Batch effects are normal, and independent from one snapshot to the next.": model.batch,
        "Junk is spread broadly, and is the same share of every snapshot.": model.outliers,
        "The equation holds beyond the limits of what was recorded.": model.window or "saturate" in stated,
        "The equation is the same at all times.": not equation.depends_on_time,
        "The state-dependent noise is read in Itô's sense.": equation.brownian.varies,
        "Jumps are symmetric, α-stable and independent on each axis.": equation.has_jumps,
        "The stated initial distribution is exact.": problem.initial is not None,
        "The conditions differ only in their labels and in their own unknowns.": problem.is_joint,
        "All conditions begin from one distribution.": model.same_start,
    }
    return those_that_hold(sentences)
