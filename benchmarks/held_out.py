"""Leave out each inner time of single-cell data, and score the predictions of it against baselines.

Scores are exact Wasserstein-1 distances in the data's own units, by the package POT. They shrink as a cloud grows, so
every guess has as many rows as the previous snapshot. Fits are kept in --out, and a later run makes only the missing.
"""

import argparse
from pathlib import Path

import anndata
import numpy as np
import ot
import pandas as pd

import fokkerfit as ff

GUESSES = ("model", "bridge", "previous snapshot", "shifted snapshot", "transport interpolation")
DRAWS = 10


def distance(guess: np.ndarray, rows: np.ndarray) -> float:
    return float(ot.emd2([], [], ot.dist(guess, rows, "euclidean"), numItermax=10**7))


def as_embedding(data: ff.Snapshots) -> ff.Snapshots:
    times = pd.DataFrame({"time": np.repeat(data.times, [*map(len, data.points)])}).rename(index=str)
    return ff.read(anndata.AnnData(obs=times, obsm={"X_pca": np.concatenate(data.points)}))


def scores(fit: ff.Fit, data: ff.Snapshots, index: int) -> list[float]:
    (before, held, after), (earlier, rows, later) = (each[index - 1 : index + 2] for each in (data.times, data.points))
    share, rng = (held - before) / (after - before), np.random.default_rng(0)
    plan = ot.emd([], [], ot.dist(earlier, later), numItermax=10**7)
    partners = (later[[rng.choice(len(later), p=row / row.sum()) for row in plan]] for _ in range(DRAWS))
    return [
        *(
            np.mean([distance(fit.sample(len(earlier), held, seed=seed, bridge=bridge), rows) for seed in range(DRAWS)])
            for bridge in (False, True)
        ),
        distance(earlier, rows),
        distance(earlier + share * (later.mean(axis=0) - earlier.mean(axis=0)), rows),
        np.mean([distance(earlier + share * (ends - earlier), rows) for ends in partners]),
        fit.summary["seconds"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="snapshot files, each named after its folder")
    parser.add_argument("--drift", help="default: that of an embedding")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results") / "held_out")
    args = parser.parse_args()
    print(f"| data | left out | {' | '.join(GUESSES)} | seconds |\n" + "|---" * 8 + "|")
    for file in args.files:
        data, name, results = as_embedding(ff.read(file)), file.resolve().parent.name, []
        for index, time in enumerate(data.times[1:-1], 1):
            if not (kept := args.out / f"{name}-{args.drift}-{index}").exists():
                ff.fit(data.without(time), drift=args.drift, method="simulation", trust="all").save(kept, report=False)
            results.append(scores(ff.load(kept), data, index))
            print(line(name, f"{time:g}", results[-1]), flush=True)
        print(line(name, "mean", np.mean(results, axis=0)))


def line(name: str, label: str, values: list[float]) -> str:
    return f"| {' | '.join([name, label, *(f'{value:#.4g}' for value in values)])} |"


if __name__ == "__main__":
    main()
