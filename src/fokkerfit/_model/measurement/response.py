"""`--measure`: what each column records, as a formula of the state and the time."""

import jax.numpy as jnp
import numpy as np

from ..._errors import InputError
from .. import formula
from ..arrays import Array
from ..formula import Tree
from ..records import record, saved, static
from ..scaling import Place, Scaling
from .step import Normal, Step

# States at which the formula is tabulated, in widths of the data: around the data, and around 0.
_TABLE = np.sinh(np.linspace(-22, 22, 2048))
_CROSS_TALK_ROUNDS = 8


@saved("measurement/response", "formulas sizes")
@record
class Response(Step):
    formulas: tuple[Tree, ...] = static()  # pyright: ignore[reportGeneralTypeIssues]
    sizes: np.ndarray  # of the recorded values, in the user's units

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        return self.sizes

    def normal(self, own: Array, place: Place) -> tuple[Array, Array]:
        values = place.values()
        recorded = jnp.stack([formula.evaluate(tree, values) for tree in self.formulas])
        return place.scaling.to_z(recorded), jnp.zeros_like(place.z)

    def undone(self, own: np.ndarray, place: Place, normal: Normal) -> np.ndarray:
        """Each column's formula is inverted by a table, and what the other columns add is taken off in rounds."""
        rows = np.asarray(place.z)
        branches = [found[0] for found in self.branches(place, normal)]
        wanted, states = rows, rows
        for round_ in range(_CROSS_TALK_ROUNDS if self.joins_axes(place.columns) else 1):
            if round_:
                wanted = wanted + np.nan_to_num(rows - normal(states)[0], posinf=0, neginf=0) / 1.5
            states = np.column_stack([_inverse(*pair) for pair in zip(wanted.T, branches, strict=True)])
        return states

    def branches(self, place: Place, normal: Normal) -> list[list[np.ndarray]]:
        """For each axis, the monotonic stretches that can give most of the rows: (2, n) recorded values and states."""
        rows, found = np.asarray(place.z), []
        middle, zero = np.median(rows, axis=0), place.scaling.to_z(np.zeros(rows.shape[1]))
        for axis, column in enumerate(place.columns):
            states = np.union1d(middle[axis] + _TABLE, zero[axis] + 1e-4 * _TABLE)
            values = normal(np.where(np.arange(len(middle)) == axis, states[:, None], middle))[0][:, axis]
            slopes = np.sign(np.nan_to_num(np.diff(values), nan=0, posinf=0, neginf=0))
            ends = np.flatnonzero(np.diff(slopes, prepend=np.nan, append=np.nan))
            stretches = [
                np.array([values[first : last + 1], states[first : last + 1]])[:, :: int(slopes[first])]
                for first, last in zip(ends, ends[1:], strict=False)
                if slopes[first] and last > first + 4
            ]
            levels = np.quantile(rows[:, axis], np.linspace(0.02, 0.98, 25))
            covered = [np.mean((each[0, 0] <= levels) & (levels <= each[0, -1])) for each in stretches]
            if not any(covered):
                raise InputError(
                    f"The formula of --measure cannot give the values of {column!r}, for any {column} that was tried. "
                    f"It must change with {column}; give its unknowns values with --start."
                )
            best = [each for each, share in zip(stretches, covered, strict=True) if share > 0.9 * max(covered)]
            found.append(sorted(best, key=lambda each: abs(np.interp(middle[axis], *each) - middle[axis])))
        return found


def _inverse(values: np.ndarray, branch: np.ndarray) -> np.ndarray:
    """A value that the formula cannot give, as noise makes them, takes the state of the nearest one that it can."""
    inside = values[(branch[0, 0] < values) & (values < branch[0, -1])]
    return np.interp(values.clip(inside.min(), inside.max()) if len(inside) else values, *branch)
