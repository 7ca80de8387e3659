"""Do programs that follow a released manual still work? Runs each release's examples against this checkout's code.

    python benchmarks/released_manuals.py [PAGE...] [--data FOLDER]

The pages and their example files are taken from git. Each page runs in a process and a folder of its own. Blocks that a
manual marks as not to be tested are left out. A page that passed is recorded in --out, and a later run skips it.
The exit status is 1 if an example failed, or could not run for want of the measured data.
"""

import argparse
import fnmatch
import json
import os
import shutil
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path
from time import perf_counter

import manual_examples

ROOT = Path(__file__).resolve().parents[1]
RELEASES = ("42bb601", "0effe0e")


def git(*words: str) -> bytes:
    return subprocess.check_output(["git", "-C", ROOT, *words])


def unpack_manual(release: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    archive = git("archive", release, "README.md", "docs", "examples")
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def failures_of(page: Path, data: Path | None) -> list[str]:
    """Run a page's examples in the working directory, going on after a failure."""
    failures, namespace = [], {"__name__": "__main__"}
    for example in manual_examples.examples(page):
        if example.marker == "measured":
            if data is None:
                return [*failures, "The rest of the page needs the measured data sets: give their folder as --data."]
            manual_examples.link_measured_data(data)
        try:
            manual_examples.run(example, namespace)
        except (Exception, SystemExit) as error:
            traceback.print_exc()
            failures.append(f"{example.code.strip()}\n{error!r}" if example.language == "python" else str(error))
    return failures


def run_apart(page: Path, manual: Path, data: Path | None, log: Path) -> list[str]:
    """Run a page in a new process, whose output goes to the log. Returns its failures."""
    environment = os.environ | {
        "PYTHONPATH": str(ROOT / "src"),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    with tempfile.TemporaryDirectory() as folder, log.open("w") as output:
        shutil.copytree(manual / "examples", Path(folder, "examples"))
        answer = Path(folder, ".failures.json")
        command = [sys.executable, Path(__file__).resolve(), "--run", page, answer]
        if data:
            command += ["--data", data.resolve()]
        status = subprocess.run(command, cwd=folder, env=environment, stdout=output, stderr=output).returncode
        return [f"The process ended with status {status}."] if status else json.loads(answer.read_text())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", metavar="PAGE", default=["*"], help="such as '42bb601/*' or '*/api.md'")
    parser.add_argument("--data", type=Path, default=os.environ.get("FOKKERFIT_DATA"), help="the measured data sets")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/released-manuals"))
    parser.add_argument("--again", action="store_true", help="also run the pages that have passed")
    parser.add_argument("--run", nargs=2, type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.run:
        page, answer = options.run
        answer.write_text(json.dumps(failures_of(page, options.data)))
        return 0

    out, chosen = options.out.resolve(), []
    for release in RELEASES:
        unpack_manual(release, out / release)
        for page in manual_examples.pages(out / release):
            if any(fnmatch.fnmatch(str(page.relative_to(out)), pattern) for pattern in options.pages):
                chosen.append((out / release, page))
    if not chosen:
        parser.error("no page with examples has such a name")

    commit, failed = git("describe", "--always", "--dirty").decode().strip(), 0
    for manual, page in chosen:
        name, record, log = page.relative_to(out), page.with_suffix(".passed"), page.with_suffix(".log")
        if options.again or not record.exists():
            record.unlink(missing_ok=True)
            began = perf_counter()
            failures = run_apart(page, manual, options.data, log)
            if failures:
                failed += 1
                print(f"{name}: FAILED, see {log}", *failures, sep="\n    ", flush=True)
                continue
            record.write_text(f"passed at {commit} in {perf_counter() - began:.0f} s")
        print(f"{name}: {record.read_text()}", flush=True)
    print(f"{len(chosen) - failed} of {len(chosen)} pages passed.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
