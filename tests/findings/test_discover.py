import dataclasses
from itertools import chain, combinations

import numpy as np
import populations
import processes
import pytest
from laws import LACKING, LAWS, snapshots

import fokkerfit as ff
from fokkerfit._studies.discover.subsets import Normal, eliminated, explored, penalty, probabilities

TIMES = (0, 0.3, 0.8, 2)


def chosen(fit):
    return set(fit.summary["discovery"]["terms"])


def relaxation(rows=4000, seed=0, times=TIMES, **options):
    return processes.relaxation(times, rows, np.random.default_rng(seed), **options)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_gives_the_probabilities_of_all_subsets(seed):
    """On a regression with correlated columns, where least squares is a second route to every deviance."""
    rng, count = np.random.default_rng(seed), 9
    design = rng.normal(size=(200, count)) + 1.5 * rng.normal(size=(200, 1))
    response = design @ (rng.normal(0, 0.4, count) * (rng.random(count) < 0.4)) + rng.normal(size=200)
    inverse = np.linalg.pinv(design)
    normal = Normal(inverse @ response, inverse, np.arange(count))

    def direct(subset):
        own = design[:, sorted(subset)]
        return np.sum((response - own @ np.linalg.lstsq(own, response)[0]) ** 2) + penalty(len(subset), count, 200)

    def score(subset):
        return normal.rise(subset) + penalty(len(subset), count, 200)

    every = map(frozenset, chain.from_iterable(combinations(range(count), size) for size in range(count + 1)))
    exact = probabilities({subset: direct(subset) for subset in every})
    found = probabilities(explored(score, eliminated(score, frozenset(range(count))), dict.fromkeys(range(count), 0)))
    assert next(iter(found)) == next(iter(exact))
    assert sum(abs(found.get(subset, 0) - p) for subset, p in exact.items()) < 0.05


def test_a_double_well_is_found_saved_and_shown(discovered, recovers, tmp_path):
    recovers(discovered, {"drift:x:x": 1, "drift:x:x^3": -1, "sigma:x": 0.7})
    fit = ff.load(discovered.save(tmp_path / "well"))
    assert list(fit.parameters) == ["drift:x:x", "drift:x:x^3", "sigma:x"]
    assert {name for name, p in fit.summary["terms"].items() if p > 0.5} == chosen(fit) and len(
        fit.summary["terms"]
    ) == 6
    assert [len(step["terms"]) for step in fit.summary["discovery"]["path"]] == list(range(7))
    assert "*x^3) dt" in str(fit) and "{" not in str(fit) and "+ -" not in str(fit)
    page = (tmp_path / "well" / "report.html").read_text()
    assert "From simple to rich" in page and "The barrier from" in page
    assert ff.simulate(fit.model, "point(0)", [1], 10).columns == ("x",)


def test_a_doubtful_term_warns_and_widens_the_others():
    clouds = processes.euler(
        lambda x: -x - 0.02 * x**3,
        0.7,
        lambda n: np.random.default_rng(1).normal(2, 0.2, n),
        TIMES,
        4000,
        np.random.default_rng(2),
    )
    fit = ff.discover(ff.Snapshots(clouds), terms="x,x^2,x^3", trust="all")
    alone = ff.fit(ff.Snapshots(clouds), dataclasses.replace(fit.model, fix={}), trust="all")
    assert "do not settle" in " ".join(fit.summary["warnings"]) and fit.verdict == "warning"
    name = min(chosen(fit) - {"drift:x:x"}, default="drift:x:x")
    assert np.ptp(fit.parameters[name][2:4]) > 1.2 * np.ptp(alone.parameters[name][2:4])


@pytest.mark.slow
def test_a_term_that_the_library_lacks_is_named_and_then_found():
    data = ff.Snapshots(snapshots(LACKING["exponential"], np.random.default_rng(5)))
    fit = ff.discover(data, trust="all")
    assert fit.checks["goodness_of_fit"].status == "pass" and fit.verdict == "warning"
    assert fit.summary["discovery"]["outsider"]["term"].startswith("exp(-")
    assert chosen(ff.discover(data, terms="1, x, x**2, exp(-x), max(x, 1)", trust="all")) == {
        "drift:x:1",
        "drift:x:exp(-x)",
    }


def test_a_library_that_is_too_small_warns(wells):
    fit = ff.discover(wells, terms="1,x", trust="all")
    assert fit.checks["goodness_of_fit"].status == "warn" and "may lack a true term" in fit.summary["warnings"][0]


def test_units_and_odd_column_names_change_nothing(wells, discovered):
    data = ff.Snapshots({60 * time: 1e4 * cloud for time, cloud in wells.items()}, ["FITC-A"])
    for terms in (None, "1,FITC-A,FITC-A^2,FITC-A^3"):
        fit = ff.discover(data, terms=terms, trust="all")
        assert chosen(fit) == {"drift:FITC-A:FITC-A", "drift:FITC-A:FITC-A^3"}
        assert 60 * fit.parameters["drift:FITC-A:FITC-A"].value == pytest.approx(
            discovered.parameters["drift:x:x"].value, abs=0.01
        )


@pytest.mark.slow
def test_noise_of_measurement_is_not_passed_off_as_a_term():
    rng = np.random.default_rng(6)
    clouds = processes.double_well((0, 0.3, 0.8, 2), 8000, rng, sigma=0.6)
    data = ff.Snapshots({time: cloud + rng.normal(0, 0.25, cloud.shape) for time, cloud in clouds.items()})
    assert ff.discover(data).verdict == "warning"
    assert chosen(ff.discover(data, measurement_noise="r", trust="all")) == {"drift:x:x", "drift:x:x^3"}


