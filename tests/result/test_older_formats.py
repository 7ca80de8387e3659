"""A fit that any release saved still opens, whole."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from saved_fits.make import answers, reopened, schema

from fokkerfit._store.archive import unpack
from fokkerfit._store.codec import LAW_HOMES
from fokkerfit._store.upgrades import FORMAT

SAVED = Path(__file__).parent / "saved_fits"
EVERY_FIT = pytest.mark.parametrize(
    "folder",
    [
        pytest.param(path, id=f"{path.parent.name}-{path.name}", marks=[pytest.mark.slow] * (path.name == "springs"))
        for path in sorted(SAVED.glob("format-*/*/"))
    ],
)
EXACT = ("drift", "drift_high", "supported", "covariance")  # the rest go through a solver or a simulation


@EVERY_FIT
def test_a_fit_saved_earlier_gives_the_answers_it_gave_then(folder):
    fit, then = reopened(folder), json.loads((folder / "answers.json").read_text())
    for question, values in answers(fit).items():
        np.testing.assert_allclose(values, then[question], rtol=1e-8 if question in EXACT else 1e-3, err_msg=question)
    assert fit.summary["parameters"] == unpack(folder / "model.npz")[0]["summary"]["parameters"]
    assert all(name in str(fit) for name in fit.parameters)


@EVERY_FIT
def test_saving_an_older_fit_again_loses_no_array(folder, tmp_path):
    reopened(reopened(folder).save(tmp_path / folder.name, report=False))
    (_, then), (manifest, now) = (unpack(home / folder.name / "model.npz") for home in (folder.parent, tmp_path))
    assert manifest["format"] == FORMAT
    assert {array.tobytes() for array in then.values()} <= {array.tobytes() for array in now.values()}


def test_the_tags_and_keys_are_those_of_the_present_format():
    """New tags, and new keys with defaults, may join them. Any other change needs a step in `upgrades.py`."""
    frozen = json.loads((SAVED / f"format-{FORMAT}" / "schema.json").read_text())
    assert {tag: schema()[tag][: len(keys)] for tag, keys in frozen.items()} == frozen


def test_a_fresh_process_finds_every_kind_of_law():
    folders = [SAVED / f"format-{FORMAT}" / name for name in ("grid", "pinn", "simulation", "paper")]
    code = "import sys, fokkerfit as ff; print(*(type(ff.load(path)._solution.law).__name__ for path in sys.argv[1:]))"
    done = subprocess.run([sys.executable, "-c", code, *folders], check=True, capture_output=True, text=True)
    assert len(set(done.stdout.split())) == len(LAW_HOMES)
