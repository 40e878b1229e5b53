"""Times written as numbers: since 1970 in some unit, or in a spreadsheet's days."""

import numpy as np
import polars as pl

from streamq.arguments import Floats
from streamq.errors import StreamqError, UsageError

from .table import as_text, shown

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# A column counts from 1970 if it lies between 1979 and 2103 in one of the units.
_EPOCH_RANGE = (3e8, 4.2e9)
# In such a column, a row outside 1973 to 2286 is damaged.
ROW_RANGE = (1e8, 1e10)
# Spreadsheets count days from 30 December 1899. These are 1970, and 1982 to 2064.
SERIAL_1970, _SERIAL_RANGE = 25569, (30000, 60000)


def epoch_unit(value: float) -> str | None:
    low, high = _EPOCH_RANGE
    return next((unit for unit, per in PER_SECOND.items() if low <= value / per <= high), None)


def is_serial(values: Floats, called_date: bool) -> bool:
    """Tell a spreadsheet's days from seconds since a boot, by their falling on whole seconds."""
    if not _SERIAL_RANGE[0] < values.min() <= values.max() < _SERIAL_RANGE[1]:
        return False
    exact = (n for n in range(10) if np.abs(values - np.round(values, n)).max() < 2e-11)
    decimals = next(exact, 9)
    if called_date or decimals < 5 or len(values) < 5:
        return called_date
    slack = 86400 * 0.51 * 10.0**-decimals
    seconds = values * 86400
    grid = 60 if decimals == 5 else 1
    if np.abs(seconds - grid * np.rint(seconds / grid)).max() <= slack:
        return True
    if decimals == 5:
        raise UsageError(
            f"the time {values[0]} could be seconds or a spreadsheet's rounded days; give "
            "--time-unit s, or format the column as dates and export it again"
        )
    return False


def refuse_rounded(cells: pl.Series) -> None:
    """A spreadsheet saves 1790000123456 as 1.79E+12, and then the times are gone."""
    if len(cells) > 2 * cells.n_unique() and cells.str.contains(r"^\d([.,]\d{1,5})?E\+\d+$").all():
        raise StreamqError(
            f"a spreadsheet has rounded the times to {shown(cells[0])}; export them again in "
            "full, or remove that column and give --step"
        )


def by_size(values: Floats, cells: pl.Series, epoch: bool) -> Floats:
    """Scale each row by its own size, so that one in milliseconds among seconds is still right."""
    low, high = ROW_RANGE
    least, most = values.min(), values.max()
    for per in PER_SECOND.values():
        if most < high * per and (least >= low * per or (per == 1 and not epoch)):
            return scaled(values, cells, per)
    times = np.full(len(values), np.nan) if epoch else values.copy()
    for per in PER_SECOND.values():
        rows = (values >= low * per) & (values < high * per)
        if rows.any():
            times[rows] = scaled(values, cells, per)[rows]
    return times


def scaled(values: Floats, cells: pl.Series, per_second: float) -> Floats:
    if per_second < 1e9:
        return values if per_second == 1 else values / per_second
    # Nanoseconds since 1970 have more digits than a float.
    ticks = (as_text(cells) if cells.dtype == pl.String else cells).cast(pl.Int64, strict=False)
    seconds, rest = np.divmod(ticks.fill_null(0).to_numpy(), 10**9)
    return np.where(
        ticks.is_null().to_numpy(), values / 1e9, add_nanoseconds(seconds * 1.0, rest * 1.0)
    )


def add_nanoseconds(seconds: Floats, nanoseconds: Floats) -> Floats:
    """Add the parts so as to give the float nearest the time, as parsing it as a decimal does."""
    if not nanoseconds.any():
        return seconds
    microseconds = nanoseconds / 1e3
    return (
        (seconds * 1e6 + microseconds) / 1e6
        if _whole(microseconds)
        else seconds + nanoseconds / 1e9
    )


def _whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())
