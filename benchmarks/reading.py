"""The time and the memory of `fokkerfit inspect` on long, wide and awkward files. Run it on an idle machine."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from baselines.harness import figure, judged, machine, markdown, median_run

ROWS = 1_000_000
MOST_SLOWER, MOST_MEGABYTES = 3, 300
LONG = {
    "clean.csv": "A million rows",
    "commas.csv": "with decimal commas",
    "gap.csv": "with `#N/A` in the last row",
    "untidy.csv": "with a comment and an empty line in the middle",
}
LARGE = {
    "genes.csv": ("Two columns of 500 × 19,000", ["--columns", "g1,g2"]),
    "far.xlsx": ("A workbook of 5,000 rows with one far cell", []),
    "layers.h5ad": ("The embedding of an AnnData with 480 MB of layers", ["--part", "X_pca"]),
}
INSPECT = ["-m", "fokkerfit", "inspect"]
WITHOUT_ARROW = "import sys; sys.modules['pyarrow'] = None; from fokkerfit._cli import program; sys.exit(program())"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="only write the files")
    if folder := parser.parse_args().write:
        return write(folder)
    table = [["file", "parser", "seconds", "peak MB", "against the limit"]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([sys.executable, __file__, "--write", folder], check=True)  # apart, to keep this process light

        def measure(label: str, parser: str, words: list) -> dict:
            if "snapshots" not in (record := median_run([*words, "--json"], folder / "cache")):
                sys.exit(f"{label} was not read: {record}")
            table.append([label, parser, figure(record["wall"]), figure(record["megabytes"])])
            return record

        for reader, command in (("Arrow", INSPECT), ("NumPy", ["-c", WITHOUT_ARROW, "inspect"])):
            seconds = []
            for file, label in LONG.items():
                seconds.append(measure(label, reader, [*command, folder / file])["wall"])
                ratio = seconds[-1] / seconds[0]
                table[-1].append(
                    f"{ratio:.2f} times as long: {judged(ratio <= MOST_SLOWER)}" if len(seconds) > 1 else ""
                )
        for file, (label, options) in LARGE.items():
            megabytes = measure(label, "", [*INSPECT, folder / file, *options])["megabytes"]
            table[-1].append(judged(megabytes < MOST_MEGABYTES))
    print(f"{markdown(table)}\n\nMedians of five whole processes. On {machine()}.")
    return None


def write(folder: Path) -> None:
    import anndata
    import numpy as np
    import openpyxl

    rng = np.random.default_rng(0)
    lines = [f"{5 * i // ROWS / 2},{x:.5f},{y:.5f}\n" for i, (x, y) in enumerate(rng.normal(size=(ROWS, 2)).tolist())]
    first, second = "time,x,y\n" + "".join(lines[: ROWS // 2]), "".join(lines[ROWS // 2 :])
    (folder / "clean.csv").write_text(first + second)
    (folder / "commas.csv").write_text((first + second).replace(",", ";").replace(".", ","))
    (folder / "gap.csv").write_text(first + second + "2.0,#N/A,1\n")
    (folder / "untidy.csv").write_text(first + "\n# second run\n" + second)

    names = ",".join(["time", *(f"g{j}" for j in range(19_000))])
    genes = np.column_stack([np.arange(500) // 250, rng.normal(size=(500, 19_000))])
    np.savetxt(folder / "genes.csv", genes, "%.2f", ",", header=names, comments="")

    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for row in [("time", "x"), *((i // 1000, x) for i, x in enumerate(rng.normal(size=5000).tolist()))]:
        sheet.append(row)
    sheet["XFD1"] = "note"
    book.save(folder / "far.xlsx")

    ones, obs = np.ones((20_000, 2000), "f4"), {"time": np.arange(20_000) % 2}
    cells = anndata.AnnData(obs=obs, obsm={"X_pca": rng.normal(size=(20_000, 2))}, layers=dict.fromkeys("abc", ones))
    cells.write_h5ad(folder / "layers.h5ad", compression="gzip")


if __name__ == "__main__":
    main()
