"""What a filter on other columns keeps of each snapshot. A share that changes is a loss that the model lacks."""

import contextlib
import math
from collections.abc import Mapping, Sequence

import numpy as np

from .._errors import InputError
from .particles import Particles
from .selection import involved
from .table import Cell, text_of
from .times import Axis
from .wording import quoted

_MATTERS = 0.9  # the lowest share must be below this part of the highest
_LISTED = 6  # snapshots, above which only the extremes are given


def kept_shares(
    parts: Sequence[Particles], origins: Sequence[np.ndarray], times: np.ndarray
) -> tuple[list[str], list[str]]:
    """Notes and warnings. `origins` has the snapshot of each row before the filters."""
    tallies: dict[str, np.ndarray] = {}  # the particles that came to the filter, and those that it took
    doubted = set()
    for part, origin in zip(parts, origins, strict=True):
        selection = part.selection
        others = [i for i, test in enumerate(selection.filters) if not involved(test, part.formulas)]
        for text in dict.fromkeys(selection.filters[i].text for i in others):
            own = [i for i in others if selection.filters[i].text == text]  # 1 < size < 2 is two filters
            taken = np.isin(selection.fate, own)
            tally = [
                np.bincount(origin[rows], selection.weights[rows], len(times))
                for rows in ((taken | (selection.fate > own[-1])) & (origin >= 0), taken & (origin >= 0))
            ]
            tallies[text] = tallies.get(text, 0) + np.array(tally)
            doubted |= {text for i in own if not selection.grouping[i]}
    notes, warnings = [], []
    for text, (came, taken) in tallies.items():
        if not taken.any():
            continue
        own, shares, came = times[came > 0], 1 - taken[came > 0] / came[came > 0], came[came > 0]
        low, high = (f"{_percent(shares[i])} at time {own[i]:g}" for i in (np.argmin(shares), np.argmax(shares)))
        if len(own) <= _LISTED:
            each = ", ".join(f"{_percent(share)} at time {time:g}" for share, time in zip(shares, own, strict=True))
            notes.append(f"{quoted(text)} kept {each}.")
        else:
            notes.append(f"{quoted(text)} kept between {low} and {high}.")
        if text in doubted and _changes(shares, came):
            warnings.append(
                f"The share that {quoted(text)} keeps changes with time, between {low} and {high}. If what it tests "
                "is related to the state, the fit takes that change for motion. Loosen the test, or fit without it "
                "and compare."
            )
    return notes, warnings


def emptied_times(
    gated: Mapping[Cell, str], first: Particles, times: np.ndarray, axis: Axis, date_order: str | None
) -> list[str]:
    """Warn of each time that a test has left without rows in every table, unless the options exclude it anyway."""
    lost: dict[str, list[Cell]] = {}
    for cell, text in gated.items():
        with contextlib.suppress(InputError):  # it is not written as the other times are, so it was none of them
            time = np.array(axis.place([cell], None, date_order))
            is_wanted = all(test.passes_times(time, axis.unit).all() for test in first.time_filters)
            if is_wanted and not np.isclose(times, time, rtol=1e-12, atol=0).any():
                lost.setdefault(text, []).append(cell)
    return [
        f"The share that {quoted(text)} keeps changes with time: it is 0% at time {', '.join(map(text_of, cells[:10]))}"
        ", where no snapshot remains. Loosen the test, or leave that time out with a test of the time."
        for text, cells in lost.items()
    ]


def _percent(share: float) -> str:
    return f"{100 * share:.{2 if share < 0.99 else 4}g}%"


def _changes(shares: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether two of Wilson's intervals are apart. They are so wide that chance does it about once in a thousand."""
    spread = 2 * math.log(10 * len(shares)) / sizes
    half = np.sqrt(spread * shares * (1 - shares) + spread**2 / 4)
    floors, ceilings = ((shares + spread / 2 + sign * half) / (1 + spread) for sign in (-1, 1))
    high, low = np.argmax(floors), np.argmin(ceilings)
    return bool(floors[high] > ceilings[low] and shares[low] < _MATTERS * shares[high])
