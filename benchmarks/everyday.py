"""The models that laboratories use, timed beside another checkout. Use an idle machine.

    git worktree add ../release 0effe0e
    FOKKERFIT_DATA=FOLDER python benchmarks/everyday.py ../release [JOB...]

Each job is timed as a whole `fokkerfit fit` on a warm cache, with the audit and the report, and as a second `ff.fit` in
one process. The jobs that end in "unseen" had no part in any tuning, except that with growth.
Measurements are kept in --out, so a run resumes.
"""

import argparse
import json
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import plates
import populations
from baselines.harness import Notebook, Record, figure, markdown, timed
from other_kinds import run

FOLDER = Path(os.environ.get("FOKKERFIT_DATA", "data"))
TIMES, MANY_TIMES, ROWS = (0, 0.5, 1, 2, 4), (0, 0.3, 0.6, 1, 1.5, 2, 3, 4), 2000
Rng = np.random.Generator


def course(drift: Callable, sigma: Callable, first: tuple, rng: Rng, times: tuple = TIMES, rows: int = ROWS) -> dict:
    """By Euler's scheme, from a normal law with the means and deviations `first`."""
    clouds = {}
    for time in times:
        x, steps = rng.normal(*first, (rows, np.size(first[0]))), int(time / 0.002)
        for now in np.linspace(0, time, steps, endpoint=False):
            x = x + drift(x, now) * time / steps + sigma(x) * (time / steps) ** 0.5 * rng.standard_normal(x.shape)
        clouds[time] = x
    return clouds


def with_a_trait(drift: Callable, sigma: tuple, first: tuple, rng: Rng) -> dict:
    """The second coordinate is not seen."""
    return {t: run(rng, rng.normal(*first, (ROWS, 2)), drift, np.array(sigma), t)[:, 0] for t in TIMES}


def gated(rng: Rng) -> dict:
    """Particles in a spring begin to be pulled at the rate 0.6, and then stay so."""
    pulled = {t: rng.exponential(1 / 0.6, ROWS) for t in TIMES}
    return {
        t: run(rng, rng.normal(0, 0.3, ROWS), lambda x, now, t=t: 2.5 * (now > pulled[t]) - x - 0.2 * x**3, 0.4, t)
        for t in TIMES
    }


def plate(drift: Callable, rng: Rng) -> pd.DataFrame:
    levels = rng.uniform(0.3, 2, 48)
    return plates.plate("well", {k: (partial(drift, u), 0.6, plates.TIMES) for k, u in enumerate(levels)}, 500, rng)


def root(x: np.ndarray) -> np.ndarray:
    return 0.6 * np.sqrt(x.clip(0))


def cycle(x: np.ndarray, _: float) -> np.ndarray:
    return x * (1 - np.square(x).sum(axis=1, keepdims=True)) + 1.5 * x[:, ::-1] * [-1, 1]


def pendulum(x: np.ndarray, _: float) -> np.ndarray:
    return np.c_[x[:, 1], -2 * np.sin(x[:, 0]) - 0.5 * x[:, 1]]


ROOT, NEURAL = {"sigma": "s*sqrt(x)"}, {"drift": "neural"}
DUSP1 = {"columns": "x=cytoplasmic", **ROOT}
RESPONSE = "(exp(-r*t) - exp(-q*t))"
AUXIN = {"where": ["time < 5.7", "FL1-A > 100"], "columns": "y=1000*FL1-A/FSC-A", "transform": "log"}
QUINTIC = " + ".join(["c0", *(f"c{power}*(gfp - 2.5)^{power}" for power in range(1, 6))])
# The data or their file, and the keywords of the fit.
JOBS = {
    "pulse": (
        partial(course, lambda x, t: 4 + 12 * np.exp(-2 * (t - 1) ** 2) - x, root, (4, 0.6), times=MANY_TIMES),
        {"drift": "b + a*exp(-((t - t0)/w)^2) - k*x", **ROOT},
    ),
    "pulse unseen": (
        partial(course, lambda x, t: 2 + 25 * t * np.exp(-1.5 * t) - 0.2 * x * x, root, (3, 0.4), times=MANY_TIMES),
        {"drift": "b + a*t*exp(-r*t) - k*x^2", **ROOT},
    ),
    "states": (
        partial(populations.promoter, TIMES, ROWS),
        {"drift": "a*on - k*x", "states": "off,on", "rate": ["off>on: up", "on>off: down"]},
    ),
    "states unseen": (gated, {"drift": "f*pulled - k*x - c*x^3", "states": "free,pulled", "rate": "free>pulled: r"}),
    "vary": (partial(populations.varied_production, TIMES, ROWS), {"drift": "p - k*x", "vary": "p"}),
    "vary unseen": (
        partial(with_a_trait, lambda z, _: np.c_[2 - np.exp(z[:, 1]) * z[:, 0] ** 3, 0 * z[:, 1]], (0.3, 0), (0, 0.4)),
        {"drift": "p - c*x^3", "vary": "c"},
    ),
    "plate": (partial(plate, lambda u, x: u - 0.5 * x**3), {"drift": "u - c*x^3", "condition": "well", "each": "u"}),
    "plate unseen": (
        partial(plate, lambda k, x: 1.5 - k * np.sinh(x)),
        {"drift": "p - k*sinh(x)", "condition": "well", "each": "k"},
    ),
    "neural": (partial(course, cycle, lambda _: 0.5, ((1, 0), 0.3), times=(0, 0.3, 0.7, 1.2, 2)), NEURAL),
    "neural unseen": (partial(course, pendulum, lambda _: 0.4, ((1.5, 0), 0.3)), NEURAL),
    "neural growth": (partial(populations.toggle, (0, 1, 2, 3, 4), 360), NEURAL | {"growth": "neural"}),
    "neural growth unseen": (partial(populations.network, (0, 8, 16, 24, 32), 380), NEURAL | {"growth": "neural"}),
    "dusp1": (
        "dusp1/snapshots.csv",
        {"drift": f"b + a*{RESPONSE} - k*x", "start": {"b": 0.3, "a": 3, "r": 0.01, "q": 0.05, "k": 0.01}, **DUSP1},
    ),
    "auxin": (
        "auxin/snapshots.csv",
        {
            "drift": "k*(m + a*treatment/10*sigmoid((t - t0)/0.2) - y)",
            "start": {"t0": 1.45, "k": 0.6, "m": 0.8, "a": 1.3},
            "condition": "treatment",
            **AUXIN,
        },
    ),
    "yeast": (
        "yeast/doses.csv",
        {
            "drift": f"{QUINTIC} + dose^n/(K^n + dose^n)*(a + b*(gfp - 2.5))",
            "sigma": "s*exp(s1*tanh(gfp - 2.5) + s2*dose^n/(K^n + dose^n))",
            "start": {"K": 0.1, "n": 1},
            "condition": "dose",
            "batch": "shift",
            "columns": "gfp=FITC-A",
            "transform": "asinh:50",
        },
    ),
}


