from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright
from streamq.adapters.web import open_server

from tests.servers import PATIENCE, require_program
from tests.web.fakes import Run

# Chromium's own traffic is no part of any test: every name but loopback's fails to resolve.
_OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]


@pytest.fixture(autouse=True)
def _clean_environment(monkeypatch):
    monkeypatch.delenv("STREAMQ_SERVE_TOKEN", raising=False)
    monkeypatch.delenv("STREAMQ_SERVE_HOSTS", raising=False)


# Playwright keeps an event loop running in this thread, which other tests must not inherit.
@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE)


@pytest.fixture
def visit(browser):
    """Open a page, and fail afterwards on any console error, dialog or outside request."""
    faults = []

    def open_page(url, width=1280, outage=False, **options):
        context = contexts.enter_context(
            browser.new_context(viewport={"width": width, "height": 800}, **options)
        )
        context.set_default_timeout(1000 * PATIENCE)
        page = context.new_page()

        def on_console(message):
            if message.type in ("error", "warning") and not (outage and "net::" in message.text):
                faults.append(message.text)

        def on_request(request):
            if not request.url.startswith((url.partition("#")[0], "data:")):
                faults.append(request.url)

        page.on("console", on_console)
        page.on("request", on_request)
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(url)
        return page

    with ExitStack() as contexts:
        yield open_page
        assert faults == []


@pytest.fixture
def serve():
    """Start a server on records written by hand."""
    with ExitStack() as servers:

        def start(records=(), run=None):
            server = servers.enter_context(closing(open_server("127.0.0.1:0", run or Run())))
            server.write(records)
            return server

        yield start
