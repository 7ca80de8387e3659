"""Every accepted pair of model options is fitted, saved, loaded, reported and queried. The others are refused."""

from itertools import combinations

import pytest
from option_pairs import PAIRS, QUERIES, WALLS, run_case, small_case

import fokkerfit as ff

# A covering design: each accepted pair is in at least one of these fits. They are spread over the routes, so each has
# its dimension and method. `design` takes several fits of its own, so only the cheaper cases ask for one.
CASES = [
    ("measure background outliers periodic vary condition", 1, "auto", False),
    ("outliers saturate periodic states hidden", 1, "simulation", False),
    ("measurement_noise batch resolution escape growth states", 1, "auto", False),
    ("measure resolution growth vary hidden jumps", 1, "simulation", False),
    ("measure measurement_noise window absorb vary states", 1, "auto", False),
    ("measure batch saturate reflect escape vary", 1, "auto", False),
    ("background measurement_noise outliers periodic growth jumps", 1, "auto", False),
    ("batch window resolution periodic jumps condition", 1, "auto", False),
    ("saturate resolution reflect absorb growth condition", 1, "auto", False),
    ("background outliers window resolution reflect escape states", 1, "auto", False),
    ("background saturate states jumps condition", 1, "auto", False),
    ("measurement_noise saturate window growth", 1, "auto", True),
    ("measurement_noise window reflect escape hidden condition", 1, "simulation", False),
    ("background batch outliers absorb hidden", 1, "simulation", False),
    ("absorb escape periodic", 2, "auto", False),
    ("reflect periodic", 3, "auto", False),
]
REFUSED = {(wall, "jumps") for wall in WALLS}
HIDE_THE_STATE = {"hidden", "states", "measure", "background"}


def test_the_cases_cover_every_accepted_pair():
    covered = {pair for options, *_ in CASES for pair in combinations(options.split(), 2)}
    assert len(PAIRS) == 153 and set(PAIRS) - covered == REFUSED


@pytest.mark.parametrize("wall", WALLS)
@pytest.mark.parametrize(("other", "reason"), [("jumps", "leap over a wall"), ("periodic", "both give 'x' a wall")])
def test_a_pair_without_a_meaning_is_refused_with_the_reason(wall, other, reason):
    """A period goes with a wall only on another column."""
    table, keywords = small_case([wall, other])
    with pytest.raises(ff.InputError, match=reason):
        ff.fit(table, **keywords)


@pytest.mark.slow
@pytest.mark.parametrize(("options", "dimension", "method", "with_design"), CASES)
def test_from_the_table_to_the_queries(options, dimension, method, with_design):
    skip = () if with_design else ["design"]
    record = run_case(options.split(), dimension, skip, quick=True, method=method, trust="all")
    steps = record["steps"]
    if HIDE_THE_STATE & set(options.split()) and "annotate" in steps:
        assert "not its whole state" in steps.pop("annotate")
    assert steps == dict.fromkeys(steps, "ok") and "drift" in steps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "dimension", "keywords"),
    [([], 1, {"method": "pinn", "steps": 40}), ([], 3, {}), (["measurement_noise"], 3, {"quick": True})],
    ids=["pinn", "restarts", "cohort"],
)
def test_the_report_and_every_query_work_off_the_grid(options, dimension, keywords):
    steps = run_case(options, dimension, trust="all", **keywords)["steps"]
    assert steps == dict.fromkeys(steps, "ok") and set(QUERIES) < set(steps)
