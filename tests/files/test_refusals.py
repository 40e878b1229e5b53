import gzip
import random
import subprocess
import sys
import zipfile

import pytest
from streamq.adapters.files.opening import zstd

from streamq.errors import StreamqError
from tests.formats.support import read_path

MIB = 1 << 20
# The cap is on data, which unlike address space does not depend on how many threads start.
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (900 << 20, 900 << 20))
from streamq.errors import StreamqError
from tests.formats.support import ReadOptions, open_source
for path in sys.argv[1:]:
    try:
        for _ in open_source(path, ReadOptions()).batches(None):
            pass
        print("accepted")
    except StreamqError as error:
        print(error)
"""


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "it is empty"),
        (b"\n \n", "it is empty"),
        (bytes(9999), "NUL bytes"),
        (b"time,level\n", "no row with a number"),
        (random.Random(0).randbytes(9999), "binary file"),
        (b"\x7fELF\x02\x01\x01" + bytes(300), "binary file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel workbook"),
        (b"<!DOCTYPE html>\n<title>401</title>\n", "login or error page"),
        (b"PK\x03\x04 and no more", "cannot be opened"),
    ],
    ids=range(9),
)
def test_what_is_no_trace_gets_one_line(tmp_path, data, message):
    (path := tmp_path / "trace.csv").write_bytes(data)
    with pytest.raises(StreamqError, match=f"^{path}: [^\n]*{message}[^\n]*$"):
        read_path(path)


@pytest.mark.parametrize(
    ("name", "message"), [("q.csv", "no such file"), ("*.csv", "no file matches")]
)
@pytest.mark.parametrize("follow", [False, True])
def test_a_missing_file(tmp_path, name, message, follow):
    with pytest.raises(StreamqError, match=message):
        read_path(tmp_path / name, follow=follow)


def test_a_long_line_among_good_ones_is_skipped(tmp_path):
    (path := tmp_path / "trace.csv").write_bytes(b"1,2\n" + b"7" * 9 * MIB + b"\n3,4\n")
    reading = read_path(path)
    assert (reading.rows, reading.lines, list(reading.faults)) == (
        [(1, 2), (3, 4)],
        [1, 3],
        ["line 2"],
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_huge_input_is_refused_under_a_memory_cap(tmp_path, pytestconfig, monkeypatch):
    def repeated(name, start, piece, pack=gzip.compress):
        """Write members that expand to 4 GiB."""
        (tmp_path / name).write_bytes(pack(start) + pack(piece * (16 * MIB // len(piece))) * 256)

    with (tmp_path / "line").open("wb") as file:
        file.write(b"time,level\n" + b"7" * 2 * MIB)
        file.truncate(1024 * MIB)
    repeated("zeros", b"\0", b"\0")
    repeated("rows", b"time,level\n", b"1790000000,5\n", zstd.compress)
    repeated("blank", b"1,2\n", b"\n")
    repeated("string", b'["', b"a")
    repeated("arrays", b'{"a":[', b"[],")
    with zipfile.ZipFile(tmp_path / "book", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", b" " * 40 * MIB)
    expected = {"line": "longer than the limit", "string": "limit", "arrays": "limit"}
    names = sorted(path.name for path in tmp_path.iterdir())
    for name in ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "2")
    command = [sys.executable, "-c", CAPPED, *(str(tmp_path / name) for name in names)]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=pytestconfig.rootpath, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")
    for name, said in zip(names, done.stdout.splitlines(), strict=True):
        assert expected.get(name, "compression bomb") in said or "compression bomb" in said
