"""Does a fit claim more than its data can show, or blame the laboratory for a wrong kind of model?

    python benchmarks/claims.py [STUDY...]

The data come from `other_kinds.py`.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from other_kinds import HIDDEN_FROM_SNAPSHOTS, WRONG_KINDS, Case
from studies import main

import fokkerfit as ff

SEEDS = 20


def scored(case: Case, seed: int) -> list[dict]:
    """A wide interval that is missing claims nothing."""
    fit = ff.fit(case.make(np.random.default_rng([27, seed])), workers=1, **case.options)
    ends = {name: (fit.parameters[name].wide_low, fit.parameters[name].wide_high) for name in case.truth}
    is_outside = any(None not in own and not own[0] <= case.truth[name] <= own[1] for name, own in ends.items())
    blamed = [cause for cause, finding in fit.summary["audit"].items() if finding["status"] == "warn"]
    return [{"ok": fit.verdict == "ok", "outside": is_outside, "blamed": blamed}]


def blame(fits: pd.DataFrame) -> str:
    causes = Counter(cause for own in fits.blamed for cause in own)
    return f"{np.sum(fits.blamed.map(len) > 0)} of {len(fits)} blame an artefact {dict(causes)}"


def unseeable(run: Callable) -> Iterator[str]:
    for name, case in HIDDEN_FROM_SNAPSHOTS.items():
        fits = pd.DataFrame(run(name, SEEDS, partial(scored, case)))
        yield (
            f"{name}: {fits.ok.sum()} are ok, and {np.sum(fits.ok & fits.outside)} of them have the truth outside a "
            f"wide interval; {blame(fits)}"
        )


def wrong_kinds(run: Callable, which: slice) -> Iterator[str]:
    every = []
    for name, cases in WRONG_KINDS.items():
        found = (run(f"{name}-{number}", SEEDS // 2, partial(scored, case)) for number, case in enumerate(cases[which]))
        every.append(pd.DataFrame(fit for fits in found for fit in fits))
        yield f"{name}: {blame(every[-1])}; {every[-1].ok.sum()} are ok"
    yield f"all: {blame(pd.concat(every))}"


def tuned(run: Callable) -> Iterator[str]:
    return wrong_kinds(run, slice(-1))


def unseen(run: Callable) -> Iterator[str]:
    return wrong_kinds(run, slice(-1, None))


if __name__ == "__main__":
    main([unseeable, tuned, unseen], __doc__, "claims")
