"""A ``kafka://`` URL as the options of Spark's Kafka source."""

from pathlib import Path

from kafka import KafkaAdminClient

from streamq.errors import StreamqError

from ..endpoint import Endpoint, host_and_port
from ..kafka.cluster import CLUSTER_OPTIONS, EARLIEST, LATEST, Cluster, describe_topics, topic_name
from ..kafka.source import read_place
from ..live import Outage
from ..security import read_login, read_secret, tls_context
from .refusals import refused

# Bounds what one key can bring to a worker at once (some 60 MB), and the work lost in a failure.
_MESSAGES_A_BATCH = 1_000_000
_DEFAULT_PORT = 9092
_LOGIN = "org.apache.kafka.common.security"


class Topic:
    """`live` is whether the stream runs until it is stopped."""

    def __init__(self, url: str) -> None:
        endpoint = Endpoint.parse(url, ("start", "end", "hold", *CLUSTER_OPTIONS))
        if "hold" in endpoint.options:
            raise refused("hold=", "partitions wait for each other by the micro-batch there")
        self.live = "end" not in endpoint.options
        if not self.live and read_place(endpoint, "end") != LATEST:
            raise refused("end=TIME", "a stream there can end only at end=latest")
        self._name, self._cluster = topic_name(endpoint), Cluster(endpoint)
        self.identity = f"kafka:{self._name}"
        servers = (host_and_port(*address) for address in endpoint.addresses(_DEFAULT_PORT))
        client = {
            "bootstrap.servers": ",".join(servers),
            "request.timeout.ms": str(round(1000 * self._cluster.timeout)),
            "isolation.level": "read_committed",
            "allow.auto.create.topics": "false",
            **_security(endpoint),
        }
        self.options = {
            "subscribe": self._name,
            "maxOffsetsPerTrigger": str(_MESSAGES_A_BATCH),
            **_start(endpoint),
            **{f"kafka.{name}": value for name, value in client.items()},
        }

    def check(self) -> None:
        """Find a wrong address, login or topic at once. Spark would retry, or wait in silence."""
        try:
            with self._cluster.failures(), self._cluster.connect(KafkaAdminClient) as admin:
                if self._name not in describe_topics(admin, [self._name]):
                    raise Outage("the topic does not exist")
        except Outage as outage:
            raise StreamqError(f"{self._cluster.name}: {outage}") from None


def _start(endpoint: Endpoint) -> dict[str, str]:
    start = read_place(endpoint, "start") if "start" in endpoint.options else EARLIEST
    if start in (EARLIEST, LATEST):
        return {"startingOffsets": "earliest" if start == EARLIEST else "latest"}
    return {"startingTimestamp": str(start), "startingOffsetsByTimestampStrategy": "latest"}


def _security(endpoint: Endpoint) -> dict[str, str]:
    """Give the certificates' text, not their paths, which the executors may lack."""
    login = read_login(endpoint, "kafka")
    secure = tls_context(endpoint, "kafka", sends_secret=login is not None) is not None
    protocol = "SSL" if secure else "PLAINTEXT"
    settings = {"security.protocol": f"SASL_{protocol}" if login else protocol}
    if login:
        mechanism = endpoint.options.get("sasl", "plain").upper()
        module = "plain.PlainLoginModule" if mechanism == "PLAIN" else "scram.ScramLoginModule"
        user, password = (text.replace("\\", "\\\\").replace('"', '\\"') for text in login)
        settings["sasl.mechanism"] = mechanism
        settings["sasl.jaas.config"] = (
            f'{_LOGIN}.{module} required username="{user}" password="{password}";'
        )
    if secure and "ca" in endpoint.options:
        settings["ssl.truststore.type"] = "PEM"
        settings["ssl.truststore.certificates"] = _text(endpoint.options["ca"])
    if secure and "cert" in endpoint.options:
        chain = _text(endpoint.options["cert"])
        key = _text(endpoint.options["key"]) if "key" in endpoint.options else chain
        if "BEGIN PRIVATE KEY" not in key and "BEGIN ENCRYPTED PRIVATE KEY" not in key:
            raise refused("this key=", "Java reads only PKCS #8, which openssl pkcs8 -topk8 writes")
        settings["ssl.keystore.type"] = "PEM"
        settings["ssl.keystore.certificate.chain"], settings["ssl.keystore.key"] = chain, key
        if key_password := read_secret(endpoint, "kafka", "key_password"):
            settings["ssl.key.password"] = key_password
    return settings


def _text(path: str) -> str:
    return Path(path).expanduser().read_text(errors="replace")
