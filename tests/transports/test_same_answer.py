"""One trace gives one final record, however it reaches the command."""

import json
import random
import signal

from tests.transports.command import QUESTIONS, Command, assert_same


def pieces(data, count):
    cuts = sorted(random.Random(1).sample(range(len(data)), count - 1))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]


def test_by_a_tailed_file(tmp_path, trace, replayed):
    first, *rest = pieces(trace.data, 50)
    (tmp_path / "live.jsonl").write_bytes(first)
    with (
        Command(tmp_path, "buffer", "live.jsonl", "--follow", *QUESTIONS) as command,
        (tmp_path / "live.jsonl").open("ab", buffering=0) as file,
    ):
        command.wait_for_samples(1)
        for piece in rest:
            file.write(piece)
        command.wait_for_samples(trace.samples)
        assert_same(command.stop(), replayed)


def test_by_tcp(tmp_path, trace, replayed):
    with Command(tmp_path, "buffer", "tcp://127.0.0.1:0", *QUESTIONS) as command:
        with command.connect() as client:
            for piece in pieces(trace.data, 500):
                client.sendall(piece)
        command.wait_for_samples(trace.samples)
        assert_same(command.stop(signal.SIGINT), replayed)


def test_by_kafka_and_out_to_kafka(tmp_path, kafka, trace, replayed):
    source, sink = kafka.create_topic(3), kafka.create_topic()
    kafka.produce(source, trace.messages(3))
    url = f"kafka://{kafka.address}"
    arguments = [f"{url}/{source}?end=latest", "--to", f"{url}/{sink}", "--every", "1000"]
    with Command(tmp_path, "buffer", *arguments, *QUESTIONS) as command:
        assert_same(command.finals(), replayed)
    assert len(command.records) > 20
    assert [json.loads(message.value) for message in kafka.read(sink)] == command.records


def test_a_silent_client_goes_stale(tmp_path):
    with Command(tmp_path, "buffer", "tcp://127.0.0.1:0", "--stale-after", "1s") as command:
        with command.connect() as client:
            client.sendall(b"1,1\n2,0\n3,2\n")
            command.wait_for_samples(3)
            command.wait_for(lambda: command.records[-1]["load"]["status"] == "stale")
        assert command.stop()["default"]["samples"] == 3
