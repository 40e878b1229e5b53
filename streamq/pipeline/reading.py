"""A source's levels, cleaned and ordered as the runner would, for commands that keep no monitor."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import closing

from ..arguments import Floats, column
from ..errors import StreamqError
from .arrivals import ArrivalQueue
from .job import Job
from .ordering import Orderer, Rows
from .protocols import Source
from .skips import Skips
from .staging import Stage


def levels(job: Job, source: Source) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield ``(key, times, levels)``, in time order within each key, until the source ends.

    Arrivals are run through a queue at the job's first drain rate.
    """
    skips = Skips(job.strict)
    orderers: dict[str, Orderer] = {}
    queues: dict[str, ArrivalQueue] = {}

    def samples(key: str, released: Iterable[Rows | None]) -> Iterator[tuple[str, Floats, Floats]]:
        for rows in released:
            if rows is None:
                raise StreamqError(f"the clock of {key} was set back: split the trace there")
            for times, values in queues[key].feed(*rows) if queues else [rows]:
                yield key, times, values
        skips.add(orderers[key].rejections)
        orderers[key].rejections.clear()

    with closing(source.batches(None)) as batches:
        for batch in batches:
            skips.add(batch.rejections)
            stage = Stage()
            stage.add(batch)
            keys = list(stage.keys)
            for number, group in stage.groups(stage.key_numbers()) if keys else ():
                key = keys[number]
                if key not in orderers:
                    if len(orderers) >= job.max_keys:
                        raise StreamqError(f"there are more than {job.max_keys:,} keys")
                    orderers[key] = Orderer(key, 2, job.grace, sys.float_info.max)
                    if job.kind == "arrivals":
                        queues[key] = ArrivalQueue(job.drain_rates[0], job.sample_step)
                rows = column("times", group.times), column("values", group.values)
                yield from samples(key, orderers[key].push(rows, group.where))
    for key, orderer in orderers.items():
        yield from samples(key, orderer.finish())
        for times, values in queues[key].finish() if queues else ():
            yield key, times, values
