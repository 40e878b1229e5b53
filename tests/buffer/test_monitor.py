from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import BufferMonitor, Status
from streamq.simulate import MG1, OnOff, ReflectedBrownian
from tests.buffer.watching import assert_same, every_answer, in_turn, watch


def with_outages():
    levels, times = MG1(0.7).sample(10_000, 0.5, seed=3)
    kept = times % 1500 < 1400
    return levels[kept], times[kept]


def counts():
    levels, times = MG1(0.7, "deterministic").sample(10_000, 0.5, seed=4)
    return np.ceil(levels) + 1, times


TRACES = {
    "exponential": lambda: MG1(0.7).sample(10_000, 0.5, seed=1),
    "deterministic": lambda: MG1(0.8, "deterministic").sample(2_000, 0.1, seed=2),
    "heavy": lambda: MG1(0.6, "pareto").sample(10_000, 0.5, seed=2),
    "overloaded": lambda: MG1(1.2).sample(5_000, 0.5, seed=2),
    "on-off": lambda: OnOff(0.6).sample(10_000, 0.5, seed=2),
    "brownian": lambda: ReflectedBrownian(0.7).sample(10_000, 0.5, seed=2),
    "outages": with_outages,
    "counts": counts,
}


@pytest.mark.parametrize("name", TRACES)
@pytest.mark.parametrize(("drain_rate", "window"), [(1.0, None), (None, None), (None, 3000)])
def test_chunks_questions_and_saving_change_nothing(name, drain_rate, window):
    levels, times = TRACES[name]()
    expected = every_answer(watch(levels, times, drain_rate, window=window))

    single = BufferMonitor(drain_rate, window)
    for level, t in zip(levels.tolist(), times.tolist(), strict=True):
        single.update(level, t)
    assert_same(every_answer(single), expected)

    monitor = BufferMonitor(drain_rate, window)
    cuts = np.sort([1, 5, 127, 128, *np.random.default_rng(0).integers(0, len(times), 20)])
    for piece in np.split(np.arange(len(times)), cuts):
        monitor.update_many(levels[piece], times[piece])
        monitor.load()
        monitor = BufferMonitor.from_bytes(monitor.to_bytes())
    assert_same(every_answer(monitor), expected)
    assert monitor.observed() == pytest.approx(single.observed())
    assert [change.time for change in monitor.changes] == [c.time for c in single.changes]


@pytest.mark.parametrize("given_rate", [True, False])
@pytest.mark.parametrize(
    ("unit", "second", "origin"), [(1, 1, 1.8e9), (1e9, 1, 0), (1e-9, 1, 0), (1, 1e3, 0)]
)
def test_units_and_the_origin_of_time_do_not_matter(unit, second, origin, given_rate):
    levels, times = MG1(0.7).sample(50_000, 0.5, seed=5)
    plain = every_answer(watch(levels, times, 1.0 if given_rate else None))
    monitor = watch(levels * unit, times * second + origin, unit / second if given_rate else None)
    scaled = every_answer(monitor, unit=unit, second=second)
    scales = {"load": 1, "auto": 1, "headroom": 1, "level": unit, "time": second}
    scales |= {"phi auto": 1 / second, "arrival rate": 1 / second, "rate needed": unit / second}
    for name, scale in scales.items():
        assert scaled[name].status == plain[name].status, name
        tolerance = 0.05 if name in ("auto", "time") else 0.005
        assert scaled[name].value / scale == pytest.approx(plain[name].value, rel=tolerance), name


def test_datetimes_are_seconds():
    levels, times = MG1(0.7).sample(500, 0.5, seed=1)
    start = datetime(2026, 1, 1, tzinfo=UTC)
    expected = every_answer(watch(levels, times + start.timestamp(), window=300))
    stamps = np.datetime64("2026-01-01") + (times * 1000).astype("timedelta64[ms]")
    assert_same(every_answer(watch(levels, stamps, window=timedelta(minutes=5))), expected)
    monitor = BufferMonitor(1, 300)
    for level, t in zip(levels, times, strict=True):
        monitor.update(level, start + timedelta(seconds=t))
    assert_same(every_answer(monitor), expected)


