"""The result that a user holds."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._result.result import Result
from .._runtime import in_double_precision
from . import saving

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted equation and its law, to ask, show and save. Everything goes in and comes out in the user's units.

    Points are an array with one row a point, a dictionary by column, or a data frame.
    """

    def plot(self) -> Mapping[str, "Figure"]:
        """The report's figures, by name, as Matplotlib figures that are not yet shown."""
        from .._report.figures import figures

        return figures(self)

    def save(self, path: str | os.PathLike, *, force: bool = False, report: bool = True) -> Path:
        """Write `summary.json`, `model.npz` and `report.html` into a folder, and return its path.

        Args:
            path: The folder, which is made if need be. No other file in it is touched.
            force: Replace an earlier result.
            report: False leaves out `report.html`, which is the slow part.
        """
        return saving.save(self, path, force, report)

    def __str__(self) -> str:
        from .._report.text import summary_text

        return summary_text(self.summary)

    def __repr__(self) -> str:
        return f"<Fit of {', '.join(self.columns)} by {self._summary['method']}: {self.verdict}>"

    def _repr_html_(self) -> str:
        from .._report.page import summary_html

        return summary_html(self.summary)


@in_double_precision
def load(path: str | os.PathLike, *, drift: Callable[..., Any] | None = None) -> Fit:
    """Reopen a fit that this or an earlier version saved.

    Args:
        path: The fit's folder, or one of its files.
        drift: If the drift was a Python function, that function again, since code is never saved.

    Raises:
        InputError: There is no fit there, or it is damaged or from a newer version.

    Example:
        >>> import fokkerfit as ff
        >>> folder = ff.fit("examples/double-well.csv", drift="a*x - b*x^3", method="grid").save("well", report=False)
        >>> list(ff.load(folder).parameters)
        ['a', 'b', 'sigma:x']
    """
    return saving.reopen(Fit, path, drift)
