"""Real servers on loopback, for tests and benchmarks: Apache Kafka and Prometheus.

`tests/conftest.py` offers them as the fixtures `kafka` and `start_prometheus`. Kafka's jars come
from Maven on first use and are kept in the user's cache folder.
"""

import fcntl
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
import urllib.parse
import urllib.request
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

KAFKA_VERSION = "4.1.0"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamq"
# Only a failing test waits this long, so it can suit a very busy machine.
PATIENCE = 180.0

_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>streamq</groupId><artifactId>test-jars</artifactId><version>1</version>
  <dependencies>{}</dependencies>
</project>"""
_DEPENDENCY = """<dependency>
  <groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>
</dependency>"""
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
# A small heap, and no optimising compiler, which would cost more than it saves in a short run.
_JAVA_OPTIONS = ["-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]


def unavailable(reason):
    """Skip the test for want of a tool, or fail it under CI, where everything is installed."""
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(f"{reason}, and CI may not skip for that", pytrace=False)
    pytest.skip(reason)


def require_program(name):
    """Give the path of a program on PATH, or else skip (fail under CI)."""
    return shutil.which(name) or unavailable(f"{name} is not installed")


def free_ports(count):
    with ExitStack() as stack:
        holders = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [holder.getsockname()[1] for holder in holders]


def free_port():
    return free_ports(1)[0]


def wait_until(condition, what="the condition", timeout=PATIENCE):
    """Give the first true result of `condition`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.05)
    return result


class _Server:
    """A child process with a folder of its own. Subclasses give `command` and `ready`."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.log = self.folder / "server.log"
        self.process = None

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)
        try:
            wait_until(self._started, f"{type(self).__name__} to start")
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        """Shut down cleanly. `start` then brings it back with the same ports and data."""
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(PATIENCE)
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextmanager
    def down(self):
        """Kill the server, and bring it back afterwards whatever happens."""
        self.kill()
        try:
            yield
        finally:
            self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def _started(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"{type(self).__name__} exited:\n{self.log.read_text()[-3000:]}")
        try:
            return self.ready()
        except OSError:
            return False


def maven_jars(name, *coordinates):
    """Give the folder of some artifacts' jars, resolving them with Maven the first time."""
    jars = CACHE / name
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock, tempfile.TemporaryDirectory(dir=CACHE) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            wanted = "".join(_DEPENDENCY.format(*each.split(":")) for each in coordinates)
            Path(scratch, "pom.xml").write_text(_POM.format(wanted))
            command = [require_program("mvn"), "-q", "-B", _COPY_JARS, "-DoutputDirectory=jars"]
            maven = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
            if maven.returncode:
                unavailable(f"Maven could not resolve {coordinates[0]}: {maven.stdout[:300]}")
            Path(scratch, "jars").rename(jars)
    return jars


def kafka_jars():
    broker = f"org.apache.kafka:kafka_2.13:{KAFKA_VERSION}"
    return maven_jars(f"kafka-{KAFKA_VERSION}", broker, "org.slf4j:slf4j-simple:1.7.36")


