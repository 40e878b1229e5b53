import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import csd

from benchmarks import service_cases as cases
from streamq import ServiceMonitor
from streamq.service import kernels
from streamq.service.periodogram import smoothed_periodogram
from streamq.service.segments import TAPER
from streamq.simulate.network import paper_tandem, simulate_network

TRACE = simulate_network(paper_tandem(), 1_500, seed=3)
WIDTH = 1 / 32


def scipy_matrix(changes, times, nodes, width, streams):
    bins = ((times - times[0]) / width).astype(int)
    counts = np.zeros((streams, bins[-1] + 1))
    np.add.at(counts, (2 * nodes + (changes < 0), bins), abs(changes))
    rates = counts[:, :-1] / width  # The last bin is still open.
    options = {"fs": 1 / width, "nperseg": 512, "return_onesided": False}
    matrix = csd(rates[None], rates[:, None], **options)[1][..., :257] / (2 * np.pi)
    return np.moveaxis(matrix, -1, 0)


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12 * abs(expected).max())


@settings(max_examples=12)
@given(st.lists(st.integers(0, len(TRACE.times)), max_size=30))
def test_streamed_spectra_equal_scipy_whatever_the_chunking(cuts):
    monitor = ServiceMonitor(2, time_scale=32 * WIDTH)
    columns = TRACE.changes, TRACE.times, TRACE.nodes
    for chunk in zip(*(np.split(column, sorted(cuts)) for column in columns), strict=True):
        monitor.update_many(*chunk)
    assert_same(monitor.spectrum().matrix, scipy_matrix(*columns, WIDTH, 4))


def test_spectra_equal_scipy_across_a_silence():
    times = TRACE.times + 2_000 * (TRACE.times > 700)
    monitor = ServiceMonitor(2, time_scale=32 * WIDTH)
    monitor.update_many(TRACE.changes, times, TRACE.nodes)
    assert_same(
        monitor.spectrum().matrix, scipy_matrix(TRACE.changes, times, TRACE.nodes, WIDTH, 4)
    )


def test_a_coarser_level_equals_scipy_on_its_wider_bins():
    monitor = ServiceMonitor(2, time_scale=32 * WIDTH)
    monitor.update_many(TRACE.changes, TRACE.times, TRACE.nodes)
    expected = scipy_matrix(TRACE.changes, TRACE.times, TRACE.nodes, 16 * WIDTH, 4)
    assert_same(monitor._analyse().spectra.level(2).matrix, expected[:32])


def test_a_silence_of_ten_billion_bins_takes_no_room():
    plain, silent = ServiceMonitor(2), ServiceMonitor(2)
    plain.update_many(TRACE.changes, TRACE.times, TRACE.nodes)
    silent.update_many(TRACE.changes, TRACE.times + 1e8 * (TRACE.times > 700), TRACE.nodes)
    assert len(silent.to_bytes()) < 1.5 * len(plain.to_bytes())
    assert silent.quantile(0.5).value == pytest.approx(plain.quantile(0.5).value, rel=0.05)


@pytest.mark.parametrize("window", [None, 1_000])
def test_poisson_spectrum_is_the_rate_over_two_pi(window):
    trips = cases.independent(np.random.default_rng(1), cases.draws(cases.weibull(1)), 4, 4_000)
    spectrum = cases.watch(*trips, until=4_000, window=window).spectrum(np.linspace(1, 30, 60))
    assert spectrum.matrix[:, 0, 0].real.mean() == pytest.approx(4 / (2 * np.pi), rel=0.06)


def test_squared_bursts_match_numpy():
    dense = np.random.default_rng(2).poisson(0.4, (1024, 4)).astype(float)
    index = np.flatnonzero(dense.any(1))
    found = kernels.square_bursts(index, dense[index], np.array([0, 2]), TAPER)
    for squares, arrivals in zip(found, dense[:, 0::2].sum(1).reshape(2, 512), strict=True):
        inner = range(16, 496)
        excess = [
            arrivals[i - 2 : i + 2].sum() - arrivals[i - 16 : i + 16].sum() / 8 for i in inner
        ]
        centred = np.square(excess) - np.average(np.square(excess), weights=TAPER[inner])
        np.testing.assert_allclose(squares, np.pad(centred * TAPER[inner], 16), atol=1e-12)


def test_occupancy_matches_numpy():
    dense = np.random.default_rng(3).poisson(0.3, (500, 2)).astype(float)
    dense[-1] = 1
    index, totals, moments = np.flatnonzero(dense.any(1)), np.zeros(2), np.array([0, 0, 0, np.inf])
    kernels.add_occupancy(index, dense[index], np.zeros(2), totals, moments)
    present = np.cumsum(dense[:, 0] - dense[:, 1])[:-1]
    assert totals.tolist() == dense.sum(0).tolist()
    assert moments.tolist() == [499, present.sum(), present @ present, min(present.min(), 0)]


def test_convolution_keeps_the_mass_and_adds_the_means():
    centres = np.geomspace(0.1, 100, 80)
    first, second = (np.pad(np.random.default_rng(s).dirichlet([1] * 50), (0, 30)) for s in (1, 2))
    total = kernels.convolution_matrix(first, centres) @ second
    assert total.sum() == pytest.approx(1)
    assert total @ centres == pytest.approx((first + second) @ centres)


@pytest.mark.parametrize(
    ("kernel", "weight"),
    [
        ("triangular", lambda a: 1 - 2 * abs(a)),
        ("rectangular", np.ones_like),
        ("epanechnikov", lambda a: 1 - 4 * a**2),
    ],
)
@pytest.mark.parametrize("frequency", [0.1, 2.0, -1.3])
def test_smoothed_periodogram_matches_direct_sums(kernel, weight, frequency):
    streams = list(np.random.default_rng(4).uniform(0, 100, (2, 300)))
    grid = 2 * np.pi / 100 * np.arange(-100, 101)
    grid = grid[(abs(grid - frequency) <= 0.35) & (grid != 0)]
    sums = np.array([np.exp(-1j * np.outer(grid, times)).sum(1) for times in streams])
    products = sums[:, None] * sums.conj() / (2 * np.pi * 100)
    expected = np.average(products, axis=-1, weights=weight((frequency - grid) / 0.7))
    assert_same(smoothed_periodogram(streams, 100, frequency, 0.7, kernel).matrix[0], expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1.0]], 100, 1, 0.01), "bandwidth"),
        (([[101.0]], 100, 1, 1), "between 0 and"),
        (([[1.0]], 100, 1e9, 1), "frequencies must be below"),
        (([[1.0]], 100, 1, 1, "gauss"), "triangular"),
    ],
)
def test_smoothed_periodogram_refuses_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        smoothed_periodogram(*arguments)
