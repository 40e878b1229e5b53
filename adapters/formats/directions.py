"""Which columns tell arrivals from departures, in event logs and counters."""

import polars as pl

from streamq.errors import UsageError

from . import names
from .cells import TIME_KINDS
from .roles import Columns
from .table import listing


def choose_visits(columns: Columns) -> bool:
    """Recognise rows that each give one visit's start and end."""
    options, layout = columns.options, columns.layout
    if options.time or options.step or layout.event or names.called(columns.names, names.TIME[:5]):
        return False
    pair = _pair(columns, columns.free("number", *TIME_KINDS))
    if pair and set(columns.free(*TIME_KINDS)) <= set(pair):
        layout.time, layout.end = pair[:1], pair[1]
    return layout.end is not None


def choose_directions(columns: Columns) -> None:
    """Find a column for each direction, or one that names each row's."""
    layout, options = columns.layout, columns.options
    if layout.end:
        return
    counters = options.kind == "counters"
    usual = names.called(columns.free(), names.EVENT)
    spoken = [name for name in usual + columns.free("text") if names_events(columns, name)]
    pair = [] if layout.event else _pair(columns, columns.free("number", "missing"))
    if counters and not (pair or spoken or layout.event or columns.table.named):
        pair = columns.free("number")
    if len(pair) == 2:
        layout.values, layout.departing = pair, [False, True]
        return
    layout.event = layout.event or next(iter(spoken + usual), None)
    if not columns.table.named:
        _by_place(columns)
    if not layout.values:
        counts = names.called(columns.free("number"), names.COUNT)
        layout.values = (counts or columns.numeric())[:1] if counters else counts[:1]
    if layout.event is None and not counters and layout.values:
        layout.event = layout.values.pop()
    if layout.event is None or (counters and not layout.values):
        columns.one(options.arrived, "--arrived")
        columns.one(options.departed, "--departed")
        advice = "two with --arrived and --departed" if counters else "one with --event"
        raise UsageError(
            f"the columns ({listing(columns.names)}) do not tell arrivals from departures; "
            f"name {advice}"
        )


def names_events(columns: Columns, name: str) -> bool:
    cells = columns.table.frame[name].cast(pl.String).drop_nulls().unique(maintain_order=True)
    said = [names.event_direction(cell.strip(), columns.options) for cell in cells.head(50)]
    return sum(way is not None for way in said) >= max(1, len(said) / 3)


def _by_place(columns: Columns) -> None:
    """With no header, the order is time, event, node, and for counters the reading."""
    layout, numeric = columns.layout, columns.free("number")
    if columns.options.kind == "counters":
        layout.values = layout.values or ([numeric.pop()] if numeric else [])
    elif layout.event is None:
        layout.event = numeric.pop(0) if numeric else next(iter(columns.free("text")), None)
    layout.node = layout.node or next(iter(numeric), None)
    if not columns.options.key and not layout.keys:
        text = columns.free("text")[:1]
        cells = [columns.table.frame[name] for name in text]
        layout.keys = text if cells and cells[0].n_unique() <= max(1, len(cells[0]) / 10) else []


def _pair(columns: Columns, candidates: list[str]) -> list[str]:
    """Find one column of arrivals and one of departures."""
    options, pair = columns.options, []
    for wanted, leaving in ((options.arrived, False), (options.departed, True)):
        found = [name for name in candidates if names.is_departure(name) is leaving]
        if wanted:
            found = list(filter(None, [names.lookup(columns.names, wanted)]))
        pair += found if len(found) == 1 else []
    return pair if len(set(pair)) == 2 else []
