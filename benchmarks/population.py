"""Are walls, growth and unseen things recovered? Coverage, the search, prediction and time.

    python benchmarks/population.py [STUDY...]

Each finished block of seeds is kept in --out, so a run resumes. All data come from `populations.py`, and the
distances need the package POT.
"""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np
import populations as true
from measurement import double_well
from studies import by_parameter, main, paired_times, scored, seconds_to_fit, seeded, verdicts

import fokkerfit as ff

TIMES = (0, 0.25, 0.5, 1, 2)
ROWS = 3000


class Case(NamedTuple):
    process: Callable
    options: dict  # of the fit
    truth: dict
    times: tuple = TIMES

    def data(self, rows: int, rng: np.random.Generator) -> tuple[ff.Snapshots, dict]:
        made = self.process(self.times, rows, rng)
        if not isinstance(made, tuple):
            return ff.Snapshots(made), self.options
        counted = {time: size * np.exp(0.05 * rng.standard_normal()) for time, size in made[1].items()}
        return ff.Snapshots(made[0]), self.options | ({"sizes": counted} if self.options.get("sizes") else {})


ALLELES = {"drift": "s*x*(1-x)", "sigma": "sqrt(x*(1-x)/(2*N))", "absorb": "x=0,1"}, {"s": 0.02, "N": 25}
WELL = {"a": 1, "b": 1, "sigma:x": 0.8}
PLAIN = Case(double_well, {"drift": "a*x - b*x^3"}, WELL)
CASES = {
    "sediment": Case(true.sediment, {"drift": "-v", "reflect": "x=0,"}, {"v": 1.5, "sigma:x": 0.8}),
    "circle": Case(
        true.tilted_sine, {"drift": "w - a*sin(x)", "periodic": "x=-pi,pi"}, {"w": 1, "a": 1.5, "sigma:x": 0.8}
    ),
    "few fixed": Case(true.wright_fisher, *ALLELES, (0, 5, 10, 15, 21)),
    "most fixed": Case(true.wright_fisher, *ALLELES, (0, 10, 25, 55, 110)),
    "growth": Case(true.dividing_well, PLAIN.options | {"growth": "r*x"}, WELL | {"r": 0.5}),
    "growth and sizes": Case(
        true.dividing_well, PLAIN.options | {"growth": "c + r*x", "sizes": True}, WELL | {"r": 0.5, "c": 0.3}
    ),
    "variation": Case(
        true.varied_production, {"drift": "p - k*x", "vary": "p"}, {"p": 2, "k": 1, "sigma:x": 0.3, "spread:p": 0.3}
    ),
    "promoter": Case(
        true.promoter,
        {"drift": "a*on - k*x", "states": "off,on", "rate": ["off>on: up", "on>off: down"]},
        {"a": 3, "k": 1, "sigma:x": 0.3, "up": 0.8, "down": 0.4, "share:on": 0.2},
        (0, 0.5, 1, 2, 4),
    ),
}
OSCILLATOR = Case(
    true.oscillator,
    {"drift": ["x: v", "v: -k*x - g*v"], "hidden": "v", "fix": {"sigma:x": 0}},
    {"k": 4, "g": 0.5, "sigma:v": 0.8, "mean:v": 0.5, "sd:v": 0.3},
    (0, 0.4, 0.9, 1.3, 1.9, 2.6, 3.2, 4),
)
GENES = [f"m{i}: a/(1 + max(p{(i - 2) % 3 + 1}, 0)^n) - g*m{i}" for i in (1, 2, 3)]
PROTEINS = [f"p{i}: b*(m{i} - p{i})" for i in (1, 2, 3)]


def measured(case: Case, method: str, rows: int, rng: np.random.Generator) -> dict:
    (data, options), began = case.data(rows, rng), perf_counter()
    found = scored(data, case.truth, method=method, **options) | {"seconds": perf_counter() - began}
    return found | {"fixed": np.isin(data.points[-1], (0, 1)).mean()}


def line(name: str, runs: list[dict]) -> str:
    fixed, seconds = (np.median([each[key] for each in runs]) for key in ("fixed", "seconds"))
    stuck = f"; {fixed:.0%} fixed at the end" if fixed else ""
    return f"{name}: {verdicts(runs)}; by parameter {by_parameter(runs)}{stuck}; {seconds:.1f} s a fit"


def coverage(run: Callable) -> Iterator[str]:
    for name, case in CASES.items():
        yield line(name, run(name, 10, seeded(partial(measured, case, "auto", ROWS), name)))


def oscillator(run: Callable) -> Iterator[str]:
    yield line("grid", run("grid", 2, seeded(partial(measured, OSCILLATOR, "auto", ROWS), "oscillator")))


def particles(run: Callable) -> Iterator[str]:
    """The same by `simulation`."""
    for name, case in (CASES | {"oscillator": OSCILLATOR}).items():
        yield line(name, run(name, 1, seeded(partial(measured, case, "simulation", ROWS), name)))


