"""What each figure of a fit shows."""

import numpy as np

from ..._errors import InputError
from ..._result.result import Result
from ..._runtime import in_double_precision
from ..drawing import Chart
from .context import PlotContext
from .evolution import evolution_charts
from .fields import field_charts
from .history import history_charts
from .snapshots import snapshot_charts


@in_double_precision
def charts(fit: Result) -> dict[str, Chart]:
    context = PlotContext(fit)
    with np.errstate(all="ignore"):
        try:
            densities = snapshot_charts(context) | evolution_charts(context)
        except InputError as error:
            densities = {"snapshots": Chart("Data against model", f"The density cannot be drawn. {error}", [])}
        return densities | field_charts(context) | history_charts(fit._summary)
