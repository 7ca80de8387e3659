"""A plain weak-form regression in NumPy. It gives no density and no error bars.

For a Gaussian bump φ, the mean of φ changes between snapshots by the time integral of the mean of Lφ, which the
trapezoid rule approximates. That is linear in the drift's monomials, in σσᵀ and in ε^α.

Arguments: PROBLEM DATA.csv
"""

import json
import sys
from collections.abc import Callable
from math import gamma
from time import perf_counter

import numpy as np
from scipy.optimize import least_squares
from scipy.special import hyp1f1

from .problems import case_of, read_csv

Clouds = dict[float, np.ndarray]


def bumps(x: np.ndarray, pooled: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Offsets and values (count, n) of bumps that span the data, and their width."""
    width = 0.6 * np.subtract(*np.quantile(pooled, [0.84, 0.16])) / 2
    offsets = (x - np.linspace(*np.quantile(pooled, [0.01, 0.99]), count)[:, None]) / width
    return offsets, np.exp(-(offsets**2) / 2), width


def regression(clouds: Clouds, means: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The design and its right-hand side. `means(rows)` has the mean of φ, and then that of each term of Lφ."""
    table = np.array([means(rows) for rows in clouds.values()])
    design = np.diff(list(clouds))[:, None, None] * (table[1:, 1:] + table[:-1, 1:]) / 2
    return design.transpose(0, 2, 1).reshape(-1, design.shape[1]), np.diff(table[:, 0], axis=0).ravel()


def cubic_axis(clouds: Clouds, alpha: float | None) -> list[float]:
    """Four coefficients and σ, or with `alpha` ε."""
    pooled = np.concatenate([x[:5000] for x in clouds.values()])

    def means(x: np.ndarray) -> np.ndarray:
        u, bump, width = bumps(x, pooled, 16)
        if alpha is None:
            noise = (u**2 - 1) * bump / (2 * width**2)
        else:
            grid = np.sinh(np.linspace(0, 6, 600))
            profile = gamma((1 + alpha) / 2) / np.sqrt(np.pi) * hyp1f1((1 + alpha) / 2, 0.5, -(grid**2) / 2)
            noise = -((np.sqrt(2) / width) ** alpha) * np.interp(np.abs(u), grid, profile)
        drift = (-u * bump / width) @ np.vander(x, 4, increasing=True) / len(x)
        return np.vstack([bump.mean(axis=1), drift.T, noise.mean(axis=1)])

    *drift, strength = np.linalg.lstsq(*regression(clouds, means))[0]
    return [*drift, max(strength, 0) ** (1 / (alpha or 2))]


def coupled(clouds: Clouds) -> list[float]:
    """The potential's four unknowns and the triangular σ, from several random starts."""
    pooled = np.concatenate([rows[:5000] for rows in clouds.values()])

    def means(rows: np.ndarray) -> np.ndarray:
        factors = []
        for x, among in zip(rows.T, pooled.T, strict=True):
            u, bump, width = bumps(x, among, 8)
            factors.append(([bump, -u * bump / width, (u**2 - 1) * bump / width**2], [1, x, x * x]))
        (fx, px), (fy, py) = factors
        pairs = [(fx[0], fy[0])]
        pairs += [(fx[1] * px[i], fy[0] * py[j]) for i in range(2) for j in range(3)]
        pairs += [(fx[0] * px[i], fy[1] * py[j]) for i in range(3) for j in range(2)]
        pairs += [(fx[2] / 2, fy[0]), (fx[0], fy[2] / 2), (fx[1], fy[1])]
        return np.array([(left @ right.T).ravel() for left, right in pairs]) / len(rows)

    design, changes = regression(clouds, means)

    def residuals(unknowns: np.ndarray) -> np.ndarray:
        shifts, (first, second, cross) = unknowns[:4].reshape(2, 2), unknowns[4:]
        along_x = sum(np.outer([a, 1], [b * b, 2 * b, 1]) for a, b in shifts)
        along_y = sum(np.outer([a * a, 2 * a, 1], [b, 1]) for a, b in shifts)
        covariance = [first**2 + cross**2, second**2, cross * second]
        return design @ np.r_[-2 * np.ravel(along_x), -2 * np.ravel(along_y), covariance] - changes

    bounds = [-np.inf] * 4 + [0, 0, -np.inf], np.inf
    starts = np.random.default_rng(0).uniform([-2] * 4 + [0.1, 0.1, -1], 2, (8, 7))
    return list(min((least_squares(residuals, start, bounds=bounds) for start in starts), key=lambda fit: fit.cost).x)


def main(problem: str, path: str) -> dict:
    case, clouds = case_of(problem), read_csv(path)
    model, began = case.experiment.model, perf_counter()
    if "potential" in model:
        values = coupled(clouds)
    else:
        axes = [{time: rows[:, axis] for time, rows in clouds.items()} for axis in range(case.experiment.dimension)]
        values = [value for axis in axes for value in cubic_axis(axis, model["fix"].get("alpha"))]
    parameters = {name: {"value": value} for name, value in zip(case.truth, values, strict=True)}
    return {"fit_seconds": perf_counter() - began, "parameters": parameters}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
