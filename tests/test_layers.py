"""Data flows one way: each part of the package imports only from the parts before it."""

import ast
from pathlib import Path

import fokkerfit as ff

SUPPORT = [
    "_options",
    "_messages",
    "_spelling",
    "_errors",
    "_text",
    "_arguments",
    "_progress",
    "_clock",
    "_formula",
    "_inequalities",
    "_cache",
    "_runtime",
]
FLOW = [
    "_data",
    "_model",
    "_forward",
    "_infer",
    "_checks",
    "_result",
    "_audit",
    "_store",
    "_report",
    "_batch",
    "_fit",
    "_studies",
    "_cli",
]
LAYERS = SUPPORT + FLOW
ROOT = Path(ff.__file__).parent


def test_no_part_imports_a_later_one():
    upward = []
    for file in ROOT.rglob("*.py"):
        parts = file.relative_to(ROOT).with_suffix("").parts
        if parts[0].startswith("__"):
            continue
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            leaves_its_part = isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module
            if leaves_its_part and LAYERS.index(node.module.split(".")[0]) > LAYERS.index(parts[0]):
                upward.append(f"{'/'.join(parts)} imports {node.module}")
    assert not upward


def test_the_public_names():
    verbs = {"read", "fit", "load", "simulate", "evolve", "compare", "fit_groups", "discover", "design"}
    assert set(ff.__all__) == verbs | {"Snapshots", "Model", "Fit", "InputError", "FitError"}
    assert all(getattr(ff, name).__name__ == name for name in ff.__all__)
