"""Messages taken from the client a few at a time, and kept as columns for one call to decode.

Thousands of the client's own records, alive at once, would keep the garbage collector busy for a
third of the time. Large messages are taken fewer at a time, as a fetch can unpack to any size.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from kafka import Deserializer, TopicPartition

from ..formats import MAX_LINE

# For one call to decode: enough to spread its cost, and about a tenth of a second of work.
_MOST_MESSAGES, _MOST_BYTES = 10_000, 8 * 2**20
# For one poll. The most is under the 700 new objects that start a collection, at two a message.
_FIRST_POLL, _LARGEST_POLL = 16, 300


@dataclass(slots=True)
class Messages:
    """Some of one partition's messages. `stamps` are milliseconds."""

    offsets: list[int] = field(default_factory=list)
    stamps: list[int] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    values: list[bytes | None] = field(default_factory=list)

    def extend(self, records: Sequence[Any]) -> None:
        self.offsets += [record.offset for record in records]
        self.stamps += [record.timestamp for record in records]
        self.keys += [record.key for record in records]
        self.values += [record.value for record in records]

    def between(self, first: int, end: int) -> "Messages":
        """Give those from one offset up to another."""
        part = slice(bisect_left(self.offsets, first), bisect_left(self.offsets, end))
        return Messages(self.offsets[part], self.stamps[part], self.keys[part], self.values[part])


class Bounded(Deserializer):  # type: ignore[misc]
    """Lets go of each overlong value as it is unpacked, leaving one that the decoder refuses."""

    def __init__(self) -> None:
        self._overlong = bytes(MAX_LINE + 1)

    def deserialize(self, topic: str, headers: Any, data: bytes | None) -> bytes | None:
        return self._overlong if data and len(data) > MAX_LINE else data


class Poller:
    def __init__(self, consumer: Any) -> None:
        self._consumer, self._count = consumer, _FIRST_POLL

    def fill(self, found: dict[TopicPartition, Messages], timeout: float) -> None:
        """Add the messages that have come, waiting for the first. Those added outlast an error."""
        count = size = 0
        while count < _MOST_MESSAGES and size < _MOST_BYTES:
            polled = self._consumer.poll(0 if count else round(1000 * timeout), self._count)
            if not polled:
                return
            for partition, records in polled.items():
                found.setdefault(partition, Messages()).extend(records)
                count += len(records)
                size += sum([record.serialized_value_size for record in records])
            fitting = _MOST_BYTES * count // max(1, size)
            self._count = max(1, min(fitting, 2 * self._count, _LARGEST_POLL))
            # The records are dropped before the next are made.
            del polled, records