class Kafka(_Server):
    """One broker in KRaft mode.

    `address` is plain. `sasl_address` needs TLS, and `USER` and `PASSWORD` by PLAIN or
    SCRAM-SHA-512. `mutual_address` needs TLS with a client certificate. `certificate` and `key`
    are self-signed, and serve for the broker, the client and the authority.
    """

    USER, PASSWORD = "watcher", "correct-horse-battery"

    def __init__(self, folder):
        super().__init__(folder)
        self._java = [require_program("java"), *_JAVA_OPTIONS, "-cp", f"{kafka_jars()}/*"]
        addresses = [f"127.0.0.1:{port}" for port in free_ports(4)]
        self.address, self.sasl_address, self.mutual_address, self._controller = addresses
        self.certificate, self.key = make_certificate(self.folder)
        (self.folder / "store.pem").write_text(self.key.read_text() + self.certificate.read_text())
        self._properties = self.folder / "server.properties"
        self._properties.write_text(self._settings())
        scram = f"SCRAM-SHA-512=[name={self.USER},password={self.PASSWORD}]"
        storage = ["kafka.tools.StorageTool", "format", "-t", "c3RyZWFtcS10ZXN0LWJyaw"]
        storage += ["-c", self._properties, "--add-scram", scram]
        subprocess.run([*self._java, *storage], check=True, capture_output=True)

    def _settings(self):
        clients = (
            f"PLAINTEXT://{self.address},SASL_SSL://{self.sasl_address},SSL://{self.mutual_address}"
        )
        login = "org.apache.kafka.common.security"
        return f"""
            process.roles=broker,controller
            node.id=1
            log.dirs={self.folder / "data"}
            listeners={clients},CONTROLLER://{self._controller}
            advertised.listeners={clients}
            controller.listener.names=CONTROLLER
            controller.quorum.voters=1@{self._controller}
            listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL,\\
              CONTROLLER:PLAINTEXT
            ssl.keystore.type=PEM
            ssl.keystore.location={self.folder / "store.pem"}
            ssl.truststore.type=PEM
            ssl.truststore.location={self.certificate}
            listener.name.ssl.ssl.client.auth=required
            sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
            listener.name.sasl_ssl.plain.sasl.jaas.config={login}.plain.PlainLoginModule \\
              required user_{self.USER}="{self.PASSWORD}";
            listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config={login}.scram.ScramLoginModule \\
              required;
            broker.heartbeat.interval.ms=500
            broker.session.timeout.ms=4000
            num.network.threads=1
            num.io.threads=2
            log.retention.ms=-1
            log.cleaner.dedupe.buffer.size=2097152
            log.index.size.max.bytes=1048576
            group.initial.rebalance.delay.ms=0
            offsets.topic.num.partitions=1
            offsets.topic.replication.factor=1
            transaction.state.log.num.partitions=1
            transaction.state.log.replication.factor=1
            transaction.state.log.min.isr=1
        """

    def command(self):
        self._earlier_log = self.log.stat().st_size
        return [*self._java, "kafka.Kafka", self._properties]

    def ready(self):
        return b"Kafka Server started" in self.log.read_bytes()[self._earlier_log :]

    def admin(self):
        from kafka import KafkaAdminClient

        return KafkaAdminClient(bootstrap_servers=self.address)

    def create_topic(self, partitions=1, name=None):
        """Make a topic, by default with a new name, and give the name."""
        name = name or f"topic-{uuid.uuid4().hex[:8]}"
        with self.admin() as admin:
            layout = {"num_partitions": partitions, "replication_factor": 1}
            admin.create_topics({name: layout}, wait_for_metadata=True)
        return name

    def add_partitions(self, name, total):
        with self.admin() as admin:
            admin.create_partitions({name: total})
            wait_until(lambda: len(admin.describe_topics([name])[0]["partitions"]) == total)

    def recreate_topic(self, name):
        with self.admin() as admin:
            admin.delete_topics([name])
            wait_until(lambda: name not in admin.list_topics(), f"{name} to be deleted")
        self.create_topic(name=name)

    def produce(self, topic, messages, **settings):
        """Deliver messages: each a value, or a dict of arguments for `KafkaProducer.send`."""
        from kafka import KafkaProducer

        # A partition that was just made may refuse the first request. With a second in flight,
        # the retry would then be out of order.
        settings = {"linger_ms": 20, "max_in_flight_requests_per_connection": 1, **settings}
        producer = KafkaProducer(bootstrap_servers=self.address, **settings)
        try:
            sent = [
                producer.send(topic, **(each if isinstance(each, dict) else {"value": each}))
                for each in messages
            ]
            producer.flush(PATIENCE)
            for future in sent:
                future.get(PATIENCE)
        finally:
            producer.close(1)

    def read(self, topic):
        """Give all the records that a topic holds now, partition by partition."""
        from kafka import KafkaConsumer, TopicPartition

        with KafkaConsumer(bootstrap_servers=self.address, auto_offset_reset="earliest") as reader:
            partitions = [TopicPartition(topic, n) for n in reader.partitions_for_topic(topic)]
            reader.assign(partitions)
            ends, records = reader.end_offsets(partitions), []

            def read_more():
                for found in reader.poll(200, max_records=100_000).values():
                    records.extend(found)
                return all(reader.position(each) >= end for each, end in ends.items())

            wait_until(read_more, f"the end of {topic}")
        return sorted(records, key=lambda record: (record.partition, record.offset))


def make_certificate(folder):
    """Write a self-signed certificate for 127.0.0.1 and its key, and give both paths."""
    certificate, key = Path(folder, "certificate.pem"), Path(folder, "key.pem")
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = [require_program("openssl"), *request.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


class Prometheus(_Server):
    """A server that holds `history` (OpenMetrics text) and scrapes `targets` (HOST:PORT)."""

    def __init__(self, folder, history=None, targets=(), interval="1s", flags=()):
        super().__init__(folder)
        self._program, self._flags = require_program("prometheus"), flags
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        job = {"job_name": "test", "static_configs": [{"targets": list(targets)}]}
        config = {"global": {"scrape_interval": interval}, "scrape_configs": [job]}
        (self.folder / "prometheus.yml").write_text(json.dumps(config))
        if history is not None:
            (self.folder / "history.txt").write_text(history)
            load = "tsdb create-blocks-from openmetrics --max-block-duration=1000h history.txt data"
            command = [require_program("promtool"), *load.split()]
            subprocess.run(command, cwd=self.folder, check=True, capture_output=True)

    def command(self):
        self._earlier_log = self.log.stat().st_size
        return [
            self._program,
            f"--config.file={self.folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={self.folder / 'data'}",
            "--storage.tsdb.retention.time=100y",
            f"--web.listen-address={self.address}",
            *self._flags,
        ]

    def ready(self):
        return b"Server is ready to receive" in self.log.read_bytes()[self._earlier_log :]

    def query(self, expression):
        """Give the `result` of an instant query."""
        url = f"http://{self.address}/api/v1/query?query={urllib.parse.quote(expression)}"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(url, timeout=PATIENCE) as response:
            return json.load(response)["data"]["result"]
