"""Save one small fit for each kind of law, drift and noise, with its answers: `python make.py FORMAT [NAME...]`.

Run it once for each format, with the code that writes that format. Later versions must still read what it wrote.
"""

import json
import sys
from importlib import import_module
from pathlib import Path

import numpy as np

import fokkerfit as ff

TIME, FORECAST = 0.6, 1.3
ROWS = np.random.default_rng(1).normal(2, 0.3, (40, 2))
BRIEF_PAPER = {"method": "paper", "drift": "axis-poly:1", "sigma": "isotropic", "fix": {"sigma": 0.7}, "steps": 30}
INSTRUMENT = {"measure": "x*exp(-0.05*t)", "background": ROWS[:, 0] / 5 - 0.4, "measurement_noise": "r*x"}
INSTRUMENT |= {"saturate": "x=,2.2", "window": "x=-2,", "resolution": "x=0.1"}
KINDS = {"states": "off,on", "rate": "on>off: 3", "vary": "k", "fix": {"share:on": 0.1, "spread:k": 0.1}}


def relaxation(x, t, params):
    return -params["k"] * x


CASES = {
    "grid": (1, {"method": "grid", "drift": "poly:1", "noise": "brownian+levy", "fix": {"alpha": 1.5}}),
    "neural": (1, {"method": "grid", "drift": "neural", "initial": "normal(2, 0.3)", "span": (0, 1)}),
    "pinn": (1, {"method": "pinn", "drift": "-k*x"}),
    "simulation": (1, {"method": "simulation", "drift": "-k*x"}),
    "paper": (1, {"method": "paper", "drift": "poly:3", "steps": 2000}),
    "function": (1, {"method": "grid", "drift": relaxation, "start": {"k": 0.5}, "hold_out": 0.5}),
    "potential": (1, {"method": "grid", "potential": "k*x^2/2", "sigma": "s*(1 + x^2)^0.1"}),
    "bounded-jumps": (1, {"method": "grid", "drift": "-k*x", "noise": "levy", "bound": {"epsilon:x": (0.1, 2)}}),
    "learned": (1, {"method": "grid"}),
    "grid-2d": (2, {"method": "grid", "drift": "poly:1", "sigma": "full", "initial": ROWS, "span": (0, 1)}),
    "pinn-2d": (2, {"method": "pinn", "drift": ["-k*x", "-k*y"], "sigma": "isotropic", "steps": 30}),
    "simulation-2d": (2, {"method": "simulation", "potential": "neural"}),
    "paper-2d": (2, {**BRIEF_PAPER, "tune": {"nodes": 41, "points": 500}}),
    "pinn-3d": (3, {"method": "pinn", "drift": "axis-poly:1", "steps": 20}),
    "simulation-3d": (3, {"method": "simulation", "drift": "poly:1", "initial": "normal(2, 0.3)", "span": (0, 1)}),
    "paper-3d": (3, {**BRIEF_PAPER, "tune": {"nodes": 15, "points": 500}}),
    "instrument": (1, {"method": "grid", "drift": "-k*x", **INSTRUMENT, "batch": "shift,time", "outliers": True}),
    "kinds": (1, {"method": "grid", "drift": "-k*x + on", **KINDS, "reflect": "x=-3,", "absorb": "x=,4"}),
    "growth": (1, {"method": "grid", "drift": "-k*x", "growth": "neural", "sizes": {0.2: 1, 0.5: 1.2, 1: 1.5}}),
    "circle": (1, {"method": "grid", "drift": "poly:1", "periodic": "x=-3,4", "growth": "r*sin(2*pi*x/7)"}),
    "hidden": (1, {"method": "simulation", "drift": ["x: v - k*x", "v: -v"], "hidden": "v", "sigma": "isotropic"}),
    "conditions": (1, {"drift": "dose*a - k*x", "condition": "dose", "same_start": True, "hold_out": 0.5}),
    "springs": (2, {"method": "simulation", "potential": "neural", "noise": "levy", "fix": {"alpha": 1.5}, "steps": 3}),
    "discovery": (1, {"terms": "1,x,x^2", "noise_terms": "1,x^2"}),
}


def snapshots(dimension):
    """Exact draws from dX = -X dt + 0.7 dB, started at N(2, 0.3²)."""
    rng, fades = np.random.default_rng(0), {time: np.exp(-time) for time in (0.2, 0.5, 1)}
    deviations = {time: np.sqrt(0.245 - 0.155 * fade**2) for time, fade in fades.items()}
    return ff.Snapshots({t: rng.normal(2 * fades[t], deviations[t], (300, dimension)) for t in fades})


def reopened(folder):
    return ff.load(folder, drift=relaxation if folder.name == "function" else None)


def answers(fit):
    """Every stored part of a fit bears on one of these."""
    fit = fit.given(dose=2) if fit.model.condition else fit
    points = np.array([0.5, 1.0, 1.5])[:, None] + 0.1 * np.arange(len(fit.columns))
    whole = np.hstack([points, np.ones((3, len(fit.model.hidden)))])
    band = fit.drift_band(whole, **{"state": "on"} if fit.model.states else {})
    found = {
        "drift": band.value,
        "drift_high": band.high,
        "supported": band.supported,
        "covariance": fit.covariance,
        "density": fit.density(points[:, 0], TIME, columns=["x"]),
        "rerun": ff.simulate(fit.model, "point(1)", [0.3], 3).points[0],
    }
    if len(fit.columns) == 1:  # above, these take too long
        found["forecast"] = fit.density(points[:, 0], FORECAST)
        found["share"] = np.array(fit.share("x > 1", TIME))[[0, 2]]
    if "terms" in fit.summary:
        found["terms"] = list(fit.summary["terms"].values())
        found["passage"] = np.array(fit.passage([1.5], "x < 0")[:5])
    if "sizes" in fit.summary["model"]:
        found["size"] = np.array(fit.size(TIME))[[0, 2]]
    if "window" in fit.summary["model"]:
        found["observed"] = fit.density(points, 0.5, observed=True)
    return {name: np.asarray(values, float).tolist() for name, values in found.items()}


def schema():
    from fokkerfit._model.records import SCHEMAS
    from fokkerfit._store.codec import LAW_HOMES

    for home in ("_fit.fit", *LAW_HOMES.values()):
        import_module(f"fokkerfit.{home}")
    return {tag: list(SCHEMAS[tag].fields) for tag in sorted(SCHEMAS)}


if __name__ == "__main__":
    home = Path(__file__).parent / f"format-{sys.argv[1]}"
    for name in sys.argv[2:] or CASES:
        dimension, keywords = CASES[name]
        if name == "learned":
            keywords = keywords | {"drift": ff.load(home / "neural").model.drift}
        if not (home / name / "model.npz").exists():
            data = snapshots(dimension)
            if name == "instrument":
                data = ff.Snapshots({time: rows.clip(max=2.2).round(1) for time, rows in data.items()})
            if name == "conditions":
                table = {
                    "time": np.repeat(data.times, 300),
                    "x": np.concatenate(data.points)[:, 0],
                    "dose": [1, 3] * 450,
                }
                data = ff.read(table, labels=["dose"])
            (ff.discover if "terms" in keywords else ff.fit)(data, **keywords).save(home / name, report=False)
            (home / name / "summary.json").unlink()
        (home / name / "answers.json").write_text(json.dumps(answers(reopened(home / name))) + "\n")
    if sys.argv[1] != "1":  # which had no tags
        (home / "schema.json").write_text(json.dumps(schema()) + "\n")
