"""The usual admission rules, each tuned on the very input that it is then judged on.

All decide once an interval from the latest level. Each also has a tuned ceiling on its share,
without which none could meet a target on bursty input.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.closed_loop import Offered, advance
from streamq.arguments import Floats
from streamq.compiled import kernel

RULES = ("AIMD", "PIE-style", "threshold", "constant share")
# The search: random settings, then small changes to the best one so far.
_RANDOM, _LOCAL = 120, 180
# Settings must stay under this share of the target in tuning, so that most meet it on new seeds.
_MARGIN = 0.7


@kernel
def _next_share(rule: int, knobs: Floats, share: float, level: float, before: float) -> float:
    """Apply a rule. Levels are shares of the limit, and each knob lies between 0 and 1."""
    ceiling = min(10 ** (3 * knobs[0] - 2.5), 1.0)
    mark, first, second = knobs[1], knobs[2], knobs[3]
    if rule == 0:
        share = share * first if level > mark else share + ceiling * 10 ** (3 * second - 3)
    elif rule == 1:
        steer = 10 ** (3.5 * first - 3) * (level - mark)
        share -= ceiling * (steer + 10 ** (3.5 * second - 3) * (level - before))
    elif rule == 2:
        share = ceiling * first if level > mark else ceiling
    else:
        share = ceiling
    return float(min(max(share, 0.0), ceiling))


@kernel
def run_rule(
    rule: int, knobs: Floats, offered: Offered, limit: float, interval: float
) -> tuple[float, float]:
    """Give the share of time at or above the limit, and the throughput."""
    count, job, share = int(offered.duration / interval), 0, 1.0
    level = before = over = admitted = 0.0
    for k in range(count):
        share = _next_share(rule, knobs, share, level / limit, before / limit)
        before, now = level, k * interval
        job, level, above, work = advance(offered, share, limit, job, now, level, now + interval)
        over, admitted = over + above, admitted + work
    return over / (count * interval), (admitted - level) / (count * interval)


def tune(
    rule: int, inputs: Sequence[Offered], limit: float, probability: float, interval: float
) -> Floats:
    """Find the knobs with the most throughput within the target, or else the least overflow."""
    rng = np.random.default_rng(0)
    best, best_score = np.zeros(4), -np.inf
    for trial in range(_RANDOM + _LOCAL):
        spread = 10 ** rng.uniform(-2, -0.7)
        knobs = rng.random(4) if trial < _RANDOM else np.clip(rng.normal(best, spread), 0, 1)
        over, throughput = np.mean([run_rule(rule, knobs, x, limit, interval) for x in inputs], 0)
        score = throughput if over <= _MARGIN * probability else -over
        if score > best_score:
            best, best_score = knobs, score
    return best
