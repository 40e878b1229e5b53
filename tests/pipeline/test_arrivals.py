import numpy as np
import pytest

from streamq import state
from streamq.pipeline.arrivals import ArrivalQueue
from streamq.simulate import MG1


def joined(chunks):
    return np.hstack([np.empty((2, 0)), *chunks])


def run(times, sizes, drain_rate=1.0, step=None):
    queue = ArrivalQueue(drain_rate, step)
    return joined([*queue.feed(np.array(times, float), np.array(sizes, float)), *queue.finish()])


def busy_share(times, levels):
    return np.average(levels[1:] > 0, weights=np.diff(times))


def test_levels_are_those_of_the_simulated_queue():
    model = MG1(0.8, mean_size=3, drain_rate=2)
    arrivals, sizes = model.arrivals(30_000, seed=1)
    times, levels = run(np.append(0, arrivals), np.append(0, sizes), 2, step=0.25)
    expected, grid = model.sample(30_000, 0.25, seed=1)
    assert times[-1] >= arrivals[-1] - 0.25
    assert np.array_equal(times, grid[: len(times)])
    assert levels == pytest.approx(expected[: len(times)], abs=1e-8)


def test_chunks_and_saves_make_no_difference():
    times, sizes = MG1(0.7).arrivals(3000, seed=2)
    times = np.floor(times) + 1.8e9 + 1e5 * (times > 1500)
    cuts = np.sort(np.append(np.random.default_rng(0).integers(len(times), size=60), [1, 1, 30]))
    queue, chunks = ArrivalQueue(1), []
    for rows in zip(np.split(times, cuts), np.split(sizes, cuts), strict=True):
        chunks += queue.feed(*rows)
        list(queue.finish())
        with state.unpack(state.pack("test", 1, queue.to_tree()), "test", 1) as (_, tree):
            queue = ArrivalQueue(1)
            queue.restore(tree)
    assert np.array_equal(joined(chunks), run(times, sizes))


@pytest.mark.parametrize("start", ["plain", "burst", "giant job", "silence"])
def test_the_step_is_about_half_a_job_time(start):
    times, sizes = MG1(0.6, mean_size=500, drain_rate=100).arrivals(5000, seed=3)
    if start == "burst":
        times[:100] = times[100]
    elif start == "giant job":
        sizes[3] = 1e12
    elif start == "silence":
        times[5:] += 1e7
    assert np.diff(run(times, sizes, 100)[0][-50:]) == pytest.approx(2.5, rel=0.4)


def test_the_grid_does_not_keep_in_phase_with_whole_seconds():
    times = np.repeat(np.arange(5000), 3)
    assert busy_share(*run(times, np.ones(len(times)), 5)) == pytest.approx(0.6, abs=0.005)


def test_a_year_of_silence_is_cheap_and_keeps_its_weight():
    times, sizes = MG1(0.6, mean_size=1e-3).arrivals(10, seed=4)
    times[len(times) // 2 :] += 3e7
    grid, levels = run(times, sizes)
    assert len(grid) < 200_000
    assert busy_share(grid, levels) == pytest.approx(sizes.sum() / 3e7, rel=0.03)


def test_a_drain_rate_in_the_wrong_unit_still_shows_the_backlog_growing():
    times, levels = run(np.arange(20_000), np.full(20_000, 1e9))
    assert len(times) > 50
    assert levels == pytest.approx((times + 1) * 1e9)


def test_a_short_trace_is_answered_at_the_end():
    assert run([], []).size == 0
    assert run([5, 5], [2, 3]).tolist() == [[5], [5]]
    times, levels = run([0, 10], [4, 1])
    assert levels[:-1] == pytest.approx(np.maximum(4 - times[:-1], 0))
    assert (len(times) > 5, times[-1], levels[-1]) == (True, 10, 1)


@pytest.mark.parametrize("size", [0, 1e-300, 1, 1e308])
def test_extreme_rows_give_few_finite_samples_in_order(size):
    times, levels = run([*range(100), 1e18, 1e18 + 256, 1e300], [size] * 103)
    assert 0 < len(times) < 100_000
    assert np.isfinite(levels).all()
    assert (np.diff(times) >= 0).all()


def test_a_real_trace_is_busy_for_its_load(traces):
    rows = np.loadtxt(traces / "arrivals" / "azure_llm_conv.csv.gz", delimiter=",", skiprows=1)
    assert busy_share(*run(*rows.T, drain_rate=12600)) == pytest.approx(0.6, abs=0.005)
