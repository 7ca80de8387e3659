"""Do the intervals hold where each snapshot is bent in its own way, and stay narrow where none is?

    python benchmarks/scatter.py [STUDY...]

The data come from `bent.py`, with 4,000 rows a snapshot. The `unseen` systems had no part in the choice of any setting.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from audit import SYSTEMS as OF_THE_AUDIT
from bent import BENDS, course
from laboratory import System
from studies import main

import fokkerfit as ff
from fokkerfit._infer.estimate import Estimate

CHAIN = {"drift": ["p - k*x1", *(f"c*x{i} - k*x{i + 1}" for i in range(1, 5))], "sigma": "isotropic"}
NEURON = {"drift": ["a*x - b*x^3 - y", "c*(x - y)"], "sigma": "isotropic"}
SYSTEMS = OF_THE_AUDIT | {
    "switch": System(
        lambda x: 1.5 * np.tanh(2 * x) - 1.1 * x,
        0.6,
        (0.25,),
        {"drift": "g*tanh(x/4) - k*x"},
        {"g": 4, "k": 1.1 / 3, "sigma:x": 4.8 / 3**0.5},
        unit=8,
        clock=3,
    ),
    "neuron 2D": System(
        lambda x: np.c_[1.3 * x[:, 0] - 0.8 * x[:, 0] ** 3 - x[:, 1], 0.7 * (x[:, 0] - x[:, 1])],
        0.55,
        (0.6, -0.8),
        NEURON,
        {"a": 1.3, "b": 0.8, "c": 0.7, "sigma": 0.55},
    ),
    "chain 5D": System(
        lambda x: np.c_[np.full(len(x), 2.0), 1.5 * x[:, :-1]] - 1.2 * x,
        0.6,
        (0, 0.5, 0, -0.5, 0),
        CHAIN,
        {"p": 2, "k": 1.2, "c": 1.5, "sigma": 0.6},
    ),
}
COUNTS, SIZES, ROWS = (4, 8, 16), (0.01, 0.03, 0.1), 4000


def scored(name: str, count: int, bend: str, size: float, seed: int, **changes: object) -> list[dict]:
    """Return a record for each parameter."""
    system = SYSTEMS[name]
    data = course(
        system, count, ROWS, bend, size, np.random.default_rng([*repr((name, count, bend, size)).encode(), seed])
    )
    fit = ff.fit(data, workers=1, **system.options | changes)
    return [
        {
            "parameter": key,
            "error": own.value - true,
            "covered": bool(own.stderr and own.low <= true <= own.high),
            "stderr": own.stderr,
            "ok": fit.verdict == "ok",
            "scatters": fit.summary["intervals"]["scatter"] is not None,
        }
        for key, true in system.truth.items()
        for own in [fit.parameters[key]]
    ]


def bent(run: Callable, seeds: dict[str, int]) -> Iterator[str]:
    """The width that is needed comes from the root mean square error, over the seeds and the kinds of bend."""
    for name, many in seeds.items():
        fits = pd.DataFrame(
            found | {"count": count, "bend": bend, "size": size}
            for count, bend, size in product(COUNTS, [*BENDS, "late"], SIZES)
            for found in run(
                f"{name}-{count}-{bend}-{size}", many, partial(scored, name, count, bend, size, trust="all")
            )
        )
        for count, own in fits.groupby("count"):
            squares = own.assign(error=own.error**2, stderr=own.stderr**2).groupby(["size", "parameter"])
            widths = np.sqrt(squares.stderr.mean() / squares.error.mean()).groupby("size").mean()
            yield (
                f"{name}, {count} snapshots: {own.covered.mean():.1%} of {len(own)} cover; by size "
                f"{own.groupby('size').covered.mean().round(2).tolist()}; {widths.mean():.2f} times as wide as needed, "
                f"by size {widths.round(2).tolist()}"
            )
        yield f"{name}, by bend: {fits.groupby('bend').covered.mean().round(2).to_dict()}"


def tuned(run: Callable) -> Iterator[str]:
    return bent(run, {"well": 3, "protein": 4, "ring 2D": 1, "spiral 2D": 2, "ring 5D": 1})


def unseen(run: Callable) -> Iterator[str]:
    return bent(run, {"switch": 5, "neuron 2D": 2, "chain 5D": 2})


def by_counting(name: str, count: int, seed: int) -> list[dict]:
    """Fit as if no scatter could be found."""
    scatter, Estimate.scatter = Estimate.scatter, None
    try:
        return scored(name, count, "clean", 0, seed, trust="all")
    finally:
        Estimate.scatter = scatter


def clean(run: Callable) -> Iterator[str]:
    for name, many in {"switch": 40, "neuron 2D": 12, "chain 5D": 12}.items():
        fits, alone = (
            pd.DataFrame(found for count in COUNTS for found in run(f"{name}-{count}-{label}", many, measure(count)))
            for label, measure in {
                "all": lambda count, name=name: partial(scored, name, count, "clean", 0),
                "counting": lambda count, name=name: partial(by_counting, name, count),
            }.items()
        )
        growth = fits.stderr / alone.stderr
        yield (
            f"{name}: {fits.covered.mean():.1%} of {len(fits)} cover, and by counting {alone.covered.mean():.1%}; "
            f"{fits.ok.mean():.0%} are ok; {fits.scatters.mean():.0%} find a scatter; the errors grow by a median "
            f"factor of {growth.median():.2f}, and a mean of {growth.mean():.2f}"
        )


if __name__ == "__main__":
    main([tuned, unseen, clean], __doc__, "scatter")
