"""``streamq service``: service times and routing, from anonymous arrivals and departures."""

from typing import Annotated, Any

from .options import Estimating, Reading, Running, SourcesArgument, duration, switch, word
from .running import execute


def command(
    source: SourcesArgument,
    *,
    counters: Annotated[
        bool, switch("--counters", "Read running totals of arrivals and departures.")
    ] = False,
    time_scale: Annotated[
        float | None, duration("About the shortest typical service time. By default, it is found.")
    ] = None,
    event: Annotated[str | None, word("COL", "The column that says arrival or departure.")] = None,
    node: Annotated[str | None, word("COL", "The column of stages, numbered from 0.")] = None,
    arrived: Annotated[str | None, word("COL", "The column of the arrivals' counter.")] = None,
    departed: Annotated[str | None, word("COL", "The column of the departures' counter.")] = None,
    monitoring: Estimating,
    running: Running,
    reading: Reading,
) -> None:
    """Estimate how long each stage takes, with no request ids.

    The rows are events: time,event (arrival or departure) with an optional node and key. With
    --counters they are time,arrived,departed, and a counter may restart from zero. Where customers
    can be served again at a node, the answers are their total time there and the share that finally
    moves on.
    """
    job = monitoring.job(
        "service", kind="counters" if counters else "events", time_scale=time_scale
    )
    columns: dict[str, Any] = {
        "event": event,
        "node": node,
        "arrived": arrived,
        "departed": departed,
    }
    execute(job, source, reading, running, **columns)
