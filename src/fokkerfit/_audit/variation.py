"""The forms of variation between particles: in their pace, one parameter, their level, or whether they move at all.

Particles that act on each other are audited here too, since they also are no copies of one independent particle.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._formula import names as names_in
from .._infer.artefacts import Push, Spread, Stuck
from .._infer.diagnostics import central_probes, noise_strength
from .._model.column_formulas import formulas_by_column
from .._model.magnitudes import magnitudes
from .._model.population.variation import WHOLE_DRIFT
from .causes import Form, percent
from .setting import Setting

# The sizes that are assumed where the data cannot bound them.
_VARIANCE = 0.1  # of a logarithm
_STUCK = 0.05
_ATTRACTION = 0.7  # of the rate that would double the noise needed

_STEP = 0.05  # of a particle's trait, for second differences
_SOON = 0.25  # of the span: a first snapshot so soon after time 0 suggests that the experiment began then
_MOST_VARIED = 4  # unknowns of the drift that are tried one by one
_OF_ONE_SIGN = 4.0  # standard errors from 0


def variation(fit: Setting) -> Iterator[Form]:
    """Particles that differ have parted by the first snapshot, so the span had best begin with the experiment."""
    begin, duration = fit.scaling.origin, fit.scaling.duration
    since = {"span": (0.0, begin + duration)} if fit.model.span is None and 0 < begin < _SOON * duration else {}
    for form in (*_spreads(fit), _stuck(fit)):
        yield replace(form, options={**form.options, **since}) if form.options else form
    if fit.lines:
        yield _own_levels(fit)
        yield attraction(fit)


def _own_levels(fit: Setting) -> Form:
    """A particle that moves around a level of its own, and began near it, is recorded as if behind a lasting blur.

    `--vary` cannot state that, since its traits are independent of the start. A stated spread would have to be larger
    by as much as moves the drift alike.
    """
    variances, variation = fit.blur, fit.equation.population.variation
    places, times = central_probes(fit.problem)
    best, adds = fit.coefficients, {}
    drift = fit.equation.velocities(best, places, times)
    nudges = _STEP * np.eye(len(variances), places.shape[1]) * np.sqrt(variances)[:, None]
    of_levels = np.linalg.norm([fit.equation.velocities(best, places + nudge, times) - drift for nudge in nudges])
    for name, is_normal in zip(variation.varied, variation.is_normal, strict=True) if variation else ():
        of_trait, step = _STEP * np.linalg.norm(drift), _STEP
        if name != WHOLE_DRIFT:
            value = fit.problem.parameter_map.named(best)[name]
            step = _STEP * (max(abs(value), 1e-6) if is_normal else 1)
            nudged = fit.problem.parameter_map.coefficients_for({name: value + step * (is_normal or value)}, best)
            of_trait = np.linalg.norm(fit.equation.velocities(nudged, places, times) - drift)
        adds[f"spread:{name}"] = float(of_levels / _STEP / (of_trait / step)) if of_trait else 0.0
    return Form(
        "variation",
        "lasting differences of {} between the particles' own levels",
        fit.blurs,
        variances,
        {},
        fit.blur_size,
        is_positive=True,
        is_suspect=False,
        adds=adds,
        mimic="lasting differences between particles",
    )


def attraction(fit: Setting) -> Form:
    """Each particle is drawn to the population's mean. At the rate D / variance that would double the noise needed."""
    rates, lines = np.zeros(fit.equation.dimension), fit.lines
    variances = np.mean(fit.problem.data.widths**2, axis=0).clip(1e-12)
    rates[lines] = _ATTRACTION * (noise_strength(fit.problem, fit.coefficients) / variances)[lines]
    return Form(
        "variation",
        "attraction between the particles at a rate of {}",
        (Push(0 * rates, -rates, about_mean=1.0),),
        1.0,
        {},
        lambda amount: f"{amount * rates.max() / fit.scaling.duration:.2g}",
        is_positive=True,
        is_suspect=False,
        mimic="attraction between particles",
    )


