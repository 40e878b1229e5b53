import pytest

from streamq.units import parse_duration, parse_probability, parse_quantity, parse_rate


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_quantity, "1.2 K", 1200),
        (parse_quantity, "3.4 MiB", 3.4 * 2**20),
        (parse_quantity, "15 ms", 0.015),
        (parse_quantity, "27.2 Mil", 27.2e6),
        (parse_quantity, "1e6", 1e6),
        (parse_quantity, "1,200,000", 1.2e6),
        (parse_quantity, "60_000", 6e4),
        (parse_rate, "125kB/s", 125e3),
        (parse_rate, "7.2K/h", 2),
        (parse_duration, "10m", 600),
        (parse_duration, "1h 30min", 5400),
        (parse_duration, "250ms", 0.25),
        (parse_duration, "1e3", 1000),
        (parse_probability, "0.1%", 1e-3),
    ],
)
def test_suffixes_scale(parse, text, value):
    assert parse(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *((parse_quantity, text) for text in ["", "10m", "1,5", "0,125", "nan", "1e999", "1mbit"]),
        *((parse_duration, text) for text in ["", "-5s", "5 parsecs", "1h30", "inf", "9" * 500]),
        *((parse_probability, text) for text in ["0", "1", "5", "100%", "1K"]),
        (parse_rate, "5/fortnight"),
    ],
)
def test_ambiguous_or_meaningless_text_is_refused(parse, text):
    with pytest.raises(ValueError, match=r"is not|too large|at most"):
        parse(text)
