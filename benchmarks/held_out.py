"""Leave out each inner time of a measured data set, fit a neural drift, and score its prediction against baselines.

Scores are exact Wasserstein-1 distances in the data's own units. They shrink as a cloud grows, so every guess has as
many rows as the previous snapshot. Results are kept in --out, and a later run measures only what is missing.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import ot

import fokkerfit as ff

GUESSES = ("model", "previous snapshot", "shifted snapshot", "transport interpolation")
DRAWS = 5


def distance(guess: np.ndarray, rows: np.ndarray) -> float:
    return float(ot.emd2([], [], ot.dist(guess, rows, "euclidean"), numItermax=10**7))


def measure(data: ff.Snapshots, index: int, method: str) -> dict:
    (before, held, after), (earlier, rows, later) = (
        data.times[index - 1 : index + 2],
        data.points[index - 1 : index + 2],
    )
    wall, cpu = time.perf_counter(), time.process_time()
    fit = ff.fit(data.without(held), drift="neural", method=method)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    share, rng = (held - before) / (after - before), np.random.default_rng(0)
    plan = ot.emd([], [], ot.dist(earlier, later), numItermax=10**7)
    partners = (later[[rng.choice(len(later), p=row / row.sum()) for row in plan]] for _ in range(DRAWS))
    scores = (
        np.mean([distance(fit.sample(len(earlier), held, seed=seed), rows) for seed in range(DRAWS)]),
        distance(earlier, rows),
        distance(earlier + share * (later.mean(axis=0) - earlier.mean(axis=0)), rows),
        np.mean([distance(earlier + share * (ends - earlier), rows) for ends in partners]),
    )
    checks = {name: check.status for name, check in fit.checks.items()}
    return {"time": held, **dict(zip(GUESSES, scores, strict=True)), "seconds": wall, "cpu": cpu, "checks": checks}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="snapshot files, each named after its folder")
    parser.add_argument("--method", default="simulation")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    args = parser.parse_args()
    (folder := args.out / "held_out").mkdir(parents=True, exist_ok=True)
    print(f"| data | left out | {' | '.join(GUESSES)} | seconds | CPU seconds |\n" + "|---" * 8 + "|")
    for file in args.files:
        data, name, results = ff.read(file), file.resolve().parent.name, []
        for index in range(1, len(data) - 1):
            kept = folder / f"{name}-{args.method}-{index}.json"
            if not kept.exists():
                kept.write_text(json.dumps(measure(data, index, args.method)))
            results.append(json.loads(kept.read_text()))
            print(line(name, f"{results[-1]['time']:g}", results[-1:]), flush=True)
        print(line(name, "mean", results))


def line(name: str, label: str, results: list[dict]) -> str:
    scores = [f"{np.mean([result[guess] for result in results]):#.4g}" for guess in GUESSES]
    times = [f"{np.mean([result[clock] for result in results]):.0f}" for clock in ("seconds", "cpu")]
    return f"| {' | '.join([name, label, *scores, *times])} |"


if __name__ == "__main__":
    main()
