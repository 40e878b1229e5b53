"""``prometheus://``: each series of a query as a queue.

Past and present are read alike, a page of time after another, and the position is the next
millisecond to ask for. So whatever was missed in an outage or between runs is fetched afterwards.

A bare selector is read as it was scraped. Evaluating it at steps would repeat or miss samples, and
would carry the last value across a gap.
"""

import logging
import math
import re
import threading
import time
from collections.abc import Generator
from dataclasses import replace
from typing import Any

from streamq.errors import StreamqError, UsageError
from streamq.pipeline.batch import Batch
from streamq.pipeline.protocols import ReadOptions

from ..endpoint import Endpoint
from ..live import stay_connected
from .series import to_batch
from .server import SERVER_OPTIONS, USUAL_INTERVAL, Server, TooMuch

log = logging.getLogger("streamq.prometheus")

_QUERY_OPTIONS = {"levels": ("query",), "counters": ("arrived", "departed")}
_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_LABELS = rf"""\{{(?:[^"'`{{}}]|{_QUOTED})*\}}"""
_SELECTOR = re.compile(rf"[a-zA-Z_:][\w:]*\s*(?:{_LABELS})?|{_LABELS}", re.ASCII)
# In steps. Prometheus refuses a range of more than 11,000.
_FIRST_PAGE, _LONGEST_PAGE = 100, 10_000
# A page of fewer rows is followed by a longer one: this is a twentieth of the largest answer.
_SMALL_PAGE_ROWS = 35_000
# Seconds. Asking more seldom would let a queue with a long scrape interval seem silent for longer.
_LONGEST_POLL = 5.0


class QuerySource:
    def __init__(self, url: str, options: ReadOptions) -> None:
        if options.kind not in _QUERY_OPTIONS:
            raise UsageError(f"prometheus:// gives levels or --counters, not {options.kind}")
        names = _QUERY_OPTIONS[options.kind]
        endpoint = Endpoint.parse(url, (*names, "start", "end", "step", "delay", *SERVER_OPTIONS))
        self._queries = [endpoint.options.get(name, "").strip() for name in names]
        if not all(self._queries):
            wanted = "&".join(f"{name}=PROMQL" for name in names)
            raise UsageError(f"expected prometheus://HOST:PORT?{wanted}")
        self._server = Server(endpoint)
        self._label = options.key
        self._step = endpoint.duration("step", least=0.001) or options.step
        self._as_scraped = self._step is None and all(map(_SELECTOR.fullmatch, self._queries))
        self._delay = endpoint.duration("delay")
        self._start, end = endpoint.moment("start"), endpoint.moment("end")
        self._end = None if end is None else min(end, time.time())
        if self._end is not None and (self._start is None or self._start > self._end):
            raise UsageError("end= needs a start= that is before it, and in the past")
        self.live = self._end is None
        # Rows can be this far apart though nothing is wrong.
        self.poll_interval = self._step or USUAL_INTERVAL
        self.identity = f"prometheus:{' and '.join(self._queries)}"

    def batches(self, position: Any) -> Generator[Batch, None, None]:
        return stay_connected(self._session, position, self._server.name, self.live)

    def _session(self, position: Any, stop: threading.Event) -> Generator[Batch | None, None, None]:
        now, scraping = self._server.now(), self._server.scraping()
        step = _milliseconds(self._step or scraping.interval) or 1
        # A sample is stamped when its scrape begins, and stored when that ends.
        delay = scraping.timeout if self._delay is None else self._delay
        start = _milliseconds(now - delay if self._start is None else self._start)
        cursor = start if position is None else int(position)
        steps, most_steps, found = _FIRST_PAGE, _LONGEST_PAGE, position is not None
        while not stop.is_set():
            end = _milliseconds(self._server.now() - delay if self._end is None else self._end)
            while cursor <= end:
                last = min(end, cursor + steps * step - 1)
                try:
                    batch = self._page(cursor, last, step)
                except TooMuch as error:
                    steps = most_steps = self._shorter(math.ceil((last + 1 - cursor) / step), error)
                    continue
                cursor = last + 1 if self._as_scraped else last - (last - cursor) % step + step
                if len(batch.times) < _SMALL_PAGE_ROWS:
                    steps = min(4 * steps, most_steps)
                found = found or len(batch.times) > 0
                share = None if self.live else min(1.0, (cursor - start) / (end + 1 - start))
                yield replace(batch, position=cursor, progress=share)
            if not self.live:
                if not found:
                    raise StreamqError(
                        f"{self._server.name}: the query has no samples in that time"
                    )
                return
            if not found and cursor > start + step:
                log.warning("%s: the query has no samples so far", self._server.name)
                found = True
            stop.wait(min(step / 1000, _LONGEST_POLL))

    def _page(self, first: int, last: int, step: int) -> Batch:
        answers = [
            self._server.stored(query, first, last)
            if self._as_scraped
            else self._server.evaluated(query, first, last, step)
            for query in self._queries
        ]
        try:
            return to_batch(answers, self._label, (first - 0.5) / 1000)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise StreamqError(f"{self._server.name}: the answer is malformed") from None

    def _shorter(self, steps: int, error: TooMuch) -> int:
        if steps == 1:
            raise StreamqError(f"{self._server.name}: {error}; select fewer series")
        return max(1, steps // 4)


def _milliseconds(seconds: float) -> int:
    return round(1000 * seconds)
