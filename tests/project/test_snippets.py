"""The manual's code works as typed."""

import ast
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.project import pages
from tests.project.pages import MANUAL, NOT_RUN, ROOT, blocks
from tests.servers import PATIENCE, require_program

INSTALLS = re.compile(r"(?m)(^|[;&|] *|-m |bin/)(make|pip|pipx|uv|git clone)\s")
WITH_CODE = [page for page in MANUAL if any(block.runs for block in blocks(page))]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, tmp_path):
    for block in blocks(page):
        if block.runs and block.language == "sh" and INSTALLS.search(block.code):
            pytest.fail(f"{page.name}:{block.line} installs or builds: put {NOT_RUN} before it")
        if block.runs and re.search("--spark|pyspark", block.code):
            pytest.importorskip("pyspark")
            require_program("java")
    folder, log = tmp_path / "work", tmp_path / "log"
    shutil.copytree(ROOT / "examples", folder / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-u", "-P", pages.__file__, page],
            cwd=folder,
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    with suppress(subprocess.TimeoutExpired):
        process.wait(4 * PATIENCE)
    with suppress(ProcessLookupError):  # Whatever the page left running.
        os.killpg(process.pid, signal.SIGKILL)
    assert process.wait() == 0, log.read_text()[-4000:]


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_blocks_that_are_not_run_at_least_parse(page):
    for block in blocks(page):
        assert block.language not in ("bash", "shell", "py"), "only sh and python blocks are run"
        if block.language == "python":
            ast.parse("\n" * block.line + block.code, page)
        elif block.language == "sh":
            subprocess.run(["bash", "-n", "-c", block.code], check=True)


def test_the_first_failing_block_stops_a_page(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text(
        f"```python\nname = 'a'\n```\n\n{NOT_RUN}\n```sh\ntouch skipped\n```\n\n"
        "```python\nimport os\nos.mkdir(name)\n```\n\n```sh\nfalse | cat\ntouch late\n```\n"
    )
    monkeypatch.chdir(tmp_path)
    with pytest.raises(subprocess.CalledProcessError):
        pages.run(page)
    assert {path.name for path in tmp_path.iterdir()} == {"a", "page.md"}


def test_every_example_is_used_by_a_test_or_a_page():
    code = [path.read_text("utf-8") for path in ROOT.glob("tests/**/*.py")]
    code += [block.code for page in MANUAL for block in blocks(page) if block.runs]
    examples = {path.name for path in ROOT.glob("examples/[!_.]*")}
    assert {name for name in examples if not any(name in text for text in code)} == set()
