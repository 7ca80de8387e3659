"""Does `ok` survive a real laboratory? Fits of clean and of spoiled data, and the audit's time.

    python benchmarks/audit.py [STUDY...]

Each finished fit is kept in --out, so a run resumes. All data come from `laboratory.py`. The `unseen` systems had no
part in the choice of any of the audit's settings.
"""

import re
from ast import literal_eval
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from time import perf_counter

import numpy as np
import pandas as pd
from laboratory import ARTEFACTS, UNAUDITED, System, snapshots
from studies import main, paired_times

import fokkerfit as ff

GRID = {"method": "grid"}
WELL, LINEAR = GRID | {"drift": "a*x - b*x^3"}, GRID | {"drift": "-k*(x - m)"}
JUMPS = GRID | {"drift": "-k*x", "noise": "levy", "fix": {"alpha": 1.5}}
PROTEIN = GRID | {"drift": "v - c*x^2"}, {"v": 3, "c": 0.00125, "sigma:x": 2.5}
SPIRAL = GRID | {"drift": ["w*y - k*x", "-w*x - k*y"], "sigma": "isotropic"}, {"w": 1.5, "k": 0.7, "sigma": 0.6}
NEURAL = GRID | {"drift": "neural"}, {"sigma:x": 0.7}


def ring(names: list[str], method: str) -> System:
    drift = [f"g*{names[i - 1]} - c*{name}^3" for i, name in enumerate(names)]
    options, first = {"drift": drift, "sigma": "isotropic", "method": method}, np.linspace(1.2, -0.8, len(names))
    truth = {"g": 0.8, "c": 0.6, "sigma": 0.7}
    return System(lambda x: 0.8 * np.roll(x, 1, axis=1) - 0.6 * x * x * x, 0.7, tuple(first), options, truth)


SYSTEMS = {
    "well": System(lambda x: x - x * x * x, 0.8, (0.3,), WELL, {"a": 1, "b": 1, "sigma:x": 0.8}),
    "linear": System(lambda x: -x, 0.8, (2,), LINEAR, {"k": 1, "m": 0, "sigma:x": 0.8}),
    "jumps": System(lambda x: -x, 0, (1.5,), JUMPS, {"k": 1, "epsilon:x": 0.4}, jumps=0.4),
    "ring 2D": ring(["x", "y"], "grid"),
    "ring 5D": ring(["x1", "x2", "x3", "x4", "x5"], "simulation"),
    "neural": System(lambda x: 1.2 * np.sin(2 * x) - 0.6 * x, 0.7, (-0.2,), *NEURAL),
    "protein": System(lambda x: 2.4 - 0.4 * x * np.abs(x), 0.5, (0.8,), *PROTEIN, unit=20, clock=16),
    "spiral 2D": System(lambda x: x @ np.array([[-0.7, -1.5], [1.5, -0.7]]), 0.6, (1.8, 0), *SPIRAL),
}
SYSTEMS["restart 3D"] = ring(["x", "y", "z"], "simulation")
# A noise of measurement too small to matter, which only keeps runs from restarting at the rows.
SYSTEMS["cohort 3D"] = SYSTEMS["restart 3D"]._replace(
    options=SYSTEMS["restart 3D"].options | {"measurement_noise": 0.01}
)
ROWS = (2000, 10_000)


def advised(message: str) -> dict:
    """The keywords that a message says to add."""
    options = {}
    for name, value in re.findall(r"`(\w+)=([^`]*)`", message.partition(" Add ")[2]):
        options.setdefault(name, []).append(literal_eval(value))
    return {name: values if len(values) > 1 else values[0] for name, values in options.items()}


