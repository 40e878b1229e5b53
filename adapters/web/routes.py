"""What the server answers. Routes under ``/ui/`` serve the page alone, and may change."""

import time
from collections.abc import Awaitable, Callable
from typing import Any

from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamq.pipeline.protocols import Run

from . import metrics, pages
from .access import HOSTS_VARIABLE, TOKEN_VARIABLE, Access
from .board import Board, Latest
from .pacing import Gate, Pacer
from .table import Table

_SCRIPTS = (*pages.SCRIPTS, "live.js")
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-store"),
]
# Shares of one core, a tenth in all with the three that take the small one.
_PANEL_SHARE, _SCRAPE_SHARE, _SMALL_SHARE = 0.04, 0.03, 0.01
# However much an answer costs, it is made again after this many seconds.
_OLDEST_PAGE, _OLDEST_EXPORT = 10.0, 60.0
# A probe or an admission loop must never wait behind other readers.
_PROMPT = "/healthz", "/api/admission"
_DECISION = "key", "time", "fraction", "status", "reason"


class _Site:
    def __init__(self, board: Board, run: Run) -> None:
        self._board, self._run = board, run
        # Apart, so that a page that waits for a monitor never holds up a scrape or the table.
        self._panels = Pacer(_PANEL_SHARE, _OLDEST_PAGE)
        self._tables = Pacer(_SMALL_SHARE, _OLDEST_PAGE)
        self._scrapes = Pacer(_SCRAPE_SHARE, _OLDEST_EXPORT)
        self._records = Pacer(_SMALL_SHARE, _OLDEST_EXPORT)

    async def page(self, request: Request) -> Response:
        values = pages.masthead(self._run.settings) | {"style": pages.STYLE, "scripts": _SCRIPTS}
        return HTMLResponse(pages.render("dashboard.html", **values))

    async def asset(self, request: Request) -> Response:
        name = request.path_params["name"]
        if name not in (pages.STYLE, *_SCRIPTS):
            raise HTTPException(404)
        kind = "text/css" if name == pages.STYLE else "text/javascript"
        return Response(pages.asset(name), media_type=kind)

    async def table(self, request: Request) -> Response:
        query, board = request.query_params, self._board
        start = query.get("start", "0")
        if not (start.isascii() and start.isdigit() and len(start) < 10):
            raise HTTPException(400, "start must be a whole number")
        table = await self._tables.get("table", board.version, lambda: Table(board.queues()))
        shown = table.overview() | table.page(
            query.get("search", ""), query.get("standing", ""), int(start)
        )
        shown["footer"] = pages.footer(self._run)
        shown["pulse"] = table.pulse
        if not table.ranked:
            shown["waiting"] = pages.waiting(self._run, live=True)
        return _json(shown)

    async def panel(self, request: Request) -> Response:
        name, board = request.query_params.get("key", ""), self._board

        def make() -> bytes:
            queue = board.queue(name)
            return pages.to_json(queue and pages.panel(queue, board, self._run))

        body = await self._panels.get(name, board.version, make)
        return Response(body, media_type="application/json")

    async def records(self, request: Request) -> Response:
        if "key" in request.query_params:
            return _json({"records": [self._queue(request.query_params["key"]).record]})

        def make() -> bytes:
            # One call for all would hold the interpreter's lock throughout.
            each = (pages.to_json(queue.record) for queue, _ in Table(self._board.queues()).ranked)
            return b'{"records":[%b]}' % b",".join(each)

        body = await self._records.get("records", self._board.version, make)
        return Response(body, media_type="application/json")

    async def admission(self, request: Request) -> Response:
        if self._run.settings.get("command") != "admit":
            raise HTTPException(404, "only `streamq admit` decides an admission share")
        if "key" in request.query_params:
            queue = self._queue(request.query_params["key"])
        elif len(queues := self._board.queues()) == 1:
            queue = queues[0]
        elif queues:
            raise HTTPException(400, "there are several queues: name one with ?key=")
        else:
            raise HTTPException(503, "there is no decision yet")
        return _json({field: queue.record.get(field) for field in _DECISION})

    async def metrics(self, request: Request) -> Response:
        board, now = self._board, time.monotonic()
        # Stale queues leave with time alone, so each minute counts as a new version.
        version = board.version + int(now / 60)
        queues = await self._scrapes.get(
            "metrics", version, lambda: metrics.queue_metrics(board.queues(), now)
        )
        body = metrics.health_metrics(self._run.health()) + queues
        return Response(body, media_type=metrics.CONTENT_TYPE)

    async def health(self, request: Request) -> Response:
        return _json({"status": "ok"})

    def _queue(self, name: str) -> Latest:
        queue = self._board.queue(name)
        if queue is None:
            raise HTTPException(404, "no queue has that key")
        return queue


def application(board: Board, run: Run, access: Access) -> ASGIApp:
    site = _Site(board, run)
    handlers: dict[str, Callable[[Request], Awaitable[Response]]] = {
        "/": site.page,
        "/api/records": site.records,
        "/api/admission": site.admission,
        "/healthz": site.health,
        "/metrics": site.metrics,
        "/ui/table": site.table,
        "/ui/panel": site.panel,
        "/ui/assets/{name}": site.asset,
    }
    routes = [Route(path, handler) for path, handler in handlers.items()]
    return _guarded(Starlette(routes=routes, exception_handlers={HTTPException: _error}), access)


def _guarded(app: ASGIApp, access: Access) -> ASGIApp:
    gate = Gate(_SMALL_SHARE)

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        headers, answer = Headers(scope=scope), app
        if not access.knows(headers.get("host", "")):
            answer = PlainTextResponse(f"Unknown host name: add it to {HOSTS_VARIABLE}.\n", 400)
        elif scope["path"] != "/healthz" and not access.admits(headers.get("authorization", "")):
            text = f"Give {TOKEN_VARIABLE} as a bearer token, or as the password of any user.\n"
            answer = refusal = PlainTextResponse(text, 401)
            for scheme in ("Bearer", "Basic"):
                refusal.headers.append("www-authenticate", f'{scheme} realm="streamq"')
        elif scope["path"] not in _PROMPT:
            await gate.wait()
        await answer(scope, receive, send_with_headers)

    return guard


def _json(value: Any, status: int = 200) -> Response:
    return Response(pages.to_json(value), status, media_type="application/json")


async def _error(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    response = _json({"error": error.detail}, error.status_code)
    response.headers.update(error.headers or {})
    return response
