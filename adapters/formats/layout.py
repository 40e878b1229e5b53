"""Which columns hold the time, the values and the keys."""

from streamq.errors import UsageError
from streamq.pipeline.protocols import ReadOptions

from . import names
from .directions import choose_directions, choose_visits, names_events
from .keys import choose_keys, numbered_key
from .roles import Columns, Layout, Setting
from .table import Table, listing, shown
from .time_column import choose_time


def find_layout(table: Table, options: ReadOptions, setting: Setting) -> Layout:
    """Give the columns their roles, or raise `UsageError` naming the flag that would."""
    columns = Columns(table, options, setting)
    layout, kind = columns.layout, options.kind
    if options.key and (options.key.lower() != "none" or options.key in columns.names):
        layout.keys = columns.several(options.key, ",", "--key")
    if options.value:
        layout.summed = kind == "arrivals"
        layout.values = columns.several(options.value, "+" if layout.summed else ",", "--level")
    if kind in ("events", "counters"):
        layout.node = columns.one(options.node, "--node", names.NODE)
        layout.event = columns.one(options.event, "--event")
    if kind != "events" or not choose_visits(columns):
        layout.time = choose_time(columns)
    if not options.key:
        layout.keys = _named_keys(columns)
    guess_keys = not options.key and not layout.keys and kind in ("levels", "counters")
    if guess_keys and kind == "levels" and not setting.alone:
        layout.keys = numbered_key(columns)
    if kind in ("events", "counters"):
        choose_directions(columns)
    elif not layout.values:
        layout.values = _sizes(columns) if kind == "arrivals" else _levels(columns)
    if guess_keys:
        layout.keys = choose_keys(columns)
    if table.loose and not layout.keys and not options.key and "key" not in columns.names:
        layout.keys = ["key"]
    return layout


def _named_keys(columns: Columns) -> list[str]:
    free, kind = columns.free(), columns.options.kind
    if "_time" in columns.names and "table" in columns.names:
        # In InfluxDB's answer, every column but the value tells series apart.
        pivoted = "_value" not in columns.names
        tags = columns.free("text") if pivoted else [name for name in free if name != "_value"]
        return [tag for tag in tags if kind != "counters" or not names_events(columns, tag)]
    if keys := names.called(free, names.KEY)[:1]:
        only_number = kind == "levels" and not columns.layout.values and free == keys
        return (
            [] if only_number or (kind == "counters" and names_events(columns, keys[0])) else keys
        )
    queues = names.called(columns.free("text"), ("queue", "queuename"))
    return queues[:1] if kind in ("arrivals", "events") else []


def _levels(columns: Columns) -> list[str]:
    table, free, numeric = columns.table, columns.free(), columns.numeric()
    named = names.called(columns.free("number", "missing"), names.LEVEL)
    # "Value (A)" and "Value (B)" are two series, and so may "a.value" and "b.count" be.
    bare = [name for name in named if names.plain(name) in names.LEVEL]
    if bare or (len(named) == 1 and (table.loose or "." not in named[0])):
        return (bare or named)[:1]
    if columns.setting.alone and table.loose and table.named:
        # Any stray object would otherwise pass for a sample.
        numeric = [name for name in numeric if names.mentions_level(name)]
    found = numeric or names.called(free, names.LEVEL + names.BACKLOG)[:1]
    if not found and len(free) == 1 and columns.layout.time and not table.loose:
        return free
    if not found:
        raise UsageError(
            f"none of the columns ({listing(columns.names)}) holds levels; name one with --level"
        )
    return found


def _sizes(columns: Columns) -> list[str]:
    numeric = [name for name in columns.numeric() if columns.kinds[name] == "number"]
    numeric = [name for name in numeric if not names.called([name], names.ASIDE)]
    named = names.called(columns.free("number", "missing"), names.SIZE)
    if named or len(numeric) < 2:
        return named[:1] or numeric or names.called(columns.free(), names.SIZE[:1])
    # A language model's trace gives each request's prompt and its output.
    if all("tokens" in names.words(name) for name in numeric) and len(numeric) == 2:
        columns.layout.summed = not any("total" in names.words(name) for name in numeric)
    if columns.layout.summed:
        return numeric
    raise UsageError(
        f"any of {listing(numeric)} could be the size; name one with --level, "
        f"or add some up with --level {shown('+'.join(numeric[:2]))}"
    )
