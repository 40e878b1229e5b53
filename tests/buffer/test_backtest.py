from itertools import pairwise

import numpy as np
import pytest

from streamq import BufferMonitor, Estimate, Status
from streamq.buffer.backtest import Backtest, Score
from streamq.simulate import MG1

LEVELS, TIMES = MG1(0.7).sample(15_000, 0.5, seed=4)


def trials(levels=LEVELS, times=TIMES, cuts=(), **options):
    test, found = Backtest(BufferMonitor(1.0), **options), []
    for start, stop in pairwise([0, *cuts, len(times)]):
        found += test.feed(levels[start:stop], times[start:stop])
    return found + test.finish()


def test_stretches_double_and_the_last_four_are_judged():
    spans = [(trial.fitted, trial.samples) for trial in trials()]
    assert spans == [(2048, 2048), (4096, 4096), (8192, 8192), (16384, 13616)]


def test_a_short_rest_is_left_out():
    assert trials(LEVELS[:17_000], TIMES[:17_000])[-1].fitted == 8192


def test_predictions_use_only_earlier_samples_and_observations_only_the_stretch():
    found = trials(stretch=5000, probability=0.01)
    assert [(trial.start, trial.end) for trial in found] == [(5000, 9999.5), (10_000, 14_999.5)]
    for trial in found:
        past, later = BufferMonitor(1.0), LEVELS[trial.fitted :][: trial.samples]
        past.update_many(LEVELS[: trial.fitted], TIMES[: trial.fitted])
        assert trial.level == pytest.approx(np.quantile(later, 0.99), rel=0.01)
        assert trial.observed.value == pytest.approx(np.mean(later >= trial.level), rel=0.05)
        assert trial.buffer_size.value == pytest.approx(past.level_for(0.01).value)
        assert len(trial.predicted) == 7
        for method, predicted in trial.predicted.items():
            expected = past.overflow_probability(trial.level, method).value
            assert predicted.value == pytest.approx(expected, rel=1e-6)


def test_a_limit_is_used_for_every_stretch():
    for trial in trials(limit=5.0):
        later = LEVELS[trial.fitted :][: trial.samples]
        assert trial.level == 5
        assert trial.observed.value == pytest.approx(np.mean(later >= 5), rel=0.02)


def test_counts_are_judged_at_a_whole_level():
    counts = np.ceil(LEVELS)
    for trial in trials(counts):
        later = counts[trial.fitted :][: trial.samples]
        assert trial.level == int(trial.level)
        assert np.mean(later > trial.level) <= trial.probability <= np.mean(later >= trial.level)


@pytest.mark.parametrize("stretch", [None, 1000])
def test_chunks_change_nothing(stretch):
    cuts = [0, 1, 127, 128, 2000, 2000, 2001, 4096, 20_000]
    whole, pieces = (
        [x for t in found for x in (t.start, t.end, t.level, t.predicted["auto"].value)]
        for found in (trials(stretch=stretch), trials(cuts=cuts, stretch=stretch))
    )
    assert pieces == pytest.approx(whole, rel=1e-9)


def test_an_outage_makes_no_stretch():
    found = trials(times=TIMES + 1e9 * (TIMES >= 10_000), stretch=5000)
    assert [trial.start for trial in found] == [5000, 1e9 + 10_000]


@pytest.mark.parametrize(("level", "share"), [(0.0, 0), (3.0, 1)])
def test_a_level_that_never_moves_is_observed_but_not_scored(level, share):
    trial = trials(np.full(len(TIMES), level), limit=2.0)[-1]
    assert trial.observed.value == share
    assert trial.predicted["auto"].status != "ok"


def test_a_score_counts_only_confident_misses():
    def estimate(value, status=Status.OK):
        return Estimate(value, value / 2, value * 2, status, "auto")

    score = Score()
    for predicted in (1e-5, 1e-3, 1e-1):
        score.add(estimate(predicted), estimate(1e-3))
    score.add(estimate(1e-7, Status.DOUBTFUL), estimate(1e-3))
    score.add(estimate(1e-9), Estimate(0.0, 0.0, 1e-4, Status.WARMING_UP, "empirical"))
    assert (score.ok, score.too_low, score.too_high) == (4, 1, 1)
    assert score.typical_factor == pytest.approx(100)
