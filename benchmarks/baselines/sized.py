"""A compiled fit of double wells of a given size, or with METHOD `refit` the bare grid refit of the bootstrap.

Arguments: METHOD ROWS SNAPSHOTS DIMENSION
"""

import json
import sys
from dataclasses import replace
from statistics import median
from time import perf_counter

import jax
import numpy as np

import fokkerfit as ff
from fokkerfit._infer.plan import plan_for
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._runtime import keep_compilations

from .compiled import repeated_fits
from .problems import case_of


def double_wells(rows: int, snapshots: int, dimension: int) -> ff.Snapshots:
    """Drawn from the solved density, which is quicker than simulating millions of rows and takes little memory."""
    system, rng = case_of("1d-brownian").experiment.system, np.random.default_rng(0)
    times, edges = np.geomspace(0.2, 1, snapshots), np.linspace(-4, 4, 4001)
    solution, clouds = ff.evolve(ff.Model(**system.model), system.initial, times), {}
    for time in times:
        shares = np.append(0, np.cumsum(solution.density((edges[1:] + edges[:-1]) / 2, time)))
        clouds[time] = np.interp(rng.random((rows, dimension)), shares / shares[-1], edges)
    return ff.Snapshots(clouds)


def refits(data: ff.Snapshots, model: ff.Model) -> dict:
    """Fits of resampled rows, each from the first fit's coefficients."""
    rng, seconds = np.random.default_rng(0), []
    with jax.enable_x64(True):
        problem = scaled_problem(data, model)
        plan = plan_for([problem], "grid")
        start = plan.estimate(problem).coefficients
        for _ in range(7):
            resampled = replace(problem, data=problem.data.resampled(rng), verify=False)
            began = perf_counter()
            plan.refit(resampled, start)
            seconds.append(perf_counter() - began)
    return {"fit_seconds": median(seconds[1:])}


if __name__ == "__main__":
    keep_compilations()
    method, data, model = sys.argv[1], double_wells(*map(int, sys.argv[2:])), ff.Model(drift="axis-poly:3")
    print(json.dumps(refits(data, model) if method == "refit" else repeated_fits(data, model, method, budget=2)))
