"""Are the error bars honest? Coverage, efficiency, α and `compare`, over many seeds.

    python benchmarks/calibration.py [STUDY...]

Each finished block of seeds is kept in --out, so a run resumes. The double well with each kind of noise comes from
fokkerfit's particle simulator, which shares no numerics with the grid. All other data come from `processes.py`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import jax
import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from processes import double_well, relaxation, square_root
from studies import BLOCK, main, scored, seeded, verdicts

import fokkerfit as ff
from fokkerfit._forward.grid_law import propagate
from fokkerfit._model.build import known_equation

NOISES = {"brownian": ("sigma",), "levy": ("epsilon",), "brownian+levy": ("sigma", "epsilon")}
TIMES = (0.1, 0.4, 0.7, 1.0)
START = "normal(0, 0.2)"


def truth(noise: str, columns: str = "x", alpha: float = 1.5) -> dict[str, float]:
    values = {} if noise == "brownian" else {"alpha": alpha}
    for name in columns:
        values |= {
            f"drift:{name}:{term}": size for term, size in (("1", 0), (name, 1), (f"{name}^2", 0), (f"{name}^3", -1))
        }
        values |= {f"{kind}:{name}": 1 for kind in NOISES[noise]}
    return values


def data_sets(noise: str, rows: int, block: int, columns: str = "x", alpha: float = 1.5) -> Iterator[ff.Snapshots]:
    model = ff.Model("axis-poly:3", noise=noise, fix=truth(noise, columns, alpha), columns=tuple(columns))
    pooled = ff.simulate(model, START, TIMES, BLOCK * rows, seed=block)
    for part in range(BLOCK):
        yield ff.Snapshots({time: cloud[part * rows : (part + 1) * rows] for time, cloud in pooled.items()})


def fitted(data: ff.Snapshots, noise: str, method: str) -> dict:
    fix = {} if noise == "brownian" else {"alpha": 1.5}
    return scored(data, truth(noise, "".join(data.columns)), drift="axis-poly:3", noise=noise, fix=fix, method=method)


def cramer_rao(noise: str, rows: int) -> np.ndarray:
    """By differences of forward solutions, with twelve unknown tilts of the first density."""
    true, x = truth(noise), 2 * np.sinh(np.linspace(-2, 2, 3000))[:, None]
    widths = np.gradient(x[:, 0])
    first = ff.evolve(ff.Model("poly:3", noise=noise, fix=true), START, TIMES[:1]).density(x, TIMES[0]) * widths
    tilts = legvander(2 * np.cumsum(first) - 1, 12)[:, 1:]
    names = [name for name in true if name != "alpha"]

    def shares(shift: np.ndarray) -> np.ndarray:
        values = true | {name: true[name] + step for name, step in zip(names, shift, strict=False)}
        weights = first * np.exp(tilts @ shift[len(names) :])
        with jax.enable_x64(True):
            equation, coefficients = known_equation(ff.Model("poly:3", noise=noise, fix=values), ("x",))
            later = propagate(equation, coefficients, (x, weights / weights.sum()), TIMES[0], np.array(TIMES[1:]))
        fine = np.concatenate([weights / weights.sum(), *(each.pdf(x, (0,)) * widths for each in later)])
        return fine.reshape(-1, 20).sum(axis=1)

    steps = 0.05 * np.eye(len(names) + 12)
    slopes = np.array([shares(step) - shares(-step) for step in steps]) / 0.1
    information = rows * slopes / (shares(0 * steps[0]) + 1e-6) @ slopes.T
    return np.sqrt(np.diag(np.linalg.inv(information)))[: len(names)]


def pooled(runs: list[dict], key: str) -> float:
    return float(np.mean([run[key] for run in runs]))


def coverage(run: Callable) -> Iterator[str]:
    for noise in NOISES:
        runs = run(
            noise, 20, lambda block, noise=noise: [fitted(d, noise, "grid") for d in data_sets(noise, 10_000, block)]
        )
        ratios = np.sqrt(np.mean([np.square(each["errors"]) for each in runs], axis=0)) / cramer_rao(noise, 10_000)
        yield (
            f"{noise}: coverage {pooled(runs, 'covered'):.1%}, ok {pooled(runs, 'ok'):.1%}, RMS error over the "
            f"Cramér–Rao bound {np.sqrt(np.mean(ratios**2)):.2f} (worst {ratios.max():.2f}), {len(runs)} seeds"
        )


def few_rows(run: Callable) -> Iterator[str]:
    for noise in NOISES:
        runs = run(
            noise, 10, lambda block, noise=noise: [fitted(d, noise, "grid") for d in data_sets(noise, 200, block)]
        )
        yield f"{noise}: {verdicts(runs)}"


def vanishing_noise(run: Callable) -> Iterator[str]:
    def measure(s: float, rng: np.random.Generator) -> dict:
        data = ff.Snapshots(square_root((0.1, 0.4, 0.8, 1.3, 2), 10_000, rng, s))
        return scored(data, {"k": 1, "m": 1, "s": s}, drift="k*(m - x)", sigma="s*sqrt(x)")

    for s in (0.5, 1, 1.1, 1.8):
        yield f"s = {s}: {verdicts(run(f'{s}', 4, seeded(partial(measure, s), s)))}"


def refits(run: Callable) -> Iterator[str]:
    """The same data for each kind of interval."""

    def measure(rows: int, kind: str, rng: np.random.Generator) -> dict:
        data = ff.Snapshots(double_well(TIMES, rows, rng))
        return scored(data, {"a": 1, "b": 1, "sigma:x": 1}, drift="a*x - b*x^3", method="grid", intervals=kind)

    for kind, rows in product(("standard", "profile", "bootstrap:100"), (200, 2000)):
        blocks = 5 if "bootstrap" in kind else 10
        runs = run(f"{kind.partition(':')[0]}-{rows}", blocks, seeded(partial(measure, rows, kind), rows))
        yield f"{kind}, {rows} rows: {verdicts(runs)}"


def replicates(run: Callable) -> Iterator[str]:
    """Four wells, whose rate and noise each vary by a share `spread` around the truth."""

    def measure(rows: int, spread: float, label: str | None, rng: np.random.Generator) -> dict:
        wells = [relaxation(TIMES, rows, rng, *[1, 0.7] * rng.normal(1, spread, 2)) for _ in range(4)]
        table = {
            "time": np.tile(np.repeat(TIMES, rows), 4),
            "well": np.repeat(list("ABCD"), len(TIMES) * rows),
            "x": np.concatenate([cloud for well in wells for cloud in well.values()]),
        }
        data = ff.read(pd.DataFrame(table), labels=["well"])
        return scored(data, {"k": 1, "sigma:x": 0.7}, drift="-k*x", method="grid", replicate=label)

    for rows, spread, label in product((200, 2000), (0, 0.1), ("well", None)):
        if spread or label:
            runs = run(f"{rows}-{spread}-{label}", 10, seeded(partial(measure, rows, spread, label), rows, spread))
            yield f"{rows} rows a well, spread {spread}, {'with' if label else 'without'} replicates: {verdicts(runs)}"


def moments(run: Callable) -> Iterator[str]:
    """Three axes that share their two unknowns, so that each axis's bias adds up."""

    def measure(rows: int, kind: str, rng: np.random.Generator) -> dict:
        axes = [relaxation(TIMES, rows, rng) for _ in range(3)]
        data = ff.Snapshots({time: np.column_stack([axis[time] for axis in axes]) for time in TIMES})
        model = {"drift": ["-k*x", "-k*y", "-k*z"], "sigma": "isotropic"}
        return scored(data, {"k": 1, "sigma": 0.7}, **model, method="simulation", intervals=kind)

    for rows, kind in ((200, "standard"), (200, "profile"), (2000, "standard")):
        yield f"{kind}, {rows} rows: {verdicts(run(f'{kind}-{rows}', 10, seeded(partial(measure, rows, kind), rows)))}"


