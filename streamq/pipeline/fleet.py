"""A track for each key, up to the cap."""

import heapq
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from ..state import Tree
from .batch import DEFAULT_KEY, Rejection
from .eviction import Eviction, Roster
from .job import Job
from .protocols import Record
from .skips import Skips
from .staging import MAX_KEY_LENGTH, Group, Stage
from .track import Audience, Track

log = logging.getLogger("streamq.pipeline")

# Up to this many keys' records are interleaved by time. More would delay the first of them.
_INTERLEAVED_KEYS = 100
# Only this many keys are sketched, since each sketch costs as much as any record.
_SKETCHED_KEYS = 12


class Fleet:
    """Hands each key's rows to its track. `on_evict` is told of each key that is dropped."""

    def __init__(self, job: Job, audience: Audience, on_evict: Callable[[str], None]) -> None:
        self.tracks: dict[str, Track] = {}
        self.skips = Skips(job.strict)
        self.rows = self.evicted = 0
        self._job, self._audience, self._on_evict = job, audience, on_evict
        self._roster = Roster(job.max_keys)
        self._rejections: list[Rejection] = []
        # Skipped rows whose key is unknown, or has had no good row yet.
        self._unkeyed = 0
        self._unclaimed: Counter[str] = Counter()

    @property
    def used(self) -> int:
        """Rows that were not skipped, with the few that are held back."""
        return self.rows - self.skips.total

    def use(self, stage: Stage) -> Iterator[Record]:
        """Yield the records that the staged rows bring. Run it to its end."""
        self.rows += stage.rows
        for rejection in stage.rejections:
            self._refuse(rejection)
        if stage.rows:
            fitting = self._roster.has_room(stage.keys)
            for record in self._use_all(stage) if fitting else self._use_evicting(stage):
                if self._job.strict:
                    self._report()
                yield self._completed(record)
        self._report()

    def records(self, key: str, final: bool = False, stale: bool = False) -> list[Record]:
        """Give a key's records as they stand."""
        track = self.tracks[key]
        records = track.records(final, stale)
        self.skips.add(track.take_rejections())
        return [self._completed(record) for record in records]

    def track(self, key: str) -> Track:
        """Give a key's track, which is made if there is none."""
        if key not in self.tracks:
            self._add(Track(self._job, key))
            self.tracks[key].skip(self._unclaimed.pop(key, 0))
        return self.tracks[key]

    def _add(self, track: Track) -> None:
        track.audience = self._audience
        if self._audience.sketches and len(self.tracks) + self.evicted >= _SKETCHED_KEYS:
            track.audience = Audience(observe=self._audience.observe)
        self.tracks[track.key] = track

    def _use_all(self, stage: Stage) -> Iterable[Record]:
        keys = list(stage.keys)
        feeds = []
        for number, group in stage.groups(stage.key_numbers() if len(keys) > 1 else None):
            if self._acceptable(keys[number], group):
                self._roster.see(keys[number], len(group.times))
                feeds.append(self._feed(keys[number], group))
        if 1 < len(feeds) <= _INTERLEAVED_KEYS:
            return heapq.merge(*feeds, key=lambda record: record["time"])
        return chain.from_iterable(feeds)

    def _use_evicting(self, stage: Stage) -> Iterator[Record]:
        """Go through the rows one by one. A key that is evicted and returns begins a new life."""
        keys, numbers = list(stage.keys), stage.key_numbers().tolist()
        lives, current = list(keys), dict(stage.keys)
        ended: list[tuple[Eviction, int | None]] = []
        for row, number in enumerate(numbers):
            key = keys[number]
            if len(key) <= MAX_KEY_LENGTH:
                for eviction in self._roster.make_room(key):
                    ended.append((eviction, current.pop(eviction.key, None)))
                self._roster.see(key, 1)
            if key not in current:
                current[key] = len(lives)
                lives.append(key)
            numbers[row] = current[key]
        groups = dict(stage.groups(np.array(numbers)))
        for eviction, life in ended:
            if life is not None and life in groups:
                yield from self._feed(eviction.key, groups.pop(life))
            yield from self._evict(eviction)
        for life, group in groups.items():
            if self._acceptable(lives[life], group):
                yield from self._feed(lives[life], group)

    def _acceptable(self, key: str, group: Group) -> bool:
        if len(key) > MAX_KEY_LENGTH:
            reason = f"its key is longer than {MAX_KEY_LENGTH:,} characters"
            self.rows -= len(group.times)
            self._refuse(Rejection(group.where(0), reason, None, len(group.times)))
        return len(key) <= MAX_KEY_LENGTH

    def _feed(self, key: str, group: Group) -> Iterator[Record]:
        track = self.track(key)
        for record in track.feed(*group):
            self._rejections += track.take_rejections()
            yield record
        self._rejections += track.take_rejections()

    def _evict(self, eviction: Eviction) -> Iterator[Record]:
        if not self.evicted:
            log.warning(
                "there are more than %s keys, so the longest silent are being dropped; "
                "--max-keys raises the cap",
                f"{self._job.max_keys:,}",
            )
        self.evicted += 1
        if eviction.established:
            for record in self.records(eviction.key, final=True):
                yield record | {"evicted": True}
        del self.tracks[eviction.key]
        self._on_evict(eviction.key)

    def _refuse(self, rejection: Rejection) -> None:
        """Count rows that never reached a track."""
        self.rows += rejection.count
        self._rejections.append(rejection)
        key = rejection.key
        if key is not None and key in self.tracks:
            self.tracks[key].skip(rejection.count)
        elif key is None or len(key) > MAX_KEY_LENGTH:
            self._unkeyed += rejection.count
        elif key in self._unclaimed or len(self._unclaimed) < self._job.max_keys:
            self._unclaimed[key] += rejection.count

    def _report(self) -> None:
        rejections, self._rejections = self._rejections, []
        self.skips.add(rejections)

    def _completed(self, record: Record) -> Record:
        """Where there has only ever been one key, rows with no readable key were its rows too."""
        if len(self.tracks) == 1 and not self.evicted:
            record["skipped"] += self._unkeyed + self._unclaimed[DEFAULT_KEY]
        return record

    def to_tree(self) -> Tree:
        """Describe all but the tracks for `state.pack`."""
        return {
            "counts": [self.rows, self.evicted, self._unkeyed],
            "unclaimed": list(self._unclaimed.items()),
            "skips": self.skips.to_tree(),
            "roster": self._roster.to_tree(),
        }

    def restore(self, tree: Tree, tracks: Iterable[bytes]) -> None:
        """Go on from `to_tree` and each track's bytes."""
        self.rows, self.evicted, self._unkeyed = tree["counts"]
        self._unclaimed = Counter(dict(tree["unclaimed"]))
        self.skips.restore(tree["skips"])
        self._roster.restore(tree["roster"])
        for data in tracks:
            self._add(Track.from_bytes(self._job, data))