def repressilator(run: Callable) -> Iterator[str]:
    """Recovered: each rate and the exponent within a tenth of the truth. Nothing is stated of the proteins."""
    truth = {"a": 10, "n": 3, "g": 1, "b": 2}

    def measure(seed: int) -> list[dict]:
        data = ff.Snapshots(true.repressilator(range(10), 200, np.random.default_rng([13, seed])), ["m1", "m2", "m3"])
        began = perf_counter()
        fit = ff.fit(data, drift=GENES + PROTEINS, hidden="p1,p2,p3", sigma="isotropic", trust="all")
        error = max(abs(fit.parameters[name].value / value - 1) for name, value in truth.items())
        covered = [fit.parameters[name] for name in truth]
        covered = [
            bool(p.stderr and p.low <= value <= p.high) for p, value in zip(covered, truth.values(), strict=True)
        ]
        return [{"error": error, "covered": covered, "ok": fit.verdict == "ok", "seconds": perf_counter() - began}]

    runs = run("default", 10, measure)
    errors, seconds, ok, covered = (np.array([each[k] for each in runs]) for k in ("error", "seconds", "ok", "covered"))
    yield (
        f"recovered in {np.sum(errors < 0.1)} of {len(runs)} seeds, with errors up to {errors.max():.1%}; "
        f"{covered.mean():.0%} of those intervals cover; {ok.sum()} ok; {seconds.min():.0f} to {seconds.max():.0f} s"
    )


# Each begins with 400 cells, and ends with about 1,000.
CULTURES = {
    "toggle": (true.toggle, true.division, (0, 1.5, 3, 4.5, 6)),
    "network": (true.network, true.slow_division, (0, 8, 16, 24, 32)),
}
NETWORKS = {"drift": "neural", "growth": "neural", "sizes": "rows", "trust": "all"}


def prediction(run: Callable) -> Iterator[str]:
    """Exact Wasserstein-1 distances to each inner snapshot, when it is left out. Every guess has 1,000 rows."""
    import ot  # which the timings must not need
    from held_out import distance

    def measure(process: Callable, times: tuple, block: int) -> list:
        rng, index = np.random.default_rng([13, 100 + block]), 1 + block  # seeds that no tuning has seen
        data = ff.Snapshots(process(times, 400, rng))
        (earlier, rows, later), began = data.points[index - 1 : index + 2], perf_counter()
        fit, seconds = ff.fit(data.without(times[index]), method="simulation", **NETWORKS), perf_counter() - began
        plan = ot.emd([], [], ot.dist(earlier, later), numItermax=10**7)
        first, last = np.unravel_index(rng.choice(plan.size, 1000, p=plan.ravel() / plan.sum()), plan.shape)
        truth = rng.choice(process(times[index : index + 1], 1000, rng)[times[index]], 1000, replace=False)
        guesses = fit.sample(1000, times[index]), (earlier[first] + later[last]) / 2, truth
        return [[*(distance(guess, rows) for guess in guesses), seconds]]

    for name, (process, _, times) in CULTURES.items():
        rows = run(name, len(times) - 2, partial(measure, process, times))
        for time, row in zip(times[1:-1], rows, strict=True):
            yield f"{name}, {time} left out: {scores(*row)}"
        yield f"{name}, mean: {scores(*np.mean(rows, axis=0))}"


def scores(model: float, transport: float, truth: float, seconds: float) -> str:
    return (
        f"model {model:.3f}, transport {transport:.3f}, the true process {truth:.3f}; ratio {model / transport:.2f}; "
        f"{seconds:.0f} s a fit"
    )


def learned_growth(run: Callable) -> Iterator[str]:
    """The correlation of the learned growth with the true one, over all rows, in ten dimensions."""

    def measure(process: Callable, rate: Callable, times: tuple, seed: int) -> list:
        data, began = ff.Snapshots(process(times, 400, np.random.default_rng([13, seed]), 10)), perf_counter()
        fit, rows = ff.fit(data, **NETWORKS), np.concatenate(data.points)
        return [[np.corrcoef(fit.drift(rows)[:, -1], rate(rows))[0, 1], perf_counter() - began]]

    for name, culture in CULTURES.items():
        found, seconds = np.transpose(run(name, 5, partial(measure, *culture)))
        yield f"{name}: {np.round(found, 2).tolist()}; {np.median(seconds):.0f} s a fit"


def speed(run: Callable) -> Iterator[str]:
    def seconds(case: Case, seed: int) -> float:
        data, options = case.data(10_000, np.random.default_rng(seed))
        return seconds_to_fit(data, **options)

    for name, case in CASES.items():
        yield paired_times(run, name, seconds, case, PLAIN)


if __name__ == "__main__":
    main([coverage, oscillator, particles, repressilator, prediction, learned_growth, speed], __doc__, "population")
