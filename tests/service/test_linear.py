import numpy as np
import pytest

from benchmarks import service_cases as cases
from streamq.service.estimators import ChainModel, NotIdentifiableError
from streamq.service.linear import LinearModel, Spectrum
from streamq.service.periodogram import smoothed_periodogram
from streamq.simulate.network import Node, Poisson, simulate_network

FREQUENCIES = np.linspace(0.2, 3, 8)
G = np.array([rate / (rate + 1j * FREQUENCIES) for rate in (0.8, 3.0, 1.5)])
ONWARD = 0.6, 0.3
TOTALS = np.array([1000, 400, 1000, 1120, 1000, 1480])


def exact_spectrum(correlation=0.0):
    """The three-node chain of equation (38), with unit noise."""
    (g0, g1, g2), (p, q), zero = G, ONWARD, np.zeros(len(FREQUENCIES))
    rows = [
        [g0 * (1 - p), zero, zero],
        [g0 * g1 * p * (1 - q), g1 * (1 - q), zero],
        [g0 * g1 * g2 * p * q, g1 * g2 * q, g2],
    ]
    transfer = np.moveaxis(rows, -1, 0)
    mixing = np.zeros((len(FREQUENCIES), 6, 3), complex)
    mixing[:, 0::2], mixing[:, 1::2] = np.eye(3), transfer
    inputs = np.eye(3) + correlation * (1 - np.eye(3))
    matrix = mixing @ inputs @ mixing.conj().swapaxes(1, 2) + np.diag([0, 1] * 3)
    return Spectrum(FREQUENCIES, matrix, np.full(len(FREQUENCIES), 100.0)), transfer


def recorded(chain, duration, seed, frequencies, bandwidth):
    trace = simulate_network(chain, duration, seed, warm_up=20)
    labels = 2 * trace.nodes + (trace.changes < 0)
    streams = [trace.times[labels == label] for label in range(2 * len(chain))]
    return smoothed_periodogram(streams, duration, frequencies, bandwidth), np.bincount(labels)


def test_the_regression_recovers_transfer_noise_and_coherence():
    spectrum, transfer = exact_spectrum(correlation=0.4)
    model = LinearModel(spectrum, [0, 2, 4], [1, 3, 5])
    np.testing.assert_allclose(model.transfer, transfer, atol=1e-9)
    np.testing.assert_allclose(model.error_spectrum, [np.eye(3)] * 8, atol=1e-9)
    explained = abs(transfer[:, 0, 0]) ** 2
    np.testing.assert_allclose(model.coherence()[:, 0], explained / (explained + 1))


@pytest.mark.parametrize("method", ["matrix", "diagonal", "counts"])
@pytest.mark.parametrize("node", [0, 1, 2])
def test_each_estimator_inverts_an_exact_chain(method, node):
    value, _ = ChainModel(exact_spectrum()[0], TOTALS).transform(node, method)
    np.testing.assert_allclose(value, G[node], rtol=1e-8)


@pytest.mark.parametrize("method", ["counts", "ratio", "least-squares"])
@pytest.mark.parametrize("node", [0, 1])
def test_each_routing_estimator_inverts_an_exact_chain(method, node):
    found = ChainModel(exact_spectrum()[0], TOTALS).routing(node, method)
    assert found == pytest.approx(ONWARD[node])


def test_only_the_full_matrix_is_right_for_correlated_inputs():
    model = ChainModel(exact_spectrum(correlation=0.4)[0], TOTALS)
    np.testing.assert_allclose(model.transform(1, "matrix")[0], G[1], rtol=1e-8)
    assert abs(model.transform(1, "diagonal")[0] - G[1]).max() > 0.1


def test_departures_alone_identify_nothing():
    with pytest.raises(NotIdentifiableError):
        ChainModel(exact_spectrum()[0], TOTALS * [0, 1, 0, 1, 0, 1])


def test_the_theorems_variances_match_repeated_runs():
    exponential = cases.draws(cases.weibull(1))
    chain = [Node(exponential, Poisson(2), onward=0.6), Node(exponential, Poisson(2))]
    found, stated = [], []
    for seed in range(300):
        chained = ChainModel(*recorded(chain, 1_500, seed, [0.4], 0.2))
        model = chained.model
        pairs = [
            (model.transfer[0, 1, 0], model.transfer_variance()[0, 1, 0]),
            (model.coherence()[0, 1], model.coherence_variance()[0, 1]),
            *(np.ravel(chained.transform(0, m)) for m in ("matrix", "diagonal", "counts")),
        ]
        found.append([value for value, _ in pairs])
        stated.append([variance.real for _, variance in pairs])
    np.testing.assert_allclose(np.var(found, axis=0), np.mean(stated, axis=0), rtol=0.25)


def test_the_impulse_response_is_the_density_within_its_stated_error():
    law, lags = cases.weibull(2), np.linspace(0.3, 2.5, 12)
    chain = [Node(cases.draws(law), Poisson(3))]
    spectrum, totals = recorded(chain, 20_000, 1, 0.2 * np.arange(80), 0.2)
    response, variance = LinearModel(spectrum, [0], [1]).impulse_response(lags)
    assert 0.3 < np.std((response.ravel() - law.pdf(lags)) / np.sqrt(variance.ravel())) < 2
    np.testing.assert_allclose(
        ChainModel(spectrum, totals).density(0, lags), law.pdf(lags), atol=0.08
    )


def test_the_impulse_response_needs_even_frequencies_from_zero():
    with pytest.raises(ValueError, match="start at zero"):
        LinearModel(exact_spectrum()[0], [0], [1]).impulse_response([1.0])
