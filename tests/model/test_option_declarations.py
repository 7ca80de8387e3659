"""Each option of a model is declared once, and the command line and Python read it alike."""

import argparse
import dataclasses
import math

import pytest

import fokkerfit as ff
from fokkerfit._cli.options import add_options, model_keywords
from fokkerfit._options import MODEL

TYPED = """
--drift x:v --drift v:-k*x --noise brownian+levy --sigma isotropic --fix k=2*pi --start alpha=1.2 --bound alpha=1,
--initial point(0) --span 0,2 --columns x --measure 2*x --background control.csv --measurement-noise 0.1
--batch time,shift --outliers --saturate x=,9 --window x=0, --resolution x=0.5 --reflect x=0, --absorb x=,5
--escape v=,3 --periodic y=0,2*pi --growth r --sizes rows --vary k=normal --states off,on --rate off>on:q
--hidden v --condition dose --each k --same-start
"""
STATED = {
    "drift": ["x:v", "v:-k*x"],
    "noise": "brownian+levy",
    "sigma": "isotropic",
    "fix": {"k": 2 * math.pi},
    "start": {"alpha": 1.2},
    "bound": {"alpha": (1, None)},
    "initial": "point(0)",
    "span": (0, 2),
    "columns": "x",
    "measure": "2*x",
    "background": ["control.csv"],
    "measurement_noise": 0.1,
    "batch": ["shift", "time"],
    "outliers": True,
    "saturate": {"x": (None, 9)},
    "window": {"x": (0, None)},
    "resolution": {"x": 0.5},
    "reflect": {"x": (0, None)},
    "absorb": {"x": (None, 5)},
    "escape": {"v": (None, 3)},
    "periodic": {"y": (0, 2 * math.pi)},
    "growth": "r",
    "sizes": "rows",
    "vary": {"k": "normal"},
    "states": ["off", "on"],
    "rate": {("off", "on"): "q"},
    "hidden": "v",
    "condition": "dose",
    "each": "k",
    "same_start": True,
}


def test_every_declared_option_is_a_field():
    assert set(MODEL) == {field.name for field in dataclasses.fields(ff.Model)}


def test_flags_and_keywords_give_the_same_model_and_cleaning_twice_changes_nothing():
    add_options(parser := argparse.ArgumentParser(), MODEL.values())
    model = ff.Model(**model_keywords(parser.parse_args(TYPED.split()), MODEL, None))
    assert model == ff.Model(**STATED) == dataclasses.replace(model)
    assert (model.bound, model.batch, model.rate) == ({"alpha": (1, math.inf)}, ("shift", "time"), {"off>on": "q"})


@pytest.mark.parametrize("name", sorted(set(MODEL) - {"initial", "background", "sizes", "columns"}))
def test_a_value_of_the_wrong_type_is_refused_by_the_options_name(name):
    with pytest.raises(ff.InputError, match=name):
        ff.Model(**{name: [object()]})
