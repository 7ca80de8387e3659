"""Measured courses: does a share's band cover the snapshot that was left out?

    FOKKERFIT_DATA=FOLDER python benchmarks/courses.py [STUDY...]

FOLDER holds the courses that docs/validation.md lists. The `unseen` ones had no part in the choice of any setting. The
regions lie below quantiles of all rows, in each column.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from studies import main

import fokkerfit as ff

FOLDER = Path(os.environ.get("FOKKERFIT_DATA", "data"))
QUINTIC, QUARTILES, DECILES = {"drift": "poly:5"}, (0.25, 0.5, 0.75), np.arange(1, 10) / 10
GFP = {"columns": "gfp=FITC-A", "transform": "asinh:50"}
AUXIN = {"where": ["treatment = 10", "FL1-A > 100"], "columns": "y=1000*FL1-A/FSC-A", "transform": "log"}
STL1 = {"where": "replicate = 1", "transform": "asinh:5"}
THP1 = {"time_column": "timepoint", "columns": "pca1,pca2,pca3"}

# By name: the file, how it is read, the model, and the regions' levels.
TUNED = {
    "yeast": [("yeast/snapshots.csv", {}, QUINTIC, DECILES)],
    "yeast doses": [
        ("yeast/doses.csv", GFP | {"where": f"dose = {dose}"}, QUINTIC, QUARTILES) for dose in (0, 0.05, 0.198, 0.5, 2)
    ],
    "dusp1": [("dusp1/snapshots.csv", {"columns": name}, {}, QUARTILES) for name in ("nuclear", "cytoplasmic")],
    "ipsc": [("ipsc/snapshots.csv", {}, {}, QUARTILES)],
    "emt": [("emt/snapshots.csv", {}, {}, QUARTILES)],
}
UNSEEN = {
    "auxin": [("auxin/snapshots.csv", AUXIN, {}, QUARTILES)],
    "stl1": [("stl1/snapshots.csv", STL1, {}, QUARTILES)],
    "thp1": [("formats/h5ad/thp1_timecourse.h5ad", THP1, {}, QUARTILES)],
}


def left_out(data: ff.Snapshots, model: dict, levels: np.ndarray, turn: int) -> list:
    """Return the low end, the left-out snapshot's share and the high end, for each region."""
    time, rows = data.times[turn + 1], data.points[turn + 1]
    fit = ff.fit(data.without(time), workers=1, trust="all", **model)
    found = []
    for axis, column in enumerate(data.columns):
        for cut in np.quantile(np.concatenate(data.points)[:, axis], levels) + 1e-6:
            band = fit.share(f"{column} < {cut:.12g}", [time], observed=True)
            found.append([band.low[0], np.mean(rows[:, axis] < cut), band.high[0]])
    return found


def study(run: Callable, courses: dict) -> Iterator[str]:
    for name, parts in courses.items():
        found = []
        for number, (file, reading, model, levels) in enumerate(parts):
            data = ff.read(FOLDER / file, **reading)
            found += run(f"{name}-{number}", len(data) - 2, partial(left_out, data, model, levels))
        low, share, high = np.transpose(found)
        # Gneiting and Raftery's interval score. A band that is missing counts as 0 to 1, and as not covering.
        is_given, low, high = np.isfinite(low), np.nan_to_num(low), np.nan_to_num(high, nan=1)
        misses = (low - share).clip(0) + (share - high).clip(0)
        score = np.mean(high - low + 40 * misses)
        yield (
            f"{name}: {np.mean(is_given & (misses == 0)):.1%} of {len(found)} bands cover, and {np.sum(~is_given)} are "
            f"missing; the mean width is {np.mean(high - low):.3f}, and the score {score:.3f}"
        )


def tuned(run: Callable) -> Iterator[str]:
    return study(run, TUNED)


def unseen(run: Callable) -> Iterator[str]:
    return study(run, UNSEEN)


if __name__ == "__main__":
    main([tuned, unseen], __doc__, "courses")
