"""Each step on a mesh, against closed forms and against particles."""

import jax
import numpy as np
import pytest
from scipy import stats

import fokkerfit as ff
from fokkerfit._data import Transform
from fokkerfit._fit.recording import with_recording
from fokkerfit._fit.request import data_and_model
from fokkerfit._forward.grid_density import GridDensity
from fokkerfit._forward.mesh import outer, spread_over
from fokkerfit._forward.meshing import mesh_for
from fokkerfit._forward.recorded import RecordedDensity
from fokkerfit._infer.engine.search import search
from fokkerfit._infer.engine.total import Total
from fokkerfit._infer.grid.criterion import GridCriterion
from fokkerfit._infer.problem import scaled_problem
from fokkerfit._infer.start import starts
from fokkerfit._model.build import known_equation
from fokkerfit._model.measurement.background import Control
from fokkerfit._model.measurement.limits import Lattice, Limits

RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def recorded(dimension=1, **options):
    """What becomes of N(1, 0.5²) on each axis, at time 1."""
    columns = ("x", "y")[:dimension]
    fix = {f"sigma:{name}": 1 for name in columns} | options.pop("fix", {})
    equation, coefficients = known_equation(ff.Model(["0"] * dimension, fix=fix, **options), columns)
    mesh = mesh_for([np.random.default_rng(1).normal(1, 0.5, (5000, dimension))], False)
    masses = outer([stats.norm.pdf(axis.nodes, 1, 0.5) * axis.widths for axis in mesh])
    return RecordedDensity(equation, coefficients, GridDensity(mesh, masses), 1.0)


@pytest.mark.parametrize("deviation", [0, 0.01, 0.08, 0.4])
def test_the_kernel_keeps_four_moments_however_narrow_the_law(deviation):
    (axis,) = mesh_for([RNG.normal(size=(20_000, 1))], False)
    means = np.linspace(-1, 1, 17)
    kernel = spread_over(axis, means, deviation**2, 0 * means)
    moments = [(kernel * (axis.nodes[:, None] - means) ** order).sum(axis=0) for order in range(1, 5)]
    assert np.allclose(moments, np.array([0, deviation**2, 0, 3 * deviation**4])[:, None], atol=3e-5)


def test_the_kernels_error_falls_as_the_sixth_power_of_the_cells():
    (coarse,) = mesh_for([RNG.normal(size=(20_000, 1))], False)
    errors = []
    for axis in (coarse, coarse.refined(2)):
        masses = stats.norm.pdf(axis.nodes, 0, 0.4) * axis.widths
        errors.append(np.abs(spread_over(axis, axis.nodes, 0, axis.widths) @ masses - masses).sum())
    assert 30 < errors[0] / errors[1] < 100


