"""The benchmark's problems, which are cases of `fokkerfit reproduce`."""

import numpy as np

from fokkerfit._studies.reproduce.cases import Case, all_cases

PROBLEMS = {
    "1d-brownian": "1d-brownian-late-cubic",
    "1d-levy": "1d-levy-late-cubic",
    "2d-coupled": "coupled-brownian-7-formula",
    "5d": "5d-brownian-7-cubic",
}
PUBLISHED_STEPS = 200_000


def case_of(problem: str) -> Case:
    return all_cases()[PROBLEMS[problem]]


def read_csv(path: str) -> dict[float, np.ndarray]:
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return {float(time): table[table[:, 0] == time, 1:] for time in np.unique(table[:, 0])}
