"""The examples run as their pages say."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.transports.command import Command

ROOT = Path(__file__).parents[2]


def test_the_kafka_lag_walk_through(tmp_path, kafka):
    page = (ROOT / "examples/kafka_lag/README.md").read_text()
    page = page.replace("127.0.0.1:9092", kafka.address).replace("\\\n", "")
    workloads = [shlex.split(line) for line in re.findall(r"(?m)^python (examples.*)", page)]
    watcher = shlex.split(re.search(r"(?m)^streamq (.*)", page)[1])
    with Command(tmp_path, *watcher) as command:
        # The first workload lets the queue empty, and the second overloads it.
        for workload, shown in zip(workloads, [_has_emptied, _has_piled_up], strict=True):
            with subprocess.Popen([sys.executable, *workload], cwd=ROOT) as worker:
                try:
                    command.wait_for(lambda shown=shown: shown(command.records))
                    assert worker.poll() is None
                finally:
                    worker.kill()
        assert command.stop()["streamq-example"]["samples"] > 20


def _has_emptied(records):
    return any(record["max"] and record["mean"] < record["max"] for record in records)


def _has_piled_up(records):
    return any((record["level"] or 0) > 20 for record in records)


def test_the_third_party_source(tmp_path):
    example = ROOT / "examples/spool_source"
    assert len((example / "streamq_spool.py").read_text().splitlines()) < 30
    # What pip would write on installing the example.
    project = tomllib.loads((example / "pyproject.toml").read_text())["project"]
    installed = tmp_path / "streamq_spool-1.0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: {project['name']}\n")
    ((group, points),) = project["entry-points"].items()
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
    (installed / "entry_points.txt").write_text("\n".join(lines))

    (tmp_path / "mail").mkdir()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(example), str(tmp_path)])}
    with Command(tmp_path, "buffer", "spool://mail", env=environment) as command:
        command.wait_for_samples(1)
        for name in "abc":
            (tmp_path / "mail" / name).touch()
        command.wait_for(lambda: command.records[-1]["level"] == 3)
        assert command.stop()["mail"]["max"] == 3