LATTICE = np.arange(-0.5, 3, 0.5)
CLOSED_FORMS = {
    "noise": ({"measurement_noise": 0.3}, stats.norm(1, np.hypot(0.5, 0.3)).pdf),
    "response": ({"measure": "exp(x - t)"}, stats.lognorm(0.5).pdf),
    "falling response": ({"measure": "2 - x"}, stats.norm(1, 0.5).pdf),
    "window": ({"window": "x=0.7,2"}, stats.truncnorm(-0.6, 2, 1, 0.5).pdf),
    "saturation": ({"saturate": "x=,1.5"}, lambda x: stats.norm.pdf(x, 1, 0.5) * (x < 1.5)),
    "rounding": (
        {"resolution": "x=0.5"},
        lambda x: np.subtract(*stats.norm.cdf(np.round(2 * x) / 2 + np.array([[0.25], [-0.25]]), 1, 0.5)) / 0.5,
    ),
    "junk": (
        {"outliers": True, "fix": {"outliers": 0.2}},
        lambda x: 0.8 * stats.norm.pdf(x, 1, 0.5) + 0.2 / 10,
    ),
    "background": (
        {"background": stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000, scale=0.4)},
        stats.exponnorm(0.8, 1, 0.5).pdf,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_a_step_gives_its_closed_form(name):
    options, exact = CLOSED_FORMS[name]
    x = np.linspace(0.013, 2.61, 40)
    assert recorded(**options).pdf(x[:, None], (0,)) == pytest.approx(exact(x), abs=2.5e-3)


def test_two_columns_on_a_mesh_agree_with_particles():
    shared = RNG.normal(0, 20, (5000, 1))
    control = Control(shared + RNG.gamma(3, 10, (5000, 2)), (("asinh", 50.0), ("asinh", 50.0)))
    options = {"measure": "x: x + 0.3*y", "measurement_noise": ["0.1", "0.1*x"], "window": "y=0.8,"}
    density = recorded(2, background=control, **options)
    rows, edges = density.rows(200_000, RNG), np.linspace(0.8, 2.6, 7)
    counts = np.histogram2d(*rows.T, [edges, edges])[0]
    fine = np.linspace(0.8, 2.6, 121)[1::2]
    values = density.pdf(np.stack(np.meshgrid(fine, fine, indexing="ij"), -1).reshape(-1, 2), (0, 1))
    expected = len(rows) * values.reshape(6, 10, 6, 10).sum(axis=(1, 3)) * 0.03**2
    assert np.abs((counts - expected) / np.sqrt(expected + 5)).max() < 4
    assert density.pdf(fine[:, None], (1,)).sum() * 0.03 == pytest.approx(np.mean(rows[:, 1] < 2.6), abs=3e-3)


@pytest.mark.parametrize("seed", range(20))
def test_cells_and_thresholds_say_what_recording_does(seed):
    rng = np.random.default_rng(seed)
    saturation, window = np.where(rng.random((2, 2)) < 0.7, rng.uniform([0.2, 2], [1, 3], (2, 2)), [-np.inf, np.inf])
    transform = Transform(*[("", 1.0), ("asinh", 0.5), ("log1p", 1.0)][seed % 3])
    lattice = Lattice(rng.uniform(0.1, 0.5), rng.uniform(0, 0.1), tuple(transform)) if seed % 4 else None
    limits, x = Limits(saturation[:, None], window[:, None], (lattice,)), rng.uniform(0, 3.3, (2000, 1))
    kept, values = x[limits.keeps(x)], limits.recorded(x)[:, 0]
    low, high = limits.cells(0, values)
    assert ((low <= kept) & (kept <= high)).all()
    for cut in rng.uniform(0, 3.3, 10):
        first, last = limits.thresholds(0, np.array([-np.inf, cut]))
        assert np.sum((first <= x) & (x < last)) == np.sum(values < cut)


def test_the_likelihoods_derivatives_hold_through_the_whole_chain(relaxing):
    def instrument(x, time, rng):
        y = (x * np.exp(-0.1 * time) + rng.gamma(3, 0.05, x.shape) + rng.normal(0, 0.1, x.shape)).clip(max=2.4)
        return y[y[:, 0] > -0.3]

    options = {"measure": "x*exp(-f*(t + 1))", "background": RNG.gamma(3, 0.05, 2000), "measurement_noise": "r*x + 0.1"}
    options |= {"batch": "shift,gain,time", "outliers": True, "saturate": "x=,2.4", "window": "x=-0.3,"}
    data = ff.Snapshots(relaxing(instrument, 1000, times=(0, 0.5, 1)))
    problem = scaled_problem(*with_recording(*data_and_model(data, ff.Model("-k*x"), options), "grid"), steps=2)
    best = search(Total.init(problem, starts(problem)[0], GridCriterion)).alone
    likelihood, position, local = best.objective, best.evaluation.position, best.linearisation
    for column in range(likelihood.coordinates.size + 3):
        step = 1e-5 * (np.arange(len(position)) == column)
        change = (likelihood.evaluate(position + step).shares - local.at.shares) / 1e-5
        assert np.abs(local.slopes[..., column] - change).max() < 0.01 * np.abs(change).max() + 1e-6, column
