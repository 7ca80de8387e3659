import json
import subprocess
import sys
from pathlib import Path

import pytest

import fokkerfit as ff
from fokkerfit._result.archive import FORMAT
from fokkerfit._result.codec import LAW_HOMES

SAVED = Path(__file__).parent / "saved_fits"


def test_the_current_format_has_saved_fits():
    assert list(SAVED.glob(f"format-{FORMAT}/*/model.npz")), "run saved_fits/make.py"


@pytest.mark.parametrize("folder", sorted(SAVED.glob("format-*/*")), ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_fit_saved_earlier_gives_the_answers_it_gave_then(folder):
    fit, then = ff.load(folder), json.loads((folder / "answers.json").read_text())
    assert fit.density(then["points"], then["time"]) == pytest.approx(then["density"], rel=0.02)
    assert fit.drift(then["points"])[:, 0] == pytest.approx(then["drift"], rel=1e-8)
    assert all(name in str(fit) for name in fit.parameters)


def test_a_fresh_process_finds_every_kind_of_law():
    folders = sorted(SAVED.glob(f"format-{FORMAT}/*"))
    code = "import sys, fokkerfit as ff; print(*(type(ff.load(path)._solution.law).__name__ for path in sys.argv[1:]))"
    done = subprocess.run([sys.executable, "-c", code, *folders], check=True, capture_output=True, text=True)
    assert set(done.stdout.split()) == set(LAW_HOMES)
