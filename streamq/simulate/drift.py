"""A queue whose load changes as it runs."""

from collections.abc import Iterator

import numpy as np

from ..arguments import Floats, positive
from .model import CHUNK, Model, Seed

# The load moves in this many equal stages, each too small for a monitor to tell from the next.
_STAGES = 100


def drifting(
    model: Model, final_load: float, over: float, step: float, seed: Seed = 0
) -> Iterator[Floats]:
    """Yield levels at times 0, `step`, ... in chunks, without end, as the arrival rate drifts.

    The load goes evenly from the model's to `final_load` in `over` seconds, and then stays there.
    An on-off source starts each of the hundred stages silent.
    """
    final = model._scaled(positive("final_load", final_load) / model.load)
    edges = np.linspace(0, positive("over", over) / positive("step", step), _STAGES + 1).round()
    factors = np.linspace(1, final_load / model.load, _STAGES, endpoint=False)
    rng = np.random.default_rng(seed)

    def chunks() -> Iterator[Floats]:
        level = 0.0
        for factor, count in zip(factors, np.diff(edges), strict=True):
            stage = model._scaled(float(factor))
            for done in range(0, int(count), CHUNK):
                duration = (min(CHUNK, count - done) + 1) * step
                levels, _ = stage.sample(duration, step, rng, start=level)
                yield levels[:-1]
                level = levels[-1]
        yield from final.stream(step, rng, start=level)

    return chunks()
