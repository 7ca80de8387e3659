"""The examples of docs/how-to/extending.md do what the page says."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fokkerfit as ff
from fokkerfit._forward import simulate
from fokkerfit._infer import problem
from fokkerfit._model.measurement.chain import Measurement

PAGE = (Path(__file__).parents[1] / "docs/how-to/extending.md").read_text(encoding="utf-8")
FAMILY, REGISTRATION, STEP = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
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
    drifts = shutil.copytree(Path(ff.__file__).parent, tmp_path / "fokkerfit") / "_model" / "drifts"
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


def test_a_measurement_step_is_fitted_saved_and_simulated_or_refused(monkeypatch, tmp_path):
    namespace = {"__name__": __name__}
    exec(compile(STEP, "extending.md", "exec"), namespace)
    rng, fades = np.random.default_rng(0), {time: np.exp(-time) for time in (0.2, 0.5, 1, 2)}
    data = ff.Snapshots({t: rng.normal(2 * f, np.sqrt(0.5 * (1 - f**2) + 0.3**2), 8000) for t, f in fades.items()})
    model = ff.Model("-k*x", initial="point(2)", span=(0, 2))
    assert ff.fit(data, model, method="grid").verdict == "warning"

    for module in (problem, simulate):
        monkeypatch.setattr(module, "measurement_of", lambda *_: Measurement((namespace["Blur"](),)))
    fit = ff.load(ff.fit(data, model, method="grid").save(tmp_path / "fit", report=False))
    assert (fit.verdict, fit.summary["method"]) == ("ok", "grid")
    for name, true in {"k": 1, "sigma:x": 1, "blur": 0.3}.items():
        assert abs(fit.parameters[name].value - true) < 3.5 * fit.parameters[name].stderr < 0.06
    assert fit.sample(50_000, 0.2).std() == pytest.approx(np.sqrt(0.5 * (1 - np.exp(-0.4))), rel=0.04)
    assert ff.simulate(fit.model, None, [0.2], 50_000)[0.2].std() == pytest.approx(data[0.2].std(), rel=0.03)
    with pytest.raises(ff.InputError, match='cannot do a measurement.*method="grid"'):
        ff.fit(data, model, method="pinn")
