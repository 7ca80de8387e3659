"""Every pair of model options is fitted, audited, saved, loaded, reported and queried, or else refused."""

from itertools import combinations

import pytest
from option_pairs import COVERING, PAIRS, QUERIES, WALLS, run_case, small_case

import fokkerfit as ff

REFUSED = {(wall, "jumps") for wall in WALLS}
HIDE_THE_STATE = {"hidden", "states", "measure", "background"}


def test_the_cases_cover_every_accepted_pair():
    covered = {pair for options in COVERING for pair in combinations(options.split(), 2)}
    assert len(PAIRS) == 153 and set(PAIRS) - covered == REFUSED


@pytest.mark.parametrize("wall", WALLS)
@pytest.mark.parametrize(("other", "reason"), [("jumps", "leap over a wall"), ("periodic", "both give 'x' a wall")])
def test_a_pair_without_a_meaning_is_refused_with_the_reason(wall, other, reason):
    """A period goes with a wall only on another column."""
    table, keywords = small_case([wall, other])
    with pytest.raises(ff.InputError, match=reason):
        ff.fit(table, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize("text", COVERING)
def test_from_the_table_to_the_queries(text):
    """The sets are spread over the routes. `design` takes several fits of its own, so only a cheap one asks for it."""
    options = text.split()
    dimension = {"absorb escape periodic": 2, "reflect periodic": 3}.get(text, 1)
    skip = () if text == "measurement_noise saturate window growth" else ["design"]
    record = run_case(options, dimension, skip, quick=True, method="simulation" if "hidden" in options else "auto")
    steps = record["steps"]
    if HIDE_THE_STATE & set(options) and "annotate" in steps:
        assert "not its whole state" in steps.pop("annotate")
    assert steps == dict.fromkeys(steps, "ok") and "drift" in steps
    assert record["untested"] == [] and record["tested"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "dimension", "keywords"),
    [([], 1, {"method": "pinn", "steps": 40}), ([], 3, {}), (["measurement_noise"], 3, {"quick": True})],
    ids=["pinn", "restarts", "cohort"],
)
def test_the_report_and_every_query_work_off_the_grid(options, dimension, keywords):
    steps = run_case(options, dimension, trust="all", **keywords)["steps"]
    assert steps == dict.fromkeys(steps, "ok") and set(QUERIES) < set(steps)
