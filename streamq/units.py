"""Numbers as people and dashboards write them: ``1.2 K``, ``3.4 MiB``, ``15 ms``, ``10m``.

A suffix only scales: sizes come out in bytes (or in bits, if written in bits) and times in
seconds. Flags and file cells share one table, so a limit can be written as the cells are.
"""

import math
import re

_DECIMAL = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_BINARY = {prefix + "i": 1024.0**power for power, prefix in enumerate("KMGTP", 1)}
# Grafana's "short" unit.
_WORDS = {"Mil": 1e6, "Bil": 1e9, "Tri": 1e12, "Quadr": 1e15}
_LONG_TIMES = {"sec": 1.0, "second": 1.0, "min": 60.0, "minute": 60.0, "hr": 3600.0}
_LONG_TIMES |= {"hour": 3600.0, "day": 86400.0, "week": 604800.0, "year": 31536000.0}
_TIMES = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "h": 3600.0}
_TIMES |= {"d": 86400.0} | {
    word + plural: scale for word, scale in _LONG_TIMES.items() for plural in ("", "s")
}

# Case matters. A bare "m" is left out: it could be milli, million or minutes.
SUFFIXES: dict[str, float] = {
    **{
        prefix + unit: scale
        for prefix, scale in {"": 1.0, **_DECIMAL, **_BINARY}.items()
        for unit in ("", "B", "b")
    },
    **_WORDS,
    **_TIMES,
}
_DURATIONS = _TIMES | {"m": 60.0, "w": 604800.0}

_NUMBER = r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"([-+]?{_NUMBER})\s*(\S*)")
_DURATION_PART = re.compile(rf"({_NUMBER})\s*([^\W\d]+)\s*")
_THOUSANDS = re.compile(r"^[1-9]\d{0,2}(,\d{3})+(?![\d,])")
# Far longer than any number that a person types; it keeps the patterns' work bounded.
_MAX_LENGTH = 100


def parse_quantity(text: str) -> float:
    """Read a level or a size.

    >>> parse_quantity("1.5 KiB"), parse_quantity("200,000"), parse_quantity("15 ms")
    (1536.0, 200000.0, 0.015)
    """
    plain = _THOUSANDS.sub(lambda digits: digits[0].replace(",", ""), _short(text))
    match = _QUANTITY.fullmatch(plain)
    if match is None or match[2] not in SUFFIXES:
        raise ValueError(f"{text!r} is not an amount such as 5000, 1.2K, 3M, 3.4MiB or 15ms")
    return _finite(text, float(match[1]) * SUFFIXES[match[2]])


def parse_rate(text: str) -> float:
    """Read an amount a second, or an amount for another unit of time.

    >>> parse_rate("125kB"), parse_rate("125 kB/s"), parse_rate("90/min")
    (125000.0, 125000.0, 1.5)
    """
    amount, slash, per = text.partition("/")
    if slash and per.strip() not in _DURATIONS:
        raise ValueError(f"{text!r} is not a rate such as 500, 1.2MB/s or 90/min")
    return parse_quantity(amount) / (_DURATIONS[per.strip()] if slash else 1.0)


def parse_duration(text: str) -> float:
    """Read a length of time, in seconds if it has no unit.

    >>> parse_duration("10m"), parse_duration("1h30m"), parse_duration("2.5")
    (600.0, 5400.0, 2.5)
    """
    plain = _short(text)
    if re.fullmatch(_NUMBER, plain):
        return _finite(text, float(plain))
    parts = _DURATION_PART.findall(plain)
    if not parts or _DURATION_PART.sub("", plain) or any(u not in _DURATIONS for _, u in parts):
        raise ValueError(f"{text!r} is not a length of time such as 500ms, 5s, 10m, 1h30m or 2d")
    return _finite(text, sum(float(number) * _DURATIONS[unit] for number, unit in parts))


def parse_probability(text: str) -> float:
    """Read a share strictly between 0 and 1.

    >>> parse_probability("1e-3"), parse_probability("0.1%")
    (0.001, 0.001)
    """
    match = _QUANTITY.fullmatch(_short(text))
    if match and match[2] in ("", "%"):
        share = float(match[1]) / (100 if match[2] else 1)
        if 0 < share < 1:
            return share
    raise ValueError(f"{text!r} is not a share strictly between 0 and 1, such as 1e-3 or 0.1%")


def _short(text: str) -> str:
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"a number may have at most {_MAX_LENGTH} characters")
    return text.strip()


def _finite(text: str, value: float) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is too large")
    return value
