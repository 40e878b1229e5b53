from contextlib import contextmanager

import pytest

from tests.spark.support import configure


@contextmanager
def _session(folder, kafka):
    environment = configure(folder, kafka)

    from streamq.adapters.spark.session import session
    from streamq.adapters.spark.streaming_run import SETTINGS

    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        with session("local[2]", SETTINGS) as spark:
            yield spark


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    """A session with small Arrow batches. The command uses it too, when run in this process."""
    with _session(tmp_path_factory.mktemp("spark"), kafka=False) as spark:
        yield spark


@pytest.fixture(scope="module")
def spark_with_kafka(tmp_path_factory):
    with _session(tmp_path_factory.mktemp("spark"), kafka=True) as spark:
        yield spark
