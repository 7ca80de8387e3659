"""Times and labels in names such as IP_0.5_Minutes_120, cells-12h or day3_rep2."""

import re

from .times import NEUTRAL_WORDS, UNITS, is_time

_TOKEN = re.compile(r"(?:(?<=[_= ])-|^-|(?<=\bt)-(?=\d+\.))?\d+(?:[.,p]\d+)?|[^\W\d_]+")
_DATE = re.compile(r"(?<!\d)\d{4}-\d\d-\d\d(?!\d)")


def name_facts(stem: str) -> tuple[dict[str, str], dict[str, str]]:
    """Each number in the name under the word that goes with it, and those among them that are times."""
    if is_time(stem):
        word = re.search(r"[^\W\d_]+", stem)
        key = word[0] if word and len(word[0]) > 1 else "time"
        return {key: stem}, {key: stem}
    facts, times = {}, {}
    if date := _DATE.search(stem):
        facts["date"] = times["date"] = date[0]
        stem = stem.replace(date[0], " ")
    tokens = list(_TOKEN.finditer(stem))
    words = [token[0] if token[0][-1].isalpha() else "" for token in tokens] + ["", ""]
    for i, token in enumerate(tokens):
        if words[i]:
            continue
        value, before, after = re.sub("[,p]", ".", token[0]), words[i - 1] if i else "", words[i + 1]
        touches = bool(after) and tokens[i + 1].start() == token.end()
        names_next_number = i + 2 < len(tokens) and not words[i + 2]
        is_unit_taken = i > 1 and not words[i - 2] and tokens[i - 1].start() == tokens[i - 2].end()
        if after.lower() in UNITS and after != "M" and (touches or not names_next_number):
            key, time = before if before.lower() in NEUTRAL_WORDS else after, f"{value} {after}"
        elif not is_unit_taken and not touches and before and is_time(f"{before} {value}"):
            key, time = before, f"{before} {value}"
        else:
            key, time = (after if touches else "") or ("" if is_unit_taken else before) or "number", None
        while key in facts:
            key += "'"
        facts[key] = value
        if time is not None:
            times[key] = time
    return facts, times
