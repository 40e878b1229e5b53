"""A time column, in any spelling, to seconds."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from streamq.arguments import Floats
from streamq.errors import UsageError
from streamq.pipeline.protocols import ReadOptions

from .cells import column_kind
from .dates import ORDERS, settle_order
from .epochs import (
    PER_SECOND,
    ROW_RANGE,
    SERIAL_1970,
    add_nanoseconds,
    by_size,
    epoch_unit,
    is_serial,
    refuse_rounded,
    scaled,
)
from .names import time_unit_in
from .numbers import NumberReader
from .stamps import Stamps, read_iso, take_apart
from .table import Indices, as_text, shown
from .zones import find_zone, to_utc

Series = tuple[list[str], Indices | None]

_LONG_UNITS = {"min": 60.0, "h": 3600.0, "d": 86400.0}
_COMPACT = r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?$"
# Windows' performance monitor states minutes west of UTC in its first header cell.
_PERFMON = re.compile(r"\(PDH-[CT]SV [\d.]+\)(?:.*\((-?\d{1,3})\))?")
_DAY = 86400.0


@dataclass
class TimeReader:
    """Settles a column's form from its first rows, and keeps what later rows depend on.

    Attributes
    ----------
    form
        "epoch", "any" (epoch or relative, row by row), a unit, "serial", "compact" or "text".
    step
        The usual step of written times, negative when the newest come first and 0 in no order.
    clock
        For clocks with no date: the latest one, and the days that have passed.
    """

    name: str
    form: str = ""
    order: str | None = None
    example: str = ""
    zone: str = ""
    step: float | None = None
    clock: list[float] = field(default_factory=list)
    passes: dict[str, list[float]] = field(default_factory=dict)
    numbers: NumberReader = field(default_factory=NumberReader)
    dotted: bool = False
    repeats_hour: bool = False

    @property
    def dtype(self) -> type[pl.DataType]:
        if self.form in ("", "text", "compact"):
            return pl.String
        return pl.Int64 if self.example == "ns" else self.numbers.dtype

    @property
    def absolute(self) -> bool:
        return self.form in ("epoch", "serial", "compact", "text") and not self.clock

    def describe(self) -> str:
        if self.form == "epoch":
            return f"epoch {self.example}"
        if self.form not in ("serial", "compact", "text"):
            return f"in {'s' if self.form == 'any' else self.form}"
        order = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}.get(
            self.order or ""
        )
        return ", ".join(filter(None, [self.example, order, self.zone]))

    def read(
        self, cells: pl.Series, options: ReadOptions, series: Series, alone: bool = False
    ) -> Floats:
        """Give seconds, or NaN. With `alone`, no row's reading depends on the others' size."""
        if cells.dtype.is_temporal():
            return self._typed(cells, options, series)
        if not self.form:
            self._choose(cells, options, alone)
        if self.form in ("text", "compact"):
            return self._written(self.text(cells), options, series)
        values = self._numbers(cells)
        if self.form == "serial":
            days = np.where((values > 0) & (values < 1e5), values - SERIAL_1970, np.nan)
            return self._from_wall(np.round(days * _DAY, 3), options, series)
        if self.form in ("epoch", "any"):
            return by_size(values, cells, self.form == "epoch")
        if self.form in _LONG_UNITS:
            return values * _LONG_UNITS[self.form]
        return scaled(values, cells, PER_SECOND.get(self.form, 1.0))

    def text(self, cells: pl.Series) -> pl.Series:
        text = as_text(cells)
        if self.form == "compact":
            return text.str.pad_end(14, "0").str.replace(_COMPACT, "${1} ${2}:${3}:${4}")
        return text

    def _numbers(self, cells: pl.Series) -> Floats:
        # No one groups the digits of a time that is under a million, so a mark is a decimal one.
        if self.numbers.decimal is None and cells.dtype == pl.String:
            head = cells.head(1000)
            for mark in ".,":
                if head.str.contains(rf"^\s*[0-9]+[{mark}][0-9]+\s*$").sum() > len(head) / 2:
                    self.numbers.decimal = mark
        return self.numbers.read(cells, hint=".")

    def _choose(self, cells: pl.Series, options: ReadOptions, alone: bool) -> None:
        kind = column_kind(cells)
        if kind in ("missing", "text"):
            return
        if kind != "number":
            self.form = "text"
            return
        self.numbers.decimal = options.decimal
        values = self._numbers(cells.drop_nulls().head(5000))
        values = values[np.isfinite(values)]
        if not len(values):
            return
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], method="nearest")
        sample = as_text(cells.drop_nulls().head(1000))
        unit, named = epoch_unit(middle), time_unit_in(self.name)
        if unit and not alone:
            refuse_rounded(sample)
        dated = re.search("(?i)date|day|datum", self.name)
        if options.time_unit:
            self.form = options.time_unit
        elif sample.str.contains(_COMPACT).all() and (middle > 1e11 or dated or not self.name):
            self.form = "compact"
        elif sample.str.contains("[0-9] ?[a-zµ]+$").all():
            self.form = "s"
        elif unit and epoch_unit(high) and (epoch_unit(low) or len(values) < 20):
            if named not in (None, unit):
                raise UsageError(
                    f"{shown(self.name)} is named for one unit, but {middle:.0f} is a date in "
                    f"another; give --time-unit {unit}, or the unit that the times are in"
                )
            self.form, self.example = "any" if alone else "epoch", unit
        elif named:
            self.form = named
        elif not alone and is_serial(values, bool(dated)):
            self.form, self.example = "serial", "spreadsheet days"
        elif middle >= ROW_RANGE[1] and not alone:
            raise UsageError(
                f"the time {middle:.0f} is no date in any unit, and too large for seconds; "
                "give its unit with --time-unit s, ms, us or ns"
            )
        else:
            self.form = "any" if alone else "s"

    def _typed(self, cells: pl.Series, options: ReadOptions, series: Series) -> Floats:
        if cells.dtype in (pl.Date, pl.Time):
            self.form = "text"
            return self._written(as_text(cells), options, series)
        unit = getattr(cells.dtype, "time_unit", "us")
        ticks = cells.to_physical()
        seconds = scaled(ticks.cast(pl.Float64).to_numpy(), ticks, PER_SECOND[unit])
        if isinstance(cells.dtype, pl.Duration):
            self.form = "s"
            return seconds
        self.form, self.example = "text", "timestamps"
        if getattr(cells.dtype, "time_zone", None):
            return seconds
        return self._from_wall(np.where(np.abs(seconds) < 1e10, seconds, np.nan), options, series)

    def _written(self, text: pl.Series, options: ReadOptions, series: Series) -> Floats:
        iso = read_iso(text)
        if iso is not None:
            walls, nanoseconds, offset = iso
            times = self._from_wall(walls, options, series) if offset is None else walls - offset
        else:
            stamps = take_apart(text)
            times, nanoseconds = self._whole_seconds(stamps, options, series), stamps.nanoseconds
        if not self.example and np.isfinite(times).any():
            self.example = f"like {shown(text[int(np.isfinite(times).argmax())])}"
        return add_nanoseconds(times, nanoseconds)

    def _whole_seconds(self, stamps: Stamps, options: ReadOptions, series: Series) -> Floats:
        if self.order is None and (spans := stamps.spans()):
            perfmon = "mdy" if _PERFMON.match(self.name) and "/" in next(iter(spans)) else None
            self.order = options.date_order or perfmon or settle_order(spans)
            self.dotted = any(day and day.dotted for day in stamps.days)
        place = ORDERS.index(self.order or "dmy")
        days = np.array([day and day.readings[place] for day in stamps.days], float)
        dated = np.array([bool(day and day.dated) for day in stamps.days])[stamps.index]
        zones = [day and day.zone for day in stamps.days]
        shared = next((zone for zone in zones if isinstance(zone, str)), None)
        if shared and options.timezone is None:
            raise UsageError(
                f"several time zones are called {shared}; say which with --timezone, "
                "such as --timezone America/Chicago or --timezone Asia/Kolkata"
            )
        offsets: Floats = np.array([z if isinstance(z, int) else None for z in zones], float)[
            stamps.index
        ]
        walls: Floats = days[stamps.index] * _DAY + stamps.seconds
        if self.clock or not (self.example or dated.any()):
            return self._past_midnight(np.where(dated, np.nan, walls))
        walls[~dated] = np.nan
        local = np.isnan(offsets) & ~np.isnan(walls)
        if not local.any():
            return walls - offsets
        placed = self._from_wall(np.where(local, walls, np.nan), options, series)
        return np.where(local, placed, walls - offsets)

    def _from_wall(self, walls: Floats, options: ReadOptions, series: Series) -> Floats:
        if self.step is None:
            self.step = _usual_step(walls)
        if options.timezone:
            self.zone = options.timezone
            return to_utc(walls, find_zone(self.zone), series, self.passes, self.step or 0.0)
        if (perfmon := _PERFMON.match(self.name)) and perfmon[1]:
            self.zone = f"UTC{-int(perfmon[1]) / 60:+g}"
            return walls + 60 * int(perfmon[1])
        self.zone = "taken as UTC"
        if self.step and not self.repeats_hour:
            steps = np.diff(walls) * np.sign(self.step)
            back = np.flatnonzero(np.abs(steps + 3600 - abs(self.step)) <= 60)
            self.repeats_hour = bool(np.any((steps[back] < 0) & (walls[back] % _DAY <= 4 * 3600)))
        return walls

    def _past_midnight(self, clocks: Floats) -> Floats:
        """Count a day whenever clocks that otherwise run one way jump by over half a day."""
        good = np.flatnonzero(~np.isnan(clocks))
        if not len(good):
            return clocks
        if self.step is None:
            self.step = _usual_step(clocks)
        latest, days = self.clock or (clocks[good[0]], 0.0)
        direction = 1.0 if self.step is None else np.sign(self.step)
        steps = np.diff(clocks[good], prepend=latest) * direction
        turns = (steps < -_DAY / 2) * 1.0 - ((steps > 0.95 * _DAY) & (clocks[good] < _DAY))
        passed = days + direction * np.cumsum(turns)
        self.clock = [float(clocks[good[-1]]), float(passed[-1])]
        clocks[good] += _DAY * passed
        return clocks


def _usual_step(times: Floats) -> float | None:
    steps = np.diff(times[~np.isnan(times)][:5000])
    steps = steps[steps != 0]
    if len(steps) < 3:
        return None
    return float(np.median(steps)) if abs(np.sign(steps).mean()) >= 0.5 else 0.0
