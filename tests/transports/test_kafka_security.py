"""TLS and SASL against the real broker, for the two sources and the sink."""

import logging

import pytest
from streamq.adapters.kafka import open_sink

from streamq.errors import StreamqError
from tests.servers import make_certificate
from tests.transports.support import Tap


@pytest.fixture(scope="module")
def topic(kafka):
    name = kafka.create_topic()
    kafka.produce(name, [b"1,5"])
    return name


def login(kafka, path, scheme="kafka"):
    return f"{scheme}://{kafka.sasl_address}/{path}?ca={kafka.certificate}&user={kafka.USER}"


def first_value(url):
    with Tap(url) as tap:
        return tap.take(rows=1).values[0]


@pytest.mark.parametrize("mechanism", ["plain", "SCRAM-SHA-512"])
def test_a_password_from_a_file_is_in_no_log(kafka, topic, tmp_path, caplog, mechanism):
    (tmp_path / "password").write_text(kafka.PASSWORD + "\n")
    url = f"{login(kafka, topic)}&sasl={mechanism}&password_file={tmp_path / 'password'}"
    with caplog.at_level(logging.DEBUG):
        assert first_value(url) == 5
    assert caplog.text
    assert kafka.PASSWORD not in caplog.text


def test_a_password_from_the_environment_serves_lag_and_sink(kafka, monkeypatch, caplog):
    monkeypatch.setenv("STREAMQ_KAFKA_PASSWORD", kafka.PASSWORD)
    empty = kafka.create_topic()
    with caplog.at_level(logging.DEBUG):
        assert first_value(f"{login(kafka, 'readers', 'kafka-lag')}&topic={empty}&step=0.1") == 0
        sink = open_sink(login(kafka, empty))
        sink.write([{"key": "a"}])
        sink.close()
    assert [record.key for record in kafka.read(empty)] == [b"a"]
    assert kafka.PASSWORD not in caplog.text


@pytest.mark.parametrize("mechanism", ["plain", "scram-sha-512"])
def test_a_wrong_password_is_named_and_not_shown(kafka, topic, monkeypatch, mechanism):
    monkeypatch.setenv("STREAMQ_KAFKA_PASSWORD", "wrong-guess")
    with pytest.raises(StreamqError, match="Authentication failed") as refusal:
        first_value(f"{login(kafka, topic)}&sasl={mechanism}")
    assert "wrong-guess" not in str(refusal.value)


def test_a_client_certificate(kafka, topic):
    files = f"ca={kafka.certificate}&cert={kafka.certificate}&key={kafka.key}"
    assert first_value(f"kafka://{kafka.mutual_address}/{topic}?{files}") == 5


def test_a_broker_that_another_authority_signed_is_refused(kafka, topic, tmp_path):
    other, _ = make_certificate(tmp_path)
    with pytest.raises(StreamqError, match="certificate verify failed"):
        first_value(f"kafka://{kafka.mutual_address}/{topic}?ca={other}&timeout=5s")
