"""A streaming Welch cross-spectral matrix of point processes, at many resolutions at once.

Events are counted in bins, and the bins are joined in fours again and again. Every level runs
Welch's method with segments of 512 of its own bins, so all time scales above the finest are covered
for a third more work than the finest alone. Memory is bounded by the numbers of blocks and levels.
"""

from dataclasses import astuple, replace
from typing import Self

import numpy as np

from ..arguments import Floats
from ..blocks import Blocks
from ..state import Tree
from .binning import LAST_BIN, MAX_SPREAD, PACE, SPOILT, bin_events, no_counts, no_rows
from .events import Integers
from .grid import Grid
from .kernels import add_occupancy
from .segments import HOP, LENGTH, SHIFT, Finished, Level
from .summary import Summary

# The coarsest level's segments then span 3e10 of the finest bins.
LEVELS = 14
# Occupied bins and half segments handled at a time: a few megabytes, which stay in the cache.
BATCH_BINS = 1 << 15
BATCH_HOPS = 128
# Without a window, blocks start at this many bins: four segments, so that few straddle two blocks.
FIRST_BLOCK = 4 * HOP


class Welch:
    """Running cross-periodograms of `grid.steps`' streams, in blocks timed by bin number."""

    def __init__(self, grid: Grid, window: float | None) -> None:
        streams = len(grid.steps)
        span = None if window is None else window / grid.width
        self.grid = grid
        self.blocks = Blocks(span, Summary.merge)
        # A segment longer than a quarter of the window would bring back what should be forgotten.
        self.levels = [
            Level(depth, streams)
            for depth in range(LEVELS)
            if span is None or depth == 0 or LENGTH << (SHIFT * depth) <= span / 4
        ]
        self._rows, self._readings = no_rows(), no_counts(streams)
        self._now = np.zeros(2)
        self._open_index: Integers = np.empty(0, np.int64)
        self._open_counts: Floats = np.empty((0, streams))

    @property
    def pace(self) -> float:
        """The recent time between readings of the counters, or 0 if the times are exact."""
        return float(self._rows[PACE])

    def add(self, changes: Floats, times: Floats, nodes: Integers) -> None:
        """Take checked events, in order of time."""
        grid = self.grid
        while len(times):
            held = len(self._open_index)
            room = held + min(2 * len(times), BATCH_BINS) + 2 * MAX_SPREAD
            index, counts = np.empty(room, np.int64), np.empty((room, len(grid.steps)))
            index[:held], counts[:held] = self._open_index, self._open_counts
            clock = (grid.origin, grid.width, grid.steps, self._rows, self._readings)
            taken, used = bin_events(changes, times, nodes, *clock, index, counts, held)
            # Later readings may still be spread back as far as this; one bin more is for rounding.
            settled = (times[taken - 1] - MAX_SPREAD * grid.step - grid.origin) / grid.width
            frontier = int(min(max(settled - bool(grid.step), 0), LAST_BIN))
            final = int(index[:used].searchsorted(frontier))
            self._open_index, self._open_counts = (
                index[final:used].copy(),
                counts[final:used].copy(),
            )
            self._take_bins(index[:final], counts[:final], frontier)
            changes, times, nodes = changes[taken:], times[taken:], nodes[taken:]

    def _take_bins(self, index: Integers, counts: Floats, frontier: int) -> None:
        hops = index // HOP
        cuts = (np.flatnonzero(hops[1:] != hops[:-1]) + 1)[BATCH_HOPS::BATCH_HOPS].tolist()
        for start, stop in zip([0, *cuts], [*cuts, len(index)], strict=True):
            edge = frontier if stop == len(index) else int(index[stop])
            finished = self._advance(index[start:stop], counts[start:stop], edge)
            self._file(index[start:stop], counts[start:stop], finished)

    def _advance(self, index: Integers, counts: Floats, frontier: int) -> dict[int, Finished]:
        finished = {}
        sound = min(max((self._rows[SPOILT] - self.grid.origin) / self.grid.width, 0), LAST_BIN)
        for level in self.levels:
            if not len(index) and frontier == level.frontier:
                break
            index, counts, segments = level.advance(index, counts, frontier, sound)
            if segments is not None:
                finished[level.depth] = segments
            frontier >>= SHIFT
        return finished

    def _file(self, index: Integers, counts: Floats, finished: dict[int, Finished]) -> None:
        """Add bins to their blocks, and each segment to the block that was open when it ended."""
        filed = dict.fromkeys(finished, 0)
        start = 0
        while True:
            stop = int(index.searchsorted(int(np.ceil(max(self.blocks.end, 0)))))
            if self.blocks.items:
                summary = self.blocks.items[-1].summary
                bins = index[start:stop], counts[start:stop]
                add_occupancy(*bins, self._now, summary.totals, summary.occupancy)
                until = index[stop] if stop < len(index) else self.levels[0].frontier
                for depth, segments in finished.items():
                    due = int(segments.ends.searchsorted(until, "right"))
                    if due > filed[depth]:
                        summary.add_segments(depth, segments, filed[depth], due)
                        filed[depth] = due
            if stop == len(index):
                return
            # Of a long silence, no more than a window's worth counts as time passed.
            self._now[0] = max(self._now[0], index[stop] - (self.blocks.window or np.inf))
            self.blocks.open(float(index[stop]), Summary.empty(counts.shape[1]), FIRST_BLOCK)
            start = stop

    def widen(self, extra: int) -> None:
        """Add streams that have been silent so far."""
        grid, columns = self.grid, [(0, 0), (0, extra)]
        self.grid = replace(grid, steps=np.append(grid.steps, [grid.step] * extra))
        self._readings = np.vstack([self._readings, no_counts(extra)])
        self._open_counts = np.pad(self._open_counts, columns)
        for level in self.levels:
            level.counts = np.pad(level.counts, columns)
        for summary in self.blocks.summaries:
            summary.widen(extra)

    def to_tree(self) -> Tree:
        """Describe the state for `state.pack`."""
        return {
            "grid": astuple(self.grid),
            "rows": self._rows,
            "readings": self._readings,
            "now": self._now,
            "open": [self._open_index, self._open_counts],
            "levels": [[level.index, level.counts, level.frontier] for level in self.levels],
            "blocks": self.blocks.to_tree(Summary.to_tree),
        }

    @classmethod
    def from_tree(cls, tree: Tree, window: float | None, streams: int) -> Self:
        """Rebuild what `to_tree` described. Shapes are checked, since the kernels trust them."""
        origin, width, steps, *signs = tree["grid"]
        welch = cls(Grid(origin, width, steps.reshape(streams), *signs), window)
        welch._rows = tree["rows"].reshape(welch._rows.shape)
        welch._readings = tree["readings"].reshape(welch._readings.shape)
        welch._now = tree["now"].reshape(2)
        index, counts = tree["open"]
        welch._open_index, welch._open_counts = index, counts.reshape(len(index), streams)
        for level, (index, counts, frontier) in zip(welch.levels, tree["levels"], strict=True):
            level.index, level.counts = index, counts.reshape(len(index), streams)
            level.frontier = frontier
        welch.blocks.restore(tree["blocks"], lambda saved: Summary.from_tree(saved, streams))
        return welch
