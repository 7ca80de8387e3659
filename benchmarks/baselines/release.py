"""This code beside another checkout's, as whole processes on the same files. Their runs take turns."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import median

from .comparison import error_of
from .corners import CORNERS
from .harness import BENCHMARKS, Notebook, Record, figure, fit_words, markdown, timed
from .problems import PROBLEMS, data_file, model_options

# Problem, method, and how many times as fast it is meant to be.
GOALS = (
    *((problem, "auto", 2) for problem in ("1d-brownian", "1d-levy")),
    *((problem, "auto", 3) for problem in ("2d-coupled", "5d", *CORNERS)),
    *((problem, "pinn", 2) for problem in ("2d-coupled", "5d")),
)
_WELLS = {"well-50": "the release", "well-100": "this code"}  # which is meant to take no longer
_ENOUGH = 40  # seconds of warm runs, after which no more are made
_PATIENCE = 400  # seconds for one run


def measure(notebook: Notebook, folder: Path, checkout: Path, problems: Sequence[str], again: bool) -> None:
    for problem, method, _ in GOALS:
        if problem in problems:
            notebook.measure(f"{problem}.{method}", partial(_both, folder, checkout, problem, method), again)


def measure_wells(notebook: Notebook, folder: Path, checkout: Path, again: bool) -> None:
    """Single fits with their compilation, each by its own checkout's script."""
    for case, code in zip(_WELLS, (checkout.resolve(), None), strict=True):
        file, cache = folder / "data" / f"{case}.npy", folder / "cache" / "wells"
        file.parent.mkdir(parents=True, exist_ok=True)
        if not file.exists():
            timed(["high_dimensions.py", case, "--write", file], cache)
        script = (code / "benchmarks" if code else BENCHMARKS) / "high_dimensions.py"
        notebook.measure(case, partial(timed, [script, case, "--fit", file], cache, code), again)


def _both(folder: Path, checkout: Path, problem: str, method: str) -> Record:
    options = model_options(problem) if problem in PROBLEMS else CORNERS[problem].options
    words = fit_words(data_file(problem, folder), options, method, folder / "fits" / "side-by-side")
    sides, runs = {"then": checkout, "now": None}, {"then": [], "now": []}
    shutil.rmtree(caches := folder / "cache" / "side-by-side", ignore_errors=True)
    for _ in range(6):
        for side, made in runs.items():
            if not made or "failure" not in made[-1] and sum(run["wall"] for run in made[1:]) < _ENOUGH:
                made.append(timed(words, caches / side, sides[side], _PATIENCE))
    spent = sum(run.get("wall", _PATIENCE) for made in runs.values() for run in made)
    return {side: _side(problem, made) for side, made in runs.items()} | {"wall": spent}


def _side(problem: str, runs: list[Record]) -> Record:
    if "failure" in runs[-1]:
        return runs[-1]
    values = {name: entry["value"] for name, entry in runs[0]["parameters"].items()}
    if problem in PROBLEMS:
        error = error_of(problem, values)
    else:
        # The sine is the same with both signs changed.
        read = abs if problem == "sine" else float
        error = max(abs(read(value) - CORNERS[problem].truth.get(name, 0)) for name, value in values.items())
    warm = median(run["wall"] for run in runs[1:])
    return {"cold": runs[0]["wall"], "warm": warm, "error": error, "verdict": runs[0]["verdict"]}


def report(notebook: Notebook) -> str:
    rows = [["problem", "method", "warm, s", "times as fast", "goal", "cold, s", "error", "verdict"]]
    for problem, method, goal in GOALS:
        if not (record := notebook.get(f"{problem}.{method}")):
            continue
        then, now = sides = record["then"], record["now"]
        warm, cold = (" → ".join(figure(side.get(stage)) for side in sides) for stage in ("warm", "cold"))
        errors = " → ".join(f"{side['error']:.4f}" if "error" in side else "-" for side in sides)
        verdicts = " → ".join(dict.fromkeys(side.get("verdict") or side["failure"] for side in sides))
        ratio = f"{then['warm'] / now['warm']:.1f}" if "warm" in then and "warm" in now else "-"
        if "warm" in now and then.get("failure", "").startswith("stopped"):
            ratio = f"over {_PATIENCE / now['cold']:.1f}, both cold"
        rows.append([problem, f"`{method}`", warm, ratio, str(goal), cold, errors, verdicts])
    wells = [
        f"`{case}` by {side}: "
        + (each.get("failure") or f"{each['seconds']:.0f} s, {each['gigabytes']:.1f} GB, error {each['error']:.3f}")
        for case, side in _WELLS.items()
        if (each := notebook.get(case))
    ]
    return "\n".join([markdown(rows), "", *wells, ""])
