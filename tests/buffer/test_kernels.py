"""The compiled loops against plain numpy."""

import numpy as np
import pytest
from scipy import stats

from streamq.buffer.buckets import INPUTS, PEAKS, RESTARTS, SCRATCH, ZERO, coarsen, edge_of, key_of
from streamq.buffer.fold import fold
from streamq.buffer.heavy import _fit
from streamq.buffer.records import CARRY, CONTEXT, TALLY, blank
from streamq.buffer.summary import Summary, begin, merge
from streamq.simulate import MG1


def folded(levels, times):
    context, carry = blank(CONTEXT), blank(CARRY)
    for name, value in {"rate": 1, "given_rate": 1, "gap": 1e9}.items():
        context.view(CONTEXT)[name] = value
    for name, value in {"level": levels[0], "peak": levels[0], "time": times[0]}.items():
        carry.view(CARRY)[name] = value
    tally, keys, rows = begin(context, carry)
    keys, rows = fold(*SCRATCH, keys, rows, tally, context, carry, levels[1:], times[1:])
    assert not SCRATCH.rows.any()
    return Summary(tally, keys, rows)


@pytest.fixture(scope="module")
def trace():
    levels, times = MG1(0.7).sample(1000, 0.1, seed=1)
    kept = np.random.default_rng(1).random(len(times)) < 0.3
    return levels[kept], times[kept]


def test_the_tally_holds_the_plain_sums(trace):
    levels, times = trace
    held, steps, changes = levels[:-1], np.diff(times), np.diff(levels)
    falling = (levels[1:] > 0) & (-changes > 0.996 * steps)
    expected = {
        "duration": steps.sum(),
        "area": held @ steps,
        "idle": steps[held == 0].sum(),
        "change": changes.sum(),
        "change_squares": changes @ changes,
        "high": held.max(),
        "time_at_high": steps[held.argmax()],
        "least": held[held > 0].min(),
        "busy_steps": np.sum(held > 0),
        "input_time": steps[held >= steps].sum(),
        "steepest": 1,
        "steep_steps": falling.sum(),
    }
    tally = folded(*trace).tally.view(TALLY)[0]
    assert {name: tally[name] for name in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("span", range(4))
def test_spans_sum_the_work_that_arrived(trace, span):
    levels, times = trace
    busy = np.diff(times) * ((levels[:-1] > 0) / 2 + (levels[1:] > 0) / 2)
    work = np.diff((levels + np.append(0, busy.cumsum()))[:: 4 ** (span + 1)])
    tally = folded(*trace).tally.view(TALLY)[0]
    found = [tally[name][span] for name in ("spans", "work", "work_squares")]
    assert found == pytest.approx([len(work), work.sum(), work @ work])


def test_the_histograms_hold_the_levels_the_peaks_and_the_work(trace):
    levels, times = trace
    held, steps = levels[:-1], np.diff(times)
    _, keys, rows = folded(*trace)
    places = np.array([key_of(level) for level in held])
    for key, row in zip(keys[keys < INPUTS], rows, strict=False):
        moments = [steps[places == key] @ held[places == key] ** k for k in range(3)]
        assert row[:3] == pytest.approx(moments)
    cycles = np.split(levels, np.flatnonzero(levels == 0))[:-1]
    peaks = sorted(key_of(cycle.max()) for cycle in cycles if cycle.any())
    assert keys.repeat(rows[:, PEAKS].astype(int)).tolist() == peaks
    work = (np.diff(levels) + steps)[held >= steps]
    inputs = rows[(keys >= INPUTS) & (keys < RESTARTS)].sum(axis=0)
    assert inputs[:3] == pytest.approx([len(work), work.sum(), work @ work])


def test_merging_and_coarsening_lose_no_weight(trace):
    levels, times = trace
    cut = np.flatnonzero(levels == 0)[400]
    whole = folded(levels, times)
    halves = merge(folded(levels[: cut + 1], times[: cut + 1]), folded(levels[cut:], times[cut:]))
    keys, rows = coarsen(whole.keys, whole.rows)
    assert len(keys) < len(whole.keys)
    assert rows.sum(axis=0) == pytest.approx(whole.rows.sum(axis=0))
    assert halves.rows.sum(axis=0) == pytest.approx(whole.rows.sum(axis=0))


def test_keys_are_ordered_and_buckets_are_narrow():
    values = np.geomspace(1e-30, 1e30, 2000)
    keys = np.array([key_of(value) for value in [*-values[::-1], 0.0, *values]])
    assert (np.diff(keys) > 0).all()
    assert keys[2000] == ZERO
    assert [edge_of(key) for key in keys[2001:]] == pytest.approx(values, rel=1 / 32)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.5])
def test_the_pareto_fit_agrees_with_maximum_likelihood(shape):
    values = stats.genpareto(shape).rvs(2000, random_state=1)
    fit = _fit(values, 0 * values, np.ones(2000), 1000)
    expected, _, scale = stats.genpareto.fit(values[values > fit.threshold], floc=fit.threshold)
    assert (fit.shape, fit.scale) == pytest.approx((expected, scale), abs=0.04)
