"""`fokkerfit inspect`: what was read and guessed."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from .._text import aligned, printable
from .reading import add_reading_options, read_data, tell

if TYPE_CHECKING:
    from .._data import Snapshots

_SHOWN_COLUMNS = 4
_SHOWN_TIMES = 40


def register(subparsers: Any) -> None:
    about = "show what was read and guessed; fits nothing"
    parser = subparsers.add_parser("inspect", help=about, description=about)
    add_reading_options(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of the table")


def run(args: argparse.Namespace) -> int:
    data = read_data(args)
    summary = _summary(data)
    print(json.dumps(summary, indent=2, allow_nan=False) if args.json else printable(_table(summary), keep="\n"))
    for warning in data.warnings:
        tell(f"warning: {warning}")
    return 0


def _summary(data: "Snapshots") -> dict[str, Any]:
    import numpy as np

    from .._data import sizes_of

    snapshots = []
    for i, (time, cloud, size) in enumerate(zip(data, data.points, sizes_of(data).tolist(), strict=True)):
        weights = data.counts[i].astype(float) if data.counts else None
        mean = np.average(cloud, axis=0, weights=weights)
        sd = np.sqrt(np.average((cloud - mean) ** 2, axis=0, weights=weights))
        rows = {"rows": len(cloud)} if data.counts else {}
        snapshots.append({"time": time, "n": size, **rows, "mean": mean.tolist(), "sd": sd.tolist()})
    return {
        "columns": list(data.columns),
        "snapshots": snapshots,
        "notes": list(data.notes),
        "warnings": list(data.warnings),
        "source": data.source,
    }


def _table(summary: dict[str, Any]) -> str:
    columns, snapshots = summary["columns"], summary["snapshots"]
    unit = summary["source"].get("time_unit")
    shown = range(min(len(columns), _SHOWN_COLUMNS))
    rows = [[f"time ({unit})" if unit else "time", "n", *(h for j in shown for h in (f"mean {columns[j]}", "sd"))]]
    for s in snapshots[:_SHOWN_TIMES]:
        moments = (cell for j in shown for cell in (f"{s['mean'][j]:.5g}", f"{s['sd'][j]:.3g}"))
        rows.append([f"{s['time']:.12g}", f"{s['n']:,}", *moments])
    lines = [
        f"snapshots: {len(snapshots):,}",
        f"particles: {sum(s['n'] for s in snapshots):,}"
        + (f", counted in {sum(s['rows'] for s in snapshots):,} rows" if "rows" in snapshots[0] else ""),
        f"columns:   {', '.join(columns)}",
        "",
        *aligned(rows, left=0),
    ]
    if len(columns) > _SHOWN_COLUMNS or len(snapshots) > _SHOWN_TIMES:
        lines.append("(--json lists every column and time)")
    if summary["notes"]:
        lines += ["", *(f"note: {note}" for note in summary["notes"])]
    return "\n".join(lines)
