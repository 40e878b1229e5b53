import json
import threading
from urllib.parse import urlencode

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, Gauge, start_http_server
from streamq.adapters.prometheus import server

from streamq.errors import StreamqError, UsageError
from tests.servers import Prometheus, free_port, make_certificate, wait_until
from tests.transports.support import Tap

T0 = 1_700_000_000
LONG = 25_000
PASSWORD = "correct-horse-battery"
# The bcrypt hash of PASSWORD, at the least cost.
HASH = "$2b$04$ThUH3lg3zB3KTs2rN2dFluJKjtpCHiRgD/RayzAhA.F6AgNSkbFZa"


def history():
    lines = [f"long {i % 97} {T0 + i}" for i in range(LONG)]
    for queue, scale in (("mail", 1), ("a+b c", 10)):
        lines += [f'depth{{queue="{queue}",site="x"}} {scale * i} {T0 + 15 * i}' for i in range(40)]
    lines += [f"gappy {i} {T0 + i + 3600 * (i >= 5)}" for i in range(10)]
    for pod, steps in (("old", range(5)), ("new", range(5, 10))):
        lines += [f'moved{{queue="mail",pod="{pod}"}} {i} {T0 + i}' for i in steps]
    for name, lag in (("started", 0), ("done", 2)):
        lines += [f'{name}{{job="api"}} {10 + i - lag} {T0 + i}' for i in range(3)]
    return "\n".join([*lines, "# EOF", ""])


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    with Prometheus(tmp_path_factory.mktemp("prometheus"), history()) as running:
        yield running


def url(prometheus, **options):
    return f"prometheus://{prometheus.address}?" + urlencode(
        {"start": T0, "end": T0 + LONG, **options}
    )


def read(url, position=None, **options):
    with Tap(url, position, **options) as tap:
        return tap.to_end()


@pytest.mark.parametrize("options", [{}, {"step": "1s"}], ids=["as scraped", "evaluated"])
def test_a_range_over_11000_points_is_paged_with_none_lost_or_repeated(past, options):
    tap = read(url(past, query="long", end=T0 + LONG - 1, **options))
    assert tap.rows == [("long", T0 + i, i % 97) for i in range(LONG)]
    assert not tap.source.live
    assert tap.latest("progress") == 1


@pytest.mark.parametrize("options", [{}, {"step": "7s"}], ids=["as scraped", "evaluated"])
def test_a_position_resumes_exactly(past, options):
    address = url(past, query="long", **options)
    with Tap(address) as first:
        first.take(rows=1)
    rest = read(address, json.loads(json.dumps(first.position)))
    assert rest.rows
    assert first.rows + rest.rows == read(address).rows


def test_each_series_is_a_key_and_rows_come_in_time_order(past):
    tap = read(url(past, query="depth"))
    assert tap.by_key() == {
        'depth{queue="mail",site="x"}': list(range(40)),
        'depth{queue="a+b c",site="x"}': list(range(0, 400, 10)),
    }
    assert tap.times == sorted(tap.times)


def test_a_label_can_be_the_key(past):
    assert read(url(past, query="depth"), key="queue").by_key().keys() == {"mail", "a+b c"}
    assert read(url(past, query="moved"), key="queue").by_key() == {"mail": list(range(10))}
    with pytest.raises(StreamqError, match="two series have the key 'x'"):
        read(url(past, query="depth"), key="site")
    with pytest.raises(StreamqError, match="no label 'colour'"):
        read(url(past, query="depth"), key="colour")


def test_a_selector_repeats_no_value_and_fills_no_gap(past):
    assert read(url(past, query="gappy")).values == list(range(10))


