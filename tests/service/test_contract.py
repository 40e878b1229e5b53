import copy
import doctest
import math
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from river.checks import common

from benchmarks import service_cases as cases
from streamq import ServiceMonitor
from streamq.errors import StateError
from streamq.service import monitor as module
from streamq.simulate.network import paper_tandem, simulate_network

TRACE = simulate_network(paper_tandem("large"), 1_200, seed=1)
EVENTS = TRACE.changes, TRACE.times, TRACE.nodes


def readings():
    """Counters with missed readings, a long hole and a change of pace."""
    rng = np.random.default_rng(2)
    times = np.append(np.arange(0, 500, 0.2), np.arange(500, 1_200, 0.6))
    times = times[
        (rng.random(len(times)) > 0.03) & (abs(times - 300) > 20) & (abs(times - 1e3) > 30)
    ]
    labels = 2 * TRACE.nodes + (TRACE.changes < 0)
    totals = np.array([TRACE.times[labels == label].searchsorted(times) for label in range(4)])
    changes = np.diff(totals).T * [1.0, -1.0, 1.0, -1.0]
    return changes.ravel(), np.repeat(times[1:], 4), np.tile([0, 0, 1, 1], len(changes))


INPUTS = {"events": EVENTS, "counters": readings()}


def fed(rows=None, columns=EVENTS, **options):
    monitor = ServiceMonitor(2, **options)
    monitor.update_many(*(column[:rows] for column in columns))
    return monitor


def everything(monitor):
    asked = [monitor.routing(0, method) for method in ("counts", "ratio", "least-squares")]
    for node in range(monitor.nodes):
        asked += [monitor.mean(node), monitor.quantile(0.9, node), monitor.cdf(1, node)]
        asked += [monitor.density(1, node, method) for method in ("mixture", "fourier")]
        asked += [
            monitor.transform(2, node, m) for m in ("mixture", "matrix", "diagonal", "counts")
        ]
        asked.append(monitor.coherence(2, node))
    return asked


def assert_well_formed(monitor):
    for estimate in everything(monitor):
        numbers = estimate.value, estimate.low, estimate.high
        assert (estimate.status == "ok") == (estimate.reason is None)
        assert estimate.status != "ok" or None not in numbers
        if estimate.value is not None:
            assert np.isfinite(numbers).all()
            assert estimate.low.real <= estimate.value.real <= estimate.high.real
    assert all(check.passed is not False or check.reason for check in monitor.checks())


@pytest.mark.parametrize("window", [None, 200])
@pytest.mark.parametrize("kind", INPUTS)
@settings(max_examples=6)
@given(shares=st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_chunks_saves_and_questions_change_no_bit(kind, window, shares):
    columns = INPUTS[kind]
    cuts = sorted(int(share * len(columns[0])) for share in shares)
    monitor = ServiceMonitor(2, window=window)
    for chunk in zip(*(np.split(column, cuts) for column in columns), strict=True):
        monitor.update_many(*chunk)
        monitor.spectrum()
        monitor = ServiceMonitor.from_bytes(monitor.to_bytes())
    assert monitor.to_bytes() == fed(None, columns, window=window).to_bytes()


@pytest.mark.parametrize("kind", INPUTS)
def test_single_updates_equal_one_batch(kind):
    monitor = ServiceMonitor(2)
    for change, t, node in zip(*INPUTS[kind], strict=True):
        monitor.update(change, t, node)
    assert everything(monitor) == everything(fed(None, INPUTS[kind]))


@pytest.mark.parametrize("quiet", [50, 600])
def test_a_chain_that_grows_equals_one_that_was_always_as_long(quiet):
    columns = [column[(TRACE.nodes == 0) | (TRACE.times > quiet)] for column in EVENTS]
    cut = int(np.argmax(columns[2]))
    grown = ServiceMonitor()
    grown.update_many(*(column[:cut] for column in columns))
    grown.extend(2)
    grown.update_many(*(column[cut:] for column in columns))
    assert grown.to_bytes() == fed(None, columns).to_bytes()


def test_state_from_the_first_release_opens_and_carries_on():
    monitor = ServiceMonitor.from_bytes((Path(__file__).parent / "version-1.state").read_bytes())
    starts = cases.poisson(np.random.default_rng(1), 3, 1_000) + 300
    monitor.update_many(
        *cases.events(starts, starts + np.random.default_rng(2).gamma(4, 0.25, len(starts)))
    )
    assert monitor.mean().value == pytest.approx(1, abs=0.1)


def test_damaged_state_is_refused():
    saved = fed().to_bytes()
    for data in (b"", saved[:-9], saved[:500] + b"x" + saved[501:]):
        with pytest.raises(StateError):
            ServiceMonitor.from_bytes(data)


@pytest.mark.parametrize(
    ("changes", "times", "nodes", "message"),
    [
        ([1, math.nan], [2e3, 2e3], None, "change must be finite"),
        ([1, -math.inf], [2e3, 2e3], None, "change must be finite"),
        ([1, 1], [2e3, math.nan], None, "time must be finite"),
        ([1, 1, 1], [2e3, math.inf, 3e3], None, "backwards|finite"),
        ([1, 1], [3e3, 2e3], None, "backwards"),
        ([1], [5], None, "backwards"),
        ([1, 1], [2e3], None, "2 changes but 1 times"),
        ([1, 1], [2e3, 2e3], [0, 2], "unknown node 2"),
        ([1, 1], [2e3, 2e3], [0, -1], "unknown node -1"),
        ([1, 1], [2e3, 2e3], [0, 0.5], "unknown node 0.5"),
        ([1, 1], [2e3, 2e3], ["web", "db"], "unknown node 'web'"),
        ([1, 1], [2e3, 2e3], [0], "one entry a row"),
        ([[1]], [[2e3]], None, "one-dimensional"),
    ],
)
def test_bad_input_leaves_the_state_untouched(changes, times, nodes, message):
    monitor = fed(3_000)
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match=message):
        monitor.update_many(changes, times, nodes)
    assert monitor.to_bytes() == before


