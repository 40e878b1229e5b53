import numpy as np
import pytest
from plotly.graph_objects import Figure
from streamq.adapters.web import figures

from streamq import AdmissionController, BufferMonitor, ServiceMonitor
from streamq.simulate import MG1
from tests.web import scenes
from tests.web.fakes import START, record


def traces(figure):
    return {trace.name: trace for trace in figure.data}


def test_a_buffer_monitors_figures_follow_the_exact_answers():
    model, monitor = MG1(0.7), BufferMonitor(drain_rate=1.0)
    levels, times = model.sample(100_000, 1.0, seed=2)
    monitor.update_many(levels, times)
    assert list(figures(monitor)) == ["tail", "phi"]
    found = figures(monitor, limit=50, probability=1e-5, levels=levels, times=times)
    assert list(found) == ["backlog", "tail", "phi"]
    assert all(isinstance(figure, Figure) for figure in found.values())
    tail = traces(found["tail"])["Fitted and extrapolated"]
    assert 0.2 < tail.y[tail.x.index(50)] / model.overflow_probability(50) < 5
    phi = traces(found["phi"])["Estimate"]
    assert phi.y == pytest.approx([model.phi(alpha) for alpha in phi.x], rel=0.1)


def test_rolling_estimates_are_dotted_where_they_are_doubtful():
    statuses = ["ok", "ok", "doubtful", "ok", "ok"]
    past = [record(time=t, status=status) for t, status in enumerate(statuses)]
    load = traces(figures(BufferMonitor(), records=past)["load"])
    assert load["Estimate"].x == (0, 1, None, 2, 3, 4)
    assert (load["Not reliable"].x, load["Not reliable"].line.dash) == ((1, 2), "dot")
    assert load["Not reliable"].text[-1] == "perhaps 80% (77% to 83%)"


def test_an_outage_is_a_gap_in_the_backlog():
    times = START + np.r_[0:100, 400:500]
    backlog = figures(BufferMonitor(), levels=np.ones(200), times=times)["backlog"].data[0]
    assert backlog.y.index(None) == 100
    assert backlog.x[0].startswith("2026-09-21 14:13:20")


def test_a_service_monitors_figures():
    rows, monitor = scenes.tandem(2000), ServiceMonitor(nodes=2)
    monitor.update_many(np.where(rows.departures, -1, 1), rows.times, rows.nodes)
    assert list(figures(monitor)) == ["density_0", "coherence_0", "density_1", "coherence_1"]


def test_a_controller_brings_its_own_limit():
    found = figures(AdmissionController(9, 1e-3, 1, 1), levels=[1, 2], times=[0, 1])
    assert traces(found["backlog"])["Limit (9)"].y == (9, 9)


@pytest.mark.parametrize("monitor", [BufferMonitor, ServiceMonitor])
def test_no_data_gives_no_figures(monitor):
    assert figures(monitor()) == {}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"levels": [1]}, "both"),
        ({"levels": [1], "times": [1, 2]}, "1 levels but 2 times"),
        ({"levels": [np.nan], "times": [1]}, "finite"),
        ({"levels": [1, 1], "times": [2, 1]}, "backwards"),
        ({"limit": -1}, "limit"),
        ({"records": [record("a"), record("b")]}, "one key"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        figures(BufferMonitor(), **given)
