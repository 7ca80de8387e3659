"""Whole experiments: the coverage of joint fits, predictions, and time.

    python benchmarks/conditions.py [STUDY...]

Each finished block of seeds is kept in --out, so a run resumes. Simulated data come from `plates.py`.
"""

import os
import resource
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
from plates import FORMULA, RESPONSE, TIMES, dose_response, plate, response, states
from studies import main

import fokkerfit as ff

UNSEEN, ASKED, PLACES = 2.0, (0.5, 1.0, 2.0), np.array([0.0, 1.0])


def coverage(run: Callable) -> Iterator[str]:
    """Five doses with five snapshots of 1,000 rows each. The bands are those of a sixth dose."""
    rng = np.random.default_rng(15)
    shares = [np.mean(states(response(UNSEEN), 0.6, [-0.5], time, 2_000_000, rng) > 0.5) for time in ASKED]

    def measure(block: int) -> list[dict]:
        found = []
        for seed in range(10 * block, 10 * block + 10):
            data = dose_response(1000, np.random.default_rng([15, seed]))
            fit = ff.fit(data, drift=FORMULA, condition="dose", same_start=True, workers=1)
            new = fit.given(dose=UNSEEN)
            bands = {
                "share": (new.share("x > 0.5", ASKED), shares),
                "drift": (new.drift_band(PLACES), response(UNSEEN)(PLACES)),
            }
            covers = {
                name: ((band.low.ravel() <= true) & (true <= band.high.ravel())).tolist()
                for name, (band, true) in bands.items()
            }
            covers["parameter"] = [
                fit.parameters[name].low <= true <= fit.parameters[name].high for name, true in RESPONSE.items()
            ]
            found.append(covers | {"ok": fit.verdict == "ok"})
        return found

    runs = run("doses", 10, measure)
    yield "; ".join(f"{key} {np.mean([each[key] for each in runs]):.1%}" for key in runs[0])


def rotation(run: Callable) -> Iterator[str]:
    """A cloud that turns by a third of a circle between two snapshots. Wasserstein-1, over the inner times."""

    def measure(seed: int) -> list:
        course = (lambda x: x @ np.array([[-0.1, 2.0], [-2.0, -0.1]]), 0.3, (0, 0.5, 1, 1.6, 2.1))
        data = plate("well", {1: course}, 1000, np.random.default_rng([15, seed]), (2, 0)).drop(columns="well")
        held = ff.fit(data, drift="poly:1", method="simulation", hold_out="all", trust="all", workers=1).summary[
            "hold_out"
        ]
        return [[each["wasserstein"] for each in (held, held["bridge"], held["baselines"]["transport interpolation"])]]

    yield "model {:.3f}, bridge {:.3f}, transport {:.3f}".format(*np.mean(run("spiral", 3, measure), axis=0))


def plates(run: Callable) -> Iterator[str]:
    """Each condition has a production rate of its own. The whole fit is timed, with its checks and audit."""

    def measure(count: int, workers: int) -> list:
        doses = np.linspace(0, 10, count).round(3)
        data = ff.read(dose_response(1000, np.random.default_rng(count), doses), labels=["dose"])
        fit = ff.fit(data, drift="p - c*x^3", condition="dose", each="p", workers=workers)
        own = [fit.parameters[name] for name in fit.parameters if name.startswith("p[")]
        covered = np.mean([each.low <= response(dose)(0) <= each.high for each, dose in zip(own, doses, strict=True)])
        return [[fit.summary["seconds"], covered, fit.verdict]]

    measure(12, 2)  # compiles
    for count, workers in ((6, 1), (24, 1), (96, 1), (24, 2), (96, 2)):
        ((seconds, covered, verdict),) = run(f"{count}-{workers}", 1, lambda _, own=(count, workers): measure(*own))
        yield f"{count} conditions, {workers} worker(s): {seconds:.1f} s; {verdict}; {covered:.0%} of p covered"


def annotation(run: Callable) -> Iterator[str]:
    """100,000 cells in 30 dimensions, with one fate, from the command line."""
    import anndata

    def measure(_: int) -> list:
        rng, fades = np.random.default_rng(0), np.exp(-np.repeat(TIMES, 20_000))[:, None]
        cells = rng.normal(np.linspace(2, -2, 30) * fades, np.sqrt(0.25 - 0.16 * fades**2)).astype(np.float32)
        obs = pd.DataFrame({"time": np.repeat(TIMES, 20_000)}).rename(index=str)
        adata = anndata.AnnData(rng.random((len(obs), 200), np.float32), obs, obsm={"X_pca": cells})
        with TemporaryDirectory() as name:
            adata.write_h5ad((folder := Path(name)) / "cells.h5ad")
            ff.fit(adata[::10], drift="axis-poly:1", trust="all").save(folder / "fit", report=False)
            words = ["annotate", "fit", "cells.h5ad", "--out", "annotated.h5ad", "--region", "high=pca1 > 0.3"]
            began = perf_counter()
            subprocess.run([sys.executable, "-m", "fokkerfit", *words], check=True, cwd=folder)
        return [[perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6]]

    yield "{:.0f} s, {:.2f} GB".format(*run("cells", 1, measure)[0])


def yeast(run: Callable) -> Iterator[str]:
    """Kolmogorov–Smirnov distances over the inner times of the course in the folder $YEAST."""

    def measure(_: int) -> list:
        reading = {"where": "IP = 0.5", "columns": "gfp=FITC-A", "transform": "asinh:50"}
        fit = ff.fit(os.environ["YEAST"], **reading, drift="poly:5", method="grid", hold_out="all", trust="all")
        held = fit.summary["hold_out"]
        return [[each["ks"] for each in (held, held["bridge"], held["baselines"]["transport interpolation"])]]

    if "YEAST" in os.environ:
        yield "model {:.4f}, bridge {:.4f}, transport {:.4f}".format(*run("course", 1, measure)[0])


if __name__ == "__main__":
    main([annotation, coverage, rotation, plates, yeast], __doc__, "conditions")
