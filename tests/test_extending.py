"""The examples of docs/how-to/extending.md do what the page says."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fokkerfit as ff

PAGE = (Path(__file__).parents[1] / "docs/how-to/extending.md").read_text(encoding="utf-8")
FAMILY, REGISTRATION = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
CHANGES = re.findall(r"^```diff\n--- (\S+)\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
SOURCE = Path(ff.__file__).parent
SCRIPT = """
import json, fokkerfit as ff

data = ff.simulate(ff.Model("-2*sin(x) + 0.5*sin(2*x)", fix={"sigma:x": 0.7}), "normal(2, 0.3)", [0, 0.3, 1], 3000)
ff.fit(data, drift="sines:2", method="grid").save("fit")
fit, other = ff.load("fit"), ff.fit(data, drift="sines:2", method="simulation")
ranked = ff.compare(data, [ff.Model("sines:1"), ff.Model("sines:2")], workers=1)
ff.simulate(fit.model, "point(1)", [1], 10)
print(json.dumps([fit.summary, other.summary, str(fit), ranked.best]))
"""


@pytest.mark.slow
def test_a_drift_family_is_one_file_and_one_line(tmp_path):
    drifts = shutil.copytree(SOURCE, tmp_path / "fokkerfit") / "_model" / "drifts"
    (drifts / "sines.py").write_text(FAMILY, encoding="utf-8")
    table = (drifts / "__init__.py").read_text(encoding="utf-8")
    (drifts / "__init__.py").write_text(table.replace("_HOMES = {\n", "_HOMES = {\n" + REGISTRATION), encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment)
    *summaries, text, best = json.loads(printed)
    for summary in summaries:
        assert (summary["verdict"], summary["model"]["drift"]) == ("ok", "sines:2")
        for parameter, true in zip(summary["parameters"].values(), (-2, 0.5, 0.7), strict=True):
            assert abs(parameter["value"] - true) < 3.5 * parameter["stderr"] < 0.2
    assert "*sin(2*x)) dt" in text and best.startswith("sines:2")
    assert "<svg" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")


def with_the_new_option(folder):
    """Copy the source, make the page's changes in the copy, and return the files that then differ."""
    copy = shutil.copytree(SOURCE, folder / "fokkerfit", ignore=shutil.ignore_patterns("__pycache__"))
    for name, change in CHANGES:
        lines = change.splitlines(keepends=True)
        before = "".join(line[1:] for line in lines if line.startswith(" "))
        after = "".join(line[1:] for line in lines)
        text = (copy / name).read_text(encoding="utf-8") if before else ""
        assert text.count(before) == 1, f"{name} does not have the page's lines just once:\n{before}"
        (copy / name).write_text(text.replace(before, after), encoding="utf-8")
    files = [path.relative_to(copy) for path in copy.rglob("*") if path.is_file()]
    return [f for f in files if not (SOURCE / f).exists() or (SOURCE / f).read_bytes() != (copy / f).read_bytes()]


def test_a_new_option_touches_six_files(tmp_path):
    assert len(with_the_new_option(tmp_path)) == 6 and "It takes six files." in PAGE


# The data are those of dx = -x dt + dB from x = 2, with noise of deviation 0.3, drawn from the closed form.
USE = """
import numpy as np, pytest, fokkerfit as ff
from fokkerfit._cli import main

rng, fades = np.random.default_rng(0), {time: np.exp(-time) for time in (0.2, 0.5, 1, 2)}
data = {t: rng.normal(2 * fade, np.sqrt(0.5 * (1 - fade**2) + 0.3**2), 8000) for t, fade in fades.items()}
np.savetxt("data.csv", [(t, x) for t in data for x in data[t]], delimiter=",", header="time,x", comments="")
model = ff.Model("-k*x", initial="point(2)", span=(0, 2))
assert ff.fit(data, model, method="grid", trust="all", tolerance=0).verdict == "warning"

assert main("fit data.csv --drift -k*x --initial point(2) --span 0,2 --blur x --method grid --out fit".split()) == 0
fit = ff.load("fit")
assert (fit.verdict, fit.summary["method"]) == ("ok", "grid")
assert fit.model.blur == ("x",) and fit.summary["model"]["blur"] == ["x"]
for name, true in {"k": 1, "sigma:x": 1, "blur:x": 0.3}.items():
    assert abs(fit.parameters[name].value - true) < 3.5 * fit.parameters[name].stderr < 0.06
assert fit.sample(50_000, 0.2).std() == pytest.approx(np.sqrt(0.5 * (1 - np.exp(-0.4))), rel=0.04)
assert ff.simulate(fit.model, None, [0.2], 50_000)[0.2].std() == pytest.approx(data[0.2].std(), rel=0.03)
assert "Measurement adds no noise." not in fit.summary["assumptions"]

with pytest.raises(ff.InputError, match='cannot do a measurement.*method="grid"'):
    ff.fit(data, model, blur="x", method="pinn")
with pytest.raises(ff.InputError, match="`blur` names 'y', which is not a state column"):
    ff.fit(data, model, blur="y")
with pytest.raises(ff.InputError, match="`blur` takes a name"):
    ff.Model(blur=3)
"""


@pytest.mark.slow
def test_a_new_option_goes_from_the_command_line_to_the_saved_fit_and_the_report(tmp_path):
    with_the_new_option(tmp_path)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=environment, encoding="utf-8")
    report = (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    for text in (printed, report):
        assert "blur:x" in text and re.search(r"with noise of deviation 0\.[23]", text)
    assert "The blur is Gaussian" in report
