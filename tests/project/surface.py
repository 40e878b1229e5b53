"""The public surface, one line an item. As a program, this rewrites public.txt."""

import dataclasses
import enum
import inspect
import io
import json
import re
import tempfile
from contextlib import redirect_stdout
from functools import cache
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path
from unittest import mock

import typer
from streamq.adapters.web import board, metrics, routes

from streamq import Status
from streamq.cli import app, main
from streamq.errors import UsageError
from streamq.pipeline import ReadOptions, plugins
from tests.fixtures.saved import inputs
from tests.project.sources import ROOT

PIN = Path(__file__).with_name("public.txt")
# Objects that public calls return. Their fields are public, but not their names or modules.
RETURNED = {
    "streamq.estimate": ["Check"],
    "streamq.buffer.changes": ["Change"],
    "streamq.buffer.monitor": ["Observed"],
    "streamq.service.linear": ["Spectrum"],
    "streamq.simulate.network": ["NetworkTrace"],
}
# Members that have no underscore only because other modules of ours use them.
PRIVATE = {"LinearModel.part", "LinearModel.variance", "Node.sojourns"}
PRIVATE |= {"Hawkes.sample", "Poisson.sample"}
# Attributes that are set on instances, beside those that repeat an argument.
ATTRIBUTES = {"LinearModel": ["error_spectrum", "transfer"]}
RUNS = {
    "buffer": "levels --limit 20 --probability 1e-3 --horizon 1h --alpha 1",
    "service": "events",
    "admit": "levels --limit 20 --probability 1e-3 --drain-rate 1 --every 500",
}


def documented_names():
    """The reference's table is the one list of public names."""
    table = (ROOT / "docs" / "reference.md").read_text("utf-8").partition("## What is public")[2]
    for row in re.findall(r"(?m)^\| `streamq.*", table):
        module, *names = re.findall(r"`([\w.]+)`", row)
        yield from ((module, name) for name in names)


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    # A computed default may differ in its last digit from one machine to another.
    return re.sub(r"(\.\d{6})\d+", r"\1…", str(inspect.Signature(bare)))


def members(kind):
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    ours = [vars(base) for base in kind.__mro__ if base.__module__.startswith("streamq")]
    names = {*fields, *ATTRIBUTES.get(kind.__name__, ()), *(name for each in ours for name in each)}
    for name in names:
        if not name.startswith("_") and f"{kind.__name__}.{name}" not in PRIVATE:
            value = getattr(kind, name, None)
            called = inspect.isfunction(value) or inspect.ismethod(value)
            yield name + (signature(value) if called else "")


def python():
    for module, name in documented_names():
        value, path = getattr(import_module(module), name), f"{module}.{name}"
        if not inspect.isclass(value):
            yield path + signature(value)
        elif issubclass(value, enum.Enum):
            yield from (f"{path}.{each.name} = {each.value}" for each in value)
        elif issubclass(value, Exception):
            yield f"{path}: {', '.join(base.__name__ for base in value.__bases__)}"
        else:
            yield path + ("" if getattr(value, "_is_protocol", False) else signature(value))
            yield from (f"{path}.{member}" for member in members(value))
    for module, names in RETURNED.items():
        for name in names:
            yield from (
                f"({name}).{each}" for each in members(getattr(import_module(module), name))
            )


def flag():
    top = typer.main.get_command(app.build())
    for name, command in [("streamq", top), *top.commands.items()]:
        for parameter in command.params:
            yield f"{name} {' '.join(parameter.opts)}" + " (required)" * parameter.required


def url():
    """A network source or sink lists its options when it refuses one, before it connects."""
    openers = {
        "streamq.sources": lambda url: plugins.open_source(url, ReadOptions()),
        "streamq.sinks": plugins.open_sink,
    }
    for point in distribution("streamq").entry_points:
        if point.group in openers:
            yield f"{point.group} {point.name}://"
        if point.group in openers and point.name != "file":
            try:
                openers[point.group](f"{point.name}://127.0.0.1:0?unknown=1")
            except UsageError as error:
                options = set(str(error).partition("it has ")[2].split(", ")) - {"none"}
                yield from (f"{point.group} {point.name}:// {option}=" for option in options)


def route():
    with mock.patch.object(routes, "Route", wraps=routes.Route) as made:
        routes.application(mock.Mock(), mock.Mock(), mock.Mock())
    return [call.args[0] for call in made.call_args_list if not call.args[0].startswith("/ui/")]


@cache
def outputs():
    """Give each command's records and the header of its CSV, from runs that fill every field."""

    def run(*words):
        with redirect_stdout(io.StringIO()) as out:
            assert main([*map(str, words), "--json"]) == 0
        return [json.loads(line) for line in out.getvalue().splitlines()]

    records, headers = {}, {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "levels").write_text(inputs.csv("time,level", inputs.levels(8000)))
        (folder / "events").write_text(inputs.csv("time,event,node", inputs.tandem(3000)))
        for command, words in RUNS.items():
            source, *flags = words.split()
            table = folder / f"{command}.csv"
            records[command] = run(command, folder / source, *flags, "--to", table)
            headers[command] = table.read_text().partition("\n")[0].split(",")
        records["backtest"] = run("backtest", folder / "levels", "--stretch", 2000)

        rows = inputs.levels(8000)
        shifted = [(t, level + 50 * (t > 6000), "a") for t, level in rows] + [(8000, 1, "b")]
        (folder / "shift").write_text(inputs.csv("time,level,key", shifted))
        records["buffer"] += run("buffer", folder / "shift", "--max-keys", 1)
    return records, headers


def paths(node, path):
    """An estimate's fields are listed once, and not under each name."""
    if isinstance(node, list):
        for item in node:
            yield from paths(item, f"{path}[]")
    elif isinstance(node, dict):
        for name, item in node.items():
            shared = "method" in node and name != "alpha"
            yield f"(estimate).{name}" if shared else f"{path}.{name}"
            yield from paths(item, f"{path}.{name}")


def field():
    for command, records in outputs()[0].items():
        for record in records:
            yield from paths(record, command)
    yield from (f"/api/admission.{name}" for name in routes._DECISION)


def column():
    return [f"{command} {name}" for command, names in outputs()[1].items() for name in names]


def metric():
    def filled(node):
        if isinstance(node, list):
            return list(map(filled, node))
        if isinstance(node, dict):
            known = {"value": 1.0, "low": 1.0, "high": 1.0} if "method" in node else {}
            return {name: filled(item) for name, item in node.items()} | known
        return node

    records = [filled(each) for command in RUNS for each in outputs()[0][command]]
    queues = [board.Latest("key", record, Status.OK, 0.0) for record in records]
    health = dict.fromkeys(["used", "skipped", "late", "evicted", "lag", "checkpoint_age"], 1)
    text = (metrics.queue_metrics(queues, 0.0) + metrics.health_metrics(health)).decode()
    return [re.sub(r'="[^"]*"', "", line) for line in re.findall(r"(?m)^(streamq_\S+) ", text)]


PARTS = {part.__name__: part for part in (python, flag, url, route, field, column, metric)}


def lines(part):
    return {f"{part} {item}" for item in PARTS[part]()}


if __name__ == "__main__":
    PIN.write_text("".join(f"{line}\n" for part in PARTS for line in sorted(lines(part))), "utf-8")
