"""Run the `python` and `sh` blocks of the manual, each page in order and in a folder of its own.

A comment on the line before a block changes that. `<!-- test: skip -->` leaves the block out, and
`<!-- test: measured -->` links the measured data sets (`yeast`, ...) into the folder, or skips the rest of the page.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fokkerfit._cli import main

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^(?:<!-- test: (\w+) -->\n+)?```(python|sh|bash|shell)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page):
    return [block for block in BLOCK.findall(page.read_text(encoding="utf-8")) if block[0] != "skip"]


def run_line(line):
    """A plain fokkerfit command runs in this process, which saves its start-up. Anything else goes to the shell."""
    words = shlex.split(line, comments=True)
    words, target = (words[:-2], words[-1]) if words[-2:-1] == [">"] else (words, None)
    if words[:1] != ["fokkerfit"] or re.search(r"[$|;&*<>~`]", re.sub(r"\"[^\"$]*\"|'[^']*'| > \S+$|#.*", "", line)):
        return subprocess.run(["bash", "-e", "-o", "pipefail", "-c", line], stdin=subprocess.DEVNULL).returncode
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main(words[1:])
    if target:
        Path(target).write_text(out.getvalue(), encoding="utf-8")
    return status


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: str(page.relative_to(ROOT)))
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("FOKKERFIT_CACHE", "")
    monkeypatch.setattr("fokkerfit._batch.cores", lambda: 1)
    namespace = {"__name__": "__main__"}
    for marker, language, code in blocks(page):
        assert marker in ("", "measured")
        for folder in request.getfixturevalue("measured").iterdir() if marker else ():
            if not Path(folder.name).exists():
                Path(folder.name).symlink_to(folder)
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                assert run_line(line) == 0, line