@pytest.mark.parametrize(
    ("level", "t", "cause"),
    [
        (np.nan, 2000, "level"),
        (np.inf, 2000, "level"),
        (-1, 2000, "level"),
        (1, np.nan, "time"),
        (1, np.inf, "time"),
        (1, 10, "backwards"),
    ],
)
def test_a_bad_sample_is_refused_and_leaves_no_trace(level, t, cause):
    monitor = watch(*MG1(0.7).sample(1000, 0.5, seed=1))
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match=cause):
        monitor.update(level, t)
    for place in (0, 1, 2):
        levels, times = np.insert([1.0, 1.0], place, level), np.insert([2e3, 2e3], place, t)
        with pytest.raises(ValueError, match=f"{cause}.*sample {place}"):
            monitor.update_many(levels, times)
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(
    "misuse",
    [
        lambda: BufferMonitor(drain_rate=0),
        lambda: BufferMonitor(window=-1),
        lambda: BufferMonitor(confidence=1),
        lambda: BufferMonitor(resting_level=-1),
        lambda: BufferMonitor().update_many([1, 2], [1]),
        lambda: BufferMonitor().phi(1, method="best"),
        lambda: BufferMonitor().overflow_probability(np.nan),
        lambda: BufferMonitor().level_for(0),
        lambda: BufferMonitor().overflow_within(1, -5),
        lambda: BufferMonitor.from_bytes(b"not a monitor"),
    ],
)
def test_a_bad_argument_is_a_value_error(misuse):
    with pytest.raises(ValueError, match=r"\w+ \w+"):
        misuse()


def test_a_window_forgets():
    monitor = watch(*in_turn((MG1(0.3), 20_000), (MG1(0.8), 20_000)), window=15_000)
    assert monitor.load().value == pytest.approx(0.8, abs=0.03)
    assert monitor.load().status == Status.OK
    assert monitor.observed().samples == 80_000


def test_it_can_forget_what_came_before_a_change():
    levels, times = in_turn((MG1(0.4), 50_000), (MG1(0.8), 20_000))
    keeping, forgetting = watch(levels, times), watch(levels, times, forget_on_change=True)
    assert [change.direction for change in keeping.changes] == ["up"]
    assert 50_000 < keeping.changes[0].time < 53_000
    assert keeping.load().status == Status.DOUBTFUL
    assert forgetting.load().status == Status.OK
    assert forgetting.load().value == pytest.approx(0.8, abs=0.03)


def test_saved_state_is_bounded_even_for_levels_of_every_size():
    monitor, rng = BufferMonitor(1.0), np.random.default_rng(1)
    for piece in range(4):
        monitor.update_many(np.exp(rng.normal(0, 3, 250_000)), piece * 250_000 + np.arange(250_000))
        assert len(monitor.to_bytes()) < 256 * 1024


NUMBERS = st.sampled_from([0.0, 1.0, 2.0, 1e-300, 1e-30, 1e17, 1e308]) | st.floats(0, 100)
STEPS = st.sampled_from([0.0, 1e-9, 1.0, 1.0, 1.0, 1e6])


@given(
    st.lists(st.tuples(NUMBERS, STEPS), max_size=12),
    st.sampled_from([1, 15, 200]),
    st.sampled_from([None, 1.0, 1e-6]),
    st.sampled_from([None, 50.0]),
    NUMBERS,
)
def test_any_trace_gets_well_formed_answers(pattern, repeats, drain_rate, window, level):
    levels, steps = np.tile(np.reshape(pattern, (-1, 2)), (repeats, 1)).T
    monitor = watch(levels, steps.cumsum(), drain_rate, window=window)
    for name, answer in every_answer(monitor, level).items():
        known = [x for x in (answer.low, answer.value, answer.high) if x is not None]
        assert np.isfinite(known).all(), name
        assert known == sorted(known), name
        assert (answer.status == Status.OK) == (answer.reason is None), name
        assert len(known) == 3 or answer.status != Status.OK, name
    assert len(monitor.checks()) == 8
