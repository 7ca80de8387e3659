"""All timings of docs/speed.md: beside a release and the baselines, growth, and the features. Use an idle machine.

    git worktree add ../release 42bb601
    python benchmarks/speed.py --release ../release

A method is timed as a whole process with an empty compilation cache (cold) and with a full one (warm), and as a fit
alone (compiled). Measurements are kept in --out, and a later run makes only those that are missing.
"""

import argparse
import shutil
from functools import partial
from pathlib import Path

from baselines import devices, features, release, scaling
from baselines.comparison import OURS, TRAINED, plot, report, results
from baselines.corners import CORNERS
from baselines.harness import Notebook, Record, fit_words, median_run, timed
from baselines.problems import PROBLEMS, PUBLISHED_STEPS, case_of, data_file, model_options

METHODS = (*OURS, "weak-form", *TRAINED)
STAGES = ("cold", "warm", "compiled")
PARTS = ("release", "wells", "methods", "growth", "features")
SHORT_STEPS = {"1d-brownian": 2000, "1d-levy": 2000, "2d-coupled": 25, "5d": 10}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help="the code to time beside this one")
    parser.add_argument("--parts", nargs="+", choices=[*PARTS, "gpu"], default=PARTS, help="default: all but gpu")
    parser.add_argument("--problems", nargs="+", choices=[*PROBLEMS, *CORNERS], default=[*PROBLEMS, *CORNERS])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--stages", nargs="+", choices=STAGES, help="default: all in 1D, and above it only cold")
    about = f"train paper and deepxde for all {PUBLISHED_STEPS:,} steps: minutes in 1D, and many hours above"
    parser.add_argument("--full", action="store_true", help=about)
    parser.add_argument("--again", action="store_true", help="make the chosen measurements anew")
    parser.add_argument("--report", action="store_true", help="measure nothing, and report what --out holds")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    args = parser.parse_args()
    if args.release and not (args.release / "src" / "fokkerfit").is_dir():
        parser.error(f"{args.release} is no checkout of fokkerfit")
    folder, parts = args.out.resolve(), () if args.report else args.parts
    names = "release", "speed", "scaling", "features", "gpu"
    beside, notebook, growth, studies, on_devices = (Notebook(folder / name) for name in names)
    if args.release and "release" in parts:
        release.measure(beside, folder, args.release, args.problems, args.again)
    if args.release and "wells" in parts:
        release.measure_wells(beside, folder, args.release, args.again)
    for problem in [name for name in args.problems if name in PROBLEMS and "methods" in parts]:
        for method in args.methods:
            for stage in stages_of(problem, method, args.stages, args.full):
                notebook.measure(
                    f"{problem}.{method}.{stage}", partial(measure, folder, problem, method, stage), args.again
                )
    if "growth" in parts:
        scaling.measure(growth, folder, args.again)
    if "features" in parts:
        features.measure(studies, folder, args.again)
    if "gpu" in parts:
        devices.measure(on_devices, folder, args.again)
    found = results(notebook, METHODS)
    tables = [release.report(beside), report(found), scaling.report(growth), features.report(studies)]
    tables.append(devices.report(on_devices))
    (folder / "speed.md").write_text(text := "\n".join(tables))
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
    is_short = stage == "warm" and case_of(problem).experiment.dimension == 1
    record = (median_run if is_short else timed)(words, cache)
    kept = ("failure", "wall", "cpu", "megabytes", "seconds", "verdict", "parameters", "versions")
    return {name: record[name] for name in kept if name in record}


if __name__ == "__main__":
    main()
