"""How well a fit predicts snapshots that it did not see, beside guesses that need no model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data import Snapshots, only_at, sizes_of
from .._data.conditions import Labelled, as_number
from .._forward.distances import ks_distances
from .._forward.transport import MATCHED_ROWS, matched
from .._model.clouds import drawn
from .bridge import bridged_rows, bridges
from .data_sample import DataSample
from .solution import Solution

Score = dict[str, Any]

_SAMPLED_ROWS = 200_000
_NOISE_DRAWS = 5
_MEASURES = ("ks", "wasserstein")
_CLEARLY, _BY_A_FACTOR = 1.5, 1.25  # a baseline must lead by so many times the sampling noise, and by this ratio


def score_time(
    solution: Solution, data: Snapshots, held: Snapshots, replicate: str | None, rng: np.random.Generator
) -> Score:
    """Score the prediction of one snapshot, beside guesses from the other `data` of its own condition."""
    time, sample = float(held.times[0]), DataSample.of(data)
    score = _score(solution, held, _neighbours_in_time(data, time, rng), replicate, rng)
    if bridges(sample, time):
        count = _SAMPLED_ROWS if len(data.columns) == 1 else MATCHED_ROWS
        score["bridge"] = _distances(bridged_rows(solution, sample, time, count, rng), _particles(held, 0), rng)
    return score


def score_condition(
    solution: Solution, others: Sequence[Labelled], held: Labelled, replicate: str | None, rng: np.random.Generator
) -> list[Score]:
    """Score the prediction of each snapshot of a condition, beside guesses from the `others`."""
    return [
        _score(solution, only_at(held.data, time), _neighbours_in_label(others, held.labels, time, rng), replicate, rng)
        for time in held.data
    ]


def _score(
    solution: Solution,
    held: Snapshots,
    baselines: dict[str, np.ndarray],
    replicate: str | None,
    rng: np.random.Generator,
) -> Score:
    """Return the distances of the model, of the baselines and of any replicates from one held-out snapshot."""
    time, rows = float(held.times[0]), _particles(held, 0)
    (sample,) = solution.samplers(solution.scaled_times(time), observed=True)

    def predicted(count: int) -> np.ndarray:
        drawn_rows = sample(count, rng)
        return drawn_rows[np.isfinite(drawn_rows).all(axis=1)]

    model = predicted(_SAMPLED_ROWS // rows.shape[1])
    score = {
        "time": time,
        "n": sizes_of(held)[0],
        **_distances(model, rows, rng),
        "baselines": {name: _distances(guess, rows, rng) for name, guess in baselines.items()},
        # A perfect model would score as it does against its own samples of the same size.
        "sampling_noise": _mean([_distances(model, predicted(len(rows)), rng) for _ in range(_NOISE_DRAWS)]),
    }
    wells = [_particles(well, 0) for well in held.split(replicate).values()] if replicate else []
    if len(wells) > 1:  # each well is predicted by the others
        score["replicates"] = _mean(
            [_distances(np.concatenate(wells[:i] + wells[i + 1 :]), well, rng) for i, well in enumerate(wells)]
        )
    return score


def means_of(scores: Sequence[Score]) -> Score:
    """Average the scores, and list them under `each`. A guess counts only if every snapshot has it."""
    times = {score["time"] for score in scores}
    shared = [name for name in scores[0]["baselines"] if all(name in score["baselines"] for score in scores)]
    return {
        "time": times.pop() if len(times) == 1 else None,
        "n": sum(score["n"] for score in scores),
        **_mean(scores),
        "baselines": {name: _mean([score["baselines"][name] for score in scores]) for name in shared},
        **{
            key: _mean([score[key] for score in scores])
            for key in ("sampling_noise", "bridge", "replicates")
            if all(key in score for score in scores)
        },
        "each": list(scores),
    }


def beaten(score: Score) -> list[str]:
    """Return a warning, if a baseline is clearly the better prediction."""
    leads = [
        (score[measure] / distance, name, measure)
        for name, baseline in score["baselines"].items()
        for measure, distance in baseline.items()
        if score[measure] > max(distance + _CLEARLY * score["sampling_noise"][measure], _BY_A_FACTOR * distance)
    ]
    if not leads:
        return []
    _, name, measure = max(leads)
    kind, bridge = "Kolmogorov–Smirnov" if measure == "ks" else "Wasserstein", score.get("bridge")
    remedy = f" Between snapshots use --bridge, which scores {bridge[measure]:.2g}." if bridge else ""
    return [
        f"A guess that needs no model predicts the held-out data clearly better: {name}, at a {kind} distance of "
        f"{score['baselines'][name][measure]:.2g} against {score[measure]:.2g}.{remedy}"
    ]


def _mean(scores: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    return {measure: float(np.mean(np.array([score[measure] for score in scores], float))) for measure in _MEASURES}


def _particles(data: Snapshots, index: int) -> np.ndarray:
    """Return a snapshot's rows, or rows drawn from its histogram."""
    return drawn(data.points[index], data.counts[index], _SAMPLED_ROWS) if data.counts else data.points[index]


def _neighbours_in_time(data: Snapshots, time: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Guess the snapshot at this time from those before and after it, without a model."""
    after = int(np.searchsorted(data.times, time))
    if after == 0:
        return {"next snapshot": _particles(data, 0)}
    earlier = _particles(data, after - 1)
    if after == len(data):
        return {"previous snapshot": earlier}
    later = _particles(data, after)
    share = (time - data.times[after - 1]) / (data.times[after] - data.times[after - 1])
    return {
        "previous snapshot": earlier,
        "shifted snapshot": earlier + share * (later.mean(axis=0) - earlier.mean(axis=0)),
        "transport interpolation": _interpolated(earlier, later, share, rng),
    }


def _neighbours_in_label(
    others: Sequence[Labelled], labels: Mapping[str, str], time: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Guess a snapshot from the conditions that differ from it in one number only, and have a snapshot then."""
    for column, value in labels.items():
        by_gap = {
            float(other[column]) - float(value): _particles(only_at(data, time), 0)
            for other, data in others
            if other | {column: value} == labels
            and None not in (as_number(value), as_number(other[column]))
            and time in list(data)
        }
        if by_gap:
            guesses = {"nearest condition": by_gap[min(by_gap, key=abs)]}
            if min(by_gap) < 0 < max(by_gap):
                below = max(gap for gap in by_gap if gap < 0)
                above = min(gap for gap in by_gap if gap > 0)
                share = below / (below - above)
                guesses["transport interpolation"] = _interpolated(by_gap[below], by_gap[above], share, rng)
            return guesses
    return {}


def _interpolated(first: np.ndarray, second: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Interpolate between two clouds along their optimal transport (McCann's interpolation)."""
    begin, end = matched(first, second, rng, "sqeuclidean")
    return begin + share * (end - begin)


def _distances(guess: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    """Return the Kolmogorov–Smirnov distance in the worst column, and the Wasserstein-1 distance in user's units."""
    if not len(guess) or not len(rows):
        return {"ks": np.nan, "wasserstein": np.nan}
    begin, end = matched(guess, rows, rng, "euclidean")
    return {
        "ks": float(ks_distances(guess, rows).max()),
        "wasserstein": float(np.linalg.norm(end - begin, axis=1).mean()),
    }
