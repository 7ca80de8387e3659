"""Tables as people lay them out: summaries, notes at the side, replicates, and times spread over two columns."""

import pytest

import fokkerfit as ff

X = {0: [5.25, 4.5, 6.75, 3.125], 6: [6.5, 7.25, 5.75, 8.375], 12: [9.5, 7.75, 8.25, 6.625]}
Y = {time: [x - 3.5 - k for k, x in enumerate(cloud)] for time, cloud in X.items()}
PAIRS = [cloud for time in X for cloud in (X[time], Y[time])]
ONE, POOLED = ff.Snapshots(X), ff.Snapshots({t: X[t] + Y[t] for t in X})
TWO = ff.Snapshots({t: list(zip(X[t], Y[t], strict=True)) for t in X})


def wide(header, columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def long(header, times, line="{t},{x}"):
    rows = [(t, x) for t, cloud in zip(times, X.values(), strict=True) for x in cloud]
    return header + "\n" + "".join(line.format(t=t, x=x, i=i * i + 1) + "\n" for i, (t, x) in enumerate(rows))


NAMED = wide(",0h,6h,12h", ["abcd", *X.values()])
BARE = wide("0h,6h,12h", X.values())


@pytest.mark.parametrize(
    "content, expected, remark",
    [
        (NAMED + "Total,19.625,27.875,32.125\n", ONE, "note: Left out 1 row called 'Total'"),
        (NAMED + "\nMean:,4.91,6.97,8.03\nSD,1.5,1.1,1.2\nn,4,4,4\n", ONE, "note: Left out 3 rows"),
        (NAMED + "Min,3.125,5.75,6.625\nMax,6.75,8.375,9.5\n", ONE, "note: Left out 2 rows"),
        (NAMED + "Average,1,2,3\n", ONE, "warning: Left out 1 row"),
        (NAMED + "Mean value,4.91,6.97,8.03\n", ONE, "note: Left out 1 row"),
        (long("time,x,,", X).replace("4.5\n", "4.5,mean,4.9\n"), ONE, "warning: Left out 'unnamed 4'"),
        (wide("0h,6h,12h,Mean", [*X.values(), Y[0]]), ONE, "note: Left out 'Mean'"),
        (BARE + "19.625,27.875,32.125\n", ONE, "warning: Left out the end"),
        (BARE + "\n4.90625,6.96875,8.03125\n1.5,1.1,1.2\n", ONE, "warning: Left out the end"),
        (long("id,time,x", X, "c{i},{t},{x}") + "mean,0,4.91\nmean,6,6.97\nmean,12,8.03\n", ONE, "note: Left out 3"),
        (NAMED.replace("\nd,", "\nMax,"), ONE, ""),
        (long("time,x,fraction", X, "{t},{x},total"), ONE, ""),
        (wide("0h,,6h,,12h,\nx,y,x,y,x,y", PAIRS), TWO, ""),
        (wide("Run 2\ntime,0,0,6,6,12,12\n,x,y,x,y,x,y", [range(4), *PAIRS]), TWO, ""),
        (wide("x,,,y,,\n0h,6h,12h,0h,6h,12h", [*X.values(), *Y.values()]), TWO, ""),
        (wide("0h_x,0h_y,6h_x,6h_y,12h_x,12h_y", PAIRS), TWO, ""),
        (wide("x.0h,y.0h,x.6h,y.6h,x.12h,y.12h", PAIRS), TWO, ""),
        (wide('"X0h","X6h","X12h"', X.values()), ONE, ""),
        (wide("X0.h,X6.h,X12.h", X.values()), ONE, ""),
        (wide("day.0,day.6,day.12", X.values()), ONE, ""),
        *[
            (wide(header, PAIRS), POOLED, f"warning: Pooled the rows of every '{label}'")
            for header, label in [
                ("0h,0h,6h,6h,12h,12h", "replicate"),
                ("0,0,6,6,12,12", "replicate"),
                ("0h,0h.1,6h,6h.1,12h,12h.1", "replicate"),
                ("0h,0h (2),6h,6h (2),12h,12h (2)", "replicate"),
                ("0h_1,0h_2,6h_1,6h_2,12h_1,12h_2", "replicate"),
                ("rep1_0h,rep2_0h,rep1_6h,rep2_6h,rep1_12h,rep2_12h", "replicate"),
                ("x_0h_repA,x_0h_repB,x_6h_repA,x_6h_repB,x_12h_repA,x_12h_repB", "replicate"),
                ("0h,,6h,,12h,\nRep 1,Rep 2,Rep 1,Rep 2,Rep 1,Rep 2", "replicate"),
                ("WT 0h,KO 0h,WT 6h,KO 6h,WT 12h,KO 12h", "group"),
            ]
        ],
        (wide("Time (h)" + ",Control" * 4, [X, *zip(*X.values(), strict=True)]), ONE, ""),
        (wide("Time (h),Control,,,", [X, *zip(*X.values(), strict=True)]), ONE, ""),
        (wide("Time,A,A,B,B", [X, *zip(*X.values(), strict=True)]), ONE, "warning: Pooled the rows of every 'group'"),
        (wide("t,Rep 1,Rep 2,Rep 3,Rep 4", [X, *zip(*X.values(), strict=True)]), ONE, "warning: Pooled the rows"),
        (long("...1,time,x", X, "{i},{t},{x}"), ONE, "note: Left out '...1'"),
        (long("X,time,x", X, "{i},{t},{x}"), ONE, "note: Left out 'X'"),
        (long("k,time,x", X, "{i},{t},{x}"), ONE, "warning: Left out 'k'"),
        (long("time,x,,mean", X).replace("5.25", "5.25,,5.1"), ONE, "warning: Left out 'mean'"),
        (long("time,x", X, "{t},{x} %"), ONE, "note: Read 'x' in percent"),
        (long("Frame number,x", X), ONE, "note: Took 'Frame number' as the time"),
        (long("time,x,sample", X, "{t},{x},s{t}"), ONE, ""),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_layout_gives_its_snapshots_and_says_what_it_dropped_or_pooled(write, content, expected, remark):
    data = ff.read(write(content))
    said = [*(f"note: {note}" for note in data.notes), *(f"warning: {warning}" for warning in data.warnings)]
    assert data == expected and any(line.startswith(remark) for line in [*said, ""])
    assert len(data.warnings) == remark.startswith("warning")


def test_stacked_columns_can_be_told_apart(write):
    path = write(wide("WT_0h,KO_0h,WT_6h,KO_6h,WT_12h,KO_12h", PAIRS))
    assert ff.read(path, where="group = wt") == ff.read(path, labels="group").split("group")["WT"] == ONE
    assert ff.read(path, columns="x=WT,y=KO") == TWO
    assert not ff.read(path, where="group = WT,KO").warnings
    path = write(wide("0h,0h,6h,6h,12h,12h", PAIRS))
    assert ff.read(path, layout="wide", times="0,0,6,6,12,12") == POOLED
    assert ff.read(path, labels="replicate").split("replicate")["1"] == ONE
    path = write(wide("time,rep1,rep2", [sorted([*X] * 4), sum(X.values(), []), sum(Y.values(), [])]))
    assert ff.read(path, layout="wide") == POOLED
    path = write(wide("time,a,b,c,d", [X, *zip(*X.values(), strict=True)]))
    assert ff.read(path, layout="wide") == ONE and "independent snapshots" in ff.read(path, layout="wide").warnings[0]


@pytest.mark.parametrize(
    "header, cells, times, unit",
    [
        ("date,time", ["2024-01-30,09:00", "2024-01-30,15:00", "2024-01-31,09:00"], [0, 6, 24], "h"),
        ("Zeit,Datum", ["9h30,30.01.2024", "23h30,30.01.2024", "0h30,01.02.2024"], [0, 14, 39], "h"),
        ("date,time", ["45321,09:00", "45321,15:00", "45322,09:00"], [0, 6, 24], "h"),
        ("datetime,time", ["2024-01-30 9:00,9:00", "2024-01-30 15:00,15:00", "2024-01-31 9:00,9:00"], [0, 6, 24], "h"),
        ("day,time", ["1,09:00", "1,3:00 pm", "2,09:00"], [33, 39, 57], "h"),
        ("date,time", ["2024-01-30,09:00", "2024-01-30,10:00", "2024-01-30,11:00"], [540, 600, 660], "min"),
        ("time,unit", ["30,min", "1,h", "2,h"], [30, 60, 120], "min"),
        ("time,", ["12,hours", "1,day", "2,days"], [12, 24, 48], "h"),
        ("time,u", ["12,h", "1,d", "2,d"], [12, 24, 48], "h"),
        ("time,half", ["9:00,AM", "11:00,AM", "1:00,PM"], [540, 660, 780], "min"),
        ("date,time of day", ["2024-01-30,09:00", "2024-01-30,15:00", "2024-01-31,09:00"], [0, 6, 24], "h"),
        ("time,unit", ["0,µm", "1,µm", "2,µm"], [0, 1, 2], None),
        ("time", ["1h", "1h30", "2h"], [60, 90, 120], "min"),
        ("time", ["1min30", "1h 2min 3s", "1d 0h 0m 1s"], [90, 3723, 86401], "s"),
        ("Zeit", ["Tag 0", "Tag 3", "1 Woche"], [0, 3, 7], "d"),
        ("time", ["E7.5", "E8", "E10.5"], [7.5, 8, 10.5], "d"),
    ],
)
def test_a_time_is_read_whole(write, header, cells, times, unit):
    data = ff.read(write(long(f"{header},x", cells)))
    assert data == ff.Snapshots(dict(zip(times, X.values(), strict=True)))
    assert data.source["time_unit"] == unit and not data.warnings


@pytest.mark.parametrize(
    "content, options, message",
    [
        (long("time,dose,x", ["0,a", "0,b", "6,a"]), {}, "every 'dose'"),
        (long("time,dose,x", ["0,1", "0,2", "6,1"]), {"columns": "x"}, "every 'dose'"),
        (long("time,date,x", ["0,2024-01-30", "0,2024-01-31", "6,2024-01-30"]), {"columns": "x"}, "every 'date'"),
        (
            long("time,date,x", ["9:00,2024-01-30", "9:00,2024-01-31", "11:00,2024-01-31"]),
            {"time_column": "time"},
            "date",
        ),
        (long("date,time,x", ["2024-01-30,900", "2024-01-30,1500", "2024-01-31,1000"]), {}, "order of the times"),
        (long("date,time,x", ["2024-01-30,0:00", "2024-01-30,6:00", "2024-01-31,20:00"]), {}, "time elapsed"),
        (wide("A1_0h,A2_0h,A1_6h,A2_6h,A1_12h,A2_12h", PAIRS), {}, "wells or replicates"),
        (long("time,x", ["22:00", "23:30", "01:00"]), {}, "pass midnight"),
    ],
)
def test_a_doubtful_guess_is_a_warning(write, content, options, message):
    assert message in ff.read(write(content), **options).warnings[0]


@pytest.mark.parametrize(
    "content, options, message",
    [
        (long("time,x", ["1h", "1h5", "2h"]), {}, "'1h5' is not a time"),
        (long("time,x", ["1h", "1h75", "2h"]), {}, "'1h75' is not a time"),
        (long("time,x", ["1w", "1m", "3m"]), {}, "minutes or in months"),
        (long("time,unit,x", ["30,min", "1,Std", "2,h"]), {}, "'1 Std' is not a time"),
        ("time;x\n720 min;1,5\n720 min;2,5\n1.440 min;1,5\n1.440 min;3,5\n", {}, "'1.440 min' is not a time"),
        ("time\tx\n0\t3.035\n0\t2.900\n", {}, "'3.035' is ambiguous"),
        ("Zeit x\n0 3.035\n0 2.900\n", {}, "'3.035' is ambiguous"),
        (wide("0h,0_5h,1_5h", X.values()), {}, "'0_5h' is ambiguous"),
        (long("time,x", X, "{t},{x} µm"), {}, "'5.25 µm' are not plain numbers"),
        (wide("0h,,6h,,12h,", PAIRS), {}, "numbers but no name"),
        (wide("x0_5h,x1h,x2h", X.values()), {}, "exactly one column"),
        ("0,6\nNA,NA\n", {"layout": "wide"}, "no data rows"),
        (long("time,rep1,rep2", X, "{t},{x},{x}1"), {}, "may be replicates"),
        (wide("a_" * 40 + "b,c", [X, X]), {}, "no time column"),
        (long("time,x", X), {"layout": "wide"}, "Leave out --layout"),
    ],
)
def test_what_is_not_understood_whole_is_refused(write, content, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.read(write(content), **options)


SPOTS = [(k, 2.5 * k, track, x, y) for k, t in enumerate(X) for track, (x, y) in enumerate(TWO[t])]


@pytest.mark.parametrize(
    "header, line",
    [
        ("Nr,TID,PID,x [micron],y [micron],t [sec],I [val]", "{0}{2},{2},{0},{3},{4},{1},{3}"),
        ("Spot ID,Track ID,X,Y,Frame,T,SNR\n,,(micron),(micron),,(sec),", "{0}{2},{2},{3},{4},{0},{1},Infinity"),
        (
            "TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME\nTrack ID,X,Y,T,Frame\n,(micron),(micron),(sec),",
            "{2},{3},{4},{1},{0}",
        ),
    ],
)
def test_a_tracking_export_gives_positions_and_seconds(write, header, line):
    data = ff.read(write("\n".join([header, *(line.format(*spot) for spot in SPOTS)])), where="time <= 3s")
    assert data == ff.Snapshots({0: TWO[0], 2.5: TWO[6]})
    assert "has 4 values found at several times" in data.warnings[0]
