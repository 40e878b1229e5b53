"""The example service and its client, as two processes on loopback."""

import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

import pytest

from examples.admission_client import ask, offer
from examples.admission_service import LIMIT, PROBABILITY

SERVICE = Path(__file__).resolve().parents[2] / "examples" / "admission_service.py"


@pytest.fixture(scope="module")
def port():
    command = [sys.executable, SERVICE, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
        try:
            yield int(service.stdout.readline().split()[-1])
        finally:
            service.kill()


def total(rows, field):
    return sum(row[field] for row in rows)


def test_an_overloaded_service_stays_within_its_target_and_then_reopens(port):
    list(offer(port, [0.5], seconds=2))
    rows = list(offer(port, [2.2], seconds=9))
    last = rows[-1]
    # A busy computer may slow the client, so judge by what it did offer.
    assert total(rows, "offered") > len(rows) + 3 * LIMIT
    assert last["samples_over"] <= PROBABILITY * last["samples"]
    assert 0.7 * len(rows) < total(rows, "admitted") < total(rows, "offered") - 2 * LIMIT
    assert any(row["fraction"] == 1 for row in offer(port, [0.3], seconds=20))


@pytest.mark.parametrize("query", ["", "?cost=nan", "?cost=-1", "?cost=1e9", "?cost=much"])
def test_a_job_with_no_sensible_cost_is_refused(port, query):
    connection = HTTPConnection("127.0.0.1", port, timeout=30)
    status, body = ask(connection, "POST", f"/jobs{query}")
    connection.close()
    assert (status, body[:12]) == (400, b"cost must be")


def test_the_client_prints_a_line_a_second(port):
    client = SERVICE.with_name("admission_client.py")
    command = [sys.executable, client, "--port", str(port), "--loads", "0.3", "--seconds", "2"]
    head, *rows, last = subprocess.check_output(command, text=True).splitlines()
    assert [len(row.split()) for row in rows] == [len(head.split())] * 2
    assert last.startswith("At or above the limit in ")
