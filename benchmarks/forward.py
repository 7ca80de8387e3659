"""`ff.evolve` beside SciPy's ways to solve the same Fokker–Planck equation, at the same error. Use an idle machine.

    python benchmarks/forward.py [CASE...]

SciPy gets central finite volumes on an even grid, in a box that is known to hold the population, and the cells and the
loosest tolerance that just match our error. That search is not timed. `ff.evolve` finds its own mesh, within its time.
The error is the L1 distance from a Fourier solution, at the worst of the times.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial, reduce
from time import perf_counter
from typing import NamedTuple

import numpy as np
from baselines.harness import figure, markdown
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.signal import resample
from scipy.sparse.linalg import expm_multiply

import fokkerfit as ff

TIMES, WIDTH = np.array([0.5, 1, 1.5, 2]), 0.3
TOLERANCES = (1e-4, 1e-5, 1e-6)
MOST_DENSE = 1000  # cells, beyond which `expm` takes seconds


class Case(NamedTuple):
    """The drift is `steady(*coordinates)`, and on the last axis `force(t)` as well."""

    formulas: list[str]
    steady: Callable
    force: Callable | None
    sigma: float
    start: tuple[float, ...]
    reach: float  # of the box


CASES = {
    "1D": Case(["x - x^3"], lambda x: [x - x**3], None, 0.7, (0.3,), 3),
    "1D in t": Case(["x - x^3 + sin(3*t)"], lambda x: [x - x**3], lambda t: np.sin(3 * t), 0.7, (0.3,), 3),
    "2D": Case(["x - x^3 - y", "x - 2*y"], lambda x, y: [x - x**3 - y, x - 2 * y], None, 0.6, (0.5, 0), 3),
}
CASES["2D in t"] = CASES["2D"]._replace(formulas=["x - x^3 - y", "x - 2*y + sin(3*t)"], force=lambda t: np.sin(3 * t))


def grid(case: Case, cells: int) -> list[np.ndarray]:
    """The left faces are half a cell before these nodes."""
    line = np.linspace(-case.reach, case.reach, cells, endpoint=False)
    return np.meshgrid(*[line] * len(case.start), indexing="ij")


def first_density(case: Case, nodes: list[np.ndarray]) -> np.ndarray:
    squares = sum((x - mean) ** 2 for x, mean in zip(nodes, case.start, strict=True))
    return np.exp(-squares / (2 * WIDTH**2)) / (2 * np.pi * WIDTH**2) ** (len(nodes) / 2)


def by_fourier(case: Case, cells: int = 64) -> np.ndarray:
    nodes = grid(case, cells)
    waves = np.meshgrid(*[np.pi / case.reach * np.fft.fftfreq(cells, 1 / cells)] * len(nodes), indexing="ij")

    def rate(t: float, flat: np.ndarray) -> np.ndarray:
        density, drifts = flat.reshape(nodes[0].shape), case.steady(*nodes)
        drifts[-1] = drifts[-1] + (case.force(t) if case.force else 0)
        spectrum = -(case.sigma**2) / 2 * sum(k**2 for k in waves) * np.fft.fftn(density)
        spectrum -= sum(1j * k * np.fft.fftn(drift * density) for k, drift in zip(waves, drifts, strict=True))
        return np.fft.ifftn(spectrum).real.ravel()

    solution = solve_ivp(
        rate, (0, TIMES[-1]), first_density(case, nodes).ravel(), "DOP853", TIMES, rtol=1e-7, atol=1e-9
    )
    return solution.y.T.reshape(-1, *nodes[0].shape)


def error(case: Case, exact: np.ndarray, densities: np.ndarray) -> float:
    """The densities are on an even grid of any size, to which the exact ones are interpolated by their spectrum."""
    cells = densities.shape[1]
    for axis in range(1, exact.ndim):
        exact = np.asarray(resample(exact, cells, axis=axis))
    gaps = np.abs(densities - exact).reshape(len(TIMES), -1).sum(axis=1)
    return gaps.max() * (2 * case.reach / cells) ** len(case.start)


def by_scipy(case: Case, method: str, cells: int, tolerance: float) -> np.ndarray:
    """With the matrices' assembly. The operator is A + force(t) B."""
    nodes, h = grid(case, cells), 2 * case.reach / cells
    ones = np.ones(cells - 1)
    difference = sparse.diags_array([-ones, ones], offsets=[0, 1], shape=(cells - 1, cells)) / h
    transport, diffusion = difference.T @ abs(difference) * (h / 2), -difference.T @ difference

    def along(axis: int, matrix: sparse.sparray) -> sparse.sparray:
        return reduce(sparse.kron, [matrix if own == axis else sparse.eye_array(cells) for own in range(len(nodes))])

    drifts, first = enumerate(case.steady(*nodes)), first_density(case, nodes).ravel()
    steady = sum(along(i, transport) * drift.ravel() + case.sigma**2 / 2 * along(i, diffusion) for i, drift in drifts)
    steady, forced = sparse.csr_array(steady), sparse.csr_array(along(len(nodes) - 1, transport))
    if method == "expm":
        step = expm(TIMES[0] * steady.toarray())
        densities = [first := step @ first for _ in TIMES]
    elif method == "expm_multiply":
        densities = expm_multiply(steady, first, TIMES[0], TIMES[-1], len(TIMES))
    else:

        def rate(t: float, p: np.ndarray) -> np.ndarray:
            return steady @ p + case.force(t) * (forced @ p) if case.force else steady @ p

        options = {"LSODA": {"lband": 1, "uband": 1}, "BDF": {"jac": steady}}.get(method, {})
        scale = {"rtol": tolerance, "atol": tolerance / 10}
        densities = solve_ivp(rate, (0, TIMES[-1]), first, method, TIMES, **scale, **options).y.T
    return np.reshape(densities, (-1, *nodes[0].shape))


