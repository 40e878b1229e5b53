"""``kafka://``: every partition of a topic, merged by event time.

The source joins no group and commits nothing. Its offsets go in the checkpoint with the monitors,
which is what makes each message count once. Only committed transactions are read.
"""

import logging
import threading
import time
from collections.abc import Generator, Mapping
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.errors import OffsetOutOfRangeError

from streamq.errors import UsageError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from ..endpoint import Endpoint
from ..live import HEARTBEAT, Outage, stay_connected
from .cluster import (
    CLUSTER_OPTIONS,
    EARLIEST,
    LATEST,
    Cluster,
    Topic,
    describe_topics,
    offsets_at,
    topic_name,
)
from .messages import Bounded
from .reader import Reader

log = logging.getLogger("streamq.kafka")

# Seconds between looks at the topic's partitions and their ends. A look that fails is also the
# only sign of a dead broker, for which `poll` just returns nothing.
_SURVEY_SECONDS = 0.5
# Seconds by which a producer may write to one partition later than to another.
_DEFAULT_HOLD = 1.0
# The client keeps one fetch for each partition, so these bound its memory.
_BUFFER_BYTES, _LEAST_FETCH, _LARGEST_FETCH = 32 * 2**20, 2**15, 2**20


class TopicSource:
    def __init__(self, url: str, options: ReadOptions) -> None:
        endpoint = Endpoint.parse(url, ("start", "end", "hold", *CLUSTER_OPTIONS))
        self._topic = topic_name(endpoint)
        self._cluster = Cluster(endpoint)
        self._options = options
        self._start = read_place(endpoint, "start") if "start" in endpoint.options else EARLIEST
        self._end = read_place(endpoint, "end") if "end" in endpoint.options else None
        if self._end is not None and (self._end == EARLIEST or 0 <= self._end < self._start):
            raise UsageError("end= must be latest, or a time after start=")
        hold = endpoint.duration("hold")
        self._hold = _DEFAULT_HOLD if hold is None else hold
        self.live = self._end is None
        self.identity = f"kafka:{self._topic}"

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        # Where a finite read stops is fixed by its first connection.
        stops: dict[TopicPartition, int] = {}
        return stay_connected(
            lambda position, stop: self._session(position, stop, stops),
            position,
            self._cluster.name,
            self.live,
        )

    def _session(
        self, position: Any, stop: threading.Event, stops: dict[TopicPartition, int]
    ) -> Generator[Batch | None, None, None]:
        with self._cluster.failures(), self._cluster.connect(KafkaAdminClient) as admin:
            topic = self._describe(admin)
            if topic is None:
                raise Outage("the topic does not exist")
            if self._end is not None and not stops:
                stops.update(_offsets(admin, topic, self._end))
            with self._consumer(topic) as consumer:
                reader = Reader(consumer, topic.id, self._options, self._hold, stops or None)
                reader.resume(self._topic, self._places(admin, topic, position))
                yield from self._read(admin, reader, stop)

    def _read(
        self, admin: Any, reader: Reader, stop: threading.Event
    ) -> Generator[Batch | None, None, None]:
        next_survey, position = 0.0, None
        while not stop.is_set():
            if time.monotonic() >= next_survey:
                topic = self._describe(admin)
                if topic is None or topic.id != reader.topic_id:
                    yield reader.batch(everything=True)
                    raise Outage("the topic was deleted")
                reader.survey(offsets_at(admin, topic.partitions, LATEST))
                next_survey = time.monotonic() + _SURVEY_SECONDS
            try:
                reader.fetch(HEARTBEAT / 2)
            except OffsetOutOfRangeError as error:
                next_survey = 0.0
                if (topic := self._describe(admin)) and topic.id == reader.topic_id:
                    reader.rejoin(offsets_at(admin, error.args[0], EARLIEST))
                continue
            finished = reader.finished
            batch = reader.batch(everything=finished)
            news = len(batch.times) or batch.rejections or position is None
            position = batch.position
            yield batch if news or not batch.lag else None
            if finished:
                return

    def _describe(self, admin: Any) -> Topic | None:
        return describe_topics(admin, [self._topic]).get(self._topic)

    def _places(self, admin: Any, topic: Topic, position: Any) -> Mapping[str, list[int]]:
        """Say where to begin in each partition. One that is left out is read from its start."""
        if position is None:
            offsets = _offsets(admin, topic, self._start)
        elif position["topic_id"] == topic.id:
            return dict(position["partitions"])
        else:
            log.warning(
                "%s: the topic was recreated; reading it from its start", self._cluster.name
            )
            offsets = _offsets(admin, topic, EARLIEST)
        return {str(partition.partition): [offset] for partition, offset in offsets.items()}

    def _consumer(self, topic: Topic) -> Any:
        share = _BUFFER_BYTES // len(topic.partitions)
        return self._cluster.connect(
            KafkaConsumer,
            value_deserializer=Bounded(),
            enable_auto_commit=False,
            auto_offset_reset="none",
            allow_auto_create_topics=False,
            isolation_level="read_committed",
            fetch_max_wait_ms=round(1000 * HEARTBEAT / 2),
            fetch_max_bytes=_BUFFER_BYTES // 4,
            max_partition_fetch_bytes=min(max(share, _LEAST_FETCH), _LARGEST_FETCH),
            metrics_enabled=False,
        )


def read_place(endpoint: Endpoint, name: str) -> int:
    """Read an option as Kafka takes it: `EARLIEST`, `LATEST` or a time in milliseconds."""
    words = {"earliest": EARLIEST, "latest": LATEST, "now": LATEST}
    if endpoint.options[name] in words:
        return words[endpoint.options[name]]
    try:
        return max(0, round(1000 * (endpoint.moment(name) or 0)))
    except UsageError as error:
        raise UsageError(str(error).replace("must be", "must be earliest, latest or", 1)) from None


def _offsets(admin: Any, topic: Topic, place: int) -> dict[TopicPartition, int]:
    """Give each partition's first offset at or after a place, or else its end."""
    ends = offsets_at(admin, topic.partitions, LATEST)
    found = offsets_at(admin, topic.partitions, place)
    return {each: ends[each] if offset < 0 else offset for each, offset in found.items()}
