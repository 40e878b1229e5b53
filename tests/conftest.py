from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

from tests.servers import Kafka, Prometheus

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def traces():
    """The folder of public recordings, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "traces"
    if not folder.is_dir():
        pytest.skip("the public recordings are not in ../shared/traces")
    return folder


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """A real broker, shared by all tests. One that stops it must start it again."""
    with Kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def start_prometheus(tmp_path_factory):
    """A function from `Prometheus`'s options to a real server, which ends with the session."""
    with ExitStack() as servers:
        yield lambda **options: servers.enter_context(
            Prometheus(tmp_path_factory.mktemp("prometheus"), **options)
        )
