"""The list of commands, and the one place where a failure becomes a line and an exit status."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from ..errors import StreamqError, UsageError
from .messages import logging_to_stderr, say
from .options import expanded

# Each is a module beside this one, with a function `command`.
COMMANDS = ("buffer", "service", "admit", "backtest", "simulate", "demo")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status: 2 for a usage error, 1 for other failures."""
    if arguments is None:
        _tune_process()
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    try:
        with logging_to_stderr():
            status = build()(arguments or ["--help"], prog_name="streamq", standalone_mode=False)
            sys.stdout.flush()
    except BrokenPipeError:
        status = 0
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("STREAMQ_DEBUG"):
            raise
        message, status = _explain(error)
        say(f"error: {message}")
    _drop_unwritable_output()
    return status if status in (1, 2) else int(bool(status))


def build() -> typer.Typer:
    """Gather the commands."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(context_settings={"help_option_names": ["-h", "--help"]})(_streamq)
    for name in COMMANDS:
        app.command(name)(expanded(import_module(f".{name}", __package__).command))
    return app


def _tune_process() -> None:
    """Make the settings that suit a process which is this command and nothing else."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # Closed by the caller, who wants none of it.
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
    # The matrices here are small: more threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching the libraries' objects for cycles, as they load and again at exit, would take a
    # third of a short replay.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("streamq", version("streamq"))
        raise typer.Exit


def _streamq(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Watch a queue from the outside: load, overflow risk, admission and service times."""


def _explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, StreamqError):
        return str(error), 2 if isinstance(error, UsageError) else 1
    # Typer's own usage errors, whose classes it does not export.
    if hasattr(error, "format_message"):
        return " ".join(error.format_message().split()), getattr(error, "exit_code", 2)
    if isinstance(error, KeyboardInterrupt | typer.Abort):
        return "interrupted", 1
    if isinstance(error, MemoryError):
        return "out of memory", 1
    if isinstance(error, OSError):
        return ": ".join(str(p) for p in (error.filename, error.strerror or error) if p), 1
    return f"unexpected {type(error).__name__}: {error} (STREAMQ_DEBUG=1 shows where)", 1


def _drop_unwritable_output() -> None:
    """Keep Python from failing again at exit, when it flushes a closed pipe or a full disk."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
