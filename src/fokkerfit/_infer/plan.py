"""The one router. Fits, comparisons, refits and profiles all ask here which methods run, and in what order."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from .._arguments import suggestion
from .._errors import InputError
from .._forward.joint_density import ROWS_FOR_AN_AXIS
from .._forward.layers import Kinds
from .._model.features import Feature
from .._runtime import one_blas_thread
from .conditions import parts_of
from .estimate import Estimate
from .methods import GRID, METHODS, PINN, SIMULATION, Method, features_of
from .pilot import travels_far
from .problem import Problem
from .refinement import cross_checked, guided, searched
from .start import starts

CHOICES = ("auto", *METHODS)
_OF_THE_INSTRUMENT = {Feature.MEASUREMENT, Feature.BATCH, Feature.OUTLIERS, Feature.COUNTS}
_LARGE = 1000  # unknowns, whose matrices are worth BLAS's own threads
_MOST_GUIDED_UNKNOWNS = 700  # with more, the PINN's steps cost more than the exact fit


@dataclass(frozen=True)
class Plan:
    method: Method  # whose estimate is reported
    exact: Method  # whose error bars and tests are: the same, or the second route
    is_guided: bool = False  # whether a short PINN run finds the start

    def estimate(self, problem: Problem, start: np.ndarray | None = None) -> Estimate:
        """The whole fit: from the data alone, or for an exact method from a good start."""
        with _numerics(problem):
            if self.is_guided:
                return guided(problem, self.exact, starts(problem) if start is None else [start])
            if start is not None:
                return self.exact.estimator.fit(problem, start)
            if self.method.is_exact:
                return searched(problem, self.exact)
            return cross_checked(problem, self.method, self.exact, starts(problem))

    def refit(self, problem: Problem, start: np.ndarray) -> Estimate:
        """The same estimator on other data, from a good start and without another method's check."""
        with _numerics(problem):
            return self.method.estimator.fit(problem, start)

    def reaches(self, problem: Problem, time: float) -> bool:
        """Whether the fit will have a law at this scaled time. Particles cannot be run backward."""
        begins_at_0 = problem.initial is not None or bool(problem.equation.population.unseen_names)
        return self.method != SIMULATION or self.is_guided or begins_at_0 or time >= problem.data.times[0]

    def profile(self, problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
        """How strongly the data object to each value of a parameter. `best` is the exact method's estimate."""
        with _numerics(problem):
            return _numerics(problem)(self.exact.estimator.profile(replace(problem, steps=None), best, name))


@contextmanager
def _numerics(problem: Problem) -> Iterator[None]:
    """Trial steps overflow as a matter of course, and the methods test their results."""
    with np.errstate(all="ignore"), nullcontext() if problem.equation.size > _LARGE else one_blas_thread():
        yield


def plan_for(problems: Sequence[Problem], choice: str, purpose: Collection[Feature] = ()) -> Plan:
    """One plan for one or several models of the same data. What no method of it can do is refused here."""
    first, needed = problems[0], set(purpose).union(*map(features_of, problems))
    dimension = max(problem.dimension for problem in problems)
    able = [method for method in METHODS.values() if not _lacks(method, dimension, needed)]
    exact = [method for method in able if method.is_exact]
    kinds = (Kinds.of(problem.equation) for problem in problems)
    is_large = GRID in exact and any(each and not each.fits(dimension) for each in kinds)
    if GRID in exact and len(exact) > 1 and (is_large or any(map(travels_far, _singles(first)))):
        exact.remove(GRID)
    if not exact:
        wanted = " and ".join(_lacks(SIMULATION, dimension, needed))
        raise InputError(f"No method can do {wanted} in {dimension} dimensions. Choose fewer with --columns.")
    if choice == "auto":
        # As a guide the PINN sees a guess at the states. Behind a step that is too rough for a joint density.
        is_guess_enough = exact[0] == GRID or not first.equation.measurement.steps
        can_guide = not _lacks(PINN, dimension, needed - _OF_THE_INSTRUMENT if is_guess_enough else needed)
        plan = Plan(exact[0], exact[0], can_guide and _gains_from_a_guide(first, exact[0]))
    elif (method := METHODS[choice]) in able:
        plan = Plan(method, method if method.is_exact else exact[0])
    else:
        lacking = _lacks(method, dimension, needed)
        fixable = " Or add --fix alpha=1.5." * (lacking == [Feature.UNKNOWN_ALPHA.value])
        if first.model.hidden:
            lacking = [each.replace("the data have", "with the hidden ones there are") for each in lacking]
        raise InputError(
            f"--method {choice} cannot do {', nor '.join(lacking)}. Use --method {exact[0].name}, as the default "
            f"would.{fixable}"
        )
    tuned = PINN if plan.is_guided else plan.method
    _check_settings(first, choice, tuned.estimator.TUNABLE)
    for problem in chain.from_iterable(map(_singles, problems)):
        for each in dict.fromkeys([tuned, plan.exact]):
            each.estimator.check(problem)
    return plan


def _singles(problem: Problem) -> list[Problem]:
    return [part.problem for part in parts_of(problem)]


def _lacks(method: Method, dimension: int, needed: set[Feature]) -> list[str]:
    wide = [f"more than {method.most_dimensions} dimensions (the data have {dimension})"]
    missing = [feature.value for feature in Feature if feature in needed - method.supports]
    return wide * (dimension > method.most_dimensions) + missing


def _gains_from_a_guide(problem: Problem, exact: Method) -> bool:
    """Particles have no law before the first snapshot, nor a joint one of few rows. Who tunes the PINN wants it too."""
    if problem.dimension > 2:
        is_early = problem.initial is None and problem.data.times[0] > 0
        is_wanted = is_early or problem.data.counts.min() < ROWS_FOR_AN_AXIS * problem.dimension or bool(problem.tune)
    else:
        is_wanted = bool(problem.tune) and exact == GRID and problem.free_count > 0
    return is_wanted and problem.equation.size <= _MOST_GUIDED_UNKNOWNS


def _check_settings(problem: Problem, choice: str, known: Sequence[str]) -> None:
    for name in problem.tune:
        if name not in known:
            offer = f"Its settings are {', '.join(known)}." if known else "For this fit it has none."
            raise InputError(f"--method {choice} has no setting {name!r}.{suggestion(str(name), list(known))} {offer}")
