"""The candidate terms, and the model that any choice of them makes."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import suggestion
from ..._data import Snapshots
from ..._errors import InputError
from ..._formula import BRACED, FUNCTION_NAMES, Name, Number, Operation, Tree, labelled, names, parse, spelt
from ..._inequalities import Phrase
from ..._model import formula
from ..._model.clouds import thinned
from ..._model.column_formulas import formulas_by_column
from ..._model.drifts import family_keyword, polynomial
from ..._model.drifts.family import Request
from ..._model.model import Model

_MOST_TERMS = 300
_DEPENDENT = 1e-12  # what is left of a term after the earlier ones, over its size
_FLAGS = {"drift": "--terms", "variance": "--noise-terms", "growth": "--growth-terms"}

Texts = str | Sequence[str] | Mapping[str, Any] | None


class Term(NamedTuple):
    """One candidate, in one of the equation's sums."""

    part: str  # drift, variance or growth
    column: str  # "" for the growth
    label: str
    text: str  # as a formula

    @property
    def name(self) -> str:
        """The name of its coefficient, such as drift:x:x^3."""
        return ":".join(filter(None, (self.part, self.column, self.label)))

    @property
    def owner(self) -> tuple[str, str]:
        """The sum that it belongs to."""
        return self.part, self.column

    @property
    def complexity(self) -> float:
        """A monomial's degree. A function adds 1."""
        return _complexity(parse(self.text))

    @property
    def product(self) -> str:
        """The term times its coefficient, as a formula."""
        match parse(self.text):
            case Operation("+" | "-" | "negative"):
                return f"{spelt(self.name)}*({self.text})"
        return spelt(self.name) if self.text == "1" else f"{spelt(self.name)}*{self.text}"


def _complexity(tree: Tree) -> float:
    match tree:
        case Operation("^", (base, Number(exponent))):
            return _complexity(base) * min(abs(exponent), 5)
        case Operation(operator, operands):
            return sum(map(_complexity, operands)) + (operator in FUNCTION_NAMES)
    return float(isinstance(tree, Name) and tree.name != "pi")


def default_degree(dimension: int) -> int:
    return {1: 5, 2: 3}.get(dimension, 2)


