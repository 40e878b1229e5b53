"""A chain of nodes run without end, in bounded memory."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from ..arguments import Floats
from .model import CHUNK, Seed
from .network import Hawkes, Node, Poisson


def stream_events(chain: Sequence[Node], seed: Seed = 0) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield the ``(changes, times, nodes)`` of a chain that is empty at time 0, in order of time.

    Customers do not meet, so each stretch's newcomers are followed to their end at once. Only the
    events that lie beyond the stretch are held.
    """
    rng = np.random.default_rng(seed)
    width = CHUNK / sum(node.arrivals.rate for node in chain if node.arrivals)
    held = np.empty((3, 0))
    for stretch in count():
        start, end = stretch * width, (stretch + 1) * width
        parts, passed_on = [held], np.empty(0)
        for number, node in enumerate(chain):
            joined = _newcomers(node.arrivals, rng, start, end)
            entered = np.concatenate([passed_on, joined])
            done = entered + node.sojourns(rng, len(entered))
            moves = rng.random(len(done)) < node.onward
            passed_on = done[moves]
            for change, times in ((1, joined), (-1, done[~moves])):
                parts.append(np.array(np.broadcast_arrays(change, times, number)))
        events = np.hstack(parts)
        events = events[:, np.argsort(events[1], kind="stable")]
        (changes, times, nodes), held = np.hsplit(events, [events[1].searchsorted(end)])
        yield changes, times, nodes


def _newcomers(
    arrivals: Poisson | Hawkes | None, rng: np.random.Generator, start: float, end: float
) -> Floats:
    """Draw the clusters that begin between two times, whole."""
    if not isinstance(arrivals, Hawkes):
        return arrivals.sample(rng, start, end) if arrivals else np.empty(0)
    parents = everyone = Poisson(arrivals.base).sample(rng, start, end)
    while len(parents):
        parents = np.repeat(parents, rng.poisson(arrivals.jump / arrivals.decay, len(parents)))
        parents += rng.exponential(1 / arrivals.decay, len(parents))
        everyone = np.append(everyone, parents)
    return everyone