@pytest.mark.parametrize("event", [(math.nan, 2e3), (1, math.inf), (1, 5), (1, 2e3, 2)])
def test_a_bad_single_event_leaves_the_state_untouched(event):
    monitor = fed(3_000)
    before = monitor.to_bytes()
    with pytest.raises(ValueError, match=r"finite|backwards|unknown node"):
        monitor.update(*event)
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ServiceMonitor(0), "nodes"),
        (lambda: ServiceMonitor(17), "nodes"),
        (lambda: ServiceMonitor(time_scale=0), "time_scale"),
        (lambda: ServiceMonitor(window=-1), "window"),
        (lambda: ServiceMonitor(confidence=1), "confidence"),
        (lambda: ServiceMonitor().quantile(50), "q must"),
        (lambda: ServiceMonitor().mean(1), "the only node is 0"),
        (lambda: ServiceMonitor().cdf(math.nan), "NaN"),
        (lambda: ServiceMonitor().transform(1, method="best"), "matrix"),
        (lambda: ServiceMonitor().spectrum([]), "frequencies"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("rows", [0, 1, 2, 63, 64, 150, 400, 1_024, 1_025, 2_000])
def test_a_short_trace_gets_a_status_and_no_exception(rows):
    monitor = fed(rows)
    assert_well_formed(monitor)
    if rows <= 150:
        assert monitor.quantile(0.5).status == "warming_up"


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(
    gaps=st.lists(st.sampled_from([0, 1e-9, 0.001, 1, 1, 3, 1e7]), min_size=1, max_size=5),
    changes=st.lists(st.sampled_from([0, 1, -1, 1, -1, 0.5, 1e17, -1e17]), min_size=1, max_size=5),
    window=st.sampled_from([None, 1e-3, 100]),
    shuffled=st.booleans(),
)
def test_degenerate_streams_get_a_status_and_no_exception(gaps, changes, window, shuffled):
    rng = np.random.default_rng(0)
    pick = rng.choice if shuffled else np.resize
    monitor = ServiceMonitor(2, window=window)
    monitor.update_many(pick(changes, 2_500), np.cumsum(pick(gaps, 2_500)), pick([0, 0, 1], 2_500))
    assert_well_formed(monitor)


def test_datetimes_and_timedeltas_are_seconds():
    micros = np.rint(1e6 * TRACE.times).astype("timedelta64[us]")
    dated = fed(None, (TRACE.changes, np.datetime64("2026-01-01") + micros, TRACE.nodes))
    dated.update(1, datetime(2026, 1, 1, 0, 20, tzinfo=UTC))
    assert dated.mean().value == pytest.approx(fed().mean().value, rel=0.01)
    assert ServiceMonitor(window=timedelta(minutes=2)).window == 120


def test_a_higher_confidence_widens_the_interval():
    narrow, wide = (fed(confidence=level).quantile(0.5) for level in (0.8, 0.99))
    assert wide.low < narrow.low < narrow.value == wide.value < narrow.high < wide.high


def test_a_copy_and_a_clone_are_independent():
    monitor = fed(window=500)
    twin, before = copy.deepcopy(monitor), monitor.to_bytes()
    twin.update_many([1], [2e3])
    assert monitor.to_bytes() == before
    assert monitor.clone().to_bytes() == ServiceMonitor(2, window=500).to_bytes()


@pytest.mark.parametrize(
    "check",
    [
        common.check_repr,
        common.check_str,
        common.check_clone_same_class,
        common.check_clone_is_idempotent,
        common.check_clone_changes_memory_addresses,
        common.check_init_has_default_params_for_tests,
        common.check_init_default_params_are_not_mutable,
        common.check_doc,
        common.check_mutate_can_be_idempotent,
    ],
)
def test_rivers_common_checks(check):
    check(fed(500))


def test_the_docstring_example_runs():
    assert tuple(doctest.testmod(module)) == (0, 6)
