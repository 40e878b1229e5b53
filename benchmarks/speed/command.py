"""What the command costs to start, and what the pipeline adds to each row."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Generator
from typing import Any

import numpy as np

from benchmarks.common import ROOT, cpu_seconds, table
from streamq import BufferMonitor
from streamq.pipeline import Batch, Job, Runner
from streamq.simulate import MG1

BATCH_ROWS = 250_000
SIZES = (2_000_000, 20_000_000)
REPLAY = "buffer examples/tbf_backlog.csv.gz --drain-rate 125kB --limit 20kB --probability 1e-5"


class Repeated:
    """One stretch of a trace again and again, with time going on."""

    def __init__(self, rows: int) -> None:
        self._count = rows // BATCH_ROWS
        self._levels = MG1(load=0.7).sample(BATCH_ROWS + 1, 1.0, seed=3)[0][:BATCH_ROWS]

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        times = np.arange(BATCH_ROWS, dtype=float)
        for number in range(self._count):
            yield Batch(times + number * BATCH_ROWS, self._levels)


def _process_seconds(bytecode: str, *arguments: str) -> float:
    """Give the least processor time of several runs of Python, which fill the caches too."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPYCACHEPREFIX": bytecode}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    times = []
    for _ in range(6):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=ROOT, env=environment, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        times.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return min(times)


def _row_costs(rows: int) -> list[object]:
    source = Repeated(rows)

    def bare() -> None:
        monitor = BufferMonitor(drain_rate=1)
        for batch in source.batches(None):
            monitor.update_many(batch.values, batch.times)
        monitor.load()

    alone = cpu_seconds(bare) / rows * 1e9
    whole = cpu_seconds(lambda: Runner(Job(drain_rates=(1,)), source).run()) / rows * 1e9
    return [f"{rows:,}", alone, whole, whole / alone]


def run() -> str:
    with tempfile.TemporaryDirectory() as bytecode:
        imports = _process_seconds(bytecode, "-c", "import numpy, numba, polars")
        helping = _process_seconds(bytecode, "-m", "streamq", "--help")
        replay = _process_seconds(bytecode, "-m", "streamq", *REPLAY.split())
    starts = [
        ["import numpy, numba, polars", imports, 1.0, None],
        ["`streamq --help`", helping, helping / imports, None],
        ["a replay of 12,000 rows", replay, replay / imports, "≤ 2"],
    ]
    header = ["Rows", "`update_many` alone (ns a row)", "Through the runner", "Ratio"]
    return "\n\n".join(
        [
            "## Start-up and the runner",
            "Processor time of a whole process, the least of six runs, with warm caches.",
            table(["Process", "Seconds", "Ratio", "Target"], starts),
            "One key's rows, in order and already in memory. The runner checks and orders them.",
            table(header, [_row_costs(rows) for rows in SIZES]),
        ]
    )


if __name__ == "__main__":
    print(run())
