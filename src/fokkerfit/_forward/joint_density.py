"""A smooth joint density of a cloud in up to ten dimensions, where a kernel estimate would need too many rows.

It is Chen and Gopinath's Gaussianisation: each layer turns the cloud and makes its marginals normal, or else
straightens it. What dependence the layers leave is fitted by a mixture. Schwarz's criterion decides how much of
either the rows support.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from .._model.clouds import spread
from .._runtime import in_threads
from .mixture import Mixture, fitted_mixture

MOST_AXES = 10
ROWS_FOR_AN_AXIS = 20  # with fewer, not even the covariance is known
_MOST_LAYERS, _MOST_LINE_PARTS, _MOST_PARTS = 6, 8, 64
_KNOTS = np.array([0.03, 0.15, 0.37, 0.63, 0.85, 0.97])  # the quantiles at which a curve may bend
_GROUPS = 400  # of neighbouring values, which stand for all rows on a line
_TURNS = 40
_HEAVY = 8  # the distance, in widths, of the furthest thousandth of the rows, from which an axis has heavy tails


class _Marginals(NamedTuple):
    """A layer that turns the cloud, and then takes each axis to the normal scores of a fitted mixture."""

    turn: np.ndarray
    lines: list[Mixture]  # the marginals, after the turn
    unknowns: float

    @staticmethod
    def fitted(rows: np.ndarray, turns: bool, independent: float) -> "_Marginals":
        dimension = rows.shape[1]
        turn = _independent_axes(rows) if turns else np.eye(dimension)
        # The groups are smallest in the tails.
        cuts = np.unique((len(rows) * np.sin(np.linspace(0, np.pi / 2, _GROUPS + 1)) ** 2).round().astype(int))
        sizes = np.diff(cuts)
        means = np.add.reduceat(np.sort(rows @ turn, axis=0), cuts[:-1]) / sizes[:, None]
        counts = sizes * independent / len(rows)
        lines = [fitted_mixture(line[:, None], counts, _MOST_LINE_PARTS) for line in means.T]
        return _Marginals(turn, lines, turns * dimension * (dimension - 1) / 2 + sum(n.unknowns - 2 for n in lines))

    def applied(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal scores Φ⁻¹(F(x)), and the logarithm of the Jacobian."""
        turned, stretch = rows @ self.turn, np.full(len(rows), np.linalg.slogdet(self.turn)[1])
        scores = np.empty_like(turned)
        for axis, line in enumerate(self.lines):
            # From the nearer tail, which keeps its digits.
            side = np.where(turned[:, axis] < line.shares @ line.means[:, 0], 1, -1)
            standard = side * (turned[:, axis] - line.means) / np.sqrt(line.covariances[:, 0])
            scores[:, axis] = side * ndtri_exp(logsumexp(log_ndtr(standard) + np.log(line.shares)[:, None], axis=0))
            stretch += line.log_density(turned[:, [axis]]) + (scores[:, axis] ** 2 + np.log(2 * np.pi)) / 2
        return scores, stretch