@dataclass(frozen=True)
class Library:
    """All candidate terms, with the rest of the model."""

    base: Model  # all else that the user has said
    columns: tuple[str, ...]  # with the hidden ones
    terms: tuple[Term, ...]
    stated: Mapping[str, str]  # the drift of each column that is not searched
    family: str | None  # the keyword whose parameters are just the drift's terms, if there is one

    @staticmethod
    def of(data: Snapshots, model: Model, drift: Texts, variance: Texts, growth: Texts) -> "Library":
        """Gather the user's terms for each part, or the drift's default ones, and check them against the data."""
        columns = (*data.columns, *model.hidden)
        odd = [column for column in columns if re.search("[{}]", column)]
        if odd:
            raise InputError(f"A term cannot spell the column {odd[0]!r}. Rename it: --columns 'x={odd[0]}'.")
        stated = _stated_drifts(model, columns)
        searched = [column for column in columns if column not in stated and model.potential is None]
        if drift is not None and not searched:
            raise InputError("Every column's drift is stated, so --terms has no use. Leave out one or the other.")
        known = {*columns, *model.states, *model.condition, *model.fix, "t", "pi"}
        terms = _defaults(model, columns, searched) if drift is None else _listed(drift, "drift", searched, known)
        terms += [] if variance is None else _listed(variance, "variance", columns, known)
        terms += [] if growth is None else _listed(growth, "growth", [""], known)
        is_family = drift is None and searched == list(columns) and not (model.states or model.vary or model.each)
        family = f"poly:{default_degree(len(columns))}" if is_family else None
        library = Library(model, columns, tuple(terms), stated, family)
        library._check(data, drift is None)
        return library

    def is_forced(self, term: Term) -> bool:
        """Whether the user has said that it is there."""
        base, (low, high) = self.base, self.base.bound.get(term.name, (0, 0))
        return bool(base.fix.get(term.name)) or term.name in (*base.vary, *base.each) or not low <= 0 <= high

    def model_of(self, terms: Collection[Term]) -> Model:
        """Return the model with only these terms, as formulas."""

        def total(part: str, column: str = "") -> str:
            return " + ".join(term.product for term in terms if term.owner == (part, column)) or "0"

        def names_in(some: Collection[Term]) -> set[str]:
            return {*(term.name for term in some), *names(*(parse(term.text) for term in some))}

        parts = {term.part for term in self.terms}
        changes: dict[str, Any] = {}
        if "drift" in parts:
            changes["drift"] = [f"{name}: {self.stated.get(name) or total('drift', name)}" for name in self.columns]
        if "variance" in parts:
            changes["sigma"] = [f"{column}: sqrt({total('variance', column)})" for column in self.columns]
        if "growth" in parts:
            changes["growth"] = total("growth")
        # A constant that only a dropped term reads is no parameter any more.
        absent = names_in(self.terms) - names_in(terms) - set(names(*map(parse, self.stated.values())))
        for table in ("fix", "start", "bound"):
            changes[table] = {name: entry for name, entry in getattr(self.base, table).items() if name not in absent}
        return replace(self.base, **changes)

    def whole(self) -> Model:
        """Return the model with every term. A family is fitted faster than its formulas, and from better starts."""
        model = self.model_of(self.terms)
        return replace(model, drift=self.family) if self.family else model

    def _check(self, data: Snapshots, is_default: bool) -> None:
        """Refuse a library that is empty or too large, or that contradicts the rest of the model."""
        base, parts = self.base, {term.part for term in self.terms}
        if not self.terms:
            raise InputError(
                "The whole drift is stated, so there is nothing to discover. Leave a column's drift out, add "
                "--noise-terms or --growth-terms, or fit it as it is."
            )
        if len(self.terms) > _MOST_TERMS:
            raise InputError(
                f"The library has {len(self.terms):,} terms over all columns, and the limit is {_MOST_TERMS}. List "
                "fewer with --terms, or choose fewer columns with --columns."
            )
        if "variance" in parts and (base.sigma != "diagonal" or base.noise == "levy"):
            raise InputError("--noise-terms make up the Brownian σ², so they go with neither --sigma nor --noise levy.")
        if "growth" in parts and base.growth is not None:
            raise InputError("Both --growth and --growth-terms were given. Give one.")
        if base.sizes is None and any(term.part == "growth" and term.text == "1" for term in self.terms):
            raise InputError("Growth that all particles share cannot be seen. Add --sizes, or drop the growth term 1.")
        bare = set(self.columns) - {term.column for term in self.terms if term.part == "variance"}
        if "variance" in parts and bare:
            raise InputError(f"--noise-terms gives {min(bare)} no term. Give it one, as in '{min(bare)}: 1'.")
        for part, column in sorted({term.owner for term in self.terms}):
            if not (is_default and part == "drift"):
                self._check_values([term for term in self.terms if term.owner == (part, column)], data)

    def _check_values(self, terms: list[Term], data: Snapshots) -> None:
        """Evaluate one sum's terms on the data: all must be finite, and none a combination of the others."""
        rng, trees = np.random.default_rng(0), [parse(term.text) for term in terms]
        rows = np.concatenate([thinned(cloud, 500) for cloud in data.points])
        values = {name: rng.uniform(0.5, 2, len(rows)) for name in names(*trees)} | {"pi": np.pi}
        drawn_states = rng.integers(len(self.base.states) or 1, size=len(rows))
        values |= {state: 1.0 * (drawn_states == number) for number, state in enumerate(self.base.states)}
        values |= dict(self.base.fix) | {"t": rng.uniform(data.times[0], data.times[-1], len(rows))}
        if not self.base.measure:
            values |= dict(zip(data.columns, rows.T, strict=True))
        table = np.transpose([np.broadcast_to(formula.evaluate(tree, values), len(rows)) for tree in trees])
        flag = _FLAGS[terms[0].part]
        for term in np.array([term.label for term in terms])[~np.isfinite(table).all(axis=0)]:
            raise InputError(f"{flag}: {term} has no finite value on some of the data. Leave it out.")
        table = table / np.abs(table).max(axis=1, keepdims=True).clip(1e-300)  # or one far row would be all that counts
        table /= np.linalg.norm(table, axis=0).clip(1e-300)
        for index in np.flatnonzero(np.abs(np.diag(np.linalg.qr(table, mode="r"))) < _DEPENDENT):
            weights = np.linalg.lstsq(table[:, :index], table[:, index], rcond=None)[0]
            others = " and ".join(terms[other].label for other in np.flatnonzero(np.abs(weights) > 1e-6))
            what = f"repeats {others}, alone or in combination," if others else "is 0"
            raise InputError(f"{flag}: {terms[index].label} {what} on these data. Leave it out.")


