"""Measure all timings of docs/speed.md. Use an idle machine.

    python benchmarks/speed.py [--parts PART...]

A method is timed as a whole process with an empty compilation cache (cold) and with a full one (warm), and as a fit
alone (compiled). Measurements are kept in --out, and a later run makes only those that are missing.
"""

import argparse
import shutil
from functools import partial
from pathlib import Path

from baselines import devices, features, scaling
from baselines.comparison import OURS, TRAINED, plot, report, results
from baselines.corners import CORNERS
from baselines.harness import Notebook, Record, fit_words, median_run, timed
from baselines.inputs import data_file, model_options
from baselines.problems import PROBLEMS, PUBLISHED_STEPS, case_of

METHODS = (*OURS, "weak-form", *TRAINED)
STAGES = ("cold", "warm", "compiled")
PARTS = ("methods", "corners", "growth", *features.STUDIES)
NOTEBOOKS = ("speed", "scaling", "features", "gpu")
SHORT_STEPS = {"1d-brownian": 2000, "1d-levy": 2000, "2d-coupled": 25, "5d": 10}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=[*PARTS, "gpu"], default=PARTS, help="default: all but gpu")
    parser.add_argument("--problems", nargs="+", choices=[*PROBLEMS, *CORNERS], default=[*PROBLEMS, *CORNERS])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--stages", nargs="+", choices=STAGES, help="default: those that the page shows")
    about = f"train paper and deepxde for all {PUBLISHED_STEPS:,} steps: minutes in 1D, and many hours above"
    parser.add_argument("--full", action="store_true", help=about)
    parser.add_argument("--again", action="store_true", help="make the chosen measurements anew")
    parser.add_argument("--report", action="store_true", help="measure nothing, and report what --out holds")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    args = parser.parse_args()
    folder, parts = args.out.resolve(), () if args.report else args.parts
    notebook, growth, studies, on_devices = (Notebook(folder / name) for name in NOTEBOOKS)
    for problem in args.problems:
        if ("corners" if problem in CORNERS else "methods") not in parts:
            continue
        for method in args.methods:
            for stage in stages_of(problem, method, args.stages, args.full):
                notebook.measure(
                    f"{problem}.{method}.{stage}", partial(measure, folder, problem, method, stage), args.again
                )
    if "growth" in parts:
        scaling.measure(growth, folder, args.again)
    features.measure(studies, folder, parts, args.again)
    if "gpu" in parts:
        devices.measure(on_devices, folder, args.again)
    found = results(notebook, METHODS)
    tables = [report(found), scaling.report(growth), features.report(studies), devices.report(on_devices)]
    (folder / "speed.md").write_text(text := "\n".join(tables))
    print(text, end="")
    plot(found, folder / "speed.png")


def stages_of(problem: str, method: str, chosen: list[str] | None, full: bool) -> list[str]:
    if problem in CORNERS:
        return [stage for stage in chosen or STAGES if stage != "compiled" and method == "auto"]
    dimension = case_of(problem).experiment.dimension
    if (method == "grid" and dimension > 2) or (method == "deepxde" and problem != "1d-brownian"):
        return []
    if method in TRAINED:
        return ["full" if full else "short"]
    if method == "weak-form":
        return ["warm"]  # it compiles nothing
    return chosen or list(STAGES if dimension == 1 else ["cold", "warm"])


def measure(folder: Path, problem: str, method: str, stage: str) -> Record:
    data, cache = data_file(problem, folder), folder / "cache" / f"{problem}.{method}"
    if method == "weak-form":
        return timed(["-m", "baselines.weak_form", problem, data], cache)
    if method in TRAINED:
        steps = PUBLISHED_STEPS if stage == "full" else SHORT_STEPS[problem]
        return timed(
            ["-m", f"baselines.{'paper' if method == 'paper' else 'with_deepxde'}", problem, data, steps], cache
        )
    if stage == "compiled":
        return timed(["-m", "baselines.compiled", problem, data, method], cache)
    words = fit_words(data, model_options(problem), method, folder / "fits" / f"{problem}.{method}")
    if stage == "cold":
        shutil.rmtree(cache, ignore_errors=True)
    elif not cache.exists():
        timed(words, cache)
    record = median_run(words, cache) if stage == "warm" else timed(words, cache)
    kept = ("failure", "wall", "cpu", "megabytes", "seconds", "verdict", "parameters", "versions")
    return {name: record[name] for name in kept if name in record}


if __name__ == "__main__":
    main()