def seconds(run: Callable) -> float:
    """The least of up to nine runs, in about two seconds."""
    times = []
    while len(times) < 9 and sum(times) < 2:
        began = perf_counter()
        run()
        times.append(perf_counter() - began)
    return min(times)


def peers(case: Case, exact: np.ndarray, wanted: float) -> Iterator[tuple[float, str]]:
    is_line = len(case.start) == 1
    quick = "LSODA" if is_line else "RK23"

    def will_do(method: str, cells: int, tolerance: float) -> bool:
        return error(case, exact, by_scipy(case, method, cells, tolerance)) <= wanted

    # The error goes as cells⁻², and a few more cells leave room for that of the time steps.
    cells = round(1.1 * 128 * (error(case, exact, by_scipy(case, quick, 128, TOLERANCES[-1])) / wanted) ** 0.5)
    for method in (quick, "BDF"):
        if tolerance := next(filter(partial(will_do, method, cells), TOLERANCES), None):
            yield seconds(partial(by_scipy, case, method, cells, tolerance)), f"`solve_ivp`, {method}, {cells} cells"
    for method in [] if case.force else ["expm_multiply", *["expm"] * (cells ** len(case.start) <= MOST_DENSE)]:
        yield seconds(partial(by_scipy, case, method, cells, 0)), f"`{method}`, {cells} cells"


def row(name: str) -> list[str]:
    case = CASES[name]
    columns, exact, nodes = "xy"[: len(case.start)], by_fourier(case), grid(case, 256)
    if max(np.abs(exact[:, 0]).max(), np.abs(exact[..., 0]).max()) > 1e-6:
        raise ValueError(f"The box of {name} does not hold its population, so the Fourier solution is wrong.")
    model = ff.Model(drift=case.formulas, fix={f"sigma:{column}": case.sigma for column in columns})
    run = partial(ff.evolve, model, ", ".join(f"normal({mean}, {WIDTH})" for mean in case.start), TIMES)
    solution, points = run(), np.reshape(nodes, (len(nodes), -1)).T
    ours = error(case, exact, np.reshape([solution.density(points, time) for time in TIMES], (-1, *nodes[0].shape)))
    own, (best, route) = seconds(run), min(peers(case, exact, ours))
    return [name, f"{ours:.1e}", figure(1e3 * own), figure(1e3 * best), route, figure(best / own)]


if __name__ == "__main__":
    header = ["equation", "error", "`ff.evolve`, ms", "SciPy's best, ms", "which is", "times as fast"]
    print(markdown([header, *map(row, sys.argv[1:] or CASES)]))
