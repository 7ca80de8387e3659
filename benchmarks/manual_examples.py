"""Find and run the `python` and `sh` blocks of a page of the manual.

A comment on the line before a block changes how it runs. `<!-- test: skip -->` leaves the block out, and
`<!-- test: measured -->` says that it, and the rest of the page, need the measured data sets (`yeast`, ...).
"""

import contextlib
import io
import re
import shlex
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fokkerfit._cli import main

BLOCK = re.compile(r"^(?:<!-- test: (\w+) -->\n+)?```(python|sh|bash|shell)\n(.*?)^```", re.MULTILINE | re.DOTALL)
QUOTED_OR_HARMLESS = re.compile(r"\"[^\"$]*\"|'[^']*'| > \S+$|#.*")


class Example(NamedTuple):
    """A block of Python, or one command of a shell block."""

    marker: str
    language: str
    code: str


def pages(root: Path) -> list[Path]:
    """The pages of a checkout's manual that have an example to run."""
    candidates = [root / "README.md", root / "examples/README.md", *sorted(root.glob("docs/**/*.md"))]
    return [page for page in candidates if page.exists() and any(examples(page))]


def examples(page: Path) -> Iterator[Example]:
    for marker, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if marker not in ("", "skip", "measured"):
            raise ValueError(f"{page} has the unknown marker {marker!r}")
        if marker != "skip":
            for piece in [code] if language == "python" else code.replace("\\\n", " ").splitlines():
                yield Example(marker, language, piece)


def link_measured_data(folder: Path) -> None:
    """Make each data set of that folder appear in the working directory."""
    for data_set in folder.iterdir():
        if not Path(data_set.name).exists():
            Path(data_set.name).symlink_to(data_set)


def run(example: Example, namespace: dict) -> None:
    """Run an example in the working directory, and raise if it fails. A page's Python blocks share the namespace."""
    if example.language == "python":
        exec(compile(example.code, "<manual>", "exec"), namespace)
    elif status := _run_command(example.code):
        raise RuntimeError(f"exit status {status}: {example.code}")


def _run_command(line: str) -> int:
    """A plain fokkerfit command runs in this process, which saves its start-up. Anything else goes to the shell."""
    words, target = shlex.split(line, comments=True), None
    if words[-2:-1] == [">"]:
        words, target = words[:-2], words[-1]
    needs_shell = re.search(r"[$|;&*<>~`]", QUOTED_OR_HARMLESS.sub("", line))
    if words[:1] != ["fokkerfit"] or needs_shell:
        return subprocess.run(["bash", "-e", "-o", "pipefail", "-c", line], stdin=subprocess.DEVNULL).returncode
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main(words[1:])
    if target:
        Path(target).write_text(printed.getvalue(), encoding="utf-8")
    return status
