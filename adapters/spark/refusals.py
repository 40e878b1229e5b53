"""The options that cannot work on Spark, each refused by name before Spark starts."""

import re

from streamq.errors import UsageError
from streamq.pipeline.job import MAX_KEYS, Job
from streamq.pipeline.plugins import scheme
from streamq.pipeline.protocols import ReadOptions

# What Spark's own readers reach, given the connector.
FILE_SYSTEMS = ("hdfs", "viewfs", "webhdfs", "s3", "s3a", "gs", "abfs", "abfss", "wasbs", "dbfs")
_MASTER = re.compile(
    r"local(\[(\*|[1-9]\d*)(, *\d+)?\])?|local-cluster\[ *\d+ *, *\d+ *, *\d+ *\]"
    r"|yarn|(spark|k8s)://\S+"
)


def refused(option: str, reason: str) -> UsageError:
    return UsageError(f"{option} cannot be used with --spark: {reason}")


def check_job(job: Job, options: ReadOptions) -> None:
    if job.command == "admit":
        raise refused("admit", "a share must follow its samples faster than a micro-batch can")
    if job.max_keys != MAX_KEYS:
        raise refused("--max-keys", "Spark keeps every key until it has long been silent")
    if options.follow:
        raise refused("--follow", "Spark cannot tail a file; stream from kafka:// instead")


def check_places(source: object, master: str, state: str | None) -> None:
    if not _MASTER.fullmatch(master):
        raise UsageError(
            f"--spark takes local[CORES], spark://HOST:PORT, yarn or k8s://URL, not {master!r}"
        )
    if not isinstance(source, str) or source == "-":
        raise refused("standard input", "give files or kafka://")
    kind = scheme(source)
    if kind not in ("file", "kafka", *FILE_SYSTEMS):
        raise refused(f"{kind}://", "give files or kafka://")
    if kind != "kafka" and state is not None:
        raise refused("--state", "files are one batch job there; only kafka:// has a checkpoint")
    if kind == "kafka" and state is None and not master.startswith("local"):
        raise UsageError("a stream on a cluster needs --state, a folder that every node can reach")
