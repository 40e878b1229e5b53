"""Spark's failures, which come wrapped in stack traces of two languages, as one line each."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JError, Py4JJavaError
from pyspark.errors import PySparkException

from streamq import errors
from streamq.errors import StreamqError

_OURS = re.compile(r"streamq\.errors\.(StreamqError|UsageError|StateError): (.+)")
_CAUSE = re.compile(
    r"(?m)^(?:Caused by: |Exception in thread \S+ |: )?[\w.$]+(?:Error|Exception): (.+)"
)
_DEBUG = "(STREAMQ_DEBUG=1 shows Spark's log)"


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except (PySparkException, Py4JJavaError) as error:
        raise _explain(str(error)) from error
    except (Py4JError, ConnectionError) as error:
        raise StreamqError(f"Spark's Java process has ended {_DEBUG}") from error


def start_failure(error: Exception, log: str) -> StreamqError:
    if missing := re.search(
        r"(?:unresolved dependency|download failed): ([^\s!\]]+?):?[\s!\]]", log
    ):
        return StreamqError(
            f"Spark could not fetch {re.sub('[#;]', ':', missing[1])} from Maven; "
            "to use jars of your own, set spark.jars in spark-defaults.conf"
        )
    causes = _CAUSE.findall(str(error)) or _CAUSE.findall(log) or log.strip().splitlines()
    return StreamqError(f"Spark did not start: {(causes or [error])[-1]} {_DEBUG}")


def _explain(text: str) -> StreamqError:
    if ours := _OURS.search(text):
        error: StreamqError = getattr(errors, ours[1])(ours[2])
        return error
    if missing := re.search(r"No module named '(\w+)", text):
        return StreamqError(
            f"the executors' Python lacks {missing[1]}: pip install 'streamq[spark]' on every "
            "node, and point PYSPARK_PYTHON at that Python"
        )
    causes = _CAUSE.findall(text) or text.strip().splitlines()[:1] or ["no reason was given"]
    return StreamqError(f"Spark failed: {causes[-1]} {_DEBUG}")
