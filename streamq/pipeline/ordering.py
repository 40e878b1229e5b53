"""One key's rows, from the order in which they came to the order of their times."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats
from ..state import Tree
from . import sifting
from .batch import Rejection

# Times, values, and any other columns that go with them.
Rows: TypeAlias = tuple[Floats, ...]
Locate: TypeAlias = Callable[[int], str]

# Past this many rows within one key's grace period, the oldest are let go early.
MAX_WAITING = 1_000_000

LATE_REASON = "its time is before that of an earlier row; --grace lets such rows be put in order"
_REASONS = {
    sifting.BAD_TIME: "its time is missing or out of range",
    sifting.BAD_VALUE: "its value is missing, negative or out of range",
    sifting.LATE: LATE_REASON,
    sifting.AHEAD: "its time is ahead of the rows around it",
    sifting.ADRIFT: "its time is years before the rows that follow it",
}
_NEWEST, _REACH = 0, 1
_NOTHING = np.empty(0)


class Orderer:
    """Refuses bad rows, and releases the others in time order once `grace` seconds have passed.

    Rows with equal times keep their order. Those refused gather in `rejections`.
    """

    def __init__(self, key: str, columns: int, grace: float, largest: float) -> None:
        self.rejections: list[Rejection] = []
        self._key, self._grace, self._largest = key, float(grace), largest
        self._clock = sifting.new_clock()
        self._undecided: Rows = (_NOTHING,) * columns
        self._places: list[str] = []
        self._waiting = self._undecided

    @property
    def holding(self) -> bool:
        """Whether any row has been neither released nor refused."""
        return bool(self._places) or len(self._waiting[0]) > 0

    @property
    def pace(self) -> tuple[float, float]:
        """The newest time, and about the longest of the recent steps between rows."""
        return float(self._clock[_NEWEST]), float(self._clock[_REACH])

    def push(self, rows: Rows, where: Locate, ending: bool = False) -> Iterator[Rows | None]:
        """Yield the rows that are now certain, and None where the clock was set back."""
        places = self._places
        if places:
            rows = _join(self._undecided, rows)
        start, set_back = 0, True

        def locate(row: int) -> str:
            row += start
            return places[row] if row < len(places) else where(row - len(places))

        while set_back:
            verdicts = np.zeros(len(rows[0]), np.uint8)
            decided, refused, set_back = sifting.sift(
                rows[0], rows[1], self._largest, self._grace, ending, self._clock, verdicts
            )
            good, rows = _take(rows, slice(decided)), _take(rows, slice(decided, None))
            if refused:
                self._refuse(verdicts, locate)
                good = _take(good, verdicts[:decided] == sifting.USED)
            start += decided
            if self._grace:
                good = self._release(good, everything=ending or set_back)
            if len(good[0]):
                yield good
            if set_back:
                self._clock = sifting.new_clock()
                yield None
        if places or len(rows[0]):
            self._places = [locate(row) for row in range(len(rows[0]))]
            self._undecided = tuple(column.copy() for column in rows)

    def finish(self) -> Iterator[Rows | None]:
        """Decide on the rows that are held, as if no more were to come."""
        return self.push(_take(self._undecided, slice(0)), str, ending=True)

    def _refuse(self, verdicts: NDArray[np.uint8], locate: Locate) -> None:
        for verdict, reason in _REASONS.items():
            rows = np.flatnonzero(verdicts == verdict)
            if len(rows):
                self.rejections.append(
                    Rejection(locate(int(rows[0])), reason, self._key, len(rows))
                )

    def _release(self, rows: Rows, everything: bool) -> Rows:
        rows = _join(self._waiting, rows)
        if (rows[0][1:] < rows[0][:-1]).any():
            rows = _take(rows, rows[0].argsort(kind="stable"))
        times = rows[0]
        count = int(times.searchsorted(self._clock[_NEWEST] - self._grace, "right"))
        if everything:
            count = len(times)
        elif len(times) - count > MAX_WAITING:
            count = len(times) - MAX_WAITING
            # Rows before those let go are late from now on, however the sum is rounded.
            self._clock[_NEWEST] = np.nextafter(times[count - 1] + self._grace, np.inf)
        self._waiting = tuple(column[count:].copy() for column in rows)
        return _take(rows, slice(count))

    def to_tree(self) -> Tree:
        """Describe the orderer for `state.pack`."""
        return {
            "clock": self._clock,
            "undecided": self._undecided,
            "places": self._places,
            "waiting": self._waiting,
        }

    def restore(self, tree: Tree) -> None:
        """Go on from where `to_tree` was called."""
        self._clock = tree["clock"].reshape(self._clock.shape)
        self._undecided, self._waiting = tuple(tree["undecided"]), tuple(tree["waiting"])
        self._places = tree["places"]


def _join(early: Rows, late: Rows) -> Rows:
    return tuple(map(np.concatenate, zip(early, late, strict=True)))


def _take(rows: Rows, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Rows:
    return tuple([column[which] for column in rows])
