"""Timed processes and kept measurements. It stays light, since a child's peak memory starts at its parent's."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from threading import Timer
from time import perf_counter
from typing import Any

Record = dict[str, Any]
BENCHMARKS = Path(__file__).resolve().parent.parent


def timed(words: Sequence[Any], cache: Path, keeps_text: bool = False, limit: float = 1e6) -> Record:
    """Run Python with these arguments and this compilation cache. JSON that it prints joins the record.

    A run fails at the `limit` of seconds.
    """
    dropped = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")  # an installed package has its bytecode
    inherited = {name: value for name, value in os.environ.items() if name not in dropped}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, words)],
            stdout=output,
            stderr=errors,
            cwd=BENCHMARKS,
            env=inherited | {"FOKKERFIT_CACHE": str(cache)},
        )
        (alarm := Timer(limit, process.kill)).start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except KeyboardInterrupt:
            process.kill()
            raise
        finally:
            alarm.cancel()
        wall, process.returncode = perf_counter() - began, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        printed, complaints = output.read(), errors.read().strip().splitlines()
    if process.returncode:
        causes = [line for line in complaints if line.startswith("error")] or complaints
        return {"failure": causes[-1] if causes else f"exit status {process.returncode}"}
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    record = {"text": printed} if keeps_text else _json_in(printed)
    return record | {"wall": wall, "cpu": usage.ru_utime + usage.ru_stime, "megabytes": megabytes}


def fit_words(data: Path, options: Sequence[str], method: str, out: Path) -> list[Any]:
    return ["-m", "fokkerfit", "fit", data, *options, "--method", method, "--json", "--force", "--out", out]


def median_run(words: Sequence[Any], cache: Path) -> Record:
    """The run of median time among five, or among fewer once they have taken 40 s. A failed run ends the series."""
    runs = []
    while len(runs) < 5 and sum(run["wall"] for run in runs) < 40:
        runs.append(timed(words, cache))
        if "failure" in runs[-1]:
            return runs[-1]
    return sorted(runs, key=lambda run: run["wall"])[len(runs) // 2]


def _json_in(printed: str) -> Record:
    for text in (printed, printed.strip().rpartition("\n")[2]):
        try:
            return json.loads(text)
        except ValueError:
            continue
    return {}


class Notebook:
    """Measurements by name, one file each, so that a run resumes. A failed one is tried again."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def get(self, name: str) -> Record:
        path = self.folder / f"{name}.json"
        return json.loads(path.read_text()) if path.exists() else {}

    def measure(self, name: str, measurement: Callable[[], Record], again: bool = False) -> None:
        if not again and "wall" in self.get(name):
            return
        print(f"{name}: ", end="", file=sys.stderr, flush=True)
        load = os.getloadavg()[0]
        record = measurement() | {"load_before": load}
        print(record.get("failure") or f"{record['wall']:.1f} s", file=sys.stderr)
        draft = self.folder / f"{name}.part"
        draft.write_text(json.dumps(record))
        draft.replace(self.folder / f"{name}.json")


def markdown(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]))


def figure(value: float | None) -> str:
    """Three digits, and no exponent."""
    return "-" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def judged(is_met: bool) -> str:
    return "met" if is_met else "missed"


def machine() -> str:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{cores} core(s), {os.uname().sysname} {os.uname().machine}, Python {sys.version.split()[0]}"
