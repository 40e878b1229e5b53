"""The extension points. Adapters implement them; the core finds adapters by entry point."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol

if TYPE_CHECKING:
    from .batch import Batch

Record = dict[str, Any]
RowKind = Literal["levels", "arrivals", "events", "counters"]


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """What the user said about the rows. A column left as None is found by its name."""

    kind: RowKind = "levels"
    time: str | None = None
    value: str | None = None
    key: str | None = None
    event: str | None = None
    node: str | None = None
    arrived: str | None = None
    departed: str | None = None
    timezone: str | None = None
    step: float | None = None
    follow: bool = False
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    encoding: str | None = None


class Source(Protocol):
    """Rows from outside, made by a ``streamq.sources`` entry point from ``(url, ReadOptions)``.

    A source that never ends by itself also has an attribute ``live = True``.
    """

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        """Yield rows from a batch's `position` on, or from the start if that is None.

        The runner asks for a batch only when it is ready for one, and closes the generator to
        stop. While no rows come, a live source yields an empty batch a few times a second.
        """


class Sink(Protocol):
    """A destination for records, made by a ``streamq.sinks`` entry point from ``(url)``."""

    def write(self, records: Sequence[Record]) -> None:
        """Deliver the records before returning, or raise `StreamqError`."""

    def close(self) -> None:
        """Release whatever the sink holds."""


class Run(Protocol):
    """What a view may ask of a running job, from any thread."""

    @property
    def settings(self) -> Mapping[str, Any]:
        """The job's ``command``, ``source``, ``limit``, ``probability``, ``window`` and so on."""

    def health(self) -> Mapping[str, float | None]:
        """Give ``used``, ``skipped``, ``late``, ``evicted``, ``keys``, ``lag`` and
        ``checkpoint_age``, each None if unknown."""

    def monitor(self, key: str) -> Any:
        """Give a private copy of a key's monitor, or None, waiting for a pause between batches."""


class View(Sink, Protocol):
    """A sink that draws, made by a ``streamq.views`` entry point from ``(target, Run)``."""

    def observe(self, batch: Batch) -> None:
        """See the levels that the monitors were given, in time order within each key."""

    def forget(self, key: str) -> None:
        """Drop a key that the runner evicted."""
