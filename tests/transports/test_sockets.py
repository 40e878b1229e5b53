import logging
import re
import socket
import struct
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from streamq.adapters.formats import MAX_LINE
from streamq.adapters.sockets import decoding, inbox, receivers

from streamq.errors import StreamqError
from tests.servers import PATIENCE, wait_until
from tests.transports.support import Tap


@pytest.fixture
def listen(caplog):
    """A function from a URL to a listening `Tap`, with a method `connect`."""
    caplog.set_level(logging.INFO, "streamq")

    def start(url, **options):
        tap = stack.enter_context(Tap(url, **options))
        tap.step()
        scheme, place = re.findall(r"listening on (\w+)://(.*)", caplog.text)[-1]
        tap.connect = lambda: stack.enter_context(connection(scheme, place))
        return tap

    with ExitStack() as stack:
        yield start


@contextmanager
def connection(scheme, place):
    family = socket.AF_UNIX if scheme == "unix" else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM) as new:
        new.settimeout(PATIENCE)
        new.connect(place if scheme == "unix" else ("127.0.0.1", int(place.split(":")[1])))
        yield new


def send_while_reading(tap, client, data):
    """Send more than the buffers hold, from the thread that also empties them."""
    client.setblocking(False)
    left = memoryview(data)
    while left:
        try:
            left = left[client.send(left) :]
        except BlockingIOError:
            tap.step()


def test_a_line_split_by_a_pause_is_one_sample(listen):
    tap = listen("tcp://:0")
    slow, other = tap.connect(), tap.connect()
    slow.sendall(b"1,12")
    other.sendall(b"0,7\n")
    tap.take(rows=1).step()
    slow.sendall(b"3\n")
    assert tap.take(rows=2).rows == [("default", 0, 7), ("default", 1, 123)]


