"""Tables in which a row stands for many particles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fokkerfit as ff
from fokkerfit._data import sizes_of

COUNTS = {0: [0, 3, 9, 4, 1, 0], 2: [2, 5, 5, 0, 6, 1]}


def table(header="time,x,count", row="{t},{x},{n}", counts=COUNTS):
    rows = [(t, x, n) for t, each in counts.items() for x, n in enumerate(each)]
    return "\n".join([header, *(row.format(t=t, x=x, n=n, i=i + 1, half=x / 2) for i, (t, x, n) in enumerate(rows))])


def expanded(data):
    return {t: sorted(np.repeat(data[t], n, axis=0).tolist()) for t, n in zip(data, data.counts, strict=True)}


EXPANDED = {t: np.repeat(np.arange(6.0), n)[:, None].tolist() for t, n in COUNTS.items()}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans(), st.sampled_from([1, 0.25, 1 / 3]))
def test_a_histogram_holds_the_particles_that_were_binned(seed, dimension, shuffle, step):
    rng = np.random.default_rng(seed)
    clouds = {t: step * rng.poisson(2 + t, (200, dimension)) for t in (0, 1, 3)}
    binned = {t: np.unique(cloud, axis=0, return_counts=True) for t, cloud in clouds.items()}
    rows = np.concatenate([np.c_[np.full(len(n), t), at, n] for t, (at, n) in binned.items()])
    rows = rng.permutation(rows) if shuffle else rows
    data = ff.read(dict(zip(["time", *"xyz"[:dimension], "Counts"], rows.T, strict=True)))
    assert expanded(data) == {t: sorted(cloud.tolist()) for t, cloud in clouds.items()}
    assert not data.warnings and "Took 'Counts' for the number of particles" in data.notes[1]


@pytest.mark.parametrize(
    "text, options",
    [
        (table(), {}),
        (table(), {"columns": "x"}),
        (table("x,count,time", "{x},{n},{t}"), {}),
        (table("time;x;count", "{t};{x},0;{n}"), {}),
        (table("k,time,x,count", "{i},{t},{x},{n}"), {}),
        (table("time,x,count,width", "{t},{x},{n},1"), {"columns": "x"}),
        (table("time,u,count", "{t},{half},{n}"), {"columns": "x=2*u"}),
        (table("time,x,cells"), {"count_column": "Cells"}),
        (table("# no header"), {"count_column": "3"}),
        (table() + "\n2,Total,19", {"where": "x != Total"}),
        (table() + "\n2,7,-1", {"where": "count >= 0"}),
        ("x,0h,2h\n0,0,2\n1,3,5\n2,9,5\n3,4,0\n4,1,6\n5,0,1", {"count_column": "count"}),
        ("x,n_0h,n_2h\n0,0,2\n1,3,5\n2,9,5\n3,4,0\n4,1,6\n5,0,1", {"count_column": "n"}),
    ],
)
def test_one_histogram_in_many_forms(write, text, options):
    data = ff.read(write(text), **options)
    assert data.columns == ("x",) and expanded(data) == EXPANDED and not data.warnings
    assert all(each.dtype == np.int64 and each.min() > 0 for each in data.counts)


def test_one_file_a_time(write):
    paths = [write(table("x,count", "{x},{n}", {t: n}), f"cells_{t}h.csv") for t, n in COUNTS.items()]
    assert expanded(ff.read(paths)) == EXPANDED
    # What one file rules out is guessed for none.
    data = ff.read([write("x,count\n1,4\n2,5\n", "cells_4h.csv"), write("x,count\n1,4\n1,5\n2,4\n", "cells_5h.csv")])
    assert data.counts is None and data.columns == ("x", "count")


@pytest.mark.parametrize(
    "header, row, options, columns",
    [
        ("time,count", "{t},{n}", {}, ("count",)),
        ("cell,time,count", "{x},{t},{n}", {}, ("count",)),
        ("k,time,count", "{i},{t},{n}", {}, ("count",)),
        ("time,x,count", "{t},{half},{n}", {"columns": "x,count"}, ("x", "count")),
        ("time,x,count", "{t},{half},{n}", {"columns": "r=count/(1 + x)"}, ("r",)),
        ("time,mrna,count", "{t},{n},{x}0", {}, ("mrna", "count")),
        ("id,time,mrna,count", "c{i},{t},{n},{x}0", {}, ("mrna", "count")),
        ("k,time,mrna,count", "{i},{t},{n},{x}0", {}, ("mrna", "count")),
    ],
)
def test_a_count_of_molecules_stays_a_coordinate(write, header, row, options, columns):
    data = ff.read(write(table(header, row)), **options)
    assert data.counts is None and data.columns == columns and sizes_of(data).tolist() == [6, 6]


def test_row_names_in_a_file_of_one_time_are_no_bins(write):
    data = ff.read(write("X,count\n1,4\n2,9\n3,4\n4,0\n5,7\n6,2\n"), times=0)
    assert data.counts is None and data[0][:, 0].tolist() == [4, 9, 4, 0, 7, 2]


def test_counts_in_one_column_a_time_are_not_guessed_but_pointed_out(write):
    rows = "\n0,1,2\n1,3,5\n2,9,5\n"
    assert "--count-column 'count'" in ff.read(write("n,count_0h,count_2h" + rows)).warnings[0]
    assert not ff.read(write("row,count_0h,count_2h" + rows)).warnings
    with pytest.raises(ff.InputError, match="--count-column 'count'"):
        ff.read(write("x,0h,2h" + rows))


def test_continuous_measurements_occur_once_but_are_no_bins():
    rng = np.random.default_rng(0)
    cells = {"time": np.repeat([0, 1], 200), "volume": rng.lognormal(size=400), "count": rng.poisson(20, 400)}
    data = ff.read(cells)
    assert data.columns == ("volume", "count") and "--count-column 'count'" in data.notes[1]
    assert sizes_of(ff.read(cells, count_column="count")).sum() == cells["count"].sum()


def test_replicates_each_have_a_histogram(write):
    path = write(table("time,x,count,replicate", "{t},{x},{n},1\n{t},{x},1,2"))
    assert "Pooled the rows of every 'replicate'" in ff.read(path).warnings[0]
    first, second = ff.read(path, labels="replicate").split("replicate").values()
    assert expanded(first) == EXPANDED and sizes_of(second).tolist() == [6, 6]
    chosen = ff.read(path, where="replicate = 2")
    assert chosen == second and "'replicate = 2' left out 36 particles." in chosen.notes and not chosen.warnings


def test_a_joint_histogram_with_a_short_axis_and_its_margin():
    t, x, y = (axis.ravel() for axis in np.meshgrid([0, 1], np.arange(700), np.arange(3), indexing="ij"))
    joint = {"time": t, "x": x, "y": y, "count": 1 + y}
    assert ff.read(joint).columns == ("x", "y")
    assert expanded(ff.read(joint, columns="y"))[1] == [[0]] * 700 + [[1]] * 1400 + [[2]] * 2100


def test_huge_counts_are_exact_and_never_expanded(write):
    counts = {0: [10**15], 1: [10**15 - 1, 3, 10**15], 2: [0, 0, 0], 3: [0, 7], 4: [0, 0, 9]}
    data = ff.read(write(table(counts=counts)))
    assert dict(zip(data, sizes_of(data).tolist(), strict=True)) == {0: 10**15, 1: 2 * 10**15 + 2, 3: 7, 4: 9}
    assert "Left out the time '2', where every count is 0." in data.notes


def test_an_empty_bin_needs_no_value(write):
    path = write(table(counts={0: [0, 3, 1], 1: [0, 2, 2]}))
    assert ff.read(path, transform="log") == ff.read(path, columns="x=log(x)")


def test_a_pile_is_judged_by_particles():
    def histogram(last):
        return {"time": np.repeat([0, 1], 50), "x": np.tile(np.arange(50), 2), "count": ([10] * 49 + [last]) * 2}

    assert not ff.read(histogram(12)).warnings
    assert "x (50%)" in ff.read(histogram(490)).warnings[0]


@pytest.mark.parametrize(
    "text, options, message",
    [
        (table() + "\n2,6,-1", {}, r"row 14, column 'count': the count '-1' is negative.*name it in --columns"),
        (table() + "\n2,6,0.25", {}, "not whole.*Multiply a normalised histogram by the number of particles"),
        (table() + "\n2,6,inf", {}, "infinite"),
        (table() + "\n2,6,many", {}, "'many' is not a number"),
        (table(counts={0: [9e15] * 600, 1: [9e15] * 600}), {}, "add up to more than"),
        (table(counts={0: [0, 0], 1: [0, 0]}), {}, "Every count in 'count' is 0"),
        (table(), {"count_column": "n"}, "no column 'n' for --count-column"),
        (table(), {"count_column": "time"}, "is the time"),
        (table(), {"count_column": "count", "columns": "x,count"}, "cannot be in the state"),
        (table("time,count", "{t},{n}"), {"count_column": "count"}, "no column of measurements"),
    ],
)
def test_bad_counts_are_refused(write, text, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.read(write(text), **options)


def test_the_flies_are_107_lines_in_each_generation(measured):
    data = ff.read(measured / "flies/histogram.csv")
    assert data.columns == ("frequency",) and sizes_of(data).tolist() == [107] * 20 and not data.warnings
    assert data[0].tolist() == [[0.5]]
