"""The count of skipped rows, and the few log lines that tell of them."""

import logging
import math
import re
import time
from collections.abc import Sequence

from ..errors import StreamqError
from ..state import Tree
from .batch import Rejection
from .ordering import LATE_REASON

log = logging.getLogger("streamq.pipeline")

# After this many lines, there is at most one in each quiet period, so bad input cannot flood a log.
_FIRST_LINES, _QUIET_SECONDS = 10, 10.0


class Skips:
    """Counts rejections and reports them. When `strict`, the first is an error."""

    def __init__(self, strict: bool) -> None:
        self.total = self.late = 0
        self._strict = strict
        self._lines = 0
        self._last_line = -math.inf

    def add(self, rejections: Sequence[Rejection]) -> None:
        for rejection in sorted(rejections, key=_reading_order):
            if self._strict:
                raise StreamqError(f"{rejection.where}: {rejection.reason}")
            self.total += rejection.count
            self.late += rejection.count * (rejection.reason == LATE_REASON)
            self._tell(rejection)

    def _tell(self, rejection: Rejection) -> None:
        now = time.monotonic()
        if self._lines >= _FIRST_LINES and now - self._last_line < _QUIET_SECONDS:
            return
        self._lines, self._last_line = self._lines + 1, now
        more = f" and {rejection.count - 1:,} more like it" if rejection.count > 1 else ""
        rest = f" ({self.total:,} so far, not all listed)" if self._lines >= _FIRST_LINES else ""
        log.warning("skipped %s%s: %s%s", rejection.where, more, rejection.reason, rest)

    def to_tree(self) -> Tree:
        """Describe the counts for `state.pack`."""
        return {"total": self.total, "late": self.late}

    def restore(self, tree: Tree) -> None:
        """Go on from where `to_tree` was called."""
        self.total, self.late = tree["total"], tree["late"]


def _reading_order(rejection: Rejection) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]{1,18}", rejection.where)]
