"""Wrong URLs are refused before any connection is made."""

import time

import pytest
from streamq.adapters.endpoint import Endpoint

from streamq.errors import UsageError
from tests.transports.support import Tap


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("tcp://127.0.0.1", "HOST:PORT"),
        ("tcp://127.0.0.1:70000", "65535"),
        ("tcp://127.0.0.1:0/queue", "no path"),
        ("tcp://127.0.0.1:0?max_connections=0", "above 0"),
        ("tcp://127.0.0.1:0?max_connections=999999999", "ulimit"),
        ("udp://127.0.0.1:0?max_connections=5", "no option"),
        ("unix://", "unix://PATH"),
        ("kafka://127.0.0.1:1", "TOPIC"),
        ("kafka://127.0.0.1:1/a b", "TOPIC"),
        ("kafka://127.0.0.1:1/t?strat=latest", "no option 'strat'.*start"),
        ("kafka://127.0.0.1:1/t?start=soon", "earliest, latest or a time"),
        ("kafka://127.0.0.1:1/t?start=1&start=2", "twice"),
        ("kafka://127.0.0.1:1/t?start=-1h&end=-2h", "after start"),
        ("kafka://127.0.0.1:1/t?sasl=plain", "needs user"),
        ("kafka://127.0.0.1:1/t?user=me", "STREAMQ_KAFKA_PASSWORD"),
        ("kafka://127.0.0.1:1/t?user=me&password_file=/no/such", "cannot read"),
        ("kafka://127.0.0.1:1/t?ca=/no/such", "cannot load"),
        ("kafka-lag://127.0.0.1:1", "GROUP"),
        ("kafka-lag://127.0.0.1:1/g?by=colour", "group, topic, partition"),
        ("kafka-lag://127.0.0.1:1/g?step=0", "at least"),
        ("prometheus://127.0.0.1:1", "query=PROMQL"),
        ("prometheus://127.0.0.1:1?query=up&end=now", "needs a start"),
    ],
)
def test_a_wrong_url_names_its_fault(url, cause):
    with pytest.raises(UsageError, match=cause):
        Tap(url)


@pytest.mark.parametrize(
    "url",
    [
        "kafka://me:hunter2@127.0.0.1:1/t",
        "kafka://me:12/hunter2@127.0.0.1:1/t",
        "kafka-lag://me:12/hunter2@127.0.0.1:1/g",
        "kafka://me:hunter?hunter2@127.0.0.1:1/t",
        "kafka-lag://127.0.0.1:1/g?user=me&password=hunter2",
        "kafka://127.0.0.1:1/t?sasl_plain_password=hunter2",
        "prometheus://127.0.0.1:1?query=up&token=hunter2",
    ],
)
def test_a_secret_in_a_url_is_refused_and_not_repeated(url):
    with pytest.raises(UsageError) as refusal:
        Tap(url)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("a + b", "a + b"),
        ("a+b", "a+b"),
        ("a%20+%20b", "a + b"),
        ("sum%28a%29+%2B+b", "sum(a) + b"),
        ('a{b="c"} @ 100', 'a{b="c"} @ 100'),
    ],
)
def test_a_query_may_be_typed_or_escaped(written, meant):
    assert Endpoint.parse(f"x://h?query={written}", ["query"]).options == {"query": meant}


@pytest.mark.parametrize(
    "text",
    ["1772366400", "1772366400000", "2026-03-01T12:00Z", "2026-03-01T14:00+02:00", "2026-03-01 12"],
)
def test_times(text):
    assert Endpoint.parse(f"x://h?start={text}", ["start"]).moment("start") == 1772366400


def test_a_time_before_now():
    before = time.time()
    moment = Endpoint.parse("x://h?start=-2h", ["start"]).moment("start")
    assert before <= moment + 7200 <= time.time()


def test_addresses_default_to_loopback_and_take_ipv6():
    endpoint = Endpoint.parse("x://:5,[::1]:6,broker", [])
    assert endpoint.addresses(7) == [("127.0.0.1", 5), ("::1", 6), ("broker", 7)]
