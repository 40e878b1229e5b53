"""Hold the first events until the bins can be chosen, then pass all events on to `Welch`.

With a window, the choice is reviewed once in each window. The spectra start afresh if service has
become too quick for the bins, or the clock too coarse for them.
"""

import math
from typing import Self

import numpy as np

from ..arguments import Floats
from ..state import Tree
from .events import Integers
from .grid import Grid, choose_grid, is_outgrown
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
            return self._replay(choose_grid(self._times, self._counts, self._time_scale))
        return self._welch

    def _settle(self) -> None:
        grid = choose_grid(self._times, self._counts, self._time_scale)
        if self._welch is None or is_outgrown(self._welch.grid, grid, self._times, self._counts):
            self._welch = self._replay(grid)
        self._review = float(self._times[-1]) + (self._window or math.inf)
        self._times, self._counts = self._times[:0].copy(), self._counts[:0].copy()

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
        review = np.array([self._review])
        return {"times": self._times, "counts": self._counts, "review": review, "welch": welch}

    def restore(self, tree: Tree) -> Self:
        """Take on the state that `to_tree` described."""
        streams = self._counts.shape[1]
        self._times, self._review = tree["times"], float(tree["review"][0])
        self._counts = tree["counts"].reshape(len(self._times), streams)
        if tree["welch"] is not None:
            self._welch = Welch.from_tree(tree["welch"], self._window, streams)
        return self
