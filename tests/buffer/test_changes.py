import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import state
from streamq.buffer import ticks
from streamq.buffer.changes import ChangeDetector
from streamq.simulate import MG1, drifting


def stepped(loads, seed=0, span=20_000, step=0.5):
    rng, parts = np.random.default_rng(seed), [np.zeros(1)]
    for load in loads:
        parts.append(MG1(load).sample(span, step, rng, start=parts[-1][-1])[0])
    return np.concatenate(parts[1:])


def changes(levels, step=0.5):
    found = ChangeDetector().update_many(levels, np.arange(len(levels)) * step)
    return [change for _, change in found]


def reloaded(detector):
    copy = ChangeDetector()
    with state.unpack(state.pack("test", 1, detector.to_tree()), "test", 1) as (_, tree):
        copy.restore(tree)
    return copy


UP_AND_DOWN = stepped([0.5, 0.8, 0.3])


@pytest.mark.parametrize("step", [0.1, 0.5, 5.0])
def test_a_step_in_load_is_found_within_3000_job_times(step):
    delays = []
    for seed in range(15):
        found = changes(stepped([0.6, 0.85], seed, step=step), step)
        delays.append(next((c.time - 20_000 for c in found if c.time > 20_000), np.inf))
    assert np.median(delays) < 3000


def test_a_steady_load_raises_under_one_alarm_in_a_million_job_times():
    assert sum(len(changes(stepped([0.6], seed, 1_000_000))) for seed in range(5)) < 5


def test_a_change_gives_its_direction_and_the_mean_levels():
    up, down = changes(UP_AND_DOWN)
    assert (up.direction, down.direction) == ("up", "down")
    assert 20_000 < up.time < 22_000
    assert 40_000 < down.time < 44_000
    # The mean workload of M/M/1 is ρ / (1 − ρ).
    assert (up.before, down.before) == pytest.approx((1, 4), rel=0.3)
    assert up.after > 2 > down.after


def test_a_slow_drift_is_found():
    chunks = drifting(MG1(0.5), 0.85, over=200_000, step=0.5)
    levels = np.concatenate([next(chunks) for _ in range(100)])
    assert {change.direction for change in changes(levels)} == {"up"}


@pytest.mark.parametrize("idle", [20_000, 23_000, 1_000_000])
def test_work_after_a_long_idle_stretch_is_a_change(idle):
    (change,) = changes(np.append(np.zeros(idle), stepped([0.7])))
    assert change.direction == "up"
    assert 0 < change.time - idle / 2 < 4000


def test_a_nearly_idle_queue_is_one_regime():
    assert changes(stepped([0.0003], span=1_000_000)) == []


@pytest.mark.parametrize(
    "levels",
    [np.zeros(50_000), np.full(50_000, 0.1), np.full(50_000, 1.7e308), np.arange(50_000.0)],
    ids=["zeros", "constant", "huge", "growing"],
)
def test_a_constant_or_growing_backlog_is_one_regime(levels):
    assert changes(levels) == []


def test_one_wild_sample_is_not_a_change():
    levels = stepped([0.6])
    levels[30_000] = 1e17
    assert changes(levels) == []


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-9, 0), (1, 1000)])
def test_units_and_offsets_do_not_matter(scale, offset):
    expected = [change.time for change in changes(UP_AND_DOWN)]
    assert [change.time for change in changes(UP_AND_DOWN * scale + offset)] == expected


@given(st.lists(st.integers(0, len(UP_AND_DOWN)), max_size=12))
def test_chunks_and_saving_change_nothing(cuts):
    detector, found, times = ChangeDetector(), [], np.arange(len(UP_AND_DOWN)) * 0.5
    for start, stop in pairwise([0, *sorted(cuts), len(times)]):
        for index, change in detector.update_many(UP_AND_DOWN[start:stop], times[start:stop]):
            assert times[start + index] == change.time
            found.append(change)
        detector = reloaded(detector)
    assert found == changes(UP_AND_DOWN)


def test_state_stays_under_4_kb():
    detector = ChangeDetector()
    for levels in np.split(stepped([0.6], span=200_000), 200):
        detector.update_many(levels, levels)
        assert len(state.pack("test", 1, detector.to_tree())) < 4096


@pytest.mark.parametrize(
    "damage", [{"due": 10**6}, {"size": 0}, {"quantiles": np.zeros(3)}, {"growing": False}]
)
def test_state_that_the_kernel_could_not_use_is_refused(damage):
    with pytest.raises(ValueError, match=r"agree|reshape"):
        ChangeDetector().restore(ChangeDetector().to_tree() | damage)


def test_the_kernel_matches_numpy():
    levels = UP_AND_DOWN[: 40 * 24 + 5]
    means = levels[:-5].reshape(40, 24).mean(axis=1)
    quantiles = np.linspace(0.05, 3, ticks.QUANTILES)
    ranks = np.sign(means[:, None] - quantiles).sum(axis=1)
    sums = np.cumsum(np.append(0, (ranks + 9) / 4 - 0.5))
    held, running, rule = np.zeros(50), np.zeros(7), np.array([-9, 4, 0.5, np.inf, 0])
    assert ticks.fold(levels, 24, held, 0, False, running, quantiles, rule) == (965, 40, False)
    assert held[:40] == pytest.approx(means)
    assert running[ticks.UP] == pytest.approx(sums[-1] - sums.min())
    assert ticks.rank_moments(means, quantiles)[:2] == pytest.approx((ranks.mean(), ranks.std()))


def test_rivers_test_decides_without_importing_scipy_stats():
    script = """
import sys, numpy as np
from streamq.buffer import changes
levels = np.random.default_rng(0).random(8000) + (np.arange(8000) > 4000)
found = changes.ChangeDetector().update_many(levels, levels)
print(len(found), changes._page_hinkley().__module__, "scipy.stats" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "river.drift.page_hinkley", "False"], done.stderr
