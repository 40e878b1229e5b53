"""Jobs in, backlog samples out: one key's arrivals run exactly through a queue.

The level is exact at every sample, since it is carried from job to job and never from sample to
sample. Samples lie on a regular grid from the first job's time, with two exceptions that bound
the work for each row: the grid thins out in a very long silence, and, when the step was not
given, a flood of jobs within one step is sampled on the way.
"""

import math
import sys
from collections.abc import Iterator

import numpy as np

from ..arguments import Floats, positive
from ..compiled import kernel
from ..state import Tree

# Rows held back to choose the step from: enough for the mean size within a factor of about two.
_FIRST_ROWS = 64
# The step in mean job times. Not a round number, lest the grid keep in phase with whole seconds.
_JOB_SHARE = 0.4812
# At very low load the step is widened, so that a typical row makes at most this many samples.
_SAMPLES_A_ROW = 203.7
# With fewer distinct times than this, the first rows are a burst and say nothing of the pace.
_FEWEST_GAPS = 16
# In a silence, the spacing doubles after each run of this many samples.
_SILENT_RUN = 4096
# Rows after which a sample is taken even between grid times. It takes a load of about 500.
_FLOOD_ROWS = 256
# Grid positions stay well inside a float's whole numbers. Past this, the grid starts afresh.
_LAST_POSITION = 2.0**48
_CHUNK = 32768
_LARGEST = sys.float_info.max


class ArrivalQueue:
    """A buffer that drains at `drain_rate`, sampled every `step` seconds.

    With no `step`, about half a mean job time is chosen from the first 64 rows, which are held
    back until then. Samples depend on the rows alone, not on how they are chunked.
    """

    def __init__(self, drain_rate: float, step: float | None = None) -> None:
        self.drain_rate = positive("drain_rate", drain_rate)
        self.step = None if step is None else positive("step", step)
        self._flood_rows = _FLOOD_ROWS if step is None else math.inf
        self._held = np.empty((2, 0))
        self._place = np.array([-math.inf, 0, 0, -math.inf, 0, 0])

    def feed(self, times: Floats, sizes: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Take valid rows in time order, and yield ``(times, levels)`` up to the last row's time.

        The rows are taken as the chunks are, so run the iterator to its end.
        """
        if self.step is None:
            times, sizes = rows = np.hstack([self._held, [times, sizes]])
            if len(times) < _FIRST_ROWS:
                self._held = rows
                return
            self.step = _choose_step(times[:_FIRST_ROWS], sizes[:_FIRST_ROWS], self.drain_rate)
            self._held = np.empty((2, 0))
        times, sizes = np.ascontiguousarray(times), np.ascontiguousarray(sizes)
        rules = (self.drain_rate, self.step, float(self._flood_rows))
        while len(times):
            samples = np.empty((2, _CHUNK))
            used, made = _drain(times, sizes, *rules, self._place, samples)
            times, sizes = times[used:], sizes[used:]
            if made:
                yield samples[0, :made], samples[1, :made]

    def finish(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield samples for the rows still held back, if any, and leave the queue as it is."""
        times, sizes = self._held
        if not len(times):
            return
        step = _choose_step(times, sizes, self.drain_rate)
        step = min(step, float(times[-1] - times[0]) / len(times)) or step
        queue = ArrivalQueue(self.drain_rate, step)
        yield from queue.feed(times, sizes)
        yield times[-1:].copy(), queue._place[2:3]

    def to_tree(self) -> Tree:
        """Describe the queue for `state.pack`."""
        return {"step": self.step, "held": self._held, "place": self._place.copy()}

    def restore(self, tree: Tree) -> None:
        """Go on from where `to_tree` was called."""
        self.step = None if tree["step"] is None else positive("step", tree["step"])
        self._held = np.array(tree["held"], dtype=float).reshape(2, -1)
        self._place = np.array(tree["place"], dtype=float).reshape(self._place.shape)


def _choose_step(times: Floats, sizes: Floats, drain_rate: float) -> float:
    """Choose a step that neither one giant job nor one long silence can move."""
    gaps = np.diff(times)
    gaps, sizes = gaps[gaps > 0], sizes[sizes > 0]
    pace = float(np.median(gaps)) * len(gaps) / len(times) if len(gaps) else 0.0
    if not len(sizes):
        return _JOB_SHARE * (pace or 1.0)
    typical = np.minimum(sizes, np.quantile(sizes, 0.95, method="lower"))
    step = _JOB_SHARE * float((typical / len(typical)).sum()) / drain_rate
    if len(gaps) >= _FEWEST_GAPS:
        step = max(step, pace / _SAMPLES_A_ROW)
    return min(max(step, 4 * math.ulp(times[-1])), _LARGEST)


@kernel
def _drain(
    times: Floats,
    sizes: Floats,
    drain_rate: float,
    step: float,
    flood_rows: float,
    place: Floats,
    samples: Floats,
) -> tuple[int, int]:
    """Take rows until they or the room in `samples` run out; count the rows and the samples.

    `place` holds the grid's origin, the next sample's position on it, the level and time of the
    last row, the samples since that row, and the rows since the last sample.
    """
    origin, position, level, latest, silent, unseen = place
    used = made = 0
    while used < len(times) and made < samples.shape[1]:
        t = times[used]
        if t - origin > _LAST_POSITION * step or origin == -math.inf:
            origin, position = t, 0.0
        due = origin + position * step
        if due < t or (unseen >= flood_rows and latest < t):
            at = due if due < t else latest
            samples[0, made] = at
            samples[1, made] = max(level - drain_rate * max(at - latest, 0.0), 0.0)
            made += 1
            unseen = 0.0
            if due < t:
                silent += 1
                position += 1
                if silent > _SILENT_RUN:
                    # Never stride past the last grid time before the row: it ends the silence.
                    last = np.ceil((t - origin) / step) - 1
                    stride = 2.0 ** (silent // _SILENT_RUN)
                    position = max(position, min(position - 1 + stride, last))
        else:
            level = min(max(level - drain_rate * (t - latest), 0.0) + sizes[used], _LARGEST)
            latest, silent = t, 0.0
            unseen += 1
            used += 1
    place[0], place[1], place[2] = origin, position, level
    place[3], place[4], place[5] = latest, silent, unseen
    return used, made
