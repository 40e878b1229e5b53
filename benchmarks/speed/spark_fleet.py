"""The cost of a key and of a sample on Spark, beside one process. It takes about five minutes."""

import json
import os
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import polars as pl
from pyspark.sql import SparkSession
from streamq.adapters.spark import estimates, run_job
from streamq.adapters.spark.session import session
from streamq.adapters.spark.streaming_run import SETTINGS

from benchmarks.common import table
from streamq.pipeline import Job, ReadOptions, Runner
from streamq.pipeline.protocols import Record
from streamq.pipeline.track import Track
from streamq.simulate import MG1
from tests.spark.support import descendants

# Keys, and samples of each.
SHAPES = [(1_000, 100), (10_000, 100), (1_000, 1_000), (1_000, 5_000)]
STREAM_SHAPES = [(200, 10), (1_000, 10), (200, 2_000)]
JOB = Job(limit=20, probability=1e-4, drain_rates=(1,), window=600)
FILES = 4
LEVELS = MG1(0.7).sample(200_000, 1.0, seed=8)[0]


class Cost(NamedTuple):
    wall: float
    cpu: float


class Counter:
    """A sink that does the work of ``--json`` and keeps nothing."""

    samples = 0

    def write(self, records: Sequence[Record]) -> None:
        json.dumps(records)
        self.samples += sum(record["samples"] for record in records)

    def close(self) -> None:
        pass


def cpu_so_far() -> float:
    """Add up this process, Java, and the Python workers, those that have ended too."""
    ticks = 0
    for pid in (os.getpid(), *descendants(os.getpid())):
        with suppress(OSError):
            fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
            ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def measure(action: Callable[[], object]) -> Cost:
    wall, cpu = time.monotonic(), cpu_so_far()
    action()
    return Cost(time.monotonic() - wall, cpu_so_far() - cpu)


def fleet(keys: int, samples: int, start: int = 0) -> pl.DataFrame:
    """Give each key its own stretch of one long trace, with the rows in time order."""
    step, key = np.divmod(np.arange(keys * samples), keys)
    levels = LEVELS[(start + step + 17 * key) % len(LEVELS)]
    frame = pl.DataFrame({"time": 1.79e9 + start + step, "key": key, "level": levels})
    return frame.with_columns(key="queue-" + pl.col("key").cast(pl.String))


