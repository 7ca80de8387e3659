"""What ten times the snapshots, conditions or columns cost, and a chain of twelve states. Use an idle machine.

    python benchmarks/tenfold.py [KIND...]

Each size is a second `ff.fit` in a process of its own, with the checks and the audit, unless the first takes a minute.
"""

import argparse
import json
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np
import plates
from baselines.harness import Notebook, figure, markdown, timed
from scipy.linalg import expm

Rng = np.random.Generator


def relaxed(time: float, shape: tuple[int, int], rng: Rng) -> np.ndarray:
    """The exact law of dX = -X dt + 0.6 dB, from normal(2, 0.3)."""
    left = np.exp(-time)
    return rng.normal(2 * left, np.sqrt(0.09 * left**2 + 0.18 * (1 - left**2)), shape)


def snapshots(count: int, rng: Rng) -> tuple:
    return {time: relaxed(time, (200, 1), rng) for time in np.linspace(0, 3, count)}, {}


def conditions(count: int, rng: Rng) -> tuple:
    wells = {k: (lambda x, u=u: u - x**3, 0.6, plates.TIMES) for k, u in enumerate(rng.uniform(0.3, 2, count))}
    return plates.plate("well", wells, 500, rng), {"drift": "u - c*x^3", "condition": "well", "each": "u"}


def columns(count: int, rng: Rng) -> tuple:
    return {time: relaxed(time, (2000, count), rng) for time in plates.TIMES}, {"drift": "axis-poly:1"}


def states(count: int, rng: Rng) -> tuple:
    """A chain that is walked up and down from its first state. The last makes the product."""
    rates, step = np.diag([6.0] * (count - 1), 1) + np.diag([1.0] * (count - 1), -1), 0.01
    chances, clouds = expm(step * (rates - np.diag(rates.sum(axis=1)))).cumsum(axis=1), {}
    for time in (0, 1, 2, 3, 4, 6):
        x, state = rng.normal(0, 0.3, 2000), np.zeros(2000, int)
        for _ in range(round(time / step)):
            x += (3 * (state == count - 1) - x) * step + 0.4 * step**0.5 * rng.standard_normal(len(x))
            state = (rng.random((len(x), 1)) > chances[state]).sum(axis=1)
        clouds[time] = x[:, None]
    names = [f"g{k}" for k in range(count)]
    pairs = list(zip(names, names[1:], strict=False))
    switches = [f"{a}>{b}: up" for a, b in pairs] + [f"{b}>{a}: down" for a, b in pairs]
    fixed = {f"share:{name}": 0 for name in names[1:]}
    return clouds, {"drift": f"a*{names[-1]} - k*x", "states": ",".join(names), "rate": switches, "fix": fixed}


KINDS = {
    "snapshots": (snapshots, (200, 2000)),
    "conditions": (conditions, (20, 200)),
    "columns": (columns, (20, 200)),
    "states": (states, (12,)),
}


def fitted(kind: str, size: int) -> dict:
    import fokkerfit as ff
    from fokkerfit._runtime import keep_compilations

    keep_compilations()
    (data, keywords), times = KINDS[kind][0](size, np.random.default_rng(size)), []
    while len(times) < 2 and sum(times) < 60:
        began = perf_counter()
        verdict = ff.fit(data, **keywords).verdict
        times.append(perf_counter() - began)
    return {"seconds": times[-1], "verdict": verdict}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/tenfold"))
    parser.add_argument("--size", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.size:
        print(json.dumps(fitted(options.kinds[0], options.size)))
        return
    notebook, rows = Notebook(options.out.resolve()), [["of", "number", "seconds", "peak MB", "verdict"]]
    for kind in options.kinds or KINDS:
        for size in KINDS[kind][1]:
            words = [__file__, kind, "--size", size]
            notebook.measure(f"{kind}-{size}", partial(timed, words, notebook.folder / "cache", limit=900))
            own = notebook.get(f"{kind}-{size}")
            costs = [figure(own.get(key)) for key in ("seconds", "megabytes")]
            rows.append([kind, f"{size:,}", *costs, own.get("verdict") or own["failure"]])
    print(markdown(rows))


if __name__ == "__main__":
    main()
