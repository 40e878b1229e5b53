"""One connection's progress through a topic: fetch, decode, merge, and say where it stands."""

import logging
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from kafka import TopicPartition

from streamq.pipeline.batch import Batch, Rejection
from streamq.pipeline.protocols import ReadOptions

from ..formats import MessageDecoder
from .merge import Lane, release, to_columns, to_rows
from .messages import Messages, Poller

log = logging.getLogger("streamq.kafka")

# Rows that may wait for their turn, at about 50 bytes each. A partition with more than its share
# is not fetched from, though it always gets the least share.
_HELD_ROWS, _LEAST_SHARE = 500_000, 1000


class Reader:
    """`stops` gives, for a finite read, the offset at which each partition ends."""

    def __init__(
        self,
        consumer: Any,
        topic_id: str | None,
        options: ReadOptions,
        hold: float,
        stops: Mapping[TopicPartition, int] | None,
    ) -> None:
        self.topic_id = topic_id
        self._consumer, self._hold, self._stops = consumer, hold, stops
        self._poller, self._decoder = Poller(consumer), MessageDecoder(options)
        self._events = options.kind in ("events", "counters")
        self._lanes: dict[TopicPartition, Lane] = {}
        self._surveys: deque[tuple[float, Mapping[TopicPartition, int]]] = deque()
        self._rejections: list[Rejection] = []
        self._read_rows = 0

    def resume(self, topic: str, places: Mapping[str, Sequence[int]]) -> None:
        """Begin at the ``partitions`` of a position."""
        self._add({TopicPartition(topic, int(n)): Lane(*place) for n, place in places.items()})

    def survey(self, ends: Mapping[TopicPartition, int]) -> None:
        """Take note of the topic's partitions and where each ends."""
        ends = self._stops or ends
        if new := ends.keys() - self._lanes.keys():
            log.info("reading %d new partitions", len(new))
            self._add({partition: Lane(0) for partition in new})
        now = time.monotonic()
        self._surveys.append((now, ends))
        settled = self._stops or {}
        while self._surveys and self._surveys[0][0] <= now - self._hold:
            settled = self._surveys.popleft()[1]
        for partition, lane in self._lanes.items():
            lane.end = ends.get(partition, lane.end)
            lane.settled = settled.get(partition, lane.settled)

    def fetch(self, timeout: float) -> None:
        """Read what has come into the lanes."""
        self._throttle()
        found: dict[TopicPartition, Messages] = {}
        try:
            self._poller.fill(found, timeout)
        finally:
            for partition, lane in self._lanes.items():
                if partition in found:
                    self._advance(partition, found[partition], found[partition].offsets[-1] + 1)
                elif lane.read < lane.end:
                    # The position also passes transactions' markers, which come as no message.
                    self._advance(partition, Messages(), self._consumer.position(partition, 0) or 0)

    def rejoin(self, firsts: Mapping[TopicPartition, int]) -> None:
        """Move partitions that no longer have the offset wanted, given where each now begins."""
        for partition, first in firsts.items():
            lane, where = self._lanes[partition], f"partition {partition.partition}"
            if lane.read < first:
                reason = f"offsets {lane.read} to {first - 1} were deleted before they were read"
                if first > max(lane.read, lane.counted):
                    lost = first - max(lane.read, lane.counted)
                    self._rejections.append(Rejection(where, reason, count=lost))
                lane.read = first
            else:
                log.warning("%s was cut back from offset %d to %d", where, lane.read, lane.end)
                lane.cut_back(lane.end)
            self._consumer.seek(partition, lane.read)

    @property
    def finished(self) -> bool:
        lanes = self._lanes.values()
        return self._stops is not None and all(lane.read >= lane.end for lane in lanes)

    def batch(self, everything: bool) -> Batch:
        """Give the rows whose turn has come, or all that are held."""
        lanes = list(self._lanes.values())
        rows = release(lanes, everything or len(lanes) == 1)
        places = {str(each.partition): lane.position() for each, lane in self._lanes.items()}
        left = sum(
            max(0, max(lane.end, lane.read) - place[0])
            for lane, place in zip(lanes, places.values(), strict=True)
        )
        self._read_rows += len(rows)
        rejections, self._rejections = self._rejections, []
        return Batch(
            **to_columns(rows, self._events),
            origin="offset ",
            rejections=rejections,
            position={"topic_id": self.topic_id, "partitions": places},
            lag=left,
            progress=self._read_rows / max(1, self._read_rows + left) if self._stops else None,
        )

    def _add(self, lanes: Mapping[TopicPartition, Lane]) -> None:
        self._lanes = dict(sorted({**self._lanes, **lanes}.items()))
        self._consumer.assign(list(self._lanes))
        for partition, lane in self._lanes.items():
            self._consumer.seek(partition, lane.read)

    def _advance(self, partition: TopicPartition, messages: Messages, reached: int) -> None:
        lane = self._lanes[partition]
        reached = max(lane.read, reached if self._stops is None else min(reached, lane.end))
        self._decode(partition, messages.between(0, min(lane.counted, reached)))
        self._rejections += self._decode(partition, messages.between(lane.counted, reached))
        lane.read = reached

    def _decode(self, partition: TopicPartition, messages: Messages) -> Sequence[Rejection]:
        if not messages.offsets:
            return ()
        times, origin = (
            np.array(messages.stamps) / 1000,
            f"partition {partition.partition}, offset ",
        )
        batch = self._decoder.decode(
            messages.values, messages.keys, times, messages.offsets, origin
        )
        self._lanes[partition].add(to_rows(batch))
        return batch.rejections

    def _throttle(self) -> None:
        share = max(_LEAST_SHARE, _HELD_ROWS // len(self._lanes))
        full = {
            partition
            for partition, lane in self._lanes.items()
            if len(lane.rows) > share or (self._stops is not None and lane.read >= lane.end)
        }
        paused = self._consumer.paused()
        self._consumer.pause(*(full - paused))
        self._consumer.resume(*(paused - full))
