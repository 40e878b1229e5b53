"""A small system to watch: orders come to a topic at random, and one worker serves them."""

import argparse
import random
import threading
import time
from contextlib import suppress

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition

TOPIC, GROUP = "streamq-example-orders", "streamq-example"
ORDERS_A_SECOND = 10


def send_orders(broker: str, load: float) -> None:
    producer = KafkaProducer(bootstrap_servers=broker, linger_ms=0)
    due = time.monotonic()
    while True:
        due += random.expovariate(load * ORDERS_A_SECOND)
        time.sleep(max(0.0, due - time.monotonic()))
        producer.send(TOPIC, b"order", partition=0)


def serve_orders(consumer: KafkaConsumer, partition: TopicPartition) -> None:
    """Commit after each order, so that the lag is the true backlog."""
    free_at = 0.0
    for order in consumer:
        free_at = max(free_at, order.timestamp / 1000) + 1 / ORDERS_A_SECOND
        time.sleep(max(0.0, free_at - time.time()))
        consumer.commit({partition: OffsetAndMetadata(order.offset + 1, "", -1)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("broker", help="HOST:PORT")
    parser.add_argument("--load", type=float, default=0.7, help="offered work over capacity")
    arguments = parser.parse_args()
    if not arguments.load > 0:
        parser.error("--load must be above zero")

    with KafkaAdminClient(bootstrap_servers=arguments.broker) as admin:
        if TOPIC not in admin.list_topics():
            admin.create_topics({TOPIC: {"num_partitions": 1}}, wait_for_metadata=True)
    partition = TopicPartition(TOPIC, 0)
    settings = {"group_id": GROUP, "enable_auto_commit": False}
    with KafkaConsumer(bootstrap_servers=arguments.broker, **settings) as consumer:
        consumer.assign([partition])
        consumer.seek(partition, consumer.end_offsets([partition])[partition])
        consumer.commit()
        sender = threading.Thread(target=send_orders, args=(arguments.broker, arguments.load))
        sender.daemon = True
        sender.start()
        print(f"serving {TOPIC} as the group {GROUP}, at load {arguments.load}", flush=True)
        serve_orders(consumer, partition)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        main()
