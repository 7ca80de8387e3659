"""The points at which a user asks about a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError


def as_points(
    points: Any, state: tuple[str, ...], columns: Sequence[str] | None = None, seen: int | None = None
) -> tuple[np.ndarray, list[int]]:
    """Rows (n, k) and their k axes, in the state's order. A dictionary or a data frame names its own columns.

    An array without a column for each has only the first few, which are `seen`.
    """
    labels = points.keys() if isinstance(points, dict) else getattr(points, "columns", None)
    names = [columns] if isinstance(columns, str) else None if columns is None else list(columns)
    if names is None and labels is None and np.shape(np.array(points, object))[1:] != (len(state),):
        names = list(state[:seen])
    if names is None:
        names = list(state) if labels is None else [name for name in state if name in list(labels)]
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
    """Rows with every state column, or else with just those that are `seen`."""
    rows, axes = as_points(points, state, None, seen)
    if axes == list(range(len(state)))[:seen]:
        return rows
    if missing := [name for axis, name in enumerate(state) if axis not in axes]:
        raise InputError(f"The points lack the column(s) {', '.join(missing)}. Only a density has marginals.")
    return rows
