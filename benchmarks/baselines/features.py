"""The parts of the page of speed that other benchmarks measure, each in a process of its own."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from .harness import Notebook, timed

# For each part, its scripts with their studies.
STUDIES = {
    "dimensions": {"high_dimensions": ["well-100"], "joint_density": []},
    "options": {
        "measurement": ["speed"],
        "population": ["speed"],
        "audit": ["speed"],
        "conditions": ["plates", "annotation"],
    },
    "discovery": {"findings": ["speed"]},
    "reading": {"reading": []},
    "forward": {"forward": []},
    "tenfold": {"tenfold": ["snapshots", "conditions", "columns", "states"]},
}


def measure(notebook: Notebook, folder: Path, parts: Sequence[str], again: bool) -> None:
    for part in parts:
        for script, studies in STUDIES.get(part, {}).items():
            out = folder / "studies" / script
            if again:
                shutil.rmtree(out, ignore_errors=True)
            words = [f"{script}.py", *studies, "--out", out] if studies else [f"{script}.py"]
            notebook.measure(script, partial(timed, words, folder / "cache" / "studies", keeps_text=True), again)


def report(notebook: Notebook) -> str:
    records = {script: notebook.get(script) for scripts in STUDIES.values() for script in scripts}
    return "".join(
        f"{script}.py\n\n{record.get('failure') or record['text']}\n" for script, record in records.items() if record
    )
