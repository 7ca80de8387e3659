"""Where an FCS data set keeps its keywords and its events, also when its writer strays from the standard."""

import re
from functools import partial

import numpy as np

from ..._errors import InputError

_HEADER_BYTES = 58
_STANDARD_KEYWORD = re.compile(r"\$(?:[A-Z]{2,}|P\d+[A-Z]+)", re.IGNORECASE)
Span = tuple[int, int]  # the first byte, and the count of bytes


def keywords(content: memoryview) -> dict[str, str]:
    """Those of TEXT and of the supplemental TEXT, in capitals."""
    start, end = _offsets(content, 10)
    keys = _pairs(content[start : end + 1])
    more = _span(keys.get("$BEGINSTEXT", ""), keys.get("$ENDSTEXT", ""))
    if more and content[more[0] : more[0] + 1] == content[start : start + 1]:
        return _pairs(content[more[0] : sum(more)]) | keys
    return keys


def _offsets(content: memoryview, place: int) -> tuple[int, int]:
    return int(bytes(content[place : place + 8]).strip() or 0), int(bytes(content[place + 8 : place + 16]).strip() or 0)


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


def events(origin: str, content: memoryview, keys: dict[str, str], notes: list[str], warnings: list[str]) -> list:
    """Each channel's values as they are stored."""
    channels = range(1, int(keys["$PAR"]) + 1)
    kinds = [(keys.get(f"$P{i}DATATYPE") or keys["$DATATYPE"]).upper() for i in channels]
    order = keys["$BYTEORD"].replace(" ", "").split(",")
    is_plain = {*kinds} <= {*"IFD"} and order in (sorted(order), sorted(order)[::-1])
    bits = [int(keys[f"$P{i}B"]) for i in channels] if is_plain else []
    is_sized = all(0 < b <= 64 if kind == "I" else b in (32, 64) for kind, b in zip(kinds, bits, strict=False))
    spans = _spans(content, keys)
    sizes = _word_sizes(bits, spans, keys) if bits and is_sized else None
    if (keys.get("$MODE") or "L").upper() != "L" or sizes is None:
        raise InputError(f"{origin} holds histograms, text or packed bits, not plain events. Export it as FCS 3.1.")
    start, count = _locate(origin, content, spans, keys, sum(sizes), notes, warnings)
    stored = np.frombuffer(content, np.uint8, count * sum(sizes), start).reshape(count, sum(sizes))
    columns = []
    for kind, cells in zip(kinds, np.split(stored, np.cumsum(sizes[:-1], dtype=int), axis=1), strict=True):
        little = cells if order[0] == "1" else cells[:, ::-1]
        words = np.pad(little, ((0, 0), (0, 8 - little.shape[1]))) if kind == "I" else little
        columns.append(words.copy().view("<u8" if kind == "I" else f"<f{little.shape[1]}")[:, 0])
    return columns


def _spans(content: memoryview, keys: dict[str, str]) -> dict[str, Span]:
    """Where HEADER and TEXT each say that DATA is."""
    stated = {"HEADER": _offsets(content, 26), "TEXT": (keys.get("$BEGINDATA", ""), keys.get("$ENDDATA", ""))}
    return {source: span for source, ends in stated.items() if (span := _span(*ends))}


