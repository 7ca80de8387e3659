"""Saving and loading a fit. A saved fit holds numbers and text, and never code."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._errors import InputError
from .._model.build import known_equation
from .._result.conditions import ConditionFit
from .._result.result import Result
from .._runtime import in_double_precision
from .._store.archive import damaged, pack, unpack
from .._store.codec import decode, encode
from .._store.folder import MODEL, REPORT, SUMMARY, as_json, as_path, check_destination, model_file, write_files
from .._store.upgrades import upgraded

R = TypeVar("R", bound=Result)


class ReportWarning(RuntimeWarning):
    """The report could not be drawn."""


def save(fit: Result, path: str | os.PathLike, force: bool, report: bool) -> Path:
    """Write the fit's files into a folder, and return its path."""
    folder, files = as_path(path), result_files(fit, fit.summary, report)
    check_destination(folder, force)
    write_files(folder, files, force)
    return folder


def result_files(fit: Result | None, summary: dict[str, Any], report: bool = True) -> dict[str, bytes | None]:
    """Return the files of a result's folder, by name. A failed fit has a summary and a report, but no model."""
    return {
        MODEL: None if fit is None else _archive(fit),
        REPORT: _page(fit, summary) if report else None,
        SUMMARY: (as_json(summary) + "\n").encode(),
    }


def parts_of(fit: Result) -> dict[str, Any]:
    """Return the fit less its summary, as values that the codec takes."""
    parts = {"model": fit.model, "covariance": fit._covariance}
    if fit.model.condition:
        return parts | {"conditions": fit._conditions}
    return parts | {"solution": fit._solution, "data_sample": fit._data_sample, "held_out": fit._held_out}


def from_parts(kind: type[R], summary: dict[str, Any], parts: dict[str, Any]) -> R:
    """Rebuild a fit of this class from its summary and its `parts_of`."""
    conditions = parts.get("conditions") or (
        ConditionFit({}, parts["solution"], parts["data_sample"], parts["held_out"]),
    )
    return kind(parts["model"], summary, parts["covariance"], conditions)


def reopen(kind: type[R], path: str | os.PathLike, drift: Callable[..., Any] | None) -> R:
    """Load a saved fit. A drift that was a Python function must be given again, and give the same values."""
    file = model_file(path)
    manifest, arrays = unpack(file)
    has_function = "function_values" in arrays
    if has_function and not callable(drift):
        raise InputError(
            "This fit's drift is a Python function, and code is never saved. "
            "Reopen it in Python with ff.load(path, drift=function)."
        )
    if drift is not None and not has_function:
        raise InputError("This fit holds its own drift. Leave out `drift`.")
    try:
        fit = from_parts(kind, manifest["summary"], decode(upgraded(manifest)["fit"], arrays, lambda: drift))
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise damaged(file) from None
    if has_function:
        known_equation(fit._each_condition()[0].model, fit.columns)  # explains a function that cannot run
        saved = arrays["function_values"]
        if not np.allclose(_function_values(fit), saved, 1e-6, 1e-9 * np.nanmax(np.abs(saved)), equal_nan=True):
            raise InputError("That function gives other values than the one that was fitted. Give the same function.")
    return fit


def _archive(fit: Result) -> bytes:
    arrays: dict[str, np.ndarray] = {}
    tree = encode(parts_of(fit), arrays)
    if callable(fit.model.drift):
        arrays["function_values"] = _function_values(fit)
    return pack({"summary": fit._summary, "fit": tree}, arrays)


@in_double_precision
def _function_values(fit: Result) -> np.ndarray:
    """Evaluate the drift at some of the data. By these values the function is recognised later."""
    first = fit._conditions[0]
    equation = first.solution.equation
    z = equation.seen_scaling.to_z(np.concatenate([rows[:8] for rows in first.data_sample.rows]))
    z = np.pad(z, ((0, 0), (0, equation.dimension - equation.seen)), constant_values=0.5)
    return equation.velocities(first.solution.coefficients, z, np.linspace(0, 1, len(z)))


def _page(fit: Result | None, summary: dict[str, Any]) -> bytes | None:
    try:
        from .._report.page import report_html

        return report_html(fit, summary).encode(errors="backslashreplace")
    except Exception as error:  # whatever goes wrong in a plot, the fit must still be saved
        warnings.warn(f"The fit is saved without {REPORT}, which failed: {error!r}", ReportWarning, stacklevel=2)
        return None
