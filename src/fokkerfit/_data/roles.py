"""What a column's name says about its role."""

import re

from .times import UNITS

_TIME = {"time", "times", "timepoint", "timepoints", "timestamp", "timeline", "zeit", "temps", "tiempo", "elapsed"}
_CALENDAR = {"date", "datetime", "datum"}
_TRACK = {"track", "particle", "trajectory", "traj", "lineage", "subject", "individual"}
_LABEL = {"id", "index", "idx", "row", "no", "nr", "cell", "event", "spot", "label", "name", "file", "unnamed"}
_LABEL |= {"well", "plate", "replicate", "rep", "batch", "run", "sample", "group", "condition", "cluster", "dose"}
_LABEL |= {"treatment", "experiment", "seed", "trial"}
_NUMBERING = {"id", "index", "idx", "no", "nr", "num", "number"}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def time_rank(name: str) -> int:
    """How surely the name means the time: from 3 for `time` down to 1 for `T`, `h` or `frame`, and 0 for not at all."""
    words = _words(name)
    core = [word for word in words if word not in UNITS and word not in ("in", "point", "points")]
    if (core and all(word in _TIME for word in core)) or core == ["position", "t"]:
        return 3
    if core == ["t"]:
        return 1 if name == "T" else 3
    if len(words) == 1 and words[0] in UNITS:
        return 2 if len(words[0]) > 3 else int(words[0] in ("h", "hr", "hrs", "min", "sec", "day", "hpi", "hpf", "dpi"))
    if len(core) == 1 and core[0] in _CALENDAR:
        return 2
    return int(core in (["frame"], ["frames"], ["tp"], ["step"]) or any(word in _TIME | _CALENDAR for word in core))


def is_calendar(name: str) -> bool:
    return any(word in _CALENDAR for word in _words(name))


def time_unit(name: str) -> str | None:
    """The unit in a name such as `time (h)` or `Minutes`."""
    return next((UNITS[word] for word in _words(name) if word in UNITS), None)


def is_label(name: str) -> bool:
    """Whether the name is that of an identifier or a condition, and not of a measurement."""
    words = _words(name)
    if len(words) == 2 and words[0] == "unnamed":
        return True
    if len(words) > 1:
        return words[-1] == "id" or (len(words) == 2 and words[0] in _LABEL | _TRACK and words[1] in _NUMBERING)
    return name == "#" or (name != "NO" and any(word in _LABEL | _TRACK for word in words))


def is_track(name: str) -> bool:
    """Whether the column may follow one particle from time to time."""
    words = _words(name)
    return is_label(name) and bool(words) and words[0] in _TRACK | {"id", "cell"}
