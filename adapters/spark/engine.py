"""``--spark MASTER``: the entry point, which imports pyspark only once the job is known to fit."""

import os
import threading
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, closing

from streamq.pipeline import plugins
from streamq.pipeline.job import Job
from streamq.pipeline.places import check_apart
from streamq.pipeline.protocols import ReadOptions, Sink

from .refusals import check_job, check_places
from .requirements import require_java, require_pyspark


def run_job(
    job: Job,
    source: str,
    options: ReadOptions,
    *,
    master: str,
    state: str | os.PathLike[str] | None,
    to: Sequence[str],
    output: Sink,
    stop: threading.Event,
) -> None:
    """Run a job as the command does, with its records in `output` and the sinks that `to` names.

    Files are one batch job. A Kafka topic is a stream, which runs until `stop` is set.
    """
    state = None if state is None else os.fspath(state)
    check_job(job, options)
    check_places(source, master, state)
    check_apart(source, to, [state])
    require_pyspark()
    require_java()

    from .delivery import Delivery

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        # Only columns of numbers and text pass through pandas here.
        warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")

        def open_sinks() -> Delivery:
            sinks = [stack.enter_context(closing(plugins.open_sink(url))) for url in to]
            return Delivery(job, [output, *sinks])

        if plugins.scheme(source) == "kafka":
            from .streaming_run import run_stream
            from .topic import Topic

            topic = Topic(source)
            topic.check()
            run_stream(job, topic, options, master, state, open_sinks(), stop)
        else:
            from .archive import open_archive
            from .batch_run import run_batch

            run_batch(job, open_archive(source, options), master, open_sinks(), stop)