@pytest.mark.parametrize("url", ["tcp://127.0.0.1:0", "udp://localhost:0", "unix://q.sock"])
def test_each_client_has_its_own_format(listen, url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tap = listen(url)
    scripts = {
        tap.connect(): [b"key,level,time\n", b"a,1,10\n", b"a,2,11\n"],
        tap.connect(): [b'{"key":"b","time":5,"level":%d}\n' % n for n in (3, 4, 5)],
        tap.connect(): [b"c:%d|g\n" % n for n in (6, 7, 8)],
    }
    before = time.time()
    for turn in range(3):
        for client, lines in scripts.items():
            client.sendall(lines[turn])
    assert tap.take(rows=8).by_key() == {"a": [1, 2], "b": [3, 4, 5], "c": [6, 7, 8]}
    assert all(before <= t <= time.time() for key, t, _ in tap.rows if key == "c")


def test_many_clients_at_once(listen):
    tap = listen("tcp://:0")
    clients = [tap.connect() for _ in range(200)]
    for part in (b"time,level,key\n1,1,q%d\n2,", b"2,q%d\n"):
        for number, client in enumerate(clients):
            client.sendall(part % number)
    assert tap.take(rows=400).by_key() == {f"q{number}": [1, 2] for number in range(200)}


def test_events_from_many_clients_keep_their_direction_and_node(listen):
    tap = listen("tcp://:0", kind="events")
    for t in range(20):
        event = b"departure" if t % 2 else b"arrival"
        tap.connect().sendall(b"time,event,node\n%d,%s,%d\n" % (t, event, t % 3))
    found = [
        row
        for batch in tap.take(rows=20).batches
        if len(batch.times)
        for row in zip(batch.times, batch.departures, batch.nodes, strict=True)
    ]
    assert sorted(found) == [(t, t % 2, t % 3) for t in range(20)]


def test_a_row_is_stamped_on_arrival_though_the_runner_is_busy(listen, monkeypatch):
    received, put = [], inbox.Inbox.put
    monkeypatch.setattr(inbox.Inbox, "put", lambda *both: (put(*both), received.append(1)))
    tap = listen("tcp://:0")
    tap.connect().sendall(b"q:1|g\n")
    wait_until(lambda: received)
    busy_until = time.time()
    assert tap.take(rows=1).times[0] <= busy_until


@pytest.mark.parametrize(
    ("sent", "values", "skipped"),
    [
        (b"1,5", [5], 0),
        (b"1,5\n2,12", [5], 1),
        (b"q:5|g\nq:6|g", [5, 6], 0),
        (b'{"level":5}\n{"level":6}', [5, 6], 0),
    ],
)
def test_a_last_line_with_no_end_counts_unless_it_may_be_cut(listen, sent, values, skipped):
    tap = listen("tcp://:0")
    with tap.connect() as client:
        client.sendall(sent)
    tap.take(len(values), skipped)
    assert (tap.values, tap.skipped) == (values, skipped)


def test_bad_clients_harm_no_other(listen):
    tap = listen("tcp://:0")
    _silent, noisy, endless, broken, good = (tap.connect() for _ in range(5))
    noisy.sendall(bytes(range(256)) * 20)
    send_while_reading(tap, endless, b"1," + b"9" * 3 * MAX_LINE)
    broken.sendall(b"0,1\n1,12")
    tap.take(rows=1)
    broken.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    broken.close()
    good.sendall(b"2,2\n")
    tap.take(rows=2)
    send_while_reading(tap, endless, b"\n3,3\n")
    assert tap.take(rows=3).values == [1, 2, 3]
    assert tap.skipped >= 3


def test_a_flood_of_bad_lines_does_not_queue_ahead_of_a_good_client(listen):
    tap = listen("tcp://:0")
    flood, good = tap.connect(), tap.connect()
    flood.setblocking(False)
    assert flood.send(b"{\n" * 2**20) > 200_000
    tap.take(skipped=1)
    good.sendall(b"q:1|g\n")
    tap.take(rows=1)
    assert tap.skipped < 100_000


def test_clients_share_statsd_gauges_and_are_named_in_refusals(listen):
    tap = listen("tcp://:0")
    one, other = tap.connect(), tap.connect()
    for count, (client, line) in enumerate([(one, b"q:9|g"), (other, b"q:+2|g"), (one, b"q:-1|g")]):
        client.sendall(line + b"\n")
        tap.take(rows=count + 1)
    other.sendall(b"\nq:x|g\n")
    assert tap.take(skipped=1).values == [9, 11, 10]
    assert tap.rejections[0].where == f"client 127.0.0.1:{other.getsockname()[1]}, line 3"


def test_a_busy_runner_slows_the_sender_and_loses_nothing(listen):
    tap = listen("tcp://:0")
    client, line, sent = tap.connect(), b"1000000000.000000,1000000.00000\n", 0
    client.settimeout(1)
    with pytest.raises(TimeoutError):
        while sent < 100 * inbox.MAX_BYTES:
            sent += client.send((line * 4096)[sent % len(line) :])
    client.close()
    whole, cut = divmod(sent, len(line))
    tap.take(whole, skipped=cut > 0)
    assert len(tap.rows) == whole


def test_a_connection_past_the_limit_is_closed_until_there_is_room(listen, caplog):
    tap = listen("tcp://:0?max_connections=2")
    first, second, extra = tap.connect(), tap.connect(), tap.connect()
    assert extra.recv(1) == b""
    first.sendall(b"1,1\n")
    second.sendall(b"2,2")
    second.close()
    tap.take(rows=2)
    tap.connect().sendall(b"3,3\n")
    assert sorted(tap.take(rows=3).values) == [1, 2, 3]
    assert "2 are open, which is the limit" in caplog.text


def test_at_the_limit_a_long_silent_client_yields_its_place(listen, monkeypatch):
    monkeypatch.setattr(receivers, "IDLE_SECONDS", 0)
    tap = listen("tcp://:0?max_connections=2")
    active, silent = tap.connect(), tap.connect()
    for count, client in enumerate([silent, active], 1):
        client.sendall(b"1,1\n")
        tap.take(rows=count)
    tap.connect().sendall(b"2,2\n")
    assert silent.recv(1) == b""
    active.sendall(b"3,3\n")
    assert sorted(tap.take(rows=4).values) == [1, 1, 2, 3]


def test_unfinished_lines_are_bounded_in_total(listen, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_UNFINISHED_BYTES", 10_000)
    tap = listen("tcp://:0")
    modest, greedy = tap.connect(), tap.connect()
    modest.sendall(b'{"level":1,"note":"' + b"x" * 3000)
    greedy.sendall(b'{"level":2,"note":"' + b"x" * 9000)
    tap.until(lambda: "longest unfinished line" in tap.reasons)
    greedy.sendall(b'"}\n')
    assert greedy.recv(1) == b""
    modest.sendall(b'"}\n')
    assert tap.take(rows=1).values == [1]


def test_a_datagram_ends_its_last_line(listen, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_SENDERS", 3)
    tap = listen("udp://:0")
    for number in range(10):
        tap.connect().send(b"q:%d|g\nr:1|g" % number)
    assert tap.take(rows=20).by_key() == {"q": list(range(10)), "r": [1] * 10}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports dropped datagrams")
def test_dropped_datagrams_are_counted(listen):
    tap = listen("udp://:0")
    client, sent = tap.connect(), 600
    for _ in range(sent):
        client.send(b'{"level":1,"note":"%s"}' % (b"x" * 60_000))
    while len(tap.rows) + tap.skipped < sent:
        tap.until(lambda: not len(tap.batches[-1].times) and tap.rows)
        client.send(b'{"level":2}')
        sent += 1
        tap.until(lambda: tap.values.count(2) == sent - 600)  # noqa: B023
    assert len(tap.rows) + tap.skipped == sent
    assert "dropped" in tap.reasons


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        url = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        with pytest.raises(StreamqError, match=f"cannot listen on {url}: Address already in use"):
            Tap(url).step()


def test_a_unix_path_replaces_only_a_dead_socket_and_is_removed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(StreamqError, match="not a socket"):
        Tap("unix://notes").step()
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("q.sock")
    with Tap("unix://q.sock") as tap:
        tap.step()
        with pytest.raises(StreamqError, match="another process is listening"):
            Tap("unix://q.sock").step()
    assert [path.name for path in tmp_path.iterdir()] == ["notes"]
