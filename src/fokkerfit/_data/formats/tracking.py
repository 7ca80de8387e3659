"""Exports of TrackMate and trackpy, whose positions are the state among many other measurements."""

import numpy as np

from ..numbers import numbers
from ..table import Table


def recognise_tracking(table: Table) -> None:
    """If the table is such an export, mark its positions as the state, under the names x, y and z."""
    if {"POSITION_X", "POSITION_Y", "FRAME"} <= set(table.columns):
        program = "TrackMate"
        table.aliases = {axis: name for axis in "xyz" if (name := f"POSITION_{axis.upper()}") in table.columns}
        table.columns = {
            next((axis for axis, old in table.aliases.items() if old == name), name): cells
            for name, cells in table.columns.items()
        }
        table.aliases = {old: axis for axis, old in table.aliases.items()}
    elif {"x", "y", "frame", "mass"} <= set(table.columns):
        program = "trackpy"
    else:
        return
    is_flat = "z" not in table.columns or len(np.unique(numbers(table, "z"))) == 1
    table.state = ["x", "y"] if is_flat else ["x", "y", "z"]
    table.notes.append(f"This is a {program} export, with positions in {', '.join(table.state)}.")
