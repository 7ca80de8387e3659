"""The rival models of a comparison: every pairing of the stated drifts and noises."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

from .._arguments import suggestion
from .._data import Snapshots
from .._errors import InputError
from .._infer.problem import scaled_problem
from .._model.drifts import family_keyword
from .._model.model import Model, in_use
from .._options import MEASUREMENT, NOISES, POPULATION, SIGMA_KINDS
from .._runtime import in_double_precision

_TABLES = ("fix", "start", "bound")
_MOST_DIFFERING = 12


@in_double_precision
def rival_models(
    data: Snapshots,
    base: Model,
    drifts: Sequence[str] = (),
    potentials: Sequence[str] = (),
    noises: Sequence[str] = (),
    sigmas: Sequence[str] = (),
) -> dict[str, Model]:
    """Return each rival by name. Where nothing else varies, the noise does. A fix or bound goes to all that have it."""
    columns = (*data.columns, *base.hidden)
    fields = [{"drift": drift, "potential": None} for drift in _alternatives(drifts, columns)]
    fields += [{"drift": None, "potential": potential} for potential in potentials]
    sigma_forms = _alternatives(sigmas, columns) or [base.sigma]
    is_one = max(len(fields), len(sigma_forms), len(noises)) <= 1
    noises = noises or (NOISES if is_one and not base.condition else [base.noise])
    rivals = {}
    for field, noise, sigma in product(fields or [{}], noises, sigma_forms):
        noise = Model(noise=noise).noise
        model = replace(base, noise=noise, sigma="diagonal" if noise == "levy" else sigma, **field)
        rivals[name_of(model, len(sigma_forms) > 1)] = _with_own_names(model, data)
    if is_one and base.condition:
        rivals = _by_what_differs(next(iter(rivals.values())), data)
    for table in _TABLES:
        for name in getattr(base, table):
            if not any(name in getattr(model, table) for model in rivals.values()):
                known = [other for model in rivals.values() for other in _names(model, data)]
                raise InputError(f"--{table} names {name!r}, which no rival has.{suggestion(name, known)}")
    return rivals


def _by_what_differs(model: Model, data: Snapshots) -> dict[str, Model]:
    """Let nothing differ between the conditions, each unknown alone, and all. `--each` limits the unknowns."""
    shared = replace(model, each=())
    free = [name for name in scaled_problem(data, shared).free_names if not name.startswith("batch:")]
    names = model.each or free
    if len(names) > _MOST_DIFFERING:
        raise InputError(f"This model has {len(names)} unknowns. Name those that may differ with --each.")
    sets = [(), *([name] for name in names), names]
    choices = {f"each {' and '.join(differing)}" if differing else "all shared": differing for differing in sets}
    return {label: _with_own_names(replace(model, each=differing), data) for label, differing in choices.items()}


def name_of(model: Model, with_sigma: bool = True) -> str:
    """Name a rival by its equation."""
    parts = []
    if isinstance(model.drift, str | tuple):
        parts.append(_joined(model.drift))
    if model.potential:
        parts.append(f"V = {model.potential}")
    parts.append(model.noise)
    if with_sigma and model.sigma != "diagonal":
        parts.append(f"sigma {_joined(model.sigma)}")
    if model.each:
        parts.append(f"each {' and '.join(model.each)}")
    return ", ".join(parts)


def instrument_of(model: Model) -> str:
    """Name its options of measurement and of the population, by name, for rivals that differ in nothing else."""
    stated = in_use(model, MEASUREMENT | POPULATION)
    return " and ".join(stated).replace("_", " ") or "an ideal instrument"


def _joined(texts: str | Sequence[str]) -> str:
    return texts if isinstance(texts, str) else "; ".join(texts)


def _alternatives(texts: Sequence[str], columns: tuple[str, ...]) -> list[str | list[str]]:
    """Group texts into rivals. A keyword is a rival by itself. Formulas come one for each column."""
    keywords = [text for text in texts if family_keyword(text, columns) or text.strip().lower() in SIGMA_KINDS]
    formulas = [text for text in texts if text not in keywords]
    return [*keywords, *(formulas[begin : begin + len(columns)] for begin in range(0, len(formulas), len(columns)))]


def _names(model: Model, data: Snapshots) -> tuple[str, ...]:
    """Return the model's parameters, though its tables may name others. A function's unknowns are in those tables."""

    def is_declared(name: str) -> bool:
        return callable(model.drift) and ":" not in name and name not in ("sigma", "alpha")

    return scaled_problem(data, _keeping(model, is_declared)).parameter_map.names


def _with_own_names(model: Model, data: Snapshots) -> Model:
    """Drop from the model's `fix`, `start` and `bound` the parameters that it does not have."""
    return _keeping(model, _names(model, data).__contains__)


def _keeping(model: Model, wanted: Callable[[str], bool]) -> Model:
    kept = {table: {name: entry for name, entry in getattr(model, table).items() if wanted(name)} for table in _TABLES}
    return replace(model, **kept)
