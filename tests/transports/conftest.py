import pytest

from tests.transports.command import QUESTIONS, Command, Trace


@pytest.fixture(scope="session")
def trace():
    return Trace()


@pytest.fixture(scope="session")
def replayed(trace, tmp_path_factory):
    """The final records of an undisturbed replay of the trace."""
    folder = tmp_path_factory.mktemp("replay")
    (folder / "trace.jsonl").write_bytes(trace.data)
    with Command(folder, "buffer", "trace.jsonl", *QUESTIONS) as command:
        finals = command.finals()
    assert (command.total(), command.total("skipped")) == (trace.samples, trace.skipped)
    assert finals["mail"]["load"]["value"] == pytest.approx(0.8, abs=0.1)
    assert finals["mail"]["overflow_probability"]["value"] > 0
    return finals
