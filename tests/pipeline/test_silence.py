import time

from streamq.pipeline import Job
from streamq.pipeline.silence import Silence


def seconds_until_stale(silence):
    for second in range(1, 2000):
        silence.advance(1, 0)
        if silence.newly_stale():
            return second
    return None


def heard(waits, job=None, newest=0.0, step=0.0, **options):
    silence = Silence(job or Job(), **options)
    for wait in [0, *waits]:
        silence.advance(wait, 0)
        silence.hear("k", newest, step)
    return silence


def test_a_busy_key_is_stale_after_fifteen_seconds():
    assert seconds_until_stale(heard([1] * 10)) == 16


def test_a_slow_key_is_given_five_of_its_waits():
    assert seconds_until_stale(heard([60] * 3)) == 301


def test_recent_rows_tell_the_pace_before_any_wait_is_seen():
    assert seconds_until_stale(heard([], newest=time.time(), step=60)) == 301
    assert seconds_until_stale(heard([], newest=300, step=100)) == 16


def test_a_polling_source_is_given_three_polls():
    assert seconds_until_stale(heard([], poll_interval=60)) == 181


def test_an_outage_does_not_hide_the_next_one():
    assert seconds_until_stale(heard([1, 1, 3600, 1])) < 60


def test_a_controller_falls_back_after_five_intervals():
    job = Job("admit", limit=10, probability=0.01, drain_rates=[1], every=1)
    assert seconds_until_stale(heard([0.1] * 10, job)) == 6


def test_time_spent_working_is_not_silence():
    silence = heard([1] * 10)
    silence.advance(0, 600)
    assert silence.newly_stale() == []
