import numpy as np
import pytest
from scipy.stats import norm

import fokkerfit as ff
from fokkerfit._result.regions import membership

X = np.linspace(25, 80, 221)


def fitted(fit, truth):
    """The closed forms at the fit's own parameters."""
    rate, centre, sigma = (parameter.value for parameter in fit.parameters.values())
    return truth._replace(rate=rate, centre=centre, sigma=sigma)


@pytest.mark.parametrize("time", [0, 7, 20, 45])
def test_density_and_samples_follow_the_closed_form_also_past_the_span(fit, truth, time):
    mean, sd = truth.moments(time)
    assert np.trapezoid(np.abs(fit.density(X, time) - norm.pdf(X, mean, sd)), X) < 0.06
    cloud = fit.sample(20_000, time=time)
    assert (cloud.mean(), cloud.std()) == pytest.approx((mean, sd), abs=0.35)


def test_times_may_come_in_any_order(fit):
    both = fit.density(X, [10, 2, 10])
    assert both[1] == pytest.approx(fit.density(X, 2), abs=1e-3)
    assert both[0] == pytest.approx(both[2])


def test_a_time_before_the_span_points_to_the_option(fit):
    for ask in (lambda: fit.density(X, -1), lambda: fit.sample(5, -1), lambda: fit.share("x > 0", [-1, 2])):
        with pytest.raises(ff.InputError, match="`span`"):
            ask()


def test_marginals_and_named_points(plane_fit):
    v = np.linspace(-40, 30, 50)
    assert plane_fit.density({"v-1": v}, 1) == pytest.approx(norm.pdf(v, -4, 50**0.5), abs=0.004)
    swapped = plane_fit.density([[-3.0, 1.5]], 1, columns=["v-1", "u"])
    assert swapped == plane_fit.density([1.5, -3.0], 1)
    with pytest.raises(ff.InputError, match="lack the column"):
        plane_fit.drift({"u": [0.0]})


def test_the_drift_band_is_the_parameters_covariance_carried_over(fit, truth):
    own, band = fitted(fit, truth), fit.drift_band(X)
    slopes = np.column_stack([own.centre - X, np.full_like(X, own.rate)])
    stderr = np.sqrt(np.einsum("ni,ij,nj->n", slopes, fit.covariance[:2, :2], slopes))
    assert fit.drift(X)[:, 0] == pytest.approx(-own.rate * (X - own.centre))
    assert (band.high - band.value)[:, 0] == pytest.approx(1.96 * stderr, rel=1e-3)
    assert list(fit.drift_band([20, 55, 90]).supported) == [False, True, False]


def test_a_neural_band_holds_the_truth_and_widens_where_data_are_scarce(neural_fit, truth):
    x = np.linspace(46, 64, 19)
    band = neural_fit.drift_band(x)
    assert np.mean(np.abs(band.value[:, 0] + truth.rate * (x - truth.centre)) < (band.high - band.value)[:, 0]) > 0.7
    widths = np.subtract(*neural_fit.drift_band([56, 75])[2:0:-1])
    assert widths[1] > 2 * widths[0]


def test_the_potential_is_the_integral_of_the_drift(fit, truth, plane_fit):
    own = fitted(fit, truth)
    assert np.ptp(fit.potential(X) - own.rate * (X - own.centre) ** 2 / 2) < 1e-9
    band = fit.potential_band(X)
    assert band.value == pytest.approx(fit.potential(X)) and (band.low < band.high).all()
    assert plane_fit.potential([[1, 2]]) - plane_fit.potential([[0, 0]]) == pytest.approx(
        -plane_fit.drift([0, 0]) @ [1, 2]
    )


def test_the_stationary_density_is_the_closed_form(fit, truth):
    own = fitted(fit, truth)
    exact = norm.pdf(X, own.centre, own.sigma / np.sqrt(2 * own.rate))
    assert fit.stationary_density(X) == pytest.approx(exact, abs=1e-3 * exact.max())


@pytest.mark.parametrize(
    ("drift", "words"),
    [("0", "without end"), ("-0.1*(x - 50) + 1e-6*(x - 50)^3", "infinity"), ("-0.01*t*(x - 50)", "depends on time")],
)
def test_no_stationary_density_is_made_up(data, drift, words):
    fit = ff.fit(data, drift=drift, fix={"sigma:x": 2}, method="grid")
    with pytest.raises(ff.InputError, match=words):
        fit.stationary_density(X)


