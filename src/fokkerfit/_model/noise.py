"""Brownian and stable noise.

The coefficients are variances and jump rates, not σ and ε: the equation is linear in them, so that 0 is no trap.
"""

import jax.numpy as jnp
import numpy as np

from .._formula import Tree
from .arrays import LEAST_VARIANCE, Array, deviation
from .blocks import Block
from .features import Feature
from .records import record, saved, static
from .scaling import Place, Scaling

ALPHA_RANGE = (0.4, 1.98)  # below, no mesh holds the tails; above, the jump integral is all singularity
NEUTRAL_ALPHA = 1.5


@saved("noise/brownian", "dimension kind formulas")
@record
class Brownian(Block):
    """The noise σ dB, with σ upper triangular.

    The coefficients are the squares of σ's diagonal, and then for a full σ its entries above the diagonal. A σ that is
    given by formulas has none: its unknowns are shared with the other formulas.
    """

    dimension: int = static()
    kind: str = static()  # none, diagonal, isotropic, full or formula
    formulas: tuple[Tree, ...] = static(default=())

    @property
    def is_present(self) -> bool:
        return self.kind != "none"

    @property
    def varies(self) -> bool:
        """Whether σ can depend on the state or on time."""
        return self.kind == "formula"

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.FORMULA_SIGMA} if self.varies else ())

    @property
    def is_amplitude(self) -> np.ndarray:
        return np.arange(self.size) < self.variances

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """The rows and the columns of the free entries above the diagonal."""
        return np.triu_indices(self.dimension if self.kind == "full" else 0, 1)

    @property
    def variances(self) -> int:
        """How many coefficients are variances. The rest are entries above the diagonal of σ."""
        return {"none": 0, "formula": 0, "isotropic": 1}.get(self.kind, self.dimension)

    @property
    def size(self) -> int:
        return self.dimension * (self.dimension + 1) // 2 if self.kind == "full" else self.variances

    def names(self, columns: tuple[str, ...]) -> list[str]:
        if self.kind == "isotropic":
            return ["sigma"]
        above = [f"sigma:{columns[row]}:{columns[column]}" for row, column in zip(*self.pairs, strict=True)]
        return [f"sigma:{name}" for name in columns[: self.variances]] + above

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        # The user's σ_ij is the scaled one times scale_i / √duration.
        axes = np.concatenate([np.arange(self.variances), self.pairs[0]])
        lengths = np.sqrt([scaling.area]) if self.kind == "isotropic" else scaling.scale[axes]
        return lengths / scaling.duration**0.5, np.where(self.is_amplitude, 2.0, 1.0)

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        return (scaling.scale / scaling.duration**0.5)[: len(self.formulas)]

    def diagonal(self, coefficients: Array, place: Place) -> Array:
        """Return the diagonal of the scaled σ."""
        scaling = place.scaling
        if self.kind == "none":
            return jnp.zeros_like(place.z)
        if self.kind == "formula":
            sigma = place.evaluate(self.formulas)
            return sigma * jnp.sqrt(scaling.duration) / scaling.scale
        root = deviation(coefficients[: self.variances])
        # An isotropic σ is the same on all of the user's axes, and so differs between the scaled ones.
        return root * jnp.sqrt(scaling.area) / scaling.scale if self.kind == "isotropic" else root

    def matrix(self, coefficients: Array, place: Place) -> Array:
        """Return the scaled σ."""
        sigma = jnp.diag(self.diagonal(coefficients, place))
        return sigma.at[self.pairs].set(coefficients[self.variances :]) if self.kind == "full" else sigma


@saved("noise/jumps", "dimension reference_alpha")
@record
class Jumps(Block):
    """Symmetric α-stable noise on each axis. The coefficients are a rate for each axis, and α."""

    dimension: int = static()  # 0 for no jumps
    # Where ε is fixed or bounded, a coefficient must mean the same ε at any α: it is then the rate at this α.
    reference_alpha: float | None = static(default=None)

    @property
    def size(self) -> int:
        return self.dimension + 1 if self.dimension else 0

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset({Feature.JUMPS_ABOVE_2D} if self.dimension > 2 else ())

    @property
    def is_amplitude(self) -> np.ndarray:
        return np.arange(self.size) < self.dimension

    @property
    def ranges(self) -> np.ndarray:
        return np.where(self.is_amplitude[:, None], [0, np.inf], ALPHA_RANGE)

    @property
    def neutral(self) -> np.ndarray:
        return np.where(self.is_amplitude, 0, NEUTRAL_ALPHA)

    def alpha(self, coefficients: Array) -> Array:
        return coefficients[self.dimension]

    def names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"epsilon:{name}" for name in columns] + ["alpha"] if self.dimension else []

    def rates(self, coefficients: Array, scaling: Scaling) -> Array:
        """Return the scaled rates, duration * (ε / scale)^α."""
        rates = coefficients[: self.dimension]
        if self.reference_alpha is None:
            return rates
        exponent = self.alpha(coefficients) / self.reference_alpha
        return scaling.duration * (jnp.maximum(rates, LEAST_VARIANCE) / scaling.duration) ** exponent

    def units_and_powers(self, levels: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
        # ε = scale * (rate / duration)^(1/α)
        power = self.reference_alpha or float(np.clip(self.alpha(levels), 0.1, 2))
        units = scaling.scale * scaling.duration ** (-1 / power)
        return np.append(units, 1), np.where(self.is_amplitude, power, 1)

    def power_slopes(self, levels: np.ndarray, scaling: Scaling) -> np.ndarray:
        """Return d log ε / d α = -log(rate / duration) / α², in the rows of ε and the column of α."""
        by_alpha = -np.log(levels / scaling.duration) / self.alpha(levels) ** 2
        return np.outer(by_alpha * self.is_amplitude, ~self.is_amplitude) * (self.reference_alpha is None)
