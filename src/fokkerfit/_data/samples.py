"""Times and labels that belong to a whole file: from --times, a sample sheet or the file's name."""

import re

from .._errors import InputError
from .fcs_times import keyword_times
from .file_names import Stamp, first_in_doubt, name_facts
from .options import Options
from .patterns import is_grouped
from .roles import time_rank, with_unit
from .sample_sheet import apply_sample_sheet
from .table import Table, distinct, text_of
from .time_cells import read_times
from .time_column import time_candidates
from .times import is_time
from .wording import listed, quoted


def place_samples(tables: list[Table], options: Options) -> list[Table]:
    """Set each table's facts, and its time where no column holds it."""
    if all(table.time is not None for table in tables) and options.sample_sheet is None:
        return tables
    named = {id(table): name_facts(table.stem) for table in tables}
    for table in tables:
        table.facts |= {key: value for key, value in named[id(table)][0].items() if key not in table.facts}
    sheet = None
    if options.sample_sheet is not None:
        tables, sheet = apply_sample_sheet(tables, options)
    all_facts: dict[str, set[str]] = {}
    for table in tables:
        table.all_facts = all_facts
        for name, value in table.facts.items():
            all_facts.setdefault(name, set()).add(value)
    if options.layout == "wide" or all(table.time is not None for table in tables):
        return tables
    in_names = [named[id(table)][1] for table in tables]

    asked = options.time_column
    if options.times:
        if len(options.times) != len(tables):
            raise InputError(f"--times has {len(options.times)} times, but there are {len(tables)} files or sheets.")
        own = time_candidates(tables[0])
        if len(tables) == 1 and own and time_rank(own[0]) == 3 and is_grouped(tables[0].columns[own[0]]):
            raise InputError(
                f"{tables[0].origin} has its own times, in {quoted(own[0])}. Leave out --times; "
                "--where chooses among them."
            )
        if asked is not None:
            raise InputError("--times and --time-column each give the times. Keep one.")
        _stamp(tables, list(options.times), None, "--times")
    elif asked is not None and asked != "file":
        if sheet and (key := sheet.find(asked)):
            _stamp_from_sheet(tables, sheet, key, is_guess=False)
        elif (key := _fact(tables[0], asked)) is not None:
            stamps = [own.get(key, Stamp(t.facts.get(key, ""), False)) for t, own in zip(tables, in_names, strict=True)]
            _stamp(tables, _whole(tables, stamps), key, quoted(key))
        elif tables[0].is_sample and (asked.startswith("$") or tables[0].find(asked) in tables[0].keywords):
            _stamp(tables, keyword_times(tables, asked.upper(), options.date_order), asked, asked.upper())
    elif asked is None and sheet and (keys := _best([key for key in sheet.columns if time_rank(key)])):
        if len(keys) > 1:
            raise InputError(f"The sample sheet has several times. Give --time-column one of {listed(keys)}.")
        _stamp_from_sheet(tables, sheet, keys[0], is_guess=True)
    elif asked == "file" or len(tables) > 1 or tables[0].is_sample:
        _stamp_from_names(tables, in_names, is_asked=asked == "file")
    return tables


def _best(keys: list[str]) -> list[str]:
    return [key for key in keys if time_rank(key) == max(map(time_rank, keys))]


def _fact(table: Table, name: str) -> str | None:
    """The label that --time-column means, unless it means a column."""
    key = next((key for key in table.facts if key.casefold() == name.casefold()), None)
    return key if table.is_sample or table.find(name) not in table.columns else None


def _stamp_from_sheet(tables: list[Table], sheet: Table, name: str, is_guess: bool) -> None:
    times, codes, _ = read_times(sheet, name, is_guess)
    _stamp(tables, [text_of(times[code]) for code in codes], name, f"the sample sheet's {quoted(name)}")
    tables[0].notes += [f"In the sample sheet: {note}" for note in sheet.notes]
    tables[0].warnings += sheet.warnings


def _whole(tables: list[Table], stamps: list[Stamp]) -> list[str]:
    if (i := first_in_doubt(stamps)) is not None:
        raise InputError(
            f"{tables[i].origin}: the time in the name is ambiguous, since a number next to {quoted(stamps[i].text)} "
            "may be a part of it. Write it as 0.5h or 1h30, or give the times with --times or --sample-sheet."
        )
    return [stamp.text for stamp in stamps]


