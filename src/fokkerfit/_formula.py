"""Formulas: text to a tree of plain tuples, through `ast.parse` and an allow-list. Nothing is executed."""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ._arguments import suggestion
from ._errors import InputError

MAX_LENGTH = 4000
MAX_DEPTH = 200

# ("number", 2.0), ("name", "x"), or (operator or function, *operands)
Tree = tuple[Any, ...]

FUNCTION_NAMES = (
    *("abs", "arctan", "asinh", "atan", "cos", "cosh", "erf", "exp", "ln", "log", "log10"),
    *("max", "min", "sigmoid", "sign", "sin", "sinh", "sqrt", "step", "tan", "tanh"),
)
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
BRACED = re.compile(r"\{(?P<braced>[^{}]+)\}")  # any name at all, as in {sigma:x}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{BRACED.pattern}|(?P<number>{_NUMBER})|(?P<name>[^\W\d]\w*)")
_TYPESET = str.maketrans({"−": "-", "–": "-", "·": "*", "×": "*", "²": "^2", "³": "^3", "⁴": "^4"})


def parse(text: str) -> Tree:
    """Read a formula such as `a*x - b*x^3`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text)} characters, and the limit is {MAX_LENGTH}. Shorten it.")
    leaves: list[Tree] = []

    # Stand-ins keep Python's keywords (`lambda`) and its Unicode folding away from the user's names.
    def stand_in(match: re.Match[str]) -> str:
        name = match["name"] or match["braced"]
        leaves.append(("name", name) if name else ("number", float(match["number"])))
        return f" v{len(leaves) - 1} "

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


def _convert(node: ast.expr, leaves: list[Tree], depth: int) -> Tree:
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} levels deep. Simplify it.")
    match node:
        case ast.Name(id=key):
            leaf = leaves[int(key[1:])]
            if leaf[0] == "number" and not math.isfinite(leaf[1]):
                raise InputError("a number is too large. Use other units.")
            return leaf
        case ast.UnaryOp(op=ast.UAdd() | ast.USub()):
            inner = _convert(node.operand, leaves, depth + 1)
            if isinstance(node.op, ast.UAdd):
                return inner
            return ("number", -inner[1]) if inner[0] == "number" else ("negative", inner)
        case ast.BinOp() if type(node.op) in _BINARY:
            return (_BINARY[type(node.op)], *(_convert(side, leaves, depth + 1) for side in (node.left, node.right)))
        case ast.Call(func=ast.Name(id=key), keywords=[]) if leaves[int(key[1:])][0] == "name":
            name = leaves[int(key[1:])][1]
            if name not in FUNCTION_NAMES:
                raise InputError(
                    f"{name!r} is not a function.{suggestion(name, list(FUNCTION_NAMES))} For a product write "
                    f"{name}*(...). The functions are {', '.join(FUNCTION_NAMES)}."
                )
            wanted = 2 if name in ("min", "max") else 1
            if len(node.args) != wanted:
                raise InputError(f"{name} takes {wanted} argument(s), not {len(node.args)}.")
            return (name, *(_convert(argument, leaves, depth + 1) for argument in node.args))
    raise SyntaxError


def labelled(text: str) -> tuple[str | None, str]:
    """The two sides of `y: -k*y`. A colon in braces is part of a name."""
    colon = BRACED.sub(lambda match: " " * len(match[0]), text).rfind(":")
    return (None, text) if colon < 0 else (text[:colon].strip(), text[colon + 1 :].strip())


def spelt(name: str) -> str:
    """As a formula must write it."""
    return name if name.isidentifier() else f"{{{name}}}"


def names(tree: Tree) -> Iterator[str]:
    """Every name in reading order, with repeats."""
    if tree[0] == "name":
        yield tree[1]
    elif tree[0] != "number":
        for operand in tree[1:]:
            yield from names(operand)


def with_numbers(tree: Tree, values: Mapping[str, float]) -> Tree:
    if tree[0] in ("number", "name"):
        return ("number", values[tree[1]]) if tree[1] in values else tree
    return (tree[0], *(with_numbers(operand, values) for operand in tree[1:]))
