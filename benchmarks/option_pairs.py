"""Does every pair of model options work from end to end, in one, two and three dimensions?

    python benchmarks/option_pairs.py [OPTION | OPTION+OPTION ...] [--dimensions 1,2,3] [--skip design] [--quick]

A pair is either refused, with a reason, or it is fitted, saved with its report, loaded and queried. Each case adds one
line of JSON to --out, and a later run skips the cases that are there. The closing table lists every failure, and every
cause that the audit did not test. The data are too few to say anything about accuracy. Their simulator shares no code
with fokkerfit.
"""

import argparse
import json
import tempfile
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import nullcontext
from itertools import combinations
from pathlib import Path
from time import process_time
from typing import Any
from unittest.mock import patch

import anndata
import numpy as np
import pandas as pd
from scipy.stats import levy_stable

import fokkerfit as ff
from fokkerfit._runtime import keep_compilations

INSTRUMENT = ("measure", "background", "measurement_noise", "batch", "outliers", "saturate", "window", "resolution")
WALLS = ("reflect", "absorb", "escape")
OPTIONS = (*INSTRUMENT, *WALLS, "periodic", "growth", "vary", "states", "hidden", "jumps", "condition")
PAIRS = tuple(combinations(OPTIONS, 2))
# A covering design: each accepted pair is in at least one of these sets.
COVERING = (
    "measure background outliers periodic vary condition",
    "outliers saturate periodic states hidden",
    "measurement_noise batch resolution escape growth states",
    "measure resolution growth vary hidden jumps",
    "measure measurement_noise window absorb vary states",
    "measure batch saturate reflect escape vary",
    "background measurement_noise outliers periodic growth jumps",
    "batch window resolution periodic jumps condition",
    "saturate resolution reflect absorb growth condition",
    "background outliers window resolution reflect escape states",
    "background saturate states jumps condition",
    "measurement_noise saturate window growth",
    "measurement_noise window reflect escape hidden condition",
    "background batch outliers absorb hidden",
    "absorb escape periodic",
    "reflect periodic",
)
QUERIES = ("density", "sample", "share", "drift", "design", "annotate")

TIMES, ROWS, STEP = (0.0, 0.4, 1.0, 2.0), 400, 0.02
RATE, SET_POINT, SIGMA = 1.0, 0.8, 0.5  # of dx = k (m - x) dt + σ dB, which every column follows
OWN_UNKNOWNS = {  # the parameter that an option of the motion brings, and its true value
    "condition": ("a", 0.5),
    "time": ("c", 0.2),
    "growth": ("g", 0.4),
    "states": ("r", 0.7),
    "vary": ("spread:k", 0.4),
}
LOW_WALL, HIGH_WALL, SATURATION, GATE = -0.4, 1.5, -0.1, 1.7


