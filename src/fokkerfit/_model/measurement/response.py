"""`--measure`: what each column records, as a formula of the state and the time."""

import jax.numpy as jnp
import numpy as np

from ..._errors import InputError
from ..._formula import Tree
from ..arrays import Array
from ..records import record, saved, static
from ..scaling import Place, Scaling
from .step import Normal, Step

# States at which the formula is tabulated, in widths of the data: around the data, and around 0.
_TABLE = np.sinh(np.linspace(-22, 22, 2048))
_CROSS_TALK_ROUNDS = 8


@saved("measurement/response", "formulas sizes")
@record
class Response(Step):
    """Replaces each column by its formula, and adds no noise."""

    formulas: tuple[Tree, ...] = static()  # pyright: ignore[reportGeneralTypeIssues]
    sizes: np.ndarray  # of the recorded values, in the user's units

    def formula_sizes(self, scaling: Scaling) -> np.ndarray:
        return self.sizes

    def normal(self, own: Array, place: Place) -> tuple[Array, Array]:
        recorded = place.evaluate(self.formulas)
        return place.scaling.to_z(recorded), jnp.zeros_like(place.z)

    def undone(self, own: np.ndarray, place: Place, normal: Normal) -> np.ndarray:
        """Invert each column's formula by a table. What the other columns add is taken off by damped iteration."""
        rows = np.asarray(place.z)
        branches = [candidates[0] for candidates in self.branches(place, normal)]
        wanted, states = rows, rows
        for round_ in range(_CROSS_TALK_ROUNDS if self.joins_axes(place.columns) else 1):
            if round_:
                wanted = wanted + np.nan_to_num(rows - normal(states)[0], posinf=0, neginf=0) / 1.5
            states = np.column_stack([_inverse(*pair) for pair in zip(wanted.T, branches, strict=True)])
        return states

    def branches(self, place: Place, normal: Normal) -> list[list[np.ndarray]]:
        """Return for each axis the monotonic stretches of its formula that can give most of the rows.

        Each is a table (2, n) of rising recorded values and their states, with the other axes at their medians. The
        stretch whose states are nearest to the recorded values comes first.
        """
        rows, branches = np.asarray(place.z), []
        middle, zero = np.median(rows, axis=0), place.scaling.to_z(np.zeros(rows.shape[1]))
        for axis, column in enumerate(place.columns):
            states = np.union1d(middle[axis] + _TABLE, zero[axis] + 1e-4 * _TABLE)
            values = normal(np.where(np.arange(len(middle)) == axis, states[:, None], middle))[0][:, axis]
            slopes = np.sign(np.nan_to_num(np.diff(values), nan=0, posinf=0, neginf=0))
            # A stretch ends wherever the slope changes its sign.
            ends = np.flatnonzero(np.diff(slopes, prepend=np.nan, append=np.nan))
            stretches = [
                np.array([values[first : last + 1], states[first : last + 1]])[:, :: int(slopes[first])]
                for first, last in zip(ends, ends[1:], strict=False)
                if slopes[first] and last > first + 4
            ]
            levels = np.quantile(rows[:, axis], np.linspace(0.02, 0.98, 25))
            covered = [np.mean((table[0, 0] <= levels) & (levels <= table[0, -1])) for table in stretches]
            if not any(covered):
                raise InputError(
                    f"The formula of --measure cannot give the values of {column!r}, for any {column} that was tried. "
                    f"It must change with {column}; give its unknowns values with --start."
                )
            best = [table for table, share in zip(stretches, covered, strict=True) if share > 0.9 * max(covered)]
            branches.append(sorted(best, key=lambda table: abs(np.interp(middle[axis], *table) - middle[axis])))
        return branches


def _inverse(values: np.ndarray, branch: np.ndarray) -> np.ndarray:
    """Look up the states. A value that only noise can give takes the state of the nearest that the formula can."""
    inside = values[(branch[0, 0] < values) & (values < branch[0, -1])]
    return np.interp(values.clip(inside.min(), inside.max()) if len(inside) else values, *branch)
