"""The points at which a user asks about a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError


def as_points(
    points: Any, state: tuple[str, ...], columns: Sequence[str] | None = None, seen: int | None = None
) -> tuple[np.ndarray, list[int]]:
    """Return the points as rows (n, k), and the k axes that they have, in the order of the `state` coordinates.

    `columns` names the points' coordinates. Without it a dictionary or a data frame names its own, and an array has
    either all of them or only the first few, which are `seen`.
    """
    labels = points.keys() if isinstance(points, dict) else getattr(points, "columns", None)
    if columns is not None:
        names = [columns] if isinstance(columns, str) else list(columns)
    elif labels is not None:
        names = [name for name in state if name in list(labels)]
    else:
        names = state if np.array(points, object).shape[1:] == (len(state),) else state[:seen]
    if not names or len(set(names)) < len(names) or not set(names) <= set(state):
        raise InputError(f"Name the points' columns, each once, from the fit's own: {', '.join(state)}.")
    try:
        if labels is not None:
            points = np.column_stack(np.broadcast_arrays(*(np.asarray(points[name], float) for name in names)))
        rows = np.array(points, float)
    except (TypeError, ValueError, KeyError):
        raise InputError(f"The points must be numbers, in the column(s) {', '.join(names)}.") from None
    if rows.ndim < 2:
        rows = rows.reshape(-1, 1) if len(names) == 1 else rows.reshape(1, -1)
    if rows.ndim != 2 or rows.shape[1] != len(names) or not len(rows):
        raise InputError(
            f"The points have the shape {rows.shape}. Give one row a point, with the {len(names)} column(s) "
            f"{', '.join(names)}."
        )
    if not np.isfinite(rows).all():
        raise InputError("Some points are NaN or infinite. Leave them out.")
    axes = [state.index(name) for name in names]
    return rows[:, np.argsort(axes)], sorted(axes)


def whole_points(points: Any, state: tuple[str, ...], seen: int | None = None) -> np.ndarray:
    """Return rows with every state column, or else with just the first few, which are `seen`."""
    rows, axes = as_points(points, state, None, seen)
    missing = [name for axis, name in enumerate(state) if axis not in axes]
    if missing and axes != list(range(len(state)))[:seen]:
        raise InputError(f"The points lack the column(s) {', '.join(missing)}. Only a density has marginals.")
    return rows