def write_archive(root: Path, keys: int, samples: int) -> Path:
    (folder := root / f"{keys}-{samples}").mkdir()
    for number, part in enumerate(fleet(keys, samples).iter_slices(keys * samples // FILES)):
        part.write_parquet(folder / f"{number}.parquet")
    return folder


def in_one_process(folder: Path) -> None:
    Runner(JOB, folder, sinks=[Counter()]).run()


def on_spark(folder: Path) -> None:
    sink, (keys, samples) = Counter(), map(int, folder.name.split("-"))
    arguments = {"master": "local", "state": None, "to": (), "stop": threading.Event()}
    run_job(JOB, str(folder), ReadOptions(), output=sink, **arguments)
    assert sink.samples == keys * samples


@contextmanager
def pinned_spark(cores: int) -> Iterator[SparkSession]:
    """Keep Java and its workers to as many cores as Spark is told of."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        with patch.dict(os.environ), session(f"local[{cores}]") as spark:
            yield spark
    finally:
        os.sched_setaffinity(0, allowed)


def micro_batch(spark: SparkSession, folder: Path, keys: int, samples: int) -> Cost:
    """Time a micro-batch of JSON messages for keys whose windows are full, with a record each."""

    def send(number: int, rows: pl.DataFrame) -> None:
        rows.select(
            pl.col("key").cast(pl.Binary),
            value=pl.struct("time", "level").struct.json_encode().cast(pl.Binary),
            topic=pl.lit("levels"),
            partition=pl.lit(0, pl.Int32),
            offset=pl.int_range(pl.len()) + (number << 30),
            timestamp=pl.from_epoch(pl.col("time").cast(int)).dt.replace_time_zone("UTC"),
        ).write_parquet(folder / "next")
        (folder / "next").rename(folder / "in" / f"{number}.parquet")

    (folder / "in").mkdir(parents=True)
    send(0, fleet(keys, 600))
    source = str(folder / "in")
    messages = spark.readStream.schema(spark.read.parquet(source).schema).parquet(source)
    writer = estimates(messages, JOB).writeStream.format("noop")
    query = writer.start(checkpointLocation=str(folder / "state"))
    try:
        query.processAllAvailable()
        send(1, fleet(keys, samples, start=600))
        return measure(query.processAllAvailable)
    finally:
        query.stop()


def fit(shapes: Sequence[tuple[int, int]], costs: Sequence[Cost]) -> tuple[list[float], float]:
    """Give the CPU seconds of a job, of a key and of a sample, and the worst relative misfit."""
    design = np.array([[1, keys, keys * samples] for keys, samples in shapes], float)
    scaled = design / np.array([[cost.cpu] for cost in costs])
    weights = np.linalg.lstsq(scaled, np.ones(len(costs)))[0]
    return weights.tolist(), float(np.abs(scaled @ weights - 1).max())


def state_bytes() -> int:
    track = Track(JOB, "queue")
    list(track.feed(np.arange(2000.0), LEVELS[:2000]))
    return len(track.to_bytes())


def run() -> str:
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        warm_up, *folders = (write_archive(root, *shape) for shape in [(200, 1_000), *SHAPES])
        in_one_process(warm_up)
        costs = {"one process": [measure(partial(in_one_process, each)) for each in folders]}
        for cores, name in ((1, "Spark, 1 core"), (2, "Spark, 2 cores")):
            began = time.monotonic()
            with pinned_spark(cores) as spark:
                on_spark(warm_up)
                start_up = time.monotonic() - began
                costs[name] = [measure(partial(on_spark, each)) for each in folders]
                if cores == 2:
                    streamed = stream(spark, root)
    return report(costs, streamed, start_up)


def stream(spark: SparkSession, root: Path) -> list[Cost]:
    for name, value in SETTINGS.items():
        spark.conf.set(name, value)
    spark.conf.set("spark.sql.streaming.noDataMicroBatches.enabled", False)
    shapes = enumerate([(50, 100), *STREAM_SHAPES])
    return [micro_batch(spark, root / f"stream-{n}", *shape) for n, shape in shapes][1:]


def report(costs: dict[str, list[Cost]], streamed: list[Cost], start_up: float) -> str:
    alone, one, two = costs.values()
    runs = [
        [f"{keys:,}", f"{samples:,}", a.wall, b.wall, c.wall, b.cpu / a.cpu, c.cpu / a.cpu]
        for (keys, samples), a, b, c in zip(SHAPES, alone, one, two, strict=True)
    ]
    fits = {name: fit(SHAPES, found) for name, found in costs.items()}
    lines = [
        [name, job, 1e3 * key, 1e6 * sample, f"{misfit:.0%}"]
        for name, ((job, key, sample), misfit) in fits.items()
    ]
    (job, key, sample), _ = fit(STREAM_SHAPES, streamed)
    lines.append(["Spark, 2 cores, one micro-batch", job, 1e3 * key, 1e6 * sample, None])
    _, batch_key, batch_sample = fits["Spark, 2 cores"][0]
    projection = [
        ["Stream, a sample every 10 s, a micro-batch a minute", _cores(key, sample, 10, 60)],
        ["Stream, a sample a second, a micro-batch a minute", _cores(key, sample, 1, 60)],
        ["Stream, a sample a second, a micro-batch in 5 minutes", _cores(key, sample, 1, 300)],
        ["Its state, before compression", f"{state_bytes() / 1e3:,.0f} GB"],
        [
            "Batch, a day of samples 10 s apart",
            f"{1e6 * (batch_key + 8640 * batch_sample) / 3600:,.1f} core-hours",
        ],
    ]
    timings = ["Keys", "Samples a key", *(f"{name}, s" for name in costs)]
    return "\n\n".join(
        [
            "## Spark",
            "`streamq buffer` with a limit, a target and a 10-minute window, from four Parquet "
            "files to each key's final record. Spark is pinned to its cores. Starting it and "
            f"running a first small job, which took {start_up:.0f} s on two, is left out. The "
            "ratios are of processor time, Java's and the workers' included.",
            table([*timings, "CPU, 1 core / one process", "CPU, 2 cores / one process"], runs),
            "Processor time is fitted as a cost for the job, for each key and for each sample; a "
            "small misfit means that it is linear in both. In a micro-batch, a key's state is "
            "loaded, asked for a record and saved, and a sample is a JSON message, read from a "
            "file in place of a broker. That line is solved from three sizes, so has no misfit.",
            table(["Engine", "Job, s", "Key, ms", "Sample, µs", "Worst misfit"], lines),
            "### A million queues: a projection",
            "These are the costs above multiplied out, with no allowance for a network or for "
            "spare capacity. No cluster of this size was run.",
            table(["Work", "Projected need"], projection),
        ]
    )


def _cores(key: float, sample: float, step: float, trigger: float) -> str:
    return f"{1e6 * (key / trigger + sample / step):,.0f} cores"


if __name__ == "__main__":
    print(run())
