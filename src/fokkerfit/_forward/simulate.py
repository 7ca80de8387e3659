"""Snapshots from a fully stated model."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arguments import checked_count
from .._data import Snapshots, default_columns
from .._errors import InputError
from .._formula import labelled
from .._model.build import known_equation
from .._model.clouds import spread
from .._model.drifts import family_keyword
from .._model.equation import Equation
from .._model.initial import InitialLaw, initial_law, split_initial
from .._model.measurement.apply import recorded_rows, stages_after, true_times, with_effects_drawn
from .._model.measurement.build import measurement_of
from .._model.measurement.outliers import Outliers
from .._model.model import Model
from .._model.population.sizes import ROWS
from .._model.scaling import Scaling
from .._progress import counted
from .._runtime import in_double_precision
from .branching import populations, sample_after
from .particles import as_particles

MOST_NUMBERS = 500_000_000
_LEAST_KEPT = 1e-3  # the share of the particles that a window must let through
_PILOTS = 2000
_MOST_BEYOND = 0.05  # the share of a stated distribution that may be a tail past a wall, which is then put at the wall


class Setup(NamedTuple):
    """A stated model, ready to run forward in the user's own units."""

    equation: Equation
    coefficients: np.ndarray
    law: InitialLaw
    begin: float
    times: np.ndarray


def set_up(model: Model, initial: Any, times: Sequence[float] | np.ndarray | float) -> Setup:
    """Check what a run is given. The initial distribution holds at the start of the model's span, or else at time 0."""
    if not isinstance(model, Model):
        raise InputError("The first argument must be a Model, such as `fit.model`.")
    model, initial = _with_hidden_laws(model, initial)
    if initial is None:
        raise InputError('There is no distribution to start from. Give one, as in --initial "normal(0, 0.2)".')
    columns = _columns(model, initial)
    begin = model.span[0] if model.span else 0.0
    try:
        moments = np.array(times, float).reshape(-1)
    except (TypeError, ValueError):
        moments = np.zeros(0)
    if not moments.size or not np.isfinite(moments).all() or len(set(moments)) < len(moments):
        raise InputError(f"The times must be distinct finite numbers, not {times!r}.")
    if moments.min() < begin:
        raise InputError(
            f"The time {moments.min():g} is before {begin:g}, when the initial distribution holds. Move it with --span."
        )
    measurement = measurement_of(model, columns, Scaling.identity(len(columns)), moments)
    setup = Setup(*known_equation(model, columns, measurement), initial_law(initial, columns), begin, moments)
    if not setup.equation.population.is_plain:
        _check_start(setup, model)
    return setup


def _with_hidden_laws(model: Model, initial: Any) -> tuple[Model, Any]:
    """Move what `initial` says of hidden coordinates into the model. Return that, and the rest of `initial`."""
    seen, laws = split_initial(initial, model.hidden)
    model_seen, model_laws = split_initial(model.initial, model.hidden)
    if laws:
        fix = {
            name: value for name, value in model.fix.items() if not re.fullmatch(f"(mean|sd):({'|'.join(laws)})", name)
        }
        model = replace(model, fix=fix, initial=[law.text(name) for name, law in (model_laws | laws).items()])
    return model, model_seen if seen is None else seen


def _check_start(setup: Setup, model: Model) -> None:
    """Refuse a start that lies beyond a wall, or at which a switch has a negative rate."""
    equation, coefficients, law, begin, moments = setup
    if model.sizes is not None and model.sizes != ROWS:
        raise InputError(
            "Measured sizes are data, and a simulation makes its own. Leave out --sizes, or use --sizes rows."
        )
    rng, bounds = np.random.default_rng(0), equation.bounds.on(slice(equation.seen))
    rows = bounds.wrapped(law.draw(_PILOTS, rng))
    is_beyond = np.mean(bounds.within(rows) != rows, axis=0) > _MOST_BEYOND
    if is_beyond.any():
        raise InputError(
            f"Over {_MOST_BEYOND:.0%} of the initial distribution lies beyond a wall of "
            f"{equation.columns[np.argmax(is_beyond)]}. Move the one or the other."
        )
    states = equation.population.states
    if states and states.switches:
        particles, times = as_particles(equation, coefficients, rows, rng), rng.uniform(begin, moments.max(), _PILOTS)
        is_negative = np.mean(equation.switchings(coefficients, particles, times) < 0, axis=0) > _MOST_BEYOND
        if is_negative.any():
            raise InputError(
                f"The rate {states.switch_names[np.argmax(is_negative)]} is negative where the population starts. A "
                "rate is 0 or more: correct its formula, or write it as max(..., 0)."
            )


def _columns(model: Model, initial: Any) -> tuple[str, ...]:
    """Return the model's own columns, or those that its formulas, parameters or initial distribution imply."""
    if model.columns:
        return tuple(model.columns)
    texts = [model.drift] if isinstance(model.drift, str) else model.drift if isinstance(model.drift, tuple) else ()
    named = [column for text in texts if (column := labelled(text)[0]) is not None and not family_keyword(text)]
    if texts and len(named) == len(texts):
        return tuple(name for name in named if name not in model.hidden)
    mentioned = [name.split(":")[1] for name in model.fix if name.startswith(("drift:", "sigma:", "epsilon:"))]
    mentioned = tuple(name for name in dict.fromkeys(mentioned) if name not in model.hidden)
    formulas = max(len(texts), len(model.sigma) if isinstance(model.sigma, tuple) else 1) - len(model.hidden)
    defaults = default_columns(max(formulas, len(mentioned), initial_law(initial, None).dimension))
    return mentioned if len(mentioned) == len(defaults) and set(mentioned) != set(defaults) else defaults


