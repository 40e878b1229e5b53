import json

import pytest
from kafka import KafkaProducer, TopicPartition

from streamq.errors import StreamqError
from tests.servers import free_port
from tests.transports.support import Tap


def sample(t, level=None):
    return json.dumps({"time": t, "level": t if level is None else level}).encode()


def tap_on(kafka, topic, options="", position=None, **reading):
    return Tap(f"kafka://{kafka.address}/{topic}?{options}", position, **reading)


def read(kafka, topic, options="", position=None, **reading):
    with tap_on(kafka, topic, f"end=latest&{options}", position, **reading) as tap:
        return tap.to_end()


def test_bad_values_and_tombstones_are_counted(kafka):
    topic = kafka.create_topic()
    values = [sample(1), b"\xff", None, sample(2)]
    kafka.produce(topic, [{"key": b"q", "value": value} for value in values])
    tap = read(kafka, topic)
    assert tap.rows == [("q", 1, 1), ("q", 2, 2)]
    assert [each.where for each in tap.rejections] == [f"partition 0, offset {n}" for n in (1, 2)]


def test_one_or_many_samples_a_message_under_its_key(kafka):
    topic = kafka.create_topic()
    many = b"[%s,%s]" % (sample(2), sample(3))
    messages = [(b"a", sample(1)), (b"b", many), (b"a", b"4,4\n5,5\n"), (None, sample(6))]
    kafka.produce(topic, [{"key": key, "value": value} for key, value in messages])
    assert read(kafka, topic).by_key() == {"a": [1, 4, 5], "b": [2, 3], "default": [6]}


def test_a_row_with_no_time_takes_its_messages(kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, [{"value": b"7", "timestamp_ms": 1_700_000_000_250}])
    assert read(kafka, topic).rows == [("default", 1_700_000_000.25, 7)]


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_topics(kafka, codec):
    topic = kafka.create_topic()
    kafka.produce(topic, map(sample, range(500)), compression_type=codec)
    assert read(kafka, topic).values == list(range(500))


def test_reading_between_two_times(kafka):
    topic, t0 = kafka.create_topic(2), 1_700_000_000
    kafka.produce(
        topic,
        [
            {"value": sample(i), "timestamp_ms": 1000 * (t0 + i), "partition": int(i < 3)}
            for i in range(10)
        ],
    )
    with tap_on(kafka, topic, f"start={t0 + 5}&end={t0 + 8}") as tap:
        assert tap.to_end().values == [5, 6, 7]
    assert not tap.source.live
    assert tap.latest("progress") == 1


def test_reading_from_the_end_and_on_into_a_new_partition(kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, [sample(1)])
    with tap_on(kafka, topic, "start=latest") as tap:
        tap.until(lambda: tap.position)
        kafka.produce(topic, [sample(2)])
        tap.take(rows=1)
        kafka.add_partitions(topic, total=2)
        kafka.produce(topic, [{"value": sample(3), "partition": 1}])
        assert tap.take(rows=2).values == [2, 3]
    assert read(kafka, topic, "start=latest", tap.position).values == []


@pytest.fixture(scope="module")
def spread(kafka):
    """One queue over three partitions, more than a poll of each, with every 50th message bad."""
    topic, messages = kafka.create_topic(3), []
    for i in range(36_000):
        value = b"{" if i % 50 == 0 else b"%d,1\n%d,2\n" % (2 * i, 2 * i + 1)
        messages.append({"value": value, "partition": i % 3})
    kafka.produce(topic, messages)
    return topic, [t for t in range(72_000) if t // 2 % 50], 720


def test_partitions_are_merged_in_time_order(kafka, spread, monkeypatch):
    monkeypatch.setattr("streamq.adapters.kafka.reader._HELD_ROWS", 3000)
    topic, times, bad = spread
    with tap_on(kafka, topic) as tap:
        tap.take(rows=len(times), skipped=bad)
    assert (tap.times, tap.skipped) == (times, bad)
    assert tap.latest("lag") == 0


def test_resuming_from_any_batch_counts_each_row_and_refusal_once(kafka, spread):
    topic, times, bad = spread
    found, skipped, position, runs = [], 0, None, 0
    while len(found) < len(times):
        with tap_on(kafka, topic, "end=latest", position) as tap:
            tap.take(rows=min(9000, len(times) - len(found)))
        found, skipped, runs = found + tap.times, skipped + tap.skipped, runs + 1
        position = json.loads(json.dumps(tap.position))
    assert runs > 1
    assert (found, skipped) == (times, bad)


def test_an_aborted_transaction_is_not_read(kafka):
    topic = kafka.create_topic()
    producer = KafkaProducer(bootstrap_servers=kafka.address, transactional_id=topic)
    try:
        producer.init_transactions()
        for t, end in enumerate([producer.commit_transaction, producer.abort_transaction] * 2):
            producer.begin_transaction()
            producer.send(topic, sample(t))
            producer.flush()
            end()
    finally:
        producer.close(1)
    with tap_on(kafka, topic) as tap:
        tap.until(lambda: tap.position and tap.position["partitions"]["0"][0] == 8)
    assert tap.values == read(kafka, topic).values == [0, 2]


def test_messages_deleted_before_they_were_read_are_counted(kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, map(sample, range(3)))
    position = read(kafka, topic).position
    kafka.produce(topic, map(sample, range(3, 10)))
    with kafka.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): 8})
    tap = read(kafka, topic, position=position)
    assert (tap.values, tap.skipped) == ([8, 9], 5)
    assert "offsets 3 to 7 were deleted" in tap.reasons


def test_a_position_past_the_end_goes_on_from_the_end(kafka, caplog):
    topic = kafka.create_topic()
    kafka.produce(topic, [sample(1)])
    position = read(kafka, topic).position | {"partitions": {"0": [50, 0, 50]}}
    with tap_on(kafka, topic, position=position) as tap:
        tap.until(lambda: "cut back from offset 50 to 1" in caplog.text)
        kafka.produce(topic, [sample(2)])
        assert tap.take(rows=1).values == [2]


def test_a_recreated_topic_is_read_from_its_start(kafka, caplog):
    topic = kafka.create_topic()
    kafka.produce(topic, map(sample, range(5)))
    with tap_on(kafka, topic) as tap:
        position = tap.take(rows=5).position
        kafka.recreate_topic(topic)
        kafka.produce(topic, map(sample, range(5, 8)))
        assert tap.take(rows=8).values == list(range(8))
    kafka.produce(topic, map(sample, range(8, 20)))
    assert read(kafka, topic, position=position).values == list(range(5, 20))
    assert "recreated" in caplog.text


def test_a_missing_topic_is_an_error_and_is_not_created(kafka):
    with pytest.raises(StreamqError, match="misspelt: the topic does not exist"):
        read(kafka, "misspelt")
    with kafka.admin() as admin:
        assert "misspelt" not in admin.list_topics()


def test_a_wrong_address_is_an_error():
    with pytest.raises(StreamqError, match="no broker answered in 1 s"):
        Tap(f"kafka://127.0.0.1:{free_port()}/t?timeout=1s").to_end()
