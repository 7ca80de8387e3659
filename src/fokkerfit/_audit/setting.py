"""A fit as the forms need to know it: the data's scales, and how to write formulas in the user's units."""

from collections.abc import Mapping
from functools import cached_property
from itertools import count

import numpy as np
from numpy.polynomial import Polynomial

from .._formula import names
from .._infer.artefacts import Blur
from .._infer.problem import Problem
from .._model.clouds import spread

# The variance of a blur that is assumed, over the narrowest snapshot's. An interval then spans all
# that can be, though that snapshot's width is itself uncertain.
_BLUR = 0.75
_MOST_CONTRASTS, _FEWEST_CONTRASTS = 48, 12  # in all, and allowed to each condition in any case
_ROWS = 2000  # of each snapshot, which tell its width; the rows are in a random order


class Setting:
    def __init__(self, problem: Problem, coefficients: np.ndarray, errors: np.ndarray) -> None:
        self.problem, self.model, self.equation = problem, problem.model, problem.equation
        self.coefficients, self.errors = coefficients, errors
        self.columns, self.scaling = self.equation.seen_columns, self.equation.seen_scaling
        self.times, clouds = problem.data.times, [cloud[:_ROWS] for cloud in problem.data.sample]
        self.widths = spread(np.concatenate(clouds)).clip(1e-9)
        self.narrowest = np.maximum(np.min([spread(cloud) for cloud in clouds], axis=0), 0.05 * self.widths)
        self.blur = _BLUR * self.narrowest**2
        self.blurs = tuple(Blur(axis, Polynomial([1])) for axis in range(len(self.columns)))  # which forms share
        self.zeros = -self.scaling.centre / self.scaling.scale
        # An angle has no origin or size to scale by.
        self.lines = np.flatnonzero(~self.equation.bounds.of_kind("periodic")[0, : self.equation.seen]).tolist()

    @cached_property
    def extremes(self) -> np.ndarray:
        ends = np.array([[cloud.min(axis=0), cloud.max(axis=0)] for cloud in self.problem.data.ordered])
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    @cached_property
    def contrasts(self) -> np.ndarray:
        """Orthonormal weights on the snapshots, as rows, along which their independent random effects are tested.

        Each snapshot has its own, unless there are very many. Neighbours then share one, which is also nearly all that
        their effects can do to an estimate.
        """
        most = max(_MOST_CONTRASTS // len(self.problem.conditions), _FEWEST_CONTRASTS)
        blocks = self.problem.data.blocks(most)
        return blocks / np.sqrt(blocks.sum(axis=1, keepdims=True))

    @property
    def noise_names(self) -> list[str]:
        """The parameters that set the size of the noise in time."""
        parameter_map = self.problem.parameter_map
        own = [*parameter_map.names_in("brownian"), *parameter_map.names_in("jumps")]
        own += names(*self.equation.brownian.formulas)
        known = [name for name in dict.fromkeys(own) if name in parameter_map.names and name != "alpha"]
        return [each for name in known for each in self.problem.standing_for(name)]

    def names(self, stem: str, number: int) -> list[str]:
        """Return so many names for new unknowns."""
        taken = {
            *self.problem.parameter_map.names,
            *self.equation.columns,
            *self.equation.population.state_names,
            *self.model.condition,
        }
        if number == 1 and stem not in taken:
            return [stem]
        unused = (name for index in count(1) if (name := f"{stem}{index}") not in taken)
        return [next(unused) for _ in range(number)]

    def by_column(self, texts: Mapping[int, str]) -> list[str]:
        return [f"{self.columns[axis]}: {text}" for axis, text in texts.items()]

    def value(self, axis: int) -> Polynomial:
        """The recorded value itself, brought to about the size of the data's width."""
        return Polynomial([-self.zeros[axis], 1]) / np.hypot(self.zeros[axis] / self.widths[axis], 1)

    def centred(self, axis: int) -> str:
        centre = round(self.scaling.centre[axis], -int(np.floor(np.log10(self.scaling.scale[axis] / 2))))
        return less(self.columns[axis], centre)

    def blur_size(self, amount: float) -> str:
        """Write the deviation of so many assumed blurs. None can be wider than the narrowest snapshot."""
        return self.in_units(np.minimum(np.sqrt(amount * self.blur), self.narrowest))

    def in_units(self, sizes: np.ndarray) -> str:
        return f"{sizes[0] * self.scaling.scale[0]:.2g}" + (f" in {self.columns[0]}" if len(sizes) > 1 else "")


def less(name: str, number: float) -> str:
    return f"({name} {'+' if number < 0 else '-'} {abs(number):.12g})" if number else name
