import json
from typing import NamedTuple

import pytest

from streamq.cli import main
from tests.pipeline.feeding import backlog


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        assert self.status == 0, self.err
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def streamq(capsys, monkeypatch):
    """Run the command in this process."""
    monkeypatch.delenv("STREAMQ_DEBUG", raising=False)
    monkeypatch.setenv("COLUMNS", "100")
    return lambda *words: Result(main([str(word) for word in words]), *capsys.readouterr())


@pytest.fixture
def trace(tmp_path):
    """A file of 3,000 samples of a queue at load 0.7 that drains 1 a second."""
    path = tmp_path / "trace.csv"
    path.write_text("time,level\n" + "".join(f"{t},{v}\n" for t, v in zip(*backlog(), strict=True)))
    return path
