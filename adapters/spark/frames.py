"""The functions for a Spark application of your own: observations in, estimates out."""

import os
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession

from streamq.errors import UsageError
from streamq.pipeline.job import Job
from streamq.pipeline.protocols import ReadOptions

from . import decoding
from .batch import replay
from .refusals import check_job
from .schema import typed
from .stream import FORGET_AFTER, Streaming


def estimates(
    observations: DataFrame,
    job: Job,
    options: ReadOptions | None = None,
    *,
    forget_after: float = FORGET_AFTER,
) -> DataFrame:
    """Run a monitor for each key, and give the records of ``--json`` as typed columns.

    A batch gives a record each ``job.every``, if that is set, and each key's final record. A
    stream, in append mode, gives one each ``job.every``, or else in each micro-batch in which the
    key had rows.

    Parameters
    ----------
    observations
        Columns as in a file, such as ``time``, ``key`` and ``level``; or the messages of Spark's
        Kafka source, as they come.
    job
        A ``buffer`` or ``service`` job.
    options
        Which columns to read, where their names do not say.
    forget_after
        In a stream, the seconds for which a stale key is kept. It then gets its final record,
        marked ``evicted``, and its state is dropped.
    """
    options = replace(options or ReadOptions(), kind=job.kind)
    check_job(job, options)
    if not forget_after > 0:
        raise UsageError(f"forget_after must be above zero, not {forget_after:g}")
    kafka = decoding.is_kafka(observations)
    decode = decoding.decode_messages if kafka else decoding.decode_table
    name = decoding.name_message if kafka else decoding.name_row
    decoded = decode(observations, options)
    if not observations.isStreaming:
        return typed(replay(decoded, job, name), job)
    return typed(Streaming(job, name, kafka, forget_after=forget_after).apply(decoded), job)


def saved_estimates(spark: SparkSession, checkpoint: str | os.PathLike[str], job: Job) -> DataFrame:
    """Give each key's final record from the checkpoint of a stream of `estimates`.

    The checkpoint is left as it is. `job` may ask other questions than the stream did, such as
    another limit, but what shapes the monitors must be the same.
    """
    check_job(job, ReadOptions())
    streaming = Streaming(job, decoding.name_row, offsets=False)
    return typed(streaming.finals(spark, os.fspath(checkpoint)), job)