def scored(name: str, artefact: str, size: float, rows: int, seed: int, **changes: object) -> list[dict]:
    system, cause = SYSTEMS[name], (ARTEFACTS | UNAUDITED).get(artefact, [None])[0]
    rng = np.random.default_rng([*repr((name, artefact, size, rows)).encode(), seed])
    data, began = snapshots(system, artefact, size, rows, rng), perf_counter()
    summary = ff.fit(data, workers=1, **system.options | changes).summary
    found = summary["parameters"]
    truth = {key: value for key, value in system.truth.items() if key in found}

    def holds(ends: list, value: float) -> bool:
        return (ends[0] is None or ends[0] <= value) and (ends[1] is None or value <= ends[1])

    blamed = [each for each, finding in summary["audit"].items() if finding["status"] == "warn"]
    advice, mended = advised(summary["audit"][cause]["message"]) if cause in blamed else {}, []
    if advice:
        again = ff.fit(data, workers=1, trust="all", **system.options | changes | advice).parameters
        again = {**again, **{key: again["s"] for key in truth if key not in again}}  # stuck particles rename σ
        mended = [bool(again[key].stderr) and holds(again[key][2:4], value) for key, value in truth.items()]
    ends = np.array([[found[key][end] for end in ("low", "high", "wide_low", "wide_high")] for key in truth], float)
    return [
        {
            "ok": summary["verdict"] == "ok",
            "within": all(holds([found[key]["wide_low"], found[key]["wide_high"]], truth[key]) for key in truth),
            "error": max(abs(found[key]["value"] - truth[key]) / (found[key]["stderr"] or np.inf) for key in truth),
            "named": cause in blamed,
            "blamed": blamed,
            "untestable": bool(cause) and summary["audit"][cause]["status"] == "untestable",
            "mended": mended,
            "width": float(np.max((ends[:, 3] - ends[:, 2]) / (ends[:, 1] - ends[:, 0]))),
            "least p": min(
                (finding["p"] for finding in summary["audit"].values() if finding["p"] is not None), default=1
            ),
            "seconds": perf_counter() - began,
        }
    ]


def table(run: Callable, name: str, artefacts: dict, seeds: int) -> pd.DataFrame:
    cases = [
        (each, kind, size)
        for each, (_, *sizes) in artefacts.items()
        for kind, size in zip(("faint", "plain"), sizes, strict=False)
    ]
    return pd.DataFrame(
        found | {"artefact": each, "kind": kind}
        for (each, kind, size), rows in product(cases, ROWS)
        for found in run(f"{name}-{each}-{kind}-{rows}", seeds, partial(scored, name, each, size, rows))
    )


def spoiled(fits: pd.DataFrame) -> str:
    plain, mended = fits[fits.kind == "plain"], np.concatenate([[], *fits.mended])
    parts = [
        f"{len(fits)} spoiled fits, {np.sum(fits.error > 4)} over 4 standard errors off",
        f"{np.mean(fits.ok & ~fits.within):.1%} ok outside a wide interval",
        f"{np.mean((fits.blamed.map(len) > 0) & ~fits.named):.1%} blame only other causes",
        f"of the plain ones {plain.named.mean():.0%} named, among {plain[plain.named].blamed.map(len).mean():.2f}",
        f"{np.mean(~plain.named & plain.untestable):.0%} untestable",
        f"{mended.mean():.0%} of {len(mended)} advised intervals cover",
        f"not named: {plain[~plain.named].artefact.value_counts().to_dict()}",
    ]
    return "; ".join(parts)


def clean(fits: pd.DataFrame) -> str:
    widths = f"{fits.width.median():.1f} times the counting one, at most {fits.width.max():.1f}"
    return f"{len(fits)} clean fits, {fits.ok.mean():.0%} ok; the widest wide interval is {widths}"


def study(run: Callable, seeds: dict[str, tuple[int, int]]) -> Iterator[str]:
    """So many seeds of spoiled data, and of clean data."""
    cleans, others = [], []
    for name, (some, many) in seeds.items():
        cleans.append(table(run, name, {"clean": (None, 0)}, many))
        yield f"{name}: {clean(cleans[-1])}"
        others.append(table(run, name, ARTEFACTS, some))
        yield f"{name}: {spoiled(others[-1])}"
    yield f"all: {clean(pd.concat(cleans))}"
    yield f"all: {spoiled(pd.concat(others))}"


