import csv
import io
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fokkerfit._report.equation import equation_lines
from fokkerfit._report.exports import parameters_csv, parameters_latex, spreadsheet_text
from fokkerfit._report.text import summary_text
from fokkerfit._report.wording import distinct, rounded


def estimate(value, stderr):
    return {"value": value, "stderr": stderr, "low": value - 2 * stderr, "high": value + 2 * stderr, "fixed": False}


@pytest.mark.parametrize(
    "value, stderr, expected",
    [
        (0.98765, 0.0312, ("0.988", "0.031", "0.925", "1.050")),
        (1.23456, 0.0996, ("1.23", "0.10", "1.04", "1.43")),
        (-0.00001, 0.02, ("0.000", "0.020", "-0.040", "0.040")),
        (1000.000123, 2e-5, ("1000.000123", "0.000020", "1000.000083", "1000.000163")),
        (2.2316e-9, 2.5e-11, ("2.232e-09", "0.025e-09", "2.182e-09", "2.282e-09")),
        (30312.0, 550.0, ("3.031e+04", "0.055e+04", "2.921e+04", "3.141e+04")),
    ],
)
def test_estimates_are_rounded_to_their_errors(value, stderr, expected):
    assert rounded(estimate(value, stderr)) == expected


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-1e9, 1e9), st.floats(-60, 60))
def test_rounding_moves_a_value_by_little_of_its_error(ratio, power):
    stderr = 10**power
    text = rounded(estimate(ratio * stderr, stderr))
    assert abs(float(text.value) - ratio * stderr) <= 0.051 * stderr
    assert float(text.stderr) == pytest.approx(stderr, rel=0.051, abs=0)


def test_close_times_keep_their_digits():
    assert distinct([1e9 + 1e4, 1e9 + 2.5e4]) == ["1000010000", "1000025000"]
    assert distinct([1e5, 1e5 + 0.25]) == ["100000", "100000.25"]
    assert distinct([0, 0.1 + 0.2]) == ["0", "0.3"]


def test_the_verdict_and_checks_come_first(line_fit):
    text = str(line_fit)
    assert text.startswith(f"Verdict: {line_fit.verdict}.")
    places = [text.index(part) for part in (*line_fit.checks, " dt ", "std. error", "D:", "held-out", "Method grid")]
    assert places == sorted(places)


def test_the_equation_has_each_value_on_its_own_term(line_fit):
    summary = line_fit.summary
    summary["columns"] = ["a", "FITC-A"]
    summary["model"] |= {"noise": "brownian+levy", "sigma": "full"}
    names = [f"drift:{column}:{term}" for column in summary["columns"] for term in ("1", "a", "FITC-A")]
    names += ["sigma:a", "sigma:FITC-A", "sigma:a:FITC-A", "epsilon:a", "epsilon:FITC-A", "alpha"]
    values = [1, -2, 3, 0, 5, -6, 7, 8, -9, 10, 11, 1.5]
    summary["parameters"] = {
        name: {"value": value, "stderr": None, "fixed": True} for name, value in zip(names, values, strict=True)
    }
    assert equation_lines(summary) == [
        "da = (1 - 2*a + 3*(FITC-A)) dt + 7 dB1 - 9 dB2 + 10 dL1",
        "d(FITC-A) = (5*a - 6*(FITC-A)) dt + 8 dB2 + 11 dL2",
        "L is symmetric and α-stable, with α = 1.5",
    ]


def test_a_long_table_keeps_the_noise_and_the_clear_terms(line_fit, awkward_name):
    summary = line_fit.summary
    terms = {f"drift:{awkward_name}:x^{power}": estimate(7.0 if power == 200 else 0.1, 1.0) for power in range(250)}
    summary["parameters"] = terms | {f"sigma:{awkward_name}": estimate(1.0, 1.0)}
    text = summary_text(summary)
    assert "7.0*x^200 + 249 more" in text and "and 249 more drift coefficients" in text and "  sigma:" in text
    assert len(text.splitlines()) < 50


def test_control_characters_are_spelt_out(line_fit):
    summary = line_fit.summary
    summary["warnings"] = ["a\x1b[2J\x07\u202eb"]
    summary["parameters"]["k\r\x9b"] = estimate(1.0, 0.1)
    for text in (summary_text(summary), parameters_csv(summary), parameters_latex(summary)):
        assert text.replace("\n", "").isprintable() and "x9b" in text


def test_a_failed_fit_shows_its_cause_and_no_estimate(failed_summary):
    text = summary_text(failed_summary)
    assert text.startswith("Verdict: failed.") and "fail    converged" in text and "std. error" not in text
    assert len(parameters_csv(failed_summary).splitlines()) == 1


def test_the_csv_keeps_all_digits_and_runs_no_formula(line_fit):
    summary = line_fit.summary
    summary["parameters"]["=1+1"] = estimate(-1.0, 0.1)
    rows = {row["parameter"]: row for row in csv.DictReader(io.StringIO(parameters_csv(summary)))}
    for name, parameter in line_fit.parameters.items():
        assert tuple(float(rows[name][field]) for field in ("value", "stderr", "low", "high")) == parameter[:4]
    assert rows["'=1+1"]["value"] == "-1.0"
    assert [spreadsheet_text(text) for text in ("@a", " +a", "-a", "a=b")] == ["'@a", "' +a", "'-a", "a=b"]


def test_latex_escapes_names(line_fit):
    summary = line_fit.summary | {"parameters": {r"\a_$^%&": estimate(2.2316e-9, 2.5e-11)}}
    row = r"\texttt{\textbackslash{}a\_\$\textasciicircum{}\%\&} & $2.232 \times 10^{-9}$ & $0.025 \times 10^{-9}$"
    assert row in parameters_latex(summary)


@pytest.mark.parametrize(
    "module, heavy", [("text", "numpy jax jinja2"), ("exports", "numpy jax jinja2"), ("page", "matplotlib")]
)
def test_nothing_heavy_is_imported_without_need(module, heavy):
    code = f"import sys, fokkerfit._report.{module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not set(heavy.split()) & set(loaded)
