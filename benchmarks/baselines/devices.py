"""The same fits on the CPU and on a GPU: their times, and the gap between their answers.

Run as a module, it makes one problem's data or fits them. Arguments: PROBLEM FILE [METHOD]
"""

import json
import os
import sys
from functools import partial
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import numpy as np

from .harness import Notebook, Record, figure, markdown, timed

WELLS = {"1d": 1, "2d": 2, "5d": 5, "100d": 100}  # the double well on each axis
FITS = (("1d", "pinn"), ("5d", "simulation"), ("5d", "pinn"), ("100d", "simulation"), ("2d", "pinn"))
PLATFORMS = ("cpu", "cuda")


def measure(notebook: Notebook, folder: Path, again: bool, platforms: tuple[str, ...] = PLATFORMS) -> None:
    for problem, method in FITS:
        for platform in platforms:
            notebook.measure(f"{problem}.{method}.{platform}", partial(_on, platform, folder, problem, method), again)


def data_file(problem: str, folder: Path) -> Path:
    (path := folder / "data" / f"wells-{problem}.npy").parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        timed(["-m", "baselines.devices", problem, path], folder / "cache" / "data")
    return path


def _on(platform: str, folder: Path, problem: str, method: str) -> Record:
    words = ["-m", "baselines.devices", problem, data_file(problem, folder), method]
    with patch.dict(os.environ, JAX_PLATFORMS=platform):
        return timed(words, folder / "cache" / "none")


def report(notebook: Notebook) -> str:
    rows = [["problem", "method", "CPU, s", "GPU, s", "largest gap, in standard errors", "verdicts", "GPU"]]
    for problem, method in FITS:
        cpu, gpu = sides = [notebook.get(f"{problem}.{method}.{platform}") for platform in PLATFORMS]
        if "wall" in cpu and "wall" in gpu:
            gap = np.abs(np.subtract(cpu["values"], gpu["values"]) / cpu["errors"]).max()
            seconds, verdicts = [figure(side["fit_seconds"]) for side in sides], [side["verdict"] for side in sides]
            rows.append([problem, f"`{method}`", *seconds, f"{gap:.2f}", ", ".join(verdicts), gpu["device"]])
    return markdown(rows) + "\n" if rows[1:] else ""


def main(problem: str, path: str, method: str | None = None) -> None:
    import high_dimensions
    import jax

    import fokkerfit as ff

    if method is None:
        clouds = high_dimensions.snapshots(high_dimensions.Case("well", WELLS[problem], 100_000, 1), 0)
        np.save(draft := path.replace(".npy", ".part.npy"), clouds)
        os.replace(draft, path)
        return
    data, device = ff.Snapshots(dict(zip(high_dimensions.TIMES, np.load(path), strict=True))), jax.devices()[0]
    began = perf_counter()
    fit = ff.fit(data, drift="axis-poly:3", method=method, trust="all")
    found = {"fit_seconds": perf_counter() - began, "verdict": fit.verdict, "device": device.device_kind}
    values, errors = zip(*(each[:2] for each in fit.parameters.values()), strict=True)
    print(json.dumps(found | {"values": values, "errors": errors, "jax": jax.__version__}))


if __name__ == "__main__":
    main(*sys.argv[1:])
