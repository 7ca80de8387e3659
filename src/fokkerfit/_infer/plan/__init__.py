"""The one router. Fits, comparisons, refits and profiles all ask here which methods run, and in what order."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ..._arguments import suggestion
from ..._errors import InputError
from ..._forward.joint_density import ROWS_FOR_AN_AXIS
from ..._forward.layers import Kinds
from ..._model.features import Feature
from ..._runtime import one_blas_thread
from .. import engine
from ..conditions import parts_of
from ..engine.total import Total
from ..estimate import Estimate
from ..pilot import travels_far
from ..problem import Problem
from ..start import starts
from .methods import GRID, METHODS, PINN, SIMULATION, Method, features_of
from .routes import cross_checked, guided, searched

CHOICES = ("auto", *METHODS)
_OF_THE_INSTRUMENT = {Feature.MEASUREMENT, Feature.BATCH, Feature.OUTLIERS, Feature.COUNTS}
_LARGE = 1000  # unknowns, whose matrices are worth BLAS's own threads
_MOST_GUIDED_UNKNOWNS = 700  # with more, the PINN's steps cost more than the reference estimator's fit


@dataclass(frozen=True)
class Plan:
    method: Method  # whose estimate is reported
    reference: Method  # whose error bars and tests are: the same, or the second route
    is_guided: bool = False  # whether a short PINN run finds the start, and then gives the density

    @property
    def has_likelihood(self) -> bool:
        """Whether the deviances of different fits can be compared."""
        return self.reference.is_likelihood

    def estimate(self, problem: Problem, start: np.ndarray | None = None) -> Estimate:
        """Make the whole fit: from the data alone, or by the reference estimator from a good start."""
        with _numerics(problem):
            if self.is_guided:
                return guided(problem, self.reference, starts(problem) if start is None else [start])
            if start is not None:
                return self.reference.fit(problem, start)
            if self.method.is_reference:
                return searched(problem, self.reference)
            return cross_checked(problem, self.method, self.reference, starts(problem))

    def refit(self, problem: Problem, start: np.ndarray) -> Estimate:
        """Use the same estimator on other data, from a good start and without another method's check."""
        with _numerics(problem):
            return self.method.fit(problem, start)

    def reaches(self, problem: Problem, time: float) -> bool:
        """Say whether the fit will have a distribution at this scaled time. Particles cannot be run backward."""
        begins_at_0 = problem.initial is not None or bool(problem.equation.population.unseen_names)
        return self.method.name != SIMULATION.name or self.is_guided or begins_at_0 or time >= problem.data.times[0]

    def profile(self, problem: Problem, best: np.ndarray, name: str) -> Callable[[float], float]:
        """Return the root of the likelihood-ratio statistic for one parameter. `best` is the reference estimate."""
        problem = replace(problem, equation=problem.equation_to_hold(name, best), steps=None)
        with _numerics(problem):
            solution = engine.solve(Total.init(problem, best, self.reference.criterion(problem)))
            return _numerics(problem)(solution.profile(best, name))

    def has_information(self, problem: Problem) -> bool:
        """Say whether `snapshot_information` can serve this problem."""
        return self.has_likelihood and not problem.is_joint and not problem.has_effects

    def snapshot_information(self, problem: Problem, truth: np.ndarray, rows: int) -> tuple[np.ndarray, ...]:
        """Return Fisher's information in so many rows at each time, and the priors' precision, to plan an experiment.

        The third array maps their coordinates, which include those of the initial density, to the coefficients.
        """
        from ..grid.criterion import snapshot_information

        with _numerics(problem):
            return snapshot_information(problem, truth, rows)


def refit_like(estimate: Estimate, problem: Problem, start: np.ndarray) -> Estimate:
    """Fit another model of the same data by the criterion of a reference estimate, so that their deviances compare."""
    assert estimate.solution is not None
    with _numerics(problem):
        return engine.fit(problem, start, estimate.solution.total.kind)


def honours_limits(choice: str) -> bool:
    """Say whether this choice of `--method` can model rounding and saturation."""
    return choice == "auto" or Feature.MEASUREMENT in METHODS[choice].supports


def may_bin(choice: str, dimension: int) -> bool:
    """Say whether this choice of `--method` may count the rows in bins, in which even a fine rounding shows."""
    return choice in ("auto", GRID.name) and dimension <= GRID.most_dimensions


