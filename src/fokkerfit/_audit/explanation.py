"""What is to blame for a difference between data and model: the laboratory, the kind of model, or nothing known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks.check import listed
from .._checks.counts import counted_columns, counts_advice
from .._checks.recurrence import particles_recur
from .._infer.problem import TOLERANCE
from .._text import those_that_hold
from .background import screenings
from .inquiry import Inquiry
from .refits import Trial, as_good_as_any, excess, named
from .rivals import rivals
from .screen import Screening

LITTLE = 0.1  # a share of the misfit
_SHOWS = 0.02  # the p below which a rival with sizes of known signs can be the cause
_WORTH_TRYING = 0.3  # the share of a misfit from which an option or another kind of model is suggested
_MOSTLY = 0.9  # of what a cause explains, that a rival must
# A term in t can mimic anything, so its evidence must lead by this much, unless it explains more with fewer sizes.
# Memory has few sizes, of known signs, and may trail.
_LEAD, _TRAIL = 4.0, 6.0


@dataclass(frozen=True)
class Explanation:
    inquiry: Inquiry
    tried: list[Trial]
    is_too_large: bool  # whether the misfit exceeds the tolerance

    @cached_property
    def _rivals(self) -> list[Screening]:
        """The other kinds of model, with the most evidence first. They cost runs, so only a suspicion asks for them."""
        inquiry = self.inquiry
        if not (self.tried or inquiry.misfits):
            return []
        found = screenings(inquiry.problem, inquiry.estimate, list(rivals(inquiry.setting)))
        return sorted(found, key=lambda rival: -rival.evidence)

    @cached_property
    def _counts(self) -> list[str]:
        return counted_columns(self.inquiry.problem) if self.tried or self.inquiry.misfits else []

    @cached_property
    def _recur(self) -> bool:
        return particles_recur(self.inquiry.problem)

    def rival_of(self, trial: Trial) -> Screening | None:
        """Return another kind of model that explains the data as well as this refit does."""
        own = self.inquiry.of_form(trial.form)
        for rival in self._rivals:
            if own is None:  # a hard limit has no score
                is_as_good = rival.promise > trial.gain
            elif rival.form.is_positive:
                is_enough = not own.form.is_scatter or _explains(rival, own, trial)
                is_as_good = is_enough and rival.p < _SHOWS and rival.evidence > own.evidence - _TRAIL
            else:
                is_simpler = len(rival.form.artefacts) < len(own.form.artefacts) and rival.promise > own.promise
                lead = 0 if is_simpler else _LEAD
                is_as_good = _explains(rival, own, trial) and rival.evidence > own.plausibility + lead
            if is_as_good:
                return rival
        return None

    def alternative(self, trial: Trial) -> str | None:
        """Name what would explain the data in place of this refit's cause."""
        if self._counts:
            return f"whole counts in {listed(self._counts)}"
        if self._recur:
            return "the same particles in several snapshots"
        rival = self.rival_of(trial)
        return rival and rival.form.what

    @cached_property
    def standing(self) -> list[Trial]:
        """The refits that explain the data, and that no other kind of model rivals."""
        good = as_good_as_any(self.tried)
        return [] if not good or self.alternative(good[0]) else [own for own in good if not self.alternative(own)]

    @cached_property
    def culprits(self) -> list[Trial]:
        """The best of those for each cause, if any of them matters."""
        return named(self.standing) if any(map(self.matters, self.standing)) else []

    @cached_property
    def rivalled(self) -> list[Trial]:
        return [] if self.standing else as_good_as_any(self.tried)

    def matters(self, trial: Trial) -> bool:
        """Say whether a cause that was found is more than negligible. It is if the misfit exceeds the tolerance.

        The intervals count a scatter already, so that matters only above the size assumed, which goes with the default
        tolerance. Any other cause matters if its χ² distance, √(deviance / rows), exceeds the tolerance, or if it
        moves an estimate by that share and beyond counting error.
        """
        inquiry, tolerance = self.inquiry, self.inquiry.problem.tolerance
        own, before = inquiry.of_form(trial.form), inquiry.parameters
        if self.is_too_large:
            return True
        if own and trial.form.is_scatter:
            return own.amount > tolerance / TOLERANCE
        counting = inquiry.quantile * inquiry.errors / np.sqrt(inquiry.estimate.design_effect)
        reaches = dict(zip(before, counting, strict=True))
        return trial.gain > tolerance**2 * inquiry.problem.data.counts.sum() or any(
            abs(value - before[name].value) > max(reaches[name], tolerance * abs(before[name].value))
            for name, value in inquiry.after(trial)[0].items()
        )

    @property
    def warning(self) -> str | None:
        """Where a misfit within the tolerance has two explanations that matter, nothing else would warn."""
        if self.is_too_large or not (self.best_rival or self._counts) or not any(map(self.matters, self.rivalled)):
            return None
        return f"The snapshots differ from the model in a way that may bias the estimates. {self.advice}"

    @property
    def best_rival(self) -> Screening | None:
        """The other kind of model that the wide intervals must allow for."""
        return self.rival_of(self.rivalled[0]) if self.rivalled and not self._recur else None

    @property
    def advice(self) -> str:
        """Say what explains the misfit. No option is named but one whose refit has helped."""
        if self.culprits:
            causes = " or ".join(trial.form.cause for trial in self.culprits)
            return f"The audit traces it to {causes}: allow for that before you try a richer equation."
        if self.best_rival and not self._counts:
            trial, rival = self.rivalled[0], self.best_rival.form
            return (
                f"Another kind of model would explain it: {rival.what}. {rival.remedy} So might {trial.form.cause}, "
                "but only a control can show that. The wide intervals allow for both."
            )
        problem, misfit = self.inquiry.problem, max(excess(self.inquiry.estimate), 1)
        equation = problem.equation
        sentences = [counts_advice(problem, self._counts) if self._counts else "No single cause explains it."]
        for rival in [each for each in self._rivals if each.promise > _WORTH_TRYING * misfit][:1]:
            share = min(rival.promise / misfit, 0.99)
            sentences.append(f"About {share:.0%} of the misfit would go with {rival.form.what}. {rival.form.remedy}")
        if self._counts:
            return " ".join(sentences)
        refits = [trial for trial in self.tried if trial.estimate and trial.explained > LITTLE]
        for nearest in sorted(refits, key=lambda trial: -trial.explained)[:1]:
            option = f": add {nearest.form.flags}" if nearest.explained > _WORTH_TRYING else ""
            sentences.append(f"The nearest artefact is {nearest.form.cause}, with {nearest.explained:.0%}{option}.")
        richer = {
            "a richer drift": True,
            "jumps": not equation.has_jumps,
            "a σ that varies": not equation.brownian.varies,
        }
        return f"{' '.join(sentences)} `fokkerfit compare` can weigh {', or '.join(those_that_hold(richer))}."


def _explains(rival: Screening, own: Screening, trial: Trial) -> bool:
    """Say whether a rival removes about as much deviance as a cause. Beside a scatter it pays for no sizes."""
    if own.form.is_scatter:
        return rival.promise > _MOSTLY * own.promise
    return (rival.by_counting or rival).evidence > _MOSTLY * trial.gain
