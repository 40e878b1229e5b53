"""What a source hands to the runner: rows as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arguments import Floats

# The key of rows that name none.
DEFAULT_KEY = "default"


@dataclass(frozen=True, slots=True)
class Rejection:
    """Rows that could not be used. One entry may stand for many; `where` locates the first."""

    where: str
    reason: str
    key: str | None = None
    count: int = 1


@dataclass(frozen=True, slots=True)
class Batch:
    """Rows in the order that they were read.

    Attributes
    ----------
    times
        Seconds.
    values
        Levels, job sizes, numbers of events, or counter readings.
    keys, key_index
        Row i belongs to ``keys[key_index[i]]``; with no `key_index`, all belong to ``keys[0]``.
    departures, nodes
        For events and counters: which rows count departures, and each row's node (0 if None).
    lines, origin
        For messages: each row's line number (or offset), and the text that goes before it.
    rejections
        The rows that the source could not decode.
    position
        A JSON value from which the source can resume after this batch, or None for no change.
    lag
        How many records (or bytes of a file) remain to be read, if known.
    progress
        The share of a finite source that has been read, if known.
    """

    times: Floats
    values: Floats
    keys: Sequence[str] = (DEFAULT_KEY,)
    key_index: NDArray[np.integer[Any]] | None = None
    departures: NDArray[np.bool_] | None = None
    nodes: NDArray[np.integer[Any]] | None = None
    lines: NDArray[np.integer[Any]] | range | None = None
    origin: str = "line "
    rejections: Sequence[Rejection] = ()
    position: Any = None
    lag: float | None = None
    progress: float | None = None
