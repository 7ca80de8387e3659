"""The two ways in which a call can go wrong."""

from typing import Any

from ._spelling import for_caller, summary_for_caller


class InputError(ValueError):
    """The data, the model or an option cannot be used. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return for_caller(super().__str__())


class FitError(RuntimeError):
    """The fit gave no usable result. `summary` holds what is known, with the checks."""

    def __init__(self, message: str, summary: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summary: dict[str, Any] = summary_for_caller(summary or {})

    def __str__(self) -> str:
        return for_caller(super().__str__())


def install_advice(extra: str) -> str:
    """Return the sentence that says how to install an extra: from the source, since fokkerfit is on no index."""
    return f'In fokkerfit\'s source folder, run: pip install ".[{extra}]"'
