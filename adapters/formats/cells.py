"""What a cell or a column holds, judged by its look."""

from collections import Counter
from functools import lru_cache

import polars as pl

from .dates import stamp_kind
from .numbers import MAX_CELL, MISSING, is_missing, is_number
from .table import as_text

TIME_KINDS = ("stamp", "date", "clock")
_SAMPLE = 40


def cell_kind(cell: str) -> str:
    """Give "missing", "number", "text", or one of `TIME_KINDS`."""
    return "text" if len(cell) > MAX_CELL else _short_kind(cell)


@lru_cache(maxsize=4096)
def _short_kind(cell: str) -> str:
    if cell.lower() in MISSING:
        return "missing"
    # Looked at first, a date would be found in 20240131, and a unit in "3 mar".
    if is_number(cell):
        return "number"
    return stamp_kind(cell) or "text"


def column_kind(cells: pl.Series) -> str:
    """Give the kind of most cells that are not missing. Damage does not make a column text."""
    if cells.null_count() == len(cells):
        return "missing"
    if cells.dtype.is_numeric() or isinstance(cells.dtype, pl.Duration):
        return "number"
    text = _present(cells.gather_every(len(cells) // (10 * _SAMPLE) | 1))
    if len(text) < _SAMPLE < len(cells):
        text = _present(cells)
    if not len(text):
        return "missing"
    # An odd stride does not keep step with rows that alternate.
    kinds = Counter(map(cell_kind, text.gather_every(len(text) // _SAMPLE | 1)))
    if kinds["stamp"]:
        kinds["stamp"] += kinds.pop("date", 0)
    return max(kinds, key=lambda kind: (kinds[kind], kind != "text"))


def _present(cells: pl.Series) -> pl.Series:
    text = as_text(cells)
    return text.filter(~is_missing(text))
