"""Times and labels that belong to a whole file: from --times, a sample sheet or the file's name."""

from .._errors import InputError
from .file_names import name_facts
from .options import Options
from .roles import time_rank, time_unit
from .sample_sheet import apply_sample_sheet
from .table import Table, distinct
from .time_column import is_grouped, time_candidates
from .times import duration, is_time
from .wording import listed, quoted


def place_samples(tables: list[Table], options: Options) -> list[Table]:
    """Set each table's facts, and its time where no column holds it."""
    if all(table.time is not None for table in tables) and options.sample_sheet is None:
        return tables
    named = {id(table): name_facts(table.stem) for table in tables}
    for table in tables:
        table.facts |= {key: value for key, value in named[id(table)][0].items() if key not in table.facts}
    sheet: list[str] = []
    if options.sample_sheet is not None:
        tables, sheet = apply_sample_sheet(tables, options.sample_sheet)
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
        _stamp(tables, list(options.times), None, "--times")
    elif asked is not None and asked != "file":
        if (key := _fact(tables[0], asked, sheet)) is not None:
            times = [table.facts.get(key, "") for table in tables]
            times = [t if key in sheet else found.get(key, t) for t, found in zip(times, in_names, strict=True)]
            _stamp(tables, times, key, quoted(key))
    elif asked is None and (keys := _best([key for key in sheet if time_rank(key)])):
        if len(keys) > 1:
            raise InputError(f"The sample sheet has several times. Give --time-column one of {listed(keys)}.")
        _stamp(tables, [table.facts[keys[0]] for table in tables], keys[0], f"the sample sheet's {quoted(keys[0])}")
    elif asked == "file" or len(tables) > 1 or tables[0].is_sample:
        _stamp_from_names(tables, in_names, is_asked=asked == "file")
    return tables


def _best(keys: list[str]) -> list[str]:
    return [key for key in keys if time_rank(key) == max(map(time_rank, keys))]


def _fact(table: Table, name: str, sheet: list[str]) -> str | None:
    """The label that --time-column means, unless it means a column."""
    key = next((key for key in table.facts if key.casefold() == name.casefold()), None)
    return key if key in sheet or table.is_sample or table.find(name) not in table.columns else None


def _stamp_from_names(tables: list[Table], in_names: list[dict[str, str]], is_asked: bool) -> None:
    times = _name_times(in_names, allow_equal=is_asked or tables[0].is_sample)
    own = [] if is_asked else [time_candidates(table) for table in tables]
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
        _stamp(tables, times, None, "the names")
    elif is_asked or not any(own):
        first = tables[0]
        keys = [key for key, value in first.facts.items() if is_time(value) and len(tables) > 1]
        raise InputError(
            f"{first.origin} has no time column"
            + (" (an FCS file is one snapshot; its Time channel is the acquisition clock)" if first.is_sample else "")
            + ", and the names do not give one time each, as cells_12h would. Give the times with --times or "
            + "--sample-sheet"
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


def _sheets(tables: list[Table]) -> str:
    return listed(table.facts.get("sheet", table.origin) for table in tables)


def _name_times(in_names: list[dict[str, str]], allow_equal: bool) -> list[str] | None:
    """The one time that each name holds. Where a name holds several, it is the one that varies."""
    constant = {key for key, time in in_names[0].items() if all(other.get(key) == time for other in in_names)}
    varying = [{key: time for key, time in times.items() if key not in constant} for times in in_names]
    for choice in (varying, in_names) if allow_equal else (varying,):
        # The date on which a sample was measured gives way to a stated time.
        found = [[t for key, t in times.items() if key != "date"] or list(times.values()) for times in choice]
        if all(len(times) == 1 for times in found):
            return [times[0] for times in found]
    return None


def _stamp(tables: list[Table], times: list[str], key: str | None, source: str) -> None:
    unit = time_unit(key) if key and time_rank(key) else None
    for table, time in zip(tables, times, strict=True):
        if not is_time(time):
            raise InputError(f"{table.origin}: {quoted(time)} from {source} is not a time. Write it as 12 or 12h.")
        reading = duration(time)
        table.time = f"{reading[0]:.15g} {unit}" if unit and reading and reading[1] is None else time
    pairs = [f"{table.origin} at {quoted(table.time)}" for table in tables]
    rest = f"; and {len(pairs) - 30} more" if len(pairs) > 30 else ""
    shown = "; ".join(pairs[:1] if source == "the names" else pairs[:30])
    tables[0].notes.append(f"Times come from {source}: {shown}{', and so on' if source == 'the names' else rest}.")
