"""What the whole command costs on a CSV file, beside ``polars.read_csv``.

It writes about 2.5 GB of temporary files and takes about two minutes.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.common import table
from streamq.simulate import MG1

MILLION = 1_000_000
_COMMAND = "import sys; from streamq.cli import main; sys.exit(main())"
_PEER = "import sys, polars; print(polars.read_csv(sys.argv[1]).height)"
# Linux counts the memory of the process that forked, so a small one starts each measured run.
_LAUNCHER = (
    "import os, sys; child = os.posix_spawn(sys.executable, sys.orig_argv[:1] + sys.argv[1:], "
    "os.environ); _, status, used = os.wait4(child, 0); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss); sys.exit(bool(status))"
)
_STYLES = {
    "clean: epoch seconds and a level": lambda rows: rows,
    "ISO 8601 times": lambda rows: rows.with_columns(
        pl.from_epoch((pl.col("time") * 1000).round().cast(pl.Int64), "ms")
    ),
    "four keys": lambda rows: rows.with_columns(key=pl.format("q{}", pl.int_range(pl.len()) % 4)),
    "rows shuffled": lambda rows: rows.sample(fraction=1, shuffle=True, seed=0),
}


def _write(path: Path, millions: int, style: str) -> None:
    levels, times = MG1(0.8).sample(MILLION / 2, 0.5, seed=1)
    block = pl.DataFrame({"time": times[:MILLION] + 1.79e9, "level": levels[:MILLION].round(4)})
    with path.open("wb") as file:
        for part in range(millions):
            rows = _STYLES[style](block.with_columns(pl.col("time") + part * MILLION / 2))
            rows.write_csv(file, include_header=not part, datetime_format="%FT%T%.3fZ")


def _measure(arguments: list[str], repeats: int) -> tuple[float, float, list[str]]:
    """Give the least processor time, the peak memory in MB, and what was printed."""
    runs = []
    for _ in range(repeats):
        command = [sys.executable, "-c", _LAUNCHER, "-c", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        *printed, usage = done.stdout.splitlines()
        seconds, kilobytes = map(float, usage.split())
        runs.append((seconds, kilobytes * 1024 / 1e6, printed))
    return min(runs)[0], max(run[1] for run in runs), runs[0][2]


def _costs(path: Path, millions: int, style: str) -> tuple[float, float, float]:
    _write(path, millions, style)
    repeats = 2 if millions < 100 else 1
    flags = ["buffer", str(path), "--drain-rate", "1", "--limit", "80", "--json"]
    ours, memory, records = _measure([_COMMAND, *flags], repeats)
    assert sum(json.loads(record)["samples"] for record in records) == millions * MILLION
    return ours, _measure([_PEER, str(path)], repeats)[0], memory


def run() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for place, style in enumerate(_STYLES):
            sizes = (1, 10) if place else (1, 10, 100)
            costs = [_costs(Path(folder, "trace.csv"), size, style) for size in sizes]
            for step in range(1, len(sizes)):
                added = (sizes[step] - sizes[step - 1]) * MILLION
                ours, peer = ((costs[step][i] - costs[step - 1][i]) / added * 1e9 for i in (0, 1))
                target = None if place else "ratio ≤ 2, under 600 MB"
                span = f"{sizes[step - 1]} to {sizes[step]}"
                rows.append([style, span, ours, peer, ours / peer, costs[step][2], target])
    header = ["File", "Million rows", "streamq, ns a row", "polars, ns a row", "Ratio"]
    return (
        "## Reading a CSV file\n\n"
        "`streamq buffer FILE --drain-rate 1 --limit 80 --json` and `polars.read_csv(FILE)` each "
        "run as a process of their own on an M/M/1 backlog. A row's cost is the processor time "
        "that the larger file adds, over all threads. polars leaves ISO times as text and does "
        "not sort. Memory is the command's peak on the larger file.\n\n"
        + table([*header, "Peak MB", "Target"], rows)
    )


if __name__ == "__main__":
    print(run())
