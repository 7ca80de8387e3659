"""The early word that a fit will take long, and why."""

from ..problem import Problem

_STEPS = 10  # a whole fit with its checks and its audit, in the times of its first step
_LONG = 120  # seconds


def forecast(problem: Problem, first_step: float) -> str:
    """Return what to add to the message of a first step that took so many seconds. For a quick fit that is nothing."""
    seconds = _STEPS * first_step
    if seconds < _LONG or problem.is_trial:
        return ""
    pace = f"At this pace it takes {seconds / 60:.0f} minutes or more"
    return f". {pace}, above all for {_cause(problem)}. --time-limit would end it sooner."


def _cause(problem: Problem) -> str:
    """Name the option that multiplies the work most, by rough factors."""
    equation, population = problem.equation, problem.equation.population
    growth = population.growth.size if population.growth else 0
    factors = {
        f"the {equation.drift.size:,} unknowns of --drift": equation.drift.size / 10,
        f"the {growth:,} unknowns of --growth": growth / 10,
        f"the {len(problem.conditions):,} values of --condition": len(problem.conditions),
        "--vary": 15**population.traits,
        "--hidden": 15 ** len(population.hidden_columns),
        "--states": len(population.state_names),
        "--batch": len(equation.random_effects[0]) / 10,
        f"the {equation.seen:,} --columns": equation.seen,
        f"the {problem.data.counts.sum():,.0f} rows": problem.data.counts.sum() / 20_000,
    }
    return max(factors, key=factors.__getitem__)
