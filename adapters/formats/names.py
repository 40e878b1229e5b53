"""What columns and events are commonly called, whatever the case and spacing."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from streamq.errors import UsageError
from streamq.pipeline.protocols import ReadOptions

from .table import listing, shown


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Earlier names win.
TIME = _words(
    "time timestamp datetime ts t epoch unixtime eventtime date zeit zeitstempel datum fecha hora "
    "heure temps elapsed seconds secs sec when"
)
LEVEL = _words("level value")
BACKLOG = _words("backlog lag depth queuelength queuedepth queuesize qlen")
SIZE = _words("size bytes length len work tokens level value")
COUNT = _words("count n change delta events value")
EVENT = _words("event eventtype type kind direction action change")
NODE = _words("node stage station")
KEY = _words("key series")
# These tell series apart when they hold text.
LABEL = _words(
    "key series metric name queue queuename topic group consumergroup host hostname instance "
    "server service job pod container namespace cluster device dev interface label labels target "
    "measurement field stream subscription vhost source region app sensor partition shard"
)
# These do so even when they hold numbers.
NUMBERED_LABEL = _words("partition shard queueid partitionid shardid port")
# These are neither levels nor keys.
ASIDE = _words(
    "index idx row id no nr seq sample unnamed0 comment comments note notes remark remarks "
    "description message msg status state unit units severity loglevel weekday uuid"
)
ROW_NUMBER = _words("index idx row id no nr seq sample n i unnamed0 column1")
INFLUX_ASIDE = ("column 1", "result", "table", "_start", "_stop")

_LEVEL_WORDS = LEVEL + BACKLOG + _words("queue queued len length size bytes pending messages count")
_ARRIVING = _words(
    "arrival arrivals arrive arrives arrived arr in incoming enter entered entry start started "
    "begin enqueue enqueued received produced published submitted accepted pickup"
)
_LEAVING = _words(
    "departure departures depart departs departed dep out outgoing exit exited leave left end "
    "ended finish finished done complete completed dequeue dequeued consumed processed served "
    "handled acked dropoff"
)
_SIGNS = {"+": False, "a": False, "-": True, "d": True}
_UNITS = {
    "ms": _words("ms msec millis milliseconds"),
    "us": _words("us µs μs usec micros microseconds"),
    "ns": _words("ns nsec nanos nanoseconds"),
    "min": _words("min mins minute minutes"),
    "h": _words("h hour hours"),
    "d": _words("days"),
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split at spaces, punctuation and camelCase."""
    return tuple(word.lower() for word in _WORD.findall(name[:200]))


def plain(name: str) -> str:
    return "".join(words(name))


def leaf(name: str) -> str:
    """Give a name without a unit in brackets after it, or the path of a nested field before it."""
    return plain(re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name[:200]).rpartition(".")[2])


def called(columns: Iterable[str], names: Sequence[str]) -> list[str]:
    """Give the columns that bear one of the names, best first."""
    found = [(names.index(leaf(c)), "." in c, c) for c in columns if leaf(c) in names]
    return [column for *_, column in sorted(found, key=lambda entry: entry[:2])]


def mentions_time(name: str) -> bool:
    return name.startswith("(PDH-") or any(word in TIME for word in (*words(name), plain(name)))


def mentions_level(name: str) -> bool:
    return any(word in _LEVEL_WORDS for word in (*words(name), plain(name)))


def is_known(name: str) -> bool:
    usual = (LEVEL, BACKLOG, SIZE, EVENT, KEY)
    return mentions_time(name) or any(leaf(name) in names for names in usual)


def time_unit_in(name: str) -> str | None:
    return next((unit for unit, names in _UNITS.items() if set(words(name)) & set(names)), None)


def is_departure(name: str) -> bool | None:
    """Say which way an event or a counter goes, or None if its name does not tell."""
    if name.lower() in _SIGNS:
        return _SIGNS[name.lower()]
    said = {*words(name), plain(name)}
    arriving, leaving = bool(said & set(_ARRIVING)), bool(said & set(_LEAVING))
    return None if arriving == leaving else leaving


def lookup(columns: Sequence[str], wanted: str) -> str | None:
    """Find a column by its name, its name in another spelling, or its number from 1."""
    if wanted in columns:
        return wanted
    tests = (
        lambda name: name.casefold() == wanted.strip().casefold(),
        lambda name: plain(name) == plain(wanted),
        lambda name: plain(re.split(r"[.\\]", name)[-1]) == plain(wanted),
        lambda name: leaf(name) == plain(wanted),
    )
    for test in tests if plain(wanted) else ():
        if len(found := list(filter(test, columns))) == 1:
            return found[0]
    if re.fullmatch("[0-9]{1,5}", wanted) and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    return None


def require(columns: Sequence[str], wanted: str, flag: str) -> str:
    found = lookup(columns, wanted)
    if found is None:
        raise UsageError(
            f"there is no column {shown(wanted)} for {flag}; the columns are {listing(columns, 12)}"
        )
    return found


def event_direction(name: str, options: ReadOptions) -> bool | None:
    """As `is_departure`, with the user's own names for the two. A metric's labels may follow."""
    metric = name.partition("{")[0]
    for given, leaving in ((options.arrived, False), (options.departed, True)):
        if given and given.casefold() in (name.casefold(), metric.casefold()):
            return leaving
    return is_departure(metric)
