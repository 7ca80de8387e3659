"""Save one small fit for each kind of law, with its answers, in the current format: `python make.py`.

Run it once for each format. Later versions must still read what it wrote.
"""

import json
import sys
from pathlib import Path

import numpy as np

import fokkerfit as ff
from fokkerfit._result.archive import FORMAT

FORMULA = {"drift": "-k*x"}
CASES = {
    "grid": {"method": "grid", "drift": "poly:1", "noise": "brownian+levy", "fix": {"alpha": 1.5}},
    "neural": {"method": "grid", "drift": "neural", "initial": "normal(2, 0.3)", "span": (0, 1)},
    "pinn": {"method": "pinn", **FORMULA},
    "simulation": {"method": "simulation", **FORMULA},
    "paper": {"method": "paper", "drift": "poly:3", "steps": 2000},
}
POINTS, TIME = [0.5, 1.0, 1.5], 0.6

if __name__ == "__main__":
    model = ff.Model(**FORMULA, fix={"k": 1, "sigma:x": 0.7})
    data = ff.simulate(model, "normal(2, 0.3)", [0.2, 0.5, 1], 300)
    for name in sys.argv[1:] or CASES:
        fit = ff.fit(data, **CASES[name])
        folder = fit.save(Path(__file__).parent / f"format-{FORMAT}" / name, force=True, report=False)
        (folder / "summary.json").unlink()
        answers = {"density": fit.density(POINTS, TIME), "drift": fit.drift(POINTS)[:, 0], "points": POINTS}
        answers = {key: np.asarray(values).tolist() for key, values in answers.items()}
        (folder / "answers.json").write_text(json.dumps({**answers, "time": TIME}) + "\n")
