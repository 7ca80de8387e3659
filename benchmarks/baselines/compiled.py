"""One of our methods once compiled: `ff.fit` with its checks, but no start-up, reading or report.

Arguments: PROBLEM DATA.csv METHOD
"""

import json
import sys
from statistics import median
from time import perf_counter

import fokkerfit as ff
from fokkerfit._runtime import keep_compilations

from .problems import case_of


def repeated_fits(data: ff.Snapshots, model: ff.Model, method: str, budget: float = 3.0) -> dict:
    """A first fit to compile, and then the median of as many as the budget in seconds allows: one to five."""
    keep_compilations()
    fit, seconds = ff.fit(data, model, method=method), []
    while sum(seconds) < budget and len(seconds) < 5:
        began = perf_counter()
        ff.fit(data, model, method=method)
        seconds.append(perf_counter() - began)
    return {"fit_seconds": median(seconds), "verdict": fit.verdict, "parameters": fit.summary["parameters"]}


if __name__ == "__main__":
    problem, path, method = sys.argv[1:]
    print(json.dumps(repeated_fits(ff.read(path), ff.Model(**case_of(problem).experiment.model), method)))
