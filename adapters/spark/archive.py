"""Files to rows, in parallel.

A path is read as one process reads it, a file to a task. Spark's own readers take what only they
can: other file systems, and folders that are partitioned by a column.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyspark.accumulators import Accumulator, AccumulatorParam
from pyspark.sql import DataFrame, SparkSession

from streamq.pipeline.batch import Batch
from streamq.pipeline.plugins import scheme
from streamq.pipeline.protocols import ReadOptions

from ..files.cursor import Cursor
from ..files.description import cautions_for, describe_columns
from ..files.paths import Patterns
from ..formats.convert import Converter
from ..formats.decoder import NoRows
from ..formats.delimited import DelimitedReader
from ..formats.stream import check_options
from . import rows
from .decoding import decode_table, name_row
from .refusals import refused
from .rows import Namer

log = logging.getLogger("streamq.read")

# Files differ in size, so each core gets several tasks.
_TASKS_A_CORE = 4
_LISTED_CAUTIONS = 10


def open_archive(source: str, options: ReadOptions) -> "Files | Tables":
    """Find what can be found wrong with the files before Spark starts."""
    check_options(options)
    places = source.split("\n")
    if scheme(source) != "file":
        return Tables(places, options)
    patterns = Patterns(source)
    folders = [Path(each).absolute() for each in patterns.patterns]
    if all(any(part.is_dir() for part in folder.glob("*=*")) for folder in folders):
        return Tables([f"file://{folder}" for folder in folders], options)
    return Files(patterns, options)


class Tables:
    """Parquet, or CSV with commas and a header, for Spark's readers."""

    name: Namer = staticmethod(name_row)

    def __init__(self, urls: list[str], options: ReadOptions) -> None:
        for name in ("step", "encoding"):
            if getattr(options, name) is not None:
                raise refused(f"--{name}", "Spark's own readers take this source")
        self._urls, self._options = urls, options

    def decode(self, spark: SparkSession) -> DataFrame:
        names = spark.read.text(self._urls).inputFiles()
        if any(".csv" in name.rpartition("/")[2].lower() for name in names):
            table = spark.read.csv(self._urls, header=True, escape='"', enforceSchema=False)
        else:
            # Spark has no type for the nanoseconds that pandas and polars write. As a count,
            # they could not be put in a zone.
            spark.conf.set("spark.sql.legacy.parquet.nanosAsLong", self._options.timezone is None)
            table = spark.read.parquet(*self._urls)
        return decode_table(table, self._options)

    def cautions(self) -> list[str]:
        return []


class Files:
    """Files that every executor can open by the same path."""

    def __init__(self, patterns: Patterns, options: ReadOptions) -> None:
        paths = [path.absolute() for path in patterns.files(required=True)]
        if pipe := next((path for path in paths if not path.is_file()), None):
            raise refused(str(pipe), "it is a pipe or a device")
        if options.step is not None and len(paths) > 1:
            raise refused("--step", "several files are read at once there, so give one")
        self._reader = _Reader(paths, options, patterns.sheet).after_first_rows()
        self._cautions: Accumulator[set[str]] | None = None
        self.name: Namer = self._reader.name

    def decode(self, spark: SparkSession) -> DataFrame:
        count, context = len(self._reader.paths), spark.sparkContext
        self._cautions = context.accumulator(set[str](), _Union())
        numbers = spark.range(0, count, 1, min(count, _TASKS_A_CORE * context.defaultParallelism))
        return numbers.mapInArrow(partial(_Reader.read, self._reader, self._cautions), rows.SCHEMA)

    def cautions(self) -> list[str]:
        """Give what the executors had to say about the files that they have read."""
        return sorted(self._cautions.value)[:_LISTED_CAUTIONS] if self._cautions else []


@dataclass(frozen=True)
class _Reader:
    """`header` is the first file's, for the others if they have none."""

    paths: Sequence[Path]
    options: ReadOptions
    sheet: str | None
    header: Sequence[str] = ()

    def name(self, part: int, place: int) -> str:
        path = self.paths[part]
        return f"{self._origin(path)}{'row' if path.suffix == '.parquet' else 'line'} {place}"

    def after_first_rows(self) -> "_Reader":
        """Read the start of the first file, and say how it is understood."""
        cursor, others = self._open(self.paths[0]), len(self.paths) - 1
        with closing(cursor.input), suppress(*[NoRows] * bool(others)):
            if any(len(batch.times) for batch in cursor.read_all(None, final=True)):
                more = f" and {others:,} more" if others else ""
                log.info(
                    "%s%s: %s",
                    cursor.name,
                    more,
                    "; ".join(describe_columns(cursor.decoder.converter)),
                )
        text = cursor.decoder.reader
        named = isinstance(text, DelimitedReader) and text.dialect.named and text.dialect.names
        return _Reader(self.paths, self.options, self.sheet, named or ())

    def read(
        self, cautions: Accumulator[set[str]], numbers: Iterable[pa.RecordBatch]
    ) -> Iterator[pa.RecordBatch]:
        for part in (part for batch in numbers for part in batch["id"].to_pylist()):
            cursor, count = self._open(self.paths[part]), 0
            try:
                for batch in cursor.read_all(None, final=True):
                    yield from rows.to_arrow(batch, part, _turns(batch, count))
                    count += len(batch.times)
            except NoRows as error:
                cautions.add({str(error)})
            finally:
                cursor.input.close()
            notes = (*cautions_for(cursor.decoder), *cursor.notes)
            cautions.add({f"{cursor.name}: {note}" for note in notes})

    def _open(self, path: Path) -> Cursor:
        cursor = Cursor(path, Converter(self.options), path.name, self._origin(path))
        cursor.sheet, cursor.decoder.inherited = self.sheet, list(self.header)
        return cursor

    def _origin(self, path: Path) -> str:
        return f"{path.name} " if len(self.paths) > 1 else ""


class _Union(AccumulatorParam[set[str]]):
    def zero(self, value: set[str]) -> set[str]:
        return set()

    def addInPlace(self, value1: set[str], value2: set[str]) -> set[str]:
        return value1 | value2


def _turns(batch: Batch, before: int) -> rows.Turns:
    """Number the rows. Where the newest come first, so do the newest among rows of equal time."""
    times = batch.times
    turns = np.arange(before, before + len(times))
    falling = len(times) and times[0] > times[-1] and (times[1:] <= times[:-1]).all()
    return -turns if falling else turns
