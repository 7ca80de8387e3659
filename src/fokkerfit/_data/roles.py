"""What a column's name says about its role."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

from .._errors import InputError
from .times import UNITS
from .wording import listed

_TIME = {"time", "times", "timepoint", "timepoints", "timestamp", "timeline", "zeit", "temps", "tiempo", "elapsed"}
_TIME |= {"uhrzeit"}
_CALENDAR = {"date", "datetime", "datum"}
_TRACK = {"track", "particle", "trajectory", "traj", "lineage", "subject", "individual", "tid"}
_LABEL = {"id", "index", "idx", "row", "no", "nr", "cell", "event", "spot", "label", "name", "file", "unnamed"}
_LABEL |= {"well", "plate", "replicate", "rep", "batch", "run", "sample", "group", "condition", "cluster", "dose"}
_LABEL |= {"treatment", "experiment", "seed", "trial", "replica"}
_NUMBERED = {"image", "object", "bin", "site", "field", "fov", "roi", "cycle"}  # labels only as in `ImageNumber`
_NUMBERING = {"id", "index", "idx", "no", "nr", "num", "number"}
_CONDITION = {"dose", "treatment", "condition", "group", "strain", "genotype"}
_SAMPLES = {"drug", "compound", "medium", "stimulus", "stim", "donor", "patient", "mouse", "animal", "dish", "line"}
_TALLY = {"count", "counts", "n", "number", "num", "of", "cell", "cells", "events", "particles", "freq", "frequency"}
_TALLY |= {"percent", "percentage", "fraction", "proportion", "prop", "share", "density", "probability", "prob"}
_TALLY |= {"relative", "rel", "cumulative", "cum"}
_CLOCK = re.compile(
    r"time ?(stamp|[ml]sw|m?s|sec|\d)?|hdr (t|ce|se|v)"
    r"|events? ?(count|counter|number|num|no|id|index)?|index|clock"
)
_REPLICATE = re.compile(
    r"(rep|replicate|run|well|sample|exp|experiment|trial|dish|plate|batch|donor|mouse|animal)[ _.#-]*"
    r"(\d+|[a-h]\d\d?|(?<=[ _.-])[a-z])|rep[a-z]",
    re.IGNORECASE,
)
_CONTROL = re.compile(r"(?<![a-z])(control|ctrl|(un)?treated|mock|vehicle|dmso|wt|wild ?type|ko|mutant)(?![a-z])", re.I)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"time.of.day", "time", spaced))


def time_rank(name: str) -> int:
    """How surely the name means the time: from 3 for `time` down to 1 for `T`, `h` or `frame`, and 0 for not at all."""
    words = [] if "°" in name else _words(name)
    core = [word for word in words if word not in UNITS and word not in ("in", "point", "points")]
    if (core and all(word in _TIME for word in core)) or core == ["position", "t"]:
        return 3
    if core == ["t"]:
        return 1 if name == "T" else 3
    if len(words) == 1 and words[0] in UNITS:
        return 2 if len(words[0]) > 3 else int(words[0] in ("h", "hr", "hrs", "min", "sec", "day", "hpi", "hpf", "dpi"))
    if len(core) == 1 and core[0] in _CALENDAR:
        return 2
    if len(core) == 2 and core[0] == "frame" and core[1] in _NUMBERING:
        return 1
    return int(core in (["frame"], ["frames"], ["tp"], ["step"]) or any(word in _TIME | _CALENDAR for word in core))


def likeliest_times(names: Collection[str]) -> list[str]:
    """Return those of the names that most surely mean the time, if any may."""
    best = max([1, *map(time_rank, names)])
    return [name for name in names if time_rank(name) == best]


def only_time(origin: str, names: list[str]) -> str | None:
    """Return the one of these columns, fields or variables that holds the time, if any. Several are refused."""
    if len(names) > 1:
        raise InputError(f"{origin} has several times. Give --time-column one of {listed(names)}.")
    return names[0] if names else None


def is_calendar(name: str) -> bool:
    return any(word in _CALENDAR for word in _words(name))


def time_unit(name: str) -> str | None:
    """The unit in a name such as `time (h)` or `Minutes`."""
    return next((UNITS[word] for word in _words(name) if word in UNITS), None)


def named_unit(name: str) -> str | None:
    """The unit in a name that means the time. That of `speed (per h)` is none."""
    return time_unit(name) if time_rank(name) else None


def is_clock(name: str) -> bool:
    """Whether the name is that of an instrument's acquisition clock or event counter."""
    return bool(_CLOCK.fullmatch(" ".join(_words(name))))


def is_condition(name: str) -> bool:
    """Whether the column's values name experimental conditions."""
    return any(word in _CONDITION for word in _words(name)[:1])


def is_count(name: str) -> bool:
    return name.casefold() in ("count", "counts")


def is_tally(name: str) -> bool:
    """Whether a histogram might give this name to its counts, or to their shares: `n`, `Freq` or `Count (%)`."""
    words = _words(name)
    return name == "%" or (bool(words) and _TALLY.issuperset(words) and not is_label(name))


def is_temperature(name: str) -> bool:
    """Whether the name is that of the temperature, which a plate reader writes beside its wells."""
    return "°" in name or _words(name)[:1] in (["temp"], ["temperature"])


def is_group(name: str) -> bool:
    """Whether the column says which sample a row is from, and nothing of the particle itself."""
    words = _words(name)
    return (is_label(name) and words != ["cluster"]) or is_condition(name) or not _SAMPLES.isdisjoint(words)


def names_a_control(name: str) -> bool:
    """Whether the name is itself that of a condition, such as `control` or `WT`."""
    return bool(_CONTROL.search(name))


def split_replicate(name: str) -> tuple[str, str]:
    """The variable and the replicate in a name such as gfp_rep2. Either may be empty."""
    for match in _REPLICATE.finditer(name):
        before, after = name[: match.start()], name[match.end() :]
        if not (before[-1:].isalnum() or after[:1].isalnum()):
            return (before + after[1:]).strip("_ .-"), match[0]
    return name, ""


def replicates_among(names: Iterable[str]) -> list[str]:
    """Those names that differ from another only in their replicate, as gfp_rep1 and gfp_rep2 do."""
    variables = {name: parts[0] for name in names if (parts := split_replicate(name))[1]}
    counts = Counter(variables.values())
    return [name for name, variable in variables.items() if counts[variable] > 1]


def is_nameless(name: str) -> bool:
    """Whether the name only stands in for none: ours, pandas' or readr's."""
    return bool(re.fullmatch(r"[uU]nnamed:? ?\d+(_level_\d)?|\.\.\.\d+", name))


def is_label(name: str) -> bool:
    """Whether the name is that of an identifier or a condition, and not of a measurement."""
    words = _words(name)
    if is_nameless(name) or (len(words) == 2 and words[0] == "unnamed"):
        return True
    if len(words) > 1:
        is_numbering = words[-2] in _LABEL | _TRACK | _NUMBERED and words[-1] in _NUMBERING
        return is_numbering or words[-1] == "id" or words[0] == "metadata"
    return name == "#" or (name != "NO" and any(word in _LABEL | _TRACK for word in words))


def is_track(name: str) -> bool:
    """Whether the column may follow one particle from time to time."""
    words = _words(name)
    return is_label(name) and bool(words) and words[0] in _TRACK | {"id", "cell"}
