"""`--background`: a draw from a control sample is added, on the file's own scale."""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._data import Transform
from ..arrays import Array, Scalar
from ..clouds import spread
from ..records import record, saved, static
from ..scaling import Place
from .step import Chance, Normal, Nuisance, Step, centre_and_covariance

_DEGREE = 4  # of the polynomials by which the control's distribution may differ from its rows
_MOST_EXPLAINED = 0.95  # the control's width over a snapshot's, for a guess at the signal
_FAINTEST = 0.03  # where a logarithm needs a positive signal: the least, in widths of the control


@saved("measurement/control", "rows transforms")
@record
class Control:
    """A control sample on the file's own scale, with each column's way from there to the fitted one."""

    rows: np.ndarray
    transforms: tuple[tuple[str, float], ...] = static()

    def __repr__(self) -> str:
        return f"<a control of {len(self.rows):,} rows>"

    def on_file_scale(self, x: Array, xp: Any = np) -> Array:
        """Undo each column's transform."""
        return xp.stack([Transform(*pair).backward(x[..., i], xp) for i, pair in enumerate(self.transforms)], axis=-1)

    def on_fitted_scale(self, values: Array, least: Any = 1e-30, xp: Any = np) -> Array:
        """Apply each column's transform. What a logarithm cannot take is first raised to `least` above its floor."""
        transforms = [Transform(*pair) for pair in self.transforms]
        values = xp.maximum(values, np.array([transform.floor for transform in transforms]) * (1 - 1e-12) + least)
        return xp.stack([transform.forward(values[..., i], xp) for i, transform in enumerate(transforms)], axis=-1)


@saved("measurement/background", "control centre width means mixing")
@record
class Background(Step):
    """Adds a row of the control, drawn at random.

    The control is only a sample, and all snapshots share its error. So a row's weight is 1 + Σ θ_j f_j(row), for a few
    smooth functions f_j that are orthonormal over the control. Counting error gives each θ_j the prior N(0, 1 / rows).
    """

    control: Control
    centre: np.ndarray
    width: np.ndarray
    means: np.ndarray  # (d, degree), of the powers over the control
    mixing: np.ndarray  # (d, degree, tilts): makes them orthonormal there
    blurs = True

    @staticmethod
    def of(control: Control) -> "Background":
        rows = control.rows
        centre, width = np.median(rows, axis=0), spread(rows)
        width = np.where(width > 0, width, 1.0)
        powers = _powers((rows - centre) / width, np)
        # Whiten the powers, and drop the directions in which the control does not vary.
        variances, axes = np.linalg.eigh(np.cov(powers.reshape(len(rows), -1).T))
        mixing = axes * np.where(variances > 1e-8, variances.clip(1e-8) ** -0.5, 0)
        return Background(control, centre, width, powers.mean(axis=0), mixing.reshape(len(centre), _DEGREE, -1))

    @property
    def nuisance(self) -> Nuisance:
        return Nuisance(np.full(self.mixing.shape[2], float(len(self.control.rows))))

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.control.rows, axis=0)

    def tilts(self, own: Array, values: Array, xp: Any = np) -> Array:
        """Return a factor on each axis for control values (..., d). The factors' product is the weight."""
        powers = _powers((values - self.centre) / self.width, xp) - self.means
        return 1 + (powers * (self.mixing @ own)).sum(axis=-1)

    def added(self, place: Place, values: Array, xp: Any = np) -> Array:
        """Return the scaled sum of `place.z` and these control values."""
        total = self.control.on_file_scale(place.scaling.to_x(place.z), xp) + values
        return place.scaling.to_z(self.control.on_fitted_scale(total, xp=xp))

    def drawn(self, own: Array, place: Place, chance: Chance) -> tuple[Array, Scalar]:
        rows = jnp.asarray(self.control.rows)
        values = rows[jnp.minimum((chance.uniform * len(rows)).astype(int), len(rows) - 1)]
        return self.added(place, values, jnp), self.tilts(own, values, jnp).prod()

    def undone(self, own: np.ndarray, place: Place, normal: Normal) -> np.ndarray:
        """Take a low draw from a low row, and a high one from a high row: the more so, the less else there is.

        If the control's width is r times the rows', then taking (1 - √(1 - r²)) / r times the draw of the same rank
        leaves the width √(1 - r²), as it should for normal distributions.
        """
        total = np.asarray(self.control.on_file_scale(place.scaling.to_x(place.z)))
        centre, control_covariance = centre_and_covariance(self.control.rows)
        total_covariance = centre_and_covariance(total)[1]
        ratios = np.sqrt(np.diag(control_covariance) / np.diag(total_covariance).clip(1e-300)).clip(
            1e-9, _MOST_EXPLAINED
        )
        ranks = (total.argsort(axis=0).argsort(axis=0) + 0.5) / len(total)
        draws = np.take_along_axis(self._sorted, (ranks.clip(0.02, 0.98) * len(self._sorted)).astype(int), axis=0)
        signal = total - centre - (draws - centre) * (1 - np.sqrt(1 - ratios**2)) / ratios
        faint = _FAINTEST * self.width * np.exp(np.sin(np.arange(len(signal))))[:, None]  # spread, so no pile forms
        return place.scaling.to_z(np.asarray(self.control.on_fitted_scale(signal, faint)))


def _powers(standard: Array, xp: Any) -> Any:
    """Return the first powers of standardised values, which are bounded first so that no tail rules them."""
    bounded = xp.tanh(standard / 3)
    return xp.stack([bounded**order for order in range(1, _DEGREE + 1)], axis=-1)
