"""The one line that says how a file was understood, and the cautions that go with it."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from streamq.pipeline.batch import Batch, Rejection

from ..formats.convert import Converter
from ..formats.decoder import TextDecoder
from ..formats.table import listing

log = logging.getLogger("streamq.read")

# Rejections that are kept one by one. Later ones are added up by key.
_LISTED = 200
_VALUES = {"levels": "level", "arrivals": "size", "events": "count", "counters": "counters"}


class Tally:
    """What has come out of a reading so far."""

    def __init__(self) -> None:
        self.values = self.skipped = 0
        self.first, self.last = np.inf, -np.inf
        self._listed: list[Rejection] = []
        self._later: dict[str | None, Rejection] = {}
        self._counts: Counter[str | None] = Counter()

    def add(self, batch: Batch) -> None:
        if len(batch.times):
            self.values += len(batch.times)
            self.first = min(self.first, float(batch.times.min()))
            self.last = max(self.last, float(batch.times.max()))
        for rejection in batch.rejections:
            self.skipped += rejection.count
            if len(self._listed) < _LISTED:
                self._listed.append(rejection)
            else:
                self._later.setdefault(rejection.key, rejection)
                self._counts[rejection.key] += rejection.count

    def rejections(self) -> list[Rejection]:
        later = [replace(first, count=self._counts[key]) for key, first in self._later.items()]
        return self._listed + later


def describe(
    name: str, form: str, decoders: Sequence[TextDecoder], tally: Tally, remarks: Sequence[str] = ()
) -> None:
    """Log the line. Of several files, the first speaks for the columns."""
    decoder = decoders[0]
    converter, rows = decoder.converter, sum(each.converter.rows for each in decoders)
    form = form or (decoder.reader.describe() if decoder.reader else "text")
    if decoder.cutter.encoding not in (None, "utf-8"):
        form += f" in {decoder.cutter.encoding}"
    used = f"{rows:,} row{'s' * (rows != 1)} used"
    used += f" ({tally.values:,} values)" if tally.values != rows else ""
    parts = [
        form,
        *describe_columns(converter),
        _span(tally, converter),
        f"{used}, {tally.skipped:,} skipped",
    ]
    if floored := sum(each.converter.floored or 0 for each in decoders):
        parts.append(f"{floored:,} small negative levels read as 0")
    if any(each.unended for each in decoders):
        parts.append("the last line has no ending, so it may be cut short")
    log.info("%s: %s", name, "; ".join([*parts, *remarks]))
    for caution in dict.fromkeys(c for each in decoders for c in cautions_for(each)):
        log.warning("%s: %s", name, caution)


def describe_columns(converter: Converter) -> list[str]:
    layout, options = converter.layout, converter.options
    if layout is None:
        return []
    if layout.time:
        columns = listing([*layout.time, *filter(None, [layout.end])])
        parts = [f"time {columns} ({converter.times.describe()})"]
    else:
        parts = [f"a row every {options.step:g} s" if options.step else "times stamped on arrival"]
    if layout.values:
        role = _VALUES[options.kind]
        if len(layout.values) > 1 and not layout.departing:
            role = "size the sum of" if layout.summed else f"{len(layout.values)} series"
        comma = " (decimal comma)" if converter.numbers.decimal == "," else ""
        parts.append(f"{role} {listing(layout.values, 4)}{comma}")
    elif options.kind == "arrivals":
        parts.append("each of size 1")
    roles: dict[str, Sequence[str | None]] = {
        "event": [layout.event],
        "node": [layout.node],
        "key": layout.keys,
    }
    for role, names in roles.items():
        if found := [name for name in names if name and name in layout.columns]:
            parts.append(f"{role} {listing(found)}")
    used = set(layout.used)
    if ignored := [name for name in layout.columns if name not in used]:
        parts.append(f"not used {listing(ignored, 4)}")
    return parts


def _span(tally: Tally, converter: Converter) -> str:
    if not tally.values:
        return "no rows"
    length = tally.last - tally.first
    unit, size = next(
        (u for u in (("d", 86400), ("h", 3600), ("min", 60)) if length >= 2 * u[1]), ("s", 1)
    )
    lasting = f"{length / size:.4g} {unit}"
    if converter.times.absolute and tally.first > -2.3e9 and tally.last < 2e10:
        first, last = (datetime.fromtimestamp(t, UTC) for t in (tally.first, tally.last))
        return f"{first:%Y-%m-%d %H:%M:%S} to {last:%Y-%m-%d %H:%M:%S} UTC ({lasting})"
    return f"{tally.first:.12g} to {tally.last:.12g} s ({lasting})"


def cautions_for(decoder: TextDecoder) -> list[str]:
    converter, cautions = decoder.converter, []
    if decoder.cutter.legacy:
        cautions.append(
            "it is not UTF-8, so names were read as Windows-1252; --encoding sets another"
        )
    if converter.numbers.assumed:
        cautions.append(f"{converter.numbers.assumed}; --decimal sets the decimal mark")
    if converter.times.repeats_hour:
        cautions.append(
            "the clock goes back an hour, as when summer time ends, so two hours are mixed up; "
            "give --timezone to tell them apart"
        )
    return cautions
