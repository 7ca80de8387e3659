"""Does `discover` find the true terms, do barriers and passage times cover, and does `design` predict its errors?

    python benchmarks/findings.py [STUDY...]

Each finished seed is kept in --out, so a run resumes. All data come from `laws.py` and `processes.py`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations_with_replacement
from time import perf_counter

import numpy as np
from laws import LACKING, LAWS, Law, snapshots, term_values
from processes import Clouds, double_well, euler, relaxation
from scipy.integrate import quad
from scipy.special import gamma, hyp1f1
from studies import main

import fokkerfit as ff

SEEDS = {1: 20, 2: 10, 3: 10}  # by dimension
THRESHOLDS = np.geomspace(0.003, 0.6, 16)  # of a term's part in the drift


def rng_for(name: str, seed: int) -> np.random.Generator:
    return np.random.default_rng([17, seed, *name.encode()])


def library_of(law: Law) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """The default one."""
    if "periodic" in law.options:
        waves = {
            f"{wave.__name__}({f'{k}*' * (k > 1)}x)": lambda x, wave=wave, k=k: wave(k * x[:, 0])
            for k in range(1, 6)
            for wave in (np.sin, np.cos)
        }
        return {"1": partial(term_values, "1"), **waves}
    orders = range({1: 5, 2: 3, 3: 2}[len(law.terms)] + 1)
    factors = (each for order in orders for each in combinations_with_replacement(law.terms, order))
    terms = ("*".join(c + f"^{own.count(c)}" * (own.count(c) > 1) for c in dict.fromkeys(own)) for own in factors)
    return {term or "1": partial(term_values, term or "1") for term in terms}


def weak_form(law: Law, clouds: Clouds, rng: np.random.Generator) -> list[list[str]]:
    """The terms that sequentially thresholded least squares keeps, at each threshold.

    The mean of a Gaussian bump changes between snapshots by the integral of the mean of its generator, which the
    trapezoid rule approximates.
    """
    library, pooled, dimension = library_of(law), np.concatenate(list(clouds.values())), len(law.terms)
    widths = 0.7 * np.ptp(np.quantile(pooled, [0.16, 0.84], axis=0), axis=0) / 2
    centres, table = pooled[rng.integers(len(pooled), size=40 * dimension)], []
    for x in clouds.values():
        gaps = x[None] - centres[:, None]
        u = ((gaps + np.pi) % (2 * np.pi) - np.pi if "periodic" in law.options else gaps) / widths
        bump = np.exp(-np.square(u).sum(axis=2) / 2)[..., None]
        noise = (u**2 - 1) * bump / widths**2 / 2
        if law.epsilon:
            noise = -((2**0.5 / widths) ** 1.5) * gamma(1.25) / np.pi**0.5 * hyp1f1(1.25, 0.5, -(u**2) / 2)
        terms = np.column_stack([values(x) for values in library.values()])
        drift = ((-u * bump / widths).mT @ terms).reshape(len(centres), -1) / len(x)
        table.append(np.hstack([bump.mean(axis=1), drift, noise.mean(axis=1)]))
    table, names = np.array(table), [f"drift:{column}:{term}" for column in law.terms for term in library]
    design = (np.diff(list(clouds))[:, None, None] * (table[1:, :, 1:] + table[:-1, :, 1:]) / 2).reshape(
        -1, len(table.T) - 1
    )
    changes, found = np.diff(table[..., 0], axis=0).ravel(), []
    for threshold in THRESHOLDS:
        kept = np.ones(design.shape[1], bool)
        for _ in range(10):
            coefficients = np.zeros(len(kept))
            coefficients[kept] = np.linalg.lstsq(design[:, kept], changes)[0]
            parts = (np.abs(coefficients) * np.linalg.norm(design, axis=0))[: len(names)]
            kept[: len(names)] = parts >= threshold * parts.max()
        found.append([name for name, is_kept in zip(names, kept, strict=False) if is_kept])
    return found


def discovered(name: str, law: Law, seed: int) -> list[dict]:
    """A true term that was left out counts as an interval that misses."""
    data = ff.Snapshots(clouds := snapshots(law, rng := rng_for(name, seed)))
    fit = ff.discover(data, **law.options)
    truth = law.truth | {f"{'epsilon' if law.epsilon else 'sigma'}:{c}": law.epsilon or law.sigma for c in law.terms}
    ends = {key: fit.parameters[key][2:4] if key in fit.parameters else (None, None) for key in truth}
    return [
        {
            "exact": set(fit.summary["discovery"]["terms"]) == set(law.truth),
            "covered": [
                None not in ends[key] and ends[key][0] <= value <= ends[key][1] for key, value in truth.items()
            ],
            "ok": fit.verdict == "ok",
            "blames_library": any("may lack a true term" in warning for warning in fit.summary["warnings"]),
            "weak": [set(each) == set(law.truth) for each in weak_form(law, clouds, rng)] if name in LAWS else [],
            "summary": {key: fit.summary[key] for key in ("discovery", "warnings", "checks", "seconds")},
        }
    ]


def terms(run: Callable) -> Iterator[str]:
    """The weak form gets its best threshold for each system, and even for each data set."""
    for name, law in LAWS.items():
        runs = run(name, SEEDS[len(law.terms)], partial(discovered, name, law))
        exact, ok, weak = (np.array([each[key] for each in runs]) for key in ("exact", "ok", "weak"))
        covered = np.concatenate([each["covered"] for each in runs])
        yield (
            f"{name}: exact {exact.sum()} of {len(runs)}; covered {covered.sum()} of {len(covered)}; ok {ok.sum()}, of "
            f"them wrong {(ok & ~exact).sum()}; weak form {weak.sum(axis=0).max()}, or {weak.any(axis=1).sum()}"
        )


def lacking(run: Callable) -> Iterator[str]:
    for name, law in LACKING.items():
        runs = run(name, 10 if len(law.terms) == 1 else 3, partial(discovered, name, law))
        warned, blamed = sum(not each["ok"] for each in runs), sum(each["blames_library"] for each in runs)
        yield f"{name}: {warned} of {len(runs)} warn, {blamed} of the library"


def waiting_time(potential: Callable, d: float, start: float, end: float) -> float:
    def inner(y: float) -> float:
        return quad(lambda z: np.exp((potential(y) - potential(z)) / d), -4, y, points=[-1])[0] / d

    return quad(inner, start, end)[0]


def barriers(run: Callable) -> Iterator[str]:
    """Of the double well, against the closed forms: at the estimates for accuracy, and at the truth for coverage."""

    def closed(a: float, b: float, sigma: float) -> np.ndarray:
        height, d = a * a / (4 * b), sigma**2 / 2
        return np.array(
            [(a / b) ** 0.5, 2 * a, height, height / d, waiting_time(lambda x: b * x**4 / 4 - a * x**2 / 2, d, -1, 1)]
        )

    def measure(drift: str, seed: int) -> list:
        clouds = double_well((0, 0.3, 0.8, 2), 4000, rng_for(drift, seed), sigma=0.6)
        fit = ff.fit(ff.Snapshots(clouds), drift=drift, trust="all")
        found, passage = fit.landscape(), fit.passage([-1], "x > 1")
        point = min(found["points"], key=lambda each: abs(each["position"][0] - 1))
        barrier = min(found["barriers"], key=lambda each: abs(each["from"][0] + 1))
        table = [
            [point[key][0] for key in ("position", "low", "high")],
            [point[key][0] for key in ("rates", "rates_low", "rates_high")],
            [barrier[key] for key in ("value", "low", "high")],
            [barrier[key] for key in ("over_D", "over_D_low", "over_D_high")],
            [each[0] for each in passage[:3]],
        ]
        (value, low, high), true = np.array(table, float).T, closed(1, 1, 0.6)
        own = closed(*(each.value for each in fit.parameters.values())) if "a" in fit.parameters else value
        return [[((low <= true) & (true <= high)).tolist(), np.abs(value / own - 1).tolist()]]

    for name, drift in (("formula", "a*x - b*x^3"), ("poly:3", "poly:3")):
        covered, gaps = np.moveaxis(run(name, 100, partial(measure, drift)), 1, 0)
        pairs = zip(("position", "rate", "barrier", "over D", "passage"), covered.sum(axis=0), strict=True)
        accuracy = f"; largest gap from the closed form {gaps.max():.1e}" * (name == "formula")
        yield f"{name}, of 100: {', '.join(f'{what} {count:.0f}' for what, count in pairs)}{accuracy}"


def _spiral(times: tuple, rows: int, rng: np.random.Generator) -> Clouds:
    matrix = np.array([[-0.6, -2], [2, -0.6]])
    return euler(lambda x: x @ matrix, 0.6, lambda n: rng.normal([1.5, 0], 0.4, (n, 2)), times, rows, rng, step=5e-3)


# The process, its model, the pilot's times, the span of the design, and the data sets at each set of times.
PLANNED = {
    "relaxation": (relaxation, "-k*(x - m)", (0, 0.5, 2), (0, 8), 200),
    "double well": (partial(double_well, sigma=0.7), "a*x - b*x^3", (0, 0.5, 2), (0, 6), 100),
    "spiral": (_spiral, ["-k*x + w*y", "-w*x - k*y"], (0, 0.3, 1), (0, 4), 30),
}


def design(run: Callable) -> Iterator[str]:
    """From a pilot of 3 × 2,000 rows to 4 × 3,000. What is achieved is the scatter of the estimates over new data."""
    for name, (process, drift, pilot, span, repeats) in PLANNED.items():

        def fitted(times: list, rows: int, label: str, seed: int, own: tuple = (name, process, drift)) -> ff.Fit:
            return ff.fit(ff.Snapshots(own[1](times, rows, rng_for(own[0] + label, seed))), drift=own[2], trust="all")

        def estimates(times: list, label: str, seed: int) -> list:
            return [[each[:2] for each in fitted(times, 3000, label, seed).parameters.values()]]

        (plan,) = run(name, 1, lambda _, t=pilot, span=span: [fitted(t, 2000, "pilot", 0).design(4, 3000, span)])
        for label, own in (("planned", plan), ("even", plan["even"])):
            values, errors = np.array(
                run(f"{name}-{label}", repeats // (1 + 2 * (label == "even")), partial(estimates, own["times"], label)),
                float,
            ).T
            columns = zip(own["stderr"].items(), np.median(errors, axis=1), values.std(axis=1, ddof=1), strict=True)
            listed = "; ".join(
                f"{key} {promised or np.nan:.4f}, {stated:.4f}, {scatter:.4f}"
                for (key, promised), stated, scatter in columns
            )
            yield f"{name}, {label} {np.round(own['times'], 2).tolist()}: predicted, reported, scatter: {listed}"


def speed(run: Callable) -> Iterator[str]:
    """`discover` beside the default fit of the same data, both with their audit, and once compiled."""

    def pair(name: str, law: Law, seed: int) -> list:
        data, seconds = ff.Snapshots(snapshots(law, rng_for(name, seed))), []
        for verb in (ff.fit, ff.discover) * (1 + (len(law.terms) == 1)):
            began = perf_counter()
            verb(data, **law.options)
            seconds.append(perf_counter() - began)
        return [seconds[-2:]]

    for name, law in LAWS.items():
        plain, own = np.transpose(run(name, 3 if len(law.terms) == 1 else 1, partial(pair, name, law)))
        yield f"{name}: {np.median(own):.1f} s, {np.median(own / plain):.1f} times a default fit's"


if __name__ == "__main__":
    main([terms, lacking, barriers, design, speed], __doc__, "findings")
