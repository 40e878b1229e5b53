"""What makes samples of a backlog valid."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Floats, column, time_column
from .compiled import kernel


def check_samples(levels: ArrayLike, times: ArrayLike, after: float) -> tuple[Floats, Floats]:
    """Give samples as arrays, or raise ValueError that names the first fault.

    `after` is the time of the sample before them.
    """
    levels, times = column("levels", levels), time_column(times)
    if len(levels) != len(times):
        raise ValueError(f"there are {len(levels)} levels but {len(times)} times")
    if len(times) == 0 or _all_valid(levels, times, after):
        return levels, times
    earlier = np.append(after, times[:-1])
    valid = np.isfinite(levels) & (levels >= 0) & np.isfinite(times) & (times >= earlier)
    i = int(valid.argmin())
    place = f" (sample {i})" if len(times) > 1 else ""
    if not 0 <= levels[i] < math.inf:
        raise ValueError(f"a level must be a finite number, zero or more, not {levels[i]}{place}")
    if not math.isfinite(times[i]):
        raise ValueError(f"a time must be a finite number, not {times[i]}{place}")
    raise ValueError(f"time went backwards, from {earlier[i]} to {times[i]}{place}")


@kernel
def _all_valid(levels: Floats, times: Floats, after: float) -> bool:
    later, faults = times[1:], 0
    for i in range(len(later)):
        faults += not ((levels[i] >= 0) & (levels[i] < math.inf) & (times[i] <= later[i]))
    ends = after <= times[0] and -math.inf < times[0] and times[-1] < math.inf
    return bool(faults == 0 and ends and 0 <= levels[-1] < math.inf)
