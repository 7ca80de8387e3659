"""The efficient scores of artefacts: what the data say of a small change to the experiment, with all else refitted.

Let the whitened residuals have the Jacobian J in the unknowns, with the prior precision P, and A in some artefacts. The
fit takes up as much of an artefact as it can by moving -(JᵀJ + P)⁻¹JᵀA. What is left of A has the efficient score and
its information. Those come from the columns that are left, and not from a difference of matrices, since they must keep
their precision where next to nothing is left.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..artefacts import Artefact, EfficientScore, OfSnapshots, Spread
from ..conditions import Part
from ..matrices import covariance_root, triangle_of
from .criterion import ArtefactSlopes, Criterion
from .curvature import Curvature
from .total import Total


class Scores:
    """The efficient scores of some artefacts. A question about a few of them names those by their places."""

    def __init__(self, total: Total, artefacts: Sequence[Artefact]) -> None:
        felt = _felt(total.start.parts, artefacts)
        self._slopes = slopes = total.each(_in_shared_coordinates, own=[list(own.values()) for own in felt])
        self._point = point = total.point
        self._left: dict[bytes, tuple[np.ndarray, np.ndarray | None]] = {}
        self._places, self._felt = total.places, [np.array(list(own), int) for own in felt]

        count = len(point.position)
        gradient, of_artefacts = point.penalty * point.position, np.zeros(len(artefacts))
        information, spurious = np.zeros((2, count, count))  # JᵀJ, and the part of it that is noise
        cross = np.zeros((count, len(artefacts)))  # JᵀA
        for own, places, where in zip(slopes, self._places, self._felt, strict=True):
            shared = len(places)
            gradient[places] += own.gradient[:shared]
            of_artefacts[where] += own.gradient[shared:]
            products = own.jacobian[:, :shared].T @ own.jacobian
            information[np.ix_(places, places)] += products[:, :shared]
            cross[np.ix_(places, where)] += products[:, shared:]
            spurious[np.ix_(places, places)] += own.noise[:, :shared].T @ own.noise[:, :shared]
        self._is_simulated, loose = any(len(own.noise) for own in slopes), np.ix_(point.is_loose, point.is_loose)
        curvature = Curvature(information[loose], spurious[loose] if self._is_simulated else None)
        self._spectrum, self._information = curvature.spectrum(point.penalty[point.is_loose]), information[loose]
        self._moves = np.zeros_like(cross)
        self._moves[point.is_loose] = -self._spectrum.solve(cross[point.is_loose])
        self._score = -of_artefacts - gradient @ self._moves
        # The misfit that has widened the weights may be this very artefact, so that widening is taken back.
        self.dispersion = float(np.mean([own.dispersion for own in slopes]))

    def moves(self, which: np.ndarray) -> np.ndarray:
        """Return how the coefficients change once a size of 1 of each of these artefacts is allowed for."""
        coordinates = self._point.coordinates
        return coordinates.basis @ self._moves[: coordinates.size, which]

    @property
    def noise_errors(self) -> np.ndarray:
        """Independent errors of the coefficients from the residuals' counting error, without those of any prior."""
        point, root = self._point, covariance_root(self._information / self.dispersion)
        moves = np.zeros((len(point.position), len(root)))
        moves[point.is_loose] = self._spectrum.solve(root)
        return point.coordinates.basis @ moves[: point.coordinates.size]

    def of(self, which: np.ndarray) -> EfficientScore:
        """Return the score of these artefacts, if only they are added to the model."""
        left, shrinkage = self._left_of(which)
        score = self._score[which] if shrinkage is None else self._score[which] @ shrinkage
        return EfficientScore(self.dispersion * score, self.dispersion * left.T @ left, self.moves(which))

    def cross(self, which: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return what a size of 1 of each of the `others` adds to the score of each of these artefacts."""
        return self.dispersion * self._left_of(which)[0].T @ self._left_of(others)[0]

    def _left_of(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return what the refit leaves of these artefacts, as columns, and any shrinkage that has been applied."""
        if which.tobytes() not in self._left:
            has_prior = self._point.penalty > 0
            rows, noises = [np.sqrt(self._point.penalty[has_prior, None]) * self._moves[np.ix_(has_prior, which)]], []
            for own, places, felt in zip(self._slopes, self._places, self._felt, strict=True):
                # Each column is one artefact, with the move of the fit that goes with it.
                directions = np.vstack([self._moves[np.ix_(places, which)], felt[:, None] == which])
                rows.append(own.jacobian @ directions)
                noises.append(own.noise @ directions)
            left, noise, shrinkage = np.vstack(rows), np.vstack(noises), None
            if self._is_simulated and np.isfinite(left).all():
                shrinkage = _to_real_part(left.T @ left, noise.T @ noise)
                left = left @ shrinkage
            self._left[which.tobytes()] = left, shrinkage
        return self._left[which.tobytes()]


def _felt(parts: Sequence[Part], artefacts: Sequence[Artefact]) -> list[dict[int, Artefact]]:
    """Return the artefacts that act on each condition, in its own terms and by their places."""
    everywhere = np.ones(sum(len(part.snapshots) for part in parts))
    weights = np.column_stack([own.weights if isinstance(own, OfSnapshots) else everywhere for own in artefacts])

    def felt_by(part: Part) -> Iterator[tuple[int, Artefact]]:
        own = part.on_own_snapshots(weights)
        for place in np.flatnonzero(own.any(axis=0)).tolist():
            artefact = artefacts[place]
            if isinstance(artefact, OfSnapshots):
                artefact = replace(artefact, weights=own[:, place])
            elif isinstance(artefact, Spread):
                artefact = replace(artefact, slope=part.moves(artefact.slope), bend=part.moves(artefact.bend))
            yield place, artefact

    return [dict(felt_by(part)) for part in parts]


def _in_shared_coordinates(criterion: Criterion, artefacts: Sequence[Artefact]) -> ArtefactSlopes:
    """Return a criterion's slopes with its private unknowns refitted, and with no more rows than they need."""
    slopes = criterion.slopes_along(artefacts)
    if criterion.is_alone:
        return slopes
    private = np.arange(criterion.shared, len(criterion.point.position))
    penalty, jacobian = criterion.point.penalty[private], slopes.jacobian
    lift = np.delete(np.eye(len(slopes.gradient)), private, axis=1)
    spectrum = Curvature(jacobian[:, private].T @ jacobian[:, private]).spectrum(penalty)
    lift[private] = -spectrum.solve(jacobian[:, private].T @ jacobian @ lift)
    gradient = slopes.gradient @ lift + penalty * criterion.point.position[private] @ lift[private]
    left = np.vstack([jacobian @ lift, np.sqrt(penalty)[:, None] * lift[private]])
    return ArtefactSlopes(gradient, triangle_of(left), triangle_of(slopes.noise @ lift), slopes.dispersion)


def _to_real_part(apparent: np.ndarray, spurious: np.ndarray) -> np.ndarray:
    """Return the matrix that shrinks simulated derivatives, in each direction by the share that is not their noise."""
    spectrum = Curvature(apparent + np.diag(1e-9 * np.diag(apparent) + 1e-9), spurious).spectrum(
        np.zeros(len(apparent))
    )
    return spectrum.directions * spectrum.real @ spectrum.duals.T
