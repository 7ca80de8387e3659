"""FCS files as instruments write them, and what is done with their channels."""

import numpy as np
import pytest
from writers import fcs

import fokkerfit as ff

EVENTS = np.random.default_rng(0).integers(100, 900, (64, 2)).astype(float)
SPILL = np.array([[1, 0.25], [0.125, 1]])


@pytest.fixture
def read(write):
    return lambda content, **options: ff.read(write(content, "a.fcs"), **{"times": 0} | options)


@pytest.mark.parametrize(
    "layout",
    [
        {"shifts": (-100, 0)},
        {"shifts": (0, -100)},
        {"shifts": (-1, 0), "gap": 9},
        {"shifts": (8, 0)},
        {"keys": {"$P1B": 10, "$P2B": 10}},
        {"keys": {"$P1B": 18, "$P2B": 18}, "types": ">u4"},
        {"types": ["<f4", "<u4"]},
        {"types": [">u2", ">f8"]},
        {"keys": {"$COM": ""}},
        {"keys": {"$P1S": "", "$P2S": "a|b"}},
        {"keys": {"$TOT": None}},
        {"keys": {"$SPILLOVER": "2,FL1-A,FL2-A"}},
    ],
    ids=str,
)
def test_a_stray_layout_gives_the_events(read, layout):
    data = read(fcs(EVENTS, **layout))
    assert np.array_equal(data[0], EVENTS) and not data.warnings
    assert ("shifts" in layout) == any("HEADER and TEXT disagree" in note for note in data.notes)


@pytest.mark.parametrize("stain", [b"", b"530/30"])
def test_an_empty_or_unescaped_value_loses_no_keyword(read, stain):
    content = fcs(EVENTS, keys={"$P1S": "######"[: len(stain)], "$P1E": "4,1", "$P2E": "4,1"}, mark="/")
    np.testing.assert_allclose(read(content.replace(b"######", stain))[0], 10 ** (4 * EVENTS / 1024))


@pytest.mark.parametrize(
    "layout, message",
    [
        ({"shifts": (-100, -100)}, "where its events are"),
        ({"shifts": (-8, -8), "gap": 20}, "where its events are"),
        ({"shifts": (3, 3)}, "where its events are"),
        ({"keys": {"$P1B": 10, "$P2B": 10, "$TOT": 102}}, "packed bits"),
    ],
)
def test_events_that_cannot_be_placed_are_refused(read, layout, message):
    with pytest.raises(ff.InputError, match=message):
        read(fcs(EVENTS, **layout))


@pytest.mark.parametrize("total", [80, 60])
def test_a_wrong_count_is_warned_of_and_padding_is_no_event(read, total):
    data = read(fcs(EVENTS, keys={"$TOT": total}, tail=b" " * 128))
    assert np.array_equal(data[0], EVENTS[:total])
    assert f"states {total} events ($TOT), but has room for 64" in data.warnings[0]


