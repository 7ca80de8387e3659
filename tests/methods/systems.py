"""Simulated systems that several tests share."""

from functools import cache

import numpy as np

import fokkerfit as ff

CUBIC = {"drift:x:1": 0, "drift:x:x": 1, "drift:x:x^2": 0, "drift:x:x^3": -1}
NOISES = {
    "brownian": {"sigma:x": 1},
    "levy": {"epsilon:x": 1, "alpha": 1.5},
    "brownian+levy": {"sigma:x": 1, "epsilon:x": 1, "alpha": 1.5},
}


def double_well(noise="brownian"):
    return ff.Model("poly:3", noise=noise, fix=CUBIC | NOISES[noise])


def unknown(noise="brownian"):
    return ff.Model("poly:3", noise=noise, fix={} if noise == "brownian" else {"alpha": 1.5})


@cache
def snapshots(noise="brownian", seed=0, rows=10_000, times=(0.2, 0.5, 1)):
    return ff.simulate(double_well(noise), "normal(0, 0.2)", times, rows, seed=seed)


def scores(fit, truth):
    """Each free parameter's distance from the truth, in its own standard errors."""
    return np.array([(p.value - truth[name]) / p.stderr for name, p in fit.parameters.items() if not p.fixed])


def values(fit):
    return {name: parameter.value for name, parameter in fit.parameters.items()}
