"""The command on files: one batch job."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark.sql import SparkSession

from streamq.errors import StreamqError
from streamq.pipeline.job import Job

from .archive import Files, Tables
from .batch import replay
from .delivery import Delivery
from .session import session

log = logging.getLogger("streamq.read")

_POLL_SECONDS = 0.25


def run_batch(
    job: Job, archive: Files | Tables, master: str, delivery: Delivery, stop: threading.Event
) -> None:
    with session(master) as spark, _cancelled_by(stop, spark):
        delivery.write(replay(archive.decode(spark), job, archive.name))
    for caution in archive.cautions():
        log.warning("%s", caution)
    if not delivery.keys:
        raise StreamqError("no row could be used")
    delivery.finish(live=False)


@contextmanager
def _cancelled_by(stop: threading.Event, spark: SparkSession) -> Iterator[None]:
    """The main thread waits inside Java, so another must end its jobs."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_POLL_SECONDS):
            if stop.is_set():
                with suppress(Exception):
                    spark.sparkContext.cancelAllJobs()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except Exception:
        if stop.is_set():
            raise StreamqError("interrupted, before the last records were written") from None
        raise
    finally:
        done.set()
