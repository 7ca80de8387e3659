"""What the summary says of a discovery: each term's probability, the runners-up, the path, and the doubts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._checks.check import listed
from ..._checks.equilibrium import invisible_flow
from ..._checks.survey import Survey
from ..._infer.diagnostics import MISFIT_LEVEL, misfit_probability
from ..._result.summary import plain
from .outsiders import Outsider
from .search import Search
from .subsets import Subset, probabilities
from .waves import LEVEL, Lack

_RUNNERS_UP = 5
_SURE, _RULED_OUT = 0.95, 0.25  # the probabilities, of a chosen term and of any other, that need no warning
_MISSED = 0.3  # the share of the drift that a single term may change unseen
_UNSEEN = 1.0  # the standard error of a combination of terms, over the whole drift, at which the data do not see it


def with_account(
    summary: dict[str, Any],
    search: Search,
    chosen: Subset,
    scores: dict[Subset, float],
    lack: Lack | None,
    outsider: Outsider | None,
) -> dict[str, Any]:
    """Return the summary of the chosen terms' fit, with the account of how they were chosen."""
    chances, library = probabilities(scores), search.library
    terms = {
        term.name: min(sum(p for subset, p in chances.items() if number in subset), 1.0) + library.is_forced(term)
        for number, term in enumerate(library.terms)
    }

    def entry(subset: Subset) -> dict[str, Any]:
        return {
            "terms": [term.name for term in search.terms(subset)],
            "probability": chances[subset],
            "score": scores[subset] - scores[chosen],
            "deviance": scores[subset] - search.price(subset),
            "fitted": subset in search.fits or subset == chosen,
        }

    best_of_size = {len(subset): subset for subset in reversed(chances)}
    discovery = {
        **entry(chosen),
        "runners_up": [entry(subset) for subset in [other for other in chances if other != chosen][:_RUNNERS_UP]],
        "path": [entry(best_of_size[size]) for size in sorted(best_of_size)],
        "lack": lack and lack._asdict(),
        "outsider": outsider and {"column": library.columns[outsider.axis], "term": outsider.text},
    }
    names = discovery["terms"]
    warnings = [
        *_of_the_library(search, lack, outsider, summary),
        *_of_the_unseen(search, chosen),
        *_of_the_choice(terms, names),
        *_of_artefacts(summary, names),
    ]
    changes = {"terms": terms, "discovery": discovery, "warnings": summary["warnings"] + warnings}
    return summary | plain(changes | ({"verdict": "warning"} if warnings else {}))


def _of_the_library(
    search: Search, lack: Lack | None, outsider: Outsider | None, summary: Mapping[str, Any]
) -> Iterator[str]:
    """Warn if the true equation may not be made of the library's terms."""
    rich = search.rich.estimate
    if outsider:
        column = search.library.columns[outsider.axis]
        yield (
            f"The library may lack a true term: {outsider.text} in the drift of {column} explains the data about as "
            "simply as the chosen terms, which may only mimic it. Add it to --terms."
        )
    elif lack and lack.p < LEVEL:
        yield (
            f"The library may lack a true term: the drift of {lack.column} depends on {lack.along} in a way that the "
            f"chosen terms miss (p = {max(lack.p, 1e-12):.2g}), so they may only mimic the law. Add others to --terms. "
            "A neural drift shows what shape is needed."
        )
    elif misfit_probability(rich) < MISFIT_LEVEL and summary["checks"]["goodness_of_fit"]["status"] == "warn":
        yield (
            "Even all terms together misfit, so the chosen ones are not the law. The library may lack a true term: add "
            "others to --terms, or try --noise-terms or --noise levy."
        )
    causes = [cause for cause, finding in summary["audit"].items() if finding["status"] == "warn"]
    if causes:
        yield f"If the audit is right about {' or '.join(causes)}, terms may only mimic it. Discover with its option."
    if not rich.converged:
        yield "The fit of all terms did not converge, so a better choice may have been missed. List fewer with --terms."


