"""The manual's examples run: each page's in order, and in a folder of its own."""

import os
import shutil
import sys
from pathlib import Path

import manual_examples
import pytest

ROOT = Path(__file__).parents[2]
SLOW = ("doses", "flies", "population", "yeast")
PAGES = [
    pytest.param(page, id=str(page.relative_to(ROOT)), marks=[pytest.mark.slow] if page.stem in SLOW else [])
    for page in manual_examples.pages(ROOT)
]


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("FOKKERFIT_CACHE", "")
    monkeypatch.setattr("fokkerfit._batch.cores", lambda: 1)
    namespace = {"__name__": "__main__"}
    for example in manual_examples.examples(page):
        if example.marker == "measured":
            manual_examples.link_measured_data(request.getfixturevalue("measured"))
        manual_examples.run(example, namespace)


@pytest.mark.parametrize(
    ("language", "code"), [("sh", "fokkerfit inspect missing.csv"), ("sh", "false | cat"), ("python", "assert 0")]
)
def test_a_broken_example_fails(language, code):
    with pytest.raises((RuntimeError, AssertionError)):
        manual_examples.run(manual_examples.Example("", language, code), {})
