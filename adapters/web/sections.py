"""Which figures and charts each command shows, and in what order."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from streamq.pipeline.protocols import Record

from .board import History
from .buffer_charts import phi_chart, tail_chart
from .drawing import Chart
from .history_charts import admission_trends, backlog_chart, buffer_trends, node_trend
from .service_charts import coherence_chart, density_chart
from .tiles import Tile, admission_tiles, buffer_tiles, node_tiles


class Section(NamedTuple):
    title: str
    tiles: Sequence[Tile]
    charts: Sequence[Chart]


def sections(record: Record, history: History, monitor: Any) -> list[Section]:
    """Lay out one queue. `monitor` is None if it could not be had."""
    if "nodes" in record:
        return [_node(record, node, history, monitor) for node in record["nodes"]]
    if "fraction" in record:
        charts = [backlog_chart(history, record.get("limit")), *admission_trends(history)]
        return [Section("", admission_tiles(record), charts)]
    limit, model = record.get("limit"), []
    if monitor is not None:
        changes = {c["time"]: c for c in (*history.changes, *map(asdict, monitor.changes))}
        history = replace(history, changes=list(changes.values()))
        model = [tail_chart(monitor, limit, record.get("probability")), phi_chart(monitor)]
    laid_out = [
        Section("", buffer_tiles(record), [backlog_chart(history, limit)]),
        Section("Rolling estimates", [], buffer_trends(history, record)),
        Section("Behind the estimates", [], model),
    ]
    return [section for section in laid_out if section.charts]


def _node(record: Record, node: Record, history: History, monitor: Any) -> Section:
    number, last = node["node"], node is record["nodes"][-1]
    charts = []
    if monitor is not None:
        charts = [density_chart(monitor, number), coherence_chart(monitor, number)]
    if (trend := node_trend(history, number)).figure:
        charts.append(trend._replace(wide=True))
    title = f"Node {number}" if len(record["nodes"]) > 1 else ""
    return Section(title, node_tiles(node, last), charts)
