"""First passages on a mesh, by Kolmogorov's backward equation.

With the generator L, the chance h of ever arriving solves L h = 0, with h = 1 in the region. The moment m, the mean of
the time in which those that never arrive count as 0, solves L m = -h, with m = 0 there. The mean time of those that
arrive is m / h.
"""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ..._errors import InputError
from ..._forward.backward import Chain, Solver, mesh_around
from ..._model.clouds import thinned
from ..._progress import counted
from ..propagation import linear_ends
from .question import NEVER, SURE, Answer, Question

_FAR, _ENDLESS = 300, 0.02  # in half-widths of the mesh's core; and the share of the time there that has no end
_CELLS = {1: 1600, 2: 240}  # on each axis; a mesh with half as many checks it
_TAILS = (0.002, 0.02)  # of the data, that lie outside the mesh's even core: without jumps, and with them
_INEXACT = 0.01  # a relative change between the two meshes that is worth a note
_NUDGE = 1e-3  # in standard errors


def on_a_mesh(question: Question) -> Answer:
    """Solve on a fine mesh for the times, and on a coarse one for their derivatives and their numerical error."""
    equation, core = question.field.equation, _core(question)
    cells = _CELLS[equation.dimension] // (len(question.kinds) if equation.has_jumps else 1)
    coarse, fine = _Solved(question, core, cells // 2), _Solved(question, core, cells)
    time, probability = fine.time, fine.at_starts(fine.chance)
    is_far = np.abs(fine.chain.particles[:, : equation.dimension] - core.mean(axis=0)) > _FAR * np.ptp(core, axis=0) / 2
    is_endless = fine.accumulated(fine.chance * is_far.any(axis=1)) > _ENDLESS * fine.at_starts(fine.moment)
    is_rare = ~is_endless & ~(probability < NEVER) & ~(time >= 0)
    if is_rare.all():
        raise InputError(
            "The passage is so rare that its time cannot be computed: it is many millions of spans, and would never "
            "be seen. `fokkerfit landscape` gives the barrier's height."
        )
    # A drift's error counts where the particle passes and the time changes, which at a barrier's top is both.
    weights = fine.steepness()
    unsupported = fine.accumulated(weights * ~question.is_near_data(fine.chain.particles)) / fine.accumulated(weights)
    exactly = coarse.log_time_under if question.fit._noise_notes else None  # a time is far from linear in the noise
    log_ends = linear_ends(question.fit._solution, np.log(time), coarse.effects, exactly)
    gap = np.nanmax(np.abs(coarse.time / time - 1)[~is_endless & (probability > NEVER)], initial=0)
    notes: dict[str, object] = {
        f"A mesh half as fine moves the times by up to {gap:.1%}, so they are no more exact.": gap > _INEXACT,
        "From some points the passage is too rare to compute.": is_rare.any(),
    }
    table = np.where(is_endless, np.inf, [time, *np.exp(log_ends)])
    return Answer(table, np.where(is_endless, probability / SURE, probability), unsupported, notes)


def _core(question: Question) -> np.ndarray:
    """Return a box (2, d) around the starts, where they come to rest, the data outside the region, and its edge."""
    equation, rows = question.field.equation, question.fit._usual_places
    starts = question.starts[:, : equation.dimension]
    rests = question.field.flowed(thinned(starts, 16), 30.0)
    rests = rests[np.abs(rests).max(axis=1) < _FAR]
    is_outside = ~np.all(question.holds_by_state(np.vstack([rows, rests])), axis=0)
    tail = _TAILS[equation.has_jumps]
    bulk = np.quantile(np.vstack([starts, rows[is_outside[: len(rows)]]]), [tail, 1 - tail], axis=0)
    places = np.vstack([bulk, starts, question.entrances, rests[is_outside[len(rows) :]]])
    return np.array([places.min(axis=0) - 0.5, places.max(axis=0) + 0.5]).clip(*equation.bounds.places)


class _Solved:
    """The chance h and the moment m at each node of one mesh, and the mean `time` at each start."""

    def __init__(self, question: Question, core: np.ndarray, cells: int) -> None:
        equation = question.field.equation
        self.question = question
        self.chain = Chain(equation, mesh_around(core, equation.bounds, cells), question.kinds, question.holds)
        if not self.chain.is_inside.any():
            raise InputError("The region is too small to resolve beside the population's range. Widen it.")
        self.solver = Solver(self.chain, question.field.best)
        self.chance = self.solver.solve(np.zeros(len(self.chain.is_inside)), ~self.solver.is_lost)
        self.moment = self.solver.solve(np.nan_to_num(self.chance))
        self.time = self.at_starts(self.moment) / self.at_starts(self.chance)

    def at_starts(self, values: np.ndarray) -> np.ndarray:
        """Interpolate values from the nodes to the starts, in their own state."""
        question, axes = self.question, list(self.chain.axes)
        layer = values.reshape(self.chain.shape)[question.fit._solution.states.index(question.state)]
        for number, axis in enumerate(self.chain.mesh):
            if axis.is_periodic:  # each end gets the node from beyond the seam
                axes[number] = np.pad(axes[number], 1, "reflect", reflect_type="odd")
                layer = np.take(layer, np.arange(-1, axis.size + 1), number, mode="wrap")
        return RegularGridInterpolator(axes, layer, bounds_error=False)(question.starts[:, : len(axes)])

    def accumulated(self, values: np.ndarray) -> np.ndarray:
        """Return the mean integral of these values along the way from each start."""
        return self.at_starts(self.solver.solve(values))

    def effects(self, errors: np.ndarray) -> np.ndarray:
        """Return the derivative of the log time along each column of `errors`, (errors, starts)."""
        # With Eᵀ = Q R, the rows of R are independent errors too, and never more than there are coefficients.
        (mixing, fewest), times = np.linalg.qr(errors.T), []
        for error in counted(list(fewest), "passage: the intervals, from error"):
            rates = self.chain.rates(self.question.field.best + _NUDGE * error)
            chance = self.solver.corrected(np.nan_to_num(self.chance), np.zeros_like(self.chance), rates)
            moment = self.solver.corrected(np.nan_to_num(self.moment), chance, rates)
            times.append(self.at_starts(moment) / self.at_starts(chance))
        return mixing @ np.nan_to_num((times / self.time - 1) / _NUDGE)

    def log_time_under(self, coefficients: np.ndarray) -> np.ndarray:
        """Solve anew for another equation. A passage that is then too rare to compute takes for ever."""
        solver = Solver(self.chain, self.question.field.equation.within_ranges(coefficients[None])[0])
        chance = solver.solve(np.zeros(len(self.chain.is_inside)), ~solver.is_lost)
        time = self.at_starts(solver.solve(np.nan_to_num(chance))) / self.at_starts(chance)
        return np.where(time >= 0, np.log(time), np.inf)

    def steepness(self) -> np.ndarray:
        """Return |∇m| at each node."""
        moment = np.nan_to_num(self.moment).reshape(self.chain.shape)
        gradient = [np.gradient(moment, z, axis=axis) for axis, z in enumerate(self.chain.axes, 1)]
        return np.linalg.norm(gradient, axis=0).ravel()
