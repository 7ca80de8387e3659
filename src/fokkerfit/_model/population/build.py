"""From a model's options to its population, with every complaint about them that can be made before a fit."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..._arguments import suggestion
from ..._errors import InputError
from .. import formula
from ..column_formulas import parse_for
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
    """All but the variation, which needs the rest of the equation."""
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
        states = States(tuple(model.states), switches, tuple(parse_for(text, columns) for text in model.rate.values()))
    return Population(walls_of(model, columns), _growth(model, columns, clouds, seed), states, None, _hidden(model))


def walls_of(model: Model, columns: tuple[str, ...]) -> Walls | None:
    places, ends = np.tile([[-np.inf], [np.inf]], len(columns)), [["", ""] for _ in columns]
    for kind in KINDS:
        for column, pair in getattr(model, kind).items():
            if column not in columns:
                raise InputError(
                    f"--{kind} names {column!r}, which is not a state column ({', '.join(columns)})."
                    f"{suggestion(column, list(columns))}"
                )
            for side in np.flatnonzero(np.isfinite(pair)):
                places[side, columns.index(column)], ends[columns.index(column)][side] = pair[side], kind
    if (is_empty := places[0] >= places[1]).any():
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
        if stated.isalpha() and len(stated) > 3 and (hint := suggestion(stated, ["neural"])):
            raise InputError(f"Cannot use --growth {stated!r}.{hint}")
        return FormulaGrowth((parse_for(stated, columns),))
    if not clouds:
        raise InputError("A neural growth is not fully stated. Fit it first, and use `fit.model`.")
    if model.periodic:
        raise InputError("A neural growth does not repeat, so it cannot go with --periodic. Give a formula.")
    seen = [cloud[:, : len(columns) - len(model.hidden)] for cloud in clouds]
    return NeuralGrowth(draw_network(seen, False, np.random.default_rng([seed, 1]), is_scalar=True))


def _hidden(model: Model) -> Hidden | None:
    if not model.hidden:
        return None
    stated = split_initial(model.initial, model.hidden)[1]
    laws = [stated.get(name, StatedLaw(np.zeros(1), np.zeros(1), (False,))) for name in model.hidden]
    location, width = np.array([(law.location[0], law.width[0]) for law in laws]).T
    law = StatedLaw(location, width, tuple(law.uniform[0] for law in laws))
    return Hidden(tuple(model.hidden), tuple(name in stated for name in model.hidden), law)


def with_variation(equation: Equation, model: Model) -> Equation:
    if not model.vary:
        return equation
    parameter_map, count = ParameterMap.of(equation), equation.where("brownian").stop
    able = [name for block in ("drift", "unknowns", "brownian") for name in parameter_map.names_in(block)]
    sizes = dict(zip(equation.unknowns, magnitudes(equation, {**model.start, **model.fix}).steps, strict=True))
    units, powers = parameter_map.units_and_powers(equation.neutral)
    levels, directions, gains, spreads = [], [], [], []
    for name, law in model.vary.items():
        if name == WHOLE_DRIFT and name not in able:
            levels.append(np.zeros(count))
            directions.append(np.zeros(count))
            gains.append(1.0)
            spreads.append(1.0)
            continue
        if name not in able:
            raise InputError(
                f"--vary names {name!r}, which is not an unknown of a formula, of the drift or of σ."
                f"{suggestion(name, able)} Those are: {', '.join(able[:30]) or 'none'}. --vary drift varies all of it."
            )
        row = parameter_map.names.index(name)
        if law == "normal" and parameter_map.is_amplitude[row]:
            raise InputError(f"{name} cannot be negative, so it cannot be normal. Use --vary {name}, a log-normal.")
        wanted = np.arange(len(able)) == row
        levels.append(parameter_map.levels[row, :count])
        directions.append(np.linalg.lstsq(parameter_map.levels[: len(able), :count], wanted, rcond=0)[0])
        size = sizes.get(name, 1 / np.linalg.norm(directions[-1]))
        gains.append(size if law == "normal" else powers[row])
        spreads.append(size * units[row] if law == "normal" else 1.0)
    is_normal = tuple(law == "normal" for law in model.vary.values())
    variation = Variation(tuple(model.vary), is_normal, *map(np.array, (levels, directions, gains, spreads)))
    return dataclasses.replace(equation, population=dataclasses.replace(equation.population, variation=variation))


def check_population(equation: Equation, model: Model) -> None:
    population = equation.population
    if population.states:
        trees = [tree for name, (block, _) in equation.blocks.items() if name != "states" for tree in block.formulas]
        if not set(model.states) & {name for tree in trees for name in formula.names(tree)}:
            raise InputError(
                f"No formula names a state, so nothing tells them apart. Use one, as in --drift 'a*{model.states[-1]} "
                f"- k*{equation.columns[0]}'."
            )
        if (total := sum(model.fix.get(name, 0) for name in population.states.names(()))) > 1 + 1e-9:
            raise InputError(f"The fixed shares of the states add up to {total:g}. They can be 1 at most.")
    for step in equation.measurement.steps:
        read = {name for tree in step.formulas for name in formula.names(tree)}
        if not isinstance(step, Response) and (unseen := read & set(population.unseen_names)):
            raise InputError(
                f"--measurement-noise names {min(unseen)!r}, which the instrument cannot know: its noise depends only "
                "on what it records. Move that part into --measure."
            )
    if model.sizes is not None and not population.changes_size:
        raise InputError("--sizes has no use while the size cannot change. Add --growth or --escape, or leave it out.")
    if population.has_wall("periodic"):
        _check_seams(equation, model)


def _check_seams(equation: Equation, model: Model) -> None:
    """A term that differs between the two ends of a period is usually one in radians for data in degrees."""
    rng, bounds = np.random.default_rng(0), equation.bounds
    coefficients = rng.uniform(0.5, 1.5, equation.size)
    stated = {name: value for name, value in model.fix.items() if name in equation.unknowns}
    coefficients = ParameterMap.of(equation).coefficients_for(stated, coefficients)
    for axis in np.flatnonzero(bounds.of_kind("periodic")[0]):
        (low, high), z = bounds.places[:, axis], np.tile(rng.normal(size=(_PROBES, equation.dimension)), (3, 1))
        z[:, axis] = low + (high - low) * np.append(np.repeat([1e-9, 1 - 1e-9], _PROBES), rng.random(_PROBES))
        for option, term in (("--drift", equation.velocities), ("--sigma", equation.sigma_diagonals)):
            first, last, inside = np.abs(np.nan_to_num(values := term(coefficients, z, 0.5))).reshape(3, _PROBES, -1)
            gaps = np.abs(values[:_PROBES] - values[_PROBES : 2 * _PROBES])
            if (gaps > _SEAMLESS * (first + last + inside).max(axis=0)).any():
                column = equation.columns[axis]
                ends = model.periodic[column]
                raise InputError(
                    f"{option} differs between {column} = {ends[0]:g} and {ends[1]:g}, which --periodic makes one "
                    f"place. Write it with terms that repeat, such as sin(2*pi*{column}/{ends[1] - ends[0]:.10g}), or "
                    "use --drift poly:N, which is then a Fourier series."
                )
