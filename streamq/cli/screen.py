"""What is redrawn in place on a terminal: a replay's progress, or a live run's latest records."""

import os
import stat
import sys
import threading
import time
from collections.abc import Sequence
from typing import TextIO

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ..pipeline.protocols import Record, Run
from ..pipeline.wording import duration
from . import layout

# A replay shorter than this many seconds shows no bar.
_BAR_AFTER = 0.7
_BAR_WIDTH = 30
_REDRAWS_A_SECOND = 4
# Lines left free beside a table of keys, for its notes and the counts.
_SPARE_LINES = 12


class Screen:
    """Draws on standard error from a thread of its own, and leaves nothing behind."""

    def __init__(self, run: Run, as_json: bool) -> None:
        self._run, self._max_keys = run, run.settings["max_keys"]
        self._console = Console(file=sys.stderr)
        drawable = not self._console.is_dumb_terminal
        self._owns_output = drawable and sys.stdout.isatty() and not as_json
        self._output_is_apart = _is_file(sys.stdout)
        self._latest: dict[str, Record] = {}
        self._lines: list[str] = []
        self._next_layout = 0.0
        self._lock = threading.Lock()
        self._began = time.monotonic()
        self._live = Live(
            console=self._console,
            get_renderable=self._draw,
            refresh_per_second=_REDRAWS_A_SECOND,
            transient=True,
            redirect_stdout=self._owns_output,
        )
        if drawable:
            self._live.start()

    @property
    def shows_records(self) -> bool:
        """Whether rolling records are drawn here rather than printed."""
        return self._owns_output and self._run.settings["live"]

    def make_way(self) -> None:
        """Stop drawing, if what is about to be printed could land in the midst of it."""
        if not (self._owns_output or self._output_is_apart):
            self.close()

    def show(self, records: Sequence[Record]) -> None:
        """Take keys' latest records."""
        with self._lock:
            for record in records:
                self._latest[record["key"]] = record
                if "evicted" in record:
                    del self._latest[record["key"]]
            while len(self._latest) > self._max_keys:
                del self._latest[next(iter(self._latest))]

    def close(self) -> None:
        self._live.stop()

    def _draw(self) -> RenderableType:
        health = self._run.health()
        counts = f"{health['used']:,} rows"
        counts += f", {health['skipped']:,} skipped" if health["skipped"] else ""
        if self.shows_records:
            lines = [*self._laid_out(), "", f"{counts}. Ctrl-C to stop."]
            return Text("\n".join(lines), no_wrap=True, overflow="ellipsis")
        elapsed, done = time.monotonic() - self._began, health["progress"]
        if elapsed < _BAR_AFTER:
            return Group()
        if self._run.settings["live"]:
            return Text(f"{counts}. Ctrl-C to stop.")
        if done:
            counts = f"{done:.0%}  {counts}, {duration(round(elapsed * (1 - done) / done))} left"
        row = Table.grid(padding=(0, 1))
        row.add_row(ProgressBar(1.0 if done else None, done or 0.0, _BAR_WIDTH), Text(counts))
        return row

    def _laid_out(self) -> list[str]:
        """Lay out the records, in at most a tenth of the time however many they are."""
        began = time.monotonic()
        if began >= self._next_layout:
            with self._lock:
                records = list(self._latest.values())
            width, height = self._console.size
            self._lines = layout.summary(records, width, max(height - _SPARE_LINES, 3))
            self._next_layout = began + 10 * (time.monotonic() - began)
        return self._lines or ["Waiting for the first record."]


def _is_file(stream: TextIO) -> bool:
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return False
