"""Hold the first events until the bins can be chosen, then pass all events on to `Welch`.

The choice is reviewed once in each window or, for readings of counters, whenever the record has
doubled in length. The spectra start afresh if counters are now read too seldom for the bins or,
with a window, if service has become too quick for them.
"""

import math
from typing import Self

import numpy as np

from ..arguments import Floats
from ..state import Tree
from .binning import GAP
from .events import Integers
from .grid import Grid, choose_grid, is_too_slow
from .welch import Welch

# Distinct times from which the bins are chosen: four stretches for Little's law.
PILOT_INSTANTS = 1024
# With fewer distinct times than this there is nothing to analyse.
MIN_INSTANTS = 64
# Events scanned at a time while the bins are still unknown.
_SCAN = 8192


class Recorder:
    """All that a monitor remembers of its events."""

    def __init__(self, streams: int, time_scale: float | None, window: float | None) -> None:
        self._time_scale = time_scale
        self._window = window
        self._times: Floats = np.empty(0)
        self._idle: Floats = np.empty(0)
        self._counts: Floats = np.empty((0, streams))
        self._welch: Welch | None = None
        self._review = -math.inf

    def add(self, changes: Floats, times: Floats, nodes: Integers) -> None:
        """Take checked events, in order of time."""
        while len(times):
            taken, full = int(times.searchsorted(self._review)), False
            if not taken:
                taken = self._hold(changes[:_SCAN], times[:_SCAN], nodes[:_SCAN])
                full = taken < min(len(times), _SCAN)
            if self._welch is not None:
                self._welch.add(changes[:taken], times[:taken], nodes[:taken])
            if full:
                self._settle()
            changes, times, nodes = changes[taken:], times[taken:], nodes[taken:]

    def current(self) -> Welch | None:
        """Give the spectra so far. Before the bins are settled, these are on provisional ones."""
        if self._welch is None and len(self._times) >= MIN_INSTANTS:
            return self._replay(self._grid())
        return self._welch

    def _grid(self) -> Grid:
        return choose_grid(self._times, self._counts, self._idle, self._time_scale)

    def _settle(self) -> None:
        grid, now = self._grid(), float(self._times[-1])
        if self._welch is None or self._is_outgrown(self._welch.grid, grid):
            self._welch = self._replay(grid)
        chosen = self._welch.grid
        doubling = now - chosen.origin if chosen.step or chosen.totals else math.inf
        self._review = now + (self._window or doubling)
        self._times, self._idle, self._counts = np.empty(0), np.empty(0), self._counts[:0].copy()

    def _is_outgrown(self, old: Grid, new: Grid) -> bool:
        coarser = new.step > GAP * old.width
        if self._window is None:
            return old.totals > new.totals or (coarser and new.counted)
        return (
            old.totals > new.totals or coarser or is_too_slow(old, new, self._times, self._counts)
        )

    def _hold(self, changes: Floats, times: Floats, nodes: Integers) -> int:
        """Add up events by time and stream while there is room, and say how many were taken."""
        events = np.flatnonzero(changes)
        instants = np.union1d(self._times, times[events])
        taken = len(times)
        if len(instants) > PILOT_INSTANTS:
            taken = int(times.searchsorted(instants[PILOT_INSTANTS]))
            instants, events = instants[:PILOT_INSTANTS], events[events < taken]
        counts = np.pad(self._counts, [(0, len(instants) - len(self._times)), (0, 0)])
        places = instants.searchsorted(times[events]), 2 * nodes[events] + (changes[events] < 0)
        np.add.at(counts, places, np.abs(changes[events]))
        self._times, self._counts = instants, counts
        if len(self._idle) < PILOT_INSTANTS:
            idle = times[:taken][changes[:taken] == 0]
            self._idle = np.union1d(self._idle, idle)[:PILOT_INSTANTS]
        return taken

    def _replay(self, grid: Grid) -> Welch:
        welch = Welch(grid, self._window)
        rows, streams = np.nonzero(self._counts)
        changes = self._counts[rows, streams] * (1 - 2 * (streams % 2))
        welch.add(changes, self._times[rows], streams // 2)
        return welch

    def widen(self, extra: int) -> None:
        """Add streams that have been silent so far."""
        self._counts = np.pad(self._counts, [(0, 0), (0, extra)])
        if self._welch is not None:
            self._welch.widen(extra)

    def to_tree(self) -> Tree:
        """Describe the state for `state.pack`."""
        welch = None if self._welch is None else self._welch.to_tree()
        pilot = [self._times, self._counts, self._idle, np.array([self._review])]
        return {"pilot": pilot, "welch": welch}

    def restore(self, tree: Tree) -> Self:
        """Take on the state that `to_tree` described."""
        streams = self._counts.shape[1]
        self._times, counts, self._idle, (self._review,) = tree["pilot"]
        self._counts = counts.reshape(len(self._times), streams)
        if tree["welch"] is not None:
            self._welch = Welch.from_tree(tree["welch"], self._window, streams)
        return self
