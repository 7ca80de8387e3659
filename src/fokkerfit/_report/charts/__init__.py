"""What each figure of a fit shows."""

import numpy as np

from ..._errors import InputError
from ..._result.result import Result
from ..._runtime import in_double_precision, one_blas_thread
from ..drawing import Chart
from .budget import budget_charts
from .conditions import condition_charts
from .context import PlotContext
from .evolution import evolution_charts
from .fields import field_charts
from .findings import path_charts
from .history import history_charts
from .population import population_charts
from .snapshots import snapshot_charts


@in_double_precision
def charts(fit: Result) -> dict[str, Chart]:
    """Return every chart that suits this fit, by name, in the report's order."""
    summary = fit._summary
    with np.errstate(all="ignore"), one_blas_thread():
        if fit.model.condition:
            return path_charts(summary) | condition_charts(fit) | budget_charts(summary)
        context = PlotContext(fit)
        if not summary["snapshots"]:  # a condition that is predicted has no data to draw
            return field_charts(context)
        try:
            densities = snapshot_charts(context)
            if np.ptp(context.even_times):
                densities |= evolution_charts(context) | population_charts(context)
        except InputError as error:
            densities = {"snapshots": Chart("Data against model", f"The density cannot be drawn. {error}", [])}
        return (
            path_charts(summary) | densities | field_charts(context) | budget_charts(summary) | history_charts(summary)
        )
