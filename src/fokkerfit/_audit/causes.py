"""The causes that are audited. Each has one or more forms: an option of the model, with its first-order effect."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from .._infer.artefacts import Artefact
from .._infer.problem import Problem

CAUSES = ("measurement_noise", "growth", "batch", "clock", "window", "outliers", "variation")
TOGETHER = "together"  # in place of a cause, for a form that joins those of two


@dataclass(frozen=True)
class Form:
    cause: str
    what: str  # a noun phrase, with {} for its size
    artefacts: tuple[Artefact, ...]
    deviations: np.ndarray | float  # of their priors
    options: Mapping[str, Any]  # of the model, that allow for it; empty if none can
    sized: Callable[[float], str] = "{:.2g}".format  # the size, from so many of those deviations
    is_positive: bool | tuple[bool, ...] = False  # as a variance or a share is; for all its sizes, or for each
    is_random: bool = False  # each snapshot has its own, so that those which show also bound those which do not
    tested: float = 1.0  # the share of such random effects that its artefacts stand for
    start: Mapping[str, float] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)  # parameters, once the options are added
    is_suspect: bool = True  # False for one that is never blamed, and only widens the intervals
    adds: Mapping[str, float] = field(default_factory=dict)  # to spreads that it is a part of, in quadrature
    mimic: str = ""  # its name, if it can pass for noise in time
    remedy: str = ""  # for another kind of model, how to state that

    @property
    def units(self) -> np.ndarray:
        return np.broadcast_to(self.deviations, len(self.artefacts))

    @property
    def is_scatter(self) -> bool:
        """Whether it is itself a kind of scatter between snapshots, and so cannot be tested against that."""
        return self.is_random and self.cause in CAUSES

    @property
    def flags(self) -> str:
        """Its options, as they are typed."""
        pairs = [
            (name, own) for name, each in self.options.items() for own in (each if isinstance(each, list) else [each])
        ]
        return " ".join(_flag(*pair) for pair in pairs)


def _flag(name: str, value: Any) -> str:
    flag = f"--{name.replace('_', '-')}"
    if value is True:
        return flag
    if name == "span":
        return f"{flag} {value[0]:.12g},{value[1]:.12g}"
    return f"{flag} {value}" if name == "batch" else f'{flag} "{value}"'


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{share:.0%}"


def checked_trust(trust: Any) -> frozenset[str]:
    entries = () if trust is None else [trust] if isinstance(trust, str) else trust
    if not isinstance(entries, list | tuple | set | frozenset) or not all(isinstance(each, str) for each in entries):
        raise InputError(f"--trust takes the names of causes, not {trust!r}.")
    names = {word.strip().lower().replace("-", "_") for entry in entries for word in entry.split(",")} - {""}
    for name in sorted(names - {*CAUSES, "all"}):
        hint = " Did you mean 'measurement_noise'?" if name == "noise" else suggestion(name, list(CAUSES))
        raise InputError(f"--trust names {name!r}, which is not audited.{hint} Use {', '.join(CAUSES)} or all.")
    return frozenset(CAUSES if "all" in names else names)


def modelled(problem: Problem) -> set[str]:
    model = problem.model
    stated = {
        "measurement_noise": model.measurement_noise,
        "growth": model.growth,
        "batch": {"shift", "gain"} & set(model.batch),
        "clock": "time" in model.batch,
        "window": model.window,
        "outliers": model.outliers,
        "variation": model.vary or model.states,
    }
    return {cause for cause, option in stated.items() if option}
