"""The command on a Kafka topic: a streaming query, and then the final records from its state."""

import logging
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming.query import StreamingQuery

from streamq.errors import StreamqError, UsageError
from streamq.pipeline.checkpoint import Checkpoint
from streamq.pipeline.fleet import Fleet
from streamq.pipeline.job import Job, lasting_settings
from streamq.pipeline.plugins import scheme
from streamq.pipeline.protocols import ReadOptions
from streamq.pipeline.track import Audience
from streamq.units import parse_duration

from .decoding import decode_messages, name_message
from .delivery import Delivery
from .session import connector, session
from .stream import FORGET_AFTER, Streaming
from .topic import Topic

log = logging.getLogger("streamq.spark")

SETTINGS = {
    # The default store keeps several versions of every key on Java's heap.
    "spark.sql.streaming.stateStore.providerClass": (
        "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"
    ),
    "spark.sql.streaming.stateStore.rocksdb.changelogCheckpointing.enabled": "true",
    "spark.sql.streaming.minBatchesToRetain": "5",
    # This bounds the states that are in a worker's memory too.
    "spark.sql.execution.arrow.maxRecordsPerBatch": "1000",
}
_EMPTY_BATCHES = "spark.sql.streaming.noDataMicroBatches.enabled"
_FORGET_AFTER, _SOURCE_OPTION = "spark.streamq.forgetAfter", "spark.streamq.source."
# As often as one process writes its checkpoint.
_TRIGGER = "2 seconds"
# Once stopped, a live stream has this long to take in what had already come.
_DRAIN_SECONDS = 30.0


def run_stream(
    job: Job,
    topic: Topic,
    options: ReadOptions,
    master: str,
    state: str | None,
    delivery: Delivery,
    stop: threading.Event,
) -> None:
    with ExitStack() as stack:
        settings = lasting_settings(job) | asdict(options)
        checkpoint = _open_checkpoint(stack, state, job, settings, topic.identity)
        spark = stack.enter_context(session(master, SETTINGS, kafka=True))
        streaming = Streaming(job, name_message, True, topic.live, _forget_after(spark))
        # Time-outs need micro-batches with no rows, but those would keep a stream from ending.
        spark.conf.set(_EMPTY_BATCHES, topic.live)
        lines = streaming.apply(decode_messages(_messages(spark, topic), options))
        writer = _Writer(delivery)
        trigger: dict[str, Any] = (
            {"processingTime": _TRIGGER} if topic.live else {"availableNow": True}
        )
        query = (
            lines.writeStream.foreachBatch(writer.write)
            .trigger(**trigger)
            .start(checkpointLocation=checkpoint)
        )
        log.info("reading %s on Spark", topic.identity)
        writer.wait(query, topic.live, stop)
        if _has_commits(spark, checkpoint):
            delivery.write(streaming.finals(spark, checkpoint))
        delivery.finish(topic.live)


class _Writer:
    """Writes each micro-batch before Spark commits it, so that no checkpoint runs ahead."""

    def __init__(self, delivery: Delivery) -> None:
        self._delivery = delivery
        self._failure: Exception | None = None

    def write(self, lines: DataFrame, batch: int) -> None:
        try:
            self._delivery.write(lines)
        except Exception as error:
            self._failure = error
            raise

    def wait(self, query: StreamingQuery, live: bool, stop: threading.Event) -> None:
        """Return once the query has ended or has been stopped, or raise what made it fail."""
        try:
            while not (query.awaitTermination(1) or stop.is_set()):
                pass
            if live:
                self._drain(query)
            elif query.isActive:
                log.warning("stopped early: the records cover only the rows read so far")
        except Exception as error:
            raise self._failure or error from None
        finally:
            query.stop()

    def _drain(self, query: StreamingQuery) -> None:
        """Wait for a micro-batch that began after now."""
        deadline, now = time.monotonic() + _DRAIN_SECONDS, datetime.now(UTC)
        while not query.awaitTermination(1):
            latest = query.lastProgress
            if latest and datetime.fromisoformat(latest["timestamp"]) >= now:
                return
            if time.monotonic() > deadline:
                log.warning("stopped within a micro-batch: its rows are left for the next run")
                return


def _open_checkpoint(
    stack: ExitStack, state: str | None, job: Job, settings: dict[str, Any], source: str
) -> str:
    """Give the checkpoint's URL. A local one is locked, and must be of this job and topic."""
    if state is None:
        return f"file://{stack.enter_context(tempfile.TemporaryDirectory(prefix='streamq-'))}"
    if scheme(state) != "file":
        return state
    folder = Path(state.removeprefix("file://"))
    if folder.is_file():
        raise UsageError(f"with --spark, --state is a folder, and {state} is a file")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise StreamqError(f"cannot keep state in {state}: {error.strerror}") from None
    guard = stack.enter_context(closing(Checkpoint(folder / "streamq", settings, source)))
    nothing = Fleet(job, Audience(), lambda _: None)
    guard.load(nothing)
    guard.save(nothing, position="in Spark's offsets")
    return f"file://{folder.resolve()}"


def _forget_after(spark: SparkSession) -> float:
    text = spark.conf.get(_FORGET_AFTER, None)
    try:
        return FORGET_AFTER if text is None else parse_duration(text)
    except ValueError as error:
        raise UsageError(f"{_FORGET_AFTER}: {error}") from None


def _messages(spark: SparkSession, topic: Topic) -> DataFrame:
    own = {
        name.removeprefix(_SOURCE_OPTION): value
        for name, value in spark.conf.getAll.items()
        if name.startswith(_SOURCE_OPTION)
    }
    try:
        return spark.readStream.format("kafka").options(**topic.options).options(**own).load()
    except AnalysisException as error:
        if "Failed to find data source" not in str(error):
            raise
        raise StreamqError(
            f"Spark lacks its Kafka connector: add {connector()} to spark.jars.packages"
        ) from None


def _has_commits(spark: SparkSession, checkpoint: str) -> bool:
    try:
        return bool(spark.read.text(f"{checkpoint}/commits").inputFiles())
    except AnalysisException:
        return False
