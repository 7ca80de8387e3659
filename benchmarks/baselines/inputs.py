"""The data file and the options of each problem and corner. Run as a module, it writes one's data.

The baselines do not import this module, whose simulators would add to their start-up.
"""

import sys
from pathlib import Path

import numpy as np

from .corners import CORNERS
from .harness import timed
from .problems import case_of


def model_options(problem: str) -> list[str]:
    """The model, as options of `fokkerfit fit`."""
    if problem in CORNERS:
        return CORNERS[problem].options
    model = dict(case_of(problem).experiment.model)
    fixed = [f"--fix={name}={value}" for name, value in model.pop("fix").items()]
    return [*(f"--{name}={value}" for name, value in model.items()), *fixed]


def data_file(problem: str, folder: Path) -> Path:
    """The data of a problem or a corner. Another process makes it, so that this one stays small."""
    path = folder / "data" / f"{problem}.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    made = {} if path.exists() else timed(["-m", "baselines.inputs", problem, path], folder / "cache" / "data")
    if "failure" in made:
        sys.exit(f"Cannot make the data: {made['failure']}")
    return path


def write_csv(problem: str, path: Path) -> None:
    from fokkerfit import Snapshots
    from fokkerfit._studies.reproduce.data import snapshots

    if problem in CORNERS:
        data = Snapshots(CORNERS[problem].clouds(np.random.default_rng(list(problem.encode()))))
    else:
        data = snapshots(case_of(problem).experiment, 0, path.parent)
    table = np.vstack([np.column_stack([np.full(len(cloud), time), cloud]) for time, cloud in data.items()])
    draft = path.with_suffix(".part")
    np.savetxt(draft, table, "%.7g", ",", header=",".join(["time", *data.columns]), comments="")
    draft.replace(path)


if __name__ == "__main__":
    write_csv(sys.argv[1], Path(sys.argv[2]))
