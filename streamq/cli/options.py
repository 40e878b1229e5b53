"""The options that commands share. A parameter whose type is a dataclass stands for its fields."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer

from .. import units
from ..errors import StreamqError, UsageError
from ..pipeline.job import MAX_KEYS, Command, Job
from ..pipeline.protocols import ReadOptions, RowKind

_SOURCE_HELP = (
    "A path or glob, - for standard input, or a URL: tcp://HOST:PORT, udp://, unix://, kafka://, "
    "kafka-lag:// or prometheus://."
)
# A list, for the several paths that a shell makes of a glob.
SourcesArgument = Annotated[list[str], typer.Argument(metavar="SOURCE", help=_SOURCE_HELP)]


def one_source(sources: list[str]) -> str:
    """Join the SOURCE arguments as the file source takes them, one a line."""
    if not all(sources):
        raise UsageError("SOURCE is empty: give a path, a URL, or - for standard input")
    if len(sources) > 1 and any("://" in each or each == "-" for each in sources):
        raise UsageError("give one SOURCE, or several files")
    return "\n".join(sources)


def parsed(parse: Callable[[str], Any], metavar: str) -> Callable[..., Any]:
    """Give a function from a help text, and any other names, to an option read by `parse`."""

    def convert(text: object) -> Any:
        try:
            return parse(str(text))
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return lambda text, *names: typer.Option(*names, help=text, parser=convert, metavar=metavar)


def choice(text: str, *choices: str) -> Any:
    """Make an option that takes one of a few words."""

    def check(word: str) -> str:
        if word.lower() not in choices:
            raise ValueError(f"{word!r} is not one of {' '.join(map(repr, choices))}")
        return word.lower()

    return parsed(check, "|".join(choices))(text)


def word(metavar: str, text: str, *names: str) -> Any:
    """Make an option that takes any text."""
    return typer.Option(*names, help=text, metavar=metavar)


def switch(name: str, text: str) -> Any:
    """Make an option that takes no value."""
    return typer.Option(name, help=text)


amount = parsed(units.parse_quantity, "LEVEL")
rate = parsed(units.parse_rate, "RATE")
duration = parsed(units.parse_duration, "SPAN")
share = parsed(units.parse_probability, "SHARE")

Arrivals = Annotated[
    bool, switch("--arrivals", "Read time,size rows, and queue them at --drain-rate.")
]
SampleStep = Annotated[
    float | None, duration("With --arrivals, how often the queue's level is sampled.")
]
RestingLevel = Annotated[
    float | None, amount("The level of an empty queue, if that is above zero.")
]
ForgetOnChange = Annotated[
    bool, switch("--forget-on-change", "Forget what came before a change of regime.")
]


@dataclass(frozen=True)
class Reading:
    """How to read the rows."""

    time: Annotated[str | None, word("COL", "The column of times.", "--time")] = None
    level: Annotated[
        str | None, word("COL", "The column of levels, job sizes or event counts.", "--level")
    ] = None
    key: Annotated[str | None, word("COL", "The column that names the queue.", "--key")] = None
    timezone: Annotated[
        str | None, word("ZONE", "The zone of times that name none, such as Europe/Paris.")
    ] = None
    step: Annotated[float | None, duration("The time between rows that have no time.")] = None
    time_unit: Annotated[
        str | None, choice("The unit of numeric times.", "s", "ms", "us", "ns")
    ] = None
    date_order: Annotated[
        str | None, choice("The order of day, month and year.", "dmy", "mdy", "ymd")
    ] = None
    decimal: Annotated[str | None, choice("The decimal mark.", ".", ",")] = None
    encoding: Annotated[str | None, word("NAME", "The text encoding, such as cp1252.")] = None

    def options(self, kind: RowKind = "levels", **more: Any) -> ReadOptions:
        if self.step == 0:
            raise UsageError("--step must be above zero")
        given = asdict(self)
        return ReadOptions(kind=kind, value=given.pop("level"), **given, **more)


@dataclass(frozen=True)
class Monitoring:
    """The settings that every job has."""

    every: Annotated[
        float | None, duration("Give a record for each key this often, in the rows' own time.")
    ] = None
    grace: Annotated[
        float | None, duration("Put rows up to this late in order, rather than skip them.")
    ] = None
    strict: Annotated[bool, switch("--strict", "Stop at the first bad row.")] = False
    stale_after: Annotated[
        float | None, duration("Call a live key stale after this much silence.")
    ] = None
    max_keys: Annotated[
        int, word("COUNT", "Keep at most this many keys, and drop the longest silent.")
    ] = MAX_KEYS

    def job(self, command: Command, **more: Any) -> Job:
        settings: dict[str, Any] = asdict(self) | {"grace": self.grace or 0.0}
        return Job(command, **settings, **more)


@dataclass(frozen=True)
class Estimating(Monitoring):
    """The settings of a job whose answers are estimates."""

    window: Annotated[
        float | None, duration("Use only the latest rows, such as 10m. By default, use all.")
    ] = None
    confidence: Annotated[float, share("The level of the intervals.")] = 0.95


@dataclass(frozen=True)
class Running:
    """How long to run, on what, and where the records go."""

    follow: Annotated[bool, switch("--follow", "Read a file, then wait for more rows.")] = False
    json: Annotated[bool, switch("--json", "Print records as JSON Lines.")] = False
    to: Annotated[
        list[str] | None,
        word("SINK", "Also add records to FILE.jsonl, FILE.csv or kafka://. May be repeated."),
    ] = None
    state: Annotated[str | None, word("PATH", "Keep a checkpoint here, and carry on from it.")] = (
        None
    )
    report: Annotated[Path | None, word("FILE.html", "Write a page of charts at the end.")] = None
    serve: Annotated[
        str | None, word("HOST:PORT", "Serve a dashboard, a JSON API and /metrics.")
    ] = None
    spark: Annotated[str | None, word("MASTER", "Run on Spark, such as local[4].")] = None


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Give a function that takes the fields of a command's dataclass parameters one by one."""
    hints = get_type_hints(command, include_extras=True)
    groups: dict[str, Any] = {name: hint for name, hint in hints.items() if is_dataclass(hint)}
    own: list[inspect.Parameter] = []
    shared: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if name in groups:
            shared += inspect.signature(groups[name]).parameters.values()
        else:
            own.append(parameter.replace(annotation=hints[name]))
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in own + shared]

    def call(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        # Typer would end the process on either of these, in its own way.
        try:
            command(**given)
        except BrokenPipeError:
            return
        except KeyboardInterrupt:
            raise StreamqError("interrupted") from None

    call.__dict__["__signature__"] = inspect.Signature(parameters)
    call.__annotations__ = {each.name: each.annotation for each in parameters}
    call.__doc__ = command.__doc__
    return call
