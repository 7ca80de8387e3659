"""The model as the user states it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from .._arguments import suggestion
from .._errors import InputError
from .drifts import LearnedDrift
from .records import saved

NOISES = ("brownian", "levy", "brownian+levy")


class _Frozen(dict):
    """A dictionary that refuses changes, and still pickles and prints as one."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A Model is immutable: make a new one with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse  # pyright: ignore

    def __reduce__(self) -> tuple[type, tuple[dict]]:
        return _Frozen, (dict(self),)


@saved("model", "drift potential noise sigma fix start bound span initial columns")
@dataclass(frozen=True)
class Model:
    """dX = drift dt + σ dB + ε dL, with whatever is known about it.

    The fields are the command line's options of the same names. `drift` may also be a JAX function
    `drift(x, t, params)` of one point, whose unknowns are the names in `start`, `fix` and `bound`. `columns` names the
    coordinates where no data do.
    """

    drift: str | Sequence[str] | Callable[..., Any] | LearnedDrift | None = None
    potential: str | None = None
    noise: str = "brownian"
    sigma: str | Sequence[str] = "diagonal"
    fix: Mapping[str, float] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    bound: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    span: tuple[float, float] | None = None
    initial: Any = None
    columns: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.drift is not None and self.potential is not None:
            raise InputError("Both a drift and a potential were given. Give one: the drift is minus the gradient.")
        if self.potential is not None and not isinstance(self.potential, str):
            raise InputError("The potential must be one formula, or 'neural'.")
        noise = str(self.noise).lower().replace("é", "e").replace(" ", "").replace("levy+brownian", "brownian+levy")
        if noise not in NOISES:
            raise InputError(f"Unknown noise {self.noise!r}.{suggestion(noise, list(NOISES))} Use {', '.join(NOISES)}.")
        is_text = not (self.drift is None or callable(self.drift) or isinstance(self.drift, LearnedDrift))
        cleaned = {
            "noise": noise,
            "drift": _texts(self.drift, "drift") if is_text else self.drift,
            "sigma": _texts(self.sigma, "sigma"),
            "fix": _table(self.fix, "fix", _number),
            "start": _table(self.start, "start", _number),
            "bound": _table(self.bound, "bound", _interval),
            "span": None if self.span is None else _interval(self.span, "the span"),
            "columns": (self.columns,) if isinstance(self.columns, str) else self.columns and tuple(self.columns),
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
            name: "<fitted network>" if isinstance(value, LearnedDrift) else repr(value)
            for name, value in stated.items()
            if value is not None and not (isinstance(value, dict) and not value)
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
