"""Drifts that the user states whole: formulas, a potential, a function, or the drift of an earlier fit."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ..._errors import InputError
from ..._formula import Tree, names
from ..arrays import Array
from ..features import Feature
from ..formula import evaluate
from ..records import record, saved, static
from ..scaling import Place, Scaling
from .family import Drift, downhill


def columns_in(formulas: Sequence[Tree], columns: tuple[str, ...]) -> np.ndarray:
    """Return whether formula i names column j, as entry [i, j]."""
    return np.array([np.isin(columns, names(tree)) for tree in formulas])


@saved("drift/formula", "formulas")
@record
class FormulaDrift(Drift):
    """One formula for each coordinate."""

    formulas: tuple[Tree, ...] = static()

    def velocity(self, coefficients: Array, place: Place) -> Array:
        return place.evaluate(self.formulas) / place.scaling.speed

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset()

    def axes_read(self, columns: tuple[str, ...]) -> np.ndarray:
        return columns_in(self.formulas, columns)

    def label(self, stated: str) -> None:
        return None


@saved("drift/potential", "formulas")
@record
class FormulaPotential(Drift):
    """The drift is minus the gradient of one formula."""

    formulas: tuple[Tree, ...] = static()
    has_own_zero = True

    def potential(self, coefficients: Array, place: Place) -> Array:
        return evaluate(self.formulas[0], place.values())

    def velocity(self, coefficients: Array, place: Place) -> Array:
        return downhill(self.potential, coefficients, place)

    @property
    def features(self) -> frozenset[Feature]:
        return frozenset()

    @property
    def is_gradient(self) -> bool:
        return True

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        return np.array([scaling.area / scaling.duration])


@saved("drift/function", "function")
@record
class FunctionDrift(Drift):
    """The user's JAX function `drift(x, t, params)`, for one point."""

    function: Callable[..., Array] = static()
    may_read_time = True

    def velocity(self, coefficients: Array, place: Place) -> Array:
        value = self.function(place.scaling.to_x(place.z), place.scaling.to_t(place.s), place.unknowns)
        return jnp.reshape(jnp.asarray(value), place.z.shape) / place.scaling.speed

    def unknowns_among(self, stated: Sequence[str]) -> list[str]:
        return sorted(name for name in stated if ":" not in name)  # a name with a colon belongs to another block

    def check(self, place: Place) -> None:
        """Trace the function once, so that its mistakes are explained before any fit."""

        def at(z: Array, s: Array, unknowns: dict[str, Array]) -> Array:
            return self.velocity(np.zeros(0), place._replace(z=z, s=s, unknowns=unknowns))

        try:
            jax.eval_shape(at, place.z, place.s, place.unknowns)
        except KeyError as error:
            raise InputError(
                f"The drift function reads params[{error}]. Name that unknown in `start` or `fix`."
            ) from None
        except Exception as error:
            raise InputError(
                f"The drift function failed ({type(error).__name__}: {str(error).partition(chr(10))[0]}). Write it "
                f"with jax.numpy as drift(x, t, params), from one point x of shape {place.z.shape} to that shape."
            ) from error

    def label(self, stated: str) -> str:
        return "function"


@saved("drift/learned", "family weights scaling")
@record
class LearnedDrift(Drift):
    """A fitted network as a known drift: it keeps its weights, and the units in which it was fitted."""

    family: Drift
    weights: np.ndarray
    scaling: Scaling

    def velocity(self, coefficients: Array, place: Place) -> Array:
        inner = place._replace(z=self.scaling.to_z(place.scaling.to_x(place.z)), scaling=self.scaling)
        return self.family.velocity(self.weights, inner) * self.scaling.speed / place.scaling.speed

    @property
    def is_gradient(self) -> bool:
        return self.family.is_gradient

    def check(self, place: Place) -> None:
        if len(self.scaling.scale) != len(place.z):
            raise InputError(f"The drift was fitted to {len(self.scaling.scale)} columns; give it as many.")

    def label(self, stated: str) -> str:
        return "learned"

    def __repr__(self) -> str:
        return "<fitted network>"
