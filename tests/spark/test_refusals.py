"""What the command says before Spark starts."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from streamq.cli import main
from tests.servers import free_port
from tests.spark.support import configure, require_spark

WITHOUT_PYSPARK = """
import sys
sys.modules["pyspark"] = None
from streamq.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(autouse=True)
def trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv"):
        Path(name).write_text("time,level\n1,2\n2,3\n")


def failure(capsys, line):
    status = main([*line.split(), *([] if "--spark" in line else ["--spark", "local"])])
    out, err = capsys.readouterr()
    assert not out
    return status, err.splitlines()[-1]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("buffer a.csv --follow", "--follow cannot"),
        ("buffer a.csv --max-keys 5", "--max-keys cannot"),
        ("service a.csv --state folder", "--state cannot"),
        ("buffer a.csv --serve 127.0.0.1:0", "--serve cannot"),
        ("buffer a.csv --report a.html", "--report cannot"),
        ("buffer a.csv b.csv --step 1s", "--step cannot"),
        ("buffer -", "standard input cannot"),
        ("buffer tcp://127.0.0.1:0", "tcp:// cannot"),
        ("buffer kafka-lag://127.0.0.1:1/group", "kafka-lag:// cannot"),
        ("buffer kafka://127.0.0.1:1/topic?hold=2s", "hold= cannot"),
        ("buffer kafka://127.0.0.1:1/topic?end=-1h", "end=TIME cannot"),
        ("buffer kafka://127.0.0.1:1/topic --spark spark://127.0.0.1:1", "needs --state"),
        ("admit a.csv --limit 5 --probability 0.1 --drain-rate 1", "--spark"),
        ("buffer a.csv --spark locale", "--spark takes local[CORES]"),
        ("buffer a.csv --to a.csv", "given twice"),
        ("buffer a.csv --level depth", "depth"),
    ],
)
def test_what_cannot_work_is_refused_by_name(capsys, line, named):
    require_spark()
    status, said = failure(capsys, line)
    assert status == 2
    assert named in said


def test_a_missing_file_broker_or_topic_is_named(capsys, kafka):
    require_spark()
    assert failure(capsys, "buffer c.csv") == (1, "streamq: error: c.csv: no such file")
    nobody = f"buffer kafka://127.0.0.1:{free_port()}/topic?timeout=1s"
    assert "no broker answered" in failure(capsys, nobody)[1]
    assert "does not exist" in failure(capsys, f"buffer kafka://{kafka.address}/absent")[1]


def test_a_state_file_of_one_process_is_left_alone(capsys, kafka):
    require_spark()
    url = f"kafka://{kafka.address}/{kafka.create_topic()}"
    assert "is a folder" in failure(capsys, f"buffer {url} --state b.csv")[1]
    assert Path("b.csv").read_text() == "time,level\n1,2\n2,3\n"


@pytest.mark.parametrize(
    ("script", "cause"),
    [(None, "there is none"), ("echo 'version \"1.8.0\"' >&2", "is Java 8"), ("exit 1", "not run")],
)
def test_without_a_fit_java_the_error_says_what_to_install(capsys, monkeypatch, script, cause):
    require_spark()
    monkeypatch.setenv("JAVA_HOME", str(Path.cwd()))
    if script:
        Path("bin").mkdir()
        Path("bin/java").write_text(f"#!/bin/sh\n{script}\n")
        Path("bin/java").chmod(0o755)
    status, said = failure(capsys, "buffer a.csv")
    assert status == 1
    assert cause in said
    assert "Java 17 or later" in said


def test_without_the_extra_only_spark_fails_and_says_what_to_install():
    command = [sys.executable, "-c", WITHOUT_PYSPARK, "buffer", "a.csv"]
    assert subprocess.run(command, capture_output=True).returncode == 0

    failed = subprocess.run([*command, "--spark", "local"], capture_output=True, text=True)

    assert failed.returncode == 1
    assert failed.stderr == "streamq: error: Spark needs pyspark: pip install 'streamq[spark]'\n"


def test_the_base_install_neither_needs_nor_imports_pyspark():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert not [name for name in project["dependencies"] if "spark" in name]
    script = (
        "import sys, streamq.adapters.spark; from streamq.cli import main\n"
        "assert main(['buffer', 'a.csv']) == 0 and not {'pyspark', 'py4j'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_a_connector_that_cannot_be_fetched_is_named(capsys, monkeypatch, tmp_path, kafka):
    # The only repository is an empty folder.
    Path("ivy.xml").write_text(
        '<ivysettings><settings defaultResolver="none"/><resolvers><ibiblio name="none" '
        f'm2compatible="true" root="{tmp_path.as_uri()}"/></resolvers></ivysettings>'
    )
    settings = {"spark.jars.ivySettings": tmp_path / "ivy.xml", "spark.jars.ivy": tmp_path}
    for name, value in configure(tmp_path, settings=settings).items():
        monkeypatch.setenv(name, value)

    status, said = failure(capsys, f"buffer kafka://{kafka.address}/{kafka.create_topic()}")

    assert status == 1
    assert "could not fetch org.apache.spark:spark-sql-kafka-0-10_2.13:4." in said
