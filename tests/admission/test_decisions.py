"""What the controller does and says, on queues simple enough to work out by hand."""

import math
import time

import numpy as np
import pytest

from streamq import AdmissionController, Status


def make(**options):
    return AdmissionController(limit=100, probability=1e-3, drain_rate=10, interval=1, **options)


def drive(controller, load, times, level=0.0, rest=0.0):
    """Run a fluid queue at the controller's share, a second for each time. Give its last level."""
    for t in times:
        controller.update(level + rest, t)
        level = max(level + 10 * (load * controller.fraction - 1), 0.0)
    return level


@pytest.fixture
def clock(monkeypatch):
    """The monotonic clock, in a list that the test moves on."""
    now = [5e6]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_it_starts_by_admitting_everything():
    controller = make()
    decision = controller.decision
    assert (controller.fraction, decision.fraction, decision.status) == (1, 1, Status.WARMING_UP)
    assert decision.offered_load is decision.target_load is decision.time_over_limit is None
    controller.update(3, 0)
    assert (controller.fraction, controller.decision.status) == (1, Status.WARMING_UP)
    assert all(controller.admit() for _ in range(100))


def test_an_empty_queue_is_offered_everything():
    controller = make()
    controller.update_many(np.zeros(5000), np.arange(5000))
    decision = controller.decision
    assert (decision.fraction, decision.status, decision.offered_load) == (1, Status.OK, 0)
    assert "all of it is safe" in decision.reason


@pytest.mark.parametrize("load", [1.25, 2, 5])
def test_it_finds_the_offered_load_behind_its_own_share(load):
    controller = make()
    level = drive(controller, load, range(600))
    decision = controller.decision
    assert decision.status == Status.OK
    assert (decision.fraction, decision.offered_load) == pytest.approx((1 / load, load), rel=0.01)
    assert decision.target_load == pytest.approx(1, rel=0.01)
    assert f"{load:.0%} of capacity" in decision.reason
    assert 0 < level < 50


def test_a_backlog_at_the_limit_shuts_the_door():
    controller = make()
    controller.update(100, 0)
    assert (controller.fraction, controller.decision.status) == (0, Status.OVERLOADED)
    assert not any(controller.admit() for _ in range(100))


def test_a_standing_backlog_is_drained_without_a_second_overflow():
    controller = make()
    level = drive(controller, 30, range(91), level=1000.0)
    for t in range(91, 200):
        level = drive(controller, 30, [t], level)
        assert level < 100
    assert controller.fraction == pytest.approx(1 / 30, rel=0.05)


@pytest.mark.parametrize("level", [40, 60, 100, 1e17, 1e308])
def test_a_share_with_no_effect_is_reported_and_recovered_from(level):
    controller = make()
    drive(controller, 0.3, range(50))
    controller.update_many(np.full(3000, level), np.arange(50, 3050))
    assert controller.decision.status == Status.DOUBTFUL
    assert "share is applied" in controller.decision.reason
    assert controller.decision.offered_load is None
    drive(controller, 0.3, range(3050, 3080))
    assert controller.fraction == 1


def test_one_absurd_level_is_soon_forgotten():
    controller = make()
    drive(controller, 2, range(300))
    controller.update(1e17, 300)
    drive(controller, 2, range(301, 400), level=30.0)
    assert controller.fraction == pytest.approx(0.5, rel=0.05)


def test_a_missed_target_is_doubtful_until_it_is_made_good():
    controller = make()
    level = drive(controller, 0.5, range(100), level=145.0)
    decision = controller.decision
    assert decision.status == Status.DOUBTFUL
    assert decision.time_over_limit == pytest.approx(4.5 / 99, rel=0.01)
    assert "against a target of 0.1%" in decision.reason
    drive(controller, 0.5, range(100, 5000), level)
    assert controller.decision.status == Status.OK


def test_a_resting_level_counts_as_empty():
    plain, resting = make(), AdmissionController(107, 1e-3, 10, 1, resting_level=7)
    for load, times in [(0, range(50)), (2, range(50, 100))]:
        drive(plain, load, times)
        drive(resting, load, times, rest=7)
        assert resting.decision.offered_load == pytest.approx(plain.decision.offered_load)
        assert resting.fraction == pytest.approx(plain.fraction)


def test_admissions_follow_the_share_for_every_client_in_a_round():
    controller = make()
    drive(controller, 3, range(100))
    admitted = np.array([controller.admit() for _ in range(6000)])
    assert admitted.reshape(-1, 6).mean(0) == pytest.approx([controller.fraction] * 6, abs=0.01)


@pytest.mark.parametrize("uneven", [False, True])
def test_the_share_changes_once_an_interval_at_the_time_announced(uneven):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.exponential(0.1, 2000) if uneven else np.full(2000, 0.1))
    controller, changes = make(), 0
    assert controller.next_decision == -math.inf
    controller.update_many([30, 30, 30], times[:3])
    for t in times[3:]:
        due, before = controller.next_decision, controller.decision
        controller.update(rng.uniform(25, 35), t)
        assert (controller.decision != before) == (t >= due)
        changes += t >= due
    assert changes == pytest.approx(times[-1], abs=2)


def test_a_gap_carries_no_weight():
    controller = make()
    drive(controller, 2, range(100))
    before = controller.decision
    controller.update(150, 3700)
    after = controller.decision
    assert (after.offered_load, after.time_over_limit) == (before.offered_load, 0)
    assert after.fraction == 0


def test_samples_rarer_than_the_interval_are_not_gaps():
    controller = make()
    controller.update_many(np.zeros(50), 30 * np.arange(50))
    assert (controller.decision.status, controller.decision.offered_load) == (Status.OK, 0)


@pytest.mark.parametrize("fallback", [0, 0.25, 1])
def test_silence_brings_the_fallback_until_the_next_sample(fallback):
    controller = make(fallback=fallback)
    level = drive(controller, 2, range(100))
    controller.mark_silent()
    assert (controller.fraction, controller.decision.status) == (fallback, Status.STALE)
    assert np.mean([controller.admit() for _ in range(1000)]) == pytest.approx(fallback, abs=0.01)
    controller.update(level, 100)
    assert controller.fraction == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(("load", "least", "most"), [(0.3, 1, 1), (2, 0.4, 0.4999)])
def test_the_default_fallback_is_safe_without_feedback(load, least, most):
    controller = make()
    drive(controller, load, range(1000))
    controller.mark_silent()
    assert least <= controller.fraction <= most


@pytest.mark.parametrize(
    ("options", "origin", "wait"),
    [
        ({}, time.time, 5),
        ({}, lambda: time.monotonic(), 5),
        ({"live": True}, lambda: 0, 5),
        ({"live": True, "timeout": 30}, lambda: 0, 30),
    ],
)
def test_live_samples_go_stale_by_the_wall_clock(clock, options, origin, wait):
    original = make(fallback=0.2, **options)
    original.update(0, origin())
    both = original, AdmissionController.from_bytes(original.to_bytes())
    clock[0] += wait - 0.1
    assert [controller.fraction for controller in both] == [1, 1]
    clock[0] += 0.2
    assert [controller.fraction for controller in both] == [0.2, 0.2]
    assert original.decision.status == Status.STALE


@pytest.mark.parametrize(("options", "origin"), [({}, lambda: 0), ({"live": False}, time.time)])
def test_a_simulation_or_a_replay_never_goes_stale(clock, options, origin):
    controller = make(fallback=0.2, **options)
    controller.update(0, origin())
    clock[0] += 1e6
    assert controller.fraction == 1
