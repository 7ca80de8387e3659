"""Did a change move the estimates, or cost time? Fits the same data with this code and with another checkout's.

    git worktree add ../release 0effe0e
    python benchmarks/against_commit.py ../release [CASE...] [--timed]

Each fit runs in a process of its own. The other checkout's estimates are kept in --out. Both get the rows in the order
in which this code puts them, since simulated paths are tied to that order. With --timed, which needs an idle machine,
the two take turns, and the least time of a compiled fit counts.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import plates
import populations
from instruments import Instrument
from processes import Clouds, double_well, euler, relaxation

TIMES = (0.1, 0.4, 0.8, 1.3)
FROM_0 = (0, 0.25, 0.5, 1, 2)
WELL = {"drift": "a*x - b*x^3"}
WELLS = {"drift": [f"a*{column} - b*{column}^3" for column in "xyz"]}
JUMPS = {"drift": "poly:3", "noise": "brownian+levy"}
CYCLE = {"drift": ["m*x - w*y - x*(x^2 + y^2)", "w*x + m*y - y*(x^2 + y^2)"], "sigma": "isotropic"}
DOSES = {"drift": plates.FORMULA, "condition": "dose"}
PROMOTER = {"drift": "a*on - k*x", "states": "off,on", "rate": ["off>on: up", "on>off: down"]}
SIMULATED = {"method": "simulation"}
# The data, and the keywords of the fit.
CASES = {
    "1d auto": ("well", {"drift": "poly:3"}),
    "1d grid": ("well", {**WELL, "method": "grid"}),
    "1d neural": ("well", {"drift": "neural"}),
    "1d potential": ("well", {"potential": "h*(x^2 - w^2)^2", "bound": {"w": (0, None)}}),
    "1d known start": ("well", {**WELL, "initial": "normal(0, 0.2)", "span": (0, 1.3)}),
    "1d formula sigma": ("well", {**WELL, "sigma": "s + c*x^2"}),
    "1d jumps": ("jumps", JUMPS),
    "1d gene switch": ("switch", {"drift": "b + v*x^n/(K^n + x^n) - g*x"}),
    "1d forced": ("relaxation", {"drift": "-k*x + A*cos(2*t)", "method": "grid"}),
    "1d misfit": ("well", {"drift": "-k*x", "trust": "all"}),
    "1d blurred": ("blurred", {**WELL, "measurement_noise": "r"}),
    "1d fading": ("fading", {**WELL, "measure": "x*exp(-fade*t)"}),
    "1d batches": ("batches", {**WELL, "batch": "shift,time"}),
    "1d outliers": ("outliers", {**WELL, "outliers": True}),
    "1d window": ("gated", {**WELL, "window": "x=-1,1.4"}),
    "1d wall": ("sediment", {"drift": "-v", "reflect": "x=0,"}),
    "1d growth": ("dividing", {**WELL, "growth": "r*x"}),
    "1d variation": ("varied", {"drift": "p - k*x", "vary": "p"}),
    "1d states": ("promoter", PROMOTER),
    "2d auto": ("plane", {"drift": "axis-poly:3"}),
    "2d full sigma": ("plane", {"drift": ["a*x - x^3", "a*y - y^3"], "sigma": "full", "method": "grid"}),
    "2d limit cycle": ("cycle", {**CYCLE, "method": "grid"}),
    "1d restart": ("well", WELL | SIMULATED),
    "1d jumps restart": ("jumps", {**JUMPS, "fix": {"alpha": 1.5}, **SIMULATED}),
    "1d wall restart": ("sediment", {"drift": "-v", "reflect": "x=0,", **SIMULATED}),
    "1d growth restart": ("dividing", {**WELL, "growth": "r*x", **SIMULATED}),
    "3d auto": ("space", {"drift": "axis-poly:3"}),
    "3d coupled restart": ("space", {"drift": "poly:3", **SIMULATED}),
    "10d restart": ("ten", {"drift": "axis-poly:3"}),
    "1d blurred cohort": ("blurred", {**WELL, "measurement_noise": "r", **SIMULATED}),
    "1d window cohort": ("gated", {**WELL, "window": "x=-1,1.4", **SIMULATED}),
    "1d variation cohort": ("varied", {"drift": "p - k*x", "vary": "p", **SIMULATED}),
    "3d blurred cohort": ("blurred space", {**WELLS, "measurement_noise": 0.2}),
    "joint grid": ("doses", DOSES),
    "joint same start": ("doses", {**DOSES, "same_start": True}),
    "joint each": ("doses", {"drift": "u - c*x^3", "condition": "dose", "each": "u"}),
    "joint blurred": ("doses", {**DOSES, "measurement_noise": 0.1}),
    "joint restart": ("doses", DOSES | SIMULATED),
    "joint cohort": ("doses", {**DOSES, "measurement_noise": 0.1, **SIMULATED}),
    "1d pinn": ("well", {**WELL, "method": "pinn"}),
    "1d paper": ("well", {**WELL, "method": "paper", "steps": 1000, "fix": {"sigma:x": 1}}),
}


def switch(rng: np.random.Generator) -> Clouds:
    def drift(x: np.ndarray) -> np.ndarray:
        return 0.3 + 4 * x**3 / (8 + x**3) - x

    return euler(drift, 0.4, lambda n: rng.normal(1.5, 0.4, n), (0.1, 0.4, 1, 2.5), 8000, rng)


def cycle(rng: np.random.Generator) -> Clouds:
    def drift(x: np.ndarray) -> np.ndarray:
        return x * (1 - np.square(x).sum(axis=1, keepdims=True)) + 1.5 * x[:, ::-1] * [-1, 1]

    return euler(drift, 0.5, lambda n: rng.normal([1, 0], 0.3, (n, 2)), TIMES, 8000, rng)


def recorded(instrument: Instrument, rng: np.random.Generator, dimension: int = 1) -> Clouds:
    return instrument.snapshots(partial(double_well, dimension=dimension), TIMES, 3000, rng)


SYSTEMS = {
    "well": partial(double_well, TIMES, 10_000),
    "jumps": partial(double_well, TIMES, 10_000, epsilon=1.0),
    "plane": partial(double_well, TIMES, 10_000, dimension=2),
    "space": partial(double_well, TIMES, 4000, dimension=3),
    "ten": partial(double_well, TIMES, 4000, dimension=10),
    "relaxation": partial(relaxation, TIMES, 10_000),
    "switch": switch,
    "cycle": cycle,
    "blurred": partial(recorded, Instrument(noise=0.2)),
    "blurred space": partial(recorded, Instrument(noise=0.2), dimension=3),
    "fading": partial(recorded, Instrument(lambda x, t: x * np.exp(-0.2 * t))),
    "batches": partial(recorded, Instrument(shift=0.05, clock=0.01)),
    "outliers": partial(recorded, Instrument(outliers=0.03, junk=lambda rng, shape: rng.uniform(-4, 4, shape))),
    "gated": partial(recorded, Instrument(window=(-1, 1.4))),
    "sediment": partial(populations.sediment, FROM_0, 3000),
    "dividing": lambda rng: populations.dividing_well(FROM_0, 3000, rng)[0],
    "varied": partial(populations.varied_production, FROM_0, 3000),
    "promoter": partial(populations.promoter, (0, 0.5, 1, 2, 4), 3000),
    "doses": partial(plates.dose_response, 1000, doses=(0, 1, 10)),
}


def write_data(system: str, file: Path) -> None:
    import fokkerfit as ff
    from fokkerfit._fit.row_order import in_standard_order

    made = SYSTEMS[system](np.random.default_rng(list(system.encode())))
    data = in_standard_order(ff.Snapshots(made) if isinstance(made, dict) else ff.read(made, labels=["dose"]))
    table = {"time": np.repeat(data.times, [len(rows) for rows in data.points])}
    table |= dict(zip(data.columns, np.concatenate(data.points).T, strict=True))
    table |= {name: np.concatenate(texts).astype(float) for name, texts in data._labels.items()}
    np.savez(file, **table)


def fit_case(name: str, file: Path, runs: int) -> dict:
    """This runs in the checkout that is measured."""
    import fokkerfit as ff

    keywords, seconds = CASES[name][1], []
    data = ff.read(dict(np.load(file)), labels=["dose"] if "condition" in keywords else [])
    for _ in range(runs):
        began = time.perf_counter()
        fit = ff.fit(data, **keywords)
        seconds.append(time.perf_counter() - began)
    parameters = {name: (p.value, p.stderr) for name, p in fit.parameters.items() if not p.fixed}
    return {"verdict": fit.verdict, "parameters": parameters, "seconds": min(seconds)}


def measured(checkout: Path, name: str, file: Path, runs: int = 1) -> dict:
    words = [sys.executable, __file__, str(checkout), name, "--fit", str(file), str(runs)]
    return json.loads(subprocess.check_output(words, env=os.environ | {"PYTHONPATH": str(checkout / "src")}))


def line(name: str, then: dict, now: dict) -> str:
    pairs = [
        (old, now["parameters"][key]) for key, old in then["parameters"].items() if old[1] and now["parameters"][key][1]
    ]
    shift = max((abs(new[0] - old[0]) / old[1] for old, new in pairs), default=np.nan)
    ratios = [new[1] / old[1] for old, new in pairs] or [np.nan]
    errors = f"errors {min(ratios):.2f} to {max(ratios):.2f} of theirs"
    return f"{name}: moved {shift:.3f} standard errors; {errors}; {then['verdict']} to {now['verdict']}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/against-commit"))
    parser.add_argument("--timed", action="store_true", help="time the compiled fits too, in turns")
    parser.add_argument("--fit", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.fit:
        from fokkerfit._runtime import keep_compilations

        keep_compilations()
        print(json.dumps(fit_case(options.cases[0], Path(options.fit[0]), int(options.fit[1]))))
        return
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.cases or CASES:
        file, kept = options.out / f"{CASES[name][0]}.npz", options.out / f"{name}.json"
        if not file.exists():
            write_data(CASES[name][0], file)
        runs = 3 if options.timed else 1
        if options.timed or not kept.exists():
            kept.write_text(json.dumps(measured(options.checkout, name, file, runs)))
        then, now = json.loads(kept.read_text()), measured(Path(__file__).parents[1], name, file, runs)
        times = f"; {then['seconds']:.2f} to {now['seconds']:.2f} s" if options.timed else ""
        print(line(name, then, now) + times, flush=True)


if __name__ == "__main__":
    main()
