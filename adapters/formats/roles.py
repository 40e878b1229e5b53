"""The roles of a table's columns, and what is needed to hand them out."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from streamq.arguments import Floats
from streamq.pipeline.protocols import ReadOptions

from . import names
from .cells import column_kind
from .epochs import epoch_unit
from .numbers import NumberReader
from .table import Table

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


class Columns:
    """A table's columns, with the kind of each and the roles that they have so far."""

    def __init__(self, table: Table, options: ReadOptions, setting: Setting) -> None:
        self.table, self.options, self.setting = table, options, setting
        self.names = table.frame.columns
        self.layout = Layout(self.names)
        self.kinds = {name: column_kind(table.frame[name]) for name in self.names}
        self.aside = set(names.INFLUX_ASIDE if "_time" in self.names else ())

    def free(self, *kinds: str) -> list[str]:
        """Give the columns that have no role yet, of the given kinds or of any."""
        taken = self.aside.union(self.layout.used)
        return [c for c in self.names if c not in taken and (not kinds or self.kinds[c] in kinds)]

    def one(self, wanted: str | None, flag: str, usual: tuple[str, ...] = ()) -> str | None:
        if wanted:
            return names.require(self.names, wanted, flag)
        return next(iter(names.called(self.free(), usual)), None)

    def several(self, wanted: str, joint: str, flag: str) -> list[str]:
        parts = [wanted] if names.lookup(self.names, wanted) else wanted.split(joint)
        return list(dict.fromkeys(names.require(self.names, part, flag) for part in parts))

    def numeric(self) -> list[str]:
        """Give the columns that may hold values. An empty one may be a series that starts later."""
        late = self.table.named and not self.setting.whole and not self.table.loose
        free = self.free("number", "missing") if late else self.free("number")
        passed = set(names.called(free, names.ASIDE + names.NUMBERED_LABEL))
        if self.table.named:
            passed |= {name for name in free if names.mentions_time(name) and self.is_epoch(name)}
            passed |= {n for n in free if n.startswith("column ") and self.kinds[n] == "missing"}
            passed.add("column 1")
        return [name for name in free if name not in passed] or self.free("number")

    def head(self, name: str) -> Floats:
        """Give a column's first numbers, well enough to judge their size and order."""
        cells = self.table.frame[name].head(_HEAD)
        commas = cells.dtype == pl.String and cells.str.contains(r",[0-9]+\s*$").any()
        values = NumberReader("," if commas else ".").read(cells)
        finite: Floats = values[np.isfinite(values)]
        return finite

    def is_epoch(self, name: str) -> bool:
        """Tell times from levels of a billion or so, which vary by far more than times do."""
        values = self.head(name)
        if not len(values):
            return False
        low, high = np.quantile(values, [0.1, 0.9], method="nearest")
        return epoch_unit(low) is not None and bool(high / 1.25 < low)

    def is_ordered(self, name: str) -> bool:
        values = self.head(name)
        ups, downs = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
        return len(values) < 3 or bool(max(ups, downs) >= max(1, 9 * min(ups, downs)))
