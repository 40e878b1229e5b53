"""A monitor's blocks, lined up for the estimators.

Every sum here is a stack, as `jackknife` describes: row 0 holds all blocks, and each further row
leaves one out. An estimator written for one row therefore yields its own interval.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..arguments import Floats
from ..jackknife import Jackknife, leave_one_out
from .buckets import INPUTS, LEVELS, RESTARTS, SCRATCH, TABLE, WEIGHT, align, key_of
from .context import inferred_rate, is_resampled, survey
from .histogram import Histogram
from .records import CARRY, CONTEXT, FIRST_INPUT_SUM, FIRST_SUM, TALLY
from .summary import Summary, same_rate


class Window:
    """The stacked sums of blocks that cover some time. Levels are heights above `floor`.

    Attributes
    ----------
    blocks, sums
        The tallies of the blocks, and their stack, both as record arrays.
    levels
        Time spent at each height.
    clusters
        For each of those buckets, the stacked number of cycles that reached it.
    inputs, restarts
        The work that arrived in steps that began too high to reach the floor, and the height one
        step after the buffer was empty. With no drain rate, `inputs` holds net changes.
    """

    def __init__(
        self, summaries: list[Summary], given: tuple[float, float], carry: Floats, confidence: float
    ) -> None:
        rows = np.array([summary.tally for summary in summaries])
        self.blocks: Any = rows.view(TALLY)[:, 0]
        context = survey(rows.reshape(-1), *given, 0.0).view(CONTEXT)[0]
        self.floor, anchor, self.reference, self.rate, given_rate, self.margin, _ = context.item()
        self.rate_is_given: bool = given_rate > 0
        self.floor_is_given = given[1] >= 0
        self.carry: Any = carry.view(CARRY)[0]
        self.height = max(float(self.carry["level"]) - self.floor, 0.0)
        self.highest = max(float(self.blocks["top"].max()) - self.floor, 0.0)
        self.lowest = max(float(self.blocks["low"].min()) - self.floor, 0.0)

        current = same_rate(self.blocks["rate"], self.rate)
        sums = rows.copy()
        sums[:, :FIRST_SUM] = 0
        sums[~current, FIRST_INPUT_SUM:] = 0
        # A block folded before the floor was known still shows how long it lay at its lowest.
        lows, idle = self.blocks["low"], sums.view(TALLY)["idle"][:, 0]
        idle[:] = np.where(
            lows < self.floor, idle, self.blocks["time_at_low"] * (lows == self.floor)
        )
        self.block_idle: Floats = idle
        self.sums: Any = leave_one_out(sums).view(TALLY)[:, 0]
        self.duration: Floats = self.sums["duration"]
        self.step = float(self.duration[0] / self.sums["steps"][0])
        self.busy_share: Floats = np.maximum(1 - self.sums["idle"] / self.duration, 0)
        self.jackknife = Jackknife(self.blocks["duration"], confidence)
        self._line_up(summaries, anchor, np.where(current, 3 * TABLE, INPUTS))

    def _line_up(self, summaries: list[Summary], anchor: float, stops: Any) -> None:
        keys, pooled, weights, peaks = align(
            *SCRATCH,
            np.concatenate([summary.keys for summary in summaries]),
            np.concatenate([summary.rows for summary in summaries]),
            np.cumsum([len(summary.keys) for summary in summaries]),
            self.blocks["anchor"] - anchor,
            stops,
        )
        _, inputs, restarts = keys.searchsorted([LEVELS, INPUTS, RESTARTS])
        peak = float(self.carry["peak"])
        if peak > self.reference:  # The cycle in progress has reached this much already.
            place = int(keys[:inputs].searchsorted(key_of(peak - anchor), "right"))
            peaks[-1, max(place - 1, 0)] += 1
        lasted = np.flatnonzero(pooled[:inputs, WEIGHT])
        self.block_clusters: Floats = peaks[:, inputs - 1 :: -1].cumsum(axis=1)[:, ::-1][:, lasted]
        self.clusters = leave_one_out(self.block_clusters)
        stack = leave_one_out(weights)
        self.levels = Histogram.of(pooled[lasted], stack[:, lasted], anchor - self.floor)
        self.inputs = Histogram.of(pooled[inputs:restarts], stack[:, inputs:restarts])
        self.restarts = Histogram.of(pooled[restarts:], stack[:, restarts:])
        self.cycles = float(self.clusters[0, 0])

    @cached_property
    def edges(self) -> Floats:
        """The lower edge of each level bucket, never decreasing."""
        return np.maximum.accumulate(self.levels.mean - self.levels.radius)

    @cached_property
    def survival(self) -> Floats:
        """The stacked share of time at or above each edge."""
        above = self.levels.weights[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.asarray(above / above[:, :1])

    @cached_property
    def busy_height(self) -> float:
        """The mean height while the buffer is not empty: the trace's own unit of level."""
        return float(self.levels.average(self.levels.excess(0))[0] / self.busy_share[0])

    @cached_property
    def input_steps(self) -> tuple[Floats, Floats]:
        """The mean of the steps behind `inputs`, and their variance over its square."""
        step = self.sums["input_time"] / self.inputs.total
        mean_square = self.sums["input_time_squares"] / self.inputs.total
        return step, np.maximum(mean_square / step**2 - 1, 1e-12)

    @cached_property
    def shown_rate(self) -> float:
        """The drain rate that the trace itself shows, or zero."""
        return inferred_rate(self.blocks) if self.rate_is_given else float(self.rate)

    @cached_property
    def resampled(self) -> bool:
        """Whether each value is repeated on a schedule."""
        return is_resampled(self.blocks)

    @cached_property
    def is_counted(self) -> bool:
        """Whether every level is a whole multiple of the smallest, as counts of messages are."""
        multiples = self.levels.mean[self.levels.radius == 0] / (
            self.blocks["least"].min() - self.floor
        )
        return len(multiples) > 1 and bool(np.abs(multiples - multiples.round()).max() < 1e-6)
