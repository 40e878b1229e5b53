"""``--to kafka://``: each record as one JSON message, keyed by its queue."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from kafka import KafkaProducer
from kafka.errors import KafkaError

from streamq.errors import StreamqError
from streamq.pipeline.protocols import Record

from ..endpoint import Endpoint
from ..live import Outage
from .cluster import CLUSTER_OPTIONS, Cluster, topic_name

# A write is retried for this many time-outs (30 s by default), which outlasts a change of leader.
_DELIVERY_TIMEOUTS = 3


class TopicSink:
    """A write returns once every replica in sync has the records, so no checkpoint runs ahead."""

    def __init__(self, url: str) -> None:
        endpoint = Endpoint.parse(url, CLUSTER_OPTIONS)
        self._topic = topic_name(endpoint)
        self._cluster = Cluster(endpoint)
        self._patience = _DELIVERY_TIMEOUTS * self._cluster.timeout
        with self._failures():
            self._producer = self._cluster.connect(
                KafkaProducer,
                acks="all",
                linger_ms=5,
                delivery_timeout_ms=round(1000 * self._patience),
                max_block_ms=round(1000 * self._cluster.timeout),
                # A new partition may refuse a first request, and then take a second ahead of it.
                max_in_flight_requests_per_connection=1,
                metrics_enabled=False,
            )
        try:
            with self._failures(f"the topic {self._topic} is missing or cannot be reached: "):
                self._producer.partitions_for(self._topic)
        except StreamqError:
            self.close()
            raise

    def write(self, records: Sequence[Record]) -> None:
        with self._failures(f"records were not delivered in {self._patience:g} s: "):
            deliveries = [
                self._producer.send(
                    self._topic,
                    key=str(record["key"]).encode(errors="replace"),
                    value=json.dumps(record, allow_nan=False).encode(),
                )
                for record in records
            ]
            self._producer.flush(self._patience)
            for delivery in deliveries:
                delivery.get(self._cluster.timeout)

    def close(self) -> None:
        # Whatever is still queued belongs to a write that has already failed.
        with suppress(KafkaError):
            self._producer.close(timeout=0)

    @contextmanager
    def _failures(self, what: str = "") -> Iterator[None]:
        try:
            with self._cluster.failures():
                yield
        except Outage as outage:
            raise StreamqError(f"cannot write to {self._cluster.name}: {what}{outage}") from None
