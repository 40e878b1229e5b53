"""State that any release saved still opens, gives the right answers, and goes on.

The answers are checked against the truth, and loosely, since estimators may improve.
"""

import json
import lzma
import math
from pathlib import Path

import pytest

from streamq import AdmissionController, BufferMonitor, ProbeEstimator, ServiceMonitor
from streamq.cli import main
from tests.fixtures.saved.inputs import LOAD, MEAN_TIME
from tests.fixtures.saved.write import CURRENT_FOLDER, END, HALF, HERE, ROWS, command_line, feed

RELEASES = sorted(path.name for path in HERE.glob("[0-9]*"))


@pytest.fixture(params=RELEASES)
def saved(request):
    return lambda name: lzma.decompress((HERE / request.param / f"{name}.xz").read_bytes())


def stages(kind, saved):
    """Yield the monitor as it was saved, and then after more rows and another save."""
    monitor = kind.from_bytes(saved(kind.__name__))
    yield HALF, monitor
    yield END, kind.from_bytes(feed(monitor, HALF, END).to_bytes())


def test_the_first_release_is_kept():
    assert "0.1.0" in RELEASES


def test_buffer_monitor(saved):
    for seen, monitor in stages(BufferMonitor, saved):
        assert monitor.observed().samples == seen
        assert monitor.observed().max == max(level for _, level in ROWS["buffer"][:seen])
        assert monitor.load().value == pytest.approx(LOAD, abs=0.04)
        risk = LOAD * math.exp(-(1 - LOAD) * 10)
        assert risk / 2 < monitor.overflow_probability(10).value < risk * 2


def test_probe_estimator(saved):
    widths = []
    for _, estimator in stages(ProbeEstimator, saved):
        phi = estimator.phi(0.5)
        assert phi.value == pytest.approx(0.5 - LOAD * 0.5 / 1.5, rel=0.2)
        widths.append(phi.high - phi.low)
    assert widths[1] < widths[0]


def test_service_monitor(saved):
    means = [monitor.mean() for _, monitor in stages(ServiceMonitor, saved)]
    assert [mean.value for mean in means] == pytest.approx([MEAN_TIME] * 2, rel=0.15)
    assert means[0] != means[1]


def test_admission_controller(saved):
    for seen, controller in stages(AdmissionController, saved):
        assert controller.decision.offered_load == pytest.approx(LOAD, abs=0.2)
        assert controller.fraction > 0.8
        assert controller.next_decision == pytest.approx(seen, abs=31)
    controller.update_many(range(0, 200, 2), range(END, END + 100))
    assert controller.fraction < 0.5


@pytest.mark.skipif(not CURRENT_FOLDER.exists(), reason="the checkpoints name a path of Linux's")
@pytest.mark.parametrize(
    ("command", "answer", "truth"),
    [
        ("buffer", lambda record: record["load"]["value"], LOAD),
        ("service", lambda record: record["nodes"][0]["mean"]["value"], MEAN_TIME),
        ("admit", lambda record: record["fraction"], 1),
    ],
    ids=["buffer", "service", "admit"],
)
def test_a_checkpoint_carries_on(saved, command, answer, truth, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path(f"{command}.state").write_bytes(saved(command))
    for stop in (HALF, END):
        assert main([*command_line(command, stop), "--json", *every(command)]) == 0
        *rolling, final = map(json.loads, capsys.readouterr().out.splitlines())
        assert all(record["time"] >= HALF - 5 for record in rolling), "it began afresh"
        assert final["samples"] == sum(row[0] < stop for row in ROWS[command])
        assert final["skipped"] == 0
        assert answer(final) == pytest.approx(truth, rel=0.15)


def every(command):
    return [] if command == "admit" else ["--every", str(HALF / 2)]
