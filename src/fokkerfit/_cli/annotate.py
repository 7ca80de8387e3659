"""`fokkerfit annotate`: a copy of an AnnData file, with each cell's drift, growth, fates and transitions."""

import argparse
from typing import Any

from .._errors import InputError
from .options import add_option, add_options, parse_one_time
from .querying import add_query, open_fit
from .reading import tell


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "annotate", "write each cell's drift, fates and transitions into a copy of an .h5ad")
    parser.add_argument("data", metavar="DATA.h5ad", help="cells with the fit's embedding or genes; it is not changed")
    add_option(parser, "out", required=True, metavar="FILE", help="the annotated copy")
    about = "a fate, such as 'heart=pca1 > 0', whose probability each cell gets; repeatable"
    parser.add_argument("--region", action="append", default=[], metavar="NAME=TEST", help=about)
    when = "when the regions are tested (default: the span's end)"
    add_options(parser, ["time", "force"], time=when, force="replace an earlier --out")
    add_option(parser, "seed", default=0)


def run(args: argparse.Namespace) -> int:
    from .._data.cells import Cells, holds_cells
    from .._store.annotated import check_copy, write_copy
    from .._store.folder import as_path

    if not holds_cells(args.data):
        raise InputError(f"{args.data} is not an .h5ad file. For a table, use `fokkerfit drift` and `fokkerfit fates`.")
    regions = dict(_named(entry) for entry in args.region)
    if len(regions) < len(args.region):
        raise InputError("Two regions have the same name. Give each its own.")
    source, target = as_path(args.data), as_path(args.out)
    check_copy(source, target, args.force)
    fit, unit = open_fit(args)
    cells = Cells.of(source, fit.columns, fit.summary["data"]["source"])
    time = parse_one_time(args.time, unit)
    added, older = write_copy(
        source, target, lambda embeddings: fit._annotation(cells, embeddings, regions, time, args.seed), args.force
    )
    for key in older:
        tell(f"warning: obsm[{key!r}] was there before, and is not this fit's. To renew it, delete it first.")
    places = [f"{slot}[{key!r}]" for slot, entries in added._asdict().items() for key in entries]
    tell(f"Wrote {target}, with {', '.join(places)}")
    return 0


def _named(entry: str) -> tuple[str, str]:
    """Split NAME=TEST. The `=` of a test without a name, such as `x >= 0`, must not pass for the divider."""
    name, _, test = (part.strip() for part in entry.partition("="))
    if not name or not test or set(name) & set("<>!") or test.startswith("="):
        raise InputError(f"Cannot read --region {entry!r}. Write NAME=TEST, as in 'high=x > 0'.")
    return name, test
