import pytest

from streamq.errors import UsageError


def table(cells, separator=";"):
    return f"time{separator}level\n" + "".join(
        f'{i}{separator}"{cell}"\n' for i, cell in enumerate(cells)
    )


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1.234,25", "1.000"], [1.5, 1234.25, 1000]),
        (["1.5", "1,234.25", "1,000"], [1.5, 1234.25, 1000]),
        (["1.234.567", "2.000"], [1234567, 2000]),
        (["1 234,5", "2\u00a0000", "3\u202f000"], [1234.5, 2000, 3000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["1e3", "2.5E-1", "+7", ".5"], [1000, 0.25, 7, 0.5]),
        (["1,5E+03", "2"], [1500, 2]),
        (["1.1 K", "3 MiB", "15 ms", "2 Mil", "7 B"], [1100, 3 << 20, 0.015, 2e6, 7]),
        (["1,5 K", "2 kB/s"], [1500, 2000]),
        (["4.4 V", "630 mV", "12%", "2K ops/s"], [4.4, 0.63, 12, 2000]),
        (["1 widgets", "2 widgets", "3 widgets"], [1, 2, 3]),
        (
            ["987", "12", "1.230", "4.567", "1.001", "2.345", "9.999"],
            [987, 12, 1230, 4567, 1001, 2345, 9999],
        ),
        (["0.125", "1.234"], [0.125, 1.234]),
    ],
)
def test_spellings(read, cells, values):
    assert read(table(cells)).values == pytest.approx(values, rel=1e-15)


@pytest.mark.parametrize("cell", ["", " ", "null", "NULL", "NaN", "-", "n/a", "#N/A"])
def test_a_missing_value_is_not_zero(read, cell):
    reading = read(table(["1", cell, "3"]))
    assert reading.rows == [(0, 1), (2, 3)]
    assert reading.faults == {"line 3": "'level' has no value"}


@pytest.mark.parametrize("cell", ["5 million", "500m", "12abc", "1.2.3", "1,5", "0x10", "1e999"])
def test_what_is_not_surely_a_number_is_skipped(read, cell):
    reading = read(table(["1.5", "2.5", cell, "3.5"]))
    assert (reading.values, reading.skipped) == ([1.5, 2.5, 3.5], 1)


def test_a_mark_that_reads_both_ways_is_asked_about(read):
    text = table(["1.234", "2.500"])
    with pytest.raises(UsageError, match=r"'1\.234'.*--decimal"):
        read(text)
    assert read(text, decimal=",").values == [1234, 2500]
    assert read(text, decimal=".").values == [1.234, 2.5]


def test_where_the_delimiter_decides_the_user_is_told(read, caplog):
    assert read(table(["1.234", "2.500"], ",")).values == [1.234, 2.5]
    assert not caplog.text
    assert read(table(["1,234", "2,500"], ",")).values == [1234, 2500]
    assert "1,234 read as 1234" in caplog.text
    assert read(table(["1,234", "2,500"], ";")).values == [1.234, 2.5]


def test_the_first_mark_may_come_late(read):
    text = (
        "time;level\n" + "".join(f"{i};7\n" for i in range(600_000)) + "600000;1,5\n600001;2.000\n"
    )
    assert read(text).values[-3:] == [7, 1.5, 2000]


def test_one_column_with_decimal_commas(read):
    assert read("level\n1,5\n2,25\n", step=2).rows == [(0, 1.5), (2, 2.25)]
    with pytest.raises(UsageError, match="one number or two columns"):
        read("1,5\n2,25\n", step=2)


def test_a_lag_that_jitters_around_zero_is_floored_but_a_marker_is_not(read):
    lag = [0, 0, 900, 0, 400] * 40
    jitter = [-(i % 13) - 1 if i % 5 == 0 else level for i, level in enumerate(lag)]
    assert read(table(jitter)).values == lag
    assert read(table([max(level, -1) for level in jitter])).skipped == 40


def test_a_unit_after_a_space_is_no_column(read):
    assert read("level\n1.2 K\n900 B\n3 K\n", step=1).values == [1200, 900, 3000]
    assert read("0 1 K 2 K\n1 3 K 4\n").series["column 3"] == [(0, 2000), (1, 4)]
    assert read("0 A 1\n0 B 2\n").series == {"A": [(0, 1)], "B": [(0, 2)]}
