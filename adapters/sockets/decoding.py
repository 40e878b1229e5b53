"""Turn what many clients sent into a few batches. Each client has its own format and header."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from streamq.pipeline.batch import Batch, Rejection
from streamq.pipeline.protocols import ReadOptions

from ..formats import MAX_LINE, StreamDecoder
from ..live import no_rows
from .inbox import End, Piece
from .receivers import Client

# Unfinished lines of all clients together. Past it, the client with the longest is closed.
MAX_UNFINISHED_BYTES = 64 * 2**20
# UDP senders whose header is remembered. The one heard from least lately is forgotten first.
MAX_SENDERS = 1000
# A client's pieces that came within this many seconds share a time stamp, and one call to decode.
_SAME_MOMENT = 0.005
# Up to this many batches go to the runner apart, so that its messages can name client and line.
_FEW_BATCHES = 4
# A JSON object or a StatsD gauge that ends so cannot have been cut short.
_CLOSERS = (b"}", b"|g", b"\r")


@dataclass(slots=True)
class _Stream:
    decoder: StreamDecoder
    has_lines: bool = False
    unended: int = 0
    ending: bytes = b""

    def feed(self, data: bytes, now: float) -> list[Batch]:
        end = data.rfind(b"\n") + 1
        self.has_lines = self.has_lines or end > 0
        self.unended = len(data) - end if end else self.unended + len(data)
        self.ending = (self.ending + data[-2:])[-2:]
        return self.decoder.feed(data, now)

    def finish(self, how: End, now: float) -> list[Batch]:
        """Read a last line with no newline, unless it may be a longer one that was cut.

        A client that is killed after ``1,12`` of ``1,123`` closes as neatly as any other.
        """
        whole = self.ending.endswith(_CLOSERS) or (how is End.CLOSED and not self.has_lines)
        return self.decoder.finish(now, cut=not whole)

    @property
    def held(self) -> int:
        return self.unended if self.unended <= MAX_LINE else 0


class Decoders:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        # In order of when each was last heard from.
        self._streams: dict[Hashable, _Stream] = {}
        self._held = 0

    def decode(self, pieces: Sequence[Piece]) -> list[Batch]:
        batches = [batch for piece in _gathered(pieces) for batch in self._decode(piece)]
        batches = [batch for batch in batches if len(batch.times) or batch.rejections]
        # The runner takes a batch with no rows for a pause, so refusals ride along with rows.
        if len(batches) > _FEW_BATCHES or not all(len(batch.times) for batch in batches):
            return [joined(batches)]
        return batches

    def _decode(self, piece: Piece) -> Iterator[Batch]:
        client, content, now = piece
        if isinstance(content, Rejection):
            yield no_rows(rejections=[content])
        elif isinstance(content, End):
            yield from self._finish(client, content, now)
        elif not (isinstance(client, Client) and client.unwanted):
            stream = self._streams[client] = self._streams.pop(client, None) or _Stream(
                StreamDecoder(self._options, f"{client}, line ")
            )
            self._held -= stream.held
            batches = stream.feed(content, now)
            self._held += stream.held
            yield from batches
            if not isinstance(client, Client) and len(self._streams) > MAX_SENDERS:
                yield from self._finish(next(iter(self._streams)), End.CLOSED, now)
            while self._held > MAX_UNFINISHED_BYTES:
                yield self._expel()

    def _finish(self, client: Hashable, how: End, now: float) -> list[Batch]:
        if (stream := self._streams.pop(client, None)) is None:
            return []
        self._held -= stream.held
        return stream.finish(how, now)

    def _expel(self) -> Batch:
        client = max(self._streams, key=lambda each: self._streams[each].held)
        self._held -= self._streams.pop(client).held
        if isinstance(client, Client):
            client.unwanted = True
        reason = (
            "closed for having the longest unfinished line, when those of all clients passed "
            f"{MAX_UNFINISHED_BYTES // 2**20} MiB"
        )
        return no_rows(rejections=[Rejection(str(client), reason)])


def _gathered(pieces: Sequence[Piece]) -> Iterator[Piece]:
    """Join each client's bytes of the same moment, keeping the stamps in order."""
    groups: list[tuple[Piece, list[bytes]]] = []
    latest: dict[Hashable, tuple[Piece, list[bytes]]] = {}
    for piece in pieces:
        if not isinstance(piece.content, bytes):
            groups.append((piece, []))
        elif (group := latest.get(piece.client)) and piece.time - group[0].time < _SAME_MOMENT:
            group[1].append(piece.content)
        else:
            latest[piece.client] = (piece, [piece.content])
            groups.append(latest[piece.client])
    for piece, parts in groups:
        yield piece._replace(content=b"".join(parts)) if len(parts) > 1 else piece


def joined(batches: Sequence[Batch]) -> Batch:
    """Give one batch with the rows and rejections of all."""
    rejections = [rejection for batch in batches for rejection in batch.rejections]
    batches = [batch for batch in batches if len(batch.times)]
    if not batches:
        return no_rows(rejections=rejections)
    keys: dict[str, int] = {}
    key_index, departures, nodes = [], [], []
    for batch in batches:
        zeros = np.zeros(len(batch.times), np.intp)
        places = np.array([keys.setdefault(key, len(keys)) for key in batch.keys])
        key_index.append(places[zeros if batch.key_index is None else batch.key_index])
        departures.append(zeros > 0 if batch.departures is None else batch.departures)
        nodes.append(zeros if batch.nodes is None else batch.nodes)
    return Batch(
        np.concatenate([batch.times for batch in batches]),
        np.concatenate([batch.values for batch in batches]),
        list(keys),
        np.concatenate(key_index) if len(keys) > 1 else None,
        np.concatenate(departures) if any(b.departures is not None for b in batches) else None,
        np.concatenate(nodes) if any(b.nodes is not None for b in batches) else None,
        rejections=rejections,
    )