def tuned(run: Callable) -> Iterator[str]:
    return study(run, {"well": (2, 25), "linear": (2, 25), "jumps": (1, 15), "ring 5D": (1, 6), "ring 2D": (1, 6)})


def unseen(run: Callable) -> Iterator[str]:
    return study(run, {"protein": (2, 25), "neural": (1, 15), "spiral 2D": (1, 6)})


def simulated(run: Callable) -> Iterator[str]:
    """The two criteria of `simulation`, with 2,000 rows: clean data, and each artefact at its plain size."""
    for name, seeds in {"restart 3D": 40, "cohort 3D": 20}.items():
        fits = pd.DataFrame(run(f"{name}-clean", seeds, partial(scored, name, "clean", 0, 2000)))
        yield f"{name}: {clean(fits)}; the least of a fit's p-values has the median {fits['least p'].median():.2f}"
    for name in ("restart 3D", "cohort 3D"):
        fits = pd.DataFrame(
            found | {"artefact": artefact, "kind": "plain"}
            for artefact, (cause, _, size) in ARTEFACTS.items()
            if cause not in SYSTEMS[name].options
            for found in run(f"{name}-{artefact}", 1, partial(scored, name, artefact, size, 2000))
        )
        yield f"{name}: {spoiled(fits)}; the median fit took {fits.seconds.median():.0f} s"


def unaudited(run: Callable) -> Iterator[str]:
    fits = pd.concat(table(run, name, UNAUDITED, 3) for name in ("well", "linear"))
    for (artefact, kind), own in fits.groupby(["artefact", "kind"]):
        yield (
            f"{artefact}, {kind}: {len(own)} fits, {own.error.median():.1f} standard errors off; {own.ok.sum()} ok, "
            f"{np.sum(own.ok & ~own.within)} of them outside a wide interval; "
            f"{np.sum(own.blamed.map(len) > 0)} blame another cause"
        )


def false_physics(run: Callable) -> Iterator[str]:
    """A term that is truly 0, in a model that is enriched to explain an artefact."""
    cases = {
        "x^5 from noise": ("well", "noise", 0.2, {"drift": "a*x - b*x^3 + q*x^5"}),
        "a varying σ from noise": ("well", "noise", 0.2, {"sigma": "s*exp(q*x^2)"}),
        "x^3 from a spread of D": ("linear", "diffusion", 0.3, {"drift": "-k*(x - m) + q*x^3"}),
    }

    def measure(name: str, artefact: str, size: float, changes: dict, seed: int) -> list:
        data = snapshots(SYSTEMS[name], artefact, size, 10_000, np.random.default_rng([14, seed]))
        fit = ff.fit(data, **SYSTEMS[name].options | changes)
        term, status = fit.parameters["q"], fit.summary["audit"][ARTEFACTS[artefact][0]]["status"]
        excludes = [
            bool(term.stderr) and low * high > 0
            for low, high in ((term.low, term.high), (term.wide_low or 0, term.wide_high or 0))
        ]
        return [[excludes[0], status == "warn", excludes[1] and fit.verdict == "ok"]]

    for label, case in cases.items():
        false, named, silent = np.sum(run(label.replace("^", ""), 10, partial(measure, *case)), axis=0)
        yield f"{label}: of 10 fits {false} find the term, {named} name the cause, and {silent} pass it in silence"


def speed(run: Callable) -> Iterator[str]:
    def seconds(name: str, trust: str, seed: int) -> float:
        data = snapshots(SYSTEMS[name], "clean", 0, 10_000, np.random.default_rng(seed))
        return ff.fit(data, **SYSTEMS[name].options | {"method": "auto", "trust": trust}).summary["seconds"]

    for name in ("well", "jumps", "ring 2D"):
        yield paired_times(run, name, partial(seconds, name), "", "all")


if __name__ == "__main__":
    main([tuned, unseen, simulated, unaudited, false_physics, speed], __doc__, "audit")