def test_shares_have_intervals_that_hold_the_closed_form(fit, truth):
    times = np.array([20, 4, 40.0])
    share = fit.share("x > 55", times)
    half = (share.high - share.low) / 2
    assert (np.abs(share.value - norm.sf(55, *truth.moments(times))) < 2 * half).all()
    assert ((half > 0.003) & (half < 0.03)).all()
    assert list(share.supported) == [True, True, False]


def test_shares_of_a_law_without_its_own_errors_are_no_narrower(fit, monkeypatch):
    exact = fit.share("x > 55", [10])
    monkeypatch.delattr(type(fit._solution.law), "share_errors")
    drawn = fit.share("x > 55", [10])
    assert 1 < ((drawn.high - drawn.low) / (exact.high - exact.low))[0] < 3


def test_fates_are_the_transition_probabilities(fit, truth):
    starts = np.array([45.0, 55.0, 65.0])
    fates = fit.fates(starts, "x > 53", 12, start=4, n=8000, paths=3)
    exact = norm.sf(53, *fitted(fit, truth).moments(8, starts, 0))
    assert (np.abs(fates.probability - exact) < 4 * fates.stderr).all()
    assert fates.paths.shape == (3, 3, len(fates.times), 1)
    assert fates.paths[:, 0, 0, 0] == pytest.approx(starts)


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        ("x > 0", [1, 1, 0]),
        ("0 < x <= 1", [1, 0, 0]),
        ("x > 1.5 and FITC-A < 0 or x < 0", [0, 1, 1]),
        ("x^2 + FITC-A^2 < 2.5", [1, 0, 1]),
        (lambda rows: rows[:, 1] > 0, [1, 0, 0]),
    ],
)
def test_regions(region, expected):
    assert list(membership(region, ("x", "FITC-A"))(np.array([[1.0, 1], [2, -1], [-1, 0]]))) == expected


@pytest.mark.parametrize("region", ["x", "y > 0", "x > ", "x == 1", 3])
def test_bad_regions_are_refused(region):
    with pytest.raises(ff.InputError):
        membership(region, ("x",))


@pytest.mark.parametrize("points", [[], [np.nan], "text", [[1, 2]], {"y": [1]}, np.zeros((2, 1, 1))])
def test_bad_points_are_refused(fit, points):
    with pytest.raises(ff.InputError):
        fit.density(points, 1)


def test_the_data_sample_keeps_the_histogram_of_all_rows(fit, data):
    edges = np.linspace(40, 70, 41)
    counts = np.histogram(data[10], edges)[0]
    assert fit._data_sample.histogram(2, 0, edges) * 5000 * np.diff(edges) == pytest.approx(counts, abs=5)


def test_the_stationary_density_counts_a_well_that_the_data_never_reached():
    model = ff.Model(drift="x - x^3 + 0.005", fix={"sigma:x": 0.18})
    fit = ff.fit(ff.simulate(model, "normal(1, 0.1)", [0.2, 1], 1000), model, method="grid")
    x = np.linspace(-2, 2, 401)
    exact = np.exp(2 * (x**2 / 2 - x**4 / 4 + 0.005 * x) / 0.18**2)
    assert np.trapezoid(np.abs(fit.stationary_density(x) - exact / np.trapezoid(exact, x)), x) < 0.02


def test_wells_that_never_exchange_particles_get_no_stationary_density():
    model = ff.Model(drift="x - x^3 + 0.005", fix={"sigma:x": 0.1})
    fit = ff.fit(ff.simulate(model, "normal(1, 0.1)", [0.2, 1], 1000), model, method="grid")
    with pytest.raises(ff.InputError, match="so rarely"):
        fit.stationary_density([1.0])


def test_bands_do_not_depend_on_an_offset_under_which_a_formulas_terms_cancel(data):
    def half_width(offset):
        moved = ff.Snapshots({time: cloud + offset for time, cloud in data.items()})
        band = ff.fit(moved, drift="a + b*x + c*x^2", method="grid").drift_band(np.array([50.0, 60.0]) + offset)
        return band.high - band.value

    assert half_width(1e5) == pytest.approx(half_width(0), rel=0.02)
