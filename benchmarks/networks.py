"""Do a neural drift's bands, and the noise's intervals beside it, cover the truth in 2D?

    python benchmarks/networks.py [STUDY...]

Each finished seed is kept in --out, so a run resumes.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import gettempdir
from typing import NamedTuple

import numpy as np
from processes import Field, euler
from studies import main

import fokkerfit as ff
from fokkerfit._studies.reproduce import cases, data

ROWS, PLACES = 10_000, 500
FIRST_SEED = 10  # those below, and those from 100, served to find faults


class System(NamedTuple):
    drift: Callable[[np.ndarray, np.ndarray], tuple]
    sigma: float
    start: tuple  # the first normal law's means and deviations
    times: tuple[float, ...] = (0, 0.3, 0.7, 1.2, 2)

    def field(self, rows: np.ndarray) -> np.ndarray:
        return np.column_stack(self.drift(*rows.T))


def _pits(x: np.ndarray, y: np.ndarray) -> tuple:
    """Downhill into two Gaussian pits in a bowl."""
    pits = [(x - a, y - b, 4 * np.exp(-((x - a) ** 2 + (y - b) ** 2))) for a, b in ((1, 0.5), (-1, -0.3))]
    return -0.3 * x - sum(u * depth for u, _, depth in pits), -0.3 * y - sum(v * depth for _, v, depth in pits)


# No drift is a polynomial.
TUNED = {
    "toggle": System(lambda x, y: (3 / (1 + y**2) - x, 3 / (1 + x**2) - y), 0.4, ([0.8, 0.6], [0.35, 0.3])),
    "pendulum": System(lambda x, y: (y, -2 * np.sin(x) - 0.3 * y), 0.3, ([1.5, 0], [0.4, 0.3])),
    "pits": System(_pits, 0.7, ([0, 1], [0.8, 0.4])),
}
UNSEEN = {
    "rates": System(
        lambda x, y: (np.tanh(2.5 * x - 2 * y) - x, np.tanh(1.5 * x + 0.3) - y), 0.3, ([0.8, -0.4], [0.4, 0.25])
    ),
    "eddies": System(
        lambda x, y: (1.5 * np.sin(x) * np.cos(y) - 0.2 * x, -1.5 * np.cos(x) * np.sin(y) - 0.2 * y),
        0.5,
        ([0.6, 1.5], [0.6, 0.3]),
    ),
    "ring": System(
        lambda x, y: ((pull := 3 / np.sqrt(x**2 + y**2 + 0.3) - 2) * x - y, pull * y + x), 0.4, ([0.8, 0], [0.3, 0.5])
    ),
}


def scored(snapshots: ff.Snapshots, options: dict, noise: dict[str, float], drift: Field, seed: int) -> list[dict]:
    """The bands are judged at rows of the data, from every snapshot alike."""
    fit, rng = ff.fit(snapshots, trust="all", **options), np.random.default_rng(seed)
    rows = rng.choice(np.concatenate(snapshots.points), PLACES)
    band, true, found = fit.drift_band(rows), drift(rows), [fit.parameters[name] for name in noise]
    return [
        {
            "noise": [bool(each.low <= value <= each.high) for each, value in zip(found, noise.values(), strict=True)],
            "off": [(each.value - value) / each.stderr for each, value in zip(found, noise.values(), strict=True)],
            "errors": [each.stderr for each in found],
            "bands": float(np.mean((band.low <= true) & (true <= band.high))),
            "width": float(np.median(band.high - band.low) / np.median(np.abs(true))),
            "error": float(np.median(np.abs(band.value - true)) / np.median(np.abs(true))),
            "ok": fit.verdict == "ok",
            "doubts": {name: check.message for name, check in fit.checks.items() if check.status != "pass"},
            "seconds": fit.summary["seconds"],
        }
    ]


def told(name: str, runs: list[dict]) -> str:
    noise, off, bands, width, error, ok, seconds = (
        np.array([each[key] for each in runs]) for key in ("noise", "off", "bands", "width", "error", "ok", "seconds")
    )
    return (
        f"{name}: noise {noise.sum()} of {noise.size}, off by {off.mean():.1f} ± {off.std():.1f} standard errors; "
        f"bands {bands.mean():.0%}, {np.median(width):.3f} wide around an error of {np.median(error):.3f}; "
        f"ok {ok.sum()} of {len(runs)}; {np.median(seconds):.0f} s"
    )


def curved(name: str, seed: int) -> list[dict]:
    system, rng = (TUNED | UNSEEN)[name], np.random.default_rng([16, seed, *name.encode()])
    clouds = euler(
        system.field, system.sigma, lambda n: rng.normal(*system.start, (n, 2)), system.times, ROWS, rng, 0, 5e-3
    )
    noise = dict.fromkeys(("sigma:x", "sigma:y"), system.sigma)
    return scored(ff.Snapshots(clouds), {"drift": "neural"}, noise, system.field, seed)


def of_paper(name: str, seed: int) -> list[dict]:
    case = cases.all_cases()[name]
    snapshots = data.snapshots(case.experiment, seed, Path(gettempdir()) / "fokkerfit-networks")
    drift = partial(data.true_drift, case.experiment.system)
    return scored(snapshots, dict(case.experiment.model), dict(case.truth), drift, seed)


def systems(run: Callable) -> Iterator[str]:
    for name in UNSEEN | TUNED:
        yield told(name, run(name, 6, lambda number, name=name: curved(name, FIRST_SEED + number)))


def coupled(run: Callable) -> Iterator[str]:
    for case in cases.select(["coupled-*-neural", "coupled-*-potential"]):
        yield told(case.name, run(case.name, 1 + ("-5-" in case.name), partial(of_paper, case.name)))


if __name__ == "__main__":
    main([systems, coupled], __doc__, "networks")
