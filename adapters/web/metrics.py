"""Records as Prometheus series, built at each scrape. An unknown value is absent, never 0."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamq.estimate import Status
from streamq.pipeline.wording import Answer

from .board import Latest

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# Long enough for an alert on a silent queue to be seen, before its series go.
STALE_SECONDS = 3600.0


class _Gauge(NamedTuple):
    stem: str
    unit: str
    meaning: str


_SERVICE_TIME = _Gauge("service_time", "_seconds", "Percentile of the time at a node")
_ESTIMATES = {
    "load": _Gauge("load", "_ratio", "Offered work over drain capacity"),
    "overflow_probability": _Gauge(
        "overflow_probability", "", "Long-run share of time at or above the limit"
    ),
    "time_to_overflow": _Gauge("time_to_overflow", "_seconds", "Mean wait to reach the limit"),
    "headroom": _Gauge("headroom", "_ratio", "Factor by which arrivals may grow; below 1, shed"),
}
_NODE_ESTIMATES = {
    "mean": _Gauge("service_time_mean", "_seconds", "Mean time at a node"),
    "p50": _SERVICE_TIME,
    "p90": _SERVICE_TIME,
    "p99": _SERVICE_TIME,
    "routing": _Gauge("routing", "_ratio", "Share that moves on to the next node"),
}
_PLAIN = {
    "level": ("backlog", "The last level seen, in the source's unit"),
    "offered_load": ("offered_load_ratio", "Work offered before admission, over drain capacity"),
}
# Settings and decisions, which still hold when the source is silent.
_STANDING = {
    "limit": ("backlog_limit", "The level that counts as an overflow"),
    "probability": ("target_probability", "The overflow probability to stay under"),
    "fraction": ("admission_ratio", "Share of the offered work to admit"),
}
_HEALTH = {
    "used": (CounterMetricFamily, "rows_used", "Rows given to a monitor"),
    "skipped": (CounterMetricFamily, "rows_skipped", "Rows that could not be used"),
    "late": (CounterMetricFamily, "rows_late", "Rows that came too far out of order"),
    "evicted": (CounterMetricFamily, "evictions", "Queues dropped to stay within the cap"),
    "lag": (GaugeMetricFamily, "source_lag", "Records, or bytes of a file, still to be read"),
    "checkpoint_age": (GaugeMetricFamily, "checkpoint_age_seconds", "Time since state was saved"),
}


class _Families:
    """A collector of the families that have at least one sample."""

    def __init__(self) -> None:
        self.families: dict[str, Metric] = {}

    def collect(self) -> Iterable[Metric]:
        return self.families.values()

    def add(self, name: str, meaning: str, labels: dict[str, str], value: float | None) -> None:
        if value is not None:
            if name not in self.families:
                self.families[name] = Metric(f"streamq_{name}", f"{meaning}.", "gauge")
            family = self.families[name]
            family.add_sample(family.name, labels, value)

    def estimate(self, field: str, gauge: _Gauge, labels: dict[str, str], answer: Answer) -> None:
        state = {**labels, "estimate": field, "status": str(answer["status"])}
        self.add("estimate_status", "1 for the status that an estimate has now", state, 1)
        if gauge is _SERVICE_TIME:
            labels = {**labels, "percentile": field.removeprefix("p")}
        self.add(gauge.stem + gauge.unit, gauge.meaning, labels, answer["value"])
        name, meaning = f"{gauge.stem}_bound{gauge.unit}", f"{gauge.meaning}: the interval's ends"
        for end in ("low", "high"):
            self.add(name, meaning, {**labels, "bound": end}, answer[end])


def queue_metrics(queues: Sequence[Latest], now: float) -> bytes:
    """Give every queue's series. A stale queue loses its estimates at once, and the rest later."""
    found = _Families()
    counts = Counter(queue.status for queue in queues)
    for status in Status:
        found.add("queues", "Queues with each status", {"status": str(status)}, counts[status])
    for name, record, status, received in queues:
        if status == Status.STALE and now - received > STALE_SECONDS:
            continue
        key = {"key": name}
        found.add("status", "1 for a queue's gravest status", {**key, "status": str(status)}, 1)
        for field, words in (_STANDING if status == Status.STALE else _STANDING | _PLAIN).items():
            found.add(*words, key, record.get(field))
        if status == Status.STALE:
            continue
        for field, gauge in _ESTIMATES.items():
            if record.get(field):
                found.estimate(field, gauge, key, record[field])
        for node in record.get("nodes", ()):
            for field, gauge in _NODE_ESTIMATES.items():
                if node.get(field):
                    found.estimate(field, gauge, {**key, "node": str(node["node"])}, node[field])
    return generate_latest(found)


def health_metrics(health: Mapping[str, float | None]) -> bytes:
    found = _Families()
    for field, (family, name, meaning) in _HEALTH.items():
        if health.get(field) is not None:
            found.families[name] = family(f"streamq_{name}", f"{meaning}.", health[field])
    return generate_latest(found)
