"""Tables to batches: the layout is found once, and then applied to every chunk."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import polars as pl

from streamq.arguments import Floats
from streamq.pipeline.batch import DEFAULT_KEY, Batch
from streamq.pipeline.protocols import ReadOptions

from .events import read_events, read_nodes
from .layout import find_layout
from .numbers import NumberReader, is_missing
from .roles import Layout, Setting
from .rows import Rows
from .stamps import factorize
from .table import Faults, Table, Types, as_text, shown
from .times import Series, TimeReader

MAX_KEY = 1000
# Negative levels are read as 0 only if there are this many, of this many different sizes.
_MANY_NEGATIVE, _NEGATIVE_SIZES = 20, 8


class Converter:
    """Turns the tables of one source into batches.

    Attributes
    ----------
    rows
        How many rows have given at least one value.
    floored
        How many negative levels were read as 0; None while they count as bad rows.
    """

    def __init__(self, options: ReadOptions, alone: bool = False) -> None:
        self.options, self.alone = options, alone
        self.layout: Layout | None = None
        self.times, self.ends = TimeReader(""), TimeReader("")
        self.numbers = NumberReader(options.decimal)
        self.steps: dict[str, int] = {}
        self.rows = 0
        self.floored: int | None = None

    def fresh(self) -> Self:
        """Give a converter for another file, whose rows carry on this one's under `--step`."""
        other = type(self)(self.options, self.alone)
        other.steps = self.steps
        return other

    def types(self) -> Types:
        """Give the columns in use, each with the type that a fast parser may try."""
        if self.layout is None:
            return {}
        types: Types = dict.fromkeys(self.layout.used, pl.String)
        types |= dict.fromkeys(self.layout.values, self.numbers.dtype)
        if len(self.layout.time) == 1:
            types[self.layout.time[0]] = self.times.dtype
        return types

    def convert(
        self,
        table: Table,
        faults: Faults,
        now: float | Floats | None = None,
        keys: pl.Series | None = None,
        whole: bool = False,
    ) -> Batch:
        """Give the usable rows. `now` stamps those with no time; `keys` overrides the table's."""
        layout = self._layout_for(table, Setting(now is not None, self.alone, whole))
        series = self._series(table, layout, keys)
        with np.errstate(all="ignore"):
            rows = Rows(table.lines, self._times(table, layout, series, now), *series)
            time_cells = [table.column(name) for name in layout.time]
            rows.refuse(~np.isfinite(rows.times), _bad_time(time_cells, rows))
            if max(map(len, rows.keys)) > MAX_KEY:
                long = np.array([len(key) > MAX_KEY for key in rows.keys])[rows.key_places()]
                rows.refuse(
                    long, lambda _: f"the key is longer than {MAX_KEY} characters", keyed=False
                )
            if layout.node:
                read_nodes(rows, table.column(layout.node))
            if layout.end:
                self._add_ends(rows, table.column(layout.end), series)
            if layout.values:
                self._add_values(rows, table, layout)
            if layout.event:
                read_events(rows, table.column(layout.event), self.options)
            batch, used = rows.finish(faults)
        self.rows += used
        return batch

    def to_tree(self) -> dict[str, Any]:
        tree: dict[str, Any] = {"times": asdict(self.times), "ends": asdict(self.ends)}
        tree["numbers"] = asdict(self.numbers)
        tree["layout"] = self.layout and dict(vars(self.layout))
        return tree | {"steps": dict(self.steps), "floored": self.floored}

    def restore(self, tree: dict[str, Any]) -> None:
        self.layout = tree["layout"] and Layout(**tree["layout"])
        self.times, self.ends = (_time_reader(tree[name]) for name in ("times", "ends"))
        self.numbers = NumberReader(**tree["numbers"])
        self.steps, self.floored = dict(tree["steps"]), tree["floored"]

    def _layout_for(self, table: Table, setting: Setting) -> Layout:
        known, columns = self.layout, table.frame.columns
        if known is not None:
            if known.columns == columns:
                return known
            needed = known.values or known.time
            if table.loose and (any(name in columns for name in needed) or self.rows):
                return known
        self.layout = layout = find_layout(table, self.options, setting)
        if known is None or known.time != layout.time:
            name = layout.time[0] if layout.time and table.named else ""
            self.times, self.ends = TimeReader(name), TimeReader(layout.end or "")
        if self.alone and table.separator == "," and self.numbers.decimal is None:
            cells = (as_text(table.frame[name]) for name in layout.values)
            if table.loose or not any(text.str.contains(",").any() for text in cells):
                self.numbers.decimal = "."
        return layout

    def _series(self, table: Table, layout: Layout, given: pl.Series | None) -> Series:
        parts = [table.frame[name] for name in layout.keys if name in table.frame]
        if len(parts) == 1 and given is None and not parts[0].null_count():
            # Keys are usually tidy, which is cheaper to check than to ensure.
            keys, index = factorize(parts[0].cast(pl.String))
            if all(key and key == key.strip() for key in keys):
                return keys, index if len(keys) > 1 else None
        parts = [as_text(part) for part in parts]
        if not parts and given is None:
            return [DEFAULT_KEY], None
        if len(parts) > 1:
            filled = [pl.lit(part.replace("", None)) for part in parts]
            parts = [pl.select(pl.concat_str(filled, separator="/", ignore_nulls=True)).to_series()]
        if given is not None and not self.options.key:
            parts = [given.fill_null(parts[0]) if parts else given]
        if not parts:
            return [DEFAULT_KEY], None
        keys, index = factorize(parts[0].fill_null("").replace("", DEFAULT_KEY))
        return keys, index if len(keys) > 1 else None

    def time_cells(self, table: Table) -> pl.Series:
        assert self.layout is not None
        first, *rest = (table.column(name) for name in self.layout.time)
        for cells in rest:
            first = as_text(first) + " " + as_text(cells)
        return first

    def _times(
        self, table: Table, layout: Layout, series: Series, now: float | Floats | None
    ) -> Floats:
        count = table.frame.height
        if not layout.time:
            if self.options.step is None:
                return np.full(count, np.nan if now is None else now)
            return self._row_numbers(count, series) * self.options.step
        cells = self.time_cells(table)
        times = self.times.read(cells, self.options, series, self.alone)
        if now is not None and table.loose and self.alone and cells.null_count():
            return np.where(cells.is_null().to_numpy(), now, times)
        return times

    def _row_numbers(self, count: int, series: Series) -> Floats:
        keys, index = series
        before = np.array([self.steps.get(key, 0) for key in keys], float)
        index = np.zeros(count, np.intp) if index is None else index
        totals = before + np.bincount(index, minlength=len(keys))
        self.steps.update(zip(keys, map(int, totals), strict=True))
        ranks = pl.DataFrame({"key": index}).select(pl.int_range(pl.len()).over("key"))
        numbers: Floats = before[index] + ranks.to_series().to_numpy()
        return numbers

    def _add_ends(self, rows: Rows, cells: pl.Series, series: Series) -> None:
        starts, ends = rows.times, self.ends.read(cells, self.options, series, self.alone)
        rows.refuse(ends < starts, lambda _: "it ends before it starts")
        rows.widen(2)
        rows.times = np.column_stack([starts, ends]).ravel()
        rows.departures = np.tile([False, True], len(starts))
        rows.refuse(~np.isfinite(rows.times), _bad_time([cells], rows))

    def _add_values(self, rows: Rows, table: Table, layout: Layout) -> None:
        columns = [table.column(name) for name in layout.values]
        width, count = len(columns), table.frame.height
        if width > 1:
            common = pl.Float64 if all(c.dtype.is_numeric() for c in columns) else pl.String
            alike = len({column.dtype for column in columns}) == 1
            cells = pl.concat(columns if alike else [column.cast(common) for column in columns])
        else:
            cells = columns[0]
        if isinstance(cells.dtype, pl.Duration):
            cells = cells.dt.total_nanoseconds() / 1e9
        hint = self.times.numbers.decimal or ("," if self.times.dotted else None)
        values = self.numbers.read(cells, table.separator, hint)
        if layout.summed and width > 1:
            parts = values.reshape(width, count)
            values = np.where(parts.min(axis=0) < 0, parts.min(axis=0), parts.sum(axis=0))
        elif width > 1:
            values = values.reshape(width, count).T.ravel()
            rows.widen(width, None if layout.departing else layout.values)
            if layout.departing:
                rows.departures = np.tile(layout.departing, count)
        rows.values = values
        if values.min() >= 0 and values.max() < np.inf:
            return
        if self._is_jitter(values):
            negative = (values < 0) & (values > -np.inf)
            self.floored = (self.floored or 0) + int(np.count_nonzero(negative))
            rows.values = values = np.where(negative, 0.0, values)

        def name(place: int) -> str:
            return shown(layout.values[place % rows.width])

        def reason(place: int) -> str:
            cell = (
                " + ".join(str(c[place // rows.width]) for c in columns) if layout.summed else None
            )
            cell = cell or columns[place % rows.width][place // rows.width]
            fault = "is negative" if values[place] < 0 else "is not a finite number"
            return f"{shown(cell)} in {name(place)} {fault}"

        numeric = cells.dtype.is_numeric()
        missing = (
            cells.cast(pl.Float64).is_nan().fill_null(True)
            if numeric
            else is_missing(as_text(cells))
        )
        grid = missing.to_numpy().reshape(width, count)
        blank = np.asarray(grid.any(axis=0) if layout.summed else grid.T.ravel())
        rows.refuse(blank, lambda place: f"{name(place)} has no value", listed=False)
        rows.refuse(~((values >= 0) & (values < np.inf)), reason)

    def _is_jitter(self, values: Floats) -> bool:
        """Recognise a lag taken from two offsets that were read at different moments.

        It is a whole number that rests at zero and often dips a little below, by varying amounts.
        A marker for "unknown", such as -1, and a stray bad row do not look like that.
        """
        if self.floored is not None:
            return True
        if self.alone or self.rows or self.options.kind != "levels":
            return False
        finite = values[np.isfinite(values)]
        below = finite[finite < 0]
        return bool(
            max(_MANY_NEGATIVE, len(finite) / 100) <= len(below) < np.count_nonzero(finite == 0)
            and len(np.unique(below)) >= _NEGATIVE_SIZES
            and (finite == np.rint(finite)).all()
            and -np.median(below) < finite.max() / 20
        )


def _bad_time(columns: list[pl.Series], rows: Rows) -> Callable[[int], str]:
    width = rows.width

    def reason(place: int) -> str:
        cells = [column[place // width] for column in columns]
        text = " ".join(str(cell).strip() for cell in cells if cell is not None)
        return f"{shown(text)} is not a time like the others" if text else "it has no time"

    return reason


def _time_reader(tree: dict[str, Any]) -> TimeReader:
    own: dict[str, Any] = {
        "numbers": NumberReader(**tree["numbers"]),
        "passes": dict(tree["passes"]),
    }
    return TimeReader(**tree | own)
