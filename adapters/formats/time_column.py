"""Which column holds the time: by its name, and failing that by its cells."""

import numpy as np

from streamq.errors import UsageError

from . import names
from .cells import TIME_KINDS
from .roles import Columns
from .table import listing


def choose_time(columns: Columns) -> list[str]:
    """Give one column, a date and a clock, or none if times are to come from elsewhere."""
    options = columns.options
    if options.time:
        return _with_clock(columns, columns.several(options.time, ",", "--time"))
    if name := _named_time(columns) or _unnamed_time(columns):
        return _with_clock(columns, [name])
    if options.step is None and not columns.setting.stamped:
        raise UsageError(
            f"none of the columns ({listing(columns.names)}) holds times; name one with --time, "
            "or give the seconds between rows with --step"
        )
    return []


def _named_time(columns: Columns) -> str | None:
    free, numeric = columns.free(), columns.free("number")
    named = names.called(columns.free("number", *TIME_KINDS), names.TIME)
    hinted = [name for name in numeric if names.mentions_time(name)]
    written = sorted(columns.free(*TIME_KINDS), key=lambda name: not names.mentions_time(name))
    epochs = [name for name in hinted if columns.is_epoch(name)]
    ordered = [name for name in hinted if columns.is_ordered(name)]
    # Beside a column of dates, a "time" that goes up and down is a duration.
    plausible = {*written, *epochs, *ordered}
    exact = [name for name in named if names.leaf(name) in names.TIME[:4] and name in plausible]
    unread = names.called(free, names.TIME[:4])
    if columns.options.step is not None and columns.options.kind == "levels":
        named = names.called(named, names.TIME[:5])
        return next(iter(exact + written + epochs + named + unread), None)
    leading = [name for name in hinted if name == free[0] and len(free) > 1]
    return next(iter(exact + written + epochs + named + ordered + unread + leading), None)


def _unnamed_time(columns: Columns) -> str | None:
    options, named, numeric = columns.options, columns.table.named, columns.free("number")
    if not numeric or (named and columns.setting.alone):
        return None
    first = numeric[0]
    if len(numeric) == 1 and not columns.layout.values and options.kind == "levels":
        # A lone number is the level, unless it stands where a time would, before a damaged cell.
        leads = not named and columns.names[0] == first != columns.names[-1]
        return first if leads and (columns.setting.alone or options.step is None) else None
    if columns.setting.alone:
        return first
    for name in numeric[:3]:
        if columns.is_epoch(name) and (not named or name == first or columns.is_ordered(name)):
            return name
    values = columns.head(first)
    if options.step is not None and options.kind != "arrivals":
        if len(values) > 2 and (values[1:] == values[:-1] + 1).all():
            columns.aside.add(first)
        return None
    if named:
        other_role = names.leaf(first) in names.ROW_NUMBER or names.is_known(first)
        return first if not other_role and columns.is_ordered(first) else None
    distinct = len(np.unique(values)) > 0.6 * len(values)
    return first if distinct or columns.free("text") or columns.is_ordered(first) else None


def _with_clock(columns: Columns, time: list[str]) -> list[str]:
    other = {"date": "clock", "clock": "date"}.get(columns.kinds[time[0]])
    if other is None or len(time) > 1:
        return sorted(time, key=lambda name: columns.kinds[name] == "clock")
    partners = columns.free(other)
    if other == "date":
        partners += names.called(columns.free("number"), ("date",))
        return partners[:1] + time
    return time + partners[:1]
