"""The JSON that Prometheus, CloudWatch, Graphite, InfluxDB and Grafana answer with."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from . import names
from .table import shown

Record = dict[str, Any]


def scalar(value: Any) -> Any:
    return None if isinstance(value, dict | list) else value


def known_rows(value: Record) -> Iterator[Record] | None:
    """Give the rows of a shape that some system documents, or None."""
    for test, read in _SHAPES:
        if test in value and (rows := read(value)) is not None:
            return _checked(rows)
    return None


def _checked(rows: Iterator[Record]) -> Iterator[Record]:
    try:
        for row in rows:
            yield {str(name): scalar(item) for name, item in row.items()}
    except (TypeError, KeyError, AttributeError, IndexError):
        raise ValueError("it starts like a monitoring system's answer, but is not one") from None


def _failure(value: Record) -> None:
    if value.get("status") == "error":
        raise ValueError(f"it is an error from the server: {shown(value['error'])}")


def _prometheus(value: Record) -> Iterator[Record] | None:
    points = value.get("values", [value.get("value")])
    if not isinstance(value["metric"], dict) or not isinstance(points, list):
        return None
    if points and not isinstance(points[0], list):
        return None
    labels = dict(sorted(value["metric"].items()))
    name = str(labels.pop("__name__", ""))
    pairs = ",".join(f'{label}="{text}"' for label, text in labels.items())
    series = {"key": f"{name}{{{pairs}}}" if pairs else name}
    series |= {f"metric.{label}": text for label, text in labels.items()}
    return ({"time": time, "level": level} | series for time, level in points)


def _metric_data(value: Record) -> Iterator[Record]:
    results = value["MetricDataResults"]
    # Two queries may share a label, while a paged answer repeats both label and id.
    owners = Counter(label for label, _ in {(r.get("Label"), r.get("Id")) for r in results})
    for result in results:
        label, name = result.get("Label"), result.get("Id")
        key = f"{label} ({name})" if owners[label] > 1 and label else label or name
        if len(result["Timestamps"]) != len(result["Values"]):
            raise ValueError("its Timestamps and Values differ in length")
        for time, level in zip(result["Timestamps"], result["Values"], strict=True):
            yield {"time": time, "level": level, "key": key}


def _metric_statistics(value: Record) -> Iterator[Record]:
    for point in value["Datapoints"]:
        row: Record = dict(point) | point.get("ExtendedStatistics", {})
        row.pop("ExtendedStatistics", None)
        if len(row.keys() - {"Timestamp", "Unit"}) > 1:
            row.pop("SampleCount", None)
        yield row | {"key": value.get("Label")}


def _graphite(value: Record) -> Iterator[Record] | None:
    if "target" not in value:
        return None
    return (
        {"time": p[1], "level": p[0], "key": value["target"]} for p in _items(value, "datapoints")
    )


def _items(value: Record, name: str) -> Iterator[Any]:
    yield from value[name]


def _with_columns(value: Record) -> Iterator[Record] | None:
    """InfluxDB 1's series, and pandas' "split" layout."""
    field = next((n for n in ("values", "data", "rows") if isinstance(value.get(n), list)), None)
    return None if field is None else _named_rows(value, value[field])


def _named_rows(value: Record, rows: list[Any]) -> Iterator[Record]:
    titles: list[Any] = [
        c.get("text", c.get("name")) if isinstance(c, dict) else c for c in value["columns"]
    ]
    tags = {f"tags.{name}": text for name, text in (value.get("tags") or {}).items()}
    tags |= {"name": value["name"]} if "name" in value else {}
    index = None if any(names.mentions_time(str(t)) for t in titles) else value.get("index")
    for place, row in enumerate(rows):
        cells = row if isinstance(row, dict) else dict(zip(titles, row, strict=False))
        yield {**({"time": index[place]} if index else {}), **cells, **tags}


def _grafana(value: Record) -> Iterator[Record] | None:
    schema, data = value["schema"], value.get("data")
    if not isinstance(schema, dict) or not isinstance(data, dict) or "fields" not in schema:
        return None
    return _frame_rows(schema, data)


def _frame_rows(schema: Record, data: Record) -> Iterator[Record]:
    fields = list(zip(schema["fields"], data["values"], strict=False))
    times: list[Any] = next((values for field, values in fields if field.get("type") == "time"), [])
    for field, values in fields:
        if field.get("type") == "number":
            pairs = ",".join(f'{n}="{text}"' for n, text in (field.get("labels") or {}).items())
            key = f"{field['name']}{{{pairs}}}" if pairs else schema.get("name") or field["name"]
            for time, level in zip(times, values, strict=False):
                yield {"time": time, "level": level, "key": key}


# A field that each shape must have, and its reader, which gives None if the rest does not fit.
_SHAPES: tuple[tuple[str, Callable[[Record], Iterator[Record] | None]], ...] = (
    ("error", _failure),
    ("metric", _prometheus),
    ("MetricDataResults", _metric_data),
    ("Datapoints", _metric_statistics),
    ("datapoints", _graphite),
    ("columns", _with_columns),
    ("schema", _grafana),
)
