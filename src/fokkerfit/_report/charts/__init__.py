"""What each figure of a fit shows."""

from typing import TYPE_CHECKING

import numpy as np

from ..._errors import InputError
from ..._runtime import in_double_precision
from ..drawing import Chart
from .evolution import evolution_charts
from .fields import field_charts
from .history import history_charts
from .scene import Scene
from .snapshots import snapshot_charts

if TYPE_CHECKING:
    from ..._result.fit import Fit


@in_double_precision
def charts(fit: "Fit") -> dict[str, Chart]:
    scene = Scene(fit)
    with np.errstate(all="ignore"):
        try:
            densities = snapshot_charts(scene) | evolution_charts(scene)
        except InputError as error:
            densities = {"snapshots": Chart("Data against model", f"The density cannot be drawn. {error}", [])}
        return densities | field_charts(scene) | history_charts(fit._summary)
