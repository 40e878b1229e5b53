"""Install the last commit as a user would, in new environments, and use it there.

This takes minutes and needs a package index, so `make package-check` runs it and `make test` does
not. PYTHONS lists the interpreters. The first is also given the lowest versions that we declare.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import urllib.request
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.servers import PATIENCE, free_port, require_program, wait_until

ROOT = Path(__file__).resolve().parents[2]
PYTHONS = os.environ.get("PYTHONS", "").split() or [sys.executable]
CASES = [(origin, python) for origin in ("wheel", "git") for python in PYTHONS]
REPLAY = ["buffer", "tbf_backlog.csv.gz", "--drain-rate", "125kB/s", "--limit", "30kB"]
# Quick tests that between them call every dependency.
AT_LOWEST = [
    *("tests/cli", "tests/formats", "tests/pipeline/test_file_sinks.py"),
    "tests/project/test_saved_state.py",
    *("tests/web/test_metrics.py", "tests/web/test_notebook.py", "tests/web/test_server.py"),
]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def uv(*arguments):
    """uv installs in seconds what takes pip minutes, and can choose the lowest versions."""
    settings = {"UV_NATIVE_TLS": "1", "UV_PYTHON_DOWNLOADS": "never"}
    return run(sys.executable, "-m", "uv", *arguments, env=settings | os.environ)


class Installation:
    def __init__(self, folder, python, *requirements):
        self.venv, self.work = folder / "venv", folder / "work"
        self.python = self.venv / "bin" / "python"
        uv("venv", "--no-project", "--python", python, self.venv)
        uv("pip", "install", "--python", self.python, *requirements)
        self.work.mkdir()
        shutil.copy(ROOT / "examples" / "tbf_backlog.csv.gz", self.work)
        self.command = [self.venv / "bin" / "streamq"]
        self.options = {"cwd": self.work, "env": {"PATH": os.defpath, "HOME": str(self.venv)}}

    def streamq(self, *arguments):
        return run(*self.command, *arguments, **self.options)

    def final(self, *arguments):
        return json.loads(self.streamq(*arguments, "--json").splitlines()[-1])


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    run("git", "clone", ROOT, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(checkout):
    """Built from the sdist, so that it lacks whatever the sdist does."""
    run(sys.executable, "-m", "build", checkout)
    return next(checkout.glob("dist/*.whl"))


@pytest.fixture(scope="module", params=[*CASES, ("lowest", PYTHONS[0])], ids="-".join)
def installed(request, tmp_path_factory, checkout, wheel):
    origin, python = request.param
    requirements = {
        "wheel": [wheel],
        "git": [f"git+{checkout.as_uri()}"],
        "lowest": lowest(checkout, wheel),
    }
    folder = tmp_path_factory.mktemp(origin)
    yield Installation(folder, python, *requirements[origin])
    shutil.rmtree(folder)


def lowest(checkout, wheel):
    return ["--resolution", "lowest-direct", "-r", checkout / "pyproject.toml", wheel]


def test_the_archives_hold_every_file(checkout, wheel):
    tracked = run("git", "ls-files", cwd=checkout).splitlines()
    expected = {name for name in tracked if name.startswith("streamq/")}
    expected |= {f"streamq/{name}" for name in tracked if name.startswith("adapters/")}
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name for name in names if ".dist-info/" not in name} == expected
    assert any(name.endswith("/LICENSE") for name in names)
    with tarfile.open(next(checkout.glob("dist/*.tar.gz"))) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    assert {name for name in tracked if not name.startswith(".")} - names == set()


def test_replay_and_report(installed):
    record = installed.final(*REPLAY, "--report", "report.html")
    assert record["load"]["value"] == pytest.approx(0.715, abs=0.05)
    assert "Plotly.react" in (installed.work / "report.html").read_text()


def test_serve(installed):
    port = free_port()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(route):
        assert server.poll() is None
        try:
            with direct.open(f"http://127.0.0.1:{port}{route}", timeout=PATIENCE) as response:
                return response.read().decode()
        except OSError:
            return ""

    command = [*installed.command, *REPLAY, "--serve", str(port)]
    with subprocess.Popen(command, **installed.options) as server:
        try:
            wait_until(lambda: '"final":true' in get("/api/records"), "the final record")
            wait_until(lambda: "streamq_load_ratio" in get("/metrics"), "the metrics")
            assert "live.js" in get("/")
            assert get("/ui/assets/live.js")
            assert json.loads(get("/ui/panel?key=default"))
        finally:
            server.terminate()
    assert server.returncode == 0


def test_kafka_source(installed, kafka):
    topic = kafka.create_topic()
    rows = [json.dumps({"time": t, "level": t % 7}).encode() for t in range(500)]
    kafka.produce(topic, rows, compression_type="zstd")
    record = installed.final("buffer", f"kafka://{kafka.address}/{topic}?end=latest")
    assert (record["samples"], record["max"]) == (500, 6)


@contextmanager
def read_only(root):
    folders = [root, *(path for path in root.rglob("*") if path.is_dir() and not path.is_symlink())]
    try:
        for folder in folders:
            folder.chmod(0o555)
        yield
    finally:
        for folder in folders:
            folder.chmod(0o755)


def test_a_read_only_install_with_a_read_only_home(tmp_path, wheel):
    installed = Installation(tmp_path, PYTHONS[0], wheel)
    if os.geteuid() == 0:  # Root writes anywhere unless it gives that right up.
        installed.command[:0] = [require_program("setpriv"), "--bounding-set=-dac_override"]
    with read_only(installed.venv):
        assert installed.final(*REPLAY)["load"]["value"] == pytest.approx(0.715, abs=0.05)
    assert list(installed.venv.rglob("*.nbi")) == []


def test_quick_tests_pass_at_the_lowest_versions(tmp_path, checkout, wheel):
    installed = Installation(tmp_path, PYTHONS[0], *lowest(checkout, wheel))
    uv("pip", "install", "--python", installed.python, "pytest", "hypothesis", "playwright")
    for name in ("tests", "examples", "docs", "benchmarks"):
        shutil.copytree(checkout / name, installed.work / name)
    options = ["-q", "--import-mode=importlib"]
    run(installed.python, "-m", "pytest", *options, *AT_LOWEST, cwd=installed.work)
    doctests = "import doctest, streamq.stats as stats; assert not doctest.testmod(stats).failed"
    run(installed.python, "-c", doctests, cwd=installed.work)
