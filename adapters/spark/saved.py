"""A key's entry in Spark's state store: its track's `to_bytes`, and notes on the rest."""

import math
from collections.abc import Iterator
from typing import Self

from streamq import state
from streamq.errors import StateError
from streamq.pipeline.job import Job, flag, lasting_settings
from streamq.pipeline.silence import Silence
from streamq.pipeline.track import Track

from .keeper import Keeper
from .lanes import Lanes
from .lines import Line
from .rows import Namer

SCHEMA = "track binary, notes binary"

_KIND = "spark"
_VERSION = 1


class Entry:
    """All that is kept of a key between micro-batches.

    Attributes
    ----------
    heard
        When rows last came, in seconds of Spark's processing time.
    wait
        The longest of the recent waits for rows.
    """

    def __init__(self, keeper: Keeper) -> None:
        self.keeper, self.lanes = keeper, Lanes()
        self.heard, self.wait, self.stale = math.nan, 0.0, False

    def hear(self, now: float) -> float:
        """Note that rows have come, and give the seconds of silence that make the key stale."""
        track = self.keeper.track
        silence = Silence(track.job)
        waited = 0.0 if math.isnan(self.heard) else now - self.heard
        self.wait = silence.usual_wait(self.wait, waited, *track.pace)
        self.heard, self.stale = now, False
        return silence.patience(self.wait)

    def flush(self, name: Namer) -> Iterator[Line]:
        """Use the rows that wait for other partitions."""
        return self.keeper.feed(self.lanes.flush(), name)

    def to_row(self) -> tuple[bytes, bytes]:
        notes = {
            "settings": lasting_settings(self.keeper.track.job),
            "fed": self.keeper.fed,
            "silence": [self.heard, self.wait, self.stale],
            "lanes": self.lanes.to_tree(),
        }
        return self.keeper.track.to_bytes(), state.pack(_KIND, _VERSION, notes)

    @classmethod
    def from_row(cls, job: Job, track: bytes, notes: bytes) -> Self:
        with state.unpack(bytes(notes), _KIND, _VERSION) as (_, tree):
            _check(tree["settings"], lasting_settings(job))
            entry = cls(Keeper(Track.from_bytes(job, bytes(track)), tree["fed"]))
            entry.heard, entry.wait, entry.stale = tree["silence"]
            entry.lanes.restore(tree["lanes"])
        return entry


def _check(saved: state.Tree, given: state.Tree) -> None:
    for name, value in saved.items():
        if value != given.get(name):
            setting = name if name in ("command", "kind") else flag(name.removesuffix("s"))
            raise StateError(
                f"the checkpoint was saved with {setting} {value}, and now that is "
                f"{given.get(name)}; to start afresh, give another"
            )
