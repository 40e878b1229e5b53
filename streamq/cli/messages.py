"""Notes, warnings and errors: one line each on standard error, whatever text they quote."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..pipeline.wording import printable

_LONGEST = 1000


def say(message: str) -> None:
    """Write a line to standard error, unless that is closed."""
    with suppress(OSError):
        print("streamq:", printable(message, _LONGEST), file=sys.stderr, flush=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Show streamq's own log, and keep that of its libraries quiet."""
    ours, root = logging.getLogger("streamq"), logging.getLogger()
    handler, quiet, level = _Handler(), logging.NullHandler(), ours.level
    ours.addHandler(handler)
    ours.setLevel(logging.INFO)
    root.addHandler(quiet)
    try:
        yield
    finally:
        root.removeHandler(quiet)
        ours.setLevel(level)
        ours.removeHandler(handler)
