import time
import uuid

import pytest
from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition
from streamq.adapters.kafka.lag import partition_lag

from tests.transports.support import Tap


@pytest.fixture
def group():
    return f"group-{uuid.uuid4().hex[:8]}"


def fill(kafka, topic, *counts):
    messages = [{"value": b"job", "partition": p} for p, n in enumerate(counts) for _ in range(n)]
    kafka.produce(topic, messages)


def commit(kafka, group, topic, *offsets):
    """Commit as a consumer that then leaves the group with no members."""
    wanted = {
        TopicPartition(topic, partition): OffsetAndMetadata(offset, "", -1)
        for partition, offset in enumerate(offsets)
        if offset is not None
    }
    with KafkaConsumer(bootstrap_servers=kafka.address, group_id=group) as consumer:
        consumer.commit(wanted)


def watch(kafka, group, options=""):
    return Tap(f"kafka-lag://{kafka.address}/{group}?step=50ms{options}")


@pytest.mark.parametrize(
    ("first", "end", "committed", "lag"),
    [
        (0, 100, 40, 60),
        (0, 100, 103, 0),
        (70, 100, 40, 30),
        (5, 5, None, 0),
        (0, 100, None, None),
        (0, 100, -1, None),
        (0, 10, 5000, None),
    ],
)
def test_the_lag_of_one_partition(first, end, committed, lag):
    found = partition_lag(first, end, committed)
    assert isinstance(found, str) if lag is None else found == lag


def test_lag_is_summed_by_group_topic_or_partition(kafka, group):
    one, other = kafka.create_topic(2), kafka.create_topic()
    fill(kafka, one, 10, 20)
    fill(kafka, other, 7)
    commit(kafka, group, one, 9, 15)
    commit(kafka, group, other, 0)
    for options, expected in {
        "": {group: 13},
        "&by=topic": {one: 6, other: 7},
        "&by=partition": {f"{one}/0": 1, f"{one}/1": 5, f"{other}/0": 7},
        f"&topic={other}": {group: 7},
    }.items():
        before = time.time()
        with watch(kafka, group, options) as tap:
            tap.take(rows=1)
        assert {key: value for key, _, value in tap.rows} == expected
        assert before <= tap.times[0] <= time.time()


def test_a_commit_just_past_the_end_is_no_lag(kafka, group):
    topic = kafka.create_topic()
    fill(kafka, topic, 100)
    commit(kafka, group, topic, 103)
    with watch(kafka, group) as tap:
        assert tap.take(rows=1).values == [0]


def test_a_group_with_no_commit_has_no_sample_until_it_commits(kafka, group):
    topic = kafka.create_topic()
    fill(kafka, topic, 100)
    with watch(kafka, group) as tap:
        tap.until(lambda: "no committed offsets" in tap.reasons)
        assert not tap.rows
        commit(kafka, group, topic, 90)
        assert tap.take(rows=1).values == [10]


def test_one_unknown_partition_of_three_makes_the_sum_unknown(kafka, group):
    topic = kafka.create_topic(3)
    fill(kafka, topic, 10, 1000, 10)
    commit(kafka, group, topic, 8, None, 7)
    with watch(kafka, group) as tap:
        assert not tap.take(skipped=3).rows
        assert f"partition {topic}/1 has no committed offset" in tap.reasons
    with watch(kafka, group, "&by=partition") as tap:
        assert tap.take(rows=1).by_key() == {f"{topic}/0": [2], f"{topic}/2": [3]}


def test_a_recreated_topic_gives_no_huge_or_negative_lag(kafka, group):
    topic = kafka.create_topic()
    fill(kafka, topic, 500)
    commit(kafka, group, topic, 497)
    with watch(kafka, group) as tap:
        tap.take(rows=1)
        kafka.recreate_topic(topic)
        fill(kafka, topic, 40)
        commit(kafka, group, topic, 497)
        tap.until(lambda: "far past its end" in tap.reasons)
        commit(kafka, group, topic, 35)
        tap.until(lambda: tap.values[-1] == 5)
    assert set(tap.values) <= {3, 0, 5}


def test_a_group_with_no_members_is_reported_while_the_topic_grows(kafka, group):
    topic = kafka.create_topic()
    fill(kafka, topic, 5)
    commit(kafka, group, topic, 5)
    with watch(kafka, group) as tap:
        assert tap.take(rows=1).values == [0]
        for total in (30, 60):
            fill(kafka, topic, 30)
            tap.until(lambda total=total: tap.values[-1] == total)
    assert tap.values == sorted(tap.values)


def test_a_transactions_marker_rests_the_lag_at_one(kafka, group):
    topic = kafka.create_topic()
    producer = KafkaProducer(bootstrap_servers=kafka.address, transactional_id=group)
    try:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, b"job")
        producer.commit_transaction()
    finally:
        producer.close(1)
    commit(kafka, group, topic, 1)
    with watch(kafka, group) as tap:
        tap.until(lambda: tap.values[-1:] == [1])
    assert set(tap.values) <= {0, 1}
