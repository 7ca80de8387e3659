"""Times that promise small errors: by Fisher's information where the method has it, or from a family of schedules."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ..._infer.conditions import parts_of
from ..._infer.matrices import inverse
from ..._infer.plan import Plan, plan_for
from ..._infer.problem import Problem
from .trial import Trial

Span = tuple[float, float]

_CANDIDATES = {1: 24, 2: 12}  # times to choose among, by dimension
_EARLY = 5  # further ones near the start
_ROWS = 2000  # of each snapshot, which lay out the mesh
_MARGIN = 0.95  # each error must promise this share of the even design's, since a fit's own varies by a few percent
_GAP_GROWTHS = (4.5, 2.6, 1.4)  # the factors by which the gaps grow, in the schedules of last resort


def even_times(count: int, span: Span, after_start: bool) -> np.ndarray:
    """Return evenly spaced times. They skip the start if its distribution is known, since that would say nothing."""
    return np.linspace(*span, count + after_start)[int(after_start) :]


def proposals(trial: Trial, even: np.ndarray, span: Span, targets: list[str]) -> Iterator[list[np.ndarray]]:
    """Yield rounds of schedules to try.

    The first round aims at precision. The later ones give that up for short gaps, across which a search finds its way.
    """
    begin, end = span
    skipped = int(even[0] > begin)
    pilot = trial.problem(even, _ROWS)
    truth = trial.coefficients(pilot)
    turning, travel = np.max([_paces(part.problem, part.coefficients(truth)) for part in parts_of(pilot)], axis=0)
    # A gap within a quarter turn pins the speed of any rotation, so that the longer gaps cannot hide whole turns.
    quarter_turn = np.pi / 2 / max(turning, 1e-300)
    shares = np.linspace(0, 1, len(even) + skipped)

    def schedules(*offsets: np.ndarray) -> list[np.ndarray]:
        rounded = (_rounded(begin + row[skipped:], span) for row in offsets)
        return [times for times in rounded if len(times) == len(even)]

    plan = plan_for([pilot], "auto")
    if plan.has_information(pilot):
        steps = max(_CANDIDATES[pilot.dimension], 2 * len(even))
        early = min(quarter_turn, (end - begin) / steps) * np.geomspace(1 / 8, 1, _EARLY)[pilot.dimension - 1 :]
        others = _rounded(begin + np.append(early, (end - begin) * np.linspace(0, 1, steps + 1)[skipped:] ** 1.5), span)
        candidates = np.union1d(even, others[np.abs(others[:, None] - even).min(axis=1) > 1e-3 * (end - begin)])
        trial.progress(f"design: weighing {len(candidates)} times")
        yield _most_informative(trial, plan, candidates, even, begin, quarter_turn, targets)
    else:
        family = np.array([(end - begin) * reach * shares**power for reach in (1, 0.5, 0.25) for power in (1.5, 2.2)])
        family[:, 1] = family[:, 1].clip(max=quarter_turn)
        yield schedules(*family)
    first_gap = min(quarter_turn, 1 / max(travel, 1e-300), (end - begin) / len(even))
    for growth in _GAP_GROWTHS:
        offsets = np.append(0, np.cumsum(first_gap * growth ** np.arange(len(shares) - 1)))
        yield schedules(offsets * min((end - begin) / offsets[-1], 1))


def _rounded(times: np.ndarray, span: Span) -> np.ndarray:
    """Round the times since the span's start to two digits, as one would write them in a protocol."""
    offsets = np.array([float(f"{time - span[0]:.2g}") for time in times])
    return np.unique(np.where(np.isclose(times, span[1], 1e-12, 0), span[1], np.minimum(span[0] + offsets, span[1])))


def _paces(problem: Problem, coefficients: np.ndarray) -> np.ndarray:
    """Return the radians by which the population turns, and the widths that it first travels, in a unit of time."""
    equation, bounds = problem.equation, problem.equation.bounds
    places, times = problem.data.probes()
    drift = equation.velocities(coefficients, places, times)
    nudged = [equation.velocities(coefficients, places + 1e-6 * unit, times) for unit in np.eye(problem.dimension)]
    jacobians = np.nan_to_num(np.stack(nudged, axis=2) - drift[..., None]) / 1e-6
    spins = np.abs(np.linalg.eigvals(jacobians).imag).max(axis=1)
    periods = np.where(bounds.of_kind("periodic")[0], np.ptp(bounds.places, axis=0), np.inf)
    laps = 2 * np.pi * np.abs(drift / periods).max(axis=1)
    travel = np.linalg.norm(np.median(drift[times == times[0]], axis=0) / problem.data.widths[0])
    return np.array([np.nanmedian(np.maximum(spins, laps)), travel]) / equation.scaling.duration


def _most_informative(
    trial: Trial,
    plan: Plan,
    candidates: np.ndarray,
    even: np.ndarray,
    begin: float,
    quarter_turn: float,
    targets: list[str],
) -> list[np.ndarray]:
    """Choose among the candidate times by Fisher's information, which adds up over the snapshots.

    There are two criteria, each of the targets' log errors relative to the even design's: their mean, with none allowed
    to be worse; and their maximum. Each gives one schedule.
    """
    problem = replace(trial, has_sizes=False).problem(candidates, _ROWS)
    truth = trial.coefficients(problem)
    information, prior, basis = plan.snapshot_information(problem, truth, trial.rows)
    rows = [problem.parameter_map.names.index(name) for name in targets]
    jacobian = problem.parameter_map.jacobian(truth)[rows] @ basis

    def log_errors(chosen: list[int]) -> np.ndarray:
        # variances = diag(J (prior + Σ information)⁻¹ Jᵀ)
        variances = np.sum(jacobian @ inverse(prior + information[chosen].sum(axis=0)) * jacobian, axis=1)
        return np.log(variances.clip(1e-300)) / 2

    evenly = np.searchsorted(candidates, even).tolist()
    baseline = log_errors(evenly)

    def aliasing_penalty(chosen: list[int]) -> float:
        return 100 * (np.diff(np.union1d(begin, candidates[chosen])).min() > quarter_turn)

    def mean_cost(chosen: list[int]) -> float:
        losses = log_errors(chosen) - baseline
        return losses.mean() + 10 * np.sum((losses - np.log(_MARGIN)).clip(0)) + aliasing_penalty(chosen)

    def worst_cost(chosen: list[int]) -> float:
        losses = log_errors(chosen) - baseline
        return losses.max() + 0.1 * losses.mean() + aliasing_penalty(chosen)

    held = int(even[0] == begin)  # a snapshot at the start stays, since it shows the initial distribution
    early = evenly[:held] + np.linspace(1, len(candidates) // 2, len(even) - held).astype(int).tolist()
    optima = [
        tuple(sorted(min((_exchanged(start, held, len(candidates), cost) for start in (evenly, early)), key=cost)))
        for cost in (mean_cost, worst_cost)
    ]
    return [candidates[list(chosen)] for chosen in dict.fromkeys(optima) if len(set(chosen)) == len(even)]


def _exchanged(chosen: list[int], held: int, count: int, cost: Callable[[list[int]], float]) -> list[int]:
    """Run Fedorov's exchange algorithm: swap one chosen index for another below `count`, while that lowers the cost.

    The first `held` entries stay.
    """
    swaps = product(range(held, len(chosen)), sorted(set(range(held, count)) - set(chosen)))
    best = min([chosen, *([*chosen[:slot], new, *chosen[slot + 1 :]] for slot, new in swaps)], key=cost)
    return chosen if best is chosen else _exchanged(best, held, count, cost)
