"""Records written by hand, for the tests that need exact figures or very many queues."""

import urllib.error
import urllib.request

from tests.servers import PATIENCE

START = 1_790_000_000.0
HOSTILE_KEYS = [
    "</script><img src=x onerror=alert(1)>",
    "say \"hi\" & 'bye' \\n",
    "two\nlines",
    "\x1b[2J\x1b]0;title\x07",
    "=HYPERLINK(1)",
    "<!--<script>",
    "a/../b?key=c#d%20+e",
    "заказы\u202e注文",
    "__proto__",
]


def answer(value, low=None, high=None, status="ok", reason=None):
    ends = {"value": value, "low": low, "high": high}
    return ends | {"status": status, "method": "auto", "reason": reason}


def record(key="orders", risk=1e-6, status="ok", time=START, **fields):
    reason = None if status == "ok" else "A check failed."
    return {
        "key": key,
        "time": time,
        "final": False,
        "samples": 5000,
        "skipped": 0,
        "level": 10.0,
        "limit": 60.0,
        "probability": 1e-4,
        "load": answer(0.8, 0.77, 0.83, status, reason),
        "overflow_probability": answer(risk, risk / 3, min(3 * risk, 1), status, reason),
        "time_to_overflow": answer(5 / risk, 1 / risk, 20 / risk, status, reason),
        "headroom": answer(1.12, 1.05, 1.2, status, reason),
    } | fields


def decision(key="api", fraction=0.62, status="ok"):
    common = {"key": key, "time": START, "final": False, "samples": 10, "skipped": 0}
    why = {"status": status, "reason": "Too much is offered.", "offered_load": 1.5}
    return common | {"level": 5.0, "limit": 60.0, "fraction": fraction} | why


def fleet(count=10_000):
    """Queues whose risk grows with their number, but for a few in other states."""
    states = {7: "overloaded", 8: "stale", 9: "doubtful", 10: "warming_up"}
    return [
        record(f"queue-{n:05}", 10 ** (-12 + 9 * n / count), states.get(n, "ok"))
        for n in range(count)
    ]


class Run:
    def __init__(self, command="buffer", **health):
        self.settings = {"command": command, "source": "tcp://127.0.0.1:9000", "live": True}
        self._health = {"used": 0, "skipped": 0, "lag": None} | health

    def health(self):
        return self._health

    def monitor(self, key):
        return None


def get(url, method="GET", **headers):
    """Give a response's status, text and headers, whatever the status."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = direct.open(
            urllib.request.Request(url, None, headers, method=method), None, PATIENCE
        )
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.read().decode(), response.headers
