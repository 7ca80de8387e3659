"""The benchmark's problems, which are cases of `fokkerfit reproduce`. Run as a module, it writes one's data."""

import sys
from pathlib import Path

import numpy as np

from fokkerfit._studies.reproduce.cases import Case, all_cases

from .harness import timed

PROBLEMS = {
    "1d-brownian": "1d-brownian-late-cubic",
    "1d-levy": "1d-levy-late-cubic",
    "2d-coupled": "coupled-brownian-7-formula",
    "5d": "5d-brownian-7-cubic",
}
PUBLISHED_STEPS = 200_000


def case_of(problem: str) -> Case:
    return all_cases()[PROBLEMS[problem]]


def model_options(problem: str) -> list[str]:
    """The model, as options of `fokkerfit fit`."""
    model = dict(case_of(problem).experiment.model)
    fixed = [f"--fix={name}={value}" for name, value in model.pop("fix").items()]
    return [*(f"--{name}={value}" for name, value in model.items()), *fixed]


def data_file(problem: str, folder: Path) -> Path:
    """Of a problem or a slow corner. Another process makes it, so that this one stays small."""
    path, maker = folder / "data" / f"{problem}.csv", "problems" if problem in PROBLEMS else "corners"
    path.parent.mkdir(parents=True, exist_ok=True)
    made = {} if path.exists() else timed(["-m", f"baselines.{maker}", problem, path], folder / "cache" / "data")
    if "failure" in made:
        sys.exit(f"Cannot make the data: {made['failure']}")
    return path


def read_csv(path: str) -> dict[float, np.ndarray]:
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return {float(time): table[table[:, 0] == time, 1:] for time in np.unique(table[:, 0])}


def write_csv(problem: str, path: Path) -> None:
    from fokkerfit._studies.reproduce.data import snapshots

    data = snapshots(case_of(problem).experiment, 0, path.parent)
    table = np.vstack([np.column_stack([np.full(len(cloud), time), cloud]) for time, cloud in data.items()])
    draft = path.with_suffix(".part")
    np.savetxt(draft, table, "%.7g", ",", header=",".join(["time", *data.columns]), comments="")
    draft.replace(path)


if __name__ == "__main__":
    write_csv(sys.argv[1], Path(sys.argv[2]))