def _of_the_unseen(search: Search, chosen: Subset) -> Iterator[str]:
    """Warn of terms that the data could not have seen. Those get a small probability too, but by their price alone."""
    problem, (rich, normal, of_rich), terms = search.problem, search.rich, search.library.terms
    if problem.is_joint:
        return
    survey = Survey(problem, rich.coefficients, of_rich)
    sizes = np.linalg.norm(normal.errors, axis=1, keepdims=True).clip(1e-300)
    mixing = np.linalg.pinv(normal.errors / sizes) / sizes.T  # from moves of the parameters to the independent errors
    # Among all terms a plain rotation is blurred by other weak combinations, so the linear ones are tried apart.
    linear = normal.given(chosen | {number for number in search.whole if terms[number].complexity <= 1})
    doubts = list(invisible_flow(Survey(problem, rich.coefficients, of_rich @ mixing @ linear.errors)))
    if not doubts and survey.drift_error > _MISSED:
        doubts = list(invisible_flow(survey))
    if doubts:
        yield f"The choice rests on simplicity. {doubts[0].message}"
        return
    effects, hidden = survey.effects @ mixing * np.sqrt(problem.dimension / len(survey.effects)), []
    for number in sorted(search.whole - chosen):
        errors = normal.given(chosen | {number}).errors
        (of_term,) = errors[normal.terms == number]
        # The whole drift's change when this term rises by one standard error, and the rest is refitted.
        change = np.linalg.norm(effects @ (errors @ of_term)) / np.linalg.norm(of_term)
        # It would be chosen once its squared z-score had paid its price.
        needed = np.sqrt(max(search.price(chosen | {number}) - search.price(chosen), 0))
        if terms[number].part == "drift" and change * needed > _MISSED * survey.drift_size:
            hidden.append(terms[number].name)
    if hidden:
        yield (
            f"These snapshots would miss {listed(hidden)} even if that changed the drift by {_MISSED:.0%}, so the "
            "choice rests on simplicity. Add rows or snapshots; `fokkerfit design` says when."
        )
    elif survey.drift_error > _UNSEEN:
        yield (
            "These snapshots cannot see some combination of the terms, even if it were as large as the whole drift, so "
            "the choice rests on simplicity. Add snapshots, or list fewer terms with --terms."
        )


def _of_the_choice(terms: Mapping[str, float], chosen: list[str]) -> Iterator[str]:
    """Warn of chosen terms that are not nearly certain, and of others that are not ruled out."""
    unsure = [f"{name} ({p:.2f})" for name, p in terms.items() if (p < _SURE if name in chosen else p > _RULED_OUT)]
    if unsure:
        yield (
            f"The data do not settle the choice. The probability is in doubt for {listed(unsure)}. See the runners-up, "
            "and add rows or snapshots; `fokkerfit design` says when."
        )


def _of_artefacts(summary: Mapping[str, Any], chosen: list[str]) -> Iterator[str]:
    """Warn of terms that are clear by counting, and could be 0 under a cause that the data do not rule out."""
    parameters = summary["parameters"]
    clear = [name for name in chosen if not _holds_0(parameters[name]["low"], parameters[name]["high"])]
    mimics = [
        (name, cause)
        for cause, finding in summary["audit"].items()
        for name, ends in finding["intervals"].items()
        if finding["status"] != "warn" and name in clear and _holds_0(*ends)
    ]
    if mimics:
        names, causes = (list(dict.fromkeys(column)) for column in zip(*mimics, strict=True))
        yield (
            f"{listed(names)} could be an artefact of {' or '.join(causes)}, which the data do not rule out. Model "
            f"that, or if you know that it is absent, add --trust {','.join(causes)}."
        )


def _holds_0(low: float | None, high: float | None) -> bool:
    return (low or 0) <= 0 <= (high or 0)
