"""One data set, written in random ways. Each file reads back equal or is refused with a remedy, and none is misread."""

import datetime

import numpy as np
import pytest
from writers import fcs, workbook

import fokkerfit as ff
from fokkerfit._data.formats import bulk
from fokkerfit._data.times import in_seconds

START = datetime.datetime(2024, 2, 28, 9, 0)
# Each spells a count of minutes. Those in NAMES can stand in the name of a file or of a column.
NAMES = [
    lambda m: f"{m}min",
    lambda m: f"{m / 60:g}h",
    lambda m: f"{m // 60}h{m % 60:02}",
    lambda m: f"{m // 60}h{m % 60}min",
    lambda m: f"{m // 60}h_{m % 60}min",
    lambda m: f"{m / 60:g}h" if m % 60 == 0 else f"{m} min",
    lambda m: f"Minutes_{m}",
    lambda m: f"{m / 60:g}h".replace(".", "_"),
    lambda m: f"{m / 60:g} Stunden",
]
CELLS = [
    *NAMES,
    lambda m: f"{m // 60}:{m % 60:02}:00",
    lambda m: f"{m // 1440}d {m // 60 % 24}h {m % 60}min",
    lambda m: (START + datetime.timedelta(minutes=m)).isoformat(),
    lambda m: f"{START + datetime.timedelta(minutes=m):%d.%m.%Y %H:%M}",
    lambda m: f"{START + datetime.timedelta(minutes=m):%m/%d/%Y %I:%M %p}",
]
LOCALES = [(",", ".", ""), (",", ".", ","), (",", ",", ""), (";", ",", ""), (";", ",", "."), (";", ".", "'")]
LOCALES += [("\t", ".", ""), ("\t", ",", "."), ("\t", ",", "\u202f"), ("|", ".", "")]


def pick(rng, options):
    return options[rng.integers(len(options))]


def draw(rng):
    """Minutes from 0, each with its rows."""
    minutes = [0, *sorted(15 * rng.choice(np.arange(1, 200), rng.integers(1, 4), replace=False))]
    scale, digits, width = pick(rng, [(1, 3), (30, 1), (3000, 0), (3000, 2)]) + (rng.integers(1, 3),)
    rows = pick(rng, [5, 9, 14, 14, 14, 220])
    return {int(m): rng.normal(2 * scale, scale, (rows + rng.integers(3), width)).round(digits) for m in minutes}


def lay_out(rng, clouds):
    """The tables by name, each as rows of text and numbers."""
    names = ["x", "y"][: clouds[0].shape[1]]
    layout = pick(rng, ["long", "long", "two columns", "wide", "two rows", "files"])
    if layout in ("long", "two columns"):
        spell = pick(rng, CELLS)
        heads, clock = ["time"], lambda m: [spell(m)]
        if layout == "two columns":
            heads, clock = pick(
                rng,
                [
                    (["date", "time"], lambda m: f"{START + datetime.timedelta(minutes=m):%Y-%m-%d %H:%M}".split()),
                    (["Zeit", "Einheit"], lambda m: [m / 60, "h"] if m % 30 == 0 else [float(m), "min"]),
                ],
            )
        return {"data": [[*heads, *names], *([*clock(m), *row] for m in clouds for row in clouds[m].tolist())]}
    spell = pick(rng, NAMES)
    if layout == "files":
        form = pick(rng, ["{}", "cells_{}", "{}_rep1", "2024-01-31_wt_{}"])
        return {form.format(spell(m)): [names, *cloud.tolist()] for m, cloud in clouds.items()}
    header = [["", *(f"{name}_{spell(m)}" for m in clouds for name in names)]]
    if layout == "two rows":
        header = [["", *(spell(m) * (name == "x") for m in clouds for name in names)], ["", *names * len(clouds)]]
    columns = [column for cloud in clouds.values() for column in cloud.T.tolist()]
    body = [[f"c{i}", *(c[i] if i < len(c) else "" for c in columns)] for i in range(max(map(len, columns)))]
    return {"data": header + body + [["Total", *(round(sum(c), 3) for c in columns)]] * rng.integers(2)}


def save(rng, folder, tables):
    separator, mark, group = pick(rng, LOCALES)
    if len(next(iter(tables.values()))[0]) == 1 and group == ".":
        group = ""  # a lone column of 3.035 and the like cannot show its locale, and is taken at face value
    title = pick(rng, [[], [], [["Experiment B"], []], [["# exported"]]])
    suffix, ending = pick(rng, [".csv"] * 12 + [".ods", ".xls"]), pick(rng, ["\n", "\r\n"])
    encoding = pick(rng, ["utf-8", "utf-8-sig", "utf-16"])

    def text(cell):
        if isinstance(cell, float):
            cell = f"{cell:,}".removesuffix(".0").translate({ord(","): group, ord("."): mark})
        return f'"{cell}"' if separator in cell else cell

    for name, rows in tables.items():
        if suffix == ".csv":
            lines = (separator.join(map(text, row)) + ending for row in title + rows)
            (folder / f"{name}.csv").write_bytes("".join(lines).encode(encoding))
        else:
            workbook(folder / (name + suffix), {"Sheet1": title + rows})


def test_tables_in_any_layout_and_locale(tmp_path, monkeypatch):
    monkeypatch.setattr(bulk, "ARROW_BYTES", 10**9)
    count, refused = 400, 0
    for seed in range(count):
        rng, folder = np.random.default_rng(seed), tmp_path / str(seed)
        folder.mkdir()
        clouds = draw(rng)
        save(rng, folder, lay_out(rng, clouds))
        try:
            data = ff.read(folder)
        except ff.InputError as error:
            assert " --" in str(error), seed
            refused += 1
            continue
        minutes = [in_seconds(time - data.times[0], data.source["time_unit"]) / 60 for time in data]
        assert minutes == pytest.approx(list(clouds)), seed
        assert all(np.array_equal(a, b) for a, b in zip(data.points, clouds.values(), strict=True)), seed
    assert refused < 0.15 * count


def test_fcs_of_any_type_with_any_offsets(write):
    for seed in range(600):
        rng = np.random.default_rng(seed)
        order, top = pick(rng, "<>"), pick(rng, [256, 1024, 65536])
        kinds = ["u2", "u4", "u8", "f4", "f8"] + ["u1"] * (top == 256)
        types = [order + kind for kind in rng.choice(kinds, rng.integers(2, 5))]
        events = rng.integers(1, top - 1, (rng.integers(20, 60), len(types))).astype(float)
        shift = int(pick(rng, [1, 2, 3, 8, 12, 58, 100]) * pick(rng, [-1, 1]))
        shifts = pick(rng, [(0, 0), (shift, 0), (0, shift), (shift, shift), (shift, -shift)])
        keys = {"$COM": pick(rng, [None, "", "a/b|c", "\\"]), "$P1S": pick(rng, [None, "", "CD4"])}
        keys["$TOT"] = pick(rng, [len(events)] * 4 + [len(events) + 5 if shifts == (0, 0) else None])
        layout = {
            "mark": pick(rng, "/|\\\x0c"),
            "gap": pick(rng, [0, 1, 200]),
            "tail": pick(rng, [b"", b"0" * 8, b" " * 99]),
        }
        try:
            data = ff.read(write(fcs(events, types=types, top=top, keys=keys, shifts=shifts, **layout)), times=0)
        except ff.InputError as error:
            is_hopeless = all(shifts) or (any(shifts) and keys["$TOT"] is None)
            assert "where its events are" in str(error) and is_hopeless, seed
            continue
        assert np.array_equal(data[0], events), (seed, shifts, keys, layout, data.warnings)
