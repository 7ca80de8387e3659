"""The simplest equation that the data support, from a library of terms."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ..._audit import checked_trust
from ..._checks import run_checks
from ..._clock import Clock, OutOfTime
from ..._data import Snapshots
from ..._fit.assemble import assemble
from ..._fit.fit import Fit
from ..._fit.recording import with_recording
from ..._fit.request import data_and_model
from ..._fit.time_limit import out_of_time, unchecked, with_limit
from ..._fit.verb import checked_options
from ..._infer.carry import carried
from ..._infer.estimate import Estimate
from ..._infer.plan import plan_for
from ..._infer.problem import TOLERANCE, Problem, scaled_problem
from ..._model.features import Feature
from ..._model.model import Model
from ..._progress import Progress, reporter
from ..._result.parameters import Uncertainty
from ..._runtime import in_double_precision, one_blas_thread
from .account import with_account
from .averaging import averaged
from .library import Library, Texts
from .outsiders import best_outsider
from .search import Search, within_the_data
from .subsets import Subset, probabilities
from .waves import LEVEL, clearest_lack


@in_double_precision
def discover(
    data: Any,
    model: Model | None = None,
    *,
    terms: Texts = None,
    noise_terms: Texts = None,
    growth_terms: Texts = None,
    method: str = "auto",
    seed: int = 0,
    steps: int | None = None,
    progress: bool | Progress = False,
    trust: str | Sequence[str] = (),
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    **keywords: Any,
) -> Fit:
    """Find the fewest terms that explain the snapshots, and fit them.

    Args:
        data: As for `fit`.
        model: What else is known. A column whose `drift` is stated, as in "x: v", keeps it.
        terms: The drift's candidates, as in "1,x,x^2,sin(x)"; for one column alone, "y: x,x*y"; or a list or a
            dictionary of these. The default is the monomials to degree 5 in 1D, 3 in 2D and 2 above.
        noise_terms: Likewise, candidates for σ², which is otherwise as `sigma` says.
        growth_terms: Likewise, for births less deaths.
        method: "auto", "grid" or "simulation".
        seed, steps, progress, trust, tolerance: As for `fit`.
        time_limit: Seconds, after which the best equation so far is returned. If the choice was not complete, it has no
            intervals, and its summary has neither `terms` nor `discovery`.
        **keywords: Those of `Model` and of `read`.

    Returns:
        The fit of the chosen terms, named as in `drift:x:x^3`, with intervals that allow for the choice. Its summary's
        `terms` has each candidate's probability, and `discovery` the runners-up.

    Raises:
        InputError: The data, the library or an option cannot be used.
        FitError: There is no usable result.

    Example:
        >>> import fokkerfit as ff
        >>> list(ff.discover("examples/double-well.csv").parameters)
        ['drift:x:x', 'drift:x:x^3', 'sigma:x']
    """
    began, clock, report = perf_counter(), Clock(time_limit), reporter(progress)
    options, trusted = checked_options(method, seed, steps, None, tolerance), checked_trust(trust)
    known = data.notes if isinstance(data, Snapshots) else ()
    data, model = with_recording(*data_and_model(data, model, keywords), method)
    for note in data.notes[len(known) :]:
        report(f"note: {note}")
    library = Library.of(data, model, terms, noise_terms, growth_terms)
    rich = within_the_data(scaled_problem(data, library.whole(), progress=report, **options))
    search = Search(library, rich, plan_for([rich], method, [Feature.RANKING], needs_density=False))
    try:
        with clock.running():
            with np.errstate(all="ignore"), one_blas_thread():
                chosen, scores = search.run()
                lack = clearest_lack(data, search, chosen)
                outsider = best_outsider(data, search, chosen, lack is not None and lack.p < LEVEL)
            names = ", ".join(term.name for term in search.terms(chosen))
            report(f"discover: checking the choice, {names or 'no term'}")
            problem, start = _posed(data, search, options, chosen)
            estimate = plan_for([problem], method).estimate(problem, start)
            uncertainty = averaged(search, chosen, probabilities(scores), problem, estimate)
            findings = run_checks(problem, estimate)
    except OutOfTime as stop:
        problem, estimate = _so_far(data, search, options, stop.best, clock)
        clock.cut.append("the choice of terms, so these may be the wrong ones, and have no intervals")
        bare = unchecked(problem, estimate, is_searched=False)
        fit = assemble(data, None, problem, *bare, Uncertainty(None), began, trusted, clock)
        summary = fit._summary
    else:
        fit = assemble(data, None, problem, estimate, findings, uncertainty, began, trusted, clock)
        summary = with_account(fit._summary, search, chosen, scores, lack, outsider)
    return replace(fit, _summary=with_limit(summary, clock) | {"seconds": round(perf_counter() - began, 3)})


def _posed(data: Snapshots, search: Search, options: dict[str, Any], subset: Subset) -> tuple[Problem, np.ndarray]:
    """Return the problem of these terms alone, and the coefficients that the search has for them."""
    model = search.library.model_of(search.terms(subset))
    problem = scaled_problem(data, model, progress=search.problem.progress, **options)
    return problem, carried(search.problem, search.coefficients(subset), {}, problem)


def _so_far(
    data: Snapshots, search: Search, options: dict[str, Any], of_all_terms: Estimate | None, clock: Clock
) -> tuple[Problem, Estimate]:
    """Return the best terms that a search had found at the time limit, or else its unfinished fit of all terms."""
    if not search.fits:
        if of_all_terms is None:
            raise out_of_time(clock) from None
        return search.problem, of_all_terms
    (problem, coefficients), rich = _posed(data, search, options, search.best_so_far), search.rich.estimate
    return problem, replace(Estimate.unfinished(rich.method, [coefficients]), steps=rich.steps)
