"""Standard output as a sink: JSON Lines for programs, or words for people."""

from __future__ import annotations

import json
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from ..errors import StreamqError
from ..pipeline.protocols import Record
from . import layout
from .decisions import Decisions

if TYPE_CHECKING:
    from .screen import Screen

# Wider lines are hard to read, however wide the terminal.
_WIDEST = 100


class Printer:
    """Prints records as they come. For people, the final ones are gathered and laid out last."""

    def __init__(self, as_json: bool) -> None:
        self.screen: Screen | None = None
        self.sums_up: Callable[[], bool] = lambda: False
        self._decisions = Decisions()
        self._as_json = as_json
        self._finals: list[Record] = []

    def write(self, records: Sequence[Record]) -> None:
        if self.screen and any(r["final"] and "evicted" not in r for r in records):
            self.screen.close()
        if self._as_json:
            self._print(json.dumps(record, allow_nan=False) for record in records)
            return
        rolling = [record for record in records if not record["final"] or "evicted" in record]
        self._finals += [r for r in records if r["final"] and "evicted" not in r]
        if self.sums_up():
            self._decisions.add(rolling)
            return
        drawn = self.screen is not None and self.screen.shows_records
        if self.screen and drawn:
            self.screen.show(rolling)
        lines = []
        for record in rolling:
            lines += layout.change_lines(record)
            lines += [] if drawn else [layout.rolling_line(record)]
        self._print(lines)

    def close(self) -> None:
        if self.screen:
            self.screen.close()
        finals, self._finals = self._finals, []
        if finals:
            width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
            self._print([*layout.summary(finals, width), *self._decisions.lines(width)])

    def _print(self, lines: Iterable[str]) -> None:
        if not (text := "".join(line + "\n" for line in lines)):
            return
        if self.screen:
            self.screen.make_way()
        encoding = sys.stdout.encoding or "utf-8"
        try:
            sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
            sys.stdout.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise StreamqError(f"cannot write to standard output: {error.strerror}") from error
