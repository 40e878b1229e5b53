"""Event time cut into a bounded number of blocks, each with a summary that adds.

With a window, blocks are a twentieth of it wide and are dropped as they age. With none, each new
block makes the two narrowest neighbours merge, so twenty blocks cover all of history. Time
without observations makes no block, and nothing is ever subtracted from a summary.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic, TypeVar

from .state import Tree

Summary = TypeVar("Summary")

# Enough for a stable leave-one-out variance, few enough that each block spans many cycles.
BLOCK_COUNT = 20


@dataclass(slots=True)
class Block(Generic[Summary]):
    """The summary of ``start <= t < end``. `width` leaves out the silences that it spans."""

    start: float
    end: float
    width: float
    summary: Summary


class Blocks(Generic[Summary]):
    """The blocks of one stream, oldest first. The last one is open.

    Parameters
    ----------
    window
        Seconds to remember, or None for everything.
    merge
        Adds an earlier and a later summary.
    """

    def __init__(self, window: float | None, merge: Callable[[Summary, Summary], Summary]) -> None:
        self.window = window
        self.items: list[Block[Summary]] = []
        self._merge = merge

    @property
    def end(self) -> float:
        """The time from which observations belong to a new block."""
        return self.items[-1].end if self.items else -math.inf

    @property
    def summaries(self) -> list[Summary]:
        """Each block's summary, oldest first."""
        return [block.summary for block in self.items]

    def open(self, t: float, summary: Summary, first_width: float) -> None:
        """Open the block that holds `t`, which is at or past `end`.

        `first_width` is the width of the earliest blocks when there is no window.
        """
        if self.window is not None:
            width = self.window / BLOCK_COUNT
        elif len(self.items) == BLOCK_COUNT:
            width = self._merge_narrowest()
        else:
            width = self.items[-1].width if self.items else first_width
        start = self.end + (t - self.end) // width * width if self.items else t
        # The second term keeps t inside a block that is narrower than t's precision.
        end = max(start + width, math.nextafter(t, math.inf))
        if self.window is not None:
            oldest = end - self.window + width / 2
            self.items = [block for block in self.items if block.end > oldest]
        self.items.append(Block(start, end, width, summary))

    def _merge_narrowest(self) -> float:
        items = self.items
        widths = [early.width + late.width for early, late in pairwise(items)]
        first = widths.index(min(widths))
        early, late = items[first : first + 2]
        summary = self._merge(early.summary, late.summary)
        items[first : first + 2] = [Block(early.start, late.end, early.width + late.width, summary)]
        return items[first].width

    def to_tree(self, save: Callable[[Summary], object]) -> list[Tree]:
        """Describe the blocks for `state.pack`."""
        return [
            {"span": [block.start, block.end, block.width], "summary": save(block.summary)}
            for block in self.items
        ]

    def restore(self, tree: list[Tree], load: Callable[[Any], Summary]) -> None:
        """Replace the blocks with those that `to_tree` described."""
        self.items = []
        for saved in tree:
            start, end, width = saved["span"]
            self.items.append(Block(start, end, width, load(saved["summary"])))
