"""A column of written dates and clocks, taken apart in bulk."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamq.arguments import Floats

from .dates import CLOCK, MAX_STAMP, ODD_CLOCK, WRAPPING, Day, read_day
from .table import Indices
from .zones import read_zone

_ISO = re.compile(
    r"[12]\d{3}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(?:\.(\d{1,9}))?(Z|[-+]\d\d:?\d\d)?", re.A
)
# 1900 to 2200, as for any other spelling.
_EARLIEST, _LATEST = -2.2e9, 7.25e9


@dataclass(frozen=True, slots=True)
class Stamps:
    """Row i is `seconds[i]` and `nanoseconds[i]` into ``days[index[i]]``, written as `dates[…]`."""

    dates: list[str]
    days: list[Day | None]
    index: Indices
    seconds: Floats
    nanoseconds: Floats

    def spans(self) -> dict[str, tuple[float, float]]:
        """Give the first and last second of each date whose reading depends on the order."""
        if not any(day and len(set(day.readings)) > 1 for day in self.days):
            return {}
        frame = pl.DataFrame({"date": pl.Series(self.dates)[self.index], "at": self.seconds})
        at = pl.col("at")
        groups = frame.drop_nans().group_by("date", maintain_order=True)
        return {d: (a, b) for d, a, b in groups.agg(a=at.min(), b=at.max()).iter_rows()}


def take_apart(text: pl.Series) -> Stamps:
    cell = pl.col("cell")
    short = pl.when(cell.str.len_chars() <= MAX_STAMP).then(cell).otherwise(pl.lit("?"))
    tidy = short.str.strip_chars(WRAPPING).str.replace(ODD_CLOCK, "${1} ${2}:${3}:${4}${5}")
    cells = text.to_frame("cell").select(tidy.replace("", "?").alias("cell"))
    parts = cells.with_columns(cell.str.extract_groups(CLOCK).struct.unnest())
    hour, minute, second = (pl.col(n).cast(pl.Float64).fill_null(0) for n in "234")
    half = pl.col("6").str.to_lowercase()
    hours = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    # Only an elapsed time, which has no date, can run past 24 hours.
    bare = (pl.col("1") == "") & half.is_null()
    valid = (minute < 60) & (second <= 60) & (bare | (hour <= 24)) & (half.is_null() | (hour <= 12))
    parts = parts.select(
        around=pl.concat_str(pl.coalesce("1", cell), pl.col("7").fill_null(""), separator="\n"),
        seconds=pl.when(valid).then(3600 * hours + 60 * minute + second),
        nanoseconds=pl.col("5").str.slice(0, 9).str.pad_end(9, "0").cast(pl.Float64).fill_null(0),
    )
    distinct, index = factorize(parts["around"])
    sides = [around.rsplit("\n", 1) for around in distinct]
    return Stamps(
        [before for before, _ in sides],
        [read_day(before, after) for before, after in sides],
        index,
        parts["seconds"].to_numpy(),
        parts["nanoseconds"].to_numpy(),
    )


def read_iso(text: pl.Series) -> tuple[Floats, Floats, int | None] | None:
    """Read a column in which every cell is ISO 8601 in one layout, at a tenth of the usual cost.

    Gives wall-clock seconds, nanoseconds and the offset, or None for any other column.
    """
    first = _ISO.fullmatch(text[0] or "")
    if first is None or text.null_count() or (text.str.len_bytes() != first.end()).any():
        return None
    digits, zone = len(first[2] or ""), first[3] or ""
    if zone and not text.str.ends_with(zone).all():
        return None
    clock = text if first.end() == 19 else text.str.slice(0, 19)
    form = f"%Y-%m-%d{first[1]}%H:%M:%S"
    moments = clock.str.to_datetime(form, time_unit="ms", strict=False, cache=False)
    seconds = moments.to_physical().to_numpy() / 1e3
    fractions = np.zeros(len(text))
    if digits:
        shares = text.str.slice(19, digits + 1).cast(pl.Float64, strict=False).to_numpy()
        fractions = np.rint(shares * 1e9)
    try:
        offset = read_zone(zone)
    except ValueError:
        return None
    if not (seconds.min() > _EARLIEST and seconds.max() < _LATEST):
        return None
    if not (fractions.min() >= 0 and fractions.max() < 1e9):
        return None
    return seconds, fractions, offset if isinstance(offset, int) else None


def factorize(text: pl.Series) -> tuple[list[str], Indices]:
    """Give the distinct cells in order of first appearance, and each cell's place among them."""
    distinct = text.unique(maintain_order=True)
    if len(distinct) == 1:
        return distinct.to_list(), np.zeros(len(text), np.int32)
    return distinct.to_list(), text.cast(pl.Enum(distinct)).to_physical().to_numpy().astype("i4")
