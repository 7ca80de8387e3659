"""The model as the user states it."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, TypeVar

from numpy.typing import ArrayLike

from .._arguments import suggestion
from .._errors import InputError
from .._options import MODEL
from .cleaning import Range, cleaned
from .drifts.family import Drift
from .initial import InitialLaw
from .measurement.background import Control
from .measurement.limits import Lattice
from .population.growth import LearnedGrowth
from .population.sizes import Sizes
from .population.walls import KINDS as WALLS
from .records import saved

_MOST_STATES = 12  # each step of a particle takes the cube of their number
_UNSET: Any = None  # which cleaning turns into the option's empty value

T = TypeVar("T", covariant=True)
Texts = tuple[str, ...]
Source = str | os.PathLike | ArrayLike | Mapping | Sequence  # a file, a table or an array that is not yet read


class Held(Protocol[T]):
    """Tells a type checker that a field may be given in many forms, and is then held as a T."""

    def __get__(self, model: Any, owner: Any = None) -> T: ...
    def __set__(self, model: Any, value: Any) -> None: ...


@saved("model")
@dataclass(frozen=True)
class Model:
    """dX = drift dt + σ dB + ε dL, with whatever is known about it. It is immutable, and holds no data.

    Args:
        drift: "poly:N", "axis-poly:N", "neural", or a formula for each column, as a list or a dictionary by column. In
            a formula, any name but the columns, `t` and `pi` is an unknown. It may also be a JAX function
            `drift(x, t, params)` of one point, whose unknowns are the names in `start`, `fix` and `bound`. The default
            is a polynomial whose degree suits the dimension.
        potential: A formula or "neural", in place of `drift`, which is then minus its gradient.
        noise: "brownian", "levy" (symmetric α-stable) or "brownian+levy".
        sigma: "diagonal", "isotropic", "full", or a formula for each column, read in Itô's sense.
        fix: The values of the parameters that are known, by name.
        start: Where the search begins, by name. By default that comes from the data.
        bound: (low, high) by name. Either end may be None.
        span: The times between which the equation holds. The default is from the first snapshot to the last.
        initial: The distribution at the span's start, if it is known: "normal(0, 0.2)", "uniform(-1, 1)", "point(0)", a
            file or an array of rows. That of a hidden coordinate goes by its name: "v: normal(0, 0.1)".
        columns: The coordinates' names, where no data give them.
        measure: What a column records, as a formula of the state and `t`: "x: x*exp(-fade*t)". This and the following
            options describe the instrument, and act in this order.
        background: A control sample, as a file, a table or an array. A draw from it is added, on the file's own scale.
        measurement_noise: The deviation of Gaussian noise, as a number or a formula; once, or for each column.
        batch: Any of "shift", "gain" and "time": each snapshot has its own random offset, factor or error of timing.
        outliers: Whether a share of the rows are outliers, spread broadly.
        saturate: Values beyond this range are recorded at its end: "x=0,10" or {"x": (0, 10)}. An end may be left open.
        window: Rows outside this range were never recorded.
        resolution: The step to which a column is rounded: "x=0.25" or {"x": 0.25}. It is guessed, unless it is 0.
        reflect: Walls that turn particles back, as a range like `saturate`. This and the following options describe
            the population.
        absorb: Walls at which particles stay, and are counted.
        escape: Walls at which particles leave the population.
        periodic: The range of an angle or a phase: "x=-pi,pi".
        growth: Births less deaths, for each particle and unit of time: a formula, or "neural".
        sizes: The population's size at each time: a file or a table with `time`, `size` and perhaps `stderr`, or a
            dictionary by time. "rows" takes the sizes to be in proportion to the snapshots' row counts.
        vary: Unknowns that differ between particles, for life: "k" is log-normal with median k, and "k=normal" normal.
        states: The names of unseen kinds of particle. In a formula each is 1 for a particle in that state, and else 0.
        rate: The rates of switches between them: ["off>on: k*x"] or {"off>on": "k*x"}.
        hidden: Coordinates that were not measured. `drift` names each: "v: -k*x - g*v".
        condition: A label column, or several. The model then holds for all their values at once, and a label that is a
            number is a variable in formulas.
        each: Unknowns that have their own value in each condition, named as in "k[treated]". The others are shared.
        same_start: Whether all conditions begin from one distribution.

    Raises:
        InputError: An argument cannot be used.

    Example:
        >>> import fokkerfit as ff
        >>> ff.Model(drift="a*x - b*x^3", noise="levy", fix={"alpha": 1.5}).fix
        {'alpha': 1.5}
    """

    # Each field has its row in `_options.py`. A new one goes last, for the sake of positional arguments.
    drift: Held[str | Texts | Callable[..., Any] | Drift | None] = _UNSET
    potential: Held[str | None] = _UNSET
    noise: str = "brownian"
    sigma: str | Sequence[str] = "diagonal"
    fix: Held[Mapping[str, float]] = _UNSET
    start: Held[Mapping[str, float]] = _UNSET
    bound: Held[Mapping[str, Range]] = _UNSET
    span: Held[Range | None] = _UNSET
    initial: Source | InitialLaw | None = None
    columns: Held[Texts | None] = _UNSET
    measure: Held[Texts] = _UNSET
    background: Source | Control | None = None
    measurement_noise: Held[Texts] = _UNSET
    batch: Held[Texts] = _UNSET
    outliers: bool = False
    saturate: Held[Mapping[str, Range]] = _UNSET
    window: Held[Mapping[str, Range]] = _UNSET
    resolution: Held[Mapping[str, float | Lattice]] = _UNSET
    reflect: Held[Mapping[str, Range]] = _UNSET
    absorb: Held[Mapping[str, Range]] = _UNSET
    escape: Held[Mapping[str, Range]] = _UNSET
    periodic: Held[Mapping[str, Range]] = _UNSET
    growth: Held[str | LearnedGrowth | None] = _UNSET
    sizes: Held[str | Sizes | None] = _UNSET  # a table stays as it was given, until a fit reads it
    vary: Held[Mapping[str, str]] = _UNSET
    states: Held[Texts] = _UNSET
    rate: Held[Mapping[str, str]] = _UNSET
    hidden: Held[Texts] = _UNSET
    condition: Held[Texts] = _UNSET
    each: Held[Texts] = _UNSET
    same_start: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, cleaned(getattr(self, field.name), MODEL[field.name]))
        _check_equation(self)
        _check_walls(self)
        _check_states(self)
        for name in in_use(self, ("each", "same_start")):
            if not self.condition:
                raise InputError(f"{MODEL[name].flag} needs conditions. Name their label column with --condition.")

    def __repr__(self) -> str:
        stated = in_use(self, [field.name for field in fields(self)])
        return f"Model({', '.join(f'{name}={value!r}' for name, value in stated.items())})"


def in_use(model: Model, options: Iterable[str]) -> dict[str, Any]:
    """Return the values of these options, but for those that are absent, empty or off."""
    values = {name: getattr(model, name) for name in options}
    return {
        name: value
        for name, value in values.items()
        if value is not None and not (isinstance(value, dict | tuple | bool) and not value)
    }


# Each option is clean by now. What follows checks that they go together.


def _check_equation(model: Model) -> None:
    if model.drift is not None and model.potential is not None:
        raise InputError("Both a drift and a potential were given. Give one: the drift is minus the gradient.")
    if model.noise == "levy" and model.sigma != "diagonal":
        raise InputError("--sigma describes Brownian noise, which this model lacks. Use --noise brownian+levy.")
    for name, value in {**model.start, **model.fix}.items():
        low, high = model.bound.get(name, (-math.inf, math.inf))
        if not low <= value <= high:
            raise InputError(f"{name} = {value:g} lies outside its bound {low:g},{high:g}. Change one of the two.")


def _check_walls(model: Model) -> None:
    kinds: dict[tuple[str, str], str] = {}  # of the wall on each side of each column
    for kind in WALLS:
        for column, ends in getattr(model, kind).items():
            sides = [side for side, end in zip(("below", "above"), ends, strict=True) if math.isfinite(end)]
            if kind == "periodic" and len(sides) < 2:
                raise InputError(f"--periodic needs both ends of {column!r}, as in --periodic {column}=-pi,pi.")
            for side in sides:
                if kinds.setdefault((column, side), kind) != kind:
                    raise InputError(
                        f"--{kinds[column, side]} and --{kind} both give {column!r} a wall {side}. Keep one, and leave "
                        "that end of the other range empty."
                    )


def _check_states(model: Model) -> None:
    states = model.states
    if len(states) == 1:
        raise InputError(f"--states needs two or more, as in --states off,on, and has only {states[0]!r}.")
    if len(states) > _MOST_STATES:
        raise InputError(
            f"There are {len(states)} states, and memory and time allow {_MOST_STATES}. Merge some, or let a parameter "
            "differ between particles with --vary."
        )
    for switch in model.rate:
        for state in switch.split(">"):
            if state not in states:
                listed = f"They are {', '.join(states)}." if states else "Name them, as in --states off,on."
                raise InputError(
                    f"The rate {switch} names {state!r}, which is not a state.{suggestion(state, states)} {listed}"
                )
