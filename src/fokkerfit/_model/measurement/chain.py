"""The whole instrument. The ideal one has no steps and no limits."""

from ..records import record, saved
from .limits import Limits
from .step import Step


@saved("measurement", "steps limits")
@record
class Measurement:
    steps: tuple[Step, ...] = ()
    limits: Limits | None = None

    @property
    def is_ideal(self) -> bool:
        return not self.steps and self.limits is None

    @property
    def blurs(self) -> bool:
        return any(step.blurs for step in self.steps)
