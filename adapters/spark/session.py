"""The command's Spark session: quiet, on loopback when local, and gone when the command is."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkRuntimeError
from pyspark.find_spark_home import _find_spark_home
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from streamq.errors import StreamqError

from .failures import explained, start_failure

_DEFAULTS = {
    "spark.app.name": "streamq",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    # Spark gives each core a worker of its own.
    "spark.executorEnv.POLARS_MAX_THREADS": "1",
    "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
    # The Kafka source takes these secrets as options, which plans would otherwise show.
    "spark.sql.redaction.options.regex": "(?i)url|jaas|keystore",
}
# Spark's 200 suit a cluster. On one machine each costs a task, and a file in every checkpoint.
_PARTITIONS, _PARTITIONS_A_CORE = "spark.sql.shuffle.partitions", 2
# Any of these means that the user provides the jars.
_OWN_JARS = (
    "--jars",
    "--packages",
    "spark.jars ",
    "spark.jars=",
    "spark.jars.packages",
    "ClassPath",
)
_EXIT_SECONDS = 20


@contextmanager
def session(
    master: str, settings: Mapping[str, str] = {}, kafka: bool = False
) -> Iterator[SparkSession]:
    """Start Spark, unless this process has a session. The user's own settings prevail."""
    if (active := _running()) is not None:
        with explained():
            yield active
        return
    given = _user_settings()
    wanted = {**_DEFAULTS, **settings, **(_connector(given) if kafka else {})}
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_SCALA_VERSION", _build()[0])
        wanted[_PARTITIONS] = str(_PARTITIONS_A_CORE * _cores(master))
    wanted = {name: value for name, value in wanted.items() if name not in given}
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile())
        stack.callback(_end_java)
        spark = _start(wanted | {"spark.master": master}, log)
        stack.callback(_stop, spark)
        with explained():
            yield spark


def _running() -> SparkSession | None:
    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        return None


def _start(settings: dict[str, str], log: IO[bytes]) -> SparkSession:
    debugging = bool(os.environ.get("STREAMQ_DEBUG"))
    # Java's output is kept apart from the records. It is also kept from a signal to the process
    # group, since it is needed for the final records. It exits when this process does.
    output = sys.__stderr__ if debugging else log
    apart = {"stdout": output, "stderr": output, "start_new_session": True}
    try:
        if SparkContext._gateway is None:
            conf = SparkConf().setAll(list(settings.items()))
            gateway = launch_gateway(conf, apart)  # type: ignore[no-untyped-call]
            SparkContext._ensure_initialized(gateway=gateway)
        with _own_interrupts():
            spark = SparkSession.Builder().config(map=dict(settings)).getOrCreate()
    except StreamqError:
        raise
    except Exception as error:
        log.seek(0)
        raise start_failure(error, log.read().decode(errors="replace")) from error
    if not debugging and not (_conf_folder() / "log4j2.properties").exists():
        spark.sparkContext.setLogLevel("OFF")
    return spark


@contextmanager
def _own_interrupts() -> Iterator[None]:
    """Put back the handler that a new `SparkContext` replaces."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)


def _stop(spark: SparkSession) -> None:
    # If Java has died, the error that says so is already on its way.
    with suppress(Exception):
        spark.stop()


def _end_java() -> None:
    """Wait for the Java that was started here, which exits once its input is closed."""
    gateway = SparkContext._gateway
    if (java := getattr(gateway, "proc", None)) is None:
        return
    with suppress(Exception):
        gateway.shutdown()  # type: ignore[union-attr]
    SparkContext._gateway = SparkContext._jvm = None
    java.stdin.close()
    try:
        java.wait(_EXIT_SECONDS)
    except subprocess.TimeoutExpired:
        java.kill()


def _conf_folder() -> Path:
    return Path(os.environ.get("SPARK_CONF_DIR") or Path(_find_spark_home(), "conf"))


def _user_settings() -> str:
    """Give the text in which a user may have set Spark's options. Some must precede Java."""
    text = os.environ.get("PYSPARK_SUBMIT_ARGS", "")
    with suppress(OSError):
        defaults = (_conf_folder() / "spark-defaults.conf").read_text(errors="replace")
        text += "\n" + re.sub(r"(?m)^\s*#.*", "", defaults).replace("\t", " ")
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        # Under spark-submit, Java is running already and knows what it was told.
        SparkContext._ensure_initialized()
        text += "".join(f"\n{name}={value}" for name, value in SparkConf().getAll())
    return text


def _build() -> tuple[str, str]:
    """Give the versions of Scala and Spark, which the connector's must match."""
    for jar in Path(_find_spark_home(), "jars").glob("spark-sql_*.jar"):
        scala, _, spark = jar.stem.removeprefix("spark-sql_").partition("-")
        return scala, spark
    raise StreamqError(f"there is no Spark in {_find_spark_home()}: correct or unset SPARK_HOME")


def connector() -> str:
    """Give the Maven coordinates of the Kafka connector for this Spark."""
    return "org.apache.spark:spark-sql-kafka-0-10_{}:{}".format(*_build())


def _connector(given: str) -> dict[str, str]:
    installed = any(Path(_find_spark_home(), "jars").glob("spark-sql-kafka*"))
    if installed or any(word in given for word in _OWN_JARS):
        return {}
    return {"spark.jars.packages": connector()}


def _cores(master: str) -> int:
    numbers = [int(number) for number in re.findall(r"\d+", master)]
    if master.startswith("local-cluster"):
        return numbers[0] * numbers[1]
    return (os.cpu_count() or 1) if "*" in master else next(iter(numbers), 1)
