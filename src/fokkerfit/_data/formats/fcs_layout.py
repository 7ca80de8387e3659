"""Where an FCS data set keeps its keywords and its events, also when its writer strays from the standard."""

import re

import numpy as np

from ..._errors import InputError

_HEADER_BYTES = 58
_STANDARD_KEYWORD = re.compile(r"\$(?:[A-Z]{2,}|P\d+[A-Z]+)", re.IGNORECASE)
Span = tuple[int, int]  # the first byte, and the count of bytes


def _span(first: str | int, last: str | int) -> Span | None:
    is_stated = str(first).isdecimal() and str(last).isdecimal() and 0 < int(first) <= int(last)
    return (int(first), int(last) + 1 - int(first)) if is_stated else None


def _pairs(segment: memoryview) -> dict[str, str]:
    try:
        text = str(segment, "utf-8")
    except UnicodeDecodeError:
        text = str(segment, "latin-1")
    mark, escaped = text[0], re.escape(text[0])
    # A doubled delimiter stands for itself within a value, but right after a keyword it is an empty value.
    pair = re.compile(f"([^{escaped}]+){escaped}((?:[^{escaped}]|{escaped * 2})*)")
    keys, place, last = {}, 1, ""
    while match := pair.search(text, place):
        key, value = match[1].strip(), match[2].replace(mark * 2, mark).strip()
        if _STANDARD_KEYWORD.fullmatch(value.partition(mark)[0]):  # one word too many or too few has shifted the pairs
            place = match.start(2)
            if last and not key.startswith("$"):
                keys[last] += mark + key  # as in a filter called 530/30
        else:
            place, last = match.end(), key.upper()
            keys[last] = value
    return keys


