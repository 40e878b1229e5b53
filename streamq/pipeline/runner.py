"""The loop from one source, through a monitor for each key, to sinks, views and a checkpoint."""

import logging
import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import UsageError
from . import plugins
from .batch import DEFAULT_KEY, Batch
from .fleet import Fleet
from .job import Job, lasting_settings
from .outputs import Outputs
from .places import Place, check_apart
from .protocols import ReadOptions, Record, Sink, Source
from .refresh import Refresher
from .silence import Silence
from .staging import Stage
from .tasks import record_keys
from .track import Audience

if TYPE_CHECKING:
    from .checkpoint import Checkpoint

log = logging.getLogger("streamq.pipeline")

# Once stopped, a live source is read until it falls silent, for at most this many seconds.
DRAIN_SECONDS = 3.0


class Runner:
    """Runs a job once. Rows are read only as fast as they are used, so nothing piles up.

    Parameters
    ----------
    job
        What to work out for each key.
    source
        A path, a URL, or a `Source`.
    options
        How to read the rows of a path or URL.
    sinks
        Paths, URLs or `Sink` objects for the records. All are closed when the run ends.
    state
        A checkpoint file, to carry on from and to keep up to date.
    report, serve
        An HTML file to write at the end, and a ``HOST:PORT`` on which to serve the dashboard.
    """

    def __init__(
        self,
        job: Job,
        source: Place | Source,
        *,
        options: ReadOptions | None = None,
        sinks: Sequence[Place | Sink] = (),
        state: Place | None = None,
        report: Place | None = None,
        serve: str | None = None,
    ) -> None:
        check_apart(source, sinks, [state, report])
        self._job, self._options = job, replace(options or ReadOptions(), kind=job.kind)
        self._url = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        if isinstance(source, str | os.PathLike):
            source = plugins.open_source(os.fspath(source), self._options)
        self._source = source
        self._sinks, self._state, self._report, self._serve = sinks, state, report, serve
        self._outputs, self._audience, self._stage = Outputs(), Audience(), Stage()
        self._fleet = Fleet(job, self._audience, self._forget)
        self._silence = Silence(job, getattr(source, "poll_interval", 0.0))
        self._refresher = Refresher(job, self._silence)
        self._checkpoint: Checkpoint | None = None
        self._position: Any = None
        self._lag: float | None = None
        self._progress: float | None = None
        self._stopped_at: float | None = None
        self._lock = threading.RLock()
        self._began = self._listening = False

    @property
    def settings(self) -> Mapping[str, Any]:
        """The job's fields, with ``source``, ``live`` and the first ``drain_rate``."""
        name = self._url or getattr(self._source, "identity", type(self._source).__name__)
        drain_rate = next(iter(self._job.drain_rates), None)
        return asdict(self._job) | {"source": name, "live": self._live, "drain_rate": drain_rate}

    def health(self) -> Mapping[str, float | None]:
        """Give the run's counts, and its ``lag``, ``progress`` and ``checkpoint_age`` if known."""
        fleet = self._fleet
        return {
            "used": fleet.used,
            "skipped": fleet.skips.total,
            "late": fleet.skips.late,
            "evicted": fleet.evicted,
            "keys": len(fleet.tracks),
            "lag": self._lag,
            "progress": self._progress,
            "checkpoint_age": self._checkpoint.age if self._checkpoint else None,
        }

    def monitor(self, key: str) -> Any:
        """Give a private copy of the monitor behind a record's key, or None. Any thread may ask."""
        with self._lock:
            compared = len(self._job.drain_rates) > 1
            track = self._fleet.tracks.get(key.rpartition("@")[0] if compared else key)
            return track.monitor(key) if track else None

    def stop(self) -> None:
        """Make `run` finish as if the source had ended. Any thread or signal handler may ask."""
        self._stopped_at = self._stopped_at or time.monotonic()
        if not (self._live or self._state):
            self._audience.periodic = False

    def run(self, keep_serving: bool = False) -> list[Record]:
        """Read until the source ends or `stop` is called, and give each key's final record.

        With `keep_serving`, a dashboard stays up after the source has ended, until `stop`.
        """
        if self._began:
            raise UsageError("a Runner runs once: make another")
        self._began = True
        with ExitStack() as serving:
            with ExitStack() as stack:
                self._open(stack, serving)
                self._read()
                if self._stopped_at is not None and not self._live:
                    log.warning("stopped early: the records cover only the rows read so far")
                finals = self._finish()
                if self._report is not None:
                    self._outputs.views[-1].close()
            if keep_serving and self._serve is not None and self._stopped_at is None:
                log.info("the source has ended; the dashboard stays up until Ctrl-C")
                while self._stopped_at is None:
                    time.sleep(0.1)
        return finals

    @property
    def _live(self) -> bool:
        # A pipe finds this out only as it is read.
        return bool(getattr(self._source, "live", False))

    def _open(self, stack: ExitStack, serving: ExitStack) -> None:
        outputs, audience = self._outputs, self._audience
        viewed = self._report is not None or self._serve is not None
        audience.periodic &= viewed or bool(self._sinks)
        audience.sketches = viewed
        audience.observe = outputs.observe if viewed else None
        for sink in self._sinks:
            if not isinstance(sink, str | os.PathLike):
                stack.callback(sink.close)
        if self._state is not None:
            self._checkpoint = stack.enter_context(closing(self._open_checkpoint(self._state)))
            self._position = self._checkpoint.load(self._fleet)
            self._refresher.hear(self._fleet, self._fleet.tracks)
        for sink in self._sinks:
            if isinstance(sink, str | os.PathLike):
                sink = stack.enter_context(closing(plugins.open_sink(os.fspath(sink))))
            outputs.sinks.append(sink)
        if self._serve is not None:
            server = plugins.open_view("serve", self._serve, self)
            outputs.views.append(serving.enter_context(closing(server)))
        # Closing a report writes it, so a run that fails does not close it.
        if self._report is not None:
            outputs.views.append(plugins.open_view("report", os.fspath(self._report), self))

    def _open_checkpoint(self, path: Place) -> "Checkpoint":
        from .checkpoint import Checkpoint

        reading = {name: v for name, v in asdict(self._options).items() if name != "follow"}
        name = self._url or type(self._source).__name__
        if self._url and plugins.scheme(name) == "file":
            name = str(Path(name).absolute())
        identity = getattr(self._source, "identity", name)
        return Checkpoint(Path(path), lasting_settings(self._job) | reading, identity)

    def _read(self) -> None:
        used_at = heard_at = time.monotonic()
        with closing(self._source.batches(self._position)) as batches:
            while True:
                asked_at, draining = time.monotonic(), self._stopped_at is not None
                if (batch := self._next(batches)) is None:
                    return
                now = time.monotonic()
                self._silence.advance(now - asked_at, asked_at - heard_at)
                heard_at, idle = now, not (len(batch.times) or batch.rejections)
                self._take(batch)
                saving = self._checkpoint is not None and self._checkpoint.due
                if saving or self._stage.ripe(now - used_at):
                    self._use_stage()
                    if self._live and self._audience.periodic:
                        self._emit(self._refresher.records(self._fleet, idle))
                    used_at = time.monotonic()
                if saving:
                    self._save()
                if self._stopped_at is not None and (
                    not self._live or (draining and idle) or now - self._stopped_at > DRAIN_SECONDS
                ):
                    return

    def _next(self, batches: Iterator[Batch]) -> Batch | None:
        """Wait for a batch. An interrupt meanwhile ends the run in good order."""
        try:
            self._listening = True
            return next(batches, None)
        except KeyboardInterrupt:
            self.stop()
            return None
        finally:
            self._listening = False

    def _take(self, batch: Batch) -> None:
        self._stage.add(batch)
        self._position = self._position if batch.position is None else batch.position
        self._lag = self._lag if batch.lag is None else batch.lag
        self._progress = self._progress if batch.progress is None else batch.progress

    def _use_stage(self) -> None:
        stage, self._stage = self._stage, Stage()
        self._audience.sketches &= not self._live
        self._emit(self._fleet.use(stage), sketches=self._job.every is None)
        if self._live:
            self._refresher.hear(self._fleet, stage.keys)

    def _emit(self, records: Iterator[Record], sketches: bool = False) -> None:
        """Work out records under the lock, and write them outside it."""
        while True:
            with self._lock:
                record = next(records, None)
            if record is None:
                break
            self._outputs.add([record], views_only=sketches and not record["final"])
        self._outputs.flush()

    def _save(self) -> None:
        if self._checkpoint:
            with self._lock:
                self._checkpoint.save(self._fleet, self._position)

    def _finish(self) -> list[Record]:
        self._use_stage()
        self._save()
        if not self._fleet.tracks:
            self._fleet.track(DEFAULT_KEY)
        finals = []
        for key in sorted(self._fleet.tracks):
            with self._lock:
                records = self._fleet.records(key, True, self._silence.is_stale(key))
            self._outputs.add(records)
            finals += records
        self._outputs.flush()
        return finals

    def _forget(self, key: str) -> None:
        self._refresher.forget(key)
        for name in record_keys(self._job, key):
            self._outputs.forget(name)


def interrupt(runner: Runner) -> None:
    """From a signal handler in the runner's thread, break into a source that keeps it waiting."""
    if runner._listening:
        raise KeyboardInterrupt
