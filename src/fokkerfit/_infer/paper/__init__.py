"""The recipe of Chen, Yang, Duan and Karniadakis (arXiv 2008.10653), in the user's own units and single precision."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._clock import seconds_left, unhurried
from ..estimate import Estimate
from ..problem import Problem
from .law import PaperLaw
from .recipe import LEARNING_RATE, TUNABLE, Recipe, recipe_for
from .setting import setting_for
from .training import optimiser_state, train
from .unknowns import Unknowns, coefficients_of, distilled, first_unknowns

__all__ = ["TUNABLE", "check", "fit"]

_MOST_RECORDS = 400
_RECORD_COST = 500_000  # network evaluations beside which keeping a record takes no time
_BLOCK_COST = 20_000_000  # network evaluations between returns to Python, where Ctrl-C is heard


def check(problem: Problem) -> None:
    """Refuse a `--tune` value that cannot be used."""
    recipe_for(problem)


def fit(problem: Problem, start: np.ndarray) -> Estimate:
    """Train by the recipe, which starts from zero whatever `start` is. It has no covariance, so `remaining` is NaN."""
    recipe = recipe_for(problem)
    steps = problem.steps or recipe.published_steps
    with jax.enable_x64(False):
        path = _path(problem, recipe, steps)
    last = max(path)
    coefficients = coefficients_of(problem, path[last].values)
    if not _is_finite(path[last]):
        coefficients[:] = np.nan
    elif path[last].drift:
        with unhurried():
            coefficients[problem.equation.where("drift")] = distilled(problem, path[last].drift)
    return Estimate(
        method="paper",
        coefficients=coefficients,
        law=PaperLaw(path[last].density, recipe.low, recipe.high),
        converged=_has_settled(problem, recipe, path),
        remaining=np.nan,
        steps=last,
        history=np.array([[step, *coefficients_of(problem, unknowns.values)] for step, unknowns in path.items()]),
    )


def _path(problem: Problem, recipe: Recipe, steps: int) -> dict[int, Unknowns]:
    """Train, and return the unknowns at evenly spaced steps. It ends early at the time limit, or if not finite."""
    setting, unknowns = jax.tree.map(jnp.asarray, (setting_for(problem, recipe), first_unknowns(problem)))
    state, key = optimiser_state(unknowns), jax.random.key(problem.rng("steps").integers(2**31))
    path, done = {0: jax.device_get(unknowns)}, 0
    records = int(np.clip(steps * setting.cost // _RECORD_COST, 11, _MOST_RECORDS))
    for stop in np.unique(np.linspace(0, steps, records).astype(int))[1:].tolist():
        while done < stop and seconds_left() != 0:
            end = min(stop, done + max(_BLOCK_COST // setting.cost, 1))
            unknowns, state = jax.block_until_ready(train(setting, unknowns, state, key, done, end))
            done = end
            problem.progress(f"Step {done:,} of {steps:,}")
        path[done] = jax.device_get(unknowns)
        if done < stop or not _is_finite(path[done]):
            break
    return path


def _is_finite(unknowns: Unknowns) -> bool:
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(unknowns))


def _has_settled(problem: Problem, recipe: Recipe, path: dict[int, Unknowns]) -> bool:
    """Tell whether the run is as long as published, and changed little in its last tenth. Adam has no stopping rule."""
    last = max(path)
    if last * recipe.learning_rate < 0.999 * recipe.published_steps * LEARNING_RATE or not _is_finite(path[last]):
        return False
    before, after = path[max(step for step in path if step <= 0.9 * last)], path[last]
    z, s = problem.data.probes()
    old, new = (
        PaperLaw(unknowns.density, recipe.low, recipe.high).height(problem.equation.scaling, z, s)
        for unknowns in (before, after)
    )
    moved = np.abs(after.values - before.values).max() / np.abs(after.values).max()
    return bool(moved < 0.01 and np.linalg.norm(new - old) < 0.03 * np.linalg.norm(new))
