"""Jobs for the batch tests, where a worker can import them."""

import importlib.util
import os
import sys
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


def call(function, value):
    return function(value)


def loaded_by_path(folder, name, monkeypatch):
    """A function that triples, from a module that an import of that name would not find."""
    (path := folder / "drift.py").write_text("FACTOR = 3\ndef work(value): return FACTOR * value\n")
    spec = importlib.util.spec_from_file_location(name, path)
    monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    return module.work


def square_unless_held(gate, value):
    while value > 2 and gate.exists():
        time.sleep(0.05)
    return value**2


def fit_seed(gate, seed):
    """A real fit. With a gate, the first try at seed 2 names its process there, and waits to be ended."""
    if gate and seed == 2 and not gate.exists():
        gate.with_suffix(".new").write_text(str(os.getpid()))
        gate.with_suffix(".new").rename(gate)
        time.sleep(600)
    model = ff.Model(drift="-k*x", fix={"k": 1, "sigma:x": 0.7})
    data = ff.simulate(model, "normal(2, 0.3)", [0.2, 1], 500, seed=seed)
    return [entry.value for entry in ff.fit(data, drift="-k*x", method="grid").parameters.values()]
