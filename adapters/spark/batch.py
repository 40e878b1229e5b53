"""A finite set of rows: Spark sorts them, on disk if need be, and they stream through the keys.

An executor holds one Arrow batch and one key's monitor at a time, however long the history.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby, pairwise
from operator import itemgetter

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from streamq.pipeline.job import Job
from streamq.pipeline.track import Track

from . import lines, rows
from .keeper import Keeper
from .lines import Line
from .rows import Columns, Namer


def replay(decoded: DataFrame, job: Job, name: Namer) -> DataFrame:
    """Give each key's lines. As in a file's replay, rows of equal time keep their order."""
    # With no number, Spark would merge partitions by their bytes, though the cost is in the keys.
    partitions = int(decoded.sparkSession.conf.get("spark.sql.shuffle.partitions") or 1)
    return (
        decoded.repartition(partitions, "key")
        .sortWithinPartitions("key", "time", "part", "turn")
        .mapInArrow(partial(replay_sorted, job, name), lines.SCHEMA)
    )


def replay_sorted(
    job: Job, name: Namer, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    return lines.to_arrow(_lines(job, name, batches))


def _lines(job: Job, name: Namer, batches: Iterable[pa.RecordBatch]) -> Iterator[Line]:
    for key, runs in groupby(_runs(batches), itemgetter(0)):
        keeper = Keeper(Track(job, key))
        for _, columns, faults in runs:
            if faults.null_count < len(faults):
                bad = faults.is_valid().to_numpy(zero_copy_only=False)
                found = zip(faults.drop_null().to_pylist(), columns["value"][bad], strict=True)
                yield from keeper.refuse([rows.rejection(key, *each) for each in found])
                columns = rows.pick(columns, ~bad)
            yield from keeper.feed(columns, name)
        yield from keeper.finish()


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[str, Columns, pa.Array]]:
    """Cut the batches wherever the key changes."""
    for batch in batches:
        columns = {name: batch[name].to_numpy(zero_copy_only=False) for name in rows.NUMBERS}
        runs = pc.run_end_encode(batch["key"])
        bounds = pairwise([0, *runs.run_ends.to_pylist()])
        for key, (start, end) in zip(runs.values.to_pylist(), bounds, strict=True):
            yield key, rows.pick(columns, slice(start, end)), batch["fault"][start:end]
