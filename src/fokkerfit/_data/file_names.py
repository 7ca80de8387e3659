"""Times and labels in names such as IP_0.5_Minutes_120, cells-1h30 or day3_rep2."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .times import NEUTRAL_WORDS, UNITS, duration, is_time

_TOKEN = re.compile(
    r"(?:(?<=[_= ])-|^-|(?<=\bt)-(?=\d+\.))?(?:\d+(?:[.,p]\d+)?|(?<=[_= -])\.\d+)(?:e[+-]?\d(?!\d))?|[^\W\d_]+"
)
_HOUR, _MINUTE = r"([01]\d|2[0-3])", r"([0-5]\d)"
# Four digits from 00 are more likely a file's number than a time after midnight.
_DATE = re.compile(
    rf"(?<!\d)(\d{{4}}-\d\d-\d\d)"
    rf"(?:(?:T|[_ -](?!00\d\d(?!\d))){_HOUR}[-_.:]?{_MINUTE}(?:[-_.:]?{_MINUTE})?(?![^\W_]))?(?!\d)"
)
# A gap is bridged only from hours to minutes and from minutes to seconds: 3d_6h may be a culture in three dimensions.
_COMPOUND = re.compile(
    r"(?<![\d.,])\d+(?:(?:d|days?)(?:\d+(?:h|hrs?))(?:\d+(?:mins?|m)?)?|(?:h|hrs?|hours?)(?:[ _-]?\d+(?:mins?|m)"
    r"(?:[ _-]?\d+(?:sec|s))?|\d\d)|(?:mins?|m)(?:[ _-]?\d+(?:sec|s)|(?<=n)\d\d))(?![^\W_]|[.,]\d)",
    re.IGNORECASE,
)
_COUNTED = r"(rep|replicate|run|well|sample|plate|mouse|tube)[_ -]?\d+[_ -]$|\d[.,p]\d+[_ -]$"
_FRACTIONS = {"0", "00", "5", "50", "25", "75"}
_SIXTIETHS = {"00", "10", "15", "20", "30", "40", "45", "50"}


class Stamp(NamedTuple):
    """A number in a name, with the text on either side."""

    text: str
    is_time: bool
    before: str = ""
    after: str = ""


def name_facts(stem: str) -> tuple[dict[str, str], dict[str, Stamp]]:
    """Each number in the name under the word that goes with it: as a label, and as what it may say of the time."""
    if is_time(stem) and not _COMPOUND.fullmatch(stem):
        word = re.search(r"[^\W\d_]+", stem)
        key = word[0] if word and len(word[0]) > 1 else "time"
        return {key: stem}, {key: Stamp(stem, True)}
    facts, stamps, rest = {}, {}, stem

    def add(key: str, label: str, text: str, is_time: bool, start: int, end: int) -> None:
        while key in facts:
            key += "'"
        facts[key], stamps[key] = label, Stamp(text, is_time, stem[:start], stem[end:])

    if date := _DATE.search(stem):
        add("date", date[1], f"{date[1]} {':'.join(filter(None, date.groups()[1:]))}".strip(), True, *date.span())
        rest = _blanked(rest, date)
    for match in _COMPOUND.finditer(rest):
        if is_time(text := match[0].replace("-", "")):
            if implied := re.fullmatch(r"(\d+)(\D+)(\d\d)", text):  # 1h30 stays in the only unit that it states
                text = f"{int(implied[1]) + int(implied[3]) / 60!r} {implied[2]}"
            add("time", match[0], text, True, *match.span())
            rest = _blanked(rest, match)
    tokens = list(_TOKEN.finditer(rest))
    words = [token[0] if token[0][-1].isalpha() else "" for token in tokens] + ["", ""]
    for i, token in enumerate(tokens):
        if words[i]:
            continue
        value, before, after = re.sub("[,p]", ".", token[0]), words[i - 1] if i else "", words[i + 1]
        written = token[0].replace("p", ".")
        touches = bool(after) and tokens[i + 1].start() == token.end()
        names_next_number = i + 2 < len(tokens) and not words[i + 2]
        is_unit_taken = i > 1 and not words[i - 2] and tokens[i - 1].start() == tokens[i - 2].end()
        if after.lower() in UNITS and after != "M" and (touches or not names_next_number):
            key = before if before.lower() in NEUTRAL_WORDS else after
            add(key, value, f"{written} {after}", True, token.start(), tokens[i + 1].end())
        elif not is_unit_taken and not touches and before and is_time(f"{before} {value}"):
            add(before, value, f"{before} {written}", True, *token.span())
        else:
            key = (after if touches else "") or ("" if is_unit_taken else before) or "number"
            add(key, value, value, False, *token.span())
    if sum(stamp.is_time for stamp in stamps.values()) > 1:  # beside a time, Tag is a tag and not a German day
        stamps |= {key: stamp._replace(is_time=False) for key, stamp in stamps.items() if key.lower() == "tag"}
    return facts, stamps


def _blanked(text: str, match: re.Match[str]) -> str:
    return text[: match.start()] + " " * len(match[0]) + text[match.end() :]


def first_in_doubt(stamps: Sequence[Stamp]) -> int | None:
    """Among the times of a set of files, one that may be only a piece of its time, as 5h is in cells_0_5h.

    A number next to the time is more often a replicate or a dose, so the names are judged together.
    """
    leads = [re.search(r"(\d+)[_ -]$", stamp.before) for stamp in stamps]
    trails = [re.match(r"[_ -](\d\d?)(?![^\W_]|[.,]\d)", stamp.after) for stamp in stamps]
    digits = [match[0] if (match := re.match(r"\d+(?= )", stamp.text)) else "" for stamp in stamps]
    plain = {stamp.before for stamp, lead in zip(stamps, leads, strict=True) if not lead}
    led = {own for own, lead in zip(digits, leads, strict=True) if lead}
    trailing = {trail[1] for trail in trails if trail}
    leads_vary = not all(leads) or len({lead[1] for lead in leads if lead}) > 1
    trails_vary = not all(trails) or len(trailing) > 1
    for i, (stamp, lead, trail) in enumerate(zip(stamps, leads, trails, strict=True)):
        if re.search(r"\d[:.,]$|minus$", stamp.before, re.I) or re.match(r"[:.,]?\d", stamp.after):
            return i
        if lead and digits[i] and leads_vary:
            is_split = (led <= _FRACTIONS or led <= _SIXTIETHS) and digits[i].strip("0")
            if stamp.before[: lead.start()] in plain or (is_split and not re.search(_COUNTED, stamp.before, re.I)):
                return i
        if trail and trails_vary and trail[1].strip("0"):
            has_sixtieths = (duration(stamp.text) or (0, None))[1] in ("h", "min", None)
            if trailing <= _FRACTIONS or (trailing <= _SIXTIETHS and has_sixtieths):
                return i
    return None
