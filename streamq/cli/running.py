"""Run a job for a command: in this process or on Spark, until it ends or a signal comes."""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from ..errors import StreamqError, UsageError
from ..pipeline.job import Job
from ..pipeline.protocols import ReadOptions, Sink, Source
from .messages import say
from .options import Reading, Running
from .printing import Printer

# A second signal this soon after the first is the same one, sent to a whole process group too.
_ECHO_SECONDS = 1.0


def execute(
    job: Job, source: str | list[str] | Source, reading: Reading, running: Running, **columns: Any
) -> None:
    """Run the job, with its records on standard output. `columns` are further `ReadOptions`."""
    if isinstance(source, list):
        if len(source) > 1 and any("://" in each or each == "-" for each in source):
            raise UsageError("give one SOURCE, or several files")
        source = "\n".join(source)
    options = reading.options(job.kind, follow=running.follow, **columns)
    try:
        if running.spark is None:
            _run_here(job, source, options, running)
        else:
            _run_on_spark(job, source, options, running)
    except BrokenPipeError:
        if running.to or running.report or running.state or running.serve:
            raise StreamqError("standard output was closed before the run had ended") from None


def _run_here(job: Job, source: str | Source, options: ReadOptions, running: Running) -> None:
    from ..pipeline.runner import DRAIN_SECONDS, Runner, interrupt

    printer = Printer(running.json)
    runner = Runner(
        job,
        source,
        options=options,
        sinks=[printer, *(running.to or ())],
        state=running.state,
        report=running.report,
        serve=running.serve,
    )
    if sys.stderr.isatty():
        from .screen import Screen

        printer.screen = Screen(runner, running.json)
    with _on_signals(runner.stop, lambda: interrupt(runner), DRAIN_SECONDS + 1):
        runner.run(keep_serving=True)
    health = runner.health()
    if evicted := health["evicted"]:
        say(f"keys dropped to stay within --max-keys: {evicted:,}")
    if (skipped := health["skipped"]) and not health["used"] and not runner.settings["live"]:
        raise StreamqError(f"no row could be used: {skipped:,} skipped")
    if skipped:
        late = f" ({health['late']:,} late)" if health["late"] else ""
        say(f"in all, {health['used']:,} used and {skipped:,} skipped{late}")


def _run_on_spark(job: Job, source: str | Source, options: ReadOptions, running: Running) -> None:
    from ..pipeline import plugins

    for name in ("serve", "report"):
        if getattr(running, name) is not None:
            raise UsageError(f"--{name} cannot be used with --spark")
    stop = threading.Event()
    output: Sink = Printer(running.json)
    with closing(output), _on_signals(stop.set):
        plugins.load("engines", "spark")(
            job,
            source,
            options,
            master=running.spark,
            state=running.state,
            to=running.to or (),
            output=output,
            stop=stop,
        )


@contextmanager
def _on_signals(
    stop: Callable[[], None], nudge: Callable[[], None] | None = None, patience: float = 0.0
) -> Iterator[None]:
    """Call `stop` on SIGINT or SIGTERM, and `nudge` after `patience` seconds if still running.

    A further signal gives up at once, which leaves the last checkpoint as it was.
    """
    first: list[float] = []
    previous: dict[int, Any] = {}

    def handle(*_: object) -> None:
        if first:
            if time.monotonic() - first[0] > _ECHO_SECONDS:
                if nudge:
                    nudge()
                raise StreamqError("interrupted again, so the last records were not written")
            return
        first.append(time.monotonic())
        stop()
        if nudge:
            previous[signal.SIGALRM] = signal.signal(signal.SIGALRM, lambda *_: nudge())
            signal.setitimer(signal.ITIMER_REAL, patience, patience)

    with suppress(ValueError):  # Only the main thread may handle signals.
        for number in (signal.SIGINT, signal.SIGTERM):
            previous[number] = signal.signal(number, handle)
    try:
        yield
    finally:
        if signal.SIGALRM in previous:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in previous.items():
            signal.signal(number, handler)