def _stamp_from_names(tables: list[Table], in_names: list[dict[str, Stamp]], is_asked: bool) -> None:
    times = _name_times(in_names, allow_equal=is_asked or tables[0].is_sample)
    own = [] if is_asked else [time_candidates(table) for table in tables]
    # FlowJo exports the clock of the acquisition as `Time`. Its values fall into no snapshots.
    pairs = zip(tables, own, strict=False)
    if times is not None and all(names and _is_running_clock(table, names[0]) for table, names in pairs):
        own = []
    if own and all(own):
        varies = any(len(distinct(table.columns[names[0]])[0]) > 1 for table, names in zip(tables, own, strict=True))
        if times is not None and varies:
            raise InputError(
                f"Both the names and the column {quoted(own[0][0])} hold times. Say --time-column {quoted(own[0][0])} "
                "for the column, or --time-column file for the names."
            )
        if len({table.facts.get("sheet") for table in tables}) > 1 and varies:
            raise InputError(f"Several sheets hold a time course. Give --part one of {_sheets(tables)}.")
    elif times is not None:
        _stamp(tables, _whole(tables, times), None, "the names")
    elif is_asked or not any(own):
        first = tables[0]
        keys = [key for key, value in first.facts.items() if is_time(value) and len(tables) > 1]
        raise InputError(
            f"{first.origin} has no time column"
            + (" (an FCS file is one snapshot; its Time channel is the acquisition clock)" if first.is_sample else "")
            + ", and the names do not give one time each, as cells_12h would. Give the times with --times or "
            + "--sample-sheet"
            + (", or take the time of acquisition with --time-column '$BTIM'" if "$BTIM" in first.keywords else "")
            + (f", or say which number in the names is the time: --time-column with {listed(keys)}" if keys else "")
            + (f", or choose a sheet with --part: {_sheets(tables)}" if "sheet" in first.facts else "")
            + "."
        )
    elif "sheet" in tables[0].facts:  # a time course beside sheets of other numbers
        if sum(map(bool, own)) > 1:
            raise InputError(f"Several sheets hold a time course. Give --part one of {_sheets(tables)}.")
        others = [table for table, names in zip(tables, own, strict=True) if not names]
        tables[:] = [table for table, names in zip(tables, own, strict=True) if names]
        tables[0].warnings.append(f"Passed over sheets without a time column: {_sheets(others)}.")


def _is_running_clock(table: Table, name: str) -> bool:
    return len(table.rows) > 1 and not is_grouped(table.columns[name])


def _sheets(tables: list[Table]) -> str:
    return listed(table.facts.get("sheet", table.origin) for table in tables)


def _name_times(in_names: list[dict[str, Stamp]], allow_equal: bool) -> list[Stamp] | None:
    """The one time that each name holds. Where a name holds several, it is the one that varies."""
    timed = [{key: stamp for key, stamp in stamps.items() if stamp.is_time} for stamps in in_names]
    constant = {key for key in timed[0] if len({own[key].text if key in own else None for own in timed}) == 1}
    varying = [{key: stamp for key, stamp in own.items() if key not in constant} for own in timed]
    if all("date" in own and re.match(r".\d\dh\d\d", own["date"].after) and "time" in own for own in varying):
        return None  # after a date, 09h30 may be the time of day
    for choice in (varying, timed) if allow_equal else (varying,):
        # The date on which a sample was measured gives way to a stated time.
        found = [[stamp for key, stamp in own.items() if key != "date"] or list(own.values()) for own in choice]
        if all(len(stamps) == 1 for stamps in found):
            letters = {match[1] for (stamp,) in found if (match := re.fullmatch(r"([DH]) ?\d+", stamp.text))}
            return None if len(letters) > 1 else [stamp for (stamp,) in found]  # D1 and H1 are wells
    return None


def _stamp(tables: list[Table], times: list[str], key: str | None, source: str) -> None:
    for table, time in zip(tables, times, strict=True):
        if not is_time(time):
            raise InputError(
                f"{table.origin}: {quoted(time)} from {source} is not a time. Write it as 12 or 12h, or give --times."
            )
        table.time = with_unit(time, key or "")
    pairs = [f"{table.origin} at {quoted(table.time)}" for table in tables]
    rest = f"; and {len(pairs) - 30} more" if len(pairs) > 30 else ""
    shown = "; ".join(pairs[:1] if source == "the names" else pairs[:30])
    tables[0].notes.append(f"Times come from {source}: {shown}{', and so on' if source == 'the names' else rest}.")
