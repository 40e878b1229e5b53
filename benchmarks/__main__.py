"""Run the measurements, each in its own process, and gather them into a page of the manual."""

import argparse
import os
import pkgutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from benchmarks.common import ROOT
from benchmarks.pages import PAGES, Page

# The section goes through a file, so that nothing else that a measurement prints can get into it.
_CHILD = (
    "import importlib, pathlib, sys; "
    "pathlib.Path(sys.argv[2]).write_text(importlib.import_module(sys.argv[1]).run(), 'utf-8')"
)
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class MeasurementError(Exception):
    """A measurement gave no section."""


def measure(module: str) -> str:
    """Give the Markdown that the module's `run` returns."""
    start = time.monotonic()
    print(f"{module} ...", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "section.md")
        command = [sys.executable, "-c", _CHILD, module, str(path)]
        environment = _ONE_THREAD | {"MPLBACKEND": "Agg"} | os.environ
        if status := subprocess.run(command, cwd=ROOT, env=environment).returncode:
            raise MeasurementError(f"{module} ended with status {status}")
        section = path.read_text("utf-8").strip()
    if not section.startswith("## "):
        raise MeasurementError(f"{module} must return a section that starts with '## '")
    print(f"{module} took {time.monotonic() - start:.0f} s", flush=True)
    return section


def regenerate(page: Page, package: str, names: list[str], wanted: list[str], jobs: int) -> int:
    """Measure what is wanted, save each section as it comes, and count the failures."""
    failures = []
    pool = ThreadPoolExecutor(jobs)
    try:
        running = {pool.submit(measure, f"{package}.{name}"): name for name in wanted}
        for done in as_completed(running):
            try:
                page.save(running[done], done.result(), names)
            except MeasurementError as error:
                failures.append(running[done])
                print(f"FAILED: {error}", file=sys.stderr, flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    if failures:
        print(f"FAILED, so not renewed in {page.path.name}:", *failures, file=sys.stderr)
    return len(failures)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("folder", choices=PAGES)
    parser.add_argument("only", nargs="*", help="the modules to run; other sections are kept")
    parser.add_argument("--jobs", type=int, default=1, help="how many to run at a time")
    arguments = parser.parse_args()
    page = PAGES[arguments.folder]
    modules = pkgutil.iter_modules([str(ROOT / "benchmarks" / arguments.folder)])
    names = page.in_order([each.name for each in modules if not each.name.startswith("_")])
    if unknown := set(arguments.only) - set(names):
        parser.error(f"no measurement {', '.join(sorted(unknown))}: choose from {' '.join(names)}")
    package, wanted = f"benchmarks.{arguments.folder}", list(dict.fromkeys(arguments.only)) or names
    return int(regenerate(page, package, names, wanted, arguments.jobs) > 0)


if __name__ == "__main__":
    sys.exit(main())
