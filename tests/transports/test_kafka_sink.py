import json

import pytest
from streamq.adapters.kafka import open_sink

from streamq.errors import StreamqError
from tests.servers import free_port


def test_records_are_json_messages_in_order_keyed_by_queue(kafka):
    topic = kafka.create_topic(3)
    records = [{"key": key, "time": t, "max": None} for t in range(200) for key in ("a", "é\n")]
    sink = open_sink(f"kafka://{kafka.address}/{topic}")
    sink.write(records[:7])
    sink.write(records[7:])
    found = kafka.read(topic)
    sink.close()
    for key in ("a", "é\n"):
        delivered = [json.loads(each.value) for each in found if each.key == key.encode()]
        assert delivered == [record for record in records if record["key"] == key]


def test_a_sink_with_no_broker_is_refused_on_opening():
    with pytest.raises(StreamqError, match=r"cannot write to kafka://.*no broker answered in 1 s"):
        open_sink(f"kafka://127.0.0.1:{free_port()}/out?timeout=1s")
