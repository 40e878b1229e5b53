"""Run a job for a command: in this process or on Spark, until it ends or a signal comes."""

from __future__ import annotations

import sys
import threading
from contextlib import closing
from typing import Any

from ..errors import StreamqError, UsageError
from ..pipeline.job import Job
from ..pipeline.protocols import ReadOptions, Sink, Source
from .messages import say
from .options import Reading, Running, one_source
from .printing import Printer
from .signals import Signals


def execute(
    job: Job,
    source: str | list[str] | Source,
    reading: Reading,
    running: Running,
    *,
    brief: bool = False,
    **columns: Any,
) -> None:
    """Run the job, with its records on standard output. `columns` are further `ReadOptions`.

    With `brief`, the admission decisions of a replay are summed up for people, and not listed.
    """
    if isinstance(source, list):
        source = one_source(source)
    options = reading.options(job.kind, follow=running.follow, **columns)
    try:
        with Signals() as signals:
            if running.spark is None:
                _run_here(job, source, options, running, signals, brief)
            else:
                _run_on_spark(job, source, options, running, signals)
    except BrokenPipeError:
        if running.to or running.report or running.state or running.serve:
            raise StreamqError("standard output was closed before the run had ended") from None


def _run_here(
    job: Job,
    source: str | Source,
    options: ReadOptions,
    running: Running,
    signals: Signals,
    brief: bool,
) -> None:
    from ..pipeline.runner import Runner, interrupt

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
    if brief:
        # Asked afresh each time, since a pipe may turn out to be live.
        printer.sums_up = lambda: not runner.settings["live"]
    if sys.stderr.isatty():
        from .screen import Screen

        printer.screen = Screen(runner, running.json)
    signals.connect(runner.stop, lambda: interrupt(runner))
    runner.run(keep_serving=True)
    health = runner.health()
    if evicted := health["evicted"]:
        say(f"keys dropped to stay within --max-keys: {evicted:,}")
    if (skipped := health["skipped"]) and not health["used"] and not runner.settings["live"]:
        raise StreamqError(f"no row could be used: {skipped:,} skipped")
    if skipped:
        late = f" ({health['late']:,} late)" if health["late"] else ""
        say(f"in all, {health['used']:,} used and {skipped:,} skipped{late}")


def _run_on_spark(
    job: Job, source: str | Source, options: ReadOptions, running: Running, signals: Signals
) -> None:
    from ..pipeline import plugins

    for name in ("serve", "report"):
        if getattr(running, name) is not None:
            raise UsageError(f"--{name} cannot be used with --spark")
    stop = threading.Event()
    output: Sink = Printer(running.json)
    signals.connect(stop.set)
    with closing(output):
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
