"""Which columns hold the time, the values and the keys."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from streamq.arguments import Floats
from streamq.errors import UsageError
from streamq.pipeline.protocols import ReadOptions

from . import names
from .cells import TIME_KINDS, column_kind
from .keys import choose_keys
from .numbers import NumberReader
from .table import Table, listing, shown
from .times import epoch_unit

_HEAD = 2000


@dataclass
class Layout:
    """The roles of a table's columns.

    Attributes
    ----------
    time
        No column, one, or a date and a clock.
    values
        Each is a series of its own, unless they are `summed` or `departing` gives their directions.
    end
        When a row is a whole visit, the column with the time of its departure.
    """

    columns: list[str]
    time: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    event: str | None = None
    node: str | None = None
    end: str | None = None
    departing: list[bool] = field(default_factory=list)
    summed: bool = False

    @property
    def used(self) -> list[str]:
        single = (self.event, self.node, self.end)
        return [*self.time, *self.values, *self.keys, *(name for name in single if name)]


@dataclass(frozen=True, slots=True)
class Setting:
    """What is known of the source.

    Attributes
    ----------
    stamped
        Rows with no time can be stamped on arrival.
    alone
        The layout must follow from a single row, because no other may ever be seen with it.
    whole
        The table holds every row that there is.
    """

    stamped: bool = False
    alone: bool = False
    whole: bool = False


def find_layout(table: Table, options: ReadOptions, setting: Setting) -> Layout:
    """Give the columns their roles, or raise `UsageError` naming the flag that would."""
    return _Chooser(table, options, setting).choose()


class _Chooser:
    def __init__(self, table: Table, options: ReadOptions, setting: Setting) -> None:
        self.table, self.options, self.setting = table, options, setting
        self.columns = table.frame.columns
        self.layout = Layout(self.columns)
        self.kinds = {name: column_kind(table.frame[name]) for name in self.columns}
        self.aside = set(names.INFLUX_ASIDE if "_time" in self.columns else ())

    def choose(self) -> Layout:
        layout, options = self.layout, self.options
        if options.key and options.key.lower() != "none":
            layout.keys = self._several(options.key, ",", "--key")
        if options.value:
            layout.values = self._several(options.value, "+" if self._sizes else ",", "--level")
            layout.summed = self._sizes
        if options.kind in ("events", "counters"):
            layout.node = self._one(options.node, "--node", names.NODE)
            layout.event = self._one(options.event, "--event", ())
        if options.kind != "events" or not self._visits():
            layout.time = self._time()
        if not options.key:
            layout.keys = self._named_keys()
        if options.kind in ("events", "counters"):
            self._directions()
        elif not layout.values:
            layout.values = self._amounts() if self._sizes else self._levels()
        if not options.key and not layout.keys and options.kind in ("levels", "counters"):
            free = self._free("text", "number")
            layout.keys = choose_keys(self.table, layout.time, free, self.kinds, self.setting.alone)
        if self.table.loose and not layout.keys and not options.key and "key" not in self.columns:
            layout.keys = ["key"]
        return layout

    @property
    def _sizes(self) -> bool:
        return self.options.kind == "arrivals"

    def _free(self, *kinds: str) -> list[str]:
        taken = self.aside.union(self.layout.used)
        return [c for c in self.columns if c not in taken and (not kinds or self.kinds[c] in kinds)]

    def _one(self, wanted: str | None, flag: str, usual: tuple[str, ...]) -> str | None:
        if wanted:
            return names.require(self.columns, wanted, flag)
        return next(iter(names.called(self._free(), usual)), None)

    def _several(self, wanted: str, joint: str, flag: str) -> list[str]:
        parts = [wanted] if names.lookup(self.columns, wanted) else wanted.split(joint)
        return list(dict.fromkeys(names.require(self.columns, part, flag) for part in parts))

    def _head(self, name: str) -> Floats:
        cells = self.table.frame[name].head(_HEAD)
        commas = cells.dtype == pl.String and cells.str.contains(",", literal=True).any()
        values = NumberReader("," if commas else ".").read(cells)
        finite: Floats = values[np.isfinite(values)]
        return finite

    def _is_epoch(self, name: str) -> bool:
        """Tell times from levels of a billion or so, which vary by far more than times do."""
        values = self._head(name)
        if not len(values):
            return False
        low, high = np.quantile(values, [0.1, 0.9], method="nearest")
        return epoch_unit(low) is not None and high < 1.25 * low

    def _is_ordered(self, name: str) -> bool:
        steps = np.sign(np.diff(self._head(name)))
        return not steps.any() or abs(steps.sum()) >= 0.8 * np.count_nonzero(steps)

    def _time(self) -> list[str]:
        options, free = self.options, self._free()
        if options.time:
            return self._with_clock(self._several(options.time, ",", "--time"))
        written, numeric = self._free(*TIME_KINDS), self._free("number")
        named = names.called(self._free("number", *TIME_KINDS), names.TIME)
        exact = [name for name in named if names.leaf(name) in names.TIME[:4]]
        hinted = [name for name in free if names.mentions_time(name)]
        epochs = (name for name in numeric if name in hinted and self._is_epoch(name))
        ordered = (name for name in numeric if name in hinted and self._is_ordered(name))
        written.sort(key=lambda name: name not in named and name not in hinted)
        for found in (exact, written, named, epochs, ordered):
            if name := next(iter(found), None):
                return self._with_clock([name])
        if unread := names.called(free, names.TIME[:4]):
            return unread[:1]
        if name := self._unnamed_time(numeric):
            return [name]
        if options.step is None and not self.setting.stamped:
            raise UsageError(
                f"none of the columns ({listing(self.columns)}) holds times; name one with --time, "
                "or give the seconds between rows with --step"
            )
        return []

    def _unnamed_time(self, numeric: list[str]) -> str | None:
        named, alone = self.table.named, self.setting.alone
        others = len(numeric) > 1 or bool(self.layout.values) or self.options.kind != "levels"
        if not numeric or (named and alone):
            return None
        first = numeric[0]
        if not others:
            # A lone number is the level, unless text or nothing stands where a level would follow.
            return first if not named and self.columns[0] == first != self.columns[-1] else None
        if alone:
            return first
        for name in numeric[:3]:
            if self._is_epoch(name) and (not named or self._is_ordered(name)):
                return name
        if self.options.step is not None and not self._sizes:
            if len(values := self._head(first)) > 2 and (np.diff(values) == 1).all():
                self.aside.add(first)
            return None
        if named:
            counts_rows = names.leaf(first) in names.ROW_NUMBER
            usable = not counts_rows and not names.is_known(first) and self._is_ordered(first)
            values = self._head(first)
            return first if usable and (len(values) < 3 or np.ptp(values)) else None
        values = self._head(first)
        distinct = len(np.unique(values)) > 0.9 * len(values)
        return first if distinct or self._free("text") or self._is_ordered(first) else None

    def _with_clock(self, time: list[str]) -> list[str]:
        other = {"date": "clock", "clock": "date"}.get(self.kinds[time[0]])
        partners = self._free(other) if other and len(time) == 1 else []
        if other == "date" and len(time) == 1 and not partners:
            partners = names.called(self._free("number"), ("date",))
        return sorted(time + partners[:1], key=lambda name: self.kinds[name] == "clock")

    def _named_keys(self) -> list[str]:
        if "_time" in self.columns and "table" in self.columns:
            return [name for name in self._free() if self._is_tag(name)]
        if keys := names.called(self._free(), names.KEY)[:1]:
            return [] if self.options.kind == "counters" and self._names_events(keys[0]) else keys
        queues = names.called(self._free("text"), ("queue", "queuename"))
        return queues[:1] if self.options.kind in ("arrivals", "events") else []

    def _is_tag(self, name: str) -> bool:
        return name != "_value" and ("_value" in self.columns or self.kinds[name] == "text")

    def _numeric(self) -> list[str]:
        """Give the columns that may hold values. An empty one may be a series that starts later."""
        late = self.table.named and not self.setting.whole and not self.table.loose
        free = self._free("number", "missing") if late else self._free("number")
        passed = set(names.called(free, names.ASIDE + names.NUMBERED_LABEL))
        if self.table.named:
            passed |= {name for name in free if name == "column 1" or self._is_other_time(name)}
            passed |= {n for n in free if n.startswith("column ") and self.kinds[n] == "missing"}
        return [name for name in free if name not in passed] or self._free("number")

    def _is_other_time(self, name: str) -> bool:
        return names.mentions_time(name) and self._is_epoch(name)

    def _levels(self) -> list[str]:
        numeric = self._numeric()
        named = names.called(self._free("number", "missing"), names.LEVEL)
        if len(named) == 1 or (named and "." not in named[0]):
            return named[:1]
        if self.setting.alone and self.table.loose and self.table.named:
            # Any stray object would otherwise pass for a sample.
            numeric = [name for name in numeric if names.mentions_level(name)]
        found = numeric or names.called(self._free(), names.LEVEL + names.BACKLOG)[:1]
        if not found and len(self._free()) == 1 and self.layout.time and not self.table.loose:
            return self._free()
        if not found:
            raise UsageError(
                f"none of the columns ({listing(self.columns)}) holds levels; name one with --level"
            )
        return found

    def _amounts(self) -> list[str]:
        numeric = [name for name in self._numeric() if self.kinds[name] == "number"]
        named = names.called(self._free(), names.SIZE)
        if named or len(numeric) < 2:
            return named[:1] or numeric
        if {names.words(name)[-1:] for name in numeric} in ({("tokens",)}, {("bytes",)}):
            self.layout.summed = True
            return numeric
        raise UsageError(
            f"any of {listing(numeric)} could be the size; name one with --level, "
            f"or add some up with --level {shown('+'.join(numeric[:2]))}"
        )

    def _pair(self, candidates: list[str]) -> list[str]:
        """Find one column of arrivals and one of departures."""
        pair = []
        for wanted, leaving in ((self.options.arrived, False), (self.options.departed, True)):
            found = [name for name in candidates if names.is_departure(name) is leaving]
            if wanted:
                found = [name for name in [names.lookup(self.columns, wanted)] if name]
            pair += found if len(found) == 1 else []
        return pair if len(set(pair)) == 2 else []

    def _visits(self) -> bool:
        timed = self.options.time or self.options.step or names.called(self.columns, names.TIME[:5])
        pair = [] if timed or self.layout.event else self._pair(self._free("number", *TIME_KINDS))
        if pair and not any(
            self.kinds[name] in TIME_KINDS for name in self._free() if name not in pair
        ):
            self.layout.time, self.layout.end = pair[:1], pair[1]
        return self.layout.end is not None

    def _directions(self) -> None:
        layout, options = self.layout, self.options
        if layout.end:
            return
        counters = options.kind == "counters"
        pair = [] if layout.event else self._pair(self._free("number", "missing"))
        if counters and not pair and not self.table.named and len(self._free("number")) == 2:
            pair = [] if any(map(self._names_events, self._free("text"))) else self._free("number")
        if pair:
            layout.values, layout.departing = pair, [False, True]
            return
        usual = names.called(self._free(), names.EVENT)
        spoken = [name for name in usual + self._free("text") if self._names_events(name)]
        layout.event = layout.event or next(iter(spoken + usual), None)
        if not self.table.named:
            numeric = self._free("number")
            if layout.event is None and numeric and not counters:
                layout.event = numeric.pop(0)
            if counters and numeric and not layout.values:
                layout.values = [numeric.pop()]
            layout.node = layout.node or next(iter(numeric), None)
            layout.keys = layout.keys or ([] if options.key else self._free("text")[:1])
        if not layout.values:
            counts = names.called(self._free("number"), names.COUNT)
            layout.values = (counts or self._numeric())[:1] if counters else counts[:1]
        if layout.event is None and not counters and layout.values:
            layout.event = layout.values.pop()
        if layout.event is None or (counters and not layout.values):
            for wanted, flag in ((options.arrived, "--arrived"), (options.departed, "--departed")):
                self._one(wanted, flag, ())
            advice = "two with --arrived and --departed" if counters else "one with --event"
            raise UsageError(
                f"the columns ({listing(self.columns)}) do not tell arrivals from departures; "
                f"name {advice}"
            )

    def _names_events(self, name: str) -> bool:
        cells = self.table.frame[name].head(_HEAD).cast(pl.String).drop_nulls().unique().head(50)
        said = [names.event_direction(cell.strip(), self.options) is not None for cell in cells]
        return sum(said) >= max(1, len(said) / 3)
