"""From a model's options to its population, with every complaint about them that can be made before a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arguments import suggestion
from ..._errors import InputError
from ..._formula import names
from ..column_formulas import check_column, check_not_misspelt, parse_for
from ..drifts.neural import draw_network
from ..equation import Equation
from ..initial import StatedLaw, split_initial
from ..magnitudes import magnitudes
from ..measurement.response import Response
from ..model import Model
from ..parameter_map import ParameterMap
from .growth import FormulaGrowth, Growth, NeuralGrowth
from .hidden import Hidden
from .states import States
from .variation import WHOLE_DRIFT, Variation
from .walls import KINDS, Walls
from .whole import Population

_PROBES = 16
_SEAMLESS = 1e-4  # the gap between a term's values at the two ends of a period, over its size


def population_of(model: Model, seen: tuple[str, ...], clouds: Sequence[np.ndarray], seed: int) -> Population:
    """Build all of the population but its variation, which needs the rest of the equation: see `with_variation`."""
    for name in (*model.hidden, *model.states):
        if name in seen or (name in model.hidden and name in model.states):
            taken = "a column of the data" if name in seen else "a state"
            option = "--hidden" if name in model.hidden else "--states"
            raise InputError(f"{option} names {name!r}, which is {taken}. Choose another name, or other --columns.")
    columns = (*seen, *model.hidden)
    states = None
    if model.states:
        pairs = [switch.split(">") for switch in model.rate]
        switches = tuple((model.states.index(source), model.states.index(target)) for source, target in pairs)
        states = States(model.states, switches, tuple(parse_for(text, columns) for text in model.rate.values()))
    return Population(walls_of(model, columns), _growth(model, columns, clouds, seed), states, None, _hidden(model))


def walls_of(model: Model, columns: tuple[str, ...]) -> Walls | None:
    """Gather the four kinds of wall, and refuse noise whose behaviour at a wall is not modelled."""
    places, ends = np.tile([[-np.inf], [np.inf]], len(columns)), [["", ""] for _ in columns]
    for kind in KINDS:
        for column, pair in getattr(model, kind).items():
            check_column(column, columns, f"--{kind}")
            axis = columns.index(column)
            for side in np.flatnonzero(np.isfinite(pair)):
                places[side, axis], ends[axis][side] = pair[side], kind
    is_empty = places[0] >= places[1]
    if is_empty.any():
        raise InputError(f"The walls leave no room for {columns[np.argmax(is_empty)]!r}. Put the low one first.")
    walls = Walls(places, tuple((low, high) for low, high in ends))
    if walls.has("reflect", "absorb", "escape"):
        if "levy" in model.noise:
            raise InputError(
                "A jump can leap over a wall, and what becomes of it then is a model of its own. So jumps go only with "
                "--periodic. Use --noise brownian, or leave the wall out and transform the column."
            )
        if model.sigma == "full" and walls.has("reflect") and len(columns) > 1:
            raise InputError(
                "With --sigma full a wall would turn particles back at a slant, which is not modelled. Use --sigma "
                "diagonal, or leave out --reflect."
            )
    return walls if walls.has(*KINDS) else None


def _growth(model: Model, columns: tuple[str, ...], clouds: Sequence[np.ndarray], seed: int) -> Growth | None:
    stated = model.growth
    if not isinstance(stated, str):
        return stated
    if stated.lower() != "neural":
        check_not_misspelt(stated, columns, "--growth", ["neural"])
        return FormulaGrowth((parse_for(stated, columns),))
    if not clouds:
        raise InputError("A neural growth is not fully stated. Fit it first, and use `fit.model`.")
    if model.periodic:
        raise InputError("A neural growth does not repeat, so it cannot go with --periodic. Give a formula.")
    seen = [cloud[:, : len(columns) - len(model.hidden)] for cloud in clouds]
    return NeuralGrowth(draw_network(seen, False, np.random.default_rng([seed, 1]), is_scalar=True))


def _hidden(model: Model) -> Hidden | None:
    """Build the hidden coordinates. One whose start is not stated has a point at 0 in its place in `law`."""
    if not model.hidden:
        return None
    stated = split_initial(model.initial, model.hidden)[1]
    laws = [stated.get(name, StatedLaw(np.zeros(1), np.zeros(1), (False,))) for name in model.hidden]
    location, width = np.array([(law.location[0], law.width[0]) for law in laws]).T
    law = StatedLaw(location, width, tuple(law.uniform[0] for law in laws))
    return Hidden(model.hidden, tuple(name in stated for name in model.hidden), law)


def with_variation(equation: Equation, model: Model) -> Equation:
    """Let the parameters of `--vary` differ between particles. `Variation` says what its arrays mean."""
    if not model.vary:
        return equation
    parameter_map = ParameterMap.of(equation)
    count = equation.where("brownian").stop  # only the coefficients up to here can vary
    able = [name for block in ("drift", "unknowns", "brownian") for name in parameter_map.names_in(block)]
    sizes = dict(zip(equation.unknowns, magnitudes(equation, {**model.start, **model.fix}).steps, strict=True))
    units, powers = parameter_map.units_and_powers(equation.neutral)
    traits = []  # for each: its reader, its direction, its gain and the unit of its spread
    for name, law in model.vary.items():
        if name == WHOLE_DRIFT and name not in able:  # which changes no coefficient
            traits.append((np.zeros(count), np.zeros(count), 1.0, 1.0))
            continue
        if name not in able:
            raise InputError(
                f"--vary names {name!r}, which is not an unknown of a formula, of the drift or of σ."
                f"{suggestion(name, able)} Those are: {', '.join(able[:30]) or 'none'}. --vary drift varies all of it."
            )
        row = parameter_map.names.index(name)
        if law == "normal" and parameter_map.is_amplitude[row]:
            raise InputError(f"{name} cannot be negative, so it cannot be normal. Use --vary {name}, a log-normal.")
        levels = parameter_map.levels[: len(able), :count]
        direction = np.linalg.lstsq(levels, np.arange(len(able)) == row, rcond=0)[0]
        if law == "normal":
            size = sizes.get(name, 1 / np.linalg.norm(direction))
            traits.append((levels[row], direction, size, size * units[row]))
        else:  # log level = power * log parameter
            traits.append((levels[row], direction, powers[row], 1.0))
    is_normal = tuple(law == "normal" for law in model.vary.values())
    variation = Variation(tuple(model.vary), is_normal, *map(np.array, zip(*traits, strict=True)))
    return replace(equation, population=replace(equation.population, variation=variation))


def check_population(equation: Equation, model: Model) -> None:
    """Refuse a population that the rest of the model cannot show, or does not go with."""
    population = equation.population
    if population.states:
        if not set(model.states) & set(equation.formula_names(but=population.states)):
            raise InputError(
                f"No formula names a state, so nothing tells them apart. Use one, as in --drift 'a*{model.states[-1]} "
                f"- k*{equation.columns[0]}'."
            )
        total = sum(model.fix.get(name, 0) for name in population.states.names(()))
        if total > 1 + 1e-9:
            raise InputError(f"The fixed shares of the states add up to {total:g}. They can be 1 at most.")
    for step in equation.measurement.steps:
        unseen = set(names(*step.formulas)) & set(population.unseen_names)
        if unseen and not isinstance(step, Response):
            raise InputError(
                f"--measurement-noise names {min(unseen)!r}, which the instrument cannot know: its noise depends only "
                "on what it records. Move that part into --measure."
            )
    if model.sizes is not None and not population.changes_size:
        raise InputError("--sizes has no use while the size cannot change. Add --growth or --escape, or leave it out.")
    if population.has_wall("periodic"):
        _check_seams(equation, model)


def _check_seams(equation: Equation, model: Model) -> None:
    """Refuse a term that differs between the two ends of a period, as one in radians does for data in degrees.

    The terms are tried at random coefficients, and at random values of the other coordinates.
    """
    rng, bounds = np.random.default_rng(0), equation.bounds
    coefficients = rng.uniform(0.5, 1.5, equation.size)
    stated = {name: value for name, value in model.fix.items() if name in equation.unknowns}
    coefficients = ParameterMap.of(equation).coefficients_for(stated, coefficients)
    for axis in np.flatnonzero(bounds.of_kind("periodic")[0]):
        # The same points three times: just inside the low end, just inside the high end, and anywhere between.
        low, high = bounds.places[:, axis]
        z = np.tile(rng.normal(size=(_PROBES, equation.dimension)), (3, 1))
        z[:, axis] = low + (high - low) * np.append(np.repeat([1e-9, 1 - 1e-9], _PROBES), rng.random(_PROBES))
        for option, term in (("--drift", equation.velocities), ("--sigma", equation.sigma_diagonals)):
            values = term(coefficients, z, 0.5).reshape(3, _PROBES, -1)
            sizes = np.abs(np.nan_to_num(values)).sum(axis=0).max(axis=0)
            if (np.abs(values[0] - values[1]) > _SEAMLESS * sizes).any():
                column = equation.columns[axis]
                ends = model.periodic[column]
                raise InputError(
                    f"{option} differs between {column} = {ends[0]:g} and {ends[1]:g}, which --periodic makes one "
                    f"place. Write it with terms that repeat, such as sin(2*pi*{column}/{ends[1] - ends[0]:.10g}), or "
                    "use --drift poly:N, which is then a Fourier series."
                )
