"""The published recipe alone, without the checks and intervals that `--method paper` adds.

Arguments: PROBLEM DATA.csv STEPS
"""

import json
import sys
from time import perf_counter

import jax
import numpy as np

import fokkerfit as ff
from fokkerfit._infer import paper
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._runtime import keep_compilations

from .problems import case_of


def main(name: str, path: str, steps: int) -> dict:
    keep_compilations()
    marks = []

    def mark(message: str) -> None:
        marks.append((int(message.split()[1].replace(",", "")), perf_counter()))

    with jax.enable_x64(True):
        problem = scaled_problem(ff.read(path), ff.Model(**case_of(name).experiment.model), steps=steps, progress=mark)
        history = paper.fit(problem, np.zeros(problem.equation.size)).history
    # The first block holds the compilation, and so falls before the first mark.
    done, clock = np.diff(marks, axis=0).T
    path_taken = [
        (row[0], dict(zip(problem.parameter_map.names, problem.parameter_map.values(row[1:]), strict=True)))
        for row in history
    ]
    return {"steps": steps, "step_seconds": np.median(clock / done), "path": path_taken}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
