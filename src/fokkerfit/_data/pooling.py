"""Files and labels that divide the rows, where a fit takes them for one population. Each check yields its warnings."""

from collections.abc import Iterator

import numpy as np

from .course import Course
from .labels import distinct_labels
from .numbers import is_missing, is_number
from .particles import Particles
from .patterns import is_few_valued
from .roles import is_condition, is_tally, is_track, time_rank
from .table import pairs_of
from .wording import listed, quoted


def _labels(course: Course) -> Iterator[str]:
    """Warn of a label that divides a snapshot, and of one time course that is put together from different doses."""
    conditions: dict[str, set[tuple[int, str]]] = {}  # the values of each, with their snapshots
    for part in course.parts:
        for name in (name for name in part.unused if _is_suspect(part, name, bool(course.options.columns))):
            if name in part.table.columns:
                labels, codes = distinct_labels(part.table, name)
                pairs = [(i, labels[j]) for i, j in pairs_of(part.snapshot, codes) if not is_missing(labels[j])]
            else:
                labels = [part.table.facts[name]]
                pairs = [(i, labels[0]) for i in np.unique(part.snapshot).tolist() if labels[0]]
            if len(dict(pairs)) < len(pairs):
                yield (
                    f"Pooled the rows of every {quoted(name)} ({listed(filter(None, labels))}). If they differ, choose "
                    "with --where, or use --condition, --group or --replicate. To mean it, list them all in --where."
                )
            if is_condition(name):
                conditions.setdefault(name, set()).update(pairs)
    for name, pairs in conditions.items():
        labels = [label for _, label in sorted(pairs)]
        is_pooled = len(dict(pairs)) < len(pairs)  # which has its own warning
        names_times = len(set(labels)) == len(labels) and not all(map(is_number, labels))
        if len(set(labels[1:])) > 1 and not is_pooled and not names_times:  # the first is often the untreated one
            yield (
                f"The snapshots differ in {quoted(name)} ({listed(dict.fromkeys(labels))}), but were read as one time "
                "course. Choose one with --where, or use --condition. To mean it, list them all in --where."
            )


def _is_suspect(part: Particles, name: str, is_state_stated: bool) -> bool:
    """Say whether an unused label may tell populations apart. Beside a stated state, only conditions and times may."""
    table = part.table
    if name in table.pooled or name not in table.columns:
        return name in table.pooled or is_condition(name)
    if is_track(name) or (table.count_column and is_tally(name)):
        return False
    is_time = time_rank(name) > 1 and not table.is_sample
    return (is_condition(name) or is_time or not (is_state_stated or table.state)) and is_few_valued(table, name)


def _files(course: Course) -> Iterator[str]:
    """Warn of files that share a time, and that no label will tell apart."""
    seen: dict[tuple[object, ...], str] = {}
    for part in course.parts if len(course.parts) > 1 else ():
        group = tuple(tuple(np.unique(texts)) for texts in part.labels.values())
        for time in np.unique(part.snapshot).tolist():
            if (other := seen.setdefault((time, group), part.table.origin)) != part.table.origin:
                yield (
                    f"Pooled files that share a time, such as {other} and {part.table.origin}. "
                    "If they are different conditions, choose with --where or split with --group."
                )
                return


CHECKS = (_labels, _files)
