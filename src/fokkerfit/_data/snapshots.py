"""The data of a fit: one cloud of particles for each time."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._spelling import for_caller
from .limits import LARGEST
from .transforms import Transform

Labels = Mapping[str, Sequence[np.ndarray]]  # label column -> for each snapshot, the text of each row


class Recording(NamedTuple):
    """What reading has learned of the measurement, by state column. Ranges are on the scale after the transform."""

    transforms: Mapping[str, Transform] = {}
    windows: Mapping[str, tuple[float, float]] = {}  # that gates on the column have cut out; an open end is infinite
    saturation: Mapping[str, tuple[float, float]] = {}  # a detector's stated limits, where rows pile up at them
    piles: Mapping[str, tuple[float, float]] = {}  # other extremes where rows pile up, which only get a warning
    labels: tuple[str, ...] = ()  # the table's columns that are neither the time nor the state
    is_embedding: bool = False  # whether the state is an AnnData's, from `obsm`


def default_columns(dimension: int) -> tuple[str, ...]:
    """The names of state columns that came without any."""
    if dimension <= 3:
        return ("x", "y", "z")[:dimension]
    return tuple(f"x{i + 1}" for i in range(dimension))


class Snapshots(Mapping[float, np.ndarray]):
    """An immutable mapping from each time to the (n, d) array of the particles seen then.

    `notes` says what reading guessed, dropped or transformed, `warnings` what may make a fit mislead,
    and `source` where the data came from. `counts` is None, or for a histogram the particles that each row stands for.
    """

    __slots__ = ("times", "points", "columns", "notes", "warnings", "_source", "_labels", "counts", "_recording")
    times: np.ndarray
    points: tuple[np.ndarray, ...]
    columns: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _source: dict[str, Any]
    _labels: Labels
    counts: tuple[np.ndarray, ...] | None
    _recording: Recording

    def __init__(self, snapshots: Mapping[Any, Any], columns: Sequence[str] | None = None) -> None:
        if not isinstance(snapshots, Mapping):
            raise InputError("Snapshots takes a mapping from times to arrays. Use read() for a file or a data frame.")
        if not snapshots:
            raise InputError("There are no snapshots. Give at least one time with its particles.")
        clouds, names = _by_name(snapshots, columns)
        pairs = sorted(((_time(t), _cloud(t, cloud)) for t, cloud in clouds.items()), key=lambda pair: pair[0])
        times, points = [t for t, _ in pairs], [cloud for _, cloud in pairs]
        if len(set(times)) < len(times):
            raise InputError("Two snapshots have the same time. Join their particles into one array.")
        dimension = points[0].shape[1]
        for time, cloud in pairs:
            if cloud.shape[1] != dimension:
                raise InputError(
                    f"The snapshot at time {time:g} has {cloud.shape[1]} columns, but the first has {dimension}. "
                    "Give each as an (n, d) array with the same d."
                )
        _fill(self, times, points, _names(names, dimension), (), (), {}, {}, None, Recording())

    @property
    def source(self) -> dict[str, Any]:
        """Provenance, fit for JSON: the files with their sizes and checksums, and the reading options."""
        return copy.deepcopy(self._source)

    def without(self, time: float) -> "Snapshots":
        """The same data less the snapshot at `time`."""
        gone = self._index(time)
        if gone is None:
            listed = ", ".join(f"{t:.10g}" for t in self.times[:20]) + (", ..." if len(self) > 20 else "")
            raise InputError(f"There is no snapshot at time {time}. The times are {listed}.")
        if len(self) == 1:
            raise InputError(f"The snapshot at time {time} is the only one, so it cannot be left out.")
        return self._select({i: slice(None) for i in range(len(self)) if i != gone}, list(self._labels), ())

    def split(self, label: str) -> dict[str, "Snapshots"]:
        """One data set for each value of a label column that `read(..., labels=[...])` kept."""
        if label not in self._labels:
            raise InputError(f"The data has no label {label!r}. Keep that column with read(..., labels=[{label!r}]).")
        texts = self._labels[label]
        others = [name for name in self._labels if name != label]
        rows: dict[str, dict[int, np.ndarray]] = {}
        for i, column in enumerate(texts):
            values, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
            for value, chosen in zip(values, np.split(codes.argsort(kind="stable"), counts.cumsum()[:-1]), strict=True):
                rows.setdefault(str(value), {})[i] = chosen
        return {
            value: self._select(rows[value], others, (f"Kept the rows where {label} is {value!r}.",))
            for value in sorted(rows, key=_numbers_first)
        }

    def _select(self, rows: Mapping[int, Any], labels: Sequence[str], notes: tuple[str, ...]) -> "Snapshots":
        """Return these rows of these snapshots, with these labels only, and with more notes."""

        def chosen(by_snapshot: Sequence[np.ndarray]) -> list[np.ndarray]:
            return [by_snapshot[i][rows[i]] for i in rows]

        return _replaced(
            self,
            times=self.times[list(rows)],
            points=chosen(self.points),
            notes=self.notes + notes,
            _labels={name: chosen(self._labels[name]) for name in labels},
            counts=self.counts and chosen(self.counts),
        )

    def _index(self, time: Any) -> int | None:
        """The snapshot at `time`, allowing for rounding that is small beside the gaps between snapshots."""
        try:
            distance = np.abs(self.times - float(time))
        except (TypeError, ValueError):
            return None
        nearest = int(np.argmin(distance))
        gap = np.diff(self.times).min() if len(self) > 1 else abs(self.times[0])
        return nearest if distance[nearest] <= 1e-5 * gap else None

    def __getitem__(self, time: float) -> np.ndarray:
        index = self._index(time)
        if index is None:
            raise KeyError(time)
        return self.points[index]

    def __iter__(self) -> Iterator[float]:
        return iter(self.times.tolist())

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Snapshots) or self.columns != other.columns:
            return False
        ours, theirs = ((data.times, *data.points, *(data.counts or ())) for data in (self, other))
        return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))

    def __setattr__(self, name: str, value: object = None) -> None:
        raise AttributeError("Snapshots cannot be changed. Make a new one.")

    __delattr__ = __setattr__

    def __reduce__(self) -> tuple[Any, ...]:
        return assemble, tuple(getattr(self, name) for name in self.__slots__)

    def __repr__(self) -> str:
        particles = sizes_of(self).sum()
        span = f"{self.times[0]:g} to {self.times[-1]:g}"
        return f"Snapshots({len(self)} times from {span}, {particles:,} particles, columns {list(self.columns)})"


def sizes_of(data: Snapshots) -> np.ndarray:
    """Return the number of particles in each snapshot."""
    return np.array([*map(len, data.points)] if data.counts is None else [*map(np.sum, data.counts)], np.int64)


def only_at(data: Snapshots, time: float) -> Snapshots:
    return data._select({data.times.tolist().index(time): slice(None)}, list(data._labels), ())


def parted(data: Snapshots, labels: Mapping[str, str]) -> tuple[Snapshots, Snapshots]:
    """Return the rows without these values of the labels, and those with them."""
    has_labels = [np.all([data._labels[name][i] == labels[name] for name in labels], axis=0) for i in range(len(data))]
    without = {i: ~rows for i, rows in enumerate(has_labels) if not rows.all()}
    within = {i: rows for i, rows in enumerate(has_labels) if rows.any()}
    return data._select(without, list(data._labels), ()), data._select(within, list(data._labels), ())


def with_points(data: Snapshots, points: Iterable[np.ndarray]) -> Snapshots:
    """Return the same rows with other values."""
    return _replaced(data, points=points)


def with_remarks(data: Snapshots, notes: Sequence[str], warnings: Sequence[str]) -> Snapshots:
    """Return the same data with these notes added, and these warnings in place of its own."""
    all_notes = dict.fromkeys([*data.notes, *map(for_caller, notes)])
    return _replaced(data, notes=all_notes, warnings=map(for_caller, warnings))


def _replaced(data: Snapshots, **changes: Any) -> Snapshots:
    return assemble(*(changes.get(name, getattr(data, name)) for name in Snapshots.__slots__))


def assemble(*parts: Any) -> Snapshots:
    """Make snapshots from the values of their slots, already checked and sorted by time. It takes over the arrays."""
    snapshots = object.__new__(Snapshots)
    _fill(snapshots, *parts)
    return snapshots


def _fill(
    snapshots: Snapshots,
    times: Iterable[float],
    points: Iterable[np.ndarray],
    columns: Iterable[str],
    notes: Iterable[str],
    warnings: Iterable[str],
    source: dict[str, Any],
    labels: Labels,
    counts: Sequence[np.ndarray] | None,
    recording: Recording,
) -> None:
    counts = counts and tuple(_frozen(particles, np.int64) for particles in counts)
    values = (_frozen(list(times)), tuple(map(_frozen, points)), tuple(columns), tuple(notes), tuple(warnings))
    for name, value in zip(Snapshots.__slots__, (*values, source, labels, counts, recording), strict=True):
        object.__setattr__(snapshots, name, value)


def _frozen(values: Any, dtype: type = np.float64) -> np.ndarray:
    array = np.ascontiguousarray(values, dtype=dtype)
    array.flags.writeable = False
    return array


def _by_name(snapshots: Mapping[Any, Any], columns: Any) -> tuple[Mapping[Any, Any], Sequence[str] | None]:
    """The clouds, with the columns of data frames in one order, and the names to give them."""
    if columns is not None:
        columns = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]
    frames = {
        t: [*map(str, getattr(c, "column_names", None) or c.columns)] for t, c in snapshots.items() if _is_frame(c)
    }
    if not frames:
        return snapshots, columns
    first = next(iter(frames.values()))
    stated = [str(name) for name in columns or default_columns(len(first))]
    order, clouds = stated if sorted(stated) == sorted(first) else first, dict(snapshots)
    for time, names in frames.items():
        if names != order and sorted(names) == sorted(order) and len(set(names)) == len(names):
            clouds[time] = _cloud(time, snapshots[time])[:, [names.index(name) for name in order]]
        elif any(name in order and order[j : j + 1] != [name] for j, name in enumerate(names)):
            raise InputError(f"The snapshot at time {time} has the columns {names}, not {order}. Give all the same.")
    # Where positions differ from frame to frame, only the frames' own names say which column is which.
    is_reordered = any(clouds[time] is not snapshots[time] for time in frames)
    return clouds, order if columns is None and is_reordered else columns


def _is_frame(cloud: Any) -> bool:
    return hasattr(cloud, "columns") and hasattr(cloud, "shape")


def _time(time: Any) -> float:
    try:
        value = float(time)
    except (OverflowError, TypeError, ValueError):
        value = math.nan
    if not abs(value) <= LARGEST:
        raise InputError(
            f"The time {time!r} is not a finite number below {LARGEST:g}. Use numbers as the keys of the mapping."
        )
    return value


def _cloud(time: Any, values: Any) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        cloud = np.array(np.ma.filled(values, np.nan) if np.ma.is_masked(values) else values, dtype=np.float64)
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"The snapshot at time {time} is not an array of real numbers ({error}).") from None
    if cloud.ndim not in (1, 2):
        raise InputError(f"The snapshot at time {time} has shape {cloud.shape}. Give it as (n,) or (n, d).")
    if cloud.size == 0:
        raise InputError(f"The snapshot at time {time} is empty. Leave that time out.")
    if bad := int(np.count_nonzero(~np.isfinite(cloud))):
        raise InputError(f"The snapshot at time {time} has {bad} NaN or infinite values. Remove those particles.")
    if np.abs(cloud).max() > LARGEST:
        raise InputError(f"The snapshot at time {time} has values too large to compute with. Use other units.")
    return cloud.reshape(len(cloud), -1)


def _names(columns: Sequence[str] | None, dimension: int) -> tuple[str, ...]:
    if columns is None:
        return default_columns(dimension)
    names = tuple(columns)
    if len(names) != dimension or not all(isinstance(n, str) and n for n in names) or len(set(names)) < len(names):
        raise InputError(f"The snapshots have {dimension} columns, so give as many distinct names, not {list(names)}.")
    return names


def as_number(label: Any) -> float | None:
    """Return the label's value, if it is a finite number."""
    try:
        return float(label) if math.isfinite(float(label)) else None
    except (TypeError, ValueError):
        return None


def _numbers_first(label: str) -> tuple[bool, float, str]:
    return as_number(label) is None, as_number(label) or 0.0, label
