"""The model as the user states it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from .._arguments import suggestion
from .._errors import InputError
from . import conditions
from .drifts.family import Drift
from .measurement import options
from .population import options as population
from .records import saved

NOISES = ("brownian", "levy", "brownian+levy")


class _Frozen(dict):
    """A dictionary that refuses changes, and still pickles and prints as one."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A Model is immutable: make a new one with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # pyright: ignore

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return _Frozen, (dict(self),)


_KEYS = "drift potential noise sigma fix start bound span initial columns"


@saved("model", " ".join([_KEYS, *options.OPTIONS, *population.OPTIONS, *conditions.OPTIONS]))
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
        initial: The law at the span's start, if it is known: "normal(0, 0.2)", "uniform(-1, 1)", "point(0)", a file or
            an array of rows. That of a hidden coordinate goes by its name: "v: normal(0, 0.1)".
        columns: The coordinates' names, where no data give them.
        measure: What a column records, as a formula of the state and `t`: "x: x*exp(-fade*t)". This and the following
            options describe the instrument, and act in this order.
        background: A control sample, as a file, a table or an array. A draw from it is added, on the file's own scale.
        measurement_noise: The deviation of Gaussian noise, as a number or a formula; once, or for each column.
        batch: Any of "shift", "gain" and "time": each snapshot has its own random offset, factor or error of timing.
        outliers: Whether a share of the rows is junk, spread broadly.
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
        same_start: Whether all conditions begin from one law.

    Raises:
        InputError: An argument cannot be used.

    Example:
        >>> import fokkerfit as ff
        >>> ff.Model(drift="a*x - b*x^3", noise="levy", fix={"alpha": 1.5}).fix
        {'alpha': 1.5}
    """

    drift: str | Sequence[str] | Callable[..., Any] | Drift | None = None
    potential: str | None = None
    noise: str = "brownian"
    sigma: str | Sequence[str] = "diagonal"
    fix: Mapping[str, float] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    bound: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    span: tuple[float, float] | None = None
    initial: Any = None
    columns: Sequence[str] | None = None
    measure: Any = ()
    background: Any = None
    measurement_noise: Any = ()
    batch: Any = ()
    outliers: bool = False
    saturate: Any = field(default_factory=dict)
    window: Any = field(default_factory=dict)
    resolution: Any = field(default_factory=dict)
    reflect: Any = field(default_factory=dict)
    absorb: Any = field(default_factory=dict)
    escape: Any = field(default_factory=dict)
    periodic: Any = field(default_factory=dict)
    growth: Any = None
    sizes: Any = None
    vary: Any = field(default_factory=dict)
    states: Any = ()
    rate: Any = field(default_factory=dict)
    hidden: Any = ()
    condition: Any = ()
    each: Any = ()
    same_start: bool = False

    def __post_init__(self) -> None:
        if self.drift is not None and self.potential is not None:
            raise InputError("Both a drift and a potential were given. Give one: the drift is minus the gradient.")
        if self.potential is not None and not isinstance(self.potential, str):
            raise InputError("The potential must be one formula, or 'neural'.")
        noise = str(self.noise).lower().replace("é", "e").replace(" ", "").replace("levy+brownian", "brownian+levy")
        if noise not in NOISES:
            raise InputError(f"Unknown noise {self.noise!r}.{suggestion(noise, list(NOISES))} Use {', '.join(NOISES)}.")
        is_text = not (self.drift is None or callable(self.drift) or isinstance(self.drift, Drift))
        cleaned = {
            "noise": noise,
            "drift": _texts(self.drift, "drift") if is_text else self.drift,
            "sigma": _texts(self.sigma, "sigma"),
            "fix": _table(self.fix, "fix", _number),
            "start": _table(self.start, "start", _number),
            "bound": _table(self.bound, "bound", _interval),
            "span": None if self.span is None else _interval(self.span, "the span"),
            "columns": (self.columns,) if isinstance(self.columns, str) else self.columns and tuple(self.columns),
            "measure": options.formulas(self.measure, "--measure"),
            "measurement_noise": options.formulas(self.measurement_noise, "--measurement-noise"),
            "batch": options.batch_kinds(self.batch),
            "outliers": options.switch(self.outliers),
            "saturate": _Frozen(options.ranges(self.saturate, "--saturate")),
            "window": _Frozen(options.ranges(self.window, "--window")),
            "resolution": _Frozen(options.steps(self.resolution)),
            **{kind: _Frozen(table) for kind, table in population.walls(vars(self)).items()},
            "growth": population.growth(self.growth),
            "vary": _Frozen(population.varied(self.vary)),
            "states": (states := population.states(self.states)),
            "rate": _Frozen(population.rates(self.rate, states)),
            "hidden": population.names(self.hidden, "hidden"),
            **conditions.checked(self.condition, self.each, self.same_start),
        }
        for name, value in cleaned.items():
            object.__setattr__(self, name, value)
        if self.span and not all(map(math.isfinite, self.span)):
            raise InputError("The span needs two finite times, as in --span 0,1.")
        if noise == "levy" and self.sigma != "diagonal":
            raise InputError("--sigma describes Brownian noise, which this model lacks. Use --noise brownian+levy.")
        for name, value in {**self.start, **self.fix}.items():
            low, high = self.bound.get(name, (-math.inf, math.inf))
            if not low <= value <= high:
                raise InputError(f"{name} = {value:g} lies outside its bound {low:g},{high:g}. Change one of the two.")

    def __repr__(self) -> str:
        stated = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        shown = {
            name: repr(value)
            for name, value in stated.items()
            if value is not None and not (isinstance(value, dict | tuple | bool) and not value)
        }
        return f"Model({', '.join(f'{name}={text}' for name, text in shown.items())})"


def _texts(value: Any, option: str) -> str | tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [f"{column}: {text}" for column, text in value.items()]
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, Sequence) or not texts or not all(isinstance(text, str) for text in texts):
        raise InputError(f"The {option} must be text, or a list with one formula for each column, not {value!r}.")
    return texts[0].strip() if len(texts) == 1 else tuple(text.strip() for text in texts)


def _table(entries: Any, option: str, clean: Callable[[Any, str], Any]) -> Mapping[str, Any]:
    if not isinstance(entries or {}, Mapping):
        raise InputError(f"`{option}` must be a dictionary by parameter name, not {entries!r}.")
    return _Frozen({str(name): clean(value, f"{option} {name}") for name, value in (entries or {}).items()})


def _number(value: Any, what: str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} needs a finite number, not {value!r}.")


def _interval(pair: Any, what: str) -> tuple[float, float]:
    try:
        low, high = pair
        low, high = -math.inf if low is None else float(low), math.inf if high is None else float(high)
        if low < high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} needs two numbers LOW,HIGH with LOW below HIGH, not {pair!r}.")