def test_clocks_are_known_by_name_or_by_their_values(read):
    count = np.arange(1, 65)
    clocks = {"Time MSW": 0 * count, "TIME_LSW": 40503 * count % 65536, "HDR-T": 30 * count, "Event Count": count}
    clocks |= {"Ticks": 3001 * count % 65536, "P9": count // 20}
    data = read(fcs(np.column_stack([EVENTS, *clocks.values()]), ["FSC", "Time of flight", *clocks], top=65536))
    assert data == ff.Snapshots({0: EVENTS}, ["FSC", "Time of flight"]) and not data.warnings
    assert "Left out 'Time MSW'" in data.notes[-1]


def test_each_data_set_can_be_reached(read, write):
    parts = [EVENTS[: 64 >> k] + k for k in range(3)]
    content = b"".join(fcs(part, more=k < 2) for k, part in enumerate(parts))
    assert np.array_equal(read(content)[0], parts[0]) and "3 data sets" in read(content).warnings[0]
    assert np.array_equal(read(content, part=2)[0], parts[1]) and not read(content, part=2).warnings
    assert read(content, times="0,1,2") == ff.Snapshots(dict(enumerate(parts)), ["FL1-A", "FL2-A"])
    with pytest.raises(ff.InputError, match="--part one of '1', '2', '3'"):
        read(content, part=4)
    files = [write(content + bytes(k), f"{name}.fcs") for k, name in enumerate("abc")]
    assert [len(cloud) for cloud in ff.read(files, times="0,1,2").points] == [64] * 3


def test_a_pile_just_under_the_range_is_saturation_also_behind_a_formula(read):
    events = np.random.default_rng(1).uniform(1, 1e5, (256, 2)).round()
    events[::8, 0] = 262000
    content = fcs(events, types="<f4", top=262144, keys={"SPILL": "2,FL1-A,FL2-A,1,0.25,0.125,1"})
    assert np.array_equal(read(content)[0], events)
    assert read(content)._recording.saturation == {"FL1-A": (-np.inf, 262000)}
    for options in ({"compensate": True}, {"columns": "r=FL1-A/FL2-A"}):
        data = read(content, **options)
        assert "FL1-A (12.5%)" in data.warnings[0] and not data._recording.saturation and not data._recording.piles


@pytest.mark.parametrize(
    "keys",
    [
        {"$SPILLOVER": "2,FL1-A,FL2-A,1,0.25,0.125,1"},
        {"SPILL": "2,FL2-A,FL1-A,1,0.125,0.25,1"},
        {"$SPILLOVER": "2,2,3,100,25,12.5,100"},
        {"$COMP": "2,1,0.25,0.125,1"},
    ],
)
def test_compensation_undoes_the_matrix_only_when_asked(read, keys):
    events = np.column_stack([EVENTS[::-1, 0], EVENTS @ SPILL])
    content = fcs(events, ["FSC-A", "FL1-A", "FL2-A"], types="<f4", top=4096, keys=keys)
    assert np.array_equal(read(content)[0], events) and "--compensate" in read(content).warnings[0]
    data = read(content, compensate=True, where="FL1-A < 500.5")
    np.testing.assert_allclose(data[0][:, 1:], EVENTS[EVENTS[:, 0] < 500.5])
    assert not data.warnings


@pytest.mark.parametrize(
    "matrix",
    [
        "FL1-A,FL2-A\n1,0.25\n0.125,1\n",
        "Matrix 1\n;FL1-A :: GFP;FL2-A :: RFP\nFL2-A :: RFP;12,5;100\nFL1-A :: GFP;100;25\n",
        "dye,FL2-A,FL1-A\nRFP,1,0.125\nGFP,0.25,1\n",
        "1,0.25\n0.125,1\n",
    ],
)
def test_a_given_matrix_replaces_the_files_own(read, write, matrix):
    content = fcs(EVENTS @ SPILL, types="<f4", top=4096, keys={"SPILL": "2,FL1-A,FL2-A,1,0.5,0.5,1"})
    np.testing.assert_allclose(read(content, compensate=write(matrix))[0], EVENTS)


@pytest.mark.parametrize(
    "matrix, message",
    [
        (None, "holds no spillover matrix"),
        ("FL1-A,FL9-A\n1,0.2\n0.1,1\n", "needs the channel 'FL9-A'"),
        ("FL1-A,FL2-A\n1,1\n1,1\n", "cannot be undone"),
        ("FL1-A,FL2-A\n1.03,-0.26\n-0.13,1.03\n", "cannot be undone"),
        ("FL1-A,FL2-A\n1,0.2\n", "no spillover matrix"),
        (fcs(EVENTS), "goes after the data"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_compensation_that_cannot_be_done_is_refused(read, write, matrix, message):
    with pytest.raises(ff.InputError, match=message):
        read(fcs(EVENTS), compensate=True if matrix is None else write(matrix))


def test_times_and_labels_come_from_keywords(write):
    stamps = [
        ("01-Jan-2025", "01:00:00:30", "2d"),
        ("31-DEC-2024", "22:30:00", "0d"),
        ("31-Dec-24", "23:45:00.00", "1d"),
    ]
    files = [
        write(fcs(EVENTS + k, keys={"$DATE": day, "$BTIM": time, "TUBE NAME": tube}), f"{'abc'[k]}.fcs")
        for k, (day, time, tube) in enumerate(stamps)
    ]
    data = ff.read(files, time_column="$btim")
    assert list(data) == pytest.approx([0, 1.25, 2.5 + 0.5 / 3600]) and data.source["time_unit"] == "h"
    assert np.array_equal(data[0], EVENTS + 1)
    assert list(ff.read(files, time_column="tube name", where="$BTIM != 22:30:00")) == [1, 2]
    with pytest.raises(ff.InputError, match="no keyword '.ETIM'"):
        ff.read(files, time_column="$ETIM")
    undated = [write(fcs(EVENTS + k, keys={"$BTIM": f"1{k}:00:00"}), f"{k}x.fcs") for k in range(2)]
    assert "no $DATE" in ff.read(undated, time_column="$BTIM").warnings[0]
