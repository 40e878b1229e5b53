"""Any table, in any dialect, cut into any chunks, reads back the same."""

import json
import random
import tempfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from unittest.mock import patch

from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from streamq.adapters.formats import StreamDecoder, decoder
from streamq.adapters.formats.convert import Converter

from streamq.pipeline.protocols import ReadOptions
from tests.formats.support import T0, Reading, read_path


def moment(milliseconds, zone=UTC):
    return datetime.fromtimestamp(0, zone) + timedelta(milliseconds=milliseconds)


TIMES = {
    "seconds": lambda ms, mark: f"{ms // 1000}{mark}{ms % 1000:03}",
    "milliseconds": lambda ms, mark: str(ms),
    "nanoseconds": lambda ms, mark: f"{ms}000000",
    "iso": lambda ms, mark: moment(ms).isoformat(timespec="milliseconds"),
    "offset": lambda ms, mark: moment(ms, timezone(timedelta(hours=-3.5))).isoformat(),
    "naive": lambda ms, mark: f"{moment(ms):%Y-%m-%d %H:%M:%S.%f}",
    "dotted": lambda ms, mark: f"{moment(ms):%d.%m.%Y %H:%M:%S}{mark}{ms % 1000:03}",
    "american": lambda ms, mark: f"{moment(ms):%m/%d/%Y %I:%M:%S.%f %p}",
    "words": lambda ms, mark: f"{moment(ms):%a %b %d %H:%M:%S.%f UTC %Y}",
}
NUMBERS = {"plain": "{:.2f}", "grouped": "{:,.2f}", "exponent": "{:.12e}", "unit": "{:.2f} B"}
DIALECTS = st.fixed_dictionaries(
    {
        "separator": st.sampled_from([",", ";", "\t", "|", "  ", "json"]),
        "time": st.sampled_from(sorted(TIMES)),
        "number": st.sampled_from(sorted(NUMBERS)),
        "mark": st.sampled_from(".,"),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "header": st.sampled_from([None, str.lower, str.upper, str.title]),
        "shape": st.sampled_from(["single", "long", "wide"]),
        "quoted": st.booleans(),
        "noisy": st.booleans(),
        "ended": st.booleans(),
    }
)
# A table comes from a seed, which no search can simplify.
PHASES = [Phase.generate]
KEYS = ["orders", "café"]


def make_table(seed, dialect):
    """Give the series, and rows of (milliseconds, key or None, levels)."""
    rng, now, rows = random.Random(seed), int(T0) * 1000, []
    for _ in range(rng.randint(3, 120)):
        now += rng.randint(1, 90_000)
        levels = [rng.choice([0, rng.randint(0, 10 ** rng.randint(1, 9)) / 100]) for _ in KEYS]
        if dialect["shape"] == "long":
            rows += [(now, key, [level]) for key, level in zip(KEYS, levels, strict=True)]
        else:
            rows.append((now, None, levels if dialect["shape"] == "wide" else levels[:1]))
    named = dialect["header"] or (dialect["separator"] == "json" and str.lower)
    wide = [named(key) for key in KEYS] if named else ["column 2", "column 3"]
    series = {}
    for time, key, levels in rows:
        for name, level in zip(
            wide if len(levels) > 1 else [key or "default"], levels, strict=False
        ):
            series.setdefault(name, []).append((time / 1000, level))
    return series, rows


def write(rows, dialect, rng):
    separator, mark = dialect["separator"], dialect["mark"]
    names = {"single": ["level"], "long": ["key", "level"], "wide": KEYS}[dialect["shape"]]
    names = list(map(dialect["header"] or str.lower, ["time", *names]))

    def line(cells):
        quote = [dialect["quoted"] or separator in cell for cell in cells]
        return separator.join(f'"{c}"' if q else c for c, q in zip(cells, quote, strict=True))

    lines = []
    for time, key, levels in rows:
        start = [TIMES[dialect["time"]](time, mark), *filter(None, [key])]
        if separator == "json":
            lines.append(json.dumps(dict(zip(names, start + levels, strict=True))))
        else:
            numbers = (NUMBERS[dialect["number"]].format(level) for level in levels)
            swap = str.maketrans(".,", ",." if mark == "," else ".,")
            lines.append(line(start + [number.translate(swap) for number in numbers]))
    header = [line(names)] if dialect["header"] and separator != "json" else []
    if dialect["noisy"]:
        for extra in ["", "# restarted at 10:15", *header]:
            lines.insert(rng.randint(1, len(lines) - 1), extra)
    text = dialect["ending"].join(header + lines) + dialect["ending"] * dialect["ended"]
    return text.encode(dialect["encoding"])


def pieces(data, rng):
    cuts = sorted(rng.randint(0, len(data)) for _ in range(rng.choice([0, 2, 12])))
    cuts = sorted([*cuts, *range(rng.choice([0, 6]))])
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]


@settings(max_examples=150, phases=PHASES)
@given(DIALECTS, st.integers(0, 2**32))
def test_a_file_cut_into_any_chunks(dialect, seed):
    series, rows = make_table(seed, dialect)
    rng, reading = random.Random(seed), Reading()
    text = decoder.TextDecoder(Converter(ReadOptions()))
    with patch.object(decoder, "SAMPLE", rng.choice([1000, 1 << 20])):
        for piece in pieces(write(rows, dialect, rng), rng):
            reading.add(text.feed(piece))
        reading.add(text.finish())
    assert (reading.series, reading.faults) == (series, {})


@settings(max_examples=80, phases=PHASES)
@given(DIALECTS, st.integers(0, 2**32), st.booleans())
def test_a_file_in_any_order(dialect, seed, reverse):
    series, rows = make_table(seed, dialect)
    rng = random.Random(seed)
    rows = rows[::-1] if reverse else rng.sample(rows, len(rows))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trace").write_bytes(write(rows, dialect, rng))
        reading = read_path(Path(folder, "trace"))
    assert (reading.series, reading.faults) == (series, {})


@settings(max_examples=120, phases=PHASES)
@given(DIALECTS, st.integers(0, 2**32))
def test_a_socket_cut_into_any_chunks(dialect, seed):
    if dialect["separator"] == "json" and dialect["shape"] == "wide":
        dialect = dialect | {"shape": "long"}  # A peer's JSON must name its level.
    series, rows = make_table(seed, dialect)
    rng, reading = random.Random(seed), Reading()
    stream = StreamDecoder(ReadOptions())
    for piece in pieces(write(rows, dialect, rng), rng):
        reading.add(stream.feed(piece, now=0.0))
    reading.add(stream.finish(now=0.0))
    assert (reading.series, reading.faults) == (series, {})
