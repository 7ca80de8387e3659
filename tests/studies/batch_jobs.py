"""Jobs for the batch tests, where a worker can import them."""

import os
import time

import jax.numpy as jnp

import fokkerfit as ff


def work(offset, kind):
    print("noise on standard output")
    if kind == "exit":
        os._exit(7)
    if kind == "refuse":
        raise ff.InputError("no")
    return {"value": offset + 1 / kind, "bits": jnp.ones(1).dtype.itemsize * 8, "process": os.getpid()}


def fit_seed(gate, seed):
    """A real fit. With a gate, the first try at seed 2 names its process there, and waits to be ended."""
    if gate and seed == 2 and not gate.exists():
        gate.with_suffix(".new").write_text(str(os.getpid()))
        gate.with_suffix(".new").rename(gate)
        time.sleep(600)
    model = ff.Model(drift="-k*x", fix={"k": 1, "sigma:x": 0.7})
    data = ff.simulate(model, "normal(2, 0.3)", [0.2, 1], 500, seed=seed)
    return [entry.value for entry in ff.fit(data, drift="-k*x", method="grid").parameters.values()]
