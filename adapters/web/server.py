"""The dashboard's server, in a thread beside the runner."""

import logging
import math
import socket
import threading

import uvicorn

from streamq.errors import StreamqError
from streamq.pipeline.protocols import Run

from .access import Access, parse_target
from .board import Board
from .routes import application

_log = logging.getLogger("streamq.web")
# A live run's charts go back about this many windows.
_WINDOWS_SHOWN = 24
_MOST_CONNECTIONS = 256
_SHUTDOWN_SECONDS = 2


class Server(Board):
    """A view that answers HTTP requests at `url` until it is closed."""

    def __init__(self, target: str, run: Run) -> None:
        window = run.settings.get("window") if run.settings.get("live") else None
        super().__init__(_WINDOWS_SHOWN * window if window else math.inf)
        host, port = parse_target(target)
        self._listener = _listen(host, port)
        address, port = self._listener.getsockname()[:2]
        try:
            access = Access.from_environment(host, address)
        except StreamqError:
            self._listener.close()
            raise
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://[{shown}]:{port}/" if ":" in shown else f"http://{shown}:{port}/"
        config = uvicorn.Config(
            application(self, run, access),
            log_config=None,
            log_level="error",
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            limit_concurrency=_MOST_CONNECTIONS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._listener],), name="streamq-web", daemon=True
        )
        self._thread.start()
        _log.info("the dashboard is at %s", self.url)
        if access.warning:
            _log.warning(access.warning)

    def close(self) -> None:
        # Requests that are cut short by the end of the run are not errors.
        logging.getLogger("uvicorn.error").setLevel(logging.CRITICAL)
        self._server.should_exit = True
        self._thread.join(2 * _SHUTDOWN_SECONDS)
        if not self._thread.is_alive():
            self._listener.close()


def _listen(host: str, port: int) -> socket.socket:
    """Bind here and not in the thread, so that a port in use is an error before any row is read."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise StreamqError(f"cannot serve on {host}:{port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
