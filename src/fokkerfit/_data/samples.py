"""Times and labels that belong to a whole file: from --times, a sample sheet, an FCS keyword or the file's name."""

import re

from .._errors import InputError
from .fcs_times import keyword_times
from .file_names import Stamp, first_in_doubt, name_facts
from .numbers import is_missing
from .options import Options
from .patterns import is_grouped
from .roles import likeliest_times, named_unit, only_time, time_rank
from .sample_sheet import apply_sample_sheet
from .table import Table, distinct, text_of
from .time_cells import read_times
from .time_column import time_candidates
from .times import is_time, with_unit
from .wording import listed, quoted

_NAMES = "the names"


def place_samples(tables: list[Table], options: Options) -> list[Table]:
    """Set each table's facts, and its time where no column holds it. Returns the tables that are to be read."""
    are_timed = all(table.time is not None for table in tables)  # by their format, or by the keys of a mapping
    for table in tables if options.sample_sheet or not are_timed else ():
        table.facts |= {key: value for key, value in name_facts(table.stem)[0].items() if key not in table.facts}
    sheet = None
    if options.sample_sheet is not None:
        tables, sheet = apply_sample_sheet(tables, options)
    all_facts: dict[str, set[str]] = {}
    for table in tables:
        table.all_facts = all_facts
        for name, value in table.facts.items():
            all_facts.setdefault(name, set()).add(value)
    if options.layout == "wide" or (are_timed and not options.times):
        return tables

    asked = options.time_column
    if options.times:
        _stamp_from_option(tables, options)
        return tables
    column = sheet and (sheet.find(asked) if asked else only_time(sheet.origin, likeliest_times(sheet.columns)))
    if sheet and column and asked != "file":
        _stamp_from_sheet(tables, sheet, column, is_guess=asked is None)
    elif asked not in (None, "file"):
        _stamp_from_label(tables, asked, options.date_order)
    elif asked == "file" or len(tables) > 1 or tables[0].is_sample:
        return _stamp_from_names(tables, is_asked=asked == "file")
    return tables


def _stamp_from_option(tables: list[Table], options: Options) -> None:
    if len(options.times) != len(tables):
        raise InputError(f"--times has {len(options.times)} times, but there are {len(tables)} files or snapshots.")
    clocks = time_candidates(tables[0])
    if len(tables) == 1 and clocks and time_rank(clocks[0]) == 3 and is_grouped(tables[0].columns[clocks[0]]):
        raise InputError(
            f"{tables[0].origin} has its own times, in {quoted(clocks[0])}. Leave out --times; "
            "--where chooses among them."
        )
    if options.time_column is not None:
        raise InputError("--times and --time-column each give the times. Keep one.")
    _stamp(tables, list(options.times), "--times")


def _stamp_from_sheet(tables: list[Table], sheet: Table, name: str, is_guess: bool) -> None:
    times, codes, _ = read_times(sheet, name, is_guess)
    for row, code in enumerate(codes):
        if is_missing(times[code]):
            raise InputError(f"{sheet.place(row, name)} needs a time. Write it in, or delete the row.")
    _stamp(tables, [text_of(times[code]) for code in codes], f"the sample sheet's {quoted(name)}", name)
    tables[0].notes += [f"In the sample sheet: {note}" for note in sheet.notes]
    tables[0].warnings += sheet.warnings


def _stamp_from_label(tables: list[Table], asked: str, date_order: str | None) -> None:
    """Take the times from the word in the names, or the FCS keyword, that --time-column means. It may mean neither."""
    first = tables[0]
    key = next((key for key in first.facts if key.casefold() == asked.casefold()), None)
    if key is not None and (first.is_sample or first.find(asked) not in first.columns):
        stamps = [name_facts(table.stem)[1].get(key, Stamp(table.facts.get(key, ""), False)) for table in tables]
        _stamp(tables, _whole(tables, stamps), quoted(key), key)
    elif first.is_sample and (asked.startswith("$") or first.find(asked) in first.keywords):
        _stamp(tables, keyword_times(tables, asked.upper(), date_order), asked.upper(), asked)


def _whole(tables: list[Table], stamps: list[Stamp]) -> list[str]:
    """Return the times in the names, unless one may be only a piece of its time."""
    if (i := first_in_doubt(stamps)) is not None:
        raise InputError(
            f"{tables[i].origin}: the time in the name is ambiguous, since a number next to {quoted(stamps[i].text)} "
            "may be a part of it. Write it as 0.5h or 1h30, or give the times with --times or --sample-sheet."
        )
    return [stamp.text for stamp in stamps]