@contextmanager
def _numerics(problem: Problem) -> Iterator[None]:
    """Trial steps overflow as a matter of course, and the methods test their results."""
    with np.errstate(all="ignore"), nullcontext() if problem.equation.size > _LARGE else one_blas_thread():
        yield


def plan_for(
    problems: Sequence[Problem], choice: str, purpose: Collection[Feature] = (), needs_density: bool = True
) -> Plan:
    """Make one plan for one or several models of the same data. What no method of it can do is refused here."""
    first, needed = problems[0], set(purpose).union(*map(features_of, problems))
    dimension = max(problem.dimension for problem in problems)
    reference = _reference(problems, dimension, needed)
    method = reference if choice in ("auto", reference.name) else METHODS[choice]
    if not _can_do(method, dimension, needed):
        raise _refusal(method, reference, first, dimension, needed)
    if len(problems) > 1 and not all(problem.is_direct for problem in problems):
        method = method._replace(may_restart=False)  # so that all rivals match the same moments
    # As a guide the PINN sees a guess at the states. Behind a step that is too rough for a joint density.
    is_guess_enough = reference == GRID or not first.equation.measurement.steps
    can_guide = _can_do(PINN, dimension, needed - _OF_THE_INSTRUMENT if is_guess_enough else needed)
    is_guided = choice == "auto" and needs_density and can_guide and _wants_pinn(first, reference)
    plan = Plan(method, method if method.is_reference else reference, is_guided)

    tuned = PINN if is_guided else method
    _check_settings(first, choice, tuned.tunable)
    for part in (part for problem in problems for part in parts_of(problem)):
        for used in dict.fromkeys([tuned, plan.reference]):
            used.check(part.problem)
    return plan


def _reference(problems: Sequence[Problem], dimension: int, needed: set[Feature]) -> Method:
    """Prefer the likelihood, unless its mesh would be too large. Simulation can do everything."""
    if not _can_do(GRID, dimension, needed):
        return SIMULATION
    kinds = (Kinds.of(problem.equation) for problem in problems)
    has_many_layers = any(own and not own.fits(dimension) for own in kinds)
    return SIMULATION if has_many_layers or any(travels_far(part.problem) for part in parts_of(problems[0])) else GRID


def _can_do(method: Method, dimension: int, needed: set[Feature]) -> bool:
    return dimension <= method.most_dimensions and needed <= method.supports


def _refusal(method: Method, default: Method, problem: Problem, dimension: int, needed: set[Feature]) -> InputError:
    missing, is_too_wide = needed - method.supports, dimension > method.most_dimensions
    lacking = [feature.value for feature in Feature if feature in missing]
    if is_too_wide:
        counted = "with the hidden ones there are" if problem.equation.population.hidden else "the data have"
        lacking.insert(0, f"more than {method.most_dimensions} dimensions ({counted} {dimension})")
    remedy = f"Use --method {default.name}, as the default would."
    if missing == {Feature.UNKNOWN_ALPHA} and not is_too_wide:
        remedy += " Or add --fix alpha=1.5."
    return InputError(f"--method {method.name} cannot do {', nor '.join(lacking)}. {remedy}")


def _wants_pinn(problem: Problem, reference: Method) -> bool:
    """Say whether the PINN should run first: because the user has tuned it, or because the density must come from it.

    Simulated particles cannot be run backward from the first snapshot, and too few rows give no joint density.
    """
    if problem.equation.size > _MOST_GUIDED_UNKNOWNS:
        return False
    if problem.dimension <= 2:
        return bool(problem.tune) and reference == GRID and problem.free_count > 0
    begins_earlier = problem.initial is None and problem.data.times[0] > 0
    return begins_earlier or problem.data.counts.min() < ROWS_FOR_AN_AXIS * problem.dimension or bool(problem.tune)


def _check_settings(problem: Problem, choice: str, known: Sequence[str]) -> None:
    for name in problem.tune:
        if name not in known:
            offer = f"Its settings are {', '.join(known)}." if known else "For this fit it has none."
            raise InputError(f"--method {choice} has no setting {name!r}.{suggestion(str(name), list(known))} {offer}")
