"""How well a fit predicts a snapshot that it did not see, beside guesses that need no model."""

from typing import Any

import numpy as np

from .._data import Snapshots, only_at, sizes_of
from .._errors import InputError
from .._forward.distances import ks_distances
from .._model.clouds import drawn, thinned
from .._model.model import Model
from .solution import Solution, one_time

_MATCHED_ROWS = 1000
_SAMPLED_ROWS = 200_000
_NOISE_DRAWS = 5


def split_off(data: Snapshots, model: Model, time: float) -> tuple[Snapshots, Snapshots]:
    """The data to fit, and the one snapshot to predict."""
    rest = data.without(one_time(time))
    (time,) = set(data) - set(rest)
    if time < (model.span[0] if model.span else rest.times[0]):
        raise InputError(
            f"The held-out time {time:g} is before the span, and a density cannot be run backward. "
            "Hold out a later snapshot, or give a --span that holds this one."
        )
    return rest, only_at(data, time)


def score_hold_out(solution: Solution, data: Snapshots, held: Snapshots, rng: np.random.Generator) -> dict[str, Any]:
    """Kolmogorov–Smirnov distances (of the worst column) and Wasserstein-1 distances (Euclidean, user's units)."""
    time, rows = float(held.times[0]), _particles(held, 0)
    (draw,) = solution.rows(solution.scaled_times(time), observed=True)
    predicted = draw(_SAMPLED_ROWS // rows.shape[1], rng)
    guesses = {"model": predicted[np.isfinite(predicted).all(axis=1)], **_baselines(data, time, rng)}
    scores = {name: _distances(guess, rows, rng) for name, guess in guesses.items()}
    # What a perfect model would score: its own samples of the same size.
    copies = (draw(len(rows), rng) for _ in range(_NOISE_DRAWS))
    draws = [_distances(guesses["model"], copy[np.isfinite(copy).all(axis=1)], rng) for copy in copies]
    noise = {name: np.mean([draw[name] for draw in draws]) for name in draws[0]}
    return {"time": time, "n": sizes_of(held)[0], **scores.pop("model"), "baselines": scores, "sampling_noise": noise}


def _particles(data: Snapshots, index: int) -> np.ndarray:
    return drawn(data.points[index], data.counts[index], _SAMPLED_ROWS) if data.counts else data.points[index]


def _baselines(data: Snapshots, time: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    after = int(np.searchsorted(data.times, time))
    if after == 0:
        return {"next snapshot": _particles(data, 0)}
    earlier = _particles(data, after - 1)
    if after == len(data):
        return {"previous snapshot": earlier}
    later = _particles(data, after)
    share = (time - data.times[after - 1]) / (data.times[after] - data.times[after - 1])
    begin, end = _matched(earlier, later, rng, "sqeuclidean")
    return {
        "previous snapshot": earlier,
        "shifted snapshot": earlier + share * (later.mean(axis=0) - earlier.mean(axis=0)),
        "transport interpolation": begin + share * (end - begin),
    }


def _distances(guess: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    if not len(guess) or not len(rows):
        return {"ks": np.nan, "wasserstein": np.nan}
    begin, end = _matched(guess, rows, rng, "euclidean")
    return {
        "ks": float(ks_distances(guess, rows).max()),
        "wasserstein": float(np.linalg.norm(end - begin, axis=1).mean()),
    }


def _matched(first: np.ndarray, second: np.ndarray, rng: np.random.Generator, cost: Any) -> list[np.ndarray]:
    """Pairs of rows under the optimal transport plan: by rank in 1D, and between even resamples above."""
    if first.shape[1] == 1:
        levels = (np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS
        return [np.sort(cloud, axis=0)[(levels * len(cloud)).astype(int)] for cloud in (first, second)]
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    clouds = [thinned(cloud, _MATCHED_ROWS) for cloud in (first, second)]
    begin, end = (cloud[np.resize(rng.permutation(len(cloud)), _MATCHED_ROWS)] for cloud in clouds)
    return [begin, end[linear_sum_assignment(cdist(begin, end, cost))[1]]]
