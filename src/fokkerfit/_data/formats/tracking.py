"""Exports of TrackMate, MTrackJ and trackpy, whose positions are the state among many other measurements."""

import re

import numpy as np

from ..numbers import numbers
from ..table import Table


def recognise_tracking(table: Table) -> None:
    """If the table is such an export, mark its positions as the state, under the names x, y and z."""
    names = set(table.columns)
    if {"POSITION_X", "POSITION_Y", "FRAME"} <= names:
        program = "TrackMate"
        table.rename({f"POSITION_{axis.upper()}": axis for axis in "xyz"})
    elif {"X", "Y", "Frame"} <= names and not names.isdisjoint({"Spot ID", "Track ID"}):
        program = "TrackMate"  # under its display names
        table.rename({axis.upper(): axis for axis in "xyz"})
        table.time_column = "T" if "T" in names else None
    elif {"TID", "PID"} <= names:
        program = "MTrackJ"
        table.rename({name: name[0] for name in table.columns if re.fullmatch(r"[xyz] \[.*\]", name)})
    elif {"x", "y", "frame", "mass"} <= names:
        program = "trackpy"
    else:
        return
    if {"x", "y"} <= set(table.columns):
        is_flat = "z" not in table.columns or len(np.unique(numbers(table, "z"))) == 1
        table.state = ["x", "y"] if is_flat else ["x", "y", "z"]
        table.notes.append(f"This is an export of {program}, with positions in {', '.join(table.state)}.")
