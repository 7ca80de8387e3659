"""Formulas as typed trees: how they are read from text, searched, rewritten and evaluated.

Text is read by `ast.parse` and an allow-list, and nothing in it is ever executed.
"""

import ast
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._arguments import suggestion
from ._errors import InputError

MAX_LENGTH = 4000  # characters
MAX_DEPTH = 200  # levels of nesting

Operations = Mapping[str, Callable[..., Any]]


def operations_of(xp: Any) -> Operations:
    """Return every operator and function of the language, as the array library `xp` (NumPy or jax.numpy) does it."""
    same_name = "abs arctan asinh atan cos cosh exp log log10 negative sign sin sinh sqrt tan tanh"
    return {name: getattr(xp, name) for name in same_name.split()} | {
        "+": xp.add,
        "-": xp.subtract,
        "*": xp.multiply,
        "/": xp.divide,
        "^": xp.power,
        "ln": xp.log,
        "max": xp.maximum,
        "min": xp.minimum,
        "erf": np.vectorize(math.erf, otypes=[float]),
        "sigmoid": lambda value: 1 / (1 + xp.exp(-value)),
        "step": lambda value: xp.heaviside(value, 1),
    }


# Outside its domain each of these gives NaN, so that a bad row of a table is noticed. An equation's do not.
OPERATIONS = operations_of(np)
FUNCTION_NAMES = tuple(sorted(name for name in OPERATIONS if name.isidentifier() and name != "negative"))


class Tree:
    """A formula: a `Number`, a `Name`, or an `Operation` on other formulas. It is immutable and hashable."""

    def nodes(self) -> Iterator["Tree"]:
        """Yield this formula and every formula inside it, in reading order."""
        yield self
        if isinstance(self, Operation):
            for operand in self.operands:
                yield from operand.nodes()

    def substituted(self, replacements: Mapping[str, "Tree"]) -> "Tree":
        """Return the formula with these names replaced. The replacements themselves are left as they are."""
        match self:
            case Name(name) if name in replacements:
                return replacements[name]
            case Operation(operator, operands):
                return Operation(operator, tuple([operand.substituted(replacements) for operand in operands]))
        return self

    def evaluate(self, values: Mapping[str, Any], operations: Operations = OPERATIONS) -> Any:
        """Return the formula's value, given a number or an array for each of its names."""
        match self:
            case Number(value):
                return value
            case Name(name):
                return values[name]
            case Operation(operator, operands):
                with np.errstate(all="ignore"):
                    return operations[operator](*[operand.evaluate(values, operations) for operand in operands])
        raise NotImplementedError

    @cached_property
    def as_tuples(self) -> tuple[Any, ...]:
        """The form in a saved fit: ("number", 2.0), ("name", "x"), or (operator, *operands)."""
        match self:
            case Number(value):
                return "number", value
            case Name(name):
                return "name", name
            case Operation(operator, operands):
                return operator, *[operand.as_tuples for operand in operands]
        raise NotImplementedError


@dataclass(frozen=True)
class Number(Tree):
    value: float


@dataclass(frozen=True)
class Name(Tree):
    """A variable or an unknown. Which of the two it is depends on where the formula is used."""

    name: str


@dataclass(frozen=True, eq=False)
class Operation(Tree):
    """An operator or a function applied to its operands. `operator` is a key of `OPERATIONS`."""

    operator: str
    operands: tuple[Tree, ...]

    # JAX compares formulas at every call of compiled code, and plain tuples compare far faster than dataclasses.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operation) and self.as_tuples == other.as_tuples

    def __hash__(self) -> int:
        return hash(self.as_tuples)


def from_tuples(saved: tuple[Any, ...]) -> Tree:
    """Rebuild a formula from its `as_tuples`."""
    match saved:
        case "number", value:
            return Number(value)
        case "name", name:
            return Name(name)
    return Operation(saved[0], tuple(map(from_tuples, saved[1:])))


def names(*trees: Tree) -> tuple[str, ...]:
    """Return the names that these formulas use, once each, in reading order."""
    return tuple(dict.fromkeys(node.name for tree in trees for node in tree.nodes() if isinstance(node, Name)))