@in_double_precision
def simulate(
    model: Model, initial: Any, times: Sequence[float] | np.ndarray, n: int | Sequence[int], *, seed: int = 0
) -> Snapshots:
    """Draw independent snapshots of a fully stated model. No particle is seen twice.

    Args:
        model: With every parameter in `fix`, as `fit.model` has them. Its options of measurement are applied.
        initial: The distribution at the start of the model's span, or at time 0 if it has none: "normal(0, 0.2)",
            "uniform(-1, 1)", "point(0)", a file or an array of rows. None takes the model's own.
        times: Those of the snapshots.
        n: The number of rows in each, or one number for each time. With `sizes="rows"` it is that of the first, and
            the others follow the population's size.
        seed: Of the random numbers.

    Raises:
        InputError: An argument cannot be used, or particles reach infinity.

    Example:
        >>> import fokkerfit as ff
        >>> model = ff.Model(drift="-k*x", fix={"k": 1, "sigma:x": 0.5})
        >>> ff.simulate(model, "point(2)", times=[0.5, 1], n=100)
        Snapshots(2 times from 0.5 to 1, 200 particles, columns ['x'])
    """
    equation, coefficients, law, begin, moments = set_up(model, initial, times)
    counts = [checked_count(count, "The number of particles") for count in np.array(n, object).reshape(-1)]
    if len(counts) not in (1, len(moments)):
        raise InputError(f"There are {len(moments)} times but {len(counts)} counts. Give one count, or one a time.")
    if model.sizes is not None:
        counts = _in_proportion(Setup(equation, coefficients, law, begin, moments), counts, seed)
    counts *= len(moments) // len(counts)
    if sum(counts) * equation.dimension > MOST_NUMBERS:
        raise InputError(f"That is more than {MOST_NUMBERS:,} numbers. Ask for fewer particles at a time.")
    rng = np.random.default_rng(checked_count(seed, "The seed", 0))
    coefficients = with_effects_drawn(equation, coefficients, rng)

    def states(time: float, count: int) -> np.ndarray:
        end = float(true_times(equation, coefficients, np.array([time]))[0])
        return survivors(sample_after(equation, coefficients, law.draw, (begin, end), count, rng), time)

    if equation.measurement.step(Outliers):  # their range follows from where the other rows are
        pilots = np.concatenate([stages_after(equation, coefficients, states(t, _PILOTS), t, rng)[-2] for t in moments])
        around = Scaling(np.median(pilots, axis=0), spread(pilots).clip(1e-300), np.float64(0), np.float64(1))
        *steps, _ = equation.measurement.steps
        junk = measurement_of(Model(outliers=True), equation.seen_columns, around, moments).steps
        equation = replace(equation, measurement=replace(equation.measurement, steps=(*steps, *junk)))
    clouds = {
        time: recorded_sample(equation, coefficients, partial(states, time), time, count, rng)
        for time, count in zip(moments, counted(counts, "simulate: snapshot"), strict=True)
    }
    return Snapshots(clouds, equation.seen_columns)


def _in_proportion(setup: Setup, counts: list[int], seed: int) -> list[int]:
    """Draw Poisson counts that follow what would be recorded of the whole population."""
    equation, coefficients, law, begin, moments = setup
    if len(counts) > 1:
        raise InputError("With --sizes rows the counts follow the population's size. Give one, that of the first time.")
    rng, ordered = np.random.default_rng([checked_count(seed, "The seed", 0), 1]), np.sort(moments)
    pool = law.draw(int(np.clip(20 * counts[0], 10 * _PILOTS, 10**6)), rng)
    clouds, sizes = populations(equation, coefficients, pool, begin, ordered, rng), {}
    for time, (cloud, log_size) in zip(ordered, clouds, strict=True):
        sizes[time] = np.exp(log_size) * len(recorded_rows(equation, coefficients, survivors(cloud, time), time, rng))
    means = np.array([counts[0] * sizes[time] / max(sizes[ordered[0]], 1e-300) for time in moments])
    return rng.poisson(means.clip(max=MOST_NUMBERS + 1e6)).clip(1).tolist()


def recorded_sample(
    equation: Equation,
    coefficients: np.ndarray,
    states: Callable[[int], np.ndarray],
    s: float,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw exactly `count` rows in the user's units, from as many `states(n)` as a window makes necessary."""
    parts, tried, kept = [], 0, 0
    while kept < count:
        wanted = int(1.05 * (count - kept) * tried / max(kept, 1)) + 100 if tried else count
        size = min(wanted, max(count, 10**6))
        parts.append(recorded_rows(equation, coefficients, states(size), s, rng))
        tried, kept = tried + size, kept + len(parts[-1])
        if (kept + 10) / tried < _LEAST_KEPT:
            raise InputError(
                f"At time {equation.scaling.to_t(s):g} the window holds {kept} of {tried:,} particles. Widen --window."
            )
    return survivors(np.concatenate(parts)[:count], float(equation.scaling.to_t(s)))


def survivors(cloud: np.ndarray, time: float) -> np.ndarray:
    """Return the cloud if all of it is still finite, and else raise an `InputError`."""
    if not np.isfinite(cloud).all():
        raise InputError(
            f"Particles reach infinity, or a place where the formula has no value, before time {time:g}. "
            "Use a drift that points inward far from the centre, or an earlier time."
        )
    return cloud
