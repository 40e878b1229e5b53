"""Valid samples in, blocks out."""

import numpy as np

from ..arguments import Floats
from ..blocks import Blocks
from ..state import Tree
from .buckets import SCRATCH
from .context import GAP_STEPS, survey
from .fold import fold
from .records import CARRY, CONTEXT, FIRST_SUM, blank
from .summary import Summary, begin, checked, close, merge
from .tile import HIGHEST_LEVEL

# The first samples are held back, to choose a context and a block width from.
FIRST_SAMPLES = 128
# Steps in each of the earliest blocks. Not a whole number, so that no edge falls on a sample.
_FIRST_BLOCK_STEPS = 16.318
_GAP = CONTEXT.names.index("gap") if CONTEXT.names else 0


class Recorder:
    """Folds samples into blocks.

    Samples go into an open part of the latest block, under a context that stays fixed while the
    part is open. A part closes with its block, or when it has doubled the number of samples seen,
    so that a young trace is soon folded under a good context, however wide its blocks.
    """

    def __init__(self, window: float | None, drain_rate: float | None, floor: float | None) -> None:
        self.blocks: Blocks[Summary | None] = Blocks(window, _merge)
        self.given = (drain_rate or 0.0, -1.0 if floor is None else floor)
        self.samples = 0
        self.held = np.empty((2, 0))
        self.part: Summary | None = None
        self.part_end = 0
        self.context = blank(CONTEXT)
        self.carry = blank(CARRY)
        self.first_width = 1.0

    def add(self, levels: Floats, times: Floats) -> None:
        """Take samples that are valid and in order."""
        if self.part is None:
            count = FIRST_SAMPLES - self.held.shape[1]
            self.held = np.hstack([self.held, [levels[:count], times[:count]]])
            if self.held.shape[1] < FIRST_SAMPLES:
                return
            self._start()
            levels, times = levels[count:], times[count:]
        self._fold(levels, times)

    def started(self) -> "Recorder":
        """Give a recorder with nothing held back: this one, or a copy that has started early."""
        if not self.held.size:
            return self
        early = Recorder(self.blocks.window, None, None)
        early.given, early.held = self.given, self.held
        early._start()
        return early

    def summaries(self) -> list[Summary]:
        """Give each block's summary, with the open part added to the last."""
        if self.part is None:
            return []
        *closed, last = self.blocks.summaries
        return [summary for summary in [*closed, _merge(last, self.part)] if summary is not None]

    def _start(self) -> None:
        levels, times = self.held
        steps = np.diff(times)
        steps = np.sort(steps[steps > 0]) if steps.any() else np.ones(1)
        self.first_width = float(_FIRST_BLOCK_STEPS * steps[len(steps) // 2])
        carry = self.carry.view(CARRY)[0]
        carry["level"], carry["time"] = min(levels[0], HIGHEST_LEVEL), times[0]
        carry["peak"] = carry["level"]
        self.context[_GAP] = GAP_STEPS * steps[(len(steps) - 1) * 9 // 10]
        # A trial fold, in a few pieces, gives the tallies that the first context comes from.
        trial, context, tallies = self.carry.copy(), self._survey([]), []
        for start in range(1, len(levels), FIRST_SAMPLES // 4):
            tally, keys, rows = begin(context, trial)
            piece = slice(start, start + FIRST_SAMPLES // 4)
            fold(*SCRATCH, keys, rows, tally, context, trial, levels[piece], times[piece])
            tallies.append(tally)
        self.context = self._survey(tallies)
        self.blocks.open(float(times[0]), None, self.first_width)
        self.part = begin(self.context, self.carry)
        self.samples, self.part_end, self.held = 1, 2 * FIRST_SAMPLES, np.empty((2, 0))
        self._fold(levels[1:], times[1:])

    def _survey(self, tallies: list[Floats]) -> Floats:
        lasting = [tally for tally in tallies if tally[FIRST_SUM] > 0]
        rows = np.concatenate(lasting) if lasting else np.empty(0)
        return survey(rows, *self.given, self.context[_GAP])

    def _fold(self, levels: Floats, times: Floats) -> None:
        while len(times):
            if times[0] >= self.blocks.end or self.samples >= self.part_end:
                self._next_part(float(times[0]))
            assert self.part is not None
            count = min(int(times.searchsorted(self.blocks.end)), self.part_end - self.samples)
            tally, keys, rows = self.part
            state = (*SCRATCH, keys, rows, tally, self.context, self.carry)
            self.part = Summary(tally, *fold(*state, levels[:count], times[:count]))
            self.samples += count
            levels, times = levels[count:], times[count:]

    def _next_part(self, t: float) -> None:
        assert self.part is not None
        block = self.blocks.items[-1]
        block.summary = merge(block.summary, self.part) if block.summary else close(self.part)
        # Blocks about to leave the window still count: after a long outage they are all there is.
        self.context = self._survey([s.tally for s in self.blocks.summaries if s is not None])
        if t >= block.end:
            self.blocks.open(t, None, self.first_width)
        self.part = begin(self.context, self.carry)
        self.part_end = 2 * self.samples

    def to_tree(self) -> Tree:
        """Describe the recorder for `state.pack`."""
        return {
            "blocks": self.blocks.to_tree(lambda summary: summary),
            "part": self.part,
            "held": self.held,
            "context": self.context,
            "carry": self.carry,
            "counts": [self.samples, self.part_end],
            "first_width": self.first_width,
        }

    def restore(self, tree: Tree) -> None:
        """Continue from what `to_tree` described."""
        self.blocks.restore(tree["blocks"], lambda saved: saved and checked(*saved))
        self.part = tree["part"] and checked(*tree["part"])
        self.held = tree["held"].reshape(2, -1)
        self.context = tree["context"].reshape(self.context.shape)
        self.carry = tree["carry"].reshape(self.carry.shape)
        self.samples, self.part_end = tree["counts"]
        self.first_width = tree["first_width"]


def _merge(early: Summary | None, late: Summary | None) -> Summary | None:
    return merge(early, late) if early and late else early or late
