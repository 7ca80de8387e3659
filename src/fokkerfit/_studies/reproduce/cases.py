"""The cases of `cases.toml`, and the choice among them. Imports nothing heavy."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

from ..._arguments import suggestion
from ..._data.snapshots import default_columns
from ..._errors import InputError

LOSS_STUDY = "losses"


@dataclass(frozen=True)
class System:
    """What makes the data."""

    name: str
    model: Mapping[str, Any]  # `Model`'s keywords, with everything fixed
    initial: str


@dataclass(frozen=True)
class CaseSetup:
    """The data and the fit. The fit is told `model` and nothing else."""

    system: System
    times: tuple[float, ...]
    rows: int
    model: Mapping[str, Any]
    steps: int | None = None
    tune: Mapping[str, Any] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return len(self.system.model["columns"])

    @property
    def is_known(self) -> bool:
        """Whether this is the paper's Problem I, in which only the density is unknown."""
        return self.model["fix"] == self.system.model["fix"]

    @property
    def is_neural(self) -> bool:
        return "neural" in (self.model.get("drift"), self.model.get("potential"))


@dataclass(frozen=True)
class Case:
    """One row of the paper's tables, with what the paper found and what we aim at."""

    name: str
    experiment: CaseSetup
    truth: Mapping[str, float]  # of the parameters that are scored
    seeds: int
    paper: Mapping[str, float] = field(default_factory=dict)
    target: float | None = None
    drift_target: float | None = None
    swap: Mapping[str, str] = field(default_factory=dict)  # a renaming that gives the same model
    method: str | None = None  # set where the case is about one method


@cache
def all_cases() -> dict[str, Case]:
    """Read every case from `cases.toml`, by name."""
    book = tomllib.loads(Path(__file__).with_name("cases.toml").read_text("utf-8"))
    cases: dict[str, Case] = {}
    for row in book["rows"]:
        for form, entry in row["fits"].items():
            case = _case(book, row, form, entry)
            cases[case.name] = case
            if "refined" in entry:
                name = f"{row['name']}-refined"
                cases[name] = replace(case, name=name, target=entry["refined"], method="auto")
    for study in book["loss_studies"]:
        base = cases[study["case"]]
        for tau in study["taus"]:
            for loss in ("particle", "kde"):
                name = f"{study['name']}-{loss}-{tau}"
                experiment = replace(base.experiment, steps=study["steps"], tune={"loss": loss, "tau": tau})
                cases[name] = Case(name, experiment, {}, study["seeds"], method="paper")
    return cases


def select(patterns: Sequence[str]) -> list[Case]:
    """Return the cases with these names, beginnings or globs. The loss studies come only when a pattern names them."""
    cases, chosen = all_cases(), set()
    for pattern in patterns or ["*"]:
        names = [name for name in cases if pattern.startswith("loss") or not name.startswith(LOSS_STUDY)]
        # Whole words come first, so that known-levy-1x100 does not also mean known-levy-1x1000.
        matches = (
            [name for name in names if fnmatchcase(name, pattern + ending)] for ending in ("", "-*", "*") if pattern
        )
        matched = next(filter(None, matches), [])
        if not matched:
            hint = suggestion(pattern, cases)
            raise InputError(f"No case matches {pattern!r}.{hint} `fokkerfit reproduce --list` names them all.")
        chosen.update(matched)
    return [case for name, case in cases.items() if name in chosen]


def _case(book: dict[str, Any], row: dict[str, Any], form: str, entry: dict[str, Any]) -> Case:
    """Build the case that fits this form of drift to the data of one row."""
    columns, stated = default_columns(row["dimension"]), book["systems"][row["system"]]
    noise: dict[str, Any] = {"noise": row["noise"]}
    amplitudes = {}
    if "brownian" in row["noise"]:
        noise["sigma"], amplitudes["sigma:{x}"] = stated["sigma"], 1
    if "levy" in row["noise"]:
        amplitudes["epsilon:{x}"] = 1
    alpha = {"alpha": book["alpha"]} if "levy" in row["noise"] else {}

    def model_and_truth(form: str) -> tuple[dict[str, Any], dict[str, float]]:
        described = book["forms"][form]
        model = {option: described[option] for option in ("drift", "potential") if option in described}
        if "{x}" in model.get("drift", ""):
            model["drift"] = tuple(model["drift"].format(x=column) for column in columns)
        table = described.get("truth", {}) | amplitudes
        truth = {name.format(x=x): float(table[name]) for x in columns for name in table}
        return model | noise, truth | ({"sigma:x:y": 1.0} if noise.get("sigma") == "full" else {})

    true_model, true_values = model_and_truth(stated["form"])
    true_model |= {"fix": true_values | alpha, "columns": columns}
    system = System(f"{row['system']}-{len(columns)}d-{row['noise']}", true_model, stated["initial"])
    if form == "density":
        model, truth = true_model | {"span": (0.0, 1.0)}, {}
    else:
        model, truth = model_and_truth(form)
        model["fix"] = alpha
    return Case(
        f"{row['name']}-{form}",
        CaseSetup(system, tuple(row["times"]), row["n"], model),
        truth,
        entry["seeds"],
        dict(zip(truth, entry["paper"], strict=True)) if "paper" in entry else {},
        entry.get("target"),
        entry.get("drift_target"),
        book["forms"].get(form, {}).get("swap", {}),
    )
