"""An HTTP service that keeps its work queue within a target, however hard it is pushed.

    python examples/admission_service.py --port 8000

POST /jobs?cost=0.004 queues that many seconds of work and answers 202, or refuses with 503.
GET /status gives the backlog and the controller's decision. The handler never looks at the
backlog: it knows only the share, as a proxy or a producer far from the queue would.
"""

import argparse
import contextlib
import dataclasses
import math
import queue
import socket
import threading
import time
from collections.abc import AsyncIterator

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from streamq import AdmissionController

LIMIT = 1.0  # Seconds of queued work,
PROBABILITY = 0.01  # to be reached for no more than this share of the time.
INTERVAL = 0.2
SAMPLING_STEP = 0.02


class WorkQueue:
    """One worker, and the seconds of work that it has yet to do."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[float, float]] = queue.SimpleQueue()
        self.accepted = self.done = 0.0  # Each is written by one thread only.

    @property
    def backlog(self) -> float:
        done = self.done
        return self.accepted - done

    def put(self, cost: float) -> None:
        self.accepted += cost
        self._jobs.put((time.monotonic(), cost))

    def work(self) -> None:
        """Stand in for real work by sleeping, to a schedule so that late wake-ups do not add up."""
        free_at = 0.0
        while True:
            queued_at, cost = self._jobs.get()
            free_at = max(free_at, queued_at) + cost
            time.sleep(max(free_at - time.monotonic(), 0))
            self.done += cost


class Service:
    def __init__(self, controlled: bool) -> None:
        self.controlled = controlled
        self.queue = WorkQueue()
        self.controller = AdmissionController(LIMIT, PROBABILITY, drain_rate=1, interval=INTERVAL)
        self.samples = self.samples_over = 0

    def watch(self) -> None:
        while True:
            backlog = self.queue.backlog
            self.controller.update(backlog, time.monotonic())
            self.samples += 1
            self.samples_over += backlog >= LIMIT
            time.sleep(SAMPLING_STEP)

    async def submit(self, request: Request) -> Response:
        try:
            cost = float(request.query_params.get("cost", ""))
        except ValueError:
            cost = math.nan
        if not 0 < cost <= LIMIT:
            return Response(f"cost must be seconds, above 0 and at most {LIMIT}\n", 400)
        if self.controlled and not self.controller.admit():
            return Response(status_code=503, headers={"Retry-After": "1"})
        self.queue.put(cost)
        return Response(status_code=202)

    async def status(self, request: Request) -> Response:
        seen = {"samples": self.samples, "samples_over": self.samples_over}
        work = {"backlog": self.queue.backlog, "work_done": self.queue.done}
        return JSONResponse(seen | work | dataclasses.asdict(self.controller.decision))

    @contextlib.asynccontextmanager
    async def lifespan(self, app: Starlette) -> AsyncIterator[None]:
        for task in (self.queue.work, self.watch):
            threading.Thread(target=task, daemon=True).start()
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description="A work queue behind admission control.")
    parser.add_argument("--port", type=int, default=8000, help="0 picks a free one")
    parser.add_argument("--no-control", action="store_true", help="admit everything, to compare")
    options = parser.parse_args()
    service = Service(controlled=not options.no_control)
    routes = [Route("/jobs", service.submit, methods=["POST"]), Route("/status", service.status)]
    app = Starlette(routes=routes, lifespan=service.lifespan)
    try:
        listener = socket.create_server(("127.0.0.1", options.port))
    except (OSError, OverflowError) as error:
        parser.exit(1, f"Cannot listen on port {options.port}: {error}\n")
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(f"Listening on port {listener.getsockname()[1]}", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])


if __name__ == "__main__":
    main()
