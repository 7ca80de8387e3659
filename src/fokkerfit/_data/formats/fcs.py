"""Flow cytometry files, FCS 2.0 to 3.1, in list mode."""

import re

import numpy as np

from ..._errors import InputError
from ..options import Options
from ..table import Table, make_table
from ..wording import clean, listed


def read_fcs(origin: str, content: bytes, options: Options) -> list[Table]:
    """The events on a linear scale: log amplification and gain are undone, as the standard defines them."""
    keys = _keywords(content)
    channels = range(1, int(keys["$PAR"]) + 1)
    names = [clean(keys[f"$P{i}N"]) for i in channels]
    columns, ranges, rescaled = [], {}, []
    for i, name, raw in zip(channels, names, _events(origin, content, keys), strict=True):
        size = float(keys.get(f"$P{i}R", "inf"))
        ends = np.array([0 if raw.dtype.kind == "u" else -np.inf, size - 1])
        decades, offset = map(float, keys.get(f"$P{i}E", "0,0").split(","))
        gain = 1.0 if name.lower() == "time" else float(keys.get(f"$P{i}G", 1)) or 1.0
        both = np.concatenate([ends, raw.astype(np.float64)])
        is_log = decades > 0 and raw.dtype.kind == "u"
        both = (offset or 1.0) * 10 ** (decades * both / size) if is_log else both / gain
        rescaled += [name] if is_log or gain != 1 else []
        ranges[name] = (float(both[0]), float(both[1]))
        columns.append(both[2:])
    table = make_table(origin, names, columns)
    table.is_sample, table.ranges = True, ranges
    table.state = [name for name in table.columns if name.lower() != "time"]
    stains = {clean(keys.get(f"$P{i}S", "")): name for i, name in zip(channels, names, strict=True)}
    table.aliases = {stain: name for stain, name in stains.items() if stain}
    if rescaled:
        table.notes.append(f"Undid the log amplifier or the gain of {listed(rescaled)}: values are linear.")
    if int(keys.get("$NEXTDATA", 0) or 0):
        table.warnings.append("The FCS file holds several data sets, and only the first was read.")
    _find_spillover(table, keys)
    return [table]


def _keywords(content: bytes) -> dict[str, str]:
    segment = content[int(content[10:18]) : int(content[18:26]) + 1]
    try:
        text = segment.decode()
    except UnicodeDecodeError:
        text = segment.decode("latin-1")
    mark = text[0]
    if content.startswith(b"FCS2"):  # here a doubled delimiter is often an empty value
        words = text[1:].split(mark)
    else:
        cell = f"(?:[^{re.escape(mark)}]|{re.escape(mark * 2)})+"
        words = [word.replace(mark * 2, mark) for word in re.findall(cell, text[1:])]
    keys = {key.strip().upper(): value.strip() for key, value in zip(words[::2], words[1::2], strict=False)}
    if f"$P{keys.get('$PAR', '').lstrip('0')}B" not in keys:  # the writer meant the other rule
        words = text[1:].split(mark)
        keys = {key.strip().upper(): value.strip() for key, value in zip(words[::2], words[1::2], strict=False)}
    return keys


def _events(origin: str, content: bytes, keys: dict[str, str]) -> list[np.ndarray]:
    kind, order = keys["$DATATYPE"].upper(), keys["$BYTEORD"].replace(" ", "").split(",")
    bits = [int(keys[f"$P{i + 1}B"]) for i in range(int(keys["$PAR"]))] if kind in "IFD" else []
    is_regular = bits and all(b % 8 == 0 and b <= 64 for b in bits) and order in (sorted(order), sorted(order)[::-1])
    if keys.get("$MODE", "L").upper() != "L" or not is_regular:
        raise InputError(f"{origin} holds histograms, text or packed bits, not plain events. Export it as FCS 3.1.")
    start = int(content[26:34].strip() or 0) or int(keys["$BEGINDATA"])
    end = int(content[34:42].strip() or 0) or int(keys["$ENDDATA"])
    width = sum(bits) // 8
    count = int(keys.get("$TOT", (end + 1 - start) // width))
    if start + count * width > len(content):
        raise InputError(f"{origin} is cut short: it should hold {count:,} events. Copy it from the instrument again.")
    events = np.frombuffer(content, np.uint8, count * width, start).reshape(count, width)
    columns = []
    for i, cells in enumerate(np.split(events, np.cumsum(bits[:-1], dtype=int) // 8, axis=1)):
        little = cells if order[0] == "1" else cells[:, ::-1]
        if kind == "I":
            values = np.pad(little, ((0, 0), (0, 8 - little.shape[1]))).copy().view("<u8")[:, 0]
            used = min(64, (int(float(keys[f"$P{i + 1}R"])) - 1).bit_length())  # higher bits are flags
            columns.append(values & np.uint64(2**used - 1))
        else:
            columns.append(little.copy().view(f"<f{little.shape[1]}")[:, 0])
    return columns


def _find_spillover(table: Table, keys: dict[str, str]) -> None:
    text = next((keys[key] for key in ("$SPILLOVER", "SPILL", "$SPILL", "SPILLOVER", "$COMP") if keys.get(key)), None)
    if text is None:
        return
    try:
        size, *rest = (word.strip() for word in text.split(","))
        matrix = np.array(rest[-(int(size) ** 2) :], dtype=float).reshape(int(size), int(size))
        names = [clean(name) for name in rest[: -matrix.size]]
    except ValueError:
        matrix, names = np.zeros((1, 1)), []
    if np.array_equal(matrix, np.eye(len(matrix))):
        table.notes.append("The spillover matrix was not applied; it is the identity, so it would change nothing.")
    else:
        table.spillover = [name for name in names if name in table.columns] or list(table.columns)
