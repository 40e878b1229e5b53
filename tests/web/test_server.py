import asyncio
import base64
import json
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from streamq.adapters.web import open_server
from streamq.adapters.web.access import Access, parse_target
from streamq.adapters.web.pacing import Pacer

from streamq.errors import StreamqError, UsageError
from tests.servers import PATIENCE
from tests.web.fakes import HOSTILE_KEYS, Run, decision, get, record
from tests.web.scenes import batch

PRIVATE = ["", "metrics", "api/records", "api/admission", "ui/table", "ui/panel?key=orders"]


def test_records_are_served_as_written_riskiest_first(serve):
    calm, risky = record("calm", 1e-9), record("risky", 0.1)
    server = serve([record("calm", 0.5), calm, risky])
    assert json.loads(get(server.url + "api/records")[1]) == {"records": [risky, calm]}
    server.forget("risky")
    assert json.loads(get(server.url + "api/records")[1]) == {"records": [calm]}
    assert get(server.url + "api/records?key=risky")[0] == 404


def test_any_key_can_be_asked_for(serve):
    server = serve([record(key) for key in [*HOSTILE_KEYS, "", "\ud800"]])
    for key in [*HOSTILE_KEYS, ""]:
        text = get(f"{server.url}api/records?key={quote(key, safe='')}")[1]
        assert json.loads(text) == {"records": [record(key)]}
        assert text.isprintable()
    assert {get(server.url + path)[0] for path in ("metrics", "ui/table", "api/records")} == {200}


def test_the_admission_share(serve):
    server = serve(run=Run("admit"))
    url = server.url + "api/admission"
    assert get(url)[0] == 503
    server.write([decision("a", 0.62)])
    assert json.loads(get(url)[1])["fraction"] == 0.62
    server.write([decision("b", 0.1, "stale")])
    assert get(url)[0] == 400
    assert (
        json.loads(get(url + "?key=b")[1]).items() >= {"fraction": 0.1, "status": "stale"}.items()
    )
    assert get(serve([record()]).url + "api/admission")[0] == 404


def test_it_is_read_only_and_serves_no_other_file(serve):
    url = serve([record()]).url
    for method in ("POST", "PUT", "DELETE"):
        assert {get(url + path, method)[0] for path in PRIVATE} == {405}
    assert get(url + "ui/assets/..%2Fserver.py")[0] == get(url + "ui/assets/report.js")[0] == 404
    assert get(url + "ui/table?start=x")[0] == 400
    assert "default-src 'none'" in get(url)[2]["content-security-policy"]


def test_the_host_header_is_checked(serve, monkeypatch):
    monkeypatch.setenv("STREAMQ_SERVE_HOSTS", "proxy.test, Other.test:443")
    url = serve().url
    for host in ("localhost:1", "127.0.0.1", "[::1]:80", "PROXY.test.", "other.test"):
        assert get(url + "metrics", Host=host)[0] == 200
    for host in ("rebound.test", "localhost.rebound.test", "a@localhost", "192.0.2.1", ""):
        assert {get(url + path, Host=host)[0] for path in [*PRIVATE, "healthz"]} == {400}


def test_a_token_guards_all_but_the_health_check(serve, monkeypatch):
    monkeypatch.setenv("STREAMQ_SERVE_TOKEN", "s3cret")
    url = serve([record()]).url
    assert {get(url + path)[0] for path in PRIVATE} == {401}
    assert get(url + "healthz")[:2] == (200, '{"status":"ok"}')
    for wrong in ("Bearer s3cre", "Bearer", "s3cret", "Basic !", "Basic czNjcmV0", "Bearer é"):
        assert get(url + "metrics", Authorization=wrong)[0] == 401
    for right in ("Bearer s3cret", "Basic " + base64.b64encode(b"anyone:s3cret").decode()):
        assert get(url + "metrics", Authorization=right)[0] == 200


def test_it_warns_when_exposed_without_a_token(monkeypatch):
    assert Access.from_environment("localhost", "127.0.0.1").warning is None
    exposed = Access.from_environment("0.0.0.0", "0.0.0.0")
    assert "STREAMQ_SERVE_TOKEN" in exposed.warning
    assert exposed.knows("192.0.2.1:8080")
    assert not exposed.knows("rebound.test")
    monkeypatch.setenv("STREAMQ_SERVE_TOKEN", "s3cret")
    guarded = Access.from_environment("0.0.0.0", "0.0.0.0")
    assert guarded.warning is None
    assert "s3cret" not in repr(guarded)


def test_the_warning_is_logged_at_the_start(serve, monkeypatch, caplog):
    exposed = Access.from_environment("0.0.0.0", "0.0.0.0")
    monkeypatch.setattr(Access, "from_environment", lambda *_: exposed)
    serve()
    assert "no token" in caplog.text


def test_loopback_is_the_default():
    assert parse_target("8080") == parse_target(":8080") == ("127.0.0.1", 8080)
    assert parse_target("[::1]:80") == ("::1", 80)


@pytest.mark.parametrize("target", ["", "localhost", "a:b", ":65536", "http://localhost:80"])
def test_a_bad_address_is_wrong_usage(target):
    with pytest.raises(UsageError, match="HOST:PORT"):
        open_server(target, Run())


def test_a_port_in_use_is_named_and_a_closed_one_is_free_again():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = str(holder.getsockname()[1])
        with pytest.raises(StreamqError, match=f"{port}: Address already in use$"):
            open_server(port, Run())
    for _ in range(2):
        server = open_server(port, Run())
        assert get(server.url + "healthz")[0] == 200
        server.close()


def test_a_stuck_reader_holds_up_neither_ingestion_nor_a_scrape(serve):
    run, asked, released = Run(), threading.Event(), threading.Event()
    run.monitor = lambda key: (asked.set(), released.wait(PATIENCE), None)[-1]
    server = serve([record()], run)
    with ThreadPoolExecutor(1) as pool:
        stuck = pool.submit(get, server.url + "ui/panel?key=orders")
        assert asked.wait(PATIENCE)
        server.observe(batch([1, 2], "orders"))
        server.write([record("later")])
        assert 'key="later"' in get(server.url + "metrics")[1]
        assert not stuck.done()
        released.set()
        assert stuck.result()[0] == 200


def test_costly_answers_are_reused_once_the_budget_is_spent():
    made = []

    def costly():
        start = time.thread_time()
        while time.thread_time() - start < 0.02:
            pass
        made.append(len(made))
        return made[-1]

    async def ask(pacer, versions):
        return [await pacer.get("a", version, costly) for version in versions]

    assert asyncio.run(ask(Pacer(1e-9, 1e9, burst=0.01), range(50))) == [0] * 50
    assert asyncio.run(ask(Pacer(1, 1e9, burst=1e9), [1, 1, 2])) == [1, 1, 2]
    assert asyncio.run(ask(Pacer(1e-9, patience=0, burst=0.01), [1, 2])) == [3, 4]


def test_a_recent_answer_stands_in_for_one_that_is_slow_to_make(monkeypatch):
    monkeypatch.setattr("streamq.adapters.web.pacing._LONGEST_WAIT", 0.01)
    released = threading.Event()

    async def ask():
        pacer = Pacer(1, 1e9, burst=1e9)
        await pacer.get("a", 1, lambda: "old")
        assert await pacer.get("a", 2, lambda: released.wait(PATIENCE) and "new") == "old"
        released.set()
        while (found := await pacer.get("a", 2, lambda: "made twice")) == "old":
            pass
        return found

    assert asyncio.run(ask()) == "new"
