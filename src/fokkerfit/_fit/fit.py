"""The result that a user holds."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._arguments import checked_count
from .._data.cells import Cells
from .._data.formats.annotated import is_annotated
from .._errors import InputError
from .._result.annotation import Annotation, annotation
from .._result.parameters import Parameter
from .._result.regions import Region
from .._result.result import Result
from .._result.solution import one_time
from .._runtime import in_double_precision
from . import saving

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._result.passage import Passage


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

    def annotate(
        self, adata: Any, regions: Mapping[str, Region] | None = None, *, time: float | None = None, seed: int = 0
    ) -> Any:
        """Add each cell's drift, growth, fates and transitions to an AnnData in memory, and return it.

        They go into `obsm["velocity_<basis>"]`, `obs["fokkerfit_growth"]`, `obs["fokkerfit_fate_<name>"]` and
        `obsp["fokkerfit_transitions"]`, where scVelo's plots and CellRank's precomputed kernel take them as they are.
        A velocity that the AnnData already has in another embedding stays, and is not this fit's.

        Args:
            adata: Cells with the fit's embedding or genes. A joint fit also reads their labels.
            regions: Fates by name, each as for `share`. A cell starts at its own time.
            time: When the regions are tested. The default is the span's end.
            seed: Of the random numbers.
        """
        if not is_annotated(adata):
            raise InputError("annotate takes an AnnData. Read a file with anndata.read_h5ad first.")
        cells = Cells.of(adata, self.columns, self._summary["data"]["source"])
        annotated = self._annotation(cells, adata.obsm, regions or {}, time, seed)
        for slot, entries in annotated._asdict().items():
            for key, value in entries.items():
                getattr(adata, slot)[key] = value
        scvelo = adata.uns.get("velocity_params", {})
        if "embeddings" in scvelo:  # scVelo computes a velocity anew, over ours, unless its basis is listed there
            ours = [key.removeprefix("velocity_") for key in annotated.obsm if key.startswith("velocity_")]
            scvelo["embeddings"] = list(dict.fromkeys([*scvelo["embeddings"], *ours]))
        return adata

    @in_double_precision
    def _annotation(
        self, cells: Cells, embeddings: Mapping[str, Any], regions: Mapping[str, Region], time: float | None, seed: int
    ) -> Annotation:
        if not isinstance(regions, Mapping) or any("/" in str(name) for name in regions):
            raise InputError("The regions need names without a slash, as in {'high': 'x > 0'}.")
        if time is not None and not regions:
            raise InputError("--time says when the fates are taken, and there is no --region. Add one.")
        tests = {name: self._inside(region) for name, region in regions.items()}
        end = self.span[1] if time is None else one_time(time)
        return annotation(self, cells, embeddings, tests, end, checked_count(seed, "The seed", 0))

    @in_double_precision
    def derive(self, *formulas: str | Mapping[str, str]) -> Mapping[str, Parameter]:
        """Functions of the parameters, with 95% intervals and wide ones.

        Args:
            formulas: Each as in "tau: 1/k", or one dictionary by name. A name with a colon goes in braces, as in
                "{sigma:x}^2". D and the earlier results may be named too.

        Returns:
            By name, entries like those of `parameters`. An end is None where the interval has none.
        """
        from .._result.derive import derive

        (first, *others) = formulas or ((),)
        return derive(self, first if not others and isinstance(first, Mapping | list | tuple) else formulas)  # pyright: ignore

    @in_double_precision
    def landscape(self, time: float | None = None) -> dict[str, Any]:
        """The zeros of the drift and the barriers between its wells, with 95% intervals and wide ones.

        Args:
            time: Needed only if the drift depends on it.

        Returns:
            What `landscape --json` prints: `points`, `barriers`, and `notes` on what they rest on.
        """
        from .._result.landscape import landscape

        return landscape(self, time)

    @in_double_precision
    def passage(self, points: Any, region: Region, *, state: str | None = None, seed: int = 0) -> "Passage":
        """The mean time in which a particle at each point first reaches a region.

        Args:
            points: One row a point, with every state column, the hidden ones too.
            region: As for `share`.
            state: The one in which the particles begin, if the model has states.
            seed: Of the random numbers, where particles are simulated.

        Returns:
            `time` with `low` and `high`, `wide_low` and `wide_high`, and `supported`, which is False where the way
            leads through a region without data. If the `probability` of ever arriving is below 1, the time is
            infinite, and `if_reached` has the time and interval of those that do. `notes` says what else to know.
        """
        from .._result.passage import passage

        return passage(self, self._points(points), self._inside(region), state, checked_count(seed, "The seed", 0))

    def design(
        self,
        snapshots: int,
        n: int,
        span: tuple[float, float] | None = None,
        *,
        target: str | Sequence[str] | None = None,
        seed: int = 0,
    ) -> dict[str, Any]:
        """When to measure next, with this fit as the pilot. `snapshots`, `n`, `span`, `target` and `seed` are as for
        the function `design`, and so is the result.
        """
        from .design import design

        return design(self, snapshots, n, span, target=target, seed=seed)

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
