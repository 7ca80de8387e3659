"""The efficient scores of artefacts: what the data say of a small change to the experiment, with all else refitted.

Let the whitened residuals have the Jacobian J in the unknowns, with the prior precision P, and A in some artefacts. The
fit takes up as much of an artefact as it can by moving -(JᵀJ + P)⁻¹JᵀA. What is left of A has the efficient score and
its information. Those come from the columns that are left, and not from a difference of matrices, since they must keep
their precision where next to nothing is left.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from ..artefacts import Artefact, Delay, EfficientScore, Spread, Warp
from ..conditions import Part
from ..matrices import triangle_of
from .criterion import ArtefactSlopes, Criterion
from .curvature import Curvature
from .total import Total


def efficient_scores(total: Total, groups: Sequence[Sequence[Artefact]]) -> list[EfficientScore]:
    """Return the score of each group of artefacts, if only that group is added to the model."""
    artefacts = [artefact for group in groups for artefact in group]
    felt = [_felt_by(part, artefacts) for part in total.start.parts]
    slopes = total.each(_in_shared_coordinates, own=[list(own.values()) for own in felt])
    point, count = total.point, len(total.point.position)
    # The place of each criterion's columns, among the sum's coordinates and then all the artefacts.
    columns = [
        np.append(places, count + np.array(list(own), int)) for places, own in zip(total.places, felt, strict=True)
    ]

    gradient = np.pad(point.penalty * point.position, (0, len(artefacts)))
    cross = np.zeros((count, count + len(artefacts)))  # Jᵀ[J, A]
    spurious = np.zeros((count, count))
    for own, places, where in zip(slopes, total.places, columns, strict=True):
        shared = slice(len(places))
        gradient[where] += own.gradient
        cross[np.ix_(places, where)] += own.jacobian[:, shared].T @ own.jacobian
        spurious[np.ix_(places, places)] += own.noise[:, shared].T @ own.noise[:, shared]
    loose, is_simulated = np.flatnonzero(point.is_loose), any(len(own.noise) for own in slopes)
    curvature = Curvature(cross[np.ix_(loose, loose)], spurious[np.ix_(loose, loose)] if is_simulated else None)
    moves = np.zeros((count, len(artefacts)))
    moves[loose] = -curvature.spectrum(point.penalty[loose]).solve(cross[loose, count:])
    # The misfit that has widened the weights may be this very artefact, so that widening is taken back.
    sharper = np.mean([own.dispersion for own in slopes])

    scores = []
    for begin, end in pairwise(accumulate(map(len, groups), initial=0)):
        # Each column is one artefact, with the move of the fit that goes with it.
        directions = np.vstack([moves[:, begin:end], np.eye(len(artefacts), end - begin, -begin)])
        information = directions[:count].T * point.penalty @ directions[:count]
        noise = np.zeros_like(information)
        for own, where in zip(slopes, columns, strict=True):
            left, left_noise = own.jacobian @ directions[where], own.noise @ directions[where]
            information += left.T @ left
            noise += left_noise.T @ left_noise
        score = -gradient @ directions
        if is_simulated:
            score, information = _real_part(score, information, noise)
        of_coefficients = point.coordinates.basis @ directions[: point.coordinates.size]
        scores.append(EfficientScore(sharper * score, sharper * information, of_coefficients))
    return scores


def _felt_by(part: Part, artefacts: Sequence[Artefact]) -> dict[int, Artefact]:
    """Return the artefacts that act on one condition, in its own terms and by their places."""
    felt = {}
    for place, artefact in enumerate(artefacts):
        if isinstance(artefact, Warp | Delay):
            artefact = replace(artefact, weights=part.on_own_snapshots(artefact.weights))
            if not artefact.weights.any():
                continue
        elif isinstance(artefact, Spread):
            artefact = replace(artefact, slope=part.moves(artefact.slope), bend=part.moves(artefact.bend))
        felt[place] = artefact
    return felt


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


def _real_part(score: np.ndarray, apparent: np.ndarray, spurious: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the score and the information that are left without the noise of simulated derivatives."""
    if not np.isfinite(apparent).all():
        return score, apparent
    spectrum = Curvature(apparent + np.diag(1e-9 * np.diag(apparent) + 1e-9), spurious).spectrum(0 * score)
    duals, real = spectrum.duals, spectrum.real
    return duals * real @ (score @ spectrum.directions), duals * real**2 @ duals.T