class DataSet:
    """One data set, from whose first byte its offsets count. `keys` are its keywords, in capitals."""

    def __init__(self, origin: str, content: memoryview) -> None:
        self.origin, self.content = origin, content
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.text_start, self.text_end, *data = (int(bytes(content[i : i + 8]).strip() or 0) for i in (10, 18, 26, 34))
        self.keys = keys = _pairs(content[self.text_start : self.text_end + 1])
        more = _span(keys.get("$BEGINSTEXT", ""), keys.get("$ENDSTEXT", ""))  # a supplemental TEXT
        if more and self._is_delimiter(more[0]):
            self.keys = keys = _pairs(content[more[0] : sum(more)]) | keys
        stated = {"HEADER": data, "TEXT": (keys.get("$BEGINDATA", ""), keys.get("$ENDDATA", ""))}
        self.spans = {source: span for source, ends in stated.items() if (span := _span(*ends))}  # of DATA
        self.total = int(keys["$TOT"]) if keys.get("$TOT") else None  # of the events

    def _is_delimiter(self, place: int) -> bool:
        return self.content[place : place + 1] == self.content[self.text_start : self.text_start + 1]

    def _is_padding(self, first: int, count: int) -> bool:
        return set(self.content[first : first + count]) in ({0}, {ord(" ")})

    def events(self) -> list[np.ndarray]:
        """Return each channel's values as they are stored."""
        keys, channels = self.keys, range(1, int(self.keys["$PAR"]) + 1)
        kinds = [(keys.get(f"$P{i}DATATYPE") or keys["$DATATYPE"]).upper() for i in channels]
        order = keys["$BYTEORD"].replace(" ", "").split(",")
        is_plain = {*kinds} <= {*"IFD"} and order in (sorted(order), sorted(order)[::-1])
        bits = [int(keys[f"$P{i}B"]) for i in channels] if is_plain else []
        is_sized = all(0 < b <= 64 if kind == "I" else b in (32, 64) for kind, b in zip(kinds, bits, strict=False))
        sizes = [(b + 7) // 8 for b in bits]
        if any(b % 8 for b in bits):  # 10 bits may lie in a word of 16, which only the size of DATA can show
            choices, total = (sizes, [1 << (size - 1).bit_length() for size in sizes]), self.total or 0
            sizes = next((c for c in choices if any(n - total * sum(c) in (0, 1) for _, n in self.spans.values())), [])
        if (keys.get("$MODE") or "L").upper() != "L" or not (sizes and is_sized):
            raise InputError(f"{self.origin} holds histograms, text or packed bits. Export its events as FCS 3.1.")
        width = sum(sizes)
        start, count = self._locate(width)
        if start + count * width > len(self.content):
            raise InputError(f"{self.origin} is cut short of its {count:,} events. Copy it from the instrument again.")
        stored = np.frombuffer(self.content, np.uint8, count * width, start).reshape(count, width)
        columns = []
        for kind, cells in zip(kinds, np.split(stored, np.cumsum(sizes[:-1], dtype=int), axis=1), strict=True):
            little = cells if order[0] == "1" else cells[:, ::-1]
            words = np.pad(little, ((0, 0), (0, 8 - little.shape[1]))) if kind == "I" else little
            columns.append(words.copy().view("<u8" if kind == "I" else f"<f{little.shape[1]}")[:, 0])
        return columns

    def _locate(self, width: int) -> tuple[int, int]:
        """Return the first byte of DATA and the count of events, which have `width` bytes each."""
        spans, total, behind_text = self.spans, self.total, self.text_end + 1
        if total == 0 or not spans:
            raise InputError(f"{self.origin} is empty, or does not show where its events are. Leave it out.")
        excess = {s: size % width if total is None else size - total * width for s, (_, size) in spans.items()}
        # Many writers state an end that is one byte late, for TEXT as for DATA.
        earliest = max(behind_text - (not self._is_delimiter(self.text_end)), _HEADER_BYTES)
        apart = [s for s, (a, n) in spans.items() if a >= earliest or _HEADER_BYTES <= a <= self.text_start + 1 - n]
        whole = [s for s in apart if sum(spans[s]) - excess[s] <= len(self.content)]
        exact, late = ([s for s in whole if excess[s] == extra] for extra in (0, 1))
        if not self._is_padding(behind_text, width):  # of two spans that fit, the one right behind TEXT is right
            exact = [s for s in exact if spans[s][0] == behind_text] or exact
        chosen = exact or late or apart
        if len({spans[s][0] for s in chosen}) != 1 or (chosen is apart and len(apart) < len(spans)):
            places = " and ".join(f"bytes {a:,} to {a + n - 1:,} by its {source}" for source, (a, n) in spans.items())
            raise InputError(f"{self.origin} does not show where its events are: {places}. Export it again.")
        source = max(chosen, key=lambda s: spans[s][1])
        if len({start for start, _ in spans.values()}) > 1:
            self.notes.append(f"HEADER and TEXT disagree on the events' place; took {source}'s span, which fits $TOT.")
        return spans[source][0], total if total and exact else self._count_in_doubt(*spans[source], width)

    def _count_in_doubt(self, start: int, size: int, width: int) -> int:
        """No $TOT bears out the size of DATA. Its start is trusted only if the bytes around it leave no doubt."""
        total, held, behind_text, is_padding = self.total, size // width, self.text_end + 1, self._is_padding
        need = width * (total or held)
        spare, rest = size - need, self.content[start + need :]
        # The events may be followed by a checksum, or by another data set.
        ends_cleanly = start + need == len(self.content) or re.fullmatch(rb"\d{8}", rest) or rest[:3] == b"FCS"
        may_be_late = start > behind_text and not is_padding(behind_text, start - behind_text)
        may_be_early = is_padding(start, width) or (spare > 0 and is_padding(start, spare) and not ends_cleanly)
        if spare == 1 and total and not may_be_early:
            return total
        if not (may_be_late or may_be_early):
            if spare in (0, 1) or is_padding(start + need, max(spare, 0)) or (abs(spare) < width and ends_cleanly):
                return total or held
            if size % width == 0 and total:
                doubt = f"{self.origin} states {total:,} events ($TOT), but has room for {held:,}."
                self.warnings.append(f"{doubt} Read the fewer.")
                return min(total, held)
        raise InputError(
            f"{self.origin} does not show where its events are: DATA has {size:,} bytes, for "
            f"{f'{total:,} ' if total else ''}events of {width} bytes. Export it again."
        )
