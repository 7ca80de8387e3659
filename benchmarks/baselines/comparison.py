"""The speed benchmark's measurements as tables and a plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fokkerfit._studies.reproduce.scores import largest_error, relabelled

from .corners import CORNERS
from .harness import Notebook, figure, judged, machine, markdown
from .problems import PROBLEMS, PUBLISHED_STEPS, case_of

OURS = ("auto", "pinn", "grid", "simulation")
TRAINED = ("paper", "deepxde")

# Problem, baseline, what is timed, and how many times as fast `auto` is meant to be.
GOALS = (
    ("1d-brownian", "paper", "process", 100),
    ("1d-brownian", "paper", "compiled", 300),
    ("1d-brownian", "deepxde", "process", 100),
    ("1d-levy", "paper", "process", 100),
    ("1d-levy", "paper", "compiled", 300),
    ("2d-coupled", "paper", "process", 100),
    ("5d", "paper", "process", 100),
)


class Result(NamedTuple):
    error: float | None = None  # None for a run that was cut short
    cold: float | None = None
    warm: float | None = None
    compiled: float | None = None
    megabytes: float | None = None
    note: str = ""
    path: Sequence[tuple[float, float]] = ()  # seconds and error, during training

    @property
    def process(self) -> float | None:
        return self.warm or self.cold


Results = Mapping[tuple[str, str], Result]


def error_of(problem: str, values: Mapping[str, float]) -> float:
    if problem in CORNERS:
        if problem == "sine":  # which is the same with both signs changed
            values = {name: abs(value) for name, value in values.items()}
        return max(abs(value - CORNERS[problem].truth.get(name, 0)) for name, value in values.items())
    case = case_of(problem)
    return largest_error({name: values[fitted] for name, fitted in relabelled(case, values).items()}, case.truth)


def results(notebook: Notebook, methods: Sequence[str]) -> Results:
    pairs = [(problem, method) for problem in [*PROBLEMS, *CORNERS] for method in methods]
    found = {pair: (_trained if pair[1] in TRAINED else _fitted)(notebook, *pair) for pair in pairs}
    return {pair: result for pair, result in found.items() if result}


def _fitted(notebook: Notebook, problem: str, method: str) -> Result | None:
    cold, warm, compiled = stages = [
        notebook.get(f"{problem}.{method}.{each}") for each in ("cold", "warm", "compiled")
    ]
    if not any(stages):
        return None
    if failures := [stage["failure"] for stage in stages if "failure" in stage]:
        return Result(note=f"failed: {failures[0]}")
    first = warm or cold or compiled
    return Result(
        error_of(problem, {name: entry["value"] for name, entry in first["parameters"].items()}),
        cold.get("wall"),
        warm.get("wall"),
        (compiled or warm).get("fit_seconds"),
        max(stage.get("megabytes", 0) for stage in stages),
        f"verdict {first['verdict']}" if "verdict" in first else "no density, no intervals",
    )


def _trained(notebook: Notebook, problem: str, method: str) -> Result | None:
    run = notebook.get(f"{problem}.{method}.full") or notebook.get(f"{problem}.{method}.short")
    if "wall" not in run:
        return Result(note=f"failed: {run['failure']}") if run else None
    steps, pace = run["steps"], run["step_seconds"]
    path = [(run["wall"] - (steps - step) * pace, error_of(problem, values)) for step, values in run["path"]]
    whole, is_full = run["wall"] + (PUBLISHED_STEPS - steps) * pace, steps == PUBLISHED_STEPS
    note = f"{figure(1000 * pace)} ms a step; " + (
        "the entire run" if is_full else f"**extrapolated** from {steps:,} steps, when the error was {path[-1][1]:.2f}"
    )
    return Result(path[-1][1] if is_full else None, None, whole, PUBLISHED_STEPS * pace, run["megabytes"], note, path)


def report(found: Results) -> str:
    times = [["problem", "method", "error", "cold, s", "warm, s", "compiled, s", "peak MB", "note"]]
    for (problem, method), result in found.items():
        error = "-" if result.error is None else f"{result.error:.4f}"
        times.append([problem, f"`{method}`", error, *map(figure, result[1:5]), result.note])
    ratios = [["problem", "`auto` against", "timed", "times as fast", "goal", "speed", "error of `auto`"]]
    for problem, baseline, what, goal in GOALS:
        ours, theirs = (found.get((problem, method), Result()) for method in ("auto", baseline))
        quick, slow = getattr(ours, what), getattr(theirs, what)
        if not (quick and slow):
            ratios.append([problem, f"`{baseline}`", what, "-", str(goal), "not measured", "-"])
            continue
        label = "fit alone" if what == "compiled" else f"whole process, {'warm' if ours.warm else 'cold'}"
        ratio = figure(slow / quick) + (" (extrapolated)" if theirs.error is None else "")
        errors = "not compared" if theirs.error is None else "no larger" if ours.error <= theirs.error else "larger"
        ratios.append([problem, f"`{baseline}`", label, ratio, str(goal), judged(slow / quick >= goal), errors])
    note = (
        "The error is the largest absolute one among the parameters, on one data set. Cold and warm are the whole "
        "process, which for our methods is `fokkerfit fit` with its checks and report; compiled is the fit alone. "
        f"The baselines make no checks and no report. On {machine()}."
    )
    return f"{markdown(times)}\n\n{markdown(ratios)}\n\n{note}\n"


def plot(found: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    canvas = Figure(figsize=(11, 8), layout="constrained")
    colours = {method: f"C{index}" for index, method in enumerate((*OURS, "weak-form", *TRAINED))}
    for problem, axes in zip(PROBLEMS, canvas.subplots(2, 2).flat, strict=True):
        axes.set(title=problem, xscale="log", yscale="log", xlabel="seconds", ylabel="largest parameter error")
        drawn = {method: result for (name, method), result in found.items() if name == problem and result.megabytes}
        for method, result in drawn.items():
            colour = colours[method]
            if result.path:
                axes.plot(*zip(*result.path, strict=True), color=colour, label=method)
                if result.error is None:
                    axes.axvline(result.warm, color=colour, linestyle=":", label=f"{method} ends (extrapolated)")
                continue
            marks = {mark: at for mark, at in zip("xo|", result[1:4], strict=True) if at}
            axes.plot(list(marks.values()), [result.error] * len(marks), color=colour, linewidth=1, label=method)
            for mark, at in marks.items():
                axes.plot(at, result.error, mark, color=colour, markersize=8)
        if drawn:
            axes.legend(fontsize="small")
        else:
            axes.set(xlim=(1, 10), ylim=(0.1, 1), title=f"{problem}: not measured")
    canvas.suptitle("Error against time.   ×  cold process     ●  warm process     |  fit alone, compiled")
    canvas.savefig(path, dpi=110)
