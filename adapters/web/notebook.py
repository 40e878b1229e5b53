"""The report's figures, from a monitor."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from streamq.pipeline.protocols import Record

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from streamq import AdmissionController, BufferMonitor, ServiceMonitor

    from .board import History


def figures(
    monitor: "BufferMonitor | ServiceMonitor | AdmissionController",
    *,
    limit: float | None = None,
    probability: float | None = None,
    levels: "ArrayLike | None" = None,
    times: "ArrayLike | None" = None,
    records: Iterable[Record] = (),
) -> dict[str, Any]:
    """Give the report's charts as Plotly figures, by name. One that has no data is left out.

    Parameters
    ----------
    monitor
        Gives ``tail`` and ``phi``, or each node's ``density_N`` and ``coherence_N``.
    limit, probability
        The limit and the risk target to mark.
    levels, times
        Samples, which a monitor does not keep. They add ``backlog``.
    records
        One queue's records, as ``--json`` prints them. They add the rolling estimates.
    """
    from plotly.graph_objects import Figure  # type: ignore[import-untyped]

    from streamq.arguments import positive, share

    from .sections import sections

    history, record = _history(levels, times, records)
    if not hasattr(monitor, "to_bytes"):
        raise TypeError(f"expected a monitor or a controller, not {type(monitor).__name__}")
    marks = {
        "limit": getattr(monitor, "limit", None) if limit is None else positive("limit", limit),
        "probability": None if probability is None else share("probability", probability),
    }
    record = record | {name: value for name, value in marks.items() if value is not None}
    if hasattr(monitor, "nodes"):
        record["nodes"] = [{"node": node} for node in range(monitor.nodes)]
    elif hasattr(monitor, "decision"):
        record |= asdict(monitor.decision)
    return {
        chart.name: Figure(chart.figure).update_layout(
            title=chart.title, template="none", showlegend=True, margin_t=90
        )
        for section in sections(record, history, monitor)
        for chart in section.charts
        if chart.figure
    }


def _history(
    levels: "ArrayLike | None", times: "ArrayLike | None", records: Iterable[Record]
) -> "tuple[History, Record]":
    from streamq.arguments import column, time_column
    from streamq.pipeline.batch import DEFAULT_KEY, Batch

    from .board import Board

    board = Board()
    last: Record = {}
    for record in records:
        if last and record.get("key") != last.get("key"):
            raise ValueError("the records must all be of one key")
        board.write([record | {"key": DEFAULT_KEY}])
        last = record
    if (levels is None) != (times is None):
        raise ValueError("give both levels and times, or neither")
    if levels is not None and times is not None:
        values, instants = column("levels", levels), time_column(times)
        if len(values) != len(instants):
            raise ValueError(f"there are {len(values)} levels but {len(instants)} times")
        if not ((values >= 0) & (values < math.inf)).all():
            raise ValueError("levels must be finite, and zero or more")
        if not (abs(instants) < math.inf).all() or (instants[1:] < instants[:-1]).any():
            raise ValueError("times must be finite, and never go backwards")
        board.observe(Batch(instants, values))
    return board.history(DEFAULT_KEY), last
