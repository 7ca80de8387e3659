"""Where the population probably is when no snapshot shows it. Meshes and collocation points are laid out from this."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._forward.branching import populations
from .._forward.edges import edges_around
from .._forward.meshing import without_piles
from .._forward.particles import SCOUTING, as_particles
from .._model.clouds import spread, thinned
from .problem import Problem

_STREAM = "scouting"  # names the random numbers: another word would move every seeded result a little
_MOST_TRAVEL = (40, 20)  # in the cloud's own widths: on a line, and otherwise
_PILOTS = 1000
_LONG_GAP = 0.05  # of the span; in a shorter one the cloud stays near the snapshots
# Pilots that do worse than this follow a poor start, which must not decide the layout.
_FEWEST_KEPT, _NARROWEST, _WIDEST = 0.98, 0.3, 5  # their share; their width over the snapshot's, and over the data's
_BACKWARD_STEPS = 8


def cloud_at_start(problem: Problem, start: np.ndarray) -> np.ndarray:
    """Return rows like the population at time 0: its known start, or the first snapshot moved back by its drift."""
    if problem.initial is not None:
        rng = problem.rng(_STREAM)
        return as_particles(problem.equation, start, problem.initial.draw(4000, rng), rng)[:, : problem.dimension]
    cloud = problem.data.typical[0]
    rows, shift = thinned(cloud, 256), np.zeros(problem.dimension)
    for time in np.linspace(problem.data.times[0], 0, _BACKWARD_STEPS, endpoint=False) if problem.data.times[0] else ():
        step = np.nan_to_num(np.median(problem.equation.velocities(start, rows + shift, time), axis=0))
        shift -= (step * problem.data.times[0] / _BACKWARD_STEPS).clip(-2, 2)
    if problem.data.times[0] and not problem.equation.population.is_plain:
        seen = problem.equation.bounds.folded(cloud + shift)[:, : problem.equation.seen]
        return as_particles(problem.equation, start, seen, problem.rng(_STREAM))[:, : problem.dimension]
    return cloud + shift


def travels_far(problem: Problem) -> bool:
    """Tell whether the cloud moves by more of its own widths than a mesh can follow at a fair price.

    Moves shorter than a width add up before they count, or the sampling noise of many snapshots would pass for travel.
    """
    bounds = problem.equation.bounds
    clouds = without_piles(problem.data.typical, bounds)
    widths = np.array([spread(cloud) for cloud in clouds]).clip(1e-9)
    is_open = ~bounds.of_kind("periodic")[0] & (np.arange(problem.dimension) < problem.equation.seen)
    centres, travel, last = np.array([np.median(cloud, axis=0) for cloud in clouds]) * is_open, 0.0, 0
    for index, centre in enumerate(centres):
        move = np.linalg.norm((centre - centres[last]) / np.maximum(widths[index], widths[last]))
        if move > 1:
            travel, last = travel + move, index
    return bool(travel > _MOST_TRAVEL[problem.dimension > 1])


def edges_of(problem: Problem, coefficients: np.ndarray, pilots: Sequence[np.ndarray] = ()) -> np.ndarray:
    """Return where the noise vanishes around the data, whatever the values of the unknowns: (2, d)."""
    equation, names = problem.equation, problem.parameter_map.names
    is_free = np.isin(names, list(set(equation.unknowns) & set(problem.free_names)))
    nudge = is_free * 0.1 * np.sin(1 + np.arange(len(names))) @ problem.parameter_map.levels
    others = [coefficients * (1 + sign * nudge) + sign * 1e-3 * nudge * (coefficients == 0) for sign in (1, -1)]
    return edges_around(equation, [coefficients, *others], problem.data.typical, pilots)


def shrunk(cloud: np.ndarray, factor: float) -> np.ndarray:
    """Scale a cloud about its median."""
    centre = np.median(cloud, axis=0)
    return centre + factor * (cloud - centre)


def pilot_run(problem: Problem, start: np.ndarray, between: bool) -> list[tuple[float, np.ndarray]]:
    """Return times and clouds in order: the snapshots, a guess before them, and pilots after and `between` them."""
    known = list(zip(problem.data.times, problem.data.typical, strict=True))
    if problem.data.times[0]:
        first = cloud_at_start(problem, start)
        known.insert(0, (0.0, first if problem.initial is not None else shrunk(first, 0.5)))
    route, rng = [], problem.rng(_STREAM)
    for index, (begin, cloud) in enumerate(known):
        route.append((begin, cloud))
        is_last = index == len(known) - 1
        end = 1.0 if is_last else known[index + 1][0]
        if end == begin or not (is_last or between and end - begin > _LONG_GAP):
            continue
        stops = np.linspace(begin, end, 4)[1 : 4 if is_last else 3]
        pilots = np.resize(thinned(cloud, _PILOTS), (_PILOTS, problem.dimension))
        try:
            clouds = populations(problem.equation, start, pilots, begin, stops, rng, SCOUTING, len(known))
        except InputError:  # a poor start has left none
            continue
        for time, (moved, _) in zip(stops, clouds, strict=True):
            moved = moved[np.isfinite(moved).all(axis=1), : problem.dimension]
            if len(moved) <= _FEWEST_KEPT * _PILOTS:
                continue
            if is_last or (spread(moved) > _NARROWEST * spread(cloud)).all() and spread(moved).max() < _WIDEST:
                route.append((time, moved))
    return route
