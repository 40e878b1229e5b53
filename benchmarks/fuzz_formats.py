"""A coverage-guided fuzzer for the readers.

    pip install atheris
    python -m benchmarks.fuzz_formats CORPUS_FOLDER -max_total_time=300

An input's first byte picks the options and its second a place to cut. A file must give sorted,
valid rows or a one-line `StreamqError`; a peer's bytes must never raise. With ``--parsers``,
only the code that does not call polars is run, which is many times as fast.
"""

import json
import logging
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

from streamq.errors import StreamqError
from streamq.pipeline.protocols import ReadOptions

with atheris.instrument_imports(include=["streamq.adapters"]):
    from streamq.adapters.files import open_source
    from streamq.adapters.formats import MessageDecoder, StreamDecoder
    from streamq.adapters.formats.cells import cell_kind
    from streamq.adapters.formats.dialect import sniff
    from streamq.adapters.formats.json_documents import is_document
    from streamq.adapters.formats.json_shapes import Flattener
    from streamq.adapters.formats.text import LineCutter

OPTIONS = [
    ReadOptions(),
    ReadOptions(kind="arrivals"),
    ReadOptions(kind="events"),
    ReadOptions(kind="counters"),
    ReadOptions(step=1.0),
    ReadOptions(timezone="Europe/Berlin", date_order="dmy"),
    ReadOptions(time="1", value="2", decimal=","),
    ReadOptions(key="key", time_unit="ns", encoding="shift_jis"),
]
SEEDS = [
    b"time,key,level\n1,a,2\n2,b,3.5\n3,a,\n4,b,1.2 K\n5,a,7\n6,b,8",
    b'sep=;\r\n"Zeit";"a";"b"\r\n27.10.2024 02:30;1.234,5;null\r\n27.10.2024 02:00;7;"2,5"\r\n',
    b"Thu Mar 14 10:00:00 UTC 2024 depth=5\nThu Mar 14 10:00:01 UTC 2024 depth=6\n",
    b"1710410400\n5\n1710410401\n6\n1710410402\n7\n",
    b"Date\tTime\tlevel\n3/14/24\t1:00 PM\t5\n3/14/24\t1:01 PM\t6\nTime\tlevel\n23:59:59\t1\n",
    b"time,event,node\n2024-03-14T10:00:00.5Z,arrival,0\n2024-03-14T10:00:01.5Z,departure,1\n",
    b"start,end,in,out\n1710410400000,1710410401000,1,2\n45000.12345,45001,3,4\n",
    b'{"time":1,"level":2,"key":"a"}\n{"time":2,"q":{"level":3}}\n[3,4]\n',
    b'{"time":1,"level":2}\n' * 70,
    b'{"data":{"result":[{"metric":{"q":"a"},\n"values":[[1,"2"],[2,"NaN"]]}]}}',
    b'{"MetricDataResults":[{"Label":"a","Timestamps":[1],"Values":[2]}]}',
    b'[{"Datapoints":[{"Timestamp":1,"Sum":2}]},\n{"columns":["time","a"],"values":[[1,2]]}]',
    b'{"time":{"0":1},"level":{"0":2}}\n{"time":[1],"level":[2]}\n',
    b"1710410400\nqdisc tbf 1: root\n Sent 9 bytes 1 pkt\n backlog 2Kb 1p\n",
    b"a:1|g\na:+2|g|#x:y|T1710410400\n",
    '"(PDH-CSV 4.0) (X)(-330)","q"\n"01/02/2024 10:00:00.5","1"\n'.encode("utf-16"),
]


def check(batch) -> None:
    assert np.isfinite(batch.times).all()
    assert (np.isfinite(batch.values) & (batch.values >= 0)).all()
    for column in (batch.values, batch.key_index, batch.departures, batch.nodes, batch.lines):
        assert column is None or len(column) == len(batch.times)
    assert batch.key_index is None or batch.key_index.max(initial=0) < len(batch.keys)
    assert all("\n" not in rejection.reason for rejection in batch.rejections)
    json.dumps([batch.position, list(batch.keys)], allow_nan=False, ensure_ascii=False).encode()


def read(data: bytes, path: Path) -> None:
    if len(data) < 2:
        return
    options, way, body = OPTIONS[data[0] % 8], data[0] // 8 % 4, data[2:]
    pieces = [body[: data[1]], body[data[1] :]]
    if way == 0:
        stream = StreamDecoder(options)
        batches = [batch for piece in pieces for batch in stream.feed(piece, 0.0)]
        batches += stream.finish(0.0)
    elif way == 1:
        values = pieces if data[1] % 2 else body.split(b"\n")
        keys, times = [pieces[0][:2]] * len(values), [0.0] * len(values)
        batches = [MessageDecoder(options).decode(values, keys, times)]
    else:
        path.write_bytes(body)
        try:
            batches = list(open_source(str(path), options).batches(None))
        except StreamqError as error:
            assert "\n" not in str(error)
            return
        times = np.concatenate([batch.times for batch in batches])
        assert (times[1:] >= times[:-1]).all()
    for batch in batches:
        check(batch)


def parse(data: bytes) -> None:
    if len(data) < 2:
        return
    options, body, texts = OPTIONS[data[0] % 8], data[2:], []
    for cut in (0, data[1]):
        cutter = LineCutter(options.encoding)
        chunks = [*cutter.feed(body[:cut]), *cutter.feed(body[cut:]), cutter.finish()]
        texts.append(b"".join(chunks).decode())
    assert options.encoding or texts[0] == texts[1]
    lines = texts[0].split("\n")[:12]
    is_document(body, options.encoding)
    for line in lines:
        cell_kind(line)
    with suppress(StreamqError):
        sniff(lines, options, alone=bool(data[0] & 8))
    with suppress(ValueError, RecursionError):
        list(Flattener().records(json.loads(texts[0])))


def main() -> None:
    logging.disable()
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(SEEDS):
        for first in (0, 8, 16, 17 + number % 7):
            (corpus / f"seed-{number}-{first}").write_bytes(bytes([first, 20]) + seed)
    with tempfile.TemporaryDirectory() as folder:
        target = (
            parse if "--parsers" in sys.argv else lambda data: read(data, Path(folder, "trace"))
        )
        atheris.Setup(sys.argv, target)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
