"""Times that promise small errors: by Fisher's information on a mesh, and otherwise from a family of schedules."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ..._infer.grid.information import snapshot_information
from ..._infer.matrices import inverse
from ..._infer.methods import GRID
from ..._infer.plan import plan_for
from ..._infer.problem import Problem
from .trial import Trial

_CANDIDATES = {1: 24, 2: 12}  # even times, by dimension; and a few more near the start
_EARLY = 5
_ROWS = 2000  # of each, which lay out the mesh
_MARGIN = 0.95  # each error must promise this share of the even design's, since a fit's own varies by a few percent
_LADDERS = (4.5, 2.6, 1.4)  # the factors by which gaps grow
_QUARTER_TURN = np.pi / 2


def even_times(count: int, span: tuple[float, float], after_start: bool) -> np.ndarray:
    """A snapshot at a start whose law is known would say nothing."""
    return np.linspace(*span, count + after_start)[int(after_start) :]


def proposals(
    trial: Trial, even: np.ndarray, span: tuple[float, float], targets: list[str]
) -> Iterator[list[np.ndarray]]:
    """In rounds. The later ones give up precision for short gaps, across which a fit's search finds its way."""
    (begin, end), skipped, count = span, int(even[0] > span[0]), len(even)
    pilot = trial.problem(even, _ROWS)
    turning, travel = _paces(pilot, trial.coefficients(pilot))
    longest, shares = _QUARTER_TURN / max(turning, 1e-300), np.linspace(0, 1, count + skipped)

    def valid(schedules: list[np.ndarray]) -> list[np.ndarray]:
        return [own for times in schedules if len(own := _rounded(times[skipped:], span)) == count]

    if plan_for([pilot], "auto").exact == GRID and not pilot.has_effects:
        steps = max(_CANDIDATES[pilot.dimension], 2 * count)
        early = min(longest, (end - begin) / steps) * np.geomspace(1 / 8, 1, _EARLY)[pilot.dimension - 1 :]
        others = _rounded(begin + np.append(early, (end - begin) * np.linspace(0, 1, steps + 1)[skipped:] ** 1.5), span)
        times = np.union1d(even, others[np.abs(others[:, None] - even).min(axis=1) > 1e-3 * (end - begin)])
        trial.progress(f"design: weighing {len(times)} times")
        yield _exchanged(trial, times, even, begin, longest, targets)
    else:
        family = [(end - begin) * reach * shares**power for reach, power in product((1, 0.5, 0.25), (1.5, 2.2))]
        # The first gap pins the speed of any turning, so that the later ones cannot hide whole turns.
        yield valid([begin + np.where(shares == shares[1], np.minimum(each, longest), each) for each in family])
    first = min(longest, 1 / max(travel, 1e-300), (end - begin) / count)
    for growth in _LADDERS:
        offsets = np.append(0, np.cumsum(first * growth ** np.arange(len(shares) - 1)))
        yield valid([begin + offsets * min((end - begin) / offsets[-1], 1)])


def _rounded(times: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """To two digits after the span's start, as one would write them in a protocol."""
    offsets = np.array([float(f"{time - span[0]:.2g}") for time in times])
    return np.unique(np.where(np.isclose(times, span[1], 1e-12, 0), span[1], np.minimum(span[0] + offsets, span[1])))


def _paces(problem: Problem, coefficients: np.ndarray) -> tuple[float, float]:
    """In a unit of the user's time: the radians by which the cloud turns, and the widths that it first travels."""
    (places, times), equation = problem.data.probes(), problem.equation
    here = equation.velocities(coefficients, places, times)
    nudged = [equation.velocities(coefficients, places + 1e-6 * unit, times) for unit in np.eye(problem.dimension)]
    spins = np.abs(np.linalg.eigvals(np.nan_to_num(np.stack(nudged, axis=2) - here[..., None]) / 1e-6).imag).max(axis=1)
    periods = np.where(equation.bounds.of_kind("periodic")[0], np.ptp(equation.bounds.places, axis=0), np.inf)
    around = 2 * np.pi * np.abs(here / periods).max(axis=1)
    travel = np.linalg.norm(np.median(here[times == times[0]], axis=0) / problem.data.widths[0])
    turning, duration = np.nanmedian(np.maximum(spins, around)), equation.scaling.duration
    return float(turning / duration), float(travel / duration)


def _exchanged(
    trial: Trial, times: np.ndarray, even: np.ndarray, begin: float, longest: float, targets: list[str]
) -> list[np.ndarray]:
    """Fedorov's exchange: of the mean logarithm of the errors, with none above the even design's; and of the worst."""
    problem = replace(trial, has_sizes=False).problem(times, _ROWS)
    best = trial.coefficients(problem)
    each, prior, basis = snapshot_information(problem, best, trial.rows)
    rows = [problem.parameter_map.names.index(name) for name in targets]
    slopes = problem.parameter_map.jacobian(best)[rows] @ basis

    def log_errors(chosen: list[int]) -> np.ndarray:
        return np.log(np.sum(slopes @ inverse(prior + each[chosen].sum(axis=0)) * slopes, axis=1).clip(1e-300)) / 2

    first = np.searchsorted(times, even).tolist()
    baseline, held = log_errors(first), int(even[0] == begin)

    def cost(chosen: list[int], is_cautious: bool) -> float:
        gains, gaps = log_errors(chosen) - baseline, np.diff(np.union1d(begin, times[chosen]))
        excess = np.sum((gains - np.log(_MARGIN)).clip(0))
        return (gains.max() + 0.1 * gains.mean() if is_cautious else gains.mean() + 10 * excess) + 100 * (
            gaps.min() > longest
        )

    found = []
    for is_cautious in (False, True):
        ends = []
        for chosen in (first, [*first[:held], *np.linspace(1, len(times) // 2, len(even) - held).astype(int).tolist()]):
            while True:
                swaps = product(range(held, len(even)), sorted(set(range(held, len(times))) - set(chosen)))
                others = ([*chosen[:slot], new, *chosen[slot + 1 :]] for slot, new in swaps)
                if (better := min([chosen, *others], key=lambda own, c=is_cautious: cost(own, c))) is chosen:
                    break
                chosen = better
            ends.append(chosen)
        found.append(tuple(sorted(min(ends, key=lambda own, c=is_cautious: cost(own, c)))))
    return [times[list(chosen)] for chosen in dict.fromkeys(found) if len(set(chosen)) == len(even)]
