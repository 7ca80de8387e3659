"""A remedy is a flag on the command line, and a keyword in Python."""

import ast
import doctest
import inspect
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._cli import main
from fokkerfit._spelling import for_caller

ROOT = Path(ff.__file__).parent
PUBLIC = [ff.fit, ff.read, ff.Model, ff.load, ff.simulate, ff.evolve, ff.compare, ff.fit_groups, ff.discover, ff.design]
METHODS = [member for name, member in inspect.getmembers(ff.Fit, inspect.isfunction) if not name.startswith("_")]


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("Add --fix alpha=1.5.", 'Add `fix={"alpha": 1.5}`.'),
        ("as in --bound w=0, or --bound a=1,2.", 'as in `bound={"w": (0, None)}` or `bound={"a": (1, 2)}`.'),
        ("Use --drift axis-poly:3 or --noise brownian+levy.", 'Use `drift="axis-poly:3"` or `noise="brownian+levy"`.'),
        ("Raise --steps, give --start values", "Raise `steps`, give `start` values"),
        ("as in --span 0,1.", "as in `span=(0, 1)`."),
        ('as in --initial "normal(0, 0.2)".', 'as in `initial="normal(0, 0.2)"`.'),
        ("Name it with --time-column.", "Name it with `time_column`."),
        ("The formula 'a--fix' and the file x--steps.csv", "The formula 'a--fix' and the file x--steps.csv"),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert for_caller(flags) == keywords


def test_every_flag_in_a_message_becomes_a_keyword_that_exists():
    known = {name for function in PUBLIC + METHODS for name in inspect.signature(function).parameters}
    for file in ROOT.rglob("*.py"):
        if {"_cli", "reproduce", "_spelling.py"} & set(file.parts):
            continue
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and re.search(r"(?<![^\s(`])--[a-z]", text := str(node.value)):
                assert not re.search(r"(?<![^\s(`])--[a-z]", for_caller(text)), (file, text)
                added = set(re.findall(r"`(\w+)[=`]", for_caller(text))) - set(re.findall(r"`(\w+)[=`]", text))
                assert added <= known, (file, text)


def test_one_saved_fit_advises_each_caller_in_its_own_terms(tmp_path, capsys):
    data = ff.Snapshots({time: np.random.default_rng(time).normal(size=2000) for time in range(3)})
    fit = ff.fit(data, drift="-k*x", method="grid")
    folder = fit.save(tmp_path / "fit", report=False)
    for shown in (fit, ff.load(folder)):
        for text in (str(shown), shown.checks["identifiable"].message, str(shown.summary), shown._repr_html_()):
            assert "`fix`" in text and "--fix" not in text
    assert main(["show", str(folder)]) == 0
    assert "--fix" in capsys.readouterr().out


@pytest.mark.parametrize("function", PUBLIC + METHODS, ids=lambda function: function.__name__)
def test_a_public_docstring_names_each_argument_and_its_example_runs(function, tmp_path, monkeypatch):
    text = inspect.getdoc(function)
    assert all(re.search(rf"\b{name}\b", text) for name in inspect.signature(function).parameters if name != "self")
    assert function in METHODS or ">>>" in text
    shutil.copytree(Path(__file__).parents[1] / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
