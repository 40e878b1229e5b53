"""``kafka-lag://``: a consumer group's lag, polled, as the backlog.

A sum that left out a partition would look like a healthy queue. So a key with any partition of
unknown lag gets no sample: the poll is counted as skipped, with the reason.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import CoordinatorLoadInProgressError, CoordinatorNotAvailableError

from streamq.errors import UsageError
from streamq.pipeline.batch import Batch, Rejection
from streamq.pipeline.protocols import ReadOptions

from ..endpoint import Endpoint
from ..live import no_rows, stay_connected
from .cluster import CLUSTER_OPTIONS, EARLIEST, LATEST, Cluster, describe_topics, offsets_at

log = logging.getLogger("streamq.kafka")

# Consumers commit every 5 s by default, and between commits the lag shows only arrivals.
_DEFAULT_STEP = 5.0
# A commit can pass the end by the few records that a new leader lacks. One that passes it by more
# than this many, and by more than this share, was made on an earlier topic of the same name.
_OVERSHOOT_RECORDS, _OVERSHOOT_SHARE = 10, 0.1


def partition_lag(first: int, end: int, committed: int | None) -> int | str:
    """Give the number of offsets that the group has yet to read, or why that is unknown."""
    if committed is None or committed < 0:
        return 0 if first == end else "has no committed offset"
    if committed - end > max(_OVERSHOOT_RECORDS, _OVERSHOOT_SHARE * end):
        return "has a committed offset far past its end, as when a topic is recreated"
    return max(0, end - max(committed, first))


class LagSource:
    """Reads offsets only: it joins no group and commits nothing."""

    live = True

    def __init__(self, url: str, options: ReadOptions) -> None:
        endpoint = Endpoint.parse(url, ("step", "by", "topic", *CLUSTER_OPTIONS))
        self._group = endpoint.path.removeprefix("/")
        if not self._group:
            raise UsageError("expected kafka-lag://HOST:PORT/GROUP")
        if options.kind != "levels":
            raise UsageError(f"kafka-lag:// gives backlog levels, not {options.kind}")
        self._cluster = Cluster(endpoint)
        step = endpoint.duration("step", least=0.01)
        self.poll_interval = step or options.step or _DEFAULT_STEP
        self._by = endpoint.choice("by", ("group", "topic", "partition"), "group")
        self._chosen = set(filter(None, endpoint.options.get("topic", "").split(",")))
        # Kafka drops a deleted topic's commits. Remembering it keeps its successor in the sum.
        self._topics = set(self._chosen)
        self._unknown: set[str | None] = set()
        self.identity = f"kafka-lag:{self._group} by {self._by} of {sorted(self._chosen) or 'all'}"

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        return stay_connected(self._session, position, self._cluster.name, live=True)

    def _session(self, _: Any, stop: threading.Event) -> Generator[Batch, None, None]:
        with self._cluster.failures(), self._cluster.connect(KafkaAdminClient) as admin:
            began = time.monotonic()
            while True:
                batch = self._poll(admin)
                self._announce(batch)
                yield batch
                if stop.wait(self.poll_interval - (time.monotonic() - began) % self.poll_interval):
                    return

    def _poll(self, admin: Any) -> Batch:
        # Commits are read before ends, so that a busy consumer cannot seem to be ahead.
        try:
            commits = admin.list_group_offsets(self._group)[self._group]
        except (CoordinatorNotAvailableError, CoordinatorLoadInProgressError):
            return self._no_sample("the cluster has no coordinator for the group yet")
        if not self._chosen:
            self._topics |= {partition.topic for partition in commits}
        topics = describe_topics(admin, self._topics) if self._topics else {}
        if missing := self._chosen - topics.keys():
            return self._no_sample(f"the topic {min(missing)} does not exist")
        partitions = [each for name in sorted(topics) for each in topics[name].partitions]
        if not partitions:
            return self._no_sample("the group has no committed offsets; check its name")
        ends = offsets_at(admin, partitions, LATEST, "read_uncommitted")
        now = time.time()
        firsts = offsets_at(admin, partitions, EARLIEST, "read_uncommitted")
        committed = {partition: commit.offset for partition, commit in commits.items()}
        lags = {p: partition_lag(firsts[p], ends[p], committed.get(p)) for p in partitions}
        return self._totals(lags, now)

    def _totals(self, lags: Mapping[TopicPartition, int | str], now: float) -> Batch:
        totals: dict[str, int] = defaultdict(int)
        unknown: dict[str, Rejection] = {}
        for partition, lag in lags.items():
            name = f"{partition.topic}/{partition.partition}"
            key = {"group": self._group, "topic": partition.topic, "partition": name}[self._by]
            if isinstance(lag, str):
                reason = f"the lag is unknown: partition {name} {lag}"
                unknown.setdefault(key, Rejection(f"group {self._group}", reason, key))
            else:
                totals[key] += lag
        keys = [key for key in totals if key not in unknown]
        return Batch(
            times=np.full(len(keys), now),
            values=np.array([totals[key] for key in keys], dtype=float),
            keys=keys or [self._group],
            key_index=np.arange(len(keys)),
            rejections=list(unknown.values()),
        )

    def _no_sample(self, cause: str) -> Batch:
        key = self._group if self._by == "group" else None
        rejection = Rejection(f"group {self._group}", f"the lag is unknown: {cause}", key)
        return no_rows(rejections=[rejection])

    def _announce(self, batch: Batch) -> None:
        """Log when a key's lag becomes unknown, and not at each poll."""
        for rejection in batch.rejections:
            if rejection.key not in self._unknown:
                log.warning("%s: %s", self._cluster.name, rejection.reason)
        self._unknown = {rejection.key for rejection in batch.rejections}
