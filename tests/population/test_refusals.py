"""Bad input about a population is refused before any fit, with its cause."""

import numpy as np
import pandas as pd
import pytest

import fokkerfit as ff
from fokkerfit._model.population.sizes import Sizes

STATES = {"drift": "a*on - x", "states": "off,on"}
DATA = {time: np.random.default_rng(0).uniform(0, 1 + time, 200) for time in (0, 1, 2)}


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"reflect": "x=0.5,"}, "beyond its walls"),
        ({"absorb": "y=0,"}, "not a state column"),
        ({"reflect": "x=0,", "absorb": "x=0,"}, "both give 'x' a wall below"),
        ({"periodic": "x=0,"}, "both ends"),
        ({"periodic": "x=0,360", "drift": "a*sin(x)"}, "differs between x = 0 and 360"),
        ({"periodic": "x=0,3", "drift": "neural"}, "does not repeat"),
        *(({wall: "x=0,", "noise": "levy"}, "jump can leap") for wall in ("reflect", "absorb", "escape")),
        ({"growth": "nueral"}, "Did you mean 'neural'"),
        ({"sizes": "rows"}, "size cannot change"),
        ({"growth": "r", "sizes": {0: 1, 2: 3}}, "no size at time 1"),
        ({"growth": "r", "sizes": {0: 1, 1: 0, 2: 3}}, "above 0"),
        (STATES | {"rate": "of>on: k"}, "not a state. Did you mean 'off'"),
        (STATES | {"rate": "on>on: k"}, "to itself"),
        (STATES | {"rate": "off>on: -1"}, "is negative"),
        (STATES | {"rate": "off>on: -k^2*x"}, "is negative"),
        (STATES | {"rate": "off>on: k", "fix": {"k": -1}}, "0 or more"),
        ({"rate": "off>on: k"}, "Name them"),
        ({"states": "off,on"}, "No formula names a state"),
        ({"states": [f"s{i}" for i in range(13)]}, "memory"),
        ({"drift": "-k*x", "vary": "q"}, "not an unknown"),
        ({"drift": "-k*x", "vary": "sigma:x=normal"}, "cannot be negative"),
        ({"drift": "a + b*x + c*x^2", "vary": "a,b,c,sigma:x", "method": "grid"}, "memory"),
        ({"hidden": "x"}, "a column of the data"),
        ({"hidden": "v"}, "formula"),
    ],
)
def test_the_cause_is_named(options, cause):
    with pytest.raises(ff.InputError, match=cause):
        ff.fit(DATA, **options)


def test_a_simulation_refuses_a_negative_rate():
    model = ff.Model("on", states="off,on", rate="off>on: x", fix={"sigma:x": 1, "share:on": 0})
    with pytest.raises(ff.InputError, match="negative where the population starts"):
        ff.simulate(model, "normal(0, 1)", [1], 10)


@pytest.mark.parametrize(
    "text",
    [
        "time,size,stderr\n0,10,1\n1.5,20,3\n",
        "\ufeffTime;Size;StdErr\r\n1,5;20;3\r\n0;10;1\r\n",
        "size\tstderr\ttime\n10\t1\t0\n20\t3\t1.5\n\n",
    ],
)
def test_sizes_read_alike_however_they_were_saved(text, tmp_path):
    (file := tmp_path / "sizes.csv").write_text(text, encoding="utf-8", newline="")
    table = pd.DataFrame({"time": [0, 1.5], "size": [10, 20], "stderr": [1, 3]})
    for source in (file, table, table.to_dict("list")):
        found = Sizes.of(source, None).at(np.array([0, 1.5]))
        np.testing.assert_allclose(found, [np.log([10, 20]), [0.1, 0.15]])
