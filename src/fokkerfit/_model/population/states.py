"""`--states` and `--rate`: unseen kinds of particle, and switches between them."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._formula import Name, Operation, Tree
from ..arrays import Array, Scalar
from ..blocks import Block
from ..features import Feature
from ..formula import evaluate
from ..records import record, saved, static
from ..scaling import Place, Scaling

_LIKELY_SWITCHES = 3.0  # in the span: the size at which a rate matters most
_SQUARINGS = 5  # of a short step's matrix of chances
_MOST_SWITCHES = 24.0  # in one step, for which that is stable; with more the states have long mixed
_DEFENSIVE = 0.1  # the share of the draws that take any state alike, so that an empty one has a derivative


@saved("population/states", "states switches formulas")
@record
class States(Block):
    """A Markov chain in continuous time, whose rates are formulas.

    The coefficients are the shares at the start, of all states but the first.
    """

    states: tuple[str, ...] = static()
    switches: tuple[tuple[int, int], ...] = static()  # from, to
    formulas: tuple[Tree, ...] = static()  # pyright: ignore[reportGeneralTypeIssues]

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.STATES})

    @property
    def size(self) -> int:
        return len(self.states) - 1

    @property
    def ranges(self) -> np.ndarray:
        return np.tile([0.0, 1.0], (self.size, 1))

    @property
    def neutral(self) -> np.ndarray:
        return np.full(self.size, 1 / len(self.states))

    @property
    def switch_names(self) -> list[str]:
        """Each switch as the user writes it, such as "off>on"."""
        return [f"{self.states[source]}>{self.states[target]}" for source, target in self.switches]

    @property
    def factors(self) -> set[str]:
        """The names that scale a whole rate, or a term of one that is a plain sum. They cannot be negative."""
        return {name for tree in self.formulas for name in _factors(tree, True)}

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"share:{state}" for state in self.states[1:]]

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        return np.full(len(self.formulas), _LIKELY_SWITCHES / scaling.duration)

    def shares(self, coefficients: Array, xp: Any = np) -> Array:
        """Return each state's share at the start. If the others add up to more than 1, the first has none."""
        shares = xp.concatenate([(1 - coefficients.sum())[None], coefficients])
        shares = xp.where(shares < -1e-6, 0, shares)
        return shares / shares.sum()

    def stated_rates(self, place: Place) -> Array:
        """Return each switch's rate in scaled time: its formula, for a particle in the state that it leaves."""
        rates = []
        for (source, _), tree in zip(self.switches, self.formulas, strict=True):
            values = place.values() | {state: float(i == source) for i, state in enumerate(self.states)}
            rates.append(evaluate(tree, values))
        return jnp.array(rates) * place.scaling.duration

    @property
    def transfers(self) -> np.ndarray:
        """For each switch at a rate of 1, the matrix from the states' masses to their rates of change."""
        matrices = np.zeros((len(self.switches), *[len(self.states)] * 2))
        for matrix, (source, target) in zip(matrices, self.switches, strict=True):
            matrix[[source, target], source] = -1, 1
        return matrices

    def first(self, coefficients: Array, uniform: Scalar) -> tuple[Array, Scalar]:
        """Draw a state at the start by importance sampling. Return its indicators, and the weight share / proposal.

        The proposal is held constant, so the derivative by the shares is all in the weight.
        """
        shares = self.shares(coefficients, jnp)
        proposal = jax.lax.stop_gradient((1 - _DEFENSIVE) * shares + _DEFENSIVE / len(self.states))
        state = (jnp.cumsum(proposal)[:-1] < uniform).sum()
        indicators = (np.arange(len(shares)) == state).astype(shares.dtype)
        return indicators, (indicators * shares / proposal).sum()

    def after(self, indicators: Array, switches: Array, uniform: Scalar) -> tuple[Array, Scalar]:
        """Draw the state after a time in which so many `switches` of each kind are expected.

        Return its indicators, and a factor on the weight. The factor is 1, but carries the derivative of the logarithm
        of the draw's chance (the score function).
        """
        # The chances are exp(Q) for the generator Q, by scaling and squaring: (I + q + q²/2)^32, for q = Q/32.
        step = (jnp.minimum(switches, _MOST_SWITCHES)[:, None, None] * self.transfers).sum(axis=0) / 2**_SQUARINGS
        matrix = np.eye(len(self.states)) + step + _squared(step) / 2
        for _ in range(_SQUARINGS):
            matrix = _squared(matrix)
        chances = (matrix * indicators).sum(axis=1)
        # Staying comes last, so that a small number means a switch, whatever the length of the step.
        away = jnp.cumsum(chances * (1 - indicators))
        target = (uniform < away) & (uniform >= jnp.concatenate([jnp.zeros(1), away[:-1]]))
        target = jnp.where(uniform < away[-1], target, indicators)
        chance = (chances * target).sum()
        return target, chance / jax.lax.stop_gradient(chance)


def _squared(matrix: Array) -> Array:
    return (matrix[:, :, None] * matrix).sum(axis=1)  # for tiny matrices, far faster than a product


def _factors(tree: Tree, is_whole: bool) -> Iterator[str]:
    """Yield the names that multiply a formula. In a rate's outermost sum, `is_whole`, a bare term counts too."""
    match tree:
        case Name(name):
            yield name
        case Operation("*", (left, right)):
            yield from (*_factors(left, False), *_factors(right, False))
        case Operation("/", (numerator, _)):
            yield from _factors(numerator, False)
        case Operation("+", terms) if is_whole:
            yield from (term.name for term in terms if isinstance(term, Name))