class _Shear(NamedTuple):
    """A layer that takes from each axis a sum of curves in the axes before it. That keeps volumes."""

    knots: np.ndarray  # (d, knots)
    weights: np.ndarray  # (d + d * knots, d)

    @property
    def unknowns(self) -> float:
        return float(np.count_nonzero(self.weights[len(self.knots) :]))

    @staticmethod
    def fitted(rows: np.ndarray, order: np.ndarray, independent: float) -> "_Shear":
        """Regress each axis on those before it in this `order`, with the curves that Schwarz's criterion admits."""
        knots, dimension = np.quantile(rows, _KNOTS, axis=0).T, rows.shape[1]
        gram, weights = _covariance(_curves(rows, knots)), np.zeros((dimension + knots.size, dimension))
        bends = dimension + np.arange(knots.size).reshape(knots.shape)

        def regression(axis: int, columns: np.ndarray) -> tuple[float, np.ndarray]:
            slopes = np.linalg.solve(gram[np.ix_(columns, columns)], gram[columns, axis])
            left = max(gram[axis, axis] - slopes @ gram[columns, axis], 1e-9)
            return independent * np.log(left) + len(columns) * np.log(independent), slopes

        for rank, axis in enumerate(order[1:], 1):
            chosen = order[:rank]
            for other in sorted(
                chosen, key=lambda candidate: regression(axis, np.append(order[:rank], bends[candidate]))[0]
            ):
                chosen = min(
                    chosen, np.append(chosen, bends[other]), key=lambda candidate: regression(axis, candidate)[0]
                )
            weights[chosen, axis] = regression(axis, chosen)[1]
        return _Shear(knots, weights)

    def applied(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rows - _curves(rows, self.knots) @ self.weights, np.zeros(len(rows))


_Layers = list[_Marginals | _Shear]


def _curves(rows: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the axes, and rounded corners in each, whose sums are straight beyond the rows."""
    radii = np.ptp(knots, axis=1, keepdims=True) / len(_KNOTS)
    return np.hstack([rows, np.sqrt((rows[:, :, None] - knots) ** 2 + radii**2).reshape(len(rows), -1)])


class JointDensity:
    """The density p(x) = q(T(x)) |det T'(x)|, for the layers T and the mixture q that fit the rows best."""

    def __init__(self, rows: np.ndarray, independent: float) -> None:
        """The rows count for so many `independent` ones."""
        self._centre, self._width = np.median(rows, axis=0), np.maximum(spread(rows), 1e-6)
        self._is_heavy = np.quantile(np.abs(rows - self._centre), 0.999, axis=0) > _HEAVY * self._width
        rows = self._tamed(rows)[0]
        # A turn often gains most at first, but it mixes the few axes that a shear could have straightened.
        _, layers = max(in_threads(lambda turns: _layers(rows, turns, independent), (0, 1)), key=lambda trial: trial[0])
        # Layers bend separate peaks out of shape, which the mixture alone fits better.
        trials = in_threads(lambda chosen: _completed(rows, chosen, independent), [layers, []] if layers else [[]])
        _, self._layers, self._mixture = max(trials, key=lambda trial: trial[0])

    def _tamed(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standardise the points and draw in heavy tails. Also return the logarithm of the Jacobian."""
        standard = ((points - self._centre) / self._width).clip(-1e12, 1e12)
        stretch = -np.log(self._width).sum() - np.log1p(standard**2) @ self._is_heavy / 2
        return np.where(self._is_heavy, np.arcsinh(standard), standard.clip(-1e3, 1e3)), stretch

    def log_density(self, points: np.ndarray) -> np.ndarray:
        points, stretch = self._tamed(points)
        scores, more = _through(self._layers, points)
        return stretch + more + self._mixture.log_density(scores)


def _through(layers: _Layers, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pass the points through the layers, and sum the logarithms of the Jacobians."""
    total = np.zeros(len(points))
    for layer in layers:
        points, stretch = layer.applied(points)
        total += stretch
    return points, total


def _completed(rows: np.ndarray, layers: _Layers, independent: float) -> tuple[float, _Layers, Mixture]:
    """Fit the mixture that follows these layers. Return Schwarz's criterion for both, the layers and the mixture."""
    scores, stretch = _through(layers, rows)
    mixture = fitted_mixture(scores, np.full(len(rows), independent / len(rows)), _MOST_PARTS)
    price = (mixture.unknowns + sum(layer.unknowns for layer in layers)) * np.log(independent) / 2
    return independent * float(np.mean(stretch + mixture.log_density(scores))) - price, layers, mixture


def _layers(rows: np.ndarray, turns: int, independent: float) -> tuple[float, _Layers]:
    """Add the best layer while any gains. Return the gain in log likelihood for each row, and the layers."""
    axes, price, total, layers = np.arange(rows.shape[1]), np.log(independent) / 2 / independent, 0.0, []
    for _ in range(_MOST_LAYERS):
        trials = []
        for layer in (
            *(_Marginals.fitted(rows, is_turned, independent) for is_turned in (False, True)[: 1 + turns]),
            *(_Shear.fitted(rows, order, independent) for order in (axes, axes[::-1])),
        ):
            scores, stretch = layer.applied(rows)
            gain = stretch.mean() + _log_volume(rows) - _log_volume(scores) - price * max(layer.unknowns, 1)
            trials.append((gain, layer, scores))
        gain, layer, scores = max(trials, key=lambda trial: trial[0])
        if not gain > 0:
            break
        total, layers, rows = total + gain, [*layers, layer], scores
    return total, layers


def _covariance(rows: np.ndarray) -> np.ndarray:
    return np.cov(rows.T) + 1e-9 * np.eye(rows.shape[1])


def _log_volume(rows: np.ndarray) -> float:
    """Return the entropy of the normal distribution that fits the rows, less a constant."""
    return float(np.linalg.slogdet(_covariance(rows))[1]) / 2


def _independent_axes(rows: np.ndarray) -> np.ndarray:
    """Return the turn that whitens the rows and leaves them least normal along its axes, by Hyvärinen's FastICA."""
    variances, axes = np.linalg.eigh(_covariance(rows))
    whitening, turn = axes / np.sqrt(variances) @ axes.T, np.eye(rows.shape[1])
    white = (rows - rows.mean(axis=0)) @ whitening
    for _ in range(_TURNS):
        slopes = np.tanh(white @ turn)
        left, _, right = np.linalg.svd(white.T @ slopes / len(rows) - turn * (1 - slopes**2).mean(axis=0))
        turn, before = left @ right, turn
        if np.abs((turn * before).sum(axis=0)).min() > 1 - 1e-6:
            break
    return whitening @ turn
