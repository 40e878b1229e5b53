"""Ten thousand live queues on one core. It takes about fifteen minutes."""

import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import table
from streamq import BufferMonitor
from streamq.pipeline import Batch, Job, Runner
from streamq.simulate import MG1

KEYS, FEW_KEYS = 10_000, 100
LENGTHS = (1_200, 12_000)
HISTORIES = (*LENGTHS, 120_000, 1_200_000)
LIVE_SECONDS = 120
SETTINGS: dict[str, Any] = {"limit": 40, "probability": 1e-5, "drain_rates": (1,)}


class Queues:
    """Different stretches of one long M/G/1 trace, each sampled once a second."""

    def __init__(self, keys: int, seconds: range, *, live: bool = False, whole: bool = False):
        self.live, self._whole, self._seconds = live, whole, seconds
        self._names = [f"queue-{number}" for number in range(keys)]
        self._starts = 97 * np.arange(keys)
        self._levels = MG1(load=0.7).sample(97 * keys + seconds.stop + 1, 1.0, seed=11)[0]
        self.cpu = self.wall = self.lag = 0.0

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        if self._whole:
            times = np.array(self._seconds, float)
            for name, start in zip(self._names, self._starts, strict=True):
                yield Batch(times, self._levels[start + times.astype(int)], [name])
            return
        index = np.arange(len(self._names))
        began, cpu = time.monotonic(), time.process_time()
        for count, second in enumerate(self._seconds):
            while self.live and (early := began + count - time.monotonic()) > 0:
                time.sleep(min(early, 0.25))
                yield Batch(np.empty(0), np.empty(0))
            self.lag = max(self.lag, time.monotonic() - began - count)
            levels = self._levels[self._starts + second]
            yield Batch(np.full(len(index), float(second)), levels, self._names, index)
        self.cpu, self.wall = time.process_time() - cpu, time.monotonic() - began


class Tally:
    """A sink that counts the rolling records."""

    count = 0

    def write(self, records: Sequence[dict[str, Any]]) -> None:
        self.count += sum(not record["final"] for record in records)

    def close(self) -> None:
        pass


def build_history(length: int, folder: Path) -> None:
    Runner(Job(drain_rates=(1,)), Queues(KEYS, range(length), whole=True), state=folder / "s").run()


def go_live(length: int, folder: Path) -> list[object]:
    source, tally = Queues(KEYS, range(length, length + LIVE_SECONDS), live=True), Tally()
    sinks: list[Any] = [tally, folder / "records.jsonl"]
    Runner(Job(every=60, **SETTINGS), source, sinks=sinks, state=folder / "s").run()
    size = (folder / "s").stat().st_size / 1e6
    return [f"{length:,}", f"{tally.count:,}", source.cpu / LIVE_SECONDS, source.lag, _peak(), size]


def run_throughout(length: int, folder: Path) -> list[object]:
    source, tally = Queues(FEW_KEYS, range(length)), Tally()
    Runner(Job(every=60, **SETTINGS), source, sinks=[tally], state=folder / "few").run()
    return [f"{length:,}", f"{tally.count:,}", _peak()]


def _state_sizes(window: float | None) -> list[object]:
    """Give the KB that one key's monitor saves after each of the histories."""
    levels, times = MG1(load=0.7).sample(HISTORIES[-1], 1.0, seed=11)
    sizes: list[object] = []
    for length in HISTORIES:
        monitor = BufferMonitor(1, window)
        monitor.update_many(levels[:length], times[:length])
        sizes.append(len(monitor.to_bytes()) / 1e3)
    return sizes


def _peak() -> float:
    """Give this process's peak memory in MB. Unlike `getrusage`, it leaves out the parent's."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _apart(step: Callable[[int, Path], Any], length: int, folder: str) -> Any:
    """Take a step in a new process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(step, length, Path(folder)).result()


def run() -> str:
    live, throughout = [], []
    for length in LENGTHS:
        with tempfile.TemporaryDirectory() as folder:
            _apart(build_history, length, folder)
            live.append(_apart(go_live, length, folder))
            throughout.append(_apart(run_throughout, length, folder))
    header = ["History (s)", "Records", "Cores used (target < 1)", "Longest lag (s)"]
    header += ["Peak memory, MB (target < 3,000)", "Checkpoint (MB)"]
    return "\n\n".join(
        [
            "## Many queues",
            f"{KEYS:,} interleaved keys send a sample a second for {LIVE_SECONDS} s of real time, "
            "after a history that is loaded from a checkpoint. Each key gives a record with "
            "capacity answers every 60 s to a JSON Lines file, and checkpoints are on. All records "
            "fall due in the same second, which causes the lag.",
            table(header, live),
            f"The same job on {FEW_KEYS} keys from start to end in one process, to show a leak:",
            table(["Length (s)", "Records", "Peak memory (MB)"], throughout),
            "A key's state, in KB, grows until its histograms have filled, and then stays level:",
            table(
                ["Window", *(f"{length:,} s" for length in HISTORIES)],
                [["none", *_state_sizes(None)], ["10 min", *_state_sizes(600)]],
            ),
        ]
    )


if __name__ == "__main__":
    print(run())
