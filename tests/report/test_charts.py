import base64
import dataclasses
import io
from itertools import dropwhile

import matplotlib as mpl
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy.stats import norm

import fokkerfit as ff
from fokkerfit._forward.particle_series import particle_series
from fokkerfit._report.charts import charts
from fokkerfit._report.drawing import Heat, Line, Panel, PlotAxis, lattice
from fokkerfit._report.svg import layout
from fokkerfit._report.ticks import ticks
from fokkerfit._runtime import in_double_precision


def test_histograms_and_curves_follow_the_true_law(line_fit, moments):
    found = charts(line_fit)
    assert [panel.title for panel in found["snapshots"].panels][1:3] == ["t = 0.3, n = 4,000", "t = 0.7, held out"]
    for time, linear, tails in zip((0, 0.3, 0.7, 1.5), found["snapshots"].panels, found["tails"].panels, strict=True):
        law, (data, model) = norm(*moments(time)), linear.marks
        peak = law.pdf(law.mean())
        assert np.abs(model.y - law.pdf(model.x)).max() < 0.08 * peak
        assert np.abs(data.high[::2] - law.pdf((data.x[::2] + data.x[1::2]) / 2)).max() < 0.15 * peak
        assert 10 ** tails.marks[1].y.max() == pytest.approx(peak, rel=0.08)


def test_each_slider_position_shows_the_time_on_its_label(line_fit, moments):
    chart = charts(line_fit)["slider"]
    times = [float(label.removeprefix("t = ")) for label in chart.slider]
    frames = dict(zip(times, chart.panels[0].frames, strict=True))
    for time, (*_, curve) in frames.items():
        assert np.average(curve.x, weights=curve.y) == pytest.approx(moments(time)[0], abs=0.04)
    assert [time for time, frame in frames.items() if len(frame) == 2] == [0, 0.3, 0.7, 1.5]


@pytest.mark.parametrize("name", ["drift", "potential"])
def test_the_drawn_bands_are_those_that_the_fit_gives(line_fit, name):
    area, line, *_ = dropwhile(lambda mark: not hasattr(mark, "low"), charts(line_fit)[name].panels[0].marks)
    value, low, high, near = (part.ravel() for part in getattr(line_fit, f"{name}_band")(area.x))
    np.testing.assert_allclose([area.low, area.high], [low, high], atol=2e-4)
    np.testing.assert_allclose(area.high - area.low, high - low, rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(line.y, np.where(near, value, np.nan), atol=2e-4)


def test_the_plane_is_not_drawn_transposed(plane_fit):
    found = charts(plane_fit)
    arrows = found["arrows"].panels[0].marks[-1]
    across, up = (arrows.heads - arrows.tails).T
    assert across.min() > 0 and up / across == pytest.approx(-4, rel=0.15)
    contours = found["snapshots"].panels[-1].marks[-1]
    assert (np.nanmean(contours.x), np.nanmean(contours.y)) == pytest.approx((2, 2), abs=0.5)
    series = found["slider"].panels[0]
    shades = series.frames[0][0].shades
    centre = np.average(lattice(series.x, series.y, len(shades)), axis=0, weights=shades.ravel())
    assert centre == pytest.approx([0, 10], abs=0.3)


def test_each_column_has_its_own_marginal_and_drift(space_fit):
    found = charts(space_fit)
    for panel, drift, mean, speed in zip(
        found["snapshots"].panels, found["drift"].panels, (2, 10, -2), (1, 0, -1), strict=True
    ):
        last = panel.marks[-1]
        assert last.x[last.y.argmax()] == pytest.approx(mean, abs=0.8)
        assert np.nanmean(drift.marks[-2].y) == pytest.approx(speed, abs=0.2)


@in_double_precision
def test_particles_predict_a_snapshot_and_do_not_copy_it(space_fit):
    solution = space_fit._solution
    rows = solution.law.rows.copy()
    rows[solution.law.ends[0] : solution.law.ends[1]] += 5
    law = dataclasses.replace(solution.law, rows=rows)
    at, after = particle_series(law, solution.equation, solution.coefficients, np.array([0.5, 0.501]))
    assert solution.equation.scaling.to_x(at.points.mean(axis=0)) == pytest.approx([1, 10, -1], abs=0.2)
    assert after.points.mean(axis=0) - at.points.mean(axis=0) == pytest.approx(5, abs=0.2)


def test_of_many_snapshots_the_worst_is_shown(moments):
    rng = np.random.default_rng(0)
    clouds = {1e5 + step: 1e-3 + 1e-6 * rng.normal(*moments(step / 40), 300) for step in range(60)}
    clouds[1e5 + 1] += 3e-7
    chart = charts(ff.fit(ff.Snapshots(clouds), drift="poly:1", method="grid", trust="all"))["snapshots"]
    assert len(chart.panels) <= 24 and f"{len(chart.panels)} of 60" in chart.caption
    assert chart.panels[1].title.startswith("t = 100001,")
    assert ticks(chart.panels[0].x).label == "(x − 0.001) / 1e-6"


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-1e7, 1e7), st.floats(-20, 20))
def test_ticks_are_short_and_tell_the_truth(ratio, power):
    width = 10**power
    values, texts, label = ticks(PlotAxis("x", ratio * width, (ratio + 1) * width))
    shifted, _, unit = label.replace("−", "-").partition(" / ")
    offset = -float(shifted.strip("()x").replace(" ", "") or 0)
    read = [offset + float(unit or 1) * float(text.replace("−", "-")) for text in texts]
    assert 2 <= len(texts) <= 7 and max(map(len, texts)) <= 8
    assert read == pytest.approx(values, abs=1e-4 * width, rel=0)


def test_svg_puts_high_values_at_the_top_and_right():
    corner = np.array([[0.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    line = Line(np.array([0, 2, np.nan, 1]), np.array([0, 10, np.nan, 5]))
    drawn = layout(Panel(PlotAxis("x", 0, 2), PlotAxis("y", 0, 10), [line, Heat(corner)]), 300)
    width, height = (drawn.fine * side for side in drawn.box[2:])
    (_, path), (_, image) = drawn.marks
    assert path["d"] == f"M0 {height}l{width}-{height}"
    pixels = imread(io.BytesIO(base64.b64decode(image["href"].partition(",")[2])))
    assert (pixels[..., 0] < 0.5).tolist() == [[False, True], [False, False], [False, False]]


def test_matplotlib_draws_the_same_charts_with_names_as_text(line_fit, plane_fit, awkward_name):
    before = mpl.rcParams.copy()
    figures = line_fit.plot()
    assert set(figures) == set(charts(line_fit)) - {"slider"}
    assert figures["drift"].axes[0].get_xlabel() == awkward_name
    for figure in (figures["drift"], figures["evolution"], plane_fit.plot()["arrows"]):
        figure.savefig(io.BytesIO(), format="png", dpi=40)  # as mathematics, the name would raise here
        assert figure.canvas.manager is None
    assert dict.__eq__(before, mpl.rcParams)  # as plain dictionaries, which choose no backend