def _word_sizes(bits: list[int], spans: dict[str, Span], keys: dict[str, str]) -> list[int] | None:
    """The bytes of each channel. 10 bits may lie in a word of 16, which only the size of DATA can show."""
    least = [(b + 7) // 8 for b in bits]
    if not any(b % 8 for b in bits):
        return least
    total = int(keys.get("$TOT") or 0)
    choices = (least, [1 << (size - 1).bit_length() for size in least])
    return next((c for c in choices if any(size - total * sum(c) in (0, 1) for _, size in spans.values())), None)


def _locate(
    origin: str,
    content: memoryview,
    spans: dict[str, Span],
    keys: dict[str, str],
    width: int,
    notes: list[str],
    warnings: list[str],
) -> tuple[int, int]:
    """The first byte of DATA, and the count of events."""
    total = int(keys["$TOT"]) if keys.get("$TOT") else None
    if total == 0 or not spans:
        raise InputError(f"{origin} is empty, or does not show where its events are. Leave it out.")
    text_start, text_end = _offsets(content, 10)

    def excess(span: Span) -> int:
        return span[1] % width if total is None else span[1] - total * width

    # Many writers state an end that is one byte late, for TEXT as for DATA.
    is_text_late = content[text_end : text_end + 1] != content[text_start : text_start + 1]
    apart = {
        source: span
        for source, span in spans.items()
        if span[0] >= _HEADER_BYTES and (span[0] > text_end - is_text_late or sum(span) <= text_start + 1)
    }
    whole = {source: span for source, span in apart.items() if sum(span) - excess(span) <= len(content)}
    fitting = [{s: span for s, span in whole.items() if excess(span) == late} for late in (0, 1)]
    chosen = fitting[0] or fitting[1] or apart
    # If both spans fit, one that begins right behind TEXT is right, unless it begins with padding.
    adjoining = {source: span for source, span in fitting[0].items() if span[0] == text_end + 1}
    if len(fitting[0]) > 1 and adjoining and not _is_padding(content, text_end + 1, width):
        chosen = fitting[0] = adjoining
    if len({start for start, _ in chosen.values()}) != 1 or (chosen is apart and len(apart) < len(spans)):
        places = " and ".join(f"bytes {a:,} to {a + n - 1:,} by its {source}" for source, (a, n) in spans.items())
        raise InputError(f"{origin} does not show where its events are: {places}. Export it again.")
    source, (start, size) = max(chosen.items(), key=lambda entry: entry[1][1])
    if len({start for start, _ in spans.values()}) > 1:
        notes.append(f"HEADER and TEXT disagree on where the events are; took {source}'s span, which fits $TOT.")
    count = (
        total
        if total is not None and chosen is fitting[0]
        else _count_in_doubt(origin, content, (start, size), width, total, warnings)
    )
    if start + count * width > len(content):
        raise InputError(f"{origin} is cut short: it should hold {count:,} events. Copy it from the instrument again.")
    return start, count


def _is_padding(content: memoryview, first: int, count: int) -> bool:
    return set(content[first : first + count]) in ({0}, {ord(" ")})


def _count_in_doubt(origin: str, content: memoryview, span: Span, width: int, total: int | None, warnings: list) -> int:
    """No $TOT bears out the size of DATA. Its start is trusted only if the bytes around it leave no doubt."""
    (start, size), held = span, span[1] // width
    need, after_text = width * (held if total is None else total), _offsets(content, 10)[1] + 1

    is_padding = partial(_is_padding, content)
    rest = content[start + need :]
    ends_cleanly = (
        start + need == len(content) or re.fullmatch(rb"\d{8}", rest) or rest[:3] == b"FCS"
    )  # a checksum, or a data set
    may_be_late = start > after_text and not is_padding(after_text, start - after_text)
    may_be_early = is_padding(start, width) or (size > need and is_padding(start, size - need) and not ends_cleanly)
    if size == need + 1 and total is not None and not may_be_early:
        return total
    if not (may_be_late or may_be_early):
        if (
            size - need in (0, 1)
            or is_padding(start + need, max(size - need, 0))
            or (abs(size - need) < width and ends_cleanly)
        ):
            return need // width
        if size % width == 0 and total is not None:
            warnings.append(f"{origin} states {total:,} events ($TOT), but has room for {held:,}. Read the fewer.")
            return min(total, held)
    raise InputError(
        f"{origin} does not show where its events are: DATA has {size:,} bytes, for "
        f"{f'{total:,} ' if total else ''}events of {width} bytes. Export it again."
    )
