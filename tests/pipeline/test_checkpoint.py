from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from streamq.errors import StateError, StreamqError
from streamq.pipeline import Job, Runner, checkpoint
from tests.pipeline.feeding import Kept, Script, Table, backlog, close_to

JOB = Job(limit=20, drain_rates=[1], grace=2)


def source(count=3000, size=100):
    times, levels = backlog()
    levels = np.where(np.arange(3000) % 500 == 7, -1, levels)
    return Table(times[:count], levels[:count], np.resize(["a", "b"], count), size)


@pytest.fixture
def saved(tmp_path):
    Runner(JOB, source(1001), state=tmp_path / "state").run()
    return tmp_path / "state"


def refused(path, match, job=JOB, table=None):
    before = path.read_bytes()
    with pytest.raises(StateError, match=match):
        Runner(job, table or source(), state=path).run()
    assert path.read_bytes() == before


def test_a_resumed_run_ends_as_an_undisturbed_one(saved):
    resumed, whole = Runner(JOB, source(), state=saved), Runner(JOB, source())
    finals = whole.run()
    assert resumed.run() == close_to(finals)
    assert resumed.health() | {"checkpoint_age": None} == whole.health()
    assert Runner(JOB, source(), state=saved).run() == close_to(finals)


def test_a_dead_sink_loses_no_record(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint.Checkpoint, "due", True)
    job, kept, expected = replace(JOB, every=200), Kept(), Kept()

    class Dying(Kept):
        def write(self, records):
            if len(kept) > 10:
                raise StreamqError("the sink is dead")
            kept.write(records)

    with pytest.raises(StreamqError, match="dead"):
        Runner(job, source(), sinks=[Dying()], state=tmp_path / "state").run()
    Runner(job, source(), sinks=[kept], state=tmp_path / "state").run()
    Runner(job, source(), sinks=[expected], state=tmp_path / "other").run()
    assert kept == close_to(expected)


def test_other_questions_may_be_asked_of_saved_state(saved):
    job = replace(JOB, limit=50, probability=1e-5, every=1000)
    assert Runner(job, source(), state=saved).run() == close_to(Runner(job, source()).run())


@pytest.mark.parametrize(
    ("job", "match"),
    [
        (replace(JOB, window=600), "--window unset, and now that is 600"),
        (replace(JOB, drain_rates=[2.5]), "--drain-rate 1, and now that is 2.5"),
        (replace(JOB, kind="arrivals"), "levels, and now that is arrivals"),
        (Job("service"), "the command buffer, and now that is service"),
    ],
)
def test_other_settings_are_refused_by_name(saved, job, match):
    refused(saved, match, job)


def test_a_position_in_another_source_is_refused(saved):
    table = source()
    table.identity = "kafka:orders"
    refused(saved, "not in kafka:orders", table=table)


def test_damage_anywhere_is_refused(saved):
    whole = saved.read_bytes()
    for place in [*range(40), *range(40, len(whole), len(whole) // 25), len(whole) - 1]:
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        refused(saved, "damaged|not streamq state")
        saved.write_bytes(whole[:place])
        refused(saved, "damaged")
    saved.write_bytes(whole + b"x")
    refused(saved, "damaged")


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(checkpoint, "_VERSION", 99)
        Runner(JOB, source(10), state=tmp_path / "state").run()
    refused(tmp_path / "state", "version 99.*upgrade")


def test_state_in_use_is_refused_by_any_name(tmp_path):
    path, link = tmp_path / "state", tmp_path / "link"
    link.symlink_to(path)

    def intrude():
        with pytest.raises(StateError, match="another process is using it"):
            Runner(Job(), Script(), state=link).run()
        return True

    Runner(Job(), Script(intrude), state=path).run()
    assert Runner(Job(), Script(), state=link).run()[0]["samples"] == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_leaves_the_last_checkpoint_whole(saved):
    before = saved.read_bytes()
    saved.with_name("state.tmp").symlink_to("/dev/full")
    with pytest.raises(StreamqError, match="No space left"):
        Runner(JOB, source(), state=saved).run()
    assert saved.read_bytes() == before
    assert Runner(JOB, source(), state=saved).run() == close_to(Runner(JOB, source()).run())


@pytest.mark.parametrize(("name", "cause"), [("absent/state", "No such file"), (".", "not a file")])
def test_an_unusable_path_is_refused_before_any_reading(tmp_path, name, cause):
    with pytest.raises(StreamqError, match=cause):
        Runner(JOB, Script(pytest.fail), state=tmp_path / name).run()
