"""Turn what many clients sent into a few batches. Each client has its own format and header."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from streamq.pipeline.batch import Batch, Rejection
from streamq.pipeline.protocols import ReadOptions

from ..formats import MAX_LINE, StreamDecoder
from ..formats.rows import join
from ..live import no_rows
from .inbox import End, Piece
from .pool import POOLED, Pool, PooledDecoder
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
_LINE = ", line "


@dataclass(slots=True)
class _Stream:
    decoder: StreamDecoder | PooledDecoder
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
        self._options, self._pool = options, Pool(options)
        # In order of when each was last heard from.
        self._streams: dict[Hashable, _Stream] = {}
        self._held = 0

    def decode(self, pieces: Sequence[Piece]) -> list[Batch]:
        batches: list[Batch] = []
        for piece in _gathered(pieces):
            own = list(self._decode(piece))
            # Rows stay in the order of their arrival, whoever decodes them.
            if any(len(batch.times) for batch in own):
                batches += self._pool.decode()
            batches += own
        batches += self._pool.decode()
        _acknowledge(pieces, batches)
        batches = [batch for batch in batches if len(batch.times) or batch.rejections]
        return [_joined(batches)] if len(batches) > _FEW_BATCHES else batches

    def _decode(self, piece: Piece) -> Iterator[Batch]:
        client, content, now = piece
        if isinstance(content, Rejection):
            yield no_rows(rejections=[content])
        elif isinstance(content, End):
            yield from self._finish(client, content, now)
        elif not (isinstance(client, Client) and client.unwanted):
            stream = self._streams.pop(client, None) or self._begin(client, content)
            self._streams[client] = stream
            self._held -= stream.held
            yield from stream.feed(content, now)
            self._held += stream.held
            if not isinstance(client, Client) and len(self._streams) > MAX_SENDERS:
                yield from self._finish(next(iter(self._streams)), End.CLOSED, now)
            while self._held > MAX_UNFINISHED_BYTES:
                yield self._expel()

    def _begin(self, client: Hashable, first_bytes: bytes) -> _Stream:
        origin = f"{client}{_LINE}"
        if POOLED.match(first_bytes):
            return _Stream(PooledDecoder(self._pool, self._options, origin))
        return _Stream(StreamDecoder(self._options, origin))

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


def _acknowledge(pieces: Sequence[Piece], batches: Sequence[Batch]) -> None:
    """Let the clients send more, having seen how many of their lines were bad."""
    sizes: Counter[Client] = Counter()
    for client, content, _ in pieces:
        if isinstance(client, Client) and isinstance(content, bytes):
            sizes[client] += len(content)
    refused: Counter[str] = Counter()
    for batch in batches:
        for rejection in batch.rejections:
            refused[rejection.where.partition(_LINE)[0]] += rejection.count
    for client, size in sizes.items():
        client.acknowledge(size, refused[client.name])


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


def _joined(batches: Sequence[Batch]) -> Batch:
    rejections = [rejection for batch in batches for rejection in batch.rejections]
    filled = [batch for batch in batches if len(batch.times)]
    lines = filled[0].lines if len(filled) == 1 else None
    return replace(join(filled), lines=lines, rejections=rejections)