def data_file(name: str, folder: Path) -> Path:
    source, file = JOBS[name][0], folder / f"{name}.csv"
    if isinstance(source, str):
        return FOLDER.resolve() / source
    if not file.exists():
        made = source(np.random.default_rng(list(name.encode())))
        if isinstance(made, dict):
            made = pd.concat(pd.DataFrame(x).rename(columns={0: "x", 1: "y"}).assign(time=t) for t, x in made.items())
        made.to_csv(file, index=False)
    return file


def typed(keywords: dict) -> list[str]:
    """Write the keywords of a fit as the command line's options."""
    words = []
    for name, value in keywords.items():
        entries = [f"{key}={own}" for key, own in value.items()] if isinstance(value, dict) else np.ravel(value)
        words += [f"--{name}={entry}" for entry in entries]
    return words


def fit_twice(name: str, file: Path) -> Record:
    """This runs in the checkout that is measured."""
    import fokkerfit as ff
    from fokkerfit._runtime import keep_compilations

    keep_compilations()
    ff.fit(file, **JOBS[name][1])
    began = perf_counter()
    ff.fit(file, **JOBS[name][1])
    return {"seconds": perf_counter() - began}


def measure(checkout: Path, name: str, folder: Path, limit: float) -> Record:
    """The first run fills the cache. If it takes over a minute, that matters little, and it is the only one."""
    file, cache = data_file(name, folder), folder / "cache"
    os.environ["PYTHONPATH"] = str(checkout.resolve() / "src")
    words = ["-m", "fokkerfit", "fit", file, *typed(JOBS[name][1]), "--json", "--force", "--out", folder / "fit"]
    whole = timed(words, cache, limit=limit)
    if "failure" in whole or whole["wall"] > 60:
        return whole
    compiled = timed([__file__, checkout, name, "--fit", file], cache)
    return timed(words, cache) | {"compiled": compiled.get("seconds")}


def row(name: str, then: Record, now: Record) -> list[str]:
    pairs = [(old, now["parameters"][key]) for key, old in then.get("parameters", {}).items() if "parameters" in now]
    shifts = [abs(new["value"] - old["value"]) / new["stderr"] for old, new in pairs if new["stderr"]]
    times = [figure(own.get(key)) for key in ("wall", "compiled") for own in (then, now)]
    speedup = then["wall"] / now["wall"] if "wall" in then and "wall" in now else None
    return [name, *times[:2], figure(speedup), *times[2:], figure(max(shifts, default=None))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/everyday"))
    parser.add_argument("--again", action="store_true", help="measure this checkout anew")
    parser.add_argument("--limit", type=float, default=180, help="the seconds after which a job is given up")
    parser.add_argument("--fit", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.fit:
        print(json.dumps(fit_twice(options.jobs[0], options.fit)))
        return
    folder, ours = options.out.resolve(), Path(__file__).resolve().parents[1]
    notebook = Notebook(folder)
    rows = [["job", "then, s", "now, s", "times as fast", "Python then, s", "Python now, s", "standard errors moved"]]
    for name in options.jobs or JOBS:
        notebook.measure(f"{name}.then", partial(measure, options.checkout, name, folder, options.limit))
        notebook.measure(f"{name}.now", partial(measure, ours, name, folder, options.limit), options.again)
        rows.append(row(name, notebook.get(f"{name}.then"), notebook.get(f"{name}.now")))
    print(markdown(rows))


if __name__ == "__main__":
    main()
