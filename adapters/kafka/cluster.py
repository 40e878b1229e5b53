"""How to reach a cluster, and the few questions that the sources ask of it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from kafka import TopicPartition, errors

from streamq.errors import StreamqError, UsageError

from ..endpoint import Endpoint, host_and_port
from ..live import Outage
from ..security import SECURITY_OPTIONS, read_login, tls_context
from .network import Network

CLUSTER_OPTIONS = (*SECURITY_OPTIONS, "sasl", "timeout")
# What Kafka takes, in place of a time, for a partition's first offset and its end.
EARLIEST, LATEST = -2, -1
_MECHANISMS = ("plain", "scram-sha-256", "scram-sha-512")
_DEFAULT_PORT = 9092
# Seconds to wait for a broker's answer: long for a healthy one, and bearable after a typo.
_DEFAULT_TIMEOUT = 10.0
# No retry mends these.
_FATAL = (
    errors.AuthorizationError,
    errors.SaslAuthenticationFailedError,
    errors.UnsupportedSaslMechanismError,
    errors.IncompatibleBrokerVersion,
    errors.InvalidTopicError,
    errors.CorruptRecordError,
    errors.UnsupportedCodecError,
)


@dataclass(frozen=True, slots=True)
class Topic:
    """A topic's partitions, and the id that tells it from an earlier topic of the same name."""

    id: str | None
    partitions: list[TopicPartition]


class Cluster:
    """The connection settings in a ``kafka://`` or ``kafka-lag://`` URL."""

    def __init__(self, endpoint: Endpoint) -> None:
        servers = [host_and_port(*address) for address in endpoint.addresses(_DEFAULT_PORT)]
        self.timeout = endpoint.duration("timeout", least=1.0) or _DEFAULT_TIMEOUT
        self.name = f"{endpoint.scheme}://{','.join(servers)}{endpoint.path}"
        self._settings = {
            "bootstrap_servers": servers,
            "client_id": "streamq",
            "bootstrap_timeout_ms": round(1000 * self.timeout),
            "request_timeout_ms": round(1000 * self.timeout),
            "connections_max_idle_ms": round(1000 * self.timeout) + 540_000,
            "reconnect_backoff_max_ms": 1000,
            **_security(endpoint),
        }

    def connect(self, kind: Any, **settings: Any) -> Any:
        """Make a kafka-python consumer, producer or admin client."""
        network = Network()
        try:
            return kind(**self._settings, **settings, kafka_client=network)
        except errors.KafkaError as error:
            network.close()
            if isinstance(error, errors.KafkaTimeoutError):
                cause = f" ({network.failure})" if network.failure else ""
                raise Outage(f"no broker answered in {self.timeout:g} s{cause}") from None
            raise

    @contextmanager
    def failures(self) -> Iterator[None]:
        """Turn kafka-python's errors into an `Outage`, or a final error where waiting is no use."""
        try:
            yield
        except _FATAL as error:
            raise StreamqError(f"{self.name}: {error}") from None
        except (errors.KafkaError, OSError) as error:
            raise Outage(str(error)) from None


def topic_name(endpoint: Endpoint) -> str:
    name = endpoint.path.strip("/")
    if not re.fullmatch(r"[\w.-]{1,249}", name, re.ASCII):
        raise UsageError("expected kafka://HOST:PORT/TOPIC, with a topic of letters, digits or ._-")
    return name


def describe_topics(admin: Any, names: Iterable[str]) -> dict[str, Topic]:
    """Give those of the topics that exist."""
    topics = {}
    for found in admin.describe_topics(list(names)):
        error = errors.for_code(found["error_code"])
        if error is errors.NoError:
            numbers = sorted(partition["partition_index"] for partition in found["partitions"])
            partitions = [TopicPartition(found["name"], number) for number in numbers]
            topics[found["name"]] = Topic(found.get("topic_id"), partitions)
        elif error is not errors.UnknownTopicOrPartitionError:
            raise error(found["name"])
    return topics


def offsets_at(
    admin: Any, partitions: Iterable[TopicPartition], when: int, isolation: str = "read_committed"
) -> Mapping[TopicPartition, int]:
    """Give each partition's first offset at or after a time in milliseconds, or -1 if none is."""
    found = admin.list_partition_offsets(dict.fromkeys(partitions, when), isolation)
    return {partition: each.offset for partition, each in found.items()}


def _security(endpoint: Endpoint) -> dict[str, Any]:
    login = read_login(endpoint, "kafka")
    context = tls_context(endpoint, "kafka", sends_secret=login is not None)
    protocol = "SSL" if context else "PLAINTEXT"
    if login is None:
        if "sasl" in endpoint.options:
            raise UsageError("sasl= needs user=NAME")
        return {"security_protocol": protocol, "ssl_context": context}
    return {
        "security_protocol": f"SASL_{protocol}",
        "ssl_context": context,
        "sasl_mechanism": endpoint.choice("sasl", _MECHANISMS, "plain").upper(),
        "sasl_plain_username": login[0],
        "sasl_plain_password": login[1],
    }
