"""A fit's stable and unstable points, their rates, and the barriers between the wells."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._model.clouds import thinned
from .._model.terms import mean_covariance
from .._text import those_that_hold
from .fields import supported
from .fixed_points import DriftField, Zeros
from .propagation import ends, shifts
from .result import Result
from .summary import plain

_MOST_POINTS = 40
_WORK = 50_000  # draws times the square of the dimension
_DRAWS = (200, 2000)  # at least and at most
_NEUTRAL = 1e-7  # a rate below this share of the largest eigenvalue counts as 0
_SYMMETRIC = 1e-6  # the curl that a gradient may have by rounding, over the norm of its Jacobian
_SAME_D = 0.1  # likewise, of the drift over D, up to which one path stands for all
_LASTING = 0.95  # the share of the drawn equations that must have a point, for it to count as established
_AT_A_WELL = 0.05  # the distance within which a flow has reached a well

Entry = dict[str, Any]


def landscape(fit: Result, time: float | None, states: Sequence[str | None] = (), is_whole: bool = True) -> Entry:
    """Return the points, barriers and notes of these states, or by default of all.

    Unless it `is_whole`, it lacks the slow parts: the intervals, and zeros far from the data.
    """
    points, barriers, notes = [], [], []
    with np.errstate(all="ignore"):
        for state in states or fit._solution.states:
            survey = _Landscape(fit, time, state, is_whole)
            label, lead = ({"state": state}, f"In the state {state}: ") if state else ({}, "")
            points += [entry | label for entry in survey.points]
            barriers += [entry | label for entry in survey.barriers]
            notes += [lead + note for note in survey.notes()]
    if fit._equation.population.variation:
        notes.append("This is for a particle with the median of what varies.")
    if fit._summary["checks"]["goodness_of_fit"]["status"] == "warn":
        notes.append("The model misfits, so another that fits as well may have other points. These describe this one.")
    if barriers:
        notes += fit._noise_notes
    if fit._solution.errors is None:
        notes.append("There are no intervals: see the fit's checks.")
    return plain({"columns": fit._coordinates, "points": points, "barriers": barriers, "notes": notes})


def _rates(jacobians: np.ndarray) -> np.ndarray:
    """Return minus the eigenvalues, with the least stable first. They are NaN where there is no zero."""
    is_known = np.isfinite(jacobians[..., 0, :1])
    return np.where(is_known, np.sort(-np.linalg.eigvals(np.nan_to_num(jacobians)) + 0j), np.nan)


def _unstable_directions(rates: np.ndarray) -> np.ndarray:
    """Count the directions in which a small displacement does not die out: 0 for a well, and 1 for a pass."""
    return np.sum(np.real(rates) <= _NEUTRAL * np.abs(rates).max(axis=-1, keepdims=True), axis=-1)


class _Landscape:
    """The zeros of the drift in one state at one time, each followed through equations drawn from the uncertainty."""

    def __init__(self, fit: Result, time: float | None, state: str | None, is_whole: bool) -> None:
        solution, rows = fit._solution, fit._usual_places
        dimension, best = rows.shape[1], solution.coefficients
        self.fit, self.probes = fit, thinned(rows, 64)
        kind = solution.in_state(rows[:1], state)[0, dimension:]
        self.field = DriftField(solution.equation, best, kind, solution.drift_time(time))
        places = self.field.all_zeros(rows, is_whole)
        self.left_out = max(len(places) - _MOST_POINTS, 0)
        self.places = places[np.sort(np.argsort(np.square(places).sum(axis=1), kind="stable")[:_MOST_POINTS])]
        self.jacobians = self.field.jacobians(self.places) if len(places) else np.zeros((0, dimension, dimension))
        self.rates = _rates(self.jacobians)
        self.unstable = _unstable_directions(self.rates)
        count = int(np.clip(_WORK // dimension**2, *_DRAWS)) // 2 * 2
        self.equations = [best + shift for shift in shifts(solution, count)] if is_whole else []
        indices = range(len(self.places))
        self.followed = [[self._followed(index, draws) for draws in self.equations] for index in indices]
        self.points = [self._point(index) for index in indices]
        self.barriers = list(self._barriers()) if self.points and self._has_potential else []

    def _followed(self, index: int, draws: np.ndarray) -> Zeros:
        """Find this zero under each drawn equation. It has vanished where the search ends at another one."""
        zeros = self.field.zeros(draws, np.tile(self.places[index], (len(draws), 1)))
        is_lost = self.field.gaps(zeros.places[:, None], self.places).argmin(axis=1) != index
        is_lost |= np.linalg.det(zeros.jacobians) * np.linalg.det(self.jacobians[index]) < 0
        zeros.places[is_lost] = zeros.jacobians[is_lost] = np.nan
        return zeros

    def _intervals(self, value: np.ndarray, drawn: list[np.ndarray], prefix: str = "") -> Entry:
        intervals = ends(value, drawn)
        if not self.fit._is_audited:
            intervals = intervals._replace(wide_low=np.nan * value, wide_high=np.nan * value)
        return {prefix + name: end for name, end in intervals._asdict().items()}

    def _is_supported(self, z: np.ndarray) -> bool:
        return bool(supported(self.fit._solution, self.fit._states, self.field.equation.scaling.to_x(z)).all())

    def _point(self, index: int) -> Entry:
        """Describe one zero. Its `probability` is the share of the drawn equations that have it, of the same kind.

        That is the least such share under any artefact that the audit cannot rule out.
        """
        scaling, place, unstable = self.field.equation.scaling, self.places[index], self.unstable[index]
        position, rates = scaling.to_x(place), self.rates[index] / scaling.duration
        drawn = [_rates(zeros.jacobians) / scaling.duration for zeros in self.followed[index]]
        shares = [np.mean(np.isfinite(own[:, 0]) & (_unstable_directions(own) == unstable)) for own in drawn]
        return {
            "kind": "stable" if not unstable else "unstable" if unstable == len(place) else "saddle",
            "position": position,
            **self._intervals(position, [scaling.to_x(zeros.places) for zeros in self.followed[index]]),
            "rates": rates.real,
            **self._intervals(rates.real, [draws.real for draws in drawn], "rates_"),
            "frequencies": np.abs(rates.imag),
            "probability": min(shares, default=np.nan),
            "supported": self._is_supported(place[None]),
        }

    def _is_gradient(self, weights: np.ndarray, tolerance: float) -> bool:
        """Whether the drift times these weights has a symmetric Jacobian. A formula may, without saying so."""
        jacobians = np.nan_to_num(weights[:, None] * self.field.jacobians(self.probes))
        return bool(np.linalg.norm(jacobians - jacobians.mT) <= tolerance * np.linalg.norm(jacobians))

    @cached_property
    def _has_potential(self) -> bool:
        return self._is_gradient(self.field.equation.scaling.scale**2, _SYMMETRIC)

    @cached_property
    def _obeys_arrhenius(self) -> bool:
        """Whether exp(-barrier/D) sets the rate of escape, with one D."""
        equation = self.field.equation
        if equation.has_jumps or equation.dimension == 1:
            return not equation.has_jumps
        covariance = mean_covariance(equation, self.field.best, self.probes, np.full(len(self.probes), self.field.time))
        variances = np.diag(covariance)
        correlations = covariance / np.sqrt(np.outer(variances, variances)) - np.eye(len(variances))
        is_diagonal = np.abs(correlations).max() < _SAME_D
        return bool(is_diagonal and not equation.brownian.varies and self._is_gradient(1 / variances, _SAME_D))

    def _sides(self, top: int) -> Iterator[tuple[int, np.ndarray] | None]:
        """Yield the well on each side of a pass, if there is one, with the whole periods that lie between them."""
        field, wells = self.field, np.flatnonzero(self.unstable == 0).tolist()
        if field.equation.dimension == 1 and not field.equation.population.has_wall("periodic"):
            # On a line the zeros are in order.
            yield from ((side, np.zeros(1)) if side in wells else None for side in (top - 1, top + 1))
            return
        values, vectors = np.linalg.eig(self.jacobians[top])
        downhill = np.real(vectors[:, np.real(values).argmax()])
        slowest = np.abs(np.real(self.rates[[top, *wells]])).min()
        for end in field.flowed(self.places[top] + 1e-2 * np.array([-downhill, downhill]), 30 / slowest):
            well = next((well for well in wells if field.gaps(end, self.places[well]) < _AT_A_WELL), None)
            yield None if well is None else (well, field.zeros(field.best, end[None]).places[0] - self.places[well])

    def _barriers(self) -> Iterator[Entry]:
        """Yield a barrier for each well that lies beside a pass."""
        for top in np.flatnonzero(self.unstable == 1).tolist():
            sides = list(self._sides(top))
            for side, other in (sides, sides[::-1]):
                if side:
                    yield self._barrier(*side, top, other and other[0])

    def _barrier(self, well: int, turns: np.ndarray, top: int, beyond: int | None) -> Entry:
        """Describe the climb from a well, moved by whole `turns` of any period, to a pass."""
        field, places, to_x = self.field, self.places, self.field.equation.scaling.to_x
        height, over_d = field.work(field.best, places[[well]] + turns, places[[top]])[0]
        over_d = over_d if self._obeys_arrhenius else np.nan * over_d
        # Where the well or the pass has vanished, so has the barrier.
        drawn = [
            np.nan_to_num(field.work(draws, bottoms.places + turns, tops.places))
            for draws, bottoms, tops in zip(self.equations, self.followed[well], self.followed[top], strict=True)
        ]
        return {
            "from": to_x(places[well]),
            "to": None if beyond is None else to_x(places[beyond]),
            "over": to_x(places[top]),
            "value": height,
            **self._intervals(height, [works[:, 0] for works in drawn]),
            "over_D": over_d,
            **self._intervals(over_d, [works[:, 1] for works in drawn], "over_D_"),
            "supported": self._is_supported(np.linspace(places[well] + turns, places[top], 9)),
        }

    def notes(self) -> list[str]:
        """Say what the points and barriers rest on, and what is missing."""
        unsure = sum(point["probability"] < _LASTING for point in self.points)
        far = sum(not entry["supported"] for entry in self.points + self.barriers)
        sentences = {
            "The drift has no isolated zero near the data.": not self.points,
            f"{self.left_out} more zeros, further from the data's centre, are left out.": self.left_out,
            "The drift is no gradient, so it has no potential and no barriers. `passage` gives waiting times all the "
            "same.": self.points and not self._has_potential,
            "With this noise no single D sets the rate of escape, so no barrier is given over D. `passage` gives "
            "waiting times.": self.barriers and not self._obeys_arrhenius,
            f"{far} of these rest on a region without data, and so on the model's form alone.": far,
            f"{unsure} of the points may be absent, or of another kind: see their probability.": unsure,
        }
        return those_that_hold(sentences)
