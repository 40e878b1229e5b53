import json
import re
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families
from streamq.adapters.web.board import Board
from streamq.adapters.web.metrics import STALE_SECONDS, queue_metrics

from tests.servers import require_program, wait_until
from tests.web.fakes import HOSTILE_KEYS, Run, answer, decision, get, record

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "monitoring"
TIMES = {"mean": 1.0, "p50": 0.5, "p90": 2.0, "p99": 4.0, "routing": 0.6}
NODE = {"node": 0} | {name: answer(x, x / 2, 1.5 * x) for name, x in TIMES.items()}
EVERYTHING = [
    *map(record, HOSTILE_KEYS),
    record("unsure", status="doubtful"),
    decision(),
    {"key": "stages", "time": 1.0, "nodes": [NODE]},
]
HEALTH = {"used": 9, "skipped": 2, "late": 1, "evicted": 0, "lag": 7, "checkpoint_age": 1.5}


def scrape(server):
    families = text_string_to_metric_families(get(server.url + "metrics")[1])
    return {
        (s.name.removeprefix("streamq_"), *(s.labels[name] for name in sorted(s.labels))): s.value
        for family in families
        for s in family.samples
    }


def test_values_bounds_statuses_and_health(serve):
    expected = {
        ("overflow_probability", "unsure"): 1e-6,
        ("overflow_probability_bound", "high", "unsure"): 3e-6,
        ("load_ratio", "unsure"): 0.8,
        ("load_bound_ratio", "low", "unsure"): 0.77,
        ("time_to_overflow_seconds", "unsure"): 5e6,
        ("headroom_ratio", "unsure"): 1.12,
        ("status", "unsure", "doubtful"): 1,
        ("estimate_status", "load", "unsure", "doubtful"): 1,
        ("admission_ratio", "api"): 0.62,
        ("service_time_seconds", "stages", "0", "99"): 4,
        ("service_time_bound_seconds", "low", "stages", "0", "50"): 0.25,
        ("routing_ratio", "stages", "0"): 0.6,
        ("queues", "doubtful"): 1,
        ("rows_used_total",): 9,
        ("rows_skipped_total",): 2,
        ("rows_late_total",): 1,
        ("evictions_total",): 0,
        ("source_lag",): 7,
        ("checkpoint_age_seconds",): 1.5,
    }
    found = scrape(serve(EVERYTHING, Run(**HEALTH)))
    assert {name: found.get(name) for name in expected} == pytest.approx(expected)


def test_an_unknown_value_is_absent(serve):
    bounded = answer(None, None, 1e-9, "doubtful", "Too far to see.")
    found = scrape(serve([record(overflow_probability=bounded, headroom=None)]))
    assert [name for name in found if name[0].startswith(("overflow", "headroom", "source"))] == [
        ("overflow_probability_bound", "high", "orders")
    ]


def test_a_silent_queue_loses_its_estimates_and_later_all_its_series(serve):
    found = scrape(serve([record(status="stale"), decision(fraction=0.5, status="stale")]))
    kept = {"status", "backlog_limit", "target_probability"}
    assert {name[0] for name in found if "orders" in name} == kept
    assert found["admission_ratio", "api"] == 0.5
    board = Board()
    board.write([record(status="stale"), record("busy")])
    later = queue_metrics(board.queues(), board.queue("busy").received + STALE_SECONDS + 1)
    assert b"orders" not in later
    assert b"busy" in later


def test_promtool_accepts_the_metrics(serve):
    text = get(serve(EVERYTHING, Run(**HEALTH)).url + "metrics")[1]
    command = [require_program("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=text.encode(), capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")


def test_promtool_passes_the_alert_rules():
    command = [require_program("promtool"), "test", "rules", "alerts_test.yml"]
    done = subprocess.run(command, cwd=EXAMPLES, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_name_only_real_metrics(serve):
    served = {f"streamq_{name[0]}" for name in scrape(serve(EVERYTHING, Run(**HEALTH)))}
    named = set(re.findall(r"streamq_\w+", (EXAMPLES / "alerts.yml").read_text()))
    assert named
    assert named <= served


def test_a_real_prometheus_scrapes_every_key_and_answers_every_grafana_panel(
    serve, start_prometheus
):
    unsure = {name: answer(1.0, status="doubtful") for name in TIMES}
    records = [*EVERYTHING, {"key": "blurred", "time": 1.0, "nodes": [{"node": 0} | unsure]}]
    server = serve(records, Run(**HEALTH))
    prometheus = start_prometheus(targets=[server.url.split("/")[2]])
    series = wait_until(lambda: prometheus.query("streamq_overflow_probability"), "a scrape")
    found = {each["metric"]["key"]: float(each["value"][1]) for each in series}
    assert found == dict.fromkeys([*HOSTILE_KEYS, "unsure"], 1e-6)
    for panel in json.loads((EXAMPLES / "grafana.json").read_text())["panels"]:
        for target in panel["targets"]:
            query = target["expr"].replace("$key", ".*").replace("$__rate_interval", "5m")
            wait_until(lambda query=query: prometheus.query(query), query)
