"""A workbook's sheets as tab-separated text, whose titles and header are then found as usual."""

import csv
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any

import openpyxl

from streamq.errors import StreamqError

_ROWS = 5000
# The format's own limit. A row numbered past it would be reached through that many empty ones.
_LAST_ROW = 1_048_576


class Workbook:
    """Formulas give the values that were last saved with them."""

    def __init__(self, file: IO[bytes]) -> None:
        with _reading():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            self._sheets = {sheet.title: sheet for sheet in book.worksheets}
            self.names = [n for n, sheet in self._sheets.items() if sheet.sheet_state == "visible"]

    def text(self, name: str) -> Iterator[bytes]:
        """Yield a sheet with one line for each row."""
        sheet: Any = self._sheets[name]
        # Some writers state a wrong size, at which the rows would be cut.
        sheet.reset_dimensions()
        rows, width = islice(sheet.iter_rows(values_only=True), _LAST_ROW), 2
        while True:
            with _reading():
                block = [_trimmed(row) for row in islice(rows, _ROWS)]
            if not block:
                return
            width = max(width, *map(len, block))
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            writer.writerows(row + [""] * (width - len(row)) if row else [] for row in block)
            yield text.getvalue().encode(errors="replace")


@contextmanager
def _reading() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # openpyxl lets through whatever its parsers raise.
            raise StreamqError(f"the workbook is damaged ({type(error).__name__})") from None


def _trimmed(row: tuple[Any, ...]) -> list[str]:
    end = len(row)
    while end and row[end - 1] is None:
        end -= 1
    return [_cell(value) for value in row[:end]]


def _cell(value: object) -> str:
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()  # Its clock may be in the next column.
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, float):
        # A fourth decimal marks the point as a decimal one: 1.234 alone might be a thousand.
        text = repr(value)
        return (
            str(int(value))
            if value.is_integer()
            else text + "0" * (text[-4:-3] == "." and "e" not in text)
        )
    return "" if value is None else " ".join(str(value).split())
