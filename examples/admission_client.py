"""Overload admission_service.py on this computer, and print what becomes of its backlog.

python examples/admission_client.py --port 8000 --loads 0.5 2 3 0.3 --seconds 5
"""

import argparse
import contextlib
import json
import random
import time
from collections.abc import Iterator, Sequence
from http.client import HTTPConnection
from typing import Any

MEAN_COST = 0.02
# A client that falls behind gives up on jobs this many seconds late, and does not send a flood.
PATIENCE = 0.1


def ask(connection: HTTPConnection, method: str, path: str) -> tuple[int, bytes]:
    connection.request(method, path)
    response = connection.getresponse()
    return response.status, response.read()


def offer_one_second(connection: HTTPConnection, load: float, rng: random.Random) -> dict[str, Any]:
    """Send Poisson jobs at a load. Give the work offered and admitted, and the service's status."""
    offered = admitted = 0.0
    due = time.monotonic()
    end = due + 1
    while (due := due + rng.expovariate(load / MEAN_COST)) < end:
        time.sleep(max(due - time.monotonic(), 0))
        if time.monotonic() - due < PATIENCE:
            cost = min(rng.expovariate(1 / MEAN_COST), 1.0)
            offered += cost
            admitted += cost * (ask(connection, "POST", f"/jobs?cost={cost}")[0] == 202)
    time.sleep(max(end - time.monotonic(), 0))
    status = json.loads(ask(connection, "GET", "/status")[1])
    return {"offered": offered, "admitted": admitted, **status}


def offer(port: int, loads: Sequence[float], seconds: int) -> Iterator[dict[str, Any]]:
    """Offer each load in turn for some seconds, and yield a row each second."""
    rng = random.Random(1)
    with contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        for load in loads:
            for _ in range(seconds):
                yield offer_one_second(connection, load, rng)


def main() -> None:
    parser = argparse.ArgumentParser(description="Overload the example service.")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--loads", type=float, nargs="+", default=[0.5, 2, 3, 0.3])
    parser.add_argument("--seconds", type=int, default=5, help="how long each load lasts")
    options = parser.parse_args()
    if options.seconds < 1 or not all(0 < load <= 100 for load in options.loads):
        parser.error("seconds must be at least 1, and loads above 0 and at most 100")
    print("offered  admitted  backlog  share  status")
    try:
        for row in offer(options.port, options.loads, options.seconds):
            work = f"{row['offered']:7.2f}  {row['admitted']:8.2f}  {row['backlog']:7.2f}"
            print(f"{work}  {row['fraction']:5.2f}  {row['status']}", flush=True)
    except OSError as error:
        parser.exit(1, f"Is admission_service.py running on port {options.port}? {error}\n")
    print(f"At or above the limit in {row['samples_over']} of {row['samples']} samples.")


if __name__ == "__main__":
    main()
