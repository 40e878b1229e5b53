"""Chunking, units, saved state, threads and bad input."""

import copy
import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from river.checks import common

from streamq import AdmissionController
from streamq.errors import StateError
from streamq.simulate import MG1

LEVELS, TIMES = MG1(0.93).sample(duration=10_000, step=5, seed=3)
SETTINGS = {"limit": 55, "probability": 1e-3, "drain_rate": 1, "interval": 50}


def fed(count=None, **options):
    controller = AdmissionController(**SETTINGS | options)
    controller.update_many(LEVELS[:count], TIMES[:count])
    return controller


def shares(controller, levels, times):
    found = []
    for start in range(0, len(levels), 10):
        controller.update_many(levels[start : start + 10], times[start : start + 10])
        found.append(controller.fraction)
    return found


@given(st.lists(st.integers(0, len(LEVELS)), max_size=8))
def test_chunks_readings_and_restarts_change_nothing(cuts):
    controller = fed(0)
    for chunk in np.split(np.arange(len(LEVELS)), sorted(cuts)):
        controller.update_many(LEVELS[chunk], TIMES[chunk])
        assert controller.decision.fraction == controller.fraction
        controller = AdmissionController.from_bytes(controller.to_bytes())
    assert controller.to_bytes() == fed().to_bytes()


def test_one_at_a_time_is_the_same_as_all_at_once():
    controller = fed(0)
    for level, t in zip(LEVELS, TIMES, strict=True):
        controller.update(level, t)
    assert controller.to_bytes() == fed().to_bytes()


@pytest.mark.parametrize(
    ("size", "second", "origin"), [(1e9, 1, 0), (1e-9, 1, 0), (1, 1e-3, 0), (512, 0.02, 1.8e9)]
)
def test_units_and_the_origin_of_time_do_not_matter(size, second, origin):
    scaled = AdmissionController(55 * size, 1e-3, size / second, 50 * second, live=False)
    expected = shares(fed(0), LEVELS, TIMES)
    assert min(expected) < 0.5
    found = shares(scaled, LEVELS * size, TIMES * second + origin)
    assert found == pytest.approx(expected, abs=1e-3)


def test_datetimes_are_accepted():
    start = datetime(2020, 1, 1, tzinfo=UTC)
    controller = AdmissionController(55, 1e-3, 1, timedelta(seconds=50))
    controller.update(LEVELS[0], start + timedelta(seconds=TIMES[0]))
    controller.update_many(LEVELS[1:], np.datetime64("2020-01-01") + TIMES[1:].astype("m8[s]"))
    assert controller.decision == fed().decision


@given(
    st.lists(
        st.tuples(st.floats(0, 1e308) | st.floats(0, 60), st.floats(0, 1e300) | st.floats(0, 200)),
        max_size=60,
    )
)
def test_any_valid_samples_give_a_share_and_finite_figures(samples):
    controller, t = fed(0), 0.0
    for level, step in samples:
        t += step
        controller.update(level, t)
        fraction, _, reason, *figures = astuple(controller.decision)
        assert 0 <= fraction <= 1
        assert reason.endswith(".")
        assert all(figure is None or 0 <= figure < math.inf for figure in figures)


def test_equal_times_are_allowed():
    controller = fed(0)
    controller.update_many([0, 1, 2, 3, 90], [1, 1, 51, 51, 101])
    assert controller.fraction == 0


@pytest.mark.parametrize(
    ("levels", "times", "cause"),
    [
        ([1, math.nan], [2e4, 3e4], "level"),
        ([1, math.inf], [2e4, 3e4], "level"),
        ([1, -1], [2e4, 3e4], "level"),
        ([1, 1], [2e4, math.nan], "finite"),
        ([1, 1], [2e4, math.inf], "finite"),
        ([1, 1], [3e4, 2e4], "backwards"),
        ([1], [5], "backwards"),
        ([1, 1], [2e4], "2 levels but 1 times"),
        ([[1]], [[2e4]], "one-dimensional"),
    ],
)
def test_bad_samples_are_refused_and_change_nothing(levels, times, cause):
    controller = fed()
    with pytest.raises(ValueError, match=cause):
        controller.update_many(levels, times)
    assert controller.to_bytes() == fed().to_bytes()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[(name, value) for name in SETTINGS for value in (0, -1, math.nan, math.inf)],
        ("probability", 1),
        ("drain_rate", 1e-300),
        ("fallback", 1.5),
        ("fallback", math.nan),
        ("timeout", 50),
        ("resting_level", 55),
    ],
)
def test_bad_settings_are_refused_by_name(name, value):
    with pytest.raises(ValueError, match=name):
        AdmissionController(**SETTINGS | {name: value})


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_carries_on_alike(duplicate):
    original = fed(995, fallback=0.4, timeout=500)
    original.admit()
    original.mark_silent()
    other = duplicate(original)
    assert other.decision == original.decision
    assert [other.admit() for _ in range(50)] == [original.admit() for _ in range(50)]
    assert shares(other, LEVELS[995:], TIMES[995:]) == shares(original, LEVELS[995:], TIMES[995:])


def test_version_1_state_still_opens():
    saved = (Path(__file__).parent / "version-1.state").read_bytes()
    controller = AdmissionController.from_bytes(saved)
    # It was saved while holding a fluid queue, offered twice its capacity, at a level of 30.
    assert (controller.limit, controller.drain_rate) == (100, 10)
    controller.update(30, 1000)
    assert controller.fraction == pytest.approx(0.5, rel=0.02)


def test_state_is_small_and_damage_is_noticed():
    saved = fed().to_bytes()
    assert len(saved) < 2000
    with pytest.raises(StateError):
        AdmissionController.from_bytes(saved[:-9])


@pytest.mark.parametrize(
    "check",
    [
        common.check_repr,
        common.check_str,
        common.check_doc,
        common.check_clone_same_class,
        common.check_clone_is_idempotent,
        common.check_init_has_default_params_for_tests,
        common.check_get_params_matches_signature,
        common.check_pickling_supports_roundtrip,
    ],
)
def test_it_is_a_river_estimator(check):
    controller = fed(fallback=0.5)
    check(controller)
    assert controller.clone().to_bytes() == fed(0, fallback=0.5).to_bytes()


@pytest.fixture
def threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        yield pool
    sys.setswitchinterval(usual)


def test_no_admission_is_lost_between_threads(threads):
    shared, alone = fed(fallback=0.3), fed(fallback=0.3)
    shared.mark_silent()
    alone.mark_silent()
    counts = threads.map(lambda _: sum(shared.admit() for _ in range(10_000)), range(4))
    assert sum(counts) == sum(alone.admit() for _ in range(40_000))
    assert shared.to_bytes() == alone.to_bytes()


def test_other_threads_see_whole_updates_only(threads):
    alone, shared = fed(0), fed(0)
    chunks = list(zip(np.array_split(LEVELS, 40), np.array_split(TIMES, 40), strict=True))
    whole = {alone.to_bytes(), alone.decision}
    for chunk in chunks:
        alone.update_many(*chunk)
        whole |= {alone.to_bytes(), alone.decision}
    writer = threads.submit(lambda: [shared.update_many(*chunk) for chunk in chunks])
    while not writer.done():
        assert {shared.to_bytes(), shared.decision} <= whole
    writer.result()
    assert shared.to_bytes() == alone.to_bytes()
