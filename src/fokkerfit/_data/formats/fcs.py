"""Flow cytometry files, FCS 2.0 to 3.2, in list mode."""

import numpy as np

from ..._errors import InputError
from ..numbers import number
from ..options import Options
from ..roles import is_clock
from ..table import Table, make_table
from ..wording import clean, counted, listed, quoted
from .fcs_layout import events, keywords

# Measurements rise from one event to the next half of the time. Over this many steps, chance alone reaches
# _RISING about once in a billion channels. A clock falls only when it wraps around.
_CLOCK_STEPS, _RISING = 60, 0.87
_STEADY_STEPS = 12  # fewer suffice for a channel that never falls: 1 in 13! by chance


def read_fcs(origin: str, content: bytes, options: Options) -> list[Table]:
    """The data set that `part` numbers; all of them, if each is given a time; or else the first."""
    sets = _data_sets(memoryview(content))
    numbers = [str(k + 1) for k in range(len(sets))]
    if options.part is not None and options.part not in numbers:
        raise InputError(f"{origin} has no data set {quoted(options.part)}. Give --part one of {listed(numbers)}.")
    if len(sets) == 1:
        return [_table(origin, *sets[0])]
    is_timed = len(options.times) == len(sets) or (options.time_column or "").upper() in sets[0][1]
    chosen = [options.part] if options.part else numbers if is_timed else numbers[:1]
    tables = [_table(f"{origin}, data set {k}", *sets[int(k) - 1]) for k in chosen]
    if not options.part and not is_timed:
        tables[0].warnings.append(
            f"The FCS file holds {len(sets)} data sets, and only the first was read. "
            "Choose one with --part, or give each its time with --times."
        )
    return tables


def _data_sets(content: memoryview) -> list[tuple[memoryview, dict[str, str]]]:
    """Each one's bytes, from which its offsets count, and its keywords."""
    sets = [(content, keywords(content))]
    while (step := int(sets[-1][1].get("$NEXTDATA") or 0)) > 0 and content[step : step + 3] == b"FCS":
        content = content[step:]
        sets.append((content, keywords(content)))
    return sets


def _table(origin: str, content: memoryview, keys: dict[str, str]) -> Table:
    """The events on a linear scale: log amplification and gain are undone, as the standard defines them."""
    notes: list[str] = []
    warnings: list[str] = []
    stored = events(origin, content, keys, notes, warnings)
    names = [clean(keys.get(f"$P{i + 1}N") or f"P{i + 1}") for i in range(len(stored))]
    columns, ranges, rescaled = [], {}, []
    for i, (name, raw) in enumerate(zip(names, stored, strict=True), start=1):
        is_whole = raw.dtype.kind == "u"
        size = float(keys.get(f"$P{i}R") or (2 ** int(keys[f"$P{i}B"]) if is_whole else "inf"))
        if is_whole:
            kept = raw & np.uint64(2 ** min(int(keys[f"$P{i}B"]), (int(size) - 1).bit_length()) - 1)
            if (flagged := int(np.count_nonzero(kept != raw))) and not is_clock(name):
                warnings.append(
                    f"{quoted(name)} has {counted(flagged, 'value')} beyond its stated range of {size:.0f}. "
                    "The higher bits were dropped, as the FCS standard says."
                )
            raw = kept
        decades, offset = map(float, (keys.get(f"$P{i}E") or "0,0").split(","))
        gain = 1.0 if is_clock(name) else float(keys.get(f"$P{i}G") or 1) or 1.0
        with np.errstate(invalid="ignore"):  # a signalling NaN is a missing value like any other
            both = np.concatenate([[0 if is_whole else -np.inf, size - 1], raw.astype(np.float64)])
        is_log = decades > 0 and is_whole
        both = (offset or 1.0) * 10 ** (decades * both / size) if is_log else both / gain
        rescaled += [name] if is_log or gain != 1 else []
        ranges[name] = (float(both[0]), float(both[1]))
        columns.append(both[2:])
    table = make_table(origin, names, columns)
    table.is_sample, table.ranges, table.keywords = True, ranges, keys
    table.aliases += [(clean(keys[f"$P{i}S"]), name) for i, name in enumerate(names, start=1) if keys.get(f"$P{i}S")]
    voltages = {name: number(keys.get(f"$P{i}V", "")) for i, name in enumerate(names, start=1)}
    table.voltages = {name: volts for name, volts in voltages.items() if volts and volts > 0}
    table.notes += notes
    table.warnings += warnings
    if rescaled:
        table.notes.append(f"Undid the log amplifier or the gain of {listed(rescaled)}: values are linear.")
    if int(keys.get("$NEXTDATA") or 0) > 0 and content[int(keys["$NEXTDATA"]) :][:3] != b"FCS":
        table.warnings.append(f"{origin} points to a further data set, which is missing. The file may be cut short.")
    unnamed = [name for name in table.columns if not is_clock(name)]
    table.state = [name for name in unnamed if not _runs(table.columns[name])] or unnamed
    return table


def _runs(values: np.ndarray) -> bool:
    """Whether the channel is a clock or a counter, whatever its name."""
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if falls == 0:
        return bool(rises >= _STEADY_STEPS or (rises > 1 and len(steps) >= _CLOCK_STEPS))
    return bool(rises + falls >= _CLOCK_STEPS and rises >= _RISING * (rises + falls))
