"""Error against time, for our methods and the baselines on the same data. Run it on an idle machine.

A method is timed as a whole process with an empty compilation cache (cold) and with a full one (warm), and as a fit
alone (compiled). Measurements are kept in --out, and a later run makes only those that are missing.
"""

import argparse
import shutil
import sys
from functools import partial
from pathlib import Path

from baselines.comparison import OURS, TRAINED, plot, report, results
from baselines.harness import Notebook, Record, median_run, timed
from baselines.problems import PROBLEMS, PUBLISHED_STEPS, case_of, model_options

METHODS = (*OURS, "weak-form", *TRAINED)
STAGES = ("cold", "warm", "compiled")
SHORT_STEPS = {"1d-brownian": 2000, "1d-levy": 2000, "2d-coupled": 25, "5d": 10}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--stages", nargs="+", choices=STAGES, help="default: all in 1D, and above it only cold")
    about = f"train paper and deepxde for all {PUBLISHED_STEPS:,} steps: minutes in 1D, and many hours above"
    parser.add_argument("--full", action="store_true", help=about)
    parser.add_argument("--again", action="store_true", help="make the chosen measurements anew")
    parser.add_argument("--report", action="store_true", help="measure nothing, and report what --out holds")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    args = parser.parse_args()
    folder = args.out.resolve()
    notebook = Notebook(folder / "speed")
    for problem in [] if args.report else args.problems:
        for method in args.methods:
            for stage in stages_of(problem, method, args.stages, args.full):
                notebook.measure(
                    f"{problem}.{method}.{stage}", partial(measure, folder, problem, method, stage), args.again
                )
    found = results(notebook, METHODS)
    (folder / "speed.md").write_text(text := report(found))
    print(text, end="")
    plot(found, folder / "speed.png")


def stages_of(problem: str, method: str, chosen: list[str] | None, full: bool) -> list[str]:
    dimension = case_of(problem).experiment.dimension
    if (method == "grid" and dimension > 2) or (method == "deepxde" and problem != "1d-brownian"):
        return []
    if method in TRAINED:
        return ["full" if full else "short"]
    if method == "weak-form":
        return ["warm"]  # it compiles nothing
    return [stage for stage in STAGES if stage in (chosen or (STAGES if dimension == 1 else ["cold"]))]


def measure(folder: Path, problem: str, method: str, stage: str) -> Record:
    data, cache = folder / "data" / f"{problem}.csv", folder / "cache" / f"{problem}.{method}"
    if not data.exists() and "failure" in (
        made := timed(["-m", "baselines.problems", problem, data], cache.with_name("data"))
    ):
        sys.exit(f"Cannot make the data: {made['failure']}")
    if method == "weak-form":
        return timed(["-m", "baselines.weak_form", problem, data], cache)
    if method in TRAINED:
        steps = PUBLISHED_STEPS if stage == "full" else SHORT_STEPS[problem]
        return timed(
            ["-m", f"baselines.{'paper' if method == 'paper' else 'with_deepxde'}", problem, data, steps], cache
        )
    if stage == "compiled":
        return timed(["-m", "baselines.compiled", problem, data, method], cache)
    out = folder / "fits" / f"{problem}.{method}"
    words = [
        "-m",
        "fokkerfit",
        "fit",
        data,
        *model_options(problem),
        "--method",
        method,
        "--json",
        "--force",
        "--out",
        out,
    ]
    if stage == "cold":
        shutil.rmtree(cache, ignore_errors=True)
    elif not cache.exists():
        timed(words, cache)
    is_short = stage == "warm" and case_of(problem).experiment.dimension == 1
    record = (median_run if is_short else timed)(words, cache)
    kept = ("failure", "wall", "cpu", "megabytes", "seconds", "verdict", "parameters", "versions")
    return {name: record[name] for name in kept if name in record}


if __name__ == "__main__":
    main()
