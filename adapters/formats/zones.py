"""Time zones: those written in a stamp, and the one that `--timezone` gives to the rest."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from streamq.arguments import Floats
from streamq.errors import UsageError

from .table import Indices

_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "MEZ": 1}
_HOURS |= {"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2, "MSK": 3, "EAT": 3, "WAT": 1}
_HOURS |= {"PKT": 5, "WIB": 7, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10}
_HOURS |= {"AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7}
_HOURS |= {"MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "ADT": -3}
_OFFSETS = {name: 3600 * hours for name, hours in _HOURS.items()} | {"ACST": 34200, "ACDT": 37800}
# India or Ireland or Israel; Chicago or China; the Atlantic or Arabia.
_SHARED = ("IST", "CST", "AST")
# After the offset, Go adds an abbreviation, Java a zone's name and JavaScript a description.
_OFFSET = re.compile(
    r"(?:(?:UTC|GMT) ?([-+−])(\d\d?)|([-+−])(\d\d))(?::?([0-5]\d))?(?: [A-Z]{3,5}| ?[\[(].*)?"
)
# A step back this long in the repeated hour is the change of clocks, and not a late row.
_CLOCK_CHANGE = 600.0
# Every change of clocks falls on a multiple of this many seconds of local time.
_QUARTER = 900


def read_zone(text: str) -> int | str | None:
    """Give seconds east of UTC, a shared abbreviation, or None for no zone."""
    text = text.strip()
    if text in ("", "Uhr"):
        return None
    if text in _SHARED:
        return text
    if text in _OFFSETS or text in ("z", "utc"):
        return _OFFSETS[text.upper()]
    match = _OFFSET.fullmatch(text)
    if match is None or (hours := int(match[2] or match[4])) > 14:
        raise ValueError(f"{text!r} is not a zone")
    return (1 if (match[1] or match[3]) == "+" else -1) * (3600 * hours + 60 * int(match[5] or 0))


@lru_cache(maxsize=16)
def find_zone(name: str) -> tzinfo:
    """Look up `--timezone`: a name such as Europe/Berlin, or a fixed offset."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        pass
    try:
        offset = read_zone(name.upper())
    except ValueError:
        offset = None
    if isinstance(offset, int):
        return timezone(timedelta(seconds=offset))
    for known in available_timezones():
        if known.lower() == name.lower():
            return ZoneInfo(known)
    raise UsageError(f"--timezone {name!r} is not known; give one like Europe/Berlin or +02:00")


def to_utc(
    local: Floats,
    zone: tzinfo,
    series: tuple[list[str], Indices | None],
    passes: dict[str, list[float]],
    step: float,
) -> Floats:
    """Turn wall-clock seconds into UTC.

    A time in the repeated hour belongs to the first pass until its series steps back, and then to
    the second. `passes` carries that between calls. `step` is the usual one from row to row, which
    is negative when the newest come first. A time in the skipped hour keeps the earlier offset.
    """
    quarters, places = np.unique(np.nan_to_num(local) // _QUARTER, return_inverse=True)
    walls = [datetime.fromtimestamp(0, UTC) + timedelta(seconds=q * _QUARTER) for q in quarters]
    first, second = (
        np.array([_offset(wall.replace(tzinfo=zone, fold=fold)) for wall in walls])[places]
        for fold in (0, 1)
    )
    times: Floats = local - first
    keys, key_index = series
    direction = -1.0 if step < 0 else 1.0
    for row in np.flatnonzero(first > second):
        key, wall = keys[0 if key_index is None else key_index[row]], float(local[row])
        shift = first[row] - second[row]
        previous, turned = passes.get(key, (np.inf, 0.0))
        back = direction * (previous - wall)
        if abs(back) > shift:
            turned = 0.0
        elif back >= _CLOCK_CHANGE or (back == 0 and abs(step) >= shift):
            turned = 1.0
        passes[key] = [wall, turned]
        if bool(turned) != (direction < 0):
            times[row] = wall - second[row]
    return times


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()
