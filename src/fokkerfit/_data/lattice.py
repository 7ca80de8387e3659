"""Whether values lie on evenly spaced points, as counts, rounded values and the centres of bins do."""

import numpy as np

_SAMPLE = 2000
_BLOCK = 32_768  # values checked at a time, so that they stay in the processor's cache
_TOLERANCE = 0.03  # of a step: enough for k/32 printed with three decimals
_SIX_DIGITS = 5e-6  # a far value's relative error, when it was printed with %g or stored as float32
_ACCIDENT = 2e-3  # about the chance that a few continuous values pass for a lattice
_EPSILON = float(np.finfo(np.float64).eps)


def lattice_of(values: np.ndarray, step: float | None = None) -> tuple[float, float] | None:
    """The coarsest (step, offset) with every value at offset + k * step, to printing precision; 0 <= offset < step.

    None for continuous values, and for fewer than three distinct ones. A given `step` is only checked.
    """
    values = np.asarray(values, dtype=np.float64).ravel()
    sample = np.unique(values[:: len(values) // _SAMPLE + 1])
    if len(sample) < 3:
        sample = np.unique(values)
        sample = sample[:: len(sample) // _SAMPLE + 1]
    for _ in range(8):
        if len(sample) == 0 or not np.isfinite(sample).all():
            return None
        found = _coarsest(sample) if step is None else _placed(sample, step)
        if found is None:
            return None
        strays = _strays(values, sample, *found)
        if len(strays) == 0:
            offset = found[1] % found[0]
            return float(found[0]), float(offset if offset < found[0] else 0.0)
        # A rare value may need a finer step, and a far one a more accurate step.
        if len(more := np.union1d(sample, strays[:_SAMPLE])) == len(sample):
            return None
        sample = more
    return None


def _allowance(values: np.ndarray, sample: np.ndarray, step: float, tolerance: float) -> np.ndarray:
    """How far each value may be from its point. Far ones have more room only if that leaves the bulk a real test."""
    centre, quartile = sample[len(sample) // 2], sample[len(sample) // 4]
    relative = _SIX_DIGITS if _SIX_DIGITS * (centre - quartile) < 0.1 * tolerance * step else 0.0
    return tolerance * step + relative * np.abs(values - centre) + 4 * _EPSILON * np.abs(values)


def _strays(values: np.ndarray, sample: np.ndarray, step: float, origin: float) -> np.ndarray:
    found = [np.empty(0)]
    for begin in range(0, len(values), _BLOCK):
        block = values[begin : begin + _BLOCK]
        with np.errstate(invalid="ignore"):
            off = (block - origin) * (1 / step)
            off -= np.rint(off)
        if not np.abs(off, out=off).max() <= _TOLERANCE:
            found.append(block[~(off * step <= _allowance(block, sample, step, _TOLERANCE))])
            if sum(map(len, found)) >= _SAMPLE:
                break
    return np.concatenate(found)


def _placed(sample: np.ndarray, step: float) -> tuple[float, float] | None:
    """The step with one point of its lattice: zero or half a step, if that serves as well as any."""
    if not 0 < step < np.inf:
        return None
    centre = sample[len(sample) // 2]
    weights = _allowance(sample, sample, step, _TOLERANCE) ** -1
    weights /= weights.max()

    def off(origin: float) -> np.ndarray:
        return sample - origin - step * np.rint((sample - origin) / step)

    origin = centre + np.average(off(centre), weights=weights**2)
    least = np.abs(weights * off(origin)).max() + 4 * _EPSILON * (abs(centre) + step)
    plain = [each for each in (0.0, step / 2) if np.abs(weights * off(each)).max() <= min(2 * least, _TOLERANCE * step)]
    return step, plain[0] if plain else origin


def _coarsest(sample: np.ndarray) -> tuple[float, float] | None:
    if len(sample) < 3:
        return None
    gaps, size = np.diff(sample), float(np.median(np.abs(sample)))
    finest = max(1e-9 * float(np.median(gaps)), 200 * _EPSILON * size)
    with np.errstate(over="ignore"):
        if size > 0 and (sample.astype(np.float32) == sample).all():  # the format's own spacing is no lattice
            finest = max(finest, min(2 * float(np.spacing(np.float32(size))), 0.5))
    # One point may be written in two ways, as 0.3333 and 0.33333.
    merged = [sample[np.append(True, gaps > least)] for least in (1e-3 * np.quantile(gaps, 0.75), finest)]
    for points in merged[len(merged[0]) == len(merged[1]) :]:
        step = _common_step(points, finest) if len(points) >= 3 else None
        if step is not None and (found := _placed(sample, step)) and len(_strays(sample, sample, *found)) == 0:
            return found
    return None


def _common_step(points: np.ndarray, finest: float) -> float | None:
    """Euclid's algorithm on the gaps, which stops at the first step that fits."""
    gaps = np.sort(np.diff(points))
    trial = float(gaps[0])
    while trial > finest:
        if (step := _fitted(points, gaps, trial)) is not None:
            return step
        multiples = np.rint(gaps / trial)
        rests = np.abs(gaps - multiples * trial)
        clear = rests[rests > 2 * _TOLERANCE * trial * (1 + multiples)]
        rests = clear if len(clear) else rests[(rests > finest * multiples) & (rests < 0.6 * trial)]
        if len(rests) == 0:
            return None
        trial = float(rests[0])
    return None


def _fitted(points: np.ndarray, gaps: np.ndarray, step: float) -> float | None:
    """The step near this one that fits the points best, if it fits. `gaps` are theirs, sorted."""
    done, reach = 0, 1.5
    while done < len(gaps):  # small gaps make the step accurate enough to count the steps in larger ones
        done = max(int(np.searchsorted(gaps, reach * step)), done + 1)
        multiples = np.maximum(np.rint(gaps[:done] / step), 1)
        step, reach = gaps[:done].sum() / multiples.sum(), 3 * multiples[-1] + 0.5
    middle = len(points) // 2
    index = np.append(0, np.cumsum(np.rint(np.diff(points) / step)))
    index, heights = index - index[middle], points - points[middle]
    # Few values fit some fine lattice by accident, so they must fit it more closely.
    tolerance = min(_TOLERANCE, 0.5 * (_ACCIDENT / max(np.ptp(index), 1) ** 2) ** (1 / (len(points) - 2)))
    allowed = _allowance(points, points, step, tolerance)
    weights = (allowed.min() / allowed) ** 2
    index, heights = index - np.average(index, weights=weights), heights - np.average(heights, weights=weights)
    step = float((weights * index) @ heights / ((weights * index) @ index))
    errors = np.abs(heights - step * index) / allowed
    if not errors.max() <= 1:
        return None
    noise = 4 * _EPSILON * np.abs(points) / allowed
    for plain in (1 / max(round(1 / step), 1), float(f"{step:.4g}")):  # 1/3 and 2.5, if they fit about as well
        if (np.abs(heights - plain * index) / allowed - noise).max() <= min(2 * errors.max(), 1):
            return plain
    return step
