"""Error, coverage, time and memory of fits to simulated systems of 5 to 100 dimensions. Time it on an idle machine.

Each fit runs in a fresh process, compilation included. Data and results are kept in --out, and a later run measures
only what is missing. The data come from plain NumPy code that shares nothing with the fit.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fokkerfit as ff

TIMES = (0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1.0)
ALPHA = 1.5


class Case(NamedTuple):
    system: str
    dimension: int
    rows: int
    seeds: int
    method: str = "simulation"


CASES = {
    "well-20": Case("well", 20, 100_000, 1),
    "well-50": Case("well", 50, 100_000, 1),
    "well-100": Case("well", 100, 100_000, 1),
    "ring-10": Case("ring", 10, 20_000, 3),
    "linear-10": Case("linear", 10, 20_000, 3),
    "stable-10": Case("stable", 10, 20_000, 3),
    "auto-5": Case("well", 5, 100_000, 3, "auto"),
}


def stated(case: Case) -> tuple[dict, dict[str, float]]:
    """The model's options, and the true parameters that are not 0."""
    names = [f"x{axis + 1}" for axis in range(case.dimension)]
    neighbours = list(zip(names, names[1:] + names[:1], names[-1:] + names[:-1], strict=True))
    truth = {f"{'epsilon' if case.system == 'stable' else 'sigma'}:{name}": 1.0 for name in names} | {"alpha": ALPHA}
    if case.system == "ring":
        drift = [f"a_{x}*{x} - b_{x}*{x}^3 + c_{x}*{after} + d_{x}*{before}" for x, after, before in neighbours]
        values = {"a": 1.0, "b": 1.0, "c": 0.8, "d": -0.4}
        return {"drift": drift}, truth | {f"{key}_{x}": value for key, value in values.items() for x in names}
    if case.system == "linear":
        for x, after, before in neighbours:
            truth |= {f"drift:{x}:{x}": -1.0, f"drift:{x}:{after}": 0.8, f"drift:{x}:{before}": -0.4}
        return {"drift": "poly:1"}, truth
    truth |= {f"drift:{x}:{x}{power}": value for x in names for power, value in (("", 1.0), ("^3", -1.0))}
    return {"drift": "axis-poly:3", "noise": "levy" if case.system == "stable" else "brownian"}, truth


def flow_of(system: str) -> Callable[[np.ndarray, float], np.ndarray]:
    def well(x: np.ndarray, h: float) -> np.ndarray:
        return x * float(np.exp(h)) / np.sqrt(1 + x * x * float(np.expm1(2 * h)))

    def drift(x: np.ndarray) -> np.ndarray:
        return (x - x * x * x if system == "ring" else -x) + 0.8 * np.roll(x, -1, 1) - 0.4 * np.roll(x, 1, 1)

    return well if system in ("well", "stable") else lambda x, h: x + h * drift(x + h / 2 * drift(x))


def noise(system: str, shape: tuple[int, ...], h: float, rng: np.random.Generator) -> np.ndarray:
    if system != "stable":
        return h**0.5 * rng.standard_normal(shape, np.float32)
    angle, waiting = rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.standard_exponential(shape)
    tilt = (np.cos((1 - ALPHA) * angle) / waiting) ** (1 / ALPHA - 1)
    return h ** (1 / ALPHA) * np.sin(ALPHA * angle) / np.cos(angle) ** (1 / ALPHA) * tilt


def snapshots(case: Case, seed: int) -> np.ndarray:
    rng, flow, clouds, h = np.random.default_rng(seed), flow_of(case.system), [], 0.0125
    # A drift can rotate a round cloud unseen, so the coupled systems start off-centre with unequal widths.
    centre, width = 0.0, 0.2
    if case.system in ("ring", "linear"):
        widest = 3 if case.system == "linear" else 0.8
        centre, width = np.cos(np.arange(case.dimension) ** 2), np.geomspace(0.2, widest, case.dimension)
    for end in TIMES:
        x = flow((centre + width * rng.standard_normal((case.rows, case.dimension))).astype(np.float32), h / 2)
        for left in reversed(range(round(end / h))):
            x = flow(x + noise(case.system, x.shape, h, rng), h if left else h / 2)
        clouds.append(x)
    return np.array(clouds, np.float32)


def measure(case: Case, file: Path) -> dict:
    options, truth = stated(case)
    data = ff.Snapshots(dict(zip(TIMES, np.load(file), strict=True)))
    wall, cpu = time.perf_counter(), time.process_time()
    fit = ff.fit(data, method=case.method, trust="all", **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    pairs = [(parameter, truth.get(name, 0.0)) for name, parameter in fit.parameters.items()]
    return {
        "error": max(abs(parameter.value - true) for parameter, true in pairs),
        "covered": sum(bool(each.low is not None and each.low <= true <= each.high) for each, true in pairs),
        "parameters": len(pairs),
        "verdict": fit.verdict,
        "checks": {name: check.message for name, check in fit.checks.items()},
        "seconds": wall,
        "cpu": cpu,
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
    }


def result(name: str, seed: int, folder: Path, again: bool) -> dict:
    kept, file = folder / f"{name}-{seed}.json", folder / f"{name}-{seed}.npy"
    if again or not kept.exists():
        if not file.exists():
            np.save(file, snapshots(CASES[name], seed))
        command = [sys.executable, os.path.abspath(__file__), name, "--fit", file]
        kept.write_text(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)
    return json.loads(kept.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument("--again", action="store_true", help="measure anew, on the same data")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    parser.add_argument("--fit", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    if args.fit:
        print(json.dumps(measure(CASES[args.cases[0]], args.fit)))
        return
    (folder := args.out / "high_dimensions").mkdir(parents=True, exist_ok=True)
    print("| case | rows | error by seed | covered | verdicts | seconds | CPU seconds | GB |\n" + "|---" * 8 + "|")
    for name in args.cases or CASES:
        runs = [result(name, seed, folder, args.again) for seed in range(CASES[name].seeds)]
        column = {key: [run[key] for run in runs] for key in runs[0]}
        covered, total = sum(column["covered"]), sum(column["parameters"])
        cells = [
            f"{len(TIMES)} × {CASES[name].rows:,}",
            ", ".join(f"{error:.3f}" for error in column["error"]),
            f"{covered} of {total} ({covered / total:.0%})",
            ", ".join(column["verdict"]),
            *(f"{np.median(column[clock]):.0f}" for clock in ("seconds", "cpu")),
            f"{max(column['gigabytes']):.1f}",
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