def with_numbers(tree: Tree, values: Mapping[str, float]) -> Tree:
    """Return the formula with these names replaced by numbers."""
    return tree.substituted({name: Number(value) for name, value in values.items()})


# Reading text.

BRACED = re.compile(r"\{(?P<braced>[^{}]+)\}")  # any name at all, as in {sigma:x}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{BRACED.pattern}|(?P<number>{_NUMBER})|(?P<name>[^\W\d]\w*)")
_TYPESET = str.maketrans({"−": "-", "–": "-", "·": "*", "×": "*", "²": "^2", "³": "^3", "⁴": "^4"})
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}


def parse(text: str) -> Tree:
    """Read a formula such as `a*x - b*x^3`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text)} characters, and the limit is {MAX_LENGTH}. Shorten it.")
    leaves: dict[str, Tree] = {}

    # Python's parser sees only the stand-ins v0, v1, ..., so its keywords (`lambda`) and its Unicode folding cannot
    # touch the user's names.
    def stand_in(match: re.Match[str]) -> str:
        key, name = f"v{len(leaves)}", match["name"] or match["braced"]
        leaves[key] = Name(name) if name else Number(float(match["number"]))
        return f" {key} "

    # Typeset signs become plain ones, except inside braces.
    plain = re.sub(rf"{BRACED.pattern}|.", lambda match: match[0] if match[1] else match[0].translate(_TYPESET), text)
    source = " ".join(_TOKEN.sub(stand_in, plain).replace("^", "**").split())
    try:
        if not re.fullmatch(r"[v0-9 +\-*/(),]+", source):
            raise SyntaxError
        return _convert(ast.parse(source, mode="eval").body, leaves, 0)
    except InputError as error:
        raise InputError(f"In the formula {text!r}: {error}") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read the formula {text!r}. Use numbers, names, + - * / ^ and matching brackets, "
            "and write every product with *, as in '2*a*x - b*x^3'."
        ) from None


def _convert(node: ast.expr, leaves: Mapping[str, Tree], depth: int) -> Tree:
    """Turn Python's syntax tree into ours. Any syntax that is not listed here raises `SyntaxError`."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} levels deep. Simplify it.")

    def converted(*operands: ast.expr) -> tuple[Tree, ...]:
        return tuple([_convert(operand, leaves, depth + 1) for operand in operands])

    match node:
        case ast.Name(id=key):
            if leaves[key] == Number(math.inf):
                raise InputError("a number is too large. Use other units.")
            return leaves[key]
        case ast.UnaryOp(op=ast.UAdd()):
            return converted(node.operand)[0]
        case ast.UnaryOp(op=ast.USub()):
            (operand,) = converted(node.operand)
            return Number(-operand.value) if isinstance(operand, Number) else Operation("negative", (operand,))
        case ast.BinOp() if type(node.op) in _BINARY:
            return Operation(_BINARY[type(node.op)], converted(node.left, node.right))
        case ast.Call(func=ast.Name(id=key), keywords=[]) if isinstance(leaves[key], Name):
            (name,) = names(leaves[key])
            if name not in FUNCTION_NAMES:
                raise InputError(
                    f"{name!r} is not a function.{suggestion(name, FUNCTION_NAMES)} For a product write "
                    f"{name}*(...). The functions are {', '.join(FUNCTION_NAMES)}."
                )
            wanted = 2 if name in ("min", "max") else 1
            if len(node.args) != wanted:
                raise InputError(f"{name} takes {wanted} argument(s), not {len(node.args)}.")
            return Operation(name, converted(*node.args))
    raise SyntaxError


def labelled(text: str) -> tuple[str | None, str]:
    """Split `y: -k*y` into its label and its formula. The label may be absent, and a colon in braces is no divider."""
    colon = BRACED.sub(lambda match: " " * len(match[0]), text).rfind(":")
    return (None, text) if colon < 0 else (text[:colon].strip(), text[colon + 1 :].strip())


def spelt(name: str) -> str:
    """Return the name as a formula must write it: in braces, unless it is an identifier."""
    return name if name.isidentifier() else f"{{{name}}}"