def with_added(model: Model, additions: Iterable[str]) -> Model:
    """Return a library's model with a text, such as " + c*sin(x)", appended to each column's drift."""
    drifts = model.drift if isinstance(model.drift, tuple) else [model.drift]
    return replace(model, drift=[f"{drift}{addition}" for drift, addition in zip(drifts, additions, strict=True)])


def _stated_drifts(model: Model, columns: tuple[str, ...]) -> dict[str, str]:
    """Return the formula of each column whose drift the user has stated."""
    if model.hidden and model.drift is None and model.potential is None:
        raise InputError(
            "Free terms could give a hidden coordinate any meaning. State the drift that defines it, as in --drift "
            f"'{columns[0]}: {model.hidden[0]}'. The other columns' terms are then sought."
        )
    if model.drift is None:
        return {}
    if not isinstance(model.drift, str | tuple) or family_keyword(model.drift, columns):
        raise InputError(
            "In `discover`, --drift states the formula of a column that is known already. List the candidates for "
            "the others with --terms."
        )
    texts = formulas_by_column(model.drift, columns, "--drift", dict.fromkeys(columns, ""))
    return {column: text for column, text in zip(columns, texts, strict=True) if text}


def _defaults(model: Model, columns: tuple[str, ...], searched: list[str]) -> list[Term]:
    """Return the terms of `poly:N`, which around a period are harmonics, and a constant for each further state."""
    periods = tuple(float(np.ptp(model.periodic.get(column, 0))) for column in columns)
    request = Request(
        "poly", str(default_degree(len(columns))), False, len(columns), (), np.random.default_rng(), periods
    )
    family = polynomial.build(request)
    labels, texts = (
        [name.removeprefix(f"drift:{spelling[0]}:") for name in family.names(spelling)[: family.size // len(columns)]]
        for spelling in (columns, tuple(map(spelt, columns)))
    )
    pairs = [*zip(labels, texts, strict=True), *((state, state) for state in model.states[1:])]
    return [Term("drift", column, *pair) for column in searched for pair in pairs]


def _listed(entries: Texts, part: str, columns: Sequence[str], known: set[str]) -> list[Term]:
    """Parse the user's terms. Each entry is for all the columns, or for the one that it names."""
    flag, terms = _FLAGS[part], []
    if isinstance(entries, Mapping):
        entries = [f"{column}: {text if isinstance(text, str) else ','.join(text)}" for column, text in entries.items()]
    entries = [entries] if isinstance(entries, str) else entries
    if not isinstance(entries, Sequence) or not entries or not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"{flag} must be text such as '1,x,x^2,sin(x)', or a list of it, not {entries!r}.")
    for column, body in map(labelled, entries):
        if column is not None and column not in columns:
            raise InputError(
                f"{flag} names {column!r}, which is not a column whose terms are sought."
                f"{suggestion(column, list(columns))}"
            )
        phrase = Phrase(BRACED.sub(r"`\1`", body), known)
        for piece in _split(phrase.text):
            if not piece:
                raise InputError(f"{flag} {body!r} has an empty term. Put one comma between terms, as in '1,x,x^2'.")
            _check_names(phrase.tree(piece), phrase.shown(piece), known, flag)
            text = re.sub(r"_column\d+_", lambda match, phrase=phrase: spelt(phrase.shown(match[0])), piece)
            terms += [Term(part, name, phrase.shown(piece), text) for name in ([column] if column else columns)]
    return sorted(terms, key=lambda term: list(columns).index(term.column))


def _split(text: str) -> list[str]:
    """Split at the commas outside brackets, and drop the spaces."""
    depths = np.cumsum([(character == "(") - (character == ")") for character in text])
    marked = "".join("\n" if sign == "," and not depth else sign for sign, depth in zip(text, depths, strict=True))
    if re.search(r"[\w)] +[\w(]", marked):
        parse(marked.replace("\n", "+"))  # which explains a missing * or comma, before the spaces go
    return marked.replace("**", "^").replace(" ", "").split("\n")


def _check_names(tree: Tree, label: str, known: set[str], flag: str) -> None:
    for name in set(names(tree)) - known:
        raise InputError(
            f"{flag}: the term {label} uses {name!r}, which is no column.{suggestion(name, sorted(known))} A term has "
            f"no unknown but its coefficient: write a number, or add --fix {name}=VALUE."
        )
