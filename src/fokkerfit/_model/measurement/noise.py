"""`--measurement-noise`: Gaussian noise, whose deviation is a formula of the value that it is added to."""

from functools import cached_property

import numpy as np

from ..._formula import Name, Number, Operation, Tree, with_numbers
from ..arrays import Array, deviation
from ..blocks import Variances
from ..records import record, saved, static
from ..scaling import Place, Scaling
from .step import Step


@saved("measurement/noise", "deviations sizes amplitudes units")
@record
class MeasurementNoise(Step, Variances):
    """Adds a normal variate to each column.

    An unknown whose sign makes no difference, as r in `r*x`, is an amplitude of this step: its coefficient is its
    square. Any other is shared with the rest of the model's formulas.
    """

    deviations: tuple[Tree, ...] = static()
    sizes: np.ndarray  # the data's widths, in the user's units
    amplitudes: tuple[str, ...] = static()
    units: np.ndarray  # of the amplitudes
    blurs = True

    @cached_property
    def formulas(self) -> tuple[Tree, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The deviations with 1 in place of each amplitude, so that only the shared unknowns are left."""
        return tuple(with_numbers(tree, dict.fromkeys(self.amplitudes, 1.0)) for tree in self.deviations)

    @property
    def size(self) -> int:
        return len(self.amplitudes)

    @property
    def neutral(self) -> np.ndarray:
        return np.full(self.size, 0.01)

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return list(self.amplitudes)

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        """A formula that an amplitude scales says nothing of the other unknowns' sizes, and so has none."""
        return np.where([a == b for a, b in zip(self.formulas, self.deviations, strict=True)], self.sizes, np.nan)

    def normal(self, own: Array, place: Place) -> tuple[Array, Array]:
        amplitudes = self.units * deviation(own)
        unknowns = place.unknowns | {name: amplitudes[index] for index, name in enumerate(self.amplitudes)}
        deviations = place._replace(unknowns=unknowns).evaluate(self.deviations)
        return place.z, (deviations / place.scaling.scale) ** 2


def is_even(name: str, trees: tuple[Tree, ...]) -> bool:
    """Return whether the formulas' squares are the same for either sign of this unknown."""
    return all(_parity(name, tree) for tree in trees)


def _parity(name: str, tree: Tree) -> int:
    """Return 1 for an even function of `name`, -1 for an odd one, and 0 for neither."""
    if not isinstance(tree, Operation):
        return -1 if tree == Name(name) else 1
    parities = [_parity(name, operand) for operand in tree.operands]
    match tree:
        case Operation("*" | "/" | "negative"):
            return int(np.prod(parities))
        case Operation("+" | "-"):
            return parities[0] if parities[0] == parities[1] else 0
        case Operation("abs") | Operation("^", (_, Number(2.0))):
            return abs(parities[0])
    return int(min(parities) == 1)
