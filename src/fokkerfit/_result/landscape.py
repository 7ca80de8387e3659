"""A fit's stable and unstable points, their rates, and the barriers between the wells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._model.clouds import thinned
from .._model.terms import mean_covariance
from .fields import supported
from .fixed_points import DriftField, Zeros
from .propagation import ends, shifts
from .result import Result
from .summary import plain

_MOST_POINTS = 40
_WORK = 50_000  # draws times the square of the dimension
_DRAWS = (200, 2000)
_NEUTRAL = 1e-7  # of a rate, over the largest eigenvalue
_SYMMETRIC = 1e-6  # the curl of a gradient, over its slopes
_SAME_D = 0.1  # the curl of the drift over D, likewise, up to which one line stands for all
_LASTING = 0.95  # the share of the equations that must have a point, for it to count as established
_LEFT_FOR = 0.05  # a flow has reached a well within this distance

Entry = dict[str, Any]


def landscape(fit: Result, time: float | None, states: Sequence[str | None] = (), is_whole: bool = True) -> Entry:
    """By default for every state. Unless it `is_whole`, it lacks the slow parts: intervals, and far zeros."""
    found: Entry = {"columns": fit._coordinates, "points": [], "barriers": [], "notes": []}
    with np.errstate(all="ignore"):
        for state in states or fit.model.states or [None]:
            survey = _Landscape.of(fit, time, state, is_whole)
            points, barriers = list(survey.points()), list(survey.barriers())
            found["points"] += [entry | ({"state": state} if state else {}) for entry in points]
            found["barriers"] += [entry | ({"state": state} if state else {}) for entry in barriers]
            found["notes"] += [
                f"In the state {state}: " * bool(state) + each for each in survey.notes(points, barriers)
            ]
    found["notes"] += ["This is for a particle with the median of what varies."] * bool(fit.model.vary)
    found["notes"] += ["There are no intervals: see the fit's checks."] * (fit._solution.errors is None)
    return plain(found)


def usual_places(fit: Result) -> np.ndarray:
    """Scaled rows that show where the particles were. Only the model knows that of a hidden coordinate."""
    solution, rng = fit._solution, np.random.default_rng(0)
    equation = solution.equation
    if not equation.population.hidden:
        return equation.scaling.to_z(np.concatenate(fit._states.rows))
    densities = solution.densities(np.linspace(solution.law.earliest, 1, 8))
    return np.concatenate([each.sample(500, rng)[:, : equation.dimension] for each in densities])


def _rates(jacobians: np.ndarray) -> np.ndarray:
    """Minus the eigenvalues, with the least stable first. NaN where there is no zero."""
    is_known = np.isfinite(jacobians[..., 0, :1])
    return np.where(is_known, np.sort(-np.linalg.eigvals(np.nan_to_num(jacobians)) + 0j), np.nan)


def _growing(rates: np.ndarray) -> np.ndarray:
    """In how many directions a small displacement does not die out."""
    return np.sum(np.real(rates) <= _NEUTRAL * np.abs(rates).max(axis=-1, keepdims=True), axis=-1)


@dataclass(frozen=True)
class _Landscape:
    fit: Result
    field: DriftField
    rows: np.ndarray
    zeros: Zeros
    left_out: int
    equations: list[np.ndarray]  # drawn coefficients, as for `ends`

    @staticmethod
    def of(fit: Result, time: float | None, state: str | None, is_whole: bool) -> "_Landscape":
        solution, rows = fit._solution, usual_places(fit)
        dimension, best = rows.shape[1], solution.coefficients
        kind = solution.in_state(rows[:1], state)[0, dimension:]
        field = DriftField(solution.equation, best, kind, np.float64(solution.drift_time(time)))
        places = field.all_zeros(rows, is_whole)
        kept = places[np.sort(np.argsort(np.square(places).sum(axis=1), kind="stable")[:_MOST_POINTS])]
        zeros = Zeros(kept, field.jacobians(kept) if len(kept) else np.zeros((0, dimension, dimension)))
        count = int(np.clip(_WORK // dimension**2, *_DRAWS)) // 2 * 2
        drawn = [best + each for each in shifts(solution, count)] if is_whole else []
        return _Landscape(fit, field, rows, zeros, len(places) - len(kept), drawn)

    @cached_property
    def _followed(self) -> list[list[Zeros]]:
        """Each zero, in each set of equations. It has vanished where the search ends nearer to another one."""
        field, places, found = self.field, self.zeros.places, []
        for index, place in enumerate(places):
            found.append([field.zeros(each, np.tile(place, (len(each), 1))) for each in self.equations])
            for zeros in found[-1]:
                is_lost = field.gaps(zeros.places[:, None], places).argmin(axis=1) != index
                is_lost |= np.linalg.det(zeros.jacobians) * np.linalg.det(self.zeros.jacobians[index]) < 0
                zeros.places[is_lost] = zeros.jacobians[is_lost] = np.nan
        return found

    def _with_ends(self, value: np.ndarray, drawn: list[np.ndarray], name: str = "") -> Entry:
        found = ends(value, drawn)._asdict()
        if "audit" not in self.fit._summary:
            found |= dict.fromkeys(("wide_low", "wide_high"), np.nan * value)
        return {f"{name}_{end}" if name else end: each for end, each in found.items()}

    def _is_supported(self, z: np.ndarray) -> bool:
        solution = self.fit._solution
        return bool(supported(solution, self.fit._states, solution.equation.scaling.to_x(z)).all())

    def points(self) -> Iterator[Entry]:
        scaling = self.field.equation.scaling
        for place, jacobian, followed in zip(*self.zeros, self._followed, strict=True):
            rates, drawn = _rates(jacobian), [_rates(each.jacobians) for each in followed]
            growing, position = _growing(rates), scaling.to_x(place)
            yield {
                "kind": "stable" if not growing else "unstable" if growing == len(place) else "saddle",
                "position": position,
                **self._with_ends(position, [scaling.to_x(each.places) for each in followed]),
                "rates": np.real(rates) / scaling.duration,
                **self._with_ends(
                    np.real(rates) / scaling.duration, [np.real(r) / scaling.duration for r in drawn], "rates"
                ),
                "frequencies": np.abs(np.imag(rates)) / scaling.duration,
                "probability": np.mean(np.isfinite(drawn[0][:, 0]) & (_growing(drawn[0]) == growing))
                if drawn
                else None,
                "supported": self._is_supported(place[None]),
            }

    def _is_gradient(self, weights: np.ndarray, tolerance: float) -> bool:
        """Whether the drift is, with each axis's part multiplied by its weight. By trial, since formulas may be."""
        slopes = np.nan_to_num(weights[:, None] * self.field.jacobians(thinned(self.rows, 64)))
        return bool(np.linalg.norm(slopes - slopes.mT) <= tolerance * np.linalg.norm(slopes))

    @cached_property
    def _has_potential(self) -> bool:
        return self._is_gradient(self.field.equation.scaling.scale**2, _SYMMETRIC)

    @cached_property
    def _has_one_d(self) -> bool:
        """Whether exp(-barrier/D) sets the rate of escape."""
        equation, rows = self.field.equation, thinned(self.rows, 64)
        if equation.has_jumps or equation.dimension == 1:
            return not equation.has_jumps
        covariance = mean_covariance(equation, self.field.best, rows, np.full(len(rows), self.field.time))
        variances = np.diag(covariance)
        is_diagonal = (
            np.abs(covariance / np.sqrt(np.outer(variances, variances)) - np.eye(len(variances))).max() < _SAME_D
        )
        return bool(is_diagonal and not equation.brownian.varies and self._is_gradient(1 / variances, _SAME_D))

    def _sides(self, top: int) -> list[tuple[int, np.ndarray] | None]:
        """The well on each side of a pass, with the whole periods that lie between them."""
        field, (places, jacobians) = self.field, self.zeros
        values, vectors = np.linalg.eig(jacobians[top])
        direction, wells = (
            np.real(vectors[:, np.real(values).argmax()]),
            np.flatnonzero(_growing(_rates(jacobians)) == 0),
        )
        if len(direction) == 1 and not field.equation.population.has_wall("periodic"):
            # On a line the zeros are in order.
            return [(each, 0 * direction) if each in wells else None for each in (top - 1, top + 1)]
        slowest = np.abs(np.real(_rates(jacobians[[top, *wells]]))).min()
        found = []
        for end in field.flowed(places[top] + 1e-2 * np.array([-direction, direction]), 30 / slowest):
            well = next((int(each) for each in wells if field.gaps(end, places[each]) < _LEFT_FOR), None)
            found.append(None if well is None else (well, field.zeros(field.best, end[None]).places[0] - places[well]))
        return found

    def barriers(self) -> Iterator[Entry]:
        if not (len(self.zeros.places) and self._has_potential):
            return
        for top in np.flatnonzero(_growing(_rates(self.zeros.jacobians)) == 1).tolist():
            sides = self._sides(top)
            for side, other in (sides, sides[::-1]):
                if side:
                    yield self._barrier(*side, top, other and other[0])

    def _barrier(self, well: int, turns: np.ndarray, top: int, beyond: int | None) -> Entry:
        field, places, to_x = self.field, self.zeros.places, self.field.equation.scaling.to_x
        value = field.work(field.best, places[[well]] + turns, places[[top]])[0]
        triples = zip(self.equations, self._followed[well], self._followed[top], strict=True)
        # Where the well or the pass has vanished, so has the barrier.
        drawn = [np.nan_to_num(field.work(each, low.places + turns, high.places)) for each, low, high in triples]
        known = 1.0 if self._has_one_d else np.nan
        return {
            "from": to_x(places[well]),
            "to": None if beyond is None else to_x(places[beyond]),
            "over": to_x(places[top]),
            "value": value[0],
            **self._with_ends(value[0], [each[:, 0] for each in drawn]),
            "over_D": known * value[1],
            **self._with_ends(known * value[1], [each[:, 1] for each in drawn], "over_D"),
            "supported": self._is_supported(np.linspace(places[well] + turns, places[top], 9)),
        }

    def notes(self, points: list[Entry], barriers: list[Entry]) -> list[str]:
        unsure = sum(point["probability"] is not None and point["probability"] < _LASTING for point in points)
        far = sum(not entry["supported"] for entry in points + barriers)
        sentences = {
            "The drift has no isolated zero near the data.": not points,
            f"{self.left_out} more zeros, further from the data's centre, are left out.": self.left_out,
            "The drift is no gradient, so it has no potential and no barriers. `passage` gives waiting times all the "
            "same.": points and not self._has_potential,
            "With this noise no single D sets the rate of escape, so no barrier is given over D. `passage` gives "
            "waiting times.": barriers and not self._has_one_d,
            f"{far} of these rest on a region without data, where only the model's form vouches for them.": far,
            f"{unsure} of the points may be absent, or of another kind: see their probability.": unsure,
        }
        return [text for text, holds in sentences.items() if holds]