def _stamp_from_names(tables: list[Table], is_asked: bool) -> list[Table]:
    """Take the times from the names, unless every table has a time column. Returns the tables that are to be read."""
    stamps = _name_times([name_facts(table.stem)[1] for table in tables], allow_equal=is_asked or tables[0].is_sample)
    timed = [] if is_asked else [table for table in tables if time_candidates(table)]
    clocks = [table.columns[time_candidates(table)[0]] for table in timed]
    # FlowJo exports the clock of the acquisition as `Time`. Its values fall into no snapshots.
    are_running = all(len(cells) > 1 and not is_grouped(cells) for cells in clocks)
    if stamps is not None and (len(timed) < len(tables) or are_running):
        _stamp(tables, _whole(tables, stamps), _NAMES)
        return tables
    if not timed:
        raise _without_times(tables)
    varies = any(len(distinct(cells)[0]) > 1 for cells in clocks)
    if stamps is not None and varies:
        column = quoted(time_candidates(tables[0])[0])
        raise InputError(
            f"Both the names and the column {column} hold times. Say --time-column {column} for the column, or "
            "--time-column file for the names."
        )
    untimed = [table for table in tables if not time_candidates(table)] if "sheet" in tables[0].facts else []
    has_sheets = len({table.facts.get("sheet") for table in tables}) > 1
    if len(timed) > 1 and (untimed or (has_sheets and varies)):
        raise InputError(f"Several sheets hold a time course. Give --part one of {_sheets(tables)}.")
    if not untimed:
        return tables
    timed[0].warnings.append(f"Passed over sheets without a time column: {_sheets(untimed)}.")
    return timed


def _without_times(tables: list[Table]) -> InputError:
    first = tables[0]
    remedies = ["Give the times with --times or --sample-sheet"]
    if "$BTIM" in first.keywords:
        remedies.append("take the time of acquisition with --time-column '$BTIM'")
    if len(tables) > 1 and (keys := [key for key, value in first.facts.items() if is_time(value)]):
        remedies.append(f"say which number in the names is the time: --time-column with {listed(keys)}")
    if "sheet" in first.facts:
        remedies.append(f"choose a sheet with --part: {_sheets(tables)}")
    reason = " (an FCS file is one snapshot; its Time channel is the acquisition clock)" if first.is_sample else ""
    return InputError(
        f"{first.origin} has no time column{reason}, and the names do not give one time each, as cells_12h would. "
        f"{', or '.join(remedies)}."
    )


def _sheets(tables: list[Table]) -> str:
    return listed(table.facts.get("sheet", table.origin) for table in tables)


def _name_times(names: list[dict[str, Stamp]], allow_equal: bool) -> list[Stamp] | None:
    """Return the one time that each name holds, if it does. Where a name holds several, it is the one that varies."""
    timed = [{key: stamp for key, stamp in name.items() if stamp.is_time} for name in names]
    constant = {key for key in timed[0] if len({name[key].text if key in name else None for name in timed}) == 1}
    varying = [{key: stamp for key, stamp in name.items() if key not in constant} for name in timed]
    if all("date" in name and re.match(r".\d\dh\d\d", name["date"].after) and "time" in name for name in varying):
        return None  # after a date, 09h30 may be the time of day
    for choice in (varying, timed) if allow_equal else (varying,):
        # The date on which a sample was measured gives way to a stated time.
        times = [[stamp for key, stamp in name.items() if key != "date"] or list(name.values()) for name in choice]
        if all(len(stamps) == 1 for stamps in times):
            letters = {stamp.text[0] for (stamp,) in times if re.fullmatch(r"[DH] ?\d+", stamp.text)}
            return None if len(letters) > 1 else [stamp for (stamp,) in times]  # D1 and H1 are wells
    return None


def _stamp(tables: list[Table], times: list[str], source: str, name: str = "") -> None:
    """Give each table its time. `source` says where they came from, and their `name` there may state their unit."""
    for table, time in zip(tables, times, strict=True):
        if not is_time(time):
            raise InputError(
                f"{table.origin}: {quoted(time)} from {source} is not a time. Write it as 12 or 12h, or give --times."
            )
        table.time = with_unit(time, named_unit(name))
    most = 1 if source == _NAMES else 30
    shown = "; ".join(f"{table.origin} at {quoted(table.time)}" for table in tables[:most])
    rest = f"; and {len(tables) - most} more" if len(tables) > most else ""
    tables[0].notes.append(f"Times come from {source}: {shown}{rest}.")
