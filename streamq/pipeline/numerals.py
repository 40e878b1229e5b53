"""Numbers as people read them."""

import math

YEAR = 365.25 * 86400
# No model is good to less than this, and such figures would only suggest that it is.
LEAST_PROBABILITY = 1e-18
# Each unit, its length, and the span up to which it reads better than the next one.
_SPANS = (
    ("ns", 1e-9, 1e-6),
    ("µs", 1e-6, 1e-3),
    ("ms", 1e-3, 1.0),
    ("s", 1.0, 120.0),
    ("min", 60.0, 7200.0),
    ("h", 3600.0, 2 * 86400.0),
    ("days", 86400.0, 2 * YEAR),
    ("years", YEAR, 1e6 * YEAR),
)


def number(value: float, digits: int = 3) -> str:
    """Write a number with every whole digit, and fractions to `digits` significant figures."""
    rounded = float(f"{value:.{digits}g}")
    if 10 ** (digits - 1) <= abs(rounded) < 1e12:
        return f"{value:,.0f}"
    mantissa, _, exponent = f"{rounded:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def percent(share: float) -> str:
    """Write a share as a percentage that is never rounded to exactly 100%."""
    text = number(100 * share)
    if text == "100" and share != 1:
        text = "99.9" if share < 1 else "100.1"
    return text + "%"


def probability(value: float) -> str:
    """Write a probability as a percentage down to 0.0001%, and as ``2.1e-7`` below that."""
    if 0 < value < LEAST_PROBABILITY:
        return "under 1e-18"
    if 0 < value < 1e-6:
        mantissa, _, exponent = f"{value:.1e}".partition("e")
        return f"{mantissa.removesuffix('.0')}e{int(exponent)}"
    return percent(value) if value >= 0.1 else number(100 * value, 2) + "%"


def duration(seconds: float) -> str:
    """Write a length of time in the unit that suits it."""
    if seconds == 0:
        return "0 s"
    for unit, length, top in _SPANS:
        if abs(seconds) < top * 0.9995:
            return f"{number(float(f'{seconds / length:.3g}'))} {unit}"
    return "over a million years"


def change(factor: float) -> str:
    """Write a factor as a change, rounded down so that headroom is never overstated."""
    if factor >= 3:
        return f"×{number(factor)}"
    return f"{math.floor(round(1000 * (factor - 1), 6)) / 10:+g}%".replace("-", "−")


def rate(value: float) -> str:
    """Write an amount per second."""
    return f"{number(value)}/s"