def small_case(options: Collection[str], dimension: int = 1, seed: int = 0) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a small table from a model with these options, and the keywords with which `ff.fit` states that model.

    The options act on the column x. Only a period goes to the last column, so that above 1D it can go with a wall.
    Besides those of `OPTIONS`, "time" puts t into the drift.
    """
    if unknown := set(options) - {*OPTIONS, "time"}:
        raise ValueError(f"Unknown options {sorted(unknown)}. Choose from {', '.join(OPTIONS)}.")
    rng, columns = np.random.default_rng(seed), list("xyz"[:dimension])
    snapshots = []
    for dose in (0, 1) if "condition" in options else (0,):
        for time in TIMES:
            rows = _recorded(_population(options, dimension, dose, time, rng), options, time, rng)
            snapshots.append(pd.DataFrame(rows, columns=columns).assign(time=time, dose=dose))
    table = pd.concat(snapshots, ignore_index=True)
    return table if "condition" in options else table.drop(columns="dose"), _keywords(options, columns, rng)


def _walls(options: Collection[str]) -> dict[str, tuple[int, float]]:
    """Give each wall that is asked for an axis and a place. A line has room for two, so a third needs a column y."""
    kinds = [kind for kind in WALLS if kind in options]
    return dict(zip(kinds, [(0, HIGH_WALL), (0, LOW_WALL), (1, HIGH_WALL)], strict=False))


def _keywords(options: Collection[str], columns: list[str], rng: np.random.Generator) -> dict[str, Any]:
    drift = {column: f"k*(m - {column})" for column in columns}
    if "periodic" in options:
        drift[columns[-1]] = f"k*sin(m - {columns[-1]})"
    for option, term in {"states": "0.8*on", "hidden": "v", "condition": "a*dose", "time": "c*t"}.items():
        if option in options:
            drift["x"] += f" + {term}"
    fix = {}
    if "hidden" in options:
        drift["v"], fix["sigma:v"] = "-3*v", 0.4
    if "states" in options:
        fix["share:on"] = 0.2
    if "jumps" in options:
        fix["alpha"] = 1.5
    stated = {
        "measure": {"measure": "x: x*exp(-0.1*t)"},
        "background": {"background": pd.DataFrame(_glow((ROWS, len(columns)), rng), columns=columns)},
        "measurement_noise": {"measurement_noise": 0.1},
        "batch": {"batch": "shift"},
        "outliers": {"outliers": True},
        "saturate": {"saturate": {"x": (SATURATION, None)}},
        "window": {"window": {"x": (None, GATE)}},
        "resolution": {"resolution": {"x": 0.1}},
        "periodic": {"periodic": {columns[-1]: (-np.pi, np.pi)}},
        "growth": {"growth": "g*sin(x)", "sizes": "rows"},
        "vary": {"vary": "k"},
        "states": {"states": "off,on", "rate": "off>on: r"},
        "hidden": {"hidden": "v", "initial": "v: normal(0.5, 0.2)"},
        "jumps": {"noise": "brownian+levy"},
        "condition": {"condition": "dose"},
    }
    keywords = {"columns": columns, "drift": drift, "fix": fix}
    for option in options:
        keywords |= stated.get(option, {})
    for kind, (axis, place) in _walls(options).items():
        keywords[kind] = {columns[axis]: (None, place) if place == HIGH_WALL else (place, None)}
    return keywords


def _population(
    options: Collection[str], dimension: int, dose: float, time: float, rng: np.random.Generator
) -> np.ndarray:
    """Simulate the true states at one time, by the Euler–Maruyama method, from particles of their own."""
    count, walls, true = 2 * ROWS, _walls(options), dict(OWN_UNKNOWNS.values())
    x = rng.normal(0.2, 0.18, (count, dimension)).clip(LOW_WALL + 0.02)
    rate = RATE * rng.lognormal(0, true["spread:k"] if "vary" in options else 0, (count, 1))
    hidden, is_on = rng.normal(0.5, 0.2, count), rng.random(count) < 0.2
    log_weight, is_stuck = np.zeros(count), np.zeros(x.shape, bool)
    jumps = np.zeros((round(time / STEP), *x.shape))
    if "jumps" in options:
        jumps = 0.15 * STEP ** (1 / 1.5) * levy_stable.rvs(1.5, 0, size=jumps.shape, random_state=rng)
    for step, jump in enumerate(jumps):
        drift = rate * (SET_POINT - x)
        if "periodic" in options:
            drift[:, -1] = rate[:, 0] * np.sin(SET_POINT - x[:, -1])
        terms = {
            "states": 0.8 * is_on,
            "hidden": hidden,
            "condition": true["a"] * dose,
            "time": true["c"] * step * STEP,
        }
        drift[:, 0] += sum(term for option, term in terms.items() if option in options)
        if "growth" in options:
            log_weight += STEP * true["g"] * np.sin(x[:, 0])
        later = np.where(is_stuck, x, x + STEP * drift + SIGMA * STEP**0.5 * rng.normal(size=x.shape) + jump)
        for kind, (axis, place) in walls.items():
            inward = -1 if place == HIGH_WALL else 1
            before, after = inward * (x[:, axis] - place), inward * (later[:, axis] - place)
            # The chance that a Brownian bridge between the two places has touched the wall.
            has_touched = rng.random(count) < np.exp(-2 * (before * after).clip(0) / (SIGMA**2 * STEP))
            if kind == "reflect":
                later[:, axis] = place + inward * np.abs(after)
            elif kind == "absorb":
                later[has_touched, axis] = place
                is_stuck[:, axis] |= has_touched
            else:
                log_weight[has_touched] = -np.inf
        x = later
        hidden = hidden - 3 * STEP * hidden + 0.4 * STEP**0.5 * rng.normal(size=count)
        is_on |= rng.random(count) < true["r"] * STEP
    if "periodic" in options:
        x[:, -1] = (x[:, -1] + np.pi) % (2 * np.pi) - np.pi
    # Each particle is sampled in proportion to its weight, so that the rows follow the population's size.
    return x[rng.random(count) < np.exp(log_weight) / 2]


def _glow(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.gamma(4, 0.04, shape)


def _recorded(states: np.ndarray, options: Collection[str], time: float, rng: np.random.Generator) -> np.ndarray:
    """Pass the true states through the instrument, in the order in which its options act."""
    rows = states.copy()
    if "measure" in options:
        rows[:, 0] *= np.exp(-0.1 * time)
    if "background" in options:
        rows += _glow(rows.shape, rng)
    if "measurement_noise" in options:
        rows += rng.normal(0, 0.1, rows.shape)
    if "batch" in options:
        rows += rng.normal(0, 0.03, rows.shape[1])
    if "outliers" in options:
        rows = np.where(rng.random((len(rows), 1)) < 0.04, rng.uniform(-2, 3, rows.shape), rows)
    if "saturate" in options:
        rows[:, 0] = rows[:, 0].clip(SATURATION)
    if "window" in options:
        rows = rows[rows[:, 0] < GATE]
    if "resolution" in options:
        rows[:, 0] = rows[:, 0].round(1)
    return rows


def run_case(
    options: Collection[str], dimension: int, skip: Collection[str] = (), quick: bool = False, **overrides: Any
) -> dict[str, Any]:
    """Take one case from end to end, and return its record. `overrides` are further keywords of `ff.fit`.

    A `quick` case is told the drift and the population's parameters, which spares it the search from several starts.
    It still fits the noise and the instrument. Its audit makes every test, but no refit.

    `steps` gives "ok", "refused: REASON" or "failed: TRACEBACK" for the fit and for each step that followed it. If
    there is a fit, `tested`, `modelled` and `untested` divide the audit's causes between them.
    """
    table, keywords = small_case(options, dimension)
    if quick:
        keywords["fix"] |= {"k": RATE, "m": SET_POINT}
        keywords["fix"] |= dict(OWN_UNKNOWNS[option] for option in options if option in OWN_UNKNOWNS)
    steps, seconds = {}, {}
    record = {"options": list(options), "dimension": dimension, "steps": steps, "cpu_seconds": seconds}

    def attempt(name: str, step: Callable[[], Any]) -> Any:
        began, result = process_time(), None
        try:
            result = step()
        except ff.InputError as error:
            steps[name] = f"refused: {error}"
        except Exception:
            steps[name] = f"failed: {traceback.format_exc(limit=-4)}"
        else:
            steps[name] = "ok"
        seconds[name] = round(process_time() - began, 1)
        return result

    with patch("fokkerfit._audit.verdicts.trials", return_value=[]) if quick else nullcontext():
        fit = attempt("fit", lambda: ff.fit(table, workers=1, **keywords | overrides))
    if fit:
        statuses = {cause: finding["status"] for cause, finding in fit.summary["audit"].items()}
        record |= {
            "method": fit.summary["method"],
            "verdict": fit.verdict,
            "tested": [cause for cause, status in statuses.items() if status in ("pass", "warn", "untestable")],
            "modelled": [cause for cause, status in statuses.items() if status == "modelled"],
            "untested": [cause for cause, status in statuses.items() if status in ("skipped", "trusted")],
        }
        loaded = "save" not in skip and attempt("save, report and load", lambda: _saved_and_loaded(fit)) or fit
        for name, query in _queries(loaded, table).items():
            if name not in skip:
                attempt(name, query)
    return record


def _saved_and_loaded(fit: ff.Fit) -> ff.Fit:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        saved = fit.save(Path(folder, "fit"))
        assert (saved / "report.html").exists(), [str(warning.message) for warning in caught]
        loaded = ff.load(saved)
    assert loaded.summary == fit.summary
    return loaded


def _queries(fit: ff.Fit, table: pd.DataFrame) -> dict[str, Callable[[], None]]:
    """Return the questions by name. Each raises an AssertionError if its answer cannot be right."""
    single, columns = fit.given(dose=1) if fit.model.condition else fit, list(fit.columns)
    place = dict.fromkeys((*columns, *fit.model.hidden), 0.5)

    def density() -> None:
        for observed in (False, True):
            assert 0.05 < single.density([0.5], 1.0, columns=["x"], observed=observed)[0] < 3

    def sample() -> None:
        for observed in (False, True):
            assert 0 < np.median(single.sample(200, 1.0, observed=observed)[:, 0]) < 2

    def share() -> None:
        late = table.query("time == 1 and dose == 1" if fit.model.condition else "time == 1")
        band = single.share("x > 0.55", 1.0, observed=True)
        assert abs(band.value[0] - np.mean(late.x > 0.55)) < 0.15, band
        assert not band.low[0] > band.value[0] and not band.high[0] < band.value[0], band

    def drift() -> None:
        assert np.isfinite(single.drift_band(place, 1.0, state="on" if fit.model.states else None).value).all()

    def design() -> None:
        plan = fit.design(3, 1000, target="sigma:x")
        assert len(plan["times"]) == 3 and plan["stderr"]["sigma:x"] > 0, plan

    def annotate() -> None:
        some = table.iloc[::8].rename(index=str)
        cells = anndata.AnnData(some[columns].to_numpy(), some.drop(columns=columns), pd.DataFrame(index=columns))
        fit.annotate(cells, {"high": "x > 0.55"})
        assert np.isfinite(cells.obsm["velocity_fokkerfit"]).all()
        assert cells.obs["fokkerfit_fate_high"].between(0, 1).all()

    return {query.__name__: query for query in (density, sample, share, drift, design, annotate)}


def _table(records: list[dict[str, Any]]) -> str:
    """List each case that was not ok throughout, and count the outcomes in each dimension."""
    lines, counts = [], Counter()
    for record in records:
        faults = [f"{name} {outcome.strip()}" for name, outcome in record["steps"].items() if outcome != "ok"]
        if record.get("untested"):
            faults.append(f"not audited for {', '.join(record['untested'])}")
        lines += [f"{'+'.join(record['options'])}, {record['dimension']}D: {fault}" for fault in faults]
        outcome = record["steps"]["fit"].partition(":")[0]
        if outcome == "ok":
            outcome = "fitted, but not fully audited" if record["untested"] else "fitted and audited"
        counts[f"{record['dimension']}D, {outcome}"] += 1
    return "\n".join([*lines, "", *(f"{name}: {count}" for name, count in sorted(counts.items()))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "cases", nargs="*", help="an option, for its pairs; options joined by +; or covering. Default: all"
    )
    parser.add_argument("--dimensions", default="1,2,3")
    parser.add_argument("--skip", default="", help=f"steps to leave out, of save,{','.join(QUERIES)}; or all")
    parser.add_argument("--quick", action="store_true", help="fit only the noise and the instrument")
    parser.add_argument("--out", type=Path, default=Path("option-pairs.jsonl"))
    arguments = parser.parse_args()
    keep_compilations()
    cases = [] if arguments.cases else list(PAIRS)
    for text in arguments.cases:
        if text == "covering":
            cases += [tuple(options.split()) for options in COVERING]
        elif text in OPTIONS:
            cases += [pair for pair in PAIRS if text in pair]
        else:
            cases.append(tuple(filter(None, text.split("+"))))
    skip = ("save", *QUERIES) if arguments.skip == "all" else arguments.skip.split(",")
    lines = arguments.out.read_text().splitlines() if arguments.out.exists() else []
    done = {(frozenset(record["options"]), record["dimension"]): record for record in map(json.loads, lines)}
    records = {}
    for dimension in map(int, arguments.dimensions.split(",")):
        for options in cases:
            key = frozenset(options), dimension
            if key not in done:
                done[key] = run_case(options, dimension, skip, arguments.quick)
                with arguments.out.open("a") as file:
                    print(json.dumps(done[key]), file=file)
                print(f"{'+'.join(options)}, {dimension}D: CPU seconds {done[key]['cpu_seconds']}", flush=True)
            records[key] = done[key]
    print(_table(list(records.values())))


if __name__ == "__main__":
    main()
