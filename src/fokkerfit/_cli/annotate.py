"""`fokkerfit annotate`: a copy of an AnnData file, with each cell's drift, growth, fates and transitions."""

import argparse
from typing import Any

from .._errors import InputError
from .model_options import add_seed_option, parse_one_time
from .querying import add_query, open_fit
from .reading import tell


def register(subparsers: Any) -> None:
    parser = add_query(subparsers, "annotate", "write each cell's drift, fates and transitions into a copy of an .h5ad")
    parser.add_argument("data", metavar="DATA.h5ad", help="cells with the fit's embedding or genes; it is not changed")
    parser.add_argument("--out", required=True, metavar="FILE", help="the annotated copy")
    about = "a fate, such as 'heart=pca1 > 0', whose probability each cell gets; repeatable"
    parser.add_argument("--region", action="append", default=[], metavar="NAME=TEST", help=about)
    parser.add_argument("--time", metavar="T", help="when the regions are tested (default: the span's end)")
    parser.add_argument("--force", action="store_true", help="replace an earlier --out")
    add_seed_option(parser)


def run(args: argparse.Namespace) -> int:
    from .._data.cells import Cells, holds_cells
    from .._store.annotated import check_copy, write_copy
    from .._store.folder import as_path

    if not holds_cells(args.data):
        raise InputError(f"{args.data} is not an .h5ad file. For a table, use `fokkerfit drift` and `fokkerfit fates`.")
    regions = dict(_named(entry) for entry in args.region)
    if len(regions) < len(args.region):
        raise InputError("Two regions have the same name. Give each its own.")
    check_copy(source := as_path(args.data), target := as_path(args.out), args.force)
    fit, unit = open_fit(args)
    cells, time = Cells.of(source, fit.columns, fit.summary["data"]["source"]), parse_one_time(args.time, unit)
    found = write_copy(source, target, lambda embeddings: fit._annotation(cells, embeddings, regions, time, args.seed))
    tell(
        f"Wrote {target}, with " + ", ".join(f"{slot}[{key!r}]" for slot, own in found._asdict().items() for key in own)
    )
    return 0


def _named(entry: str) -> tuple[str, str]:
    name, _, test = (part.strip() for part in entry.partition("="))
    if not name or not test or set(name) & set("<>!") or test.startswith("="):
        raise InputError(f"Cannot read --region {entry!r}. Write NAME=TEST, as in 'high=x > 0'.")
    return name, test
