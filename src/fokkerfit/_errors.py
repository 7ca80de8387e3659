"""The two ways in which a call can go wrong."""

from typing import Any


class InputError(ValueError):
    """The data, the model or an option cannot be used. The message names the cause and the remedy."""


class FitError(RuntimeError):
    """The fit gave no usable result. `summary` holds what is known, with the checks."""

    def __init__(self, message: str, summary: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summary: dict[str, Any] = summary or {}


def install_advice(extra: str) -> str:
    """fokkerfit is on no index, so an extra is installed from its source."""
    return f'In fokkerfit\'s source folder, run: pip install ".[{extra}]"'
