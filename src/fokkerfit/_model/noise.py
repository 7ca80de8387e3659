"""Brownian and stable noise.

The coefficients are variances and jump rates, not σ and ε: the equation is linear in them, so that 0 is no trap.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from . import formula
from .formula import Tree
from .records import Array, record, saved, static
from .scaling import Place, Scaling

ALPHA_RANGE = (0.4, 1.98)


@saved("noise/brownian", "dimension kind formulas")
@record
class Brownian:
    dimension: int = static()
    kind: str = static()  # none, diagonal, isotropic, full or formula
    formulas: tuple[Tree, ...] = static(default=())

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(self.dimension if self.kind == "full" else 0, 1)

    @property
    def variances(self) -> int:
        """How many coefficients are variances. The rest are entries above the diagonal of σ."""
        return {"none": 0, "formula": 0, "isotropic": 1}.get(self.kind, self.dimension)

    @property
    def size(self) -> int:
        return self.variances + len(self.pairs[0])

    def names(self, columns: tuple[str, ...]) -> list[str]:
        if self.kind == "isotropic":
            return ["sigma"]
        above = [f"sigma:{columns[row]}:{columns[column]}" for row, column in zip(*self.pairs, strict=True)]
        return [f"sigma:{name}" for name in columns[: self.variances]] + above

    def units(self, scaling: Scaling) -> Array:
        """The user's σ for a coefficient of 1."""
        if self.kind == "isotropic":
            return (scaling.area[None] / scaling.duration) ** 0.5
        return scaling.scale[np.concatenate([np.arange(self.variances), self.pairs[0]])] / scaling.duration**0.5

    def diagonal(self, own: Array, place: Place) -> Array:
        """The diagonal of the scaled σ."""
        scaling = place.scaling
        if self.kind == "none":
            return jnp.zeros_like(place.z)
        if self.kind == "formula":
            values = place.values()
            sigma = jnp.stack([formula.evaluate(tree, values) for tree in self.formulas])
            return sigma * jnp.sqrt(scaling.duration) / scaling.scale
        root = jnp.sqrt(jnp.maximum(own[: self.variances], 1e-30))
        return root * jnp.sqrt(scaling.area) / scaling.scale if self.kind == "isotropic" else root

    def matrix(self, own: Array, place: Place) -> Array:
        """The scaled σ, upper triangular."""
        sigma = jnp.diag(self.diagonal(own, place))
        return sigma.at[self.pairs].set(own[self.variances :]) if self.kind == "full" else sigma


def ito_correction(
    kick: Callable[[Array, Array], Array], z: Array, increment: Array, plain: Array, signs: Array
) -> Array:
    """What a state-dependent σ adds to the `plain` kick for weak order 2, by differences along random `signs`."""
    probe = kick(z, signs)
    curvature = kick(z + probe, increment) + kick(z - probe, increment) - 2 * plain
    slope = kick(z + plain, increment) - kick(z - plain, increment)
    return (curvature + slope - kick(z + probe, signs) + kick(z - probe, signs)) / 4


@saved("noise/jumps", "dimension reference_alpha")
@record
class Jumps:
    """Symmetric α-stable noise on each axis. The coefficients are a rate for each axis, and α."""

    dimension: int = static()  # 0 for no jumps
    # Where ε is fixed or bounded, a coefficient must mean the same ε at any α: it is then the rate at this α.
    reference_alpha: float | None = static(default=None)

    @property
    def size(self) -> int:
        return self.dimension + 1 if self.dimension else 0

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"epsilon:{name}" for name in columns] + ["alpha"] if self.dimension else []

    def rates(self, own: Array, scaling: Scaling) -> Array:
        """The scaled ε^α."""
        if self.reference_alpha is None:
            return own[:-1]
        return scaling.duration * (jnp.maximum(own[:-1], 1e-30) / scaling.duration) ** (own[-1] / self.reference_alpha)

    def power(self, alpha: float) -> float:
        """A coefficient is proportional to this power of ε."""
        return self.reference_alpha or alpha
