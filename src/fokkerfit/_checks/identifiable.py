"""Can these snapshots tell the unknowns apart?

A regular information matrix does not settle it, because sampling noise makes it regular. So the known blind spots are
tested on the data themselves, and the errors are held against the size of the equation.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from .._infer.diagnostics import central_probes, drift_effects, error_directions, noise_strength
from .._infer.estimate import Estimate
from .._infer.problem import Problem
from .._model.clouds import spread, thinned
from .._model.magnitudes import magnitudes
from .check import Check


class _Doubt(NamedTuple):
    message: str
    blind: list[str]  # parameters whose intervals would mislead


def identifiable(problem: Problem, estimate: Estimate) -> tuple[Check, set[str]]:
    count = problem.equation.size - len(problem.model.fix)
    if not count:
        return Check("pass", 0.0, "The equation has no unknowns."), set()
    if estimate.covariance is None or not np.isfinite(estimate.covariance).all():
        return Check("skipped", None, "There is no covariance, so nothing is known of what the data can tell."), set()
    directions = error_directions(estimate.covariance, count) if estimate.errors is None else estimate.errors
    survey = _Survey(problem, estimate.coefficients, directions)
    doubts = [
        survey.equilibrium(),
        survey.invisible_flow(),
        survey.redundant(),
        survey.vague_noise(),
        survey.vague_drift(),
    ]
    if estimate.rivals:
        doubts.append(survey.rival(estimate.rivals[0]))
    found = [doubt for doubt in doubts if doubt]
    value = float(min(max(survey.drift_error, *survey.noise_errors.values(), 0), 1e6))
    if not found:
        return Check(
            "pass", value, f"The least certain combination of unknowns is known to {value:.0%} of its term."
        ), set()
    return Check("warn", value, found[0].message), {name for doubt in found for name in doubt.blind}


def _listed(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


class _Survey:
    def __init__(self, problem: Problem, coefficients: np.ndarray, directions: np.ndarray) -> None:
        self.problem, self.coefficients, self.directions = problem, coefficients, directions
        equation, parameter_map = problem.equation, problem.parameter_map
        # The largest standard error that passes, over the size of its term. With few rows it is itself uncertain.
        self.vague = 0.35 if problem.counts.mean() >= 500 else 0.18
        self.free = [name for name in parameter_map.names if name not in problem.model.fix]
        self.level_errors = dict(
            zip(parameter_map.names, np.linalg.norm(parameter_map.levels @ directions, axis=1), strict=True)
        )
        self.effects = np.nan_to_num(drift_effects(problem, coefficients, directions))
        places, times = central_probes(problem)
        every = places.size // len(self.effects)
        self.drift = equation.velocities(coefficients, places[::every], times[::every]).ravel()[: len(self.effects)]
        values, vectors = np.linalg.eigh(self.effects.T @ self.effects * problem.dimension / len(self.effects))
        self.weakest = vectors[:, -1]
        noise = noise_strength(problem, coefficients)
        # In scaled units a drift of 1 moves the cloud by its width over the span.
        size = max(np.sqrt(np.mean(self.drift**2)), noise.mean(), 0.7) * np.sqrt(min(problem.dimension, 2))
        self.drift_error = float(np.sqrt(max(values[-1], 0)) / size)
        self.noise_errors, least = {}, 0.02 * min(spread(cloud).min() for cloud in problem.samples) ** 2 + 1e-9
        for name, amplitude in zip(parameter_map.names, parameter_map.is_amplitude, strict=True):
            if amplitude and name in self.free:
                kind, _, column = name.partition(":")
                total = noise[equation.columns.index(column)] if column else noise.mean()
                self.noise_errors[name] = self.level_errors[name] / (2 if kind == "sigma" else 1) / max(total, least)

    def _involved(self, combination: np.ndarray) -> list[str]:
        """The parameters that owe most of their uncertainty to this combination of errors."""
        parameter_map = self.problem.parameter_map
        moved = dict(
            zip(parameter_map.names, np.abs(parameter_map.levels @ self.directions @ combination), strict=True)
        )
        return [name for name in self.free if moved[name] > 0.6 * self.level_errors[name]]

    def equilibrium(self) -> _Doubt | None:
        problem, parameter_map = self.problem, self.problem.parameter_map
        amplitudes = [
            name for name, amplitude in zip(parameter_map.names, parameter_map.is_amplitude, strict=True) if amplitude
        ]
        if (
            any(problem.model.fix.get(name, 0) > 0 for name in amplitudes)
            or problem.equation.depends_on_time
            and hasattr(problem.equation.drift, "formulas")
        ):
            return None
        if not amplitudes and not set(self.free) & set(problem.equation.unknowns):
            return None
        norms = np.linalg.norm(self.effects, axis=0).clip(1e-300)
        reachable = self.effects / norms @ np.linalg.lstsq(self.effects / norms, self.drift, rcond=None)[0]
        if np.linalg.norm(self.drift - reachable) > 0.02 * np.linalg.norm(self.drift):
            return None  # The formula sets the clock.
        times, clouds = problem.times, list(problem.samples)
        if problem.initial is not None:
            times, clouds = np.append(0, times), [problem.initial.draw(20_000, problem.rng("checks")), *clouds]
        if _alike(clouds):
            finding = "The snapshots do not differ by more than sampling noise: the population is at equilibrium"
        elif len(times) > 2 and times[-1] - times[1] >= (times[1] - times[0]) / 2 and _alike(clouds[1:]):
            finding = "The population has stopped changing by the second time, as far as sampling noise lets it show"
        else:
            return None
        return _Doubt(
            f"{finding}. Only the ratio of drift to noise can be seen, not their common scale. Add snapshots from "
            "while it changes, or fix the noise with --fix.",
            [name for name in self.free if name != "alpha"],
        )

    def redundant(self) -> _Doubt | None:
        equation, model = self.problem.equation, self.problem.model
        if not equation.unknowns:
            return None
        sizes = magnitudes(equation, {**model.start, **model.fix})
        scales = np.maximum(np.abs(equation.split(self.coefficients).unknowns - sizes.centres), sizes.steps)
        loose = [
            name for name, scale in zip(equation.unknowns, scales, strict=True) if self.level_errors[name] > 1.5 * scale
        ]
        if not loose:
            return None
        what = (
            f"The data cannot see {loose[0]}"
            if len(loose) == 1
            else f"The data see {_listed(loose)} only in combination"
        )
        return _Doubt(f"{what}. Fix one with --fix, or rewrite the formula with fewer unknowns.", loose)

    def invisible_flow(self) -> _Doubt | None:
        """Whether the least certain part of the drift moves particles only along the contours of every snapshot."""
        problem, equation = self.problem, self.problem.equation
        if not 2 <= problem.dimension <= 10 or self.drift_error < 0.03:
            return None
        step = 1e-3 / max(self.drift_error, 1) * self.directions @ self.weakest
        scores = []
        for time, cloud in zip(problem.times, problem.samples, strict=True):
            flow = np.subtract(*(equation.velocities(self.coefficients + shift, cloud, time) for shift in (step, 0)))
            standard = (cloud - np.median(cloud, axis=0)) / np.subtract(*np.quantile(cloud, [0.84, 0.16], axis=0)) * 2
            flow /= np.subtract(*np.quantile(cloud, [0.84, 0.16], axis=0))
            for centre in thinned(standard, 16).clip(-1.5, 1.5):
                offset = standard - centre
                rate = np.exp(-(offset**2).sum(axis=1) / problem.dimension) * (offset * flow).sum(axis=1)
                scores.append(rate.mean() ** 2 / rate.var() * len(rate))
        if not np.mean(scores) < 3.5:
            return None
        involved = self._involved(self.weakest)
        return _Doubt(
            f"A rotation that keeps every snapshot as it is cannot be seen: {_listed(involved) or 'the drift'} can "
            "change along it at no cost. Start the population off-centre or elongated, state a --potential, or fix it.",
            involved,
        )

    def vague_noise(self) -> _Doubt | None:
        equation = self.problem.equation
        vague = [name for name, error in self.noise_errors.items() if error > self.vague]
        mixed = equation.has_jumps and equation.brownian.kind != "none"
        if "alpha" in self.free and equation.has_jumps:
            if mixed and self.coefficients[-1] > 1.9:
                blind = [*self.noise_errors, "alpha"]
                return _Doubt(
                    "As α nears 2, jumps become Brownian noise, so σ and ε merge. Use --noise brownian.", blind
                )
            if self.level_errors["alpha"] > 0.2:
                return _Doubt(
                    "The data say little about alpha, as happens when jumps are rare or absent. Fix it with --fix, or "
                    "ask `fokkerfit compare` whether there are jumps.",
                    ["alpha"] if self.level_errors["alpha"] > 0.5 else [],
                )
        if not vague:
            return None
        return _Doubt(
            f"The data leave {_listed(vague)} uncertain by {min(max(self.noise_errors.values()), 9.99):.0%} or more of "
            f"the total noise, since {'the other noise or ' * mixed}the drift can make up for it. Add rows or early "
            "snapshots, or use fewer unknowns. Until then prefer profile intervals.",
            [name for name in vague if self.noise_errors[name] > 10],
        )

    def vague_drift(self) -> _Doubt | None:
        if self.drift_error <= self.vague:
            return None
        involved = self._involved(self.weakest)
        what = f"A combination of {_listed(involved)}" if involved else "Part of the drift"
        return _Doubt(
            f"{what} is uncertain by {min(self.drift_error, 9.99):.0%} or more of the whole drift. Add rows or "
            "snapshots, or use fewer unknowns.",
            involved if self.drift_error > 10 else [],
        )

    def rival(self, other: np.ndarray) -> _Doubt:
        parameter_map = self.problem.parameter_map
        gaps = dict(zip(parameter_map.names, np.abs(parameter_map.levels @ (other - self.coefficients)), strict=True))
        apart = [name for name in self.free if gaps[name] > 3 * self.level_errors[name]]
        values = dict(zip(parameter_map.names, parameter_map.values(other), strict=True))
        return _Doubt(
            f"A different equation fits about as well: {_listed([f'{n} = {values[n]:.3g}' for n in apart])}. "
            "Add snapshots between the present ones, or choose with --bound.",
            apart,
        )


def _alike(clouds: list[np.ndarray]) -> bool:
    """Whether a chi-squared test on each axis, and on the diagonals of the first two, finds no difference."""
    views = [cloud if cloud.shape[1] == 1 else np.hstack([cloud, cloud[:, :2] @ [[1, 1], [1, -1]]]) for cloud in clouds]
    for axis in range(views[0].shape[1]):
        cuts = np.quantile(np.concatenate([view[:, axis] for view in views]), [0.05, 0.2, 0.4, 0.6, 0.8, 0.95])
        table = np.array([np.bincount(np.searchsorted(cuts, view[:, axis]), minlength=7) for view in views])
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        statistic = ((table - expected) ** 2 / expected.clip(1e-9)).sum()
        if chdtrc(6 * (len(clouds) - 1), statistic) < 1e-3 / views[0].shape[1]:
            return False
    return True