def test_an_expression_typed_by_hand_is_evaluated_at_the_scrape_interval(past):
    typed = 'query=sum(depth{queue=~"mail|a.b c"}) + 1'
    tap = read(f"prometheus://{past.address}?{typed}&start={T0}&end={T0 + 29}")
    assert tap.rows == [("default", T0 + i, 1 + 11 * (i // 15)) for i in range(30)]


def test_two_queries_are_counters_of_one_key(past):
    tap = read(url(past, arrived="started", departed="done"), kind="counters")
    departures = np.concatenate([each.departures for each in tap.batches if len(each.times)])
    assert tap.by_key() == {'{job="api"}': [10, 8, 11, 9, 12, 10]}
    assert departures.tolist() == [False, True] * 3


def test_pages_shrink_to_the_size_limit(past, monkeypatch):
    monkeypatch.setattr(server, "MAX_ANSWER_BYTES", 20_000)
    assert read(url(past, query="long", step=1, end=T0 + LONG - 1)).values == [
        i % 97 for i in range(LONG)
    ]


def test_pages_shrink_to_the_servers_limit(tmp_path):
    with Prometheus(tmp_path, history(), flags=["--query.max-samples=1500"]) as small:
        assert read(url(small, query="long")).values == [i % 97 for i in range(LONG)]


def test_faults_are_named(past):
    with pytest.raises(UsageError, match="parse error"):
        read(url(past, query="sum(depth"))
    with pytest.raises(StreamqError, match="no samples in that time"):
        read(url(past, query="misspelt"))
    with pytest.raises(StreamqError, match=r"does not answer as Prometheus does.*404"):
        read(f"prometheus://{past.address}/wrong?query=up")
    with pytest.raises(StreamqError, match="refused"):
        read(f"prometheus://127.0.0.1:{free_port()}?query=up")


def test_polling_gives_each_scrape_once_through_a_restart(tmp_path, caplog):
    registry, scrapes, lock = CollectorRegistry(), [], threading.Lock()

    def count_scrape():
        with lock:
            scrapes.append(len(scrapes))
            return scrapes[-1]

    Gauge("depth", "The number of the scrape.", registry=registry).set_function(count_scrape)
    exporter, _ = start_http_server(0, "127.0.0.1", registry)
    targets = [f"127.0.0.1:{exporter.server_port}"]
    try:
        with Prometheus(tmp_path, targets=targets, interval="500ms") as live:
            wait_until(lambda: live.query("depth"))
            with Tap(f"prometheus://{live.address}?query=depth&start=-10m&delay=3s") as tap:
                tap.take(rows=2)
                live.stop()
                tap.until(lambda: "reconnecting" in caplog.text)
                before = len(scrapes)
                live.start()
                tap.until(lambda: tap.values[-1] > before)
            stored = [(t, float(v)) for t, v in live.query("depth[1h]")[0]["values"]]
    finally:
        exporter.shutdown()
        exporter.server_close()
    assert tap.source.live
    assert list(zip(tap.times, tap.values, strict=True)) == stored[: len(tap.rows)]


def test_tls_and_a_password(tmp_path, monkeypatch):
    certificate, key = make_certificate(tmp_path)
    config = {
        "tls_server_config": {"cert_file": str(certificate), "key_file": str(key)},
        "basic_auth_users": {"watcher": HASH},
    }
    (tmp_path / "web.yml").write_text(json.dumps(config))
    flags = [f"--web.config.file={tmp_path / 'web.yml'}"]
    with Prometheus(tmp_path, history(), flags=flags) as guarded:
        address = url(guarded, query="gappy", user="watcher")
        monkeypatch.setenv("STREAMQ_PROMETHEUS_PASSWORD", PASSWORD)
        assert read(f"{address}&ca={certificate}").values == list(range(10))
        with pytest.raises(StreamqError, match="certificate is not trusted"):
            read(address)
        monkeypatch.setenv("STREAMQ_PROMETHEUS_PASSWORD", "wrong-guess")
        with pytest.raises(StreamqError, match="access was refused") as refusal:
            read(f"{address}&ca={certificate}")
        assert "wrong-guess" not in str(refusal.value)
