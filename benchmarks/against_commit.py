"""Did a change move the estimates, or cost time? Fits the same data with this code and with another checkout's.

    git worktree add ../release 42bb601
    python benchmarks/against_commit.py ../release [CASE...]

Each fit runs in a process of its own, twice: the second run's processor time is that of the compiled fit. The other
checkout's results are kept in --out. Run it on an idle machine.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from processes import Clouds, double_well, euler, relaxation

TIMES = (0.1, 0.4, 0.8, 1.3)
WELL = {"drift": "a*x - b*x^3"}
JUMPS = {"drift": "poly:3", "noise": "brownian+levy"}
CYCLE = {"drift": ["m*x - w*y - x*(x^2 + y^2)", "w*x + m*y - y*(x^2 + y^2)"], "sigma": "isotropic"}
# The data, and the keywords of the fit.
CASES = {
    "1d auto": ("well", {"drift": "poly:3"}),
    "1d grid": ("well", {**WELL, "method": "grid"}),
    "1d pinn": ("well", {**WELL, "method": "pinn"}),
    "1d simulation": ("well", {**WELL, "method": "simulation"}),
    "1d paper": ("well", {**WELL, "method": "paper", "steps": 1000, "fix": {"sigma:x": 1}}),
    "1d neural": ("well", {"drift": "neural"}),
    "1d potential": ("well", {"potential": "h*(x^2 - w^2)^2", "bound": {"w": (0, None)}}),
    "1d known start": ("well", {**WELL, "initial": "normal(0, 0.2)", "span": (0, 1.3)}),
    "1d formula sigma": ("well", {**WELL, "sigma": "s + c*x^2"}),
    "1d jumps": ("jumps", JUMPS),
    "1d jumps simulation": ("jumps", {**JUMPS, "fix": {"alpha": 1.5}, "method": "simulation"}),
    "1d gene switch": ("switch", {"drift": "b + v*x^n/(K^n + x^n) - g*x"}),
    "1d forced": ("relaxation", {"drift": "-k*x + A*cos(2*t)", "method": "grid"}),
    "2d auto": ("plane", {"drift": "axis-poly:3"}),
    "2d full sigma": ("plane", {"drift": ["a*x - x^3", "a*y - y^3"], "sigma": "full", "method": "grid"}),
    "2d limit cycle": ("cycle", {**CYCLE, "method": "grid"}),
    "3d auto": ("space", {"drift": "axis-poly:3"}),
    "3d coupled": ("space", {"drift": "poly:3", "method": "simulation"}),
    "10d simulation": ("ten", {"drift": "axis-poly:3"}),
}


def clouds_of(name: str) -> Clouds:
    rng = np.random.default_rng(list(name.encode()))
    if name == "relaxation":
        return relaxation(TIMES, 10_000, rng)
    if name == "switch":
        times = (0.1, 0.4, 1, 2.5)
        return euler(
            lambda x: 0.3 + 4 * x**3 / (8 + x**3) - x, 0.4, lambda n: rng.normal(1.5, 0.4, n), times, 8000, rng
        )
    if name == "cycle":

        def drift(x: np.ndarray) -> np.ndarray:
            return x * (1 - np.square(x).sum(axis=1, keepdims=True)) + 1.5 * x[:, ::-1] * [-1, 1]

        return euler(drift, 0.5, lambda n: rng.normal([1, 0], 0.3, (n, 2)), TIMES, 8000, rng)
    dimension = {"plane": 2, "space": 3, "ten": 10}.get(name, 1)
    return double_well(TIMES, 10_000 if dimension <= 2 else 4000, rng, dimension, epsilon=name == "jumps")


def fit_case(name: str, file: Path) -> dict:
    import fokkerfit as ff

    data, seconds = ff.Snapshots({float(t): rows for t, rows in np.load(file).items()}), []
    while len(seconds) < 2 or (len(seconds) < 6 and sum(seconds[1:]) < 2):
        began = time.process_time()
        fit = ff.fit(data, **CASES[name][1])
        seconds.append(time.process_time() - began)
    parameters = {name: (p.value, p.stderr) for name, p in fit.parameters.items() if not p.fixed}
    return {"verdict": fit.verdict, "parameters": parameters, "cold": seconds[0], "compiled": min(seconds[1:])}


def measured(checkout: Path, name: str, file: Path) -> dict:
    words = [sys.executable, __file__, "--fit", str(file), str(checkout), name]
    return json.loads(subprocess.check_output(words, env=os.environ | {"PYTHONPATH": str(checkout / "src")}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/against-commit"))
    parser.add_argument("--again", action="store_true", help="measure the other checkout anew")
    parser.add_argument("--fit", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.fit:
        print(json.dumps(fit_case(options.cases[0], options.fit)))
        return
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.cases or CASES:
        file, kept = options.out / f"{CASES[name][0]}.npz", options.out / f"{name}.json"
        if not file.exists():
            np.savez(file, **{str(t): rows for t, rows in clouds_of(CASES[name][0]).items()})
        if options.again or not kept.exists():
            kept.write_text(json.dumps(measured(options.checkout, name, file)))
        then, now = json.loads(kept.read_text()), measured(Path(__file__).parents[1], name, file)
        shifts = [
            abs(now["parameters"][p][0] - value) / error for p, (value, error) in then["parameters"].items() if error
        ]
        times = ", ".join(f"{stage} {then[stage]:.2f} to {now[stage]:.2f} s" for stage in ("cold", "compiled"))
        moved = f"moved {max(shifts, default=np.nan):.3f} standard errors"
        print(f"{name}: {moved}; {then['verdict']} to {now['verdict']}; {times}", flush=True)


if __name__ == "__main__":
    main()
