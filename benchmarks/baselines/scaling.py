"""Start-up times, and how a fit grows with rows, snapshots and dimension."""

from functools import partial
from pathlib import Path

from .harness import Notebook, figure, judged, machine, markdown, median_run, timed

# Method, rows of a snapshot, snapshots and dimension; then the same, larger; then the most that the time may grow.
GROWTH = {
    "rows": (("auto", 10_000, 3, 1), ("auto", 1_000_000, 3, 1), 3),
    "snapshots": (("auto", 10_000, 3, 1), ("auto", 10_000, 30, 1), 10),
    "dimension": (("simulation", 10_000, 3, 5), ("simulation", 10_000, 3, 50), 10),
}
REFIT = ("refit", 10_000, 3, 1)


def measure(notebook: Notebook, folder: Path, again: bool) -> None:
    cache, small = folder / "cache" / "scaling", folder / "small.csv"
    small.write_text("time,x\n" + "".join(f"{row % 3},{row * 0.618 % 1:.4f}\n" for row in range(300)))
    for name, words in (("help", ["--help"]), ("inspect", ["inspect", small])):
        notebook.measure(name, partial(median_run, ["-m", "fokkerfit", *words], cache), again)
    for size in dict.fromkeys([REFIT, *(size for study in GROWTH.values() for size in study[:2])]):
        notebook.measure(key(size), partial(timed, ["-m", "baselines.sized", *size], cache), again)


def key(size: tuple) -> str:
    return "-".join(map(str, size))


def report(notebook: Notebook) -> str:
    single = [["what", "seconds", "limit", "result"]]
    for name, label in (("help", "`fokkerfit --help`"), ("inspect", "`fokkerfit inspect`, 300 rows")):
        seconds = notebook.get(name).get("wall")
        single.append([label, figure(seconds), "1", against_limit([seconds], 1)])
    single.append(["1D `grid` refit, compiled", figure(notebook.get(key(REFIT)).get("fit_seconds")), "-", "-"])
    growth = [["grown", "method", "dimension × snapshots × rows", "seconds", "ratio", "MB", "ratio", "limit", "result"]]
    for name, (*sizes, limit) in GROWTH.items():
        records, cells, ratios = [notebook.get(key(size)) for size in sizes], [], []
        for measure in ("fit_seconds", "megabytes"):
            small, large = (record.get(measure) for record in records)
            ratios.append(large / small if small and large else None)
            cells += [f"{figure(small)} → {figure(large)}", figure(ratios[-1])]
        shapes = " → ".join(" × ".join(f"{count:,}" for count in size[:0:-1]) for size in sizes)
        failures = [f"failed: {record['failure']}" for record in records if "failure" in record]
        result = failures[0] if failures else against_limit(ratios[:1] if name == "rows" else ratios, limit)
        growth.append([name, f"`{sizes[0][0]}`", shapes, *cells, str(limit), result])
    note = f"Seconds of growth are `ff.fit` once compiled, with its checks. MB is the process's peak. On {machine()}."
    return f"{markdown(single)}\n\n{markdown(growth)}\n\n{note}\n"


def against_limit(values: list, limit: float) -> str:
    return "not measured" if None in values else judged(max(values) <= limit)
