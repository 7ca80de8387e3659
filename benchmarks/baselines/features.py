"""The timed studies of the other benchmarks, each in a process of its own."""

import shutil
from functools import partial
from pathlib import Path

from .harness import Notebook, timed

# A script, and its studies if it has several.
STUDIES = {
    "findings": ["speed"],
    "measurement": ["speed"],
    "population": ["speed"],
    "audit": ["speed"],
    "conditions": ["plates", "annotation"],
    "reading": [],
    "joint_density": [],
}


def measure(notebook: Notebook, folder: Path, again: bool) -> None:
    for script, studies in STUDIES.items():
        out = folder / "studies" / script
        if again:
            shutil.rmtree(out, ignore_errors=True)
        words = [f"{script}.py", *studies, *["--out", out] * bool(studies)]
        notebook.measure(script, partial(timed, words, folder / "cache" / "studies", keeps_text=True), again)


def report(notebook: Notebook) -> str:
    records = {script: record for script in STUDIES if (record := notebook.get(script))}
    return "".join(f"{script}.py\n\n{each.get('failure') or each['text']}\n" for script, each in records.items())
