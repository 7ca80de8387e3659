"""What the studies share: a command line that resumes, seeds, the scoring of a fit, and paired timings.

A study is a function that yields lines of results. Its argument `run(case, blocks, measure)` calls `measure(block)` for
each block that is not yet on the disk, and returns the joined lists of results.
"""

import argparse
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from time import perf_counter

import numpy as np

import fokkerfit as ff
from fokkerfit._runtime import keep_compilations

BLOCK = 10  # seeds that are saved together


def scored(data: ff.Snapshots, true: dict[str, float], **keywords: object) -> dict:
    """A parameter without an interval counts as not covered. An open end covers. The audit has its own study."""
    fit = ff.fit(data, workers=1, trust="all", **keywords)
    free = {name: parameter for name, parameter in fit.parameters.items() if not parameter.fixed}
    ends = {
        name: np.nan_to_num(np.array([p.low, p.high], float), nan=np.array([-np.inf, np.inf]))
        for name, p in free.items()
    }
    return {
        "ok": fit.verdict == "ok",
        "errors": [p.value - true[name] for name, p in free.items()],
        "stderrs": [p.stderr for p in free.values()],
        "covered": [bool(p.stderr and ends[name][0] <= true[name] <= ends[name][1]) for name, p in free.items()],
    }


def verdicts(runs: list[dict]) -> str:
    given = np.array([[error is not None for error in each["stderrs"]] for each in runs])
    covered, ok = (np.array([each[key] for each in runs]) for key in ("covered", "ok"))
    return (
        f"{given.mean():.1%} of the parameters have an interval, and {covered[given].mean():.1%} of those cover; "
        f"{ok.mean():.1%} are ok, with a coverage of {covered[ok].mean():.1%}; {len(runs)} seeds"
    )


def seeded(measure: Callable[[np.random.Generator], dict], *case: object) -> Callable[[int], list]:
    """Each seed of each case has random numbers of its own."""
    stream = list(repr(case).encode())
    return lambda block: [measure(np.random.default_rng([*stream, block, index])) for index in range(BLOCK)]


def by_parameter(runs: list[dict]) -> str:
    return ", ".join(f"{share:.0%}" for share in np.mean([run["covered"] for run in runs], axis=0))


def seconds_to_fit(data: object, **keywords: object) -> float:
    began = perf_counter()
    ff.fit(data, **keywords)
    return perf_counter() - began


def paired_times(run: Callable, name: str, seconds: Callable[[object, int], float], case: object, plain: object) -> str:
    """Time a case and a plain one in turns, since a machine's pace varies. The first pair compiles, and is dropped."""

    def pairs(_: int) -> list:
        return [[seconds(case, seed), seconds(plain, seed)] for seed in range(6)][1:]

    with_option, without = np.transpose(run(name, 1, pairs))
    return f"{name}: {np.median(with_option):.2f} s, {np.median(with_option / without):.2f} times as long as without"


def main(functions: Sequence[Callable], about: str | None, name: str) -> None:
    studies = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(studies))
    parser.add_argument("--out", type=Path, default=Path("benchmark-results") / name)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    keep_compilations()
    for study in options.studies or studies:

        def run(case: str, blocks: int, measure: Callable[[int], list], study: str = study) -> list:
            results = []
            for block in range(blocks):
                file = options.out / f"{study}-{case}-{block}.json"
                if not file.exists():
                    file.write_text(json.dumps(measure(block)))
                results += json.loads(file.read_text())
            return results

        for line in studies[study](run):
            print(f"{study}: {line}", flush=True)
