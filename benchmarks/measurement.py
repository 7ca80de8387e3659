"""Is the equation recovered behind an instrument? Coverage, efficiency and time.

    python benchmarks/measurement.py [STUDY...]

Each finished block of seeds is kept in --out, so a run resumes. All data come from `processes.py` and `instruments.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np
from instruments import Instrument, as_histogram
from processes import euler
from studies import by_parameter, main, paired_times, scored, seconds_to_fit, seeded, verdicts

import fokkerfit as ff

TIMES = (2, 5, 9, 16, 30)
ROWS = 5000
# A protein that is made at a steady rate and lost by pairing, from a skewed start. In minutes and arbitrary units.
PROTEIN = {"drift": "v - c*x^2"}, {"v": 3.0, "c": 1.2e-3, "sigma:x": 2.5}


def protein(times: Sequence[float], rows: int, rng: np.random.Generator) -> dict:
    return euler(lambda x: 3 - 1.2e-3 * x * x, 2.5, lambda n: 4 + rng.gamma(6, 1.5, n), times, rows, rng, step=0.1)


def autofluorescence(rng: np.random.Generator, shape: tuple) -> np.ndarray:
    return rng.gamma(4, 2.0, shape)


class Case(NamedTuple):
    instrument: Instrument
    options: dict  # of the fit
    truth: dict = {}  # of the parameters that they add
    is_histogram: bool = False

    def __or__(self, other: "Case") -> "Case":
        own = {name: value for name, value in vars(other.instrument).items() if value != vars(Instrument())[name]}
        return Case(replace(self.instrument, **own), self.options | other.options, self.truth | other.truth, other[3])

    def data(self, process: Callable, times: Sequence[float], rows: int, rng: np.random.Generator) -> tuple:
        """The snapshots and the options. Each experiment has a control of its own, as large as a snapshot."""
        clouds, background = self.instrument.snapshots(process, times, rows, rng), self.instrument.background
        control = {"background": background(rng, clouds[times[0]].shape)} if background else {}
        return ff.read(as_histogram(clouds)) if self.is_histogram else ff.Snapshots(clouds), self.options | control


CASES = {
    "ideal": Case(Instrument(), {}),
    "measure": Case(Instrument(lambda x, t: x * np.exp(-t / 100)), {"measure": "x: x*exp(-fade*t)"}, {"fade": 0.01}),
    "background": Case(Instrument(background=autofluorescence), {}),
    "known noise": Case(Instrument(noise=3), {"measurement_noise": 3}),
    "unknown noise": Case(Instrument(noise=lambda y: 0.1 * y), {"measurement_noise": "r*x"}, {"r": 0.1}),
    "shift and gain": Case(
        Instrument(shift=0.5, gain=0.02), {"batch": "shift,gain"}, {"batch:shift:x": 0.5, "batch:gain:x": 0.02}
    ),
    "timing": Case(Instrument(clock=0.4), {"batch": "time"}, {"batch:time": 0.4}),
    "outliers": Case(
        Instrument(outliers=0.03, junk=lambda rng, shape: rng.normal(35, 40, shape)),
        {"outliers": True},
        {"outliers": 0.03},
    ),
    "saturate": Case(Instrument(saturation=(-np.inf, 52)), {"saturate": "x=,52"}),
    "window": Case(Instrument(window=(13, 54)), {"window": "x=13,54"}),
    "resolution": Case(Instrument(step=5), {}),
    "counts": Case(Instrument(step=2), {}, is_histogram=True),
}
MIXTURES = (
    "background + known noise + saturate",
    "measure + window + counts",
    "shift and gain + outliers + resolution",
)
for mixture in MIXTURES:
    first, second, third = (CASES[name] for name in mixture.split(" + "))
    CASES[mixture] = first | second | third


def options(run: Callable) -> Iterator[str]:
    def measure(case: Case, rng: np.random.Generator) -> dict:
        data, keywords = case.data(protein, TIMES, ROWS, rng)
        return scored(data, PROTEIN[1] | case.truth, **PROTEIN[0], **keywords)

    for name, case in CASES.items():
        for blocks in (10, 25)[: 1 + (name == "unknown noise")]:
            runs = run(name, blocks, seeded(partial(measure, case), name))
            yield f"{name}: {verdicts(runs)}; by parameter {by_parameter(runs)}"


def double_well(times: Sequence[float], rows: int, rng: np.random.Generator) -> dict:
    return euler(lambda x: x - x * x * x, 0.8, lambda n: rng.normal(0.3, 0.3, n), times, rows, rng, step=0.01)


def efficiency(run: Callable) -> Iterator[str]:
    """Against Cramér–Rao limits for an unknown first density, which were worked out apart from this code."""
    limits = {
        "ideal": (CASES["ideal"], [0.018, 0.019, 0.0065]),
        "known noise": (Case(Instrument(noise=0.2), {"measurement_noise": 0.2}), [0.023, 0.024, 0.0076]),
        "unknown noise": (Case(Instrument(noise=0.2), {"measurement_noise": "r"}), [0.040, 0.045, 0.0078, 0.010]),
        "window": (Case(Instrument(window=(-0.8, 1.2)), {"window": "x=-0.8,1.2"}), [0.024, 0.042, 0.0099]),
        "saturate": (Case(Instrument(saturation=(-np.inf, 1)), {"saturate": "x=,1"}), [0.021, 0.023, 0.0068]),
    }

    def measure(case: Case, rng: np.random.Generator) -> dict:
        data, keywords = case.data(double_well, (0, 0.25, 0.5, 1, 2), 10_000, rng)
        return scored(data, {"a": 1, "b": 1, "sigma:x": 0.8, "r": 0.2}, drift="a*x - b*x^3", method="grid", **keywords)

    for name, (case, limit) in limits.items():
        runs = run(name, 3, seeded(partial(measure, case), name))
        ratios = np.mean([each["stderrs"] for each in runs], axis=0) / limit
        yield f"{name}: standard errors over their limits {ratios.round(2).tolist()}; {verdicts(runs)}"


def ring(dimension: int, times: Sequence[float], rows: int, rng: np.random.Generator) -> dict:
    """Each coordinate stiffens as it grows, and is pushed by the one before it."""

    def start(count: int) -> np.ndarray:
        return np.linspace(1.2, -0.8, dimension) + (rng.gamma(9, 1, (count, dimension)) - 9) / 10

    return euler(lambda x: 0.8 * np.roll(x, 1, axis=1) - 0.6 * x * x * x, 0.7, start, times, rows, rng, step=0.01)


def dimensions(run: Callable) -> Iterator[str]:
    cases = {
        "noise": Case(Instrument(noise=0.2), {"measurement_noise": "r"}, {"r": 0.2}),
        "window": Case(Instrument(window=(-0.3, 1.4)), {"window": "x1=-0.3,1.4"}),
    }

    def measure(dimension: int, rows: int, case: Case, rng: np.random.Generator) -> dict:
        data, keywords = case.data(partial(ring, dimension), (0, 0.25, 0.5, 1, 2), rows, rng)
        names = [f"x{axis + 1}" for axis in range(dimension)]
        drift = [f"g*{names[axis - 1]} - c*{name}^3" for axis, name in enumerate(names)]
        keywords = keywords | {"method": "auto" if dimension == 2 else "simulation"}
        truth, began = {"g": 0.8, "c": 0.6, "sigma": 0.7} | case.truth, perf_counter()
        found = scored(ff.Snapshots(dict(data), names), truth, drift=drift, sigma="isotropic", **keywords)
        return found | {"seconds": perf_counter() - began}

    for dimension, rows in ((5, 2000), (2, ROWS)):
        for name, case in cases.items():
            runs = run(f"{dimension}-{name}", 4, seeded(partial(measure, dimension, rows, case), dimension, rows, name))
            seconds = np.median([each["seconds"] for each in runs])
            yield f"{dimension}D, {name}: {verdicts(runs)}; by parameter {by_parameter(runs)}; {seconds:.0f} s a fit"


def speed(run: Callable) -> Iterator[str]:
    def seconds(case: Case, seed: int) -> float:
        data, keywords = case.data(protein, TIMES, 10_000, np.random.default_rng(seed))
        return seconds_to_fit(data, trust="all", **PROTEIN[0], **keywords)

    for name, case in list(CASES.items())[1 : -len(MIXTURES)]:
        yield paired_times(run, name, seconds, case, CASES["ideal"])


if __name__ == "__main__":
    main([options, efficiency, dimensions, speed], __doc__, "measurement")
