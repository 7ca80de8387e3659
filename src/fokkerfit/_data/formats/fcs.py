"""Flow cytometry files, FCS 2.0 to 3.2, in list mode."""

import numpy as np

from ..._errors import InputError
from ..numbers import number
from ..options import Options
from ..roles import is_clock
from ..table import Table, make_table
from ..wording import clean, counted, listed, quoted
from .fcs_layout import DataSet

# Measurements rise from one event to the next half of the time. Over this many steps, chance alone reaches
# _RISING about once in a billion channels. A clock falls only when it wraps around.
_CLOCK_STEPS, _RISING = 60, 0.87
_STEADY_STEPS = 12  # fewer suffice for a channel that never falls: 1 in 13! by chance


def read_fcs(origin: str, content: bytes, options: Options) -> list[Table]:
    """The data set that `part` numbers; all of them, if each is given a time; or else the first."""
    sets = [DataSet(origin, memoryview(content))]
    while (step := int(sets[-1].keys.get("$NEXTDATA") or 0)) > 0 and sets[-1].content[step : step + 3] == b"FCS":
        sets[-1].origin = f"{origin}, data set {len(sets)}"
        sets.append(DataSet(f"{origin}, data set {len(sets) + 1}", sets[-1].content[step:]))
    if step > 0:
        sets[-1].warnings.append(f"{origin} points to a further data set, which is missing. The file may be cut short.")
    numbers = [str(k + 1) for k in range(len(sets))]
    if options.part is not None and options.part not in numbers:
        raise InputError(f"{origin} has no data set {quoted(options.part)}. Give --part one of {listed(numbers)}.")
    is_timed = len(options.times) == len(sets) or (options.time_column or "").upper() in sets[0].keys
    chosen = [options.part] if options.part else numbers if is_timed else numbers[:1]
    tables = [_table(sets[int(k) - 1]) for k in chosen]
    if len(tables) < len(sets) and not options.part:
        tables[0].warnings.append(
            f"The FCS file holds {len(sets)} data sets, and only the first was read. "
            "Choose one with --part, or give each its time with --times."
        )
    return tables


def _table(data: DataSet) -> Table:
    """The events on a linear scale: log amplification and gain are undone, as the standard defines them."""
    stored, keys = data.events(), data.keys
    names = [clean(keys.get(f"$P{i + 1}N") or f"P{i + 1}") for i in range(len(stored))]
    columns, ranges, rescaled = [], {}, []
    for i, (name, raw) in enumerate(zip(names, stored, strict=True), start=1):
        is_whole = raw.dtype.kind == "u"
        size = float(keys.get(f"$P{i}R") or (2 ** int(keys[f"$P{i}B"]) if is_whole else "inf"))
        if is_whole:
            kept = raw & np.uint64(2 ** min(int(keys[f"$P{i}B"]), (int(size) - 1).bit_length()) - 1)
            if (flagged := int(np.count_nonzero(kept != raw))) and not is_clock(name):
                data.warnings.append(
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
    table = make_table(data.origin, names, columns)
    table.is_sample, table.ranges, table.keywords = True, ranges, keys
    table.aliases += [(clean(keys[f"$P{i}S"]), name) for i, name in enumerate(names, start=1) if keys.get(f"$P{i}S")]
    voltages = {name: number(keys.get(f"$P{i}V", "")) for i, name in enumerate(names, start=1)}
    table.voltages = {name: volts for name, volts in voltages.items() if volts and volts > 0}
    table.notes += data.notes
    table.warnings += data.warnings
    if rescaled:
        table.notes.append(f"Undid the log amplifier or the gain of {listed(rescaled)}: values are linear.")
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
