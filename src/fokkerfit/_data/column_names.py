"""What the names of a wide table's columns say: the time, and perhaps a variable, a replicate or a group."""

import re
from collections import Counter
from typing import NamedTuple

from .._errors import InputError
from .file_names import first_in_doubt, name_facts
from .limits import STATE_COLUMNS
from .numbers import is_number
from .options import Options
from .roles import is_condition, is_label, names_a_control, split_replicate, time_rank
from .times import duration, is_time
from .wording import quoted

WIDE = 2 * STATE_COLUMNS  # a table with no more columns than this is loaded whole
_GAP = re.compile(r"[_ @]+|(?<=[^\W\d_])\.(?=\w)")
_RENUMBERED = re.compile(r"(.*[^\W\d_])(?:\.\d+|\.\.\.\d+)")  # a repeated name, as pandas and R make it distinct


class Head(NamedTuple):
    """What a column's name says of its values."""

    variable: str
    time: str
    replicate: str = ""
    group: str = ""


def has_times(names: list[str]) -> bool:
    """Whether most of these columns' names hold a time."""
    sample = names[:: len(names) // 50 + 1]
    return 2 * sum(split_name(name, False) is not None for name in sample) > len(sample)


def needed_columns(names: list[str], options: Options) -> list[int] | None:
    """Of very many columns, choose the first, those that options name, and likely times and labels. None is all."""
    if len(names) <= WIDE or options.layout == "wide" or has_times(names):
        return None
    named = set(options.mentioned(names))
    return [j for j, n in enumerate(names) if j == 0 or n in named or time_rank(n) or is_label(n) or is_condition(n)]


def split_name(name: str, is_asked: bool) -> Head | None:
    """The variable and the time in a name such as 12h, gfp_12h or 12h_gfp."""
    bare = match[1] if (match := _RENUMBERED.fullmatch(name)) else name
    if head := _ending_in_time(name, is_asked) or _ending_in_time(bare, is_asked):
        return head
    for gap in reversed(list(_GAP.finditer(name))):
        head = _ending_in_time(name[: gap.start()], False)
        if head and (duration(head.time) or (0, None))[1] and not re.fullmatch(r"[A-Ha-h]\d+", head.time):  # a well
            return Head(f"{head.variable}_{name[gap.end() :]}".strip("_"), head.time)
    return None


def _ending_in_time(name: str, is_asked: bool) -> Head | None:
    # R and MATLAB put an X before a digit, and R turns a space into a point.
    has_x = re.match(r"[Xx]\d", name) and (is_asked or not is_number(name[1:]))
    bare = name[1:] if has_x else name
    for time in (bare, re.sub(r"(?<=[^\W\d_])\.(?=\d)|(?<=\d)\.(?=[^\W\d_])", " ", bare)):
        if is_time(time):
            return Head("", time)
    for gap in _GAP.finditer(name):
        if is_time(time := name[gap.end() :].strip("()")) and not is_number(time):
            return Head(name[: gap.start()], time)
    return None


def labelled(heads: dict[str, Head], options: Options) -> dict[str, Head]:
    """Columns such as rep1_0h and control_0h hold other particles, not other coordinates, unless --columns says so."""
    variables = {head.variable for head in heads.values()}
    if options.mentioned(variables) and options.columns:
        return heads
    is_grouped = len(variables) > 1 and any(map(names_a_control, variables))
    relabelled: dict[str, Head] = {}
    turns: dict[str, int] = {}  # 1 for the first column with its head, 2 for the second, and so on
    seen: Counter[Head] = Counter()
    for name, (variable, time, *_) in heads.items():
        bare = variable.strip("#() ")
        variable, replicate = ("", bare) if bare.isdecimal() else split_replicate(variable)
        relabelled[name] = head = Head("", time, replicate, variable) if is_grouped else Head(variable, time, replicate)
        seen[head] += 1
        turns[name] = seen[head]
    if any(head.replicate or count > 1 for head, count in seen.items()):
        for name, head in relabelled.items():
            if turns[name] > 1 or not head.replicate:
                relabelled[name] = head._replace(replicate=f"{head.replicate} {turns[name]}".strip())
    return relabelled


def refuse_pieces(origin: str, heads: dict[str, Head]) -> None:
    """Refuse names whose variable may be a piece of their time, as the 0 is in 0_5h."""
    names = list(heads)
    if not any(re.search(r"(?<![^\W_])\d+$", head.variable) for head in heads.values()):
        return
    stamps = [[stamp for stamp in name_facts(name)[1].values() if stamp.is_time] for name in names]
    if all(stamps) and (i := first_in_doubt([times[-1] for times in stamps])) is not None:
        raise InputError(
            f"{origin}: the time in the name {quoted(names[i])} is ambiguous, since a number next to it may be "
            "a part of it. Write it as 0.5h or 1h30, or give each column's time with --layout wide --times."
        )