def plane(run: Callable) -> Iterator[str]:
    runs = run(
        "brownian",
        1,
        lambda block: [fitted(d, "brownian", "auto") for d in data_sets("brownian", 100_000, block, "xy")],
    )
    yield f"2D: coverage {pooled(runs, 'covered'):.1%}, ok {pooled(runs, 'ok'):.0%}, {len(runs)} seeds"


def index(run: Callable) -> Iterator[str]:
    def estimates(block: int, alpha: float) -> list[float]:
        return [
            ff.fit(d, noise="levy", trust="all").parameters["alpha"].value
            for d in data_sets("levy", 20_000, block, alpha=alpha)
        ]

    for alpha in (0.8, 1.2, 1.5, 1.8):
        found = np.array(run(f"{alpha}", 1, lambda block, alpha=alpha: estimates(block, alpha)))
        worst = np.abs(found - alpha).max()
        yield f"α = {alpha}: mean {found.mean():.3f}, largest error {worst:.3f}, {len(found)} seeds"


def noise_type(run: Callable) -> Iterator[str]:
    def choices(data: ff.Snapshots) -> list[str]:
        comparisons = [ff.compare(data, ff.Model(fix=fix), workers=1) for fix in ({"alpha": 1.5}, {})]
        return [comparison.models[comparison.best].noise for comparison in comparisons]

    for noise in NOISES:
        chosen = run(noise, 1, lambda block, noise=noise: [choices(d) for d in data_sets(noise, 10_000, block)])
        known, free = (np.array(chosen) == noise).sum(axis=0)
        yield f"{noise}: chosen in {known} of {len(chosen)} seeds with α fixed, and in {free} with α unknown"


STUDIES = (coverage, few_rows, plane, index, noise_type, vanishing_noise, refits, replicates, moments)


if __name__ == "__main__":
    main(STUDIES, __doc__, "calibration")
