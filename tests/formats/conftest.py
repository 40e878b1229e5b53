import pytest

from tests.formats.support import read_path


@pytest.fixture
def read(tmp_path):
    """A function from a file's contents, and options, to what the file source makes of them."""

    def read(content, **options):
        path = tmp_path / "trace"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, **options)

    return read