def _spreads(fit: Setting) -> Iterator[Form]:
    parameter_map, best, steps = fit.problem.parameter_map, fit.coefficients, np.array([_STEP, -_STEP])
    if WHOLE_DRIFT not in fit.equation.unknowns:
        yield _spread("the drift's rate", WHOLE_DRIFT, Spread(0 * best, 0 * best, rate=1.0))
    values = parameter_map.named(best)
    for name, unit in _varied(fit):
        own = {each: values[each] for each in fit.problem.standing_for(name)}
        moved = (
            {each: v * np.exp(step) if unit is None else v + unit * step for each, v in own.items()} for step in steps
        )
        above, below = (parameter_map.coefficients_for(each, best) for each in moved)
        spread = Spread((above - below) / (2 * _STEP), (above + below - 2 * best) / _STEP**2)
        yield _spread(name, name if unit is None else f"{name}=normal", spread, unit)


def _spread(name: str, option: str, artefact: Spread, unit: float | None = None) -> Form:
    def sized(amount: float) -> str:
        deviation = np.sqrt(amount * _VARIANCE)
        return percent(deviation) if unit is None else f"{deviation * unit:.2g}"

    what = f"a spread of {{}} in {name.replace('{', '{{').replace('}', '}}')} between particles"
    return Form("variation", what, (artefact,), _VARIANCE, {"vary": option}, sized, is_positive=True)


def _varied(fit: Setting) -> Iterator[tuple[str, float | None]]:
    """Parameters that may differ between particles, each with its unit if it may have either sign."""
    parameter_map, free, equation = fit.problem.parameter_map, [*fit.problem.free_names, *fit.model.each], fit.equation
    errors = np.linalg.norm(parameter_map.jacobian(fit.coefficients) @ fit.errors, axis=1)
    every = dict(
        zip(parameter_map.names, zip(parameter_map.values(fit.coefficients), errors, strict=True), strict=True)
    )
    own = {name: np.array([every[each] for each in fit.problem.standing_for(name)]).T for name in every}
    if equation.brownian.kind != "full":
        yield from ((name, None) for name in parameter_map.names_in("brownian") if own[name][0].min() > 0)
    if equation.dimension > 1:  # where each costs too much
        return
    if (constant := f"drift:{fit.columns[0]}:1") in free:
        yield constant, float(fit.scaling.speed[0] * fit.widths[0])
    of_motion = names_in(*equation.motion_formulas)
    for name in [name for name in equation.unknowns if name in free and name in of_motion][:_MOST_VARIED]:
        if (np.abs(own[name][0]) > _OF_ONE_SIGN * own[name][1]).all():
            yield name, None
        else:
            units = magnitudes(equation, {**fit.model.start, **fit.model.fix}).steps
            yield name, float(units[equation.unknowns.index(name)])


def _stuck(fit: Setting) -> Form:
    """Two states, of which one has no drift and no noise. Only formulas can state that."""
    what = "{} of the particles that never move"
    form = Form("variation", what, (Stuck(),), _STUCK, {}, lambda amount: percent(amount * _STUCK), is_positive=True)
    model, equation, parameter_map = fit.model, fit.equation, fit.problem.parameter_map
    names, columns = parameter_map.names_in("brownian"), equation.columns
    if not equation.drift.formulas or model.potential is not None or not isinstance(model.drift, str | tuple):
        return form
    if equation.has_jumps or equation.brownian.kind == "full" or set(names) & {*model.fix, *model.bound}:
        return form
    (moving,), (stuck,) = fit.names("moving", 1), fit.names("stuck", 1)
    renamed, values = dict(zip(names, fit.names("s", len(names)), strict=True)), parameter_map.named(fit.coefficients)
    sigmas = (
        list(renamed.values()) * (len(columns) // len(names)) if names else formulas_by_column(model.sigma, columns, "")
    )
    terms = {"drift": formulas_by_column(model.drift, columns, ""), "sigma": sigmas}
    options = {
        option: [f"{column}: {moving}*({text})" for column, text in zip(columns, texts, strict=True)]
        for option, texts in terms.items()
    }
    start = {f"share:{stuck}": _STUCK, **{new: values[old] for old, new in renamed.items()}}
    return replace(form, options={"states": f"{moving},{stuck}", **options}, start=start, renamed=renamed)
