"""The records' fields as Spark types. They are those of ``--json``, under the same names."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from streamq.pipeline.job import Job

from .lines import Kind

_PARTS = "value double, low double, high double, status string, method string, reason string"
_ESTIMATE = f"struct<{_PARTS}>"
_HEAD = "key string, time double, final boolean, samples long, skipped long"
_CHECKS = "checks array<struct<name string, passed boolean, reason string>>"


def _each(kind: str, names: str) -> str:
    return ", ".join(f"{name} {kind}" for name in names.split())


_BUFFER_ESTIMATES = (
    "load overflow_probability time_to_overflow overflow_within headroom buffer_size "
    "required_drain_rate inferred_drain_rate"
)
_FIELDS = {
    "buffer": [
        _each("double", "level max mean limit probability horizon drain_rate"),
        _each(_ESTIMATE, _BUFFER_ESTIMATES),
        f"phi array<struct<alpha double, {_PARTS}>>",
        _CHECKS,
        "changes array<struct<time double, direction string, before double, after double>>",
    ],
    "service": [
        f"nodes array<struct<node int, {_each(_ESTIMATE, 'mean p50 p90 p99 routing')}>>",
        _CHECKS,
    ],
}


def typed(lines: DataFrame, job: Job) -> DataFrame:
    """Keep the lines that are records, with a column for each field."""
    schema = ", ".join([_HEAD, *_FIELDS[job.command], "evicted boolean"])
    records = lines.where(lines["kind"] >= int(Kind.ROLLING))
    parsed = sql.from_json("text", schema, {"mode": "FAILFAST"}).alias("record")
    return records.select(parsed).select("record.*").fillna({"evicted": False})