def test_terms_of_the_noise():
    clouds = processes.square_root((0.2, 0.5, 1, 2), 10_000, np.random.default_rng(7), s=0.5)
    fit = ff.discover(ff.Snapshots(clouds), terms="1,x,x^2", noise_terms="1,x,x^2", trust="all")
    assert chosen(fit) == {"drift:x:1", "drift:x:x", "variance:x:x"}
    assert fit.parameters["variance:x:x"].value == pytest.approx(0.25, abs=0.02)


def test_terms_of_the_growth():
    clouds, sizes = populations.dividing_well((0, 0.5, 1, 2), 6000, np.random.default_rng(8))
    fit = ff.discover(ff.Snapshots(clouds), drift="a*x - b*x^3", growth_terms="1,x,x^2", sizes=sizes, trust="all")
    assert chosen(fit) == {"growth:1", "growth:x"} and {"a", "b"} < set(fit.parameters)


def test_a_label_can_be_a_term():
    rows = [
        (dose, time, x + 0.5 * dose)
        for dose in (0, 1, 3)
        for time, cloud in relaxation(1500, dose).items()
        for x in cloud
    ]
    table = dict(zip(("dose", "time", "x"), np.transpose(rows), strict=True))
    fit = ff.discover(table, condition="dose", terms="1,x,dose,dose*x", trust="all")
    assert chosen(fit) == {"drift:x:x", "drift:x:dose"}
    assert fit.given(dose=3).landscape()["points"][0]["position"] == pytest.approx([1.5], abs=0.05)
    assert fit.derive("s: -{drift:x:dose}/{drift:x:x}")["s"].value == pytest.approx(0.5, abs=0.03)


def test_what_the_user_fixes_stays_in_or_out(wells):
    fit = ff.discover(wells, fix={"drift:x:x^2": 0, "drift:x:1": 0.01}, trust="all")
    assert chosen(fit) == {"drift:x:1", "drift:x:x", "drift:x:x^3"} and fit.parameters["drift:x:1"].fixed
    assert (fit.summary["terms"]["drift:x:x^2"], fit.summary["terms"]["drift:x:1"]) == (0, 1)


def test_free_diffusion_has_no_term():
    rng = np.random.default_rng(9)
    fit = ff.discover(ff.Snapshots({time: rng.normal(1, np.sqrt(0.1 + time), 3000) for time in TIMES}), trust="all")
    assert list(fit.parameters) == ["sigma:x"] and fit.verdict == "ok"


def test_a_population_at_equilibrium_gives_no_confident_law():
    assert ff.discover(ff.Snapshots(relaxation(start=(0, 0.7 / 2**0.5))), trust="all").verdict == "warning"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["van-der-pol", "lorenz"])
def test_in_two_and_three_dimensions(name):
    fit = ff.discover(ff.Snapshots(snapshots(LAWS[name], np.random.default_rng(10))), trust="all")
    assert chosen(fit) == set(LAWS[name].truth)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "x,x"}, "x repeats x"),
        ({"terms": "1,x,2*x+1"}, r"2\*x\+1 repeats 1 and x"),
        ({"terms": "x,,x^2"}, "empty term"),
        ({"terms": "1,x x"}, "Cannot read the formula"),
        ({"terms": "x,sin(q*x)"}, "uses 'q'"),
        ({"terms": "x,log(x)"}, "no finite value"),
        ({"terms": "y: x"}, "names 'y'"),
        ({"drift": "poly:3"}, "states the formula"),
        ({"drift": "-k*x"}, "nothing to discover"),
        ({"growth_terms": "1,x"}, "cannot be seen"),
        ({"noise_terms": "1", "noise": "levy"}, "go with neither"),
        ({"hidden": "v"}, "any meaning"),
        ({"method": "pinn"}, "cannot do"),
        ({"fix": {"drift:x:x^9": 1}}, "not a parameter"),
    ],
)
def test_libraries_that_are_refused(wells, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.discover(wells, **options)


def test_one_snapshot_is_refused(wells):
    with pytest.raises(ff.InputError, match="One snapshot"):
        ff.discover(ff.Snapshots({0: wells.points[0]}))


def test_far_from_the_origin_the_plainest_of_many_equal_choices_wins():
    fit = ff.discover(ff.Snapshots({time: 1000 + cloud for time, cloud in relaxation().items()}), trust="all")
    assert chosen(fit) == {"drift:x:1", "drift:x:x"} and fit.verdict == "warning"


def test_terms_that_the_data_could_not_have_shown_are_not_ruled_out():
    data = ff.Snapshots(processes.double_well(TIMES, 100, np.random.default_rng(11)))
    assert "would miss" in " ".join(ff.discover(data, trust="all").summary["warnings"])


@pytest.mark.slow
def test_a_rotation_of_a_round_cloud_is_not_ruled_out():
    rng, variances = np.random.default_rng(12), {time: 0.25 + 2 * np.exp(-time) for time in TIMES}
    data = ff.Snapshots({time: rng.normal(0, variance**0.5, (3000, 2)) for time, variance in variances.items()})
    fit = ff.discover(data, terms="x,y", trust="all")
    assert chosen(fit) == {"drift:x:x", "drift:y:y"} and "A rotation" in fit.summary["warnings"][0]


def test_a_stray_row_among_jumps_buys_no_term():
    """The simulator's short step leaves one row at -30, from where the true drift would have returned it at once."""
    clouds = snapshots(LAWS["levy"], np.random.default_rng([17, 15, *b"jumps"]))
    assert min(rows.min() for rows in clouds.values()) < -30
    assert chosen(ff.discover(ff.Snapshots(clouds), noise="levy", trust="all")) == set(LAWS["levy"].truth)
