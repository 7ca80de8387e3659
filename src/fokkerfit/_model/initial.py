"""`--initial`: the distribution at the start, as `normal(0, 0.2)`, `point(0)`, `uniform(-1, 1)`, a file or an array."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._data import read_points
from .._errors import InputError
from .records import record, saved, static
from .scaling import Scaling

# One distribution, and one with its column's name before it. Either may end in a divider.
_LAW = re.compile(r"\s*(normal|point|uniform)\s*\(([^()]*)\)\s*[,;*]?", re.IGNORECASE)
_LABELLED = re.compile(
    r"(?:^|(?<=[,;)]))\s*([^,;:()]+?)\s*:\s*((?:normal|point|uniform)\s*\([^()]*\))\s*[,;*]?", re.IGNORECASE
)
_FORMS = "normal(MEAN, SD), uniform(LOW, HIGH) or point(X), once for all columns or once for each, or a file of rows"


@saved("initial/stated", "location width uniform")
@record
class StatedLaw:
    """Independent axes: location + width * (a standard normal, or a uniform on [0, 1]). A point has no width."""

    location: np.ndarray
    width: np.ndarray
    uniform: tuple[bool, ...] = static()

    @property
    def dimension(self) -> int:
        return len(self.location)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return each axis's quantile at these levels, which lie between 0 and 1."""
        return self.location + self.width * np.where(self.uniform, levels, ndtri(levels))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.quantiles(rng.uniform(1e-16, 1, (count, self.dimension)))

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return points and weights that stand for the distribution in 1D or 2D, by the midpoint rule."""
        count = 4000 if self.dimension == 1 else 300
        steps = (np.arange(count) + 0.5) / count
        normal = 12 * steps - 6  # six deviations on each side
        nodes = [steps if uniform else normal for uniform in self.uniform]
        weights = [np.ones(count) if uniform else np.exp(-(normal**2) / 2) for uniform in self.uniform]
        points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, self.dimension)
        weight = np.prod(np.meshgrid(*weights, indexing="ij"), axis=0).ravel()
        return self.location + self.width * points, weight / weight.sum()

    def text(self, name: str) -> str:
        """Return the distribution of one coordinate as a user would state it."""
        first, width = float(self.location[0]), float(self.width[0])
        return f"{name}: uniform({first}, {first + width})" if self.uniform[0] else f"{name}: normal({first}, {width})"

    def scaled(self, scaling: Scaling) -> "StatedLaw":
        return StatedLaw(scaling.to_z(self.location), self.width / scaling.scale, self.uniform)


@saved("initial/rows", "rows")
@record
class SampledLaw:
    """The empirical distribution of given rows."""

    rows: np.ndarray

    @property
    def dimension(self) -> int:
        return self.rows.shape[1]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw rows, each as equally often as the count allows."""
        return self.rows[rng.permutation(np.resize(rng.permutation(len(self.rows)), count))]

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rows, np.full(len(self.rows), 1 / len(self.rows))

    def scaled(self, scaling: Scaling) -> "SampledLaw":
        return SampledLaw(scaling.to_z(self.rows))


InitialLaw = StatedLaw | SampledLaw


def split_initial(stated: Any, hidden: Sequence[str]) -> tuple[Any, dict[str, StatedLaw]]:
    """Split `--initial` into what it says of the measured coordinates, or None, and of each `hidden` one.

    A hidden coordinate's distribution goes by its name, as in "v: normal(0, 1)".
    """
    if isinstance(stated, Mapping) and all(isinstance(law, str) for law in stated.values()):
        stated = [f"{name}: {law}" for name, law in stated.items()]
    is_several = isinstance(stated, list | tuple) and any(isinstance(part, str) for part in stated)
    laws, rest = {}, []

    def taken(match: re.Match[str]) -> str:
        """Move a hidden coordinate's distribution from the text into `laws`."""
        if match[1] not in hidden:
            return match[0]
        laws[match[1]] = _stated(match[2], 1)
        if laws[match[1]].dimension != 1:
            raise InputError(f"The initial distribution {match[0].strip()!r} has several coordinates. Give one.")
        return ""

    for part in stated if is_several else [stated]:
        if isinstance(part, str):
            left = _LABELLED.sub(taken, part)
            if left != part:
                part = left.strip(" ,;") or None
        if part is not None:
            rest.append(part)
    return rest[0] if len(rest) == 1 else rest or None, laws


def _in_order(text: str, columns: tuple[str, ...] | None) -> str:
    """Put distributions that name their columns in the order of the columns, and drop the names."""
    laws = dict(_LABELLED.findall(text))
    if not laws or _LABELLED.sub("", text).strip():
        return text
    if columns and set(laws) != set(columns):
        raise InputError(
            f"--initial states the distribution of {', '.join(laws)}. It takes one for every measured column "
            f"({', '.join(columns)}) or for none, and may add one for each coordinate of --hidden."
        )
    return ", ".join(laws[column] for column in columns or laws)


def initial_law(stated: Any, columns: tuple[str, ...] | None) -> InitialLaw:
    """Read an initial distribution. Without `columns`, it has as many axes as it states."""
    if isinstance(stated, list | tuple) and stated and all(isinstance(part, str) for part in stated):
        stated = stated[0] if len(stated) == 1 else ", ".join(stated)
    if isinstance(stated, StatedLaw | SampledLaw):
        law = stated
    elif isinstance(stated, str) and "(" in stated and not os.path.exists(stated):
        law = _stated(_in_order(stated, columns), len(columns) if columns else None)
    elif isinstance(stated, str | os.PathLike):
        law = SampledLaw(read_points(stated, columns)[1])
    else:
        law = SampledLaw(_rows(stated, columns))
    if columns and law.dimension != len(columns):
        raise InputError(
            f"The initial distribution has {law.dimension} coordinate(s), and the model has {len(columns)} "
            f"({', '.join(columns)}). Give {_FORMS}."
        )
    return law


def _rows(stated: Any, columns: tuple[str, ...] | None) -> np.ndarray:
    """Read an array as rows. A flat one is one point if it has a value for each column, and else one column."""
    try:
        rows = np.array(stated, float)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim > 2 or rows.size == 0 or not np.isfinite(rows).all():
        raise InputError(
            f"Cannot use the initial distribution. Give {_FORMS}, or an array of finite numbers, one row a particle."
        )
    if rows.ndim == 2:
        return rows
    return rows.reshape(1, -1) if columns and len(columns) == rows.size else rows.reshape(-1, 1)


def _stated(text: str, dimension: int | None) -> StatedLaw:
    """Read one distribution for each axis, or a single one for all."""
    axes: list[tuple[float, float, bool]] = []  # the location, the width, and whether it is uniform
    try:
        if _LAW.sub("", text).strip():
            raise ValueError
        for kind, arguments in _LAW.findall(text):
            numbers = [float(number) for number in arguments.replace("−", "-").split(",")]
            if kind.lower() == "point":
                axes += [(number, 0.0, False) for number in numbers]
            else:
                first, second = numbers
                uniform = kind.lower() == "uniform"
                axes.append((first, second - first if uniform else second, uniform))
        if not np.isfinite(axes).all() or any(width < 0 for _, width, _ in axes):
            raise ValueError
    except ValueError:
        raise InputError(f"Cannot read the initial distribution {text!r}. Give {_FORMS}.") from None
    location, width, uniform = zip(*(axes * (dimension or 1) if len(axes) == 1 else axes), strict=True)
    return StatedLaw(np.array(location), np.array(width), uniform)
