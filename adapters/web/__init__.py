"""The HTML report, the live dashboard with its API and metrics, and figures for a notebook."""

from streamq.pipeline.protocols import Run, View

from .notebook import figures

__all__ = ["figures"]


def open_report(target: str, run: Run) -> View:
    """Make the view behind ``--report``, which writes its page when it is closed."""
    from .report import Report

    return Report(target, run)


def open_server(target: str, run: Run) -> View:
    """Make the view behind ``--serve``, which listens from now until it is closed."""
    from .server import Server

    return Server(target, run)
