"""What a filter on other columns keeps of each snapshot. A share that changes is a loss that the model lacks."""

import contextlib
import math

import numpy as np

from .._errors import InputError
from .course import Course
from .selection import involved
from .table import Cell, text_of
from .wording import quoted

_MATTERS = 0.9  # the lowest share must be below this part of the highest
_LISTED = 6  # snapshots, above which only the extremes are given


def note_shares(course: Course) -> None:
    """Note the share that each filter keeps, and warn where it changes with time."""
    times = course.times
    tallies: dict[str, np.ndarray] = {}  # for each snapshot: the particles that came to the filter, and that it took
    doubted = set()  # the tests of particles, as opposed to whole samples
    for part in course.parts:
        selection, origin = part.selection, part.snapshot_before
        others = [i for i, test in enumerate(selection.filters) if not involved(test, part.formulas)]
        for text in dict.fromkeys(selection.filters[i].text for i in others):
            pieces = [i for i in others if selection.filters[i].text == text]  # 1 < size < 2 is two filters
            is_taken = np.isin(selection.fate, pieces) & (origin >= 0)
            has_come = is_taken | (selection.fate > pieces[-1]) & (origin >= 0)
            tally = [np.bincount(origin[rows], selection.weights[rows], len(times)) for rows in (has_come, is_taken)]
            tallies[text] = tallies.get(text, 0) + np.array(tally)
            doubted |= {text for i in pieces if not selection.grouping[i]}
    for text, (came, taken) in tallies.items():
        if not taken.any():
            continue
        has_rows = came > 0
        came, shares = came[has_rows], 1 - taken[has_rows] / came[has_rows]
        kept = [f"{_percent(share)} at time {time:g}" for share, time in zip(shares, times[has_rows], strict=True)]
        low, high = kept[np.argmin(shares)], kept[np.argmax(shares)]
        summary = ", ".join(kept) if len(kept) <= _LISTED else f"between {low} and {high}"
        course.notes.append(f"{quoted(text)} kept {summary}.")
        if text in doubted and _changes(shares, came):
            course.warnings.append(
                f"The share that {quoted(text)} keeps changes with time, between {low} and {high}. If what it tests "
                "is related to the state, the fit takes that change for motion. Loosen the test, or fit without it "
                "and compare."
            )


def warn_of_emptied_times(course: Course) -> None:
    """Warn of each time that a test has left without rows in every table, unless the options exclude it anyway."""
    lost: dict[str, list[Cell]] = {}
    for cell, text in course.losses.gated_times.items():
        with contextlib.suppress(InputError):  # it is not written as the other times are, so it was none of them
            time = np.array(course.axis.place([cell], None, course.options.date_order))
            is_wanted = all(test.passes_times(time, course.axis.unit).all() for test in course.parts[0].time_filters)
            if is_wanted and not np.isclose(course.times, time, rtol=1e-12, atol=0).any():
                lost.setdefault(text, []).append(cell)
    course.warnings += [
        f"The share that {quoted(text)} keeps changes with time: it is 0% at time {', '.join(map(text_of, cells[:10]))}"
        ", where no snapshot remains. Loosen the test, or leave that time out with a test of the time."
        for text, cells in lost.items()
    ]


def _percent(share: float) -> str:
    return f"{100 * share:.{2 if share < 0.99 else 4}g}%"


def _changes(shares: np.ndarray, sizes: np.ndarray) -> bool:
    """Say whether two of Wilson's intervals are apart. They are so wide that chance does it about once in a thousand.

    With spread = z^2 / n, an interval is (share + spread/2 +- half) / (1 + spread). z grows with their number.
    """
    spread = 2 * math.log(10 * len(shares)) / sizes
    half = np.sqrt(spread * shares * (1 - shares) + spread**2 / 4)
    floors, ceilings = ((shares + spread / 2 + sign * half) / (1 + spread) for sign in (-1, 1))
    high, low = np.argmax(floors), np.argmin(ceilings)
    return bool(floors[high] > ceilings[low] and shares[low] < _MATTERS * shares[high])
