"""The default fit's joint density in 10D, against the known one, at rows drawn from the truth between two snapshots.

Arguments: any seeds. Neither the data nor the true densities share code with the fit.
"""

import sys
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np
from processes import double_well
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

import fokkerfit as ff

AXES, ROWS, TIMES, BETWEEN = 10, 20_000, (0.1, 0.3, 0.6, 1.0, 1.5), (0.2, 0.8, 1.25)
NAMES = [f"x{axis + 1}" for axis in range(AXES)]


class System(NamedTuple):
    clouds: dict[float, np.ndarray]
    log_density: Callable[[np.ndarray, float], np.ndarray]
    model: dict


def ring(rng: np.random.Generator) -> System:
    """A linear drift that couples neighbours and is no gradient, from three normal peaks."""
    unit = np.eye(AXES)
    drift, peaks = -unit + 0.8 * np.roll(unit, 1, 1) - 0.4 * np.roll(unit, -1, 1), rng.normal(0, 1.5, (3, AXES))
    final, first = solve_continuous_lyapunov(drift, -unit), np.diag(rng.uniform(0.2, 1, AXES) ** 2)

    def parts(time: float) -> list:
        flow = expm(time * drift)
        return [multivariate_normal(flow @ peak, final + flow @ (first - final) @ flow.T) for peak in peaks]

    def cloud(time: float) -> np.ndarray:
        pairs = zip(parts(time), rng.multinomial(ROWS, [1 / 3] * 3), strict=True)
        return rng.permutation(np.vstack([part.rvs(count, rng) for part, count in pairs]))

    return System(
        {time: cloud(time) for time in TIMES + BETWEEN},
        lambda x, time: logsumexp([part.logpdf(x) for part in parts(time)], axis=0) - np.log(3),
        {"drift": "poly:1"},
    )


def mirrored_wells(rng: np.random.Generator) -> System:
    """Independent double wells, seen in a mirror that mixes all axes."""
    mirror, (nodes, gap) = np.eye(AXES) - 2 / AXES, np.linspace(-4, 4, 801, retstep=True)
    rises = np.diff(nodes**4 / 4 - nodes**2 / 2)
    rates = (np.diag(np.exp(-rises), -1) + np.diag(np.exp(rises), 1)) / (2 * gap**2)
    rates -= np.diag(rates.sum(axis=0))

    def log_density(x: np.ndarray, time: float) -> np.ndarray:
        return np.log(np.interp(x @ mirror, nodes, expm(time * rates) @ norm.pdf(nodes, 0, 0.2))).sum(axis=1)

    wells = [f"({name} - {2 / AXES}*({' + '.join(NAMES)}))" for name in NAMES]
    return System(
        {time: rows @ mirror for time, rows in double_well(sorted(TIMES + BETWEEN), ROWS, rng, AXES).items()},
        log_density,
        {"potential": " + ".join(f"b*{well}^4/4 - a*{well}^2/2" for well in wells)},
    )


def main() -> None:
    print(f"| system | seed | mean absolute error at t = {', '.join(map(str, BETWEEN))} | verdict | seconds |")
    print("|---" * 5 + "|")
    for make in (ring, mirrored_wells):
        for seed in map(int, sys.argv[1:] or "1"):
            system, began = make(np.random.default_rng(seed)), perf_counter()
            fit = ff.fit(ff.Snapshots({time: system.clouds[time] for time in TIMES}, NAMES), **system.model)
            found = {time: np.log(fit.density(system.clouds[time], time)) for time in BETWEEN}
            seconds = perf_counter() - began
            errors = [np.abs(found[time] - system.log_density(system.clouds[time], time)).mean() for time in BETWEEN]
            cells = make.__name__, seed, ", ".join(f"{error:.3f}" for error in errors), fit.verdict, round(seconds)
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
