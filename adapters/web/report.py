"""One self-contained page, of bounded size however long the run and however many its queues."""

import base64
import gzip
import hashlib
import os
from datetime import UTC, datetime
from pathlib import Path

from streamq.errors import StreamqError, UsageError
from streamq.pipeline.protocols import Run

from . import pages
from .board import Board
from .table import Table, rows

MOST_PANELS = 50
# Packed bytes for the charts and for the table. With Plotly's 4.8 MB, the page stays under 8 MB.
_PANEL_BYTES, _TABLE_BYTES = 1_600_000, 900_000


class Report(Board):
    """A view that writes its page when it is closed."""

    def __init__(self, target: str, run: Run) -> None:
        super().__init__()
        self._run, self._closed = run, False
        # This also keeps a slip of the hand from overwriting the trace.
        if Path(target).suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"the report's name must end in .html, not {target!r}")
        self._path = Path(target).expanduser().resolve()
        self._draft = self._path.with_name(f".streamq-{os.getpid()}-{id(self)}.tmp")
        if self._path.is_dir():
            raise UsageError(f"cannot write the report {target!r}: it is a folder")
        self._save(None)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._save(self._page())

    def _save(self, page: str | None) -> None:
        """Replace the file in one step or, with no page, only find out whether that can be done."""
        try:
            try:
                self._draft.write_text(page or "", "utf-8", newline="\n")
                if page is not None:
                    self._draft.replace(self._path)
            finally:
                self._draft.unlink(missing_ok=True)
        except OSError as error:
            name = str(self._path)
            raise StreamqError(f"cannot write the report {name!r}: {error.strerror}") from None

    def _page(self) -> str:
        table = Table(self.queues())
        first, room = None, _PANEL_BYTES
        panels: list[str] = []
        for queue, _ in table.ranked[:MOST_PANELS]:
            panel = pages.panel(queue, self, self._run)
            packed = _pack(panel)
            room -= len(packed)
            if room < 0 and panels:
                break
            first = first or panel["html"]
            panels.append(packed)
        listed = rows(table.ranked)
        while len(packed := _pack(table.overview() | {"rows": listed})) > _TABLE_BYTES:
            listed = listed[: int(0.9 * len(listed) * _TABLE_BYTES / len(packed))]
        scripts = [pages.asset(name) for name in (*pages.SCRIPTS, "report.js")]
        return pages.render(
            "report.html",
            **pages.masthead(self._run.settings),
            written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
            overview=table.overview(),
            panel=first or pages.waiting(self._run, live=False),
            footer=pages.footer(self._run),
            style=pages.asset(pages.STYLE),
            scripts=scripts,
            hashes=[_base64(hashlib.sha256(script.encode()).digest()) for script in scripts],
            packed_table=packed,
            packed_panels=panels,
        )


def _pack(value: object) -> str:
    """Shrink data to text in which nothing can be mistaken for markup."""
    return _base64(gzip.compress(pages.to_json(value), 6, mtime=0))


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
