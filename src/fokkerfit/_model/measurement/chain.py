"""The whole instrument. The ideal one has no steps and no limits."""

from typing import TypeVar

from ..records import record, saved
from .limits import Limits
from .step import Step

Kind = TypeVar("Kind", bound=Step)


@saved("measurement", "steps limits")
@record
class Measurement:
    """A particle's state passes through the `steps` in order, and then through the `limits`."""

    steps: tuple[Step, ...] = ()
    limits: Limits | None = None

    @property
    def is_ideal(self) -> bool:
        return not self.steps and self.limits is None

    def step(self, kind: type[Kind]) -> Kind | None:
        """Return the step of this class, if the instrument has one."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    @property
    def blurs(self) -> bool:
        """Whether any step hides the fine detail of a distribution."""
        return any(step.blurs for step in self.steps)
