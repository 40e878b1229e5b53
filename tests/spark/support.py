"""Spark for tests and benchmarks: small, on loopback, and with its Kafka connector from Maven."""

import json
import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from streamq.cli import main
from streamq.simulate import MG1
from streamq.simulate.network import paper_tandem, simulate_network
from tests.servers import maven_jars, require_program, unavailable

START = 1_790_000_000.0
BUFFER = ["--limit", "12", "--probability", "1e-3", "--drain-rate", "1"]

# Spark has the connector's other dependencies already.
_NEEDED = ("spark-sql-kafka", "spark-token-provider", "kafka-clients", "commons-pool2")
# No optimising compiler, which would cost more than it saves in a short run.
_JAVA_OPTIONS = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1"


def require_spark():
    require_program("java")
    if find_spec("pyspark") is None:
        unavailable("the spark extra is not installed")


def connector_jars():
    """Give the connector's jars, resolving them with Maven the first time."""
    from streamq.adapters.spark.session import connector

    jars = maven_jars("-".join(connector().split(":")[1:]), connector())
    return sorted(jar for jar in jars.iterdir() if jar.name.startswith(_NEEDED))


def configure(folder, kafka=False, settings=()):
    """Write a spark-defaults.conf, as a user would, and give the environment that selects it."""
    require_spark()
    settings = {
        "spark.driver.memory": "768m",
        "spark.executor.memory": "600m",
        "spark.driver.extraJavaOptions": _JAVA_OPTIONS,
        "spark.executor.extraJavaOptions": _JAVA_OPTIONS,
        "spark.sql.shuffle.partitions": 2,
        "spark.sql.warehouse.dir": folder / "warehouse",
        "spark.local.dir": folder,
        # On a busy machine, a slow answer is no failure.
        "spark.network.timeout": "600s",
        "spark.python.authenticate.socketTimeout": "300s",
        **({"spark.jars": ",".join(map(str, connector_jars()))} if kafka else {}),
        **dict(settings),
    }
    text = "".join(f"{name} {value}\n" for name, value in settings.items())
    (folder / "spark-defaults.conf").write_text(text)
    return {
        "SPARK_CONF_DIR": str(folder),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "PYSPARK_PYTHON": sys.executable,
        "PYSPARK_SUBMIT_ARGS": "pyspark-shell",
    }


def samples(keys, count, seed=0):
    """Give (time, key, level) rows of several queues, in time order."""
    queues = {
        f"queue-{n}": MG1(0.5 + 0.4 * n / keys).sample(count, 1.0, seed + n)[0] for n in range(keys)
    }
    return [
        (START + row, key, float(levels[row]))
        for row in range(count)
        for key, levels in queues.items()
    ]


def events(keys, duration, seed=0):
    """Give (time, key, event, node) rows of several tandems, in time order."""
    rows = []
    for n in range(keys):
        trace = simulate_network(paper_tandem("large"), duration, seed + n)
        words = np.where(trace.changes > 0, "arrival", "departure").tolist()
        times, nodes = (START + trace.times).tolist(), trace.nodes.tolist()
        rows += zip(times, [f"chain-{n}"] * len(words), words, nodes, strict=True)
    return sorted(rows)


def keyed(rows, fields=("level",)):
    """Give a Kafka message for each row, with the queue as its key."""
    return [
        {
            "key": key.encode(),
            "value": json.dumps({"time": time, **dict(zip(fields, rest, strict=True))}).encode(),
        }
        for time, key, *rest in rows
    ]


def command(capsys, *arguments):
    """Run the command in this process, and give its records and its standard error."""
    capsys.readouterr()
    status = main([*map(str, arguments), "--json"])
    out, err = capsys.readouterr()
    assert status == 0, err
    return [json.loads(line) for line in out.splitlines()], err


def read_records(path):
    """Give the whole lines of a file that may still be growing."""
    text = path.read_text() if path.exists() else ""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def finals(records):
    return [record for record in records if record["final"]]


def assert_same(found, expected):
    """Compare every field of two sets of records, numbers to 1e-9."""
    found, expected = (
        sorted(records, key=lambda r: (r["key"], r["final"], r["samples"]))
        for records in (found, expected)
    )
    assert [(r["key"], r["samples"]) for r in found] == [(r["key"], r["samples"]) for r in expected]
    for ours, theirs in zip(found, expected, strict=True):
        assert dict(_leaves(ours)) == {path: _nearly(leaf) for path, leaf in _leaves(theirs)}
        assert ours["time"] == theirs["time"]


def _nearly(leaf):
    return pytest.approx(leaf, rel=1e-9, abs=0) if isinstance(leaf, float) else leaf


def _leaves(node, path=""):
    if isinstance(node, dict | list):
        for name, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(item, f"{path}/{name}")
    else:
        yield path, node


def descendants(root):
    """Give the command line of each live process that descends from `root`, by its id."""
    children, commands = {}, {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, parent = (folder / "stat").read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                commands[int(folder.name)] = os.fsdecode((folder / "cmdline").read_bytes())
                children.setdefault(int(parent), []).append(int(folder.name))
    found, waiting = {}, [root]
    while waiting:
        for child in children.get(waiting.pop(), []):
            found[child] = commands[child]
            waiting.append(child)
    return found
