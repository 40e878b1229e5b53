"""The calendar part of a time stamp: its spellings, and the order of day and month."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise

from streamq.errors import UsageError

from .table import shown
from .zones import read_zone

# Both patterns are run by `re` on single cells and by polars on columns.
# The groups: text before the clock, hour, minute, second, fraction, AM or PM, and the rest.
CLOCK = (
    r"^(.*?)(?:^|[\sTt_:,@-])([0-9]{1,3}):([0-9]{2})(?::([0-9]{2})(?:[.,:]([0-9]+))?)?"
    r"\s*(?:([AaPp])\.?\s?[Mm]\b\.?)?(.*)$"
)
# A clock with no colons after a date: 20240131T120000, 2024-01-31_12-00-00, 31.1.2024 12.00.00.
ODD_CLOCK = (
    r"^([0-9]{8}|[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{2,4})[ T_-]"
    r"([0-9]{2})[-.]?([0-9]{2})[-.]?([0-9]{2})($|[.,Z+ -])"
)
WRAPPING = " \t[]():'"
MAX_STAMP = 90

_CLOCK, _ODD_CLOCK = re.compile(CLOCK), re.compile(ODD_CLOCK)
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_DATE_TEXT = re.compile(r"[\w\s,./@-]*")
_YEAR_AFTER = re.compile(r"(?:^|\s)((?:19|20)[0-9]{2})$")
_EPOCH = date(1970, 1, 1)

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag "
    "freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes "
    "miercoles jueves viernes sabado domingo"
)
_FILLERS = {name[:length] for name in _WEEKDAYS.split() for length in (2, 3, 4, 5, None)}
_FILLERS |= {"st", "nd", "rd", "th", "at", "of", "de", "um", "年", "月", "日"}

ORDERS = ("dmy", "mdy", "ymd")


class UnsettledDates(UsageError):
    """Day and month could be either way round."""

    def __init__(self, example: str) -> None:
        super().__init__(
            f"no date says which of day and month comes first in {shown(example)}; "
            "give --date-order dmy or --date-order mdy"
        )


@dataclass(frozen=True, slots=True)
class Day:
    """What stands around a clock.

    Attributes
    ----------
    readings
        Days since 1970 under each of `ORDERS`, or None where that is no date.
    dated
        False for a bare clock.
    zone
        Seconds east of UTC, an abbreviation that several zones share, or None.
    """

    readings: tuple[int | None, ...]
    dated: bool = True
    zone: int | str | None = None
    dotted: bool = False


def stamp_kind(cell: str) -> str | None:
    """Say whether a cell is a "stamp" (date and clock), a "date" or a "clock"."""
    if len(cell) > MAX_STAMP:
        return None
    cell = _ODD_CLOCK.sub(r"\1 \2:\3:\4\5", cell.strip(WRAPPING))
    clock = _CLOCK.match(cell)
    day = read_day(clock[1], clock[7]) if clock else read_day(cell, "")
    if day is None:
        return None
    if clock:
        return "stamp" if day.dated else "clock"
    return "date" if day.dated else None


@lru_cache(maxsize=4096)
def read_day(before: str, after: str) -> Day | None:
    """Read the text on both sides of a clock."""
    after = after.strip()
    if year := _YEAR_AFTER.search(after):
        before, after = f"{before} {year[1]}", after[: year.start()]
    try:
        zone = read_zone(after)
    except ValueError:
        return None
    if not before.strip():
        return Day((0, 0, 0), dated=False, zone=zone)
    if not _DATE_TEXT.fullmatch(before):
        return None
    plain = unicodedata.normalize("NFKD", before.lower())
    tokens = _TOKEN.findall("".join(c for c in plain if not unicodedata.combining(c)))
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers]
    # "mar" is also a Tuesday, so the month is the last word that can be one.
    month = next((word for word in reversed(words) if word in _MONTHS), None)
    if any(word != month and word not in _FILLERS for word in words):
        return None
    readings = _named(numbers, _MONTHS[month]) if month else _numeric(numbers, before)
    if all(reading is None for reading in readings):
        return None
    return Day(readings, zone=zone, dotted=month is None and before.count(".") > 1)


def settle_order(spans: dict[str, tuple[float, float]]) -> str | None:
    """Choose an order, given each date's first and last second of the day.

    Gives None if the order makes no difference, and raises `UnsettledDates` if nothing tells.
    """
    days = {text: day for text in spans if (day := read_day(text, "")) is not None}
    days = {text: day for text, day in days.items() if len(set(day.readings)) > 1}
    if not days:
        return None
    valid = {
        order: {text: n for text, day in days.items() if (n := day.readings[place]) is not None}
        for place, order in enumerate(ORDERS)
    }
    most = max(map(len, valid.values()))
    fits = {order: numbers for order, numbers in valid.items() if len(numbers) == most}
    gaps = {order: _longest_gap(numbers, spans) for order, numbers in fits.items()}
    # Few put a two-digit year first, so that takes dates which run on better that way.
    if len(gaps) > 1 and "ymd" in gaps and sorted(gaps, key=gaps.__getitem__)[0] != "ymd":
        del gaps["ymd"]
    if len(gaps) > 1 and "dmy" in gaps and all(day.dotted for day in days.values()):
        gaps.pop("mdy", None)
    best, *others = sorted(gaps, key=gaps.__getitem__)
    if not others or gaps[best] < 86400 <= gaps[others[0]] / 27:
        return best
    if all(fits[order] == fits[best] for order in others):
        return None
    raise UnsettledDates(next(iter(days)))


def _longest_gap(numbers: dict[str, int], spans: dict[str, tuple[float, float]]) -> float:
    edges = sorted((86400 * n + spans[t][0], 86400 * n + spans[t][1]) for t, n in numbers.items())
    return max((b[0] - a[1] for a, b in pairwise(edges)), default=0.0)


def _named(numbers: list[str], month: int) -> tuple[int | None, ...]:
    if len(numbers) == 1 and len(numbers[0]) <= 2:
        # As syslog's readers do, take the latest such date that is not in the future.
        tomorrow = date.today() + timedelta(1)
        year = tomorrow.year - ((month, int(numbers[0])) > (tomorrow.month, tomorrow.day))
        numbers = [numbers[0], str(year)]
    if len(numbers) != 2:
        return (None,)
    day, year_text = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return (_day_number(year_text, str(month), day),) * 3


def _numeric(numbers: list[str], text: str) -> tuple[int | None, ...]:
    if len(numbers) == 1 and len(numbers[0]) == 8 and numbers[0].startswith(("19", "20")):
        return (_day_number(numbers[0][:4], numbers[0][4:6], numbers[0][6:]),) * 3
    if len(numbers) != 3 or not re.search(r"\d([-/.]) ?\d+\1 ?\d|年", text):
        return (None,)
    a, b, c = numbers
    if len(a) == 4:
        return (_day_number(a, b, c),) * 3
    return _day_number(c, b, a), _day_number(c, a, b), _day_number(a, b, c)


def _day_number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return (date(full, int(month), int(day)) - _EPOCH).days if 1899 <= full < 2200 else None
    except ValueError:
        return None
