"""The simplest equation that the data support, from a library of terms."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from ..._audit import checked_trust
from ..._checks import run_checks
from ..._data import Snapshots
from ..._fit.assemble import assemble
from ..._fit.fit import Fit
from ..._fit.recording import with_recording
from ..._fit.request import data_and_model
from ..._fit.verb import checked_options
from ..._infer.carry import carried
from ..._infer.plan import plan_for
from ..._infer.problem import TOLERANCE, scaled_problem
from ..._model.features import Feature
from ..._model.model import Model
from ..._progress import Progress, reporter
from ..._runtime import in_double_precision, one_blas_thread
from .account import with_account
from .averaging import averaged
from .library import Library, Texts
from .outsiders import best_outsider
from .search import Search, within_the_data
from .subsets import probabilities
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
    began, report = perf_counter(), reporter(progress)
    options, trusted = checked_options(method, seed, steps, None, tolerance), checked_trust(trust)
    known = data.notes if isinstance(data, Snapshots) else ()
    data, model = with_recording(*data_and_model(data, model, keywords), method)
    for note in data.notes[len(known) :]:
        report(f"note: {note}")
    library = Library.of(data, model, terms, noise_terms, growth_terms)
    rich = within_the_data(scaled_problem(data, library.whole(), progress=report, **options))
    search = Search(library, rich, plan_for([rich], method, [Feature.RANKING], needs_density=False))
    with np.errstate(all="ignore"), one_blas_thread():
        chosen, scores = search.run()
        lack = clearest_lack(data, search, chosen)
        outsider = best_outsider(data, search, chosen, lack is not None and lack.p < LEVEL)
    report(f"discover: checking the choice, {', '.join(term.name for term in search.terms(chosen)) or 'no term'}")
    problem = scaled_problem(data, library.model_of(search.terms(chosen)), progress=report, **options)
    start = carried(rich, search.coefficients(chosen), {}, problem)
    estimate = plan_for([problem], method).estimate(problem, start)
    uncertainty = averaged(search, chosen, probabilities(scores), problem, estimate)
    fit = assemble(data, None, problem, estimate, run_checks(problem, estimate), uncertainty, began, trusted)
    summary = with_account(fit._summary, search, chosen, scores, lack, outsider)
    return replace(fit, _summary=summary | {"seconds": round(perf_counter() - began, 3)})
