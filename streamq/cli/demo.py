"""``streamq demo``: a dashboard to watch, fed by a simulation whose load creeps past 1."""

from __future__ import annotations

import time
from collections.abc import Generator
from typing import TYPE_CHECKING, Annotated, Any

from ..errors import UsageError
from ..pipeline.job import Job
from .options import Reading, Running, duration, word
from .running import execute

if TYPE_CHECKING:
    from ..pipeline.batch import Batch

_FIRST_LOAD, _FINAL_LOAD = 0.85, 1.03
# The story is the same at any pace: this many jobs can drain while the load rises, the window
# holds a share of them, and samples and records come at fixed counts.
_JOBS, _WINDOW_SHARE, _SAMPLES, _RECORDS = 1_200_000, 0.08, 300_000, 120
_LIMIT, _TARGET = 200.0, 1e-4
_TICK_SECONDS = 0.1


class DriftingQueue:
    """A live source of levels, at the pace of the wall clock."""

    live, identity = True, "a simulated queue that drifts into overload"

    def __init__(self, over: float) -> None:
        self._over = over

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        import numpy as np

        from ..pipeline.batch import Batch
        from ..simulate import MG1, drifting

        step = self._over / _SAMPLES
        model = MG1(_FIRST_LOAD, drain_rate=_JOBS / self._over)
        chunks = drifting(model, _FINAL_LOAD, self._over, step)
        ahead, sent = next(chunks), 0
        start, began = time.time(), time.monotonic()
        while True:
            due = int((time.monotonic() - began) / step) - sent
            levels, ahead = ahead[:due], ahead[due:]
            yield Batch(start + step * np.arange(sent, sent + len(levels)), levels, ["orders"])
            sent += len(levels)
            if len(ahead):
                time.sleep(_TICK_SECONDS)
            else:
                ahead = next(chunks)


def command(
    serve: Annotated[str, word("HOST:PORT", "Where to serve the dashboard.")] = "127.0.0.1:8080",
    over: Annotated[float, duration("How long the load takes to rise.")] = 90.0,
) -> None:
    """Show the live dashboard on a simulated queue.

    Its load rises from 85% to 103%, so the risk climbs past its target well before the backlog
    first reaches the limit. It runs until Ctrl-C.
    """
    if not 1 <= over <= 3600:
        raise UsageError(f"--over must be from 1s to 1h, not {over:g} s")
    job = Job(
        limit=_LIMIT,
        probability=_TARGET,
        drain_rates=(_JOBS / over,),
        window=_WINDOW_SHARE * over,
        every=over / _RECORDS,
    )
    execute(job, DriftingQueue(over), Reading(), Running(serve=serve))
